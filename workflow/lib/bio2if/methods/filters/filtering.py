"""The slow voltages that a recorded V implies: linear filters with resets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import inner, kernel
from bio2if.units import Array


class Trace(NamedTuple):
    """The voltage between spikes, from one or more runs.

    `dt` leads up to each point, and is 0 where a run starts or a reset has just happened. Run k
    spans `bounds[k]:bounds[k + 1]`. It starts at a steady state or, if `periodic`, is one cycle.
    """

    V: Array
    dt: Array
    mean_V: Array  # over each step
    bounds: NDArray[np.intp]
    periodic: bool = False


def filter_rows(structure: Structure) -> Array:
    """Return a structure's filters as `filter_trace` takes them."""
    retention = np.array(structure.reset_retention)
    jump = structure.reset_offset - structure.V_max * (1 - retention)
    return np.column_stack([np.log(structure.tau[1:]), retention, jump])


@inner
def _decay(x: float) -> float:
    """Return about exp(-x), for a step of x time constants."""
    return 1 / (1 + x * (1 + x * (0.5 + x * (1 / 6 + x / 24))))


@inner
def _pass(
    trace: Trace, run: int, row: Array, V_max: float, state: Array, z: Array, slopes: Array
) -> float:
    """Filter one run, advancing `state`; return how much of the starting value remains."""
    V, dt, mean = trace.V, trace.dt, trace.mean_V
    rate, retention, jump = np.exp(-row[0]), row[1], row[2]
    value, by_tau, by_retention, by_jump, memory = state[0], state[1], state[2], state[3], 1.0
    for n in range(trace.bounds[run], trace.bounds[run + 1]):
        resets = dt[n] == 0 and (n > trace.bounds[run] or trace.periodic)
        x = dt[n] * rate
        decay = retention if resets else _decay(x)
        # The floors keep clear of slow subnormal numbers.
        by_tau, by_retention = decay * by_tau, decay * by_retention + 1e-20
        by_jump, memory = decay * by_jump + 1e-20, decay * memory + 1e-20
        if resets:
            by_retention, by_jump = by_retention + value - V_max, by_jump + 1
            value = V_max + retention * (value - V_max) + jump
        elif x > 0:
            # The filter weighs the step's late part more; x / (12 + 2x) is right in both limits.
            late = (V[n] - V[n - 1]) * x / (12 + 2 * x)
            lag = value - mean[n] - late
            by_tau += decay * x * lag - (1 - decay) * late * 12 / (12 + 2 * x)
            value += (decay - 1) * lag
        z[n], slopes[n, 0], slopes[n, 1], slopes[n, 2] = value, by_tau, by_retention, by_jump
    state[0], state[1], state[2], state[3] = value, by_tau, by_retention, by_jump
    return memory


@kernel
def filter_trace(trace: Trace, filters: Array, V_max: float) -> tuple[Array, Array]:
    """Filter a trace. A row of `filters` is log tau, retention and jump.

    A reset takes V_k to ``V_max + retention (V_k - V_max) + jump``. Returns (V, V_s, ...) at each
    point, and each filter's derivatives in its own three parameters.
    """
    z = np.empty((len(trace.V), 1 + len(filters)))
    slopes = np.empty((len(trace.V), len(filters), 3))
    for n in range(len(z)):
        z[n, 0] = min(trace.V[n], V_max)
    for k in range(len(filters)):
        for run in range(len(trace.bounds) - 1):
            start = np.zeros(4)
            start[0] = 0.0 if trace.periodic else trace.V[trace.bounds[run]]
            # A cycle is an affine map: one pass finds the periodic value, the next its slopes.
            for stage in range(0 if trace.periodic else 2, 3):
                state = start.copy()
                memory = _pass(trace, run, filters[k], V_max, state, z[:, 1 + k], slopes[:, k])
                for i in range(stage, 1 if stage == 0 else 4):
                    start[i] = state[i] / max(1 - memory, 1e-12)
    return z, slopes


@kernel
def filter_at(trace: Trace, row: Array, V_max: float, points: NDArray[np.intp]) -> Array:
    """Return one filter of `filter_trace` at rising `points` of a single run, and no derivatives.

    On evenly sampled data that is several times quicker.
    """
    V, dt, mean = trace.V, trace.dt, trace.mean_V
    values, value, done = np.empty(len(points)), V[0], 1
    rate, step, gain, lateness = np.exp(-row[0]), 0.0, 0.0, 0.0
    for k in range(len(points)):
        for n in range(done, points[k] + 1):
            if dt[n] == 0:
                value = V_max + row[1] * (value - V_max) + row[2]
                continue
            if dt[n] != step:
                step, x = dt[n], dt[n] * rate
                gain, lateness = _decay(x) - 1, x / (12 + 2 * x)
            value += gain * (value - (mean[n] + (V[n] - V[n - 1]) * lateness))
        values[k], done = value, points[k] + 1
    return values
