"""Time constants from small clamp steps, by Ho-Kalman-Kung realisation for step responses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bio2if.analysis.equilibria import slowest_time_constant
from bio2if.errors import ReductionError
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, capacitance, derivatives, steady_state
from bio2if.units import Array

INTERVAL = 0.01  # ms, the paper's 100 kHz
_STEP = 0.05  # mV, up and down, so that the even nonlinear terms cancel
_SHIFTS = 40


@dataclass(frozen=True)
class Realisation:
    """The time constants, from fast to slow, and the Hankel singular values over the largest."""

    tau: tuple[float, ...]
    singular_values: Array


def step_responses(model: Model, holding: Sequence[float]) -> Array:
    """Return the ionic current per mV of a small step, a column a holding voltage."""
    duration = min(10 * slowest_time_constant(model), 4000.0)
    columns = []
    for V in holding:
        runs = [
            integrate(
                model,
                V + step,
                duration,
                initial=steady_state(model, V),
                clamp=True,
                record_interval=INTERVAL,
                tolerance=1e-9,
            )
            for step in (_STEP, -_STEP)
        ]
        up, down = (-capacitance(model) * derivatives(model, run.states)[:, 0] for run in runs)
        columns.append((up - down) / (2 * _STEP))
    return np.column_stack(columns)


def realise(responses: Array, interval: float, order: int | None = None) -> Realisation:
    """Find the real, stable poles that step responses (one a column) share, as in section 5.1.

    Entry (i, j) of the block Hankel matrix is ``y(t_i + t_j) - y(t_i)``, which factors into an
    observability and a controllability part, as in Miller and de Callafon's method. The shifts t
    are spaced logarithmically, so that a pole at 0.05 ms and one at 500 ms both show. Without an
    `order`, every singular value above 1 % of the largest counts.
    """
    from scipy.optimize import least_squares

    swing = np.ptp(responses, axis=0)
    if not swing.any():
        raise ReductionError("the clamp responses are instantaneous: there is no time constant")
    y = responses[:, swing > 0] / swing[swing > 0]
    shifts = np.unique(np.geomspace(1, len(y) // 2 - 1, _SHIFTS).astype(int))

    def hankel(delay: int) -> Array:
        rows = shifts[:, None] - 1 + delay
        return (y[rows + shifts] - y[rows]).transpose(0, 2, 1).reshape(-1, len(shifts))

    U, values, Vt = np.linalg.svd(hankel(0), full_matrices=False)
    order = order or int(np.sum(values > 0.01 * values[0]))
    root = np.sqrt(np.maximum(values[:order], 1e-12 * values[0]))
    A = (U[:, :order] / root).T @ hankel(1) @ (Vt[:order].T / root)
    poles = np.log(np.linalg.eigvals(A).astype(complex)) / interval

    # The nearest real, stable poles start a fit of the responses under those constraints.
    bounds = np.log([interval / 2, 10 * len(y) * interval])
    guess = -np.log(np.abs(poles) + 1e-12) + 0.3 * np.sign(poles.imag)
    samples = np.append(0, shifts)

    def misfit(log_tau: Array) -> Array:
        basis = np.column_stack(
            [np.ones(len(samples)), np.exp(-interval * samples[:, None] / np.exp(log_tau))]
        )
        return (basis @ np.linalg.lstsq(basis, y[samples])[0] - y[samples]).ravel()

    fit = least_squares(misfit, np.clip(guess, bounds[0] + 0.01, bounds[1] - 0.01), bounds=bounds)
    return Realisation(tuple(np.sort(np.exp(fit.x)).tolist()), values / values[0])


def time_constants(model: Model, holding: Sequence[float], order: int | None = None) -> Realisation:
    """Estimate (tau_f, tau_s, ...) from clamp steps at several subthreshold voltages."""
    return realise(step_responses(model, holding), INTERVAL, order)
