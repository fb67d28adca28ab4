"""Starting points of the refined fit: the closed form, fitted to each channel's own current."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from bio2if.analysis.equilibria import jacobian
from bio2if.methods.filters.filtering import filter_trace
from bio2if.methods.filters.training import Training, speed
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.simulation.system import steady_state
from bio2if.units import Array

# Bounds and typical changes of a filter's log tau, retention and jump.
FILTER_BOUNDS = np.array([[np.log(0.3), 0.0, -60.0], [np.log(3000.0), 1.0, 200.0]])
FILTER_SCALE = np.array([0.5, 0.2, 8.0])
_POINTS = 1000
_STEEPEST = 2.0


def with_filters(structure: Structure, filters: Array) -> Structure:
    """Return the structure with the filters given as `filter_trace` takes them."""
    log_tau, retention, jump = filters.T
    return replace(
        structure,
        tau=((structure.clamp_tau or structure.tau)[0], *np.exp(log_tau).tolist()),
        reset_retention=tuple(retention.tolist()),
        reset_offset=tuple((structure.V_max * (1 - retention) + jump).tolist()),
    )


def time_constant_guesses(training: Training, timescales: int) -> list[Array]:
    """Return sets of filter time constants that span the cell's own in different ways."""
    cell = training.target.cell
    states = steady_state(cell, np.quantile(training.noisy.trace.V, [0.3, 0.6]))
    rates = np.abs(np.diagonal(jacobian(cell, states), axis1=1, axis2=2)[:, 1:]).mean(axis=0)
    slowest = float(np.clip(1 / rates.min(initial=1.0), 1.0, 500.0))
    if timescales == 2:
        return [np.array([tau]) for tau in sorted({min(slowest, 5.0), slowest})]
    if not training.target.is_slow:
        spans = [(0.1, 1.0), (0.3, 1.2), (0.6, 2.0), (0.15, 2.0)]
        return [slowest * np.geomspace(*span, timescales - 1) for span in spans]
    guesses = [
        (3, slowest / 6, slowest),
        (8, slowest / 3, slowest),
        (0.8, 6, slowest / 2),
        (3, 15, slowest / 2),
    ]
    return [
        np.sort(guess)[[0, -1] if timescales == 3 else [0, 1, 2]].astype(float) for guess in guesses
    ]


def closed_form_fit(
    training: Training, tau: Array, precompensation: Precompensation, rng: np.random.Generator
) -> ReducedNeuron:
    """Fit the filters, C and the clamp's read-out times, from the filter time constants `tau`."""
    cell, shape, trace = training.target.cell, training.shape, training.noisy.trace
    rows, weights = training.sample(_POINTS, rng)
    truth, slope = training.noisy.currents[rows], speed(trace)[rows]
    count = len(tau)
    # Each filter starts out doing what a linear filter does through the mean spike.
    retention = np.exp(-shape.duration / tau)
    filters = np.column_stack(
        [np.log(tau), retention, (1 - retention) * (shape.mean - shape.V_max)]
    )
    template = Structure.paper(
        [1.0] * (count + 1), 1.0, shape.V_max, 0.0, 0.0, shape.duration, precompensation
    )

    def neuron(x: Array) -> ReducedNeuron:
        found = x[count + 1 :].reshape(count, 3)
        clamp_tau = tuple(np.exp([*x[1 : count + 1], found[-1, 0]]).tolist())
        structure = replace(template, C=float(np.exp(x[0])), V_r=shape.V_r, clamp_tau=clamp_tau)
        return ReducedNeuron(with_filters(structure, found), cell)

    filtered: dict[bytes, Array] = {}  # a finite difference changes one filter at most

    def column(row: Array) -> Array:
        if row.tobytes() not in filtered:
            filtered[row.tobytes()] = filter_trace(trace, row[None], shape.V_max)[0][rows, 1]
        return filtered[row.tobytes()]

    def residuals(x: Array) -> Array:
        slow = [column(row) for row in x[count + 1 :].reshape(count, 3)]
        model = neuron(x)
        errors = model.channel_currents(trace.V[rows], *slow) - truth
        total = errors.sum(axis=1) + (np.exp(x[0]) - cell.capacitance) * slope
        scaled = np.column_stack([0.7 * errors, total]) * weights[:, None]
        # Strong pre-compensation makes I_ion too steep to tabulate.
        steepness = max(np.log(np.abs(model.code.voltages).max() / _STEEPEST), 0.0)
        return np.append(np.arcsinh(np.nan_to_num(scaled.ravel(), nan=1e3)), 30 * steepness)

    read_out = np.log([min(tau[0] / 10, 0.3), *np.sqrt(tau[:-1] * tau[1:]) / 3])
    log_C = np.log(cell.capacitance)
    lower, upper = (
        np.concatenate([[log_C + sign], np.full(count, np.log(limit)), np.tile(bound, count)])
        for sign, limit, bound in zip((-0.4, 0.4), (1e-3, 3000.0), FILTER_BOUNDS, strict=True)
    )
    start = np.clip(
        np.concatenate([[log_C], read_out, filters.ravel()]), lower + 1e-2, upper - 1e-2
    )
    scale = np.concatenate([np.ones(count + 1), np.tile(FILTER_SCALE, count)])
    fit = least_squares(
        residuals, start, bounds=(lower, upper), x_scale=scale, max_nfev=14, ftol=3e-3
    )
    return neuron(fit.x)
