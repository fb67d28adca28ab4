"""Time constants from small clamp steps, by Ho-Kalman-Kung realisation for step responses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.equilibria import slowest_time_constant
from bio2if.errors import ReductionError
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, capacitance, derivatives, steady_state
from bio2if.units import Array

PAPER_INTERVAL = 0.01  # ms between samples, the paper's 100 kHz
_VOLTAGE_STEP = 0.05  # mV, taken up and down, so that the even nonlinear terms cancel
_LONGEST_CLAMP = 4000.0  # ms
_SHIFT_COUNT = 40  # columns of the Hankel matrix, at most
_LEAST_SINGULAR_VALUE = 0.01  # relative to the largest; a smaller one stands for no timescale


@dataclass(frozen=True)
class Realisation:
    """The time constants, from fast to slow, and the Hankel singular values over the largest."""

    tau: tuple[float, ...]
    singular_values: Array


def step_responses(model: Model, holding: Sequence[float]) -> Array:
    """Return the ionic current per mV of a small clamp step, a column a holding voltage."""
    duration = min(10 * slowest_time_constant(model), _LONGEST_CLAMP)
    columns = []
    for V in holding:
        up = _clamp_current(model, V, _VOLTAGE_STEP, duration)
        down = _clamp_current(model, V, -_VOLTAGE_STEP, duration)
        columns.append((up - down) / (2 * _VOLTAGE_STEP))
    return np.column_stack(columns)


def _clamp_current(model: Model, holding: float, step: float, duration: float) -> Array:
    run = integrate(
        model,
        holding + step,
        duration,
        initial=steady_state(model, holding),
        clamp=True,
        record_interval=PAPER_INTERVAL,
        tolerance=1e-9,
    )
    return -capacitance(model) * derivatives(model, run.states)[:, 0]


def realise(responses: Array, interval: float, order: int | None = None) -> Realisation:
    """Find the real, stable poles that step responses (one a column) share, as in section 5.1.

    Entry (i, j) of the block Hankel matrix is ``y(t_i + t_j) - y(t_i)``, which factors into an
    observability and a controllability part, as in Miller and de Callafon's method. The shifts t
    are spaced logarithmically, so that a pole at 0.05 ms and one at 500 ms both show. Without an
    `order`, every singular value above 1 % of the largest counts.
    """
    swing = np.ptp(responses, axis=0)
    if not swing.any():
        raise ReductionError("the clamp responses are instantaneous: there is no time constant")
    y = responses[:, swing > 0] / swing[swing > 0]
    shifts = np.unique(np.geomspace(1, len(y) // 2 - 1, _SHIFT_COUNT).astype(int))

    U, singular_values, Vt = np.linalg.svd(_hankel(y, shifts, delay=0), full_matrices=False)
    largest = singular_values[0]
    order = order or int(np.sum(singular_values > _LEAST_SINGULAR_VALUE * largest))
    root = np.sqrt(np.maximum(singular_values[:order], 1e-12 * largest))
    transition = (U[:, :order] / root).T @ _hankel(y, shifts, delay=1) @ (Vt[:order].T / root)
    poles = np.log(np.linalg.eigvals(transition).astype(complex)) / interval

    tau = _fit_exponentials(y, np.append(0, shifts), interval, poles)
    return Realisation(tuple(np.sort(tau).tolist()), singular_values / largest)


def _hankel(y: Array, shifts: NDArray[np.intp], delay: int) -> Array:
    """Return the block Hankel matrix of step responses, `delay` samples later."""
    rows = shifts[:, None] - 1 + delay
    return (y[rows + shifts] - y[rows]).transpose(0, 2, 1).reshape(-1, len(shifts))


def _fit_exponentials(
    y: Array, samples: NDArray[np.intp], interval: float, poles: NDArray[np.complex128]
) -> Array:
    """Return the time constants of the decaying exponentials that best fit the responses.

    The fit starts from the real, stable poles that are nearest to `poles`.
    """
    from scipy.optimize import least_squares

    def misfit(log_tau: Array) -> Array:
        exponentials = np.exp(-interval * samples[:, None] / np.exp(log_tau))
        basis = np.column_stack([np.ones(len(samples)), exponentials])
        amplitudes = np.linalg.lstsq(basis, y[samples])[0]
        return (basis @ amplitudes - y[samples]).ravel()

    lower, upper = np.log([interval / 2, 10 * len(y) * interval])
    # The two poles of a complex pair are moved apart.
    start = -np.log(np.abs(poles) + 1e-12) + 0.3 * np.sign(poles.imag)
    fit = least_squares(misfit, np.clip(start, lower + 0.01, upper - 0.01), bounds=(lower, upper))
    return np.exp(fit.x)
