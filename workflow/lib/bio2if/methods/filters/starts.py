"""Starting points of the refined fit: the closed form, fitted to each channel's own current."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from bio2if.analysis.equilibria import jacobian
from bio2if.methods.filters.filtering import filter_trace, voltage_slope
from bio2if.methods.filters.training import Training
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation, Structure
from bio2if.simulation.system import steady_state
from bio2if.units import Array

# For a filter row: log tau (of ms), retention, and jump in mV.
FILTER_LOWER = np.array([np.log(0.3), 0.0, -60.0])
FILTER_UPPER = np.array([np.log(3000.0), 1.0, 200.0])
FILTER_TYPICAL_STEP = np.array([0.5, 0.2, 8.0])
LOG_C_RANGE = 0.4  # by which log C may differ from the cell's

_SHORTEST_CLAMP_TAU = 1e-3  # ms
_LONGEST_CLAMP_TAU = 3000.0  # ms
_POINTS = 1000
_CHANNEL_WEIGHT = 0.7  # of each channel's own error, beside that of the total current
# Pre-compensation that multiplies a voltage by more than this makes I_ion too steep to tabulate.
_MOST_PRECOMPENSATION = 2.0
_STEEPNESS_PENALTY = 30  # for each e-fold beyond that


def with_filters(structure: Structure, filters: Array) -> Structure:
    """Return the structure with other filters, which are given as filter rows."""
    log_tau, retention, jump = filters.T
    tau_f = (structure.clamp_tau or structure.tau)[0]
    return replace(
        structure,
        tau=(tau_f, *np.exp(log_tau).tolist()),
        reset_retention=tuple(retention.tolist()),
        reset_offset=tuple((structure.V_max * (1 - retention) + jump).tolist()),
    )


def time_constant_guesses(training: Training, timescales: int) -> list[Array]:
    """Return sets of filter time constants, in ms, that span the cell's own in different ways."""
    cell = training.target.cell
    usual_states = steady_state(cell, np.quantile(training.noisy.trace.V, [0.3, 0.6]))
    diagonals = np.diagonal(jacobian(cell, usual_states), axis1=1, axis2=2)
    rates = np.abs(diagonals[:, 1:]).mean(axis=0)
    slowest = float(np.clip(1 / rates.min(initial=1.0), 1.0, 500.0))

    if timescales == 2:
        return [np.array([tau]) for tau in sorted({min(slowest, 5.0), slowest})]
    if not training.target.is_slow:
        ranges = [(0.1, 1.0), (0.3, 1.2), (0.6, 2.0), (0.15, 2.0)]
        return [slowest * np.geomspace(low, high, timescales - 1) for low, high in ranges]
    triples = [
        (3, slowest / 6, slowest),
        (8, slowest / 3, slowest),
        (0.8, 6, slowest / 2),
        (3, 15, slowest / 2),
    ]
    used = [0, 2] if timescales == 3 else [0, 1, 2]
    return [np.sort(triple)[used].astype(float) for triple in triples]


def fit_closed_form(
    training: Training, tau: Array, precompensation: Precompensation, rng: np.random.Generator
) -> ReducedNeuron:
    """Fit the filters, C and the clamp's read-out times, from the filter time constants `tau`."""
    count = len(tau)
    shape = training.shape
    problem = _ClosedFormProblem(training, count, precompensation, rng)

    # Each filter starts out doing what a linear filter does through the mean spike.
    retention = np.exp(-shape.duration / tau)
    jump = (1 - retention) * (shape.mean_V - shape.V_max)
    filters = np.column_stack([np.log(tau), retention, jump])
    clamp_tau = [min(tau[0] / 10, 0.3), *np.sqrt(tau[:-1] * tau[1:]) / 3]
    log_C = np.log(training.target.cell.capacitance)
    start = np.concatenate([[log_C], np.log(clamp_tau), filters.ravel()])

    def for_all_filters(log_C: float, log_clamp_tau: float, filter_row: Array) -> Array:
        return np.concatenate([[log_C], np.full(count, log_clamp_tau), np.tile(filter_row, count)])

    lower = for_all_filters(log_C - LOG_C_RANGE, np.log(_SHORTEST_CLAMP_TAU), FILTER_LOWER)
    upper = for_all_filters(log_C + LOG_C_RANGE, np.log(_LONGEST_CLAMP_TAU), FILTER_UPPER)
    result = least_squares(
        problem.residuals,
        np.clip(start, lower + 1e-2, upper - 1e-2),
        bounds=(lower, upper),
        x_scale=for_all_filters(1.0, 1.0, FILTER_TYPICAL_STEP),
        max_nfev=14,
        ftol=3e-3,
    )
    return problem.neuron(result.x)


class _ClosedFormProblem:
    """The errors of the closed form's currents at some points of the training data.

    A vector holds log C, the logarithms of the clamp's time constants, and the filter rows. The
    clamp's slowest time constant is left out: it is that of the slowest filter.
    """

    def __init__(
        self,
        training: Training,
        filter_count: int,
        precompensation: Precompensation,
        rng: np.random.Generator,
    ) -> None:
        self._cell = training.target.cell
        self._shape = training.shape
        self._trace = training.noisy.trace
        self._filter_count = filter_count
        self._rows, self._weights = training.sample(_POINTS, rng)
        self._true_currents = training.noisy.currents[self._rows]
        self._dV_dt = voltage_slope(self._trace)[self._rows]
        self._template = Structure.paper(
            tau=[1.0] * (filter_count + 1),
            C=1.0,
            V_max=self._shape.V_max,
            V_s_reset=0.0,
            spike_duration=self._shape.duration,
            precompensation=precompensation,
        )
        self._filtered: dict[bytes, Array] = {}  # a finite difference changes one filter at most

    def _filters(self, vector: Array) -> Array:
        return vector[self._filter_count + 1 :].reshape(self._filter_count, 3)

    def _slow_voltage(self, filter_row: Array) -> Array:
        key = filter_row.tobytes()
        if key not in self._filtered:
            voltages, _ = filter_trace(self._trace, filter_row[None], self._shape.V_max)
            self._filtered[key] = voltages[self._rows, 1]
        return self._filtered[key]

    def neuron(self, vector: Array) -> ReducedNeuron:
        """Return the neuron that a vector stands for."""
        filters = self._filters(vector)
        log_clamp_tau = [*vector[1 : self._filter_count + 1], filters[-1, 0]]
        structure = replace(
            self._template,
            C=float(np.exp(vector[0])),
            V_r=self._shape.V_r,
            clamp_tau=tuple(np.exp(log_clamp_tau).tolist()),
        )
        return ReducedNeuron(with_filters(structure, filters), self._cell)

    def residuals(self, vector: Array) -> Array:
        """Return the errors of each channel and of their total, and a penalty for steepness."""
        slow_voltages = [self._slow_voltage(filter_row) for filter_row in self._filters(vector)]
        neuron = self.neuron(vector)
        currents = neuron.channel_currents(self._trace.V[self._rows], *slow_voltages)
        errors = currents - self._true_currents
        capacitive_error = (np.exp(vector[0]) - self._cell.capacitance) * self._dV_dt
        total_error = errors.sum(axis=1) + capacitive_error
        weighted = np.column_stack([_CHANNEL_WEIGHT * errors, total_error]) * self._weights[:, None]
        robust = np.arcsinh(np.nan_to_num(weighted.ravel(), nan=1e3))

        steepness = np.log(np.abs(neuron.code.voltages).max() / _MOST_PRECOMPENSATION)
        return np.append(robust, _STEEPNESS_PENALTY * max(steepness, 0.0))
