"""The slow voltages that a recorded V implies: linear filters with resets.

A *filter row* holds one filter's parameters, (log tau, retention, jump)::

    tau dV_k/dt = V - V_k
    at a reset:   V_k = V_max + retention (V_k - V_max) + jump
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.reduction.structure import Structure
from bio2if.runtime.compiling import inner, kernel
from bio2if.units import Array

_FLOOR = 1e-20  # keeps decaying values clear of the subnormal numbers, which are slow


class Trace(NamedTuple):
    """The voltage between spikes, from one or more runs.

    Attributes
    ----------
    dt
        The ms that lead up to each point. It is 0 where a run starts, and just after a reset.
    mean_V
        The mean voltage over that step.
    bounds
        Run k spans ``bounds[k]:bounds[k + 1]``.
    periodic
        Whether each run is one cycle of steady firing. Otherwise it starts at a steady state.
    """

    V: Array
    dt: Array
    mean_V: Array
    bounds: NDArray[np.intp]
    periodic: bool = False


def voltage_slope(trace: Trace) -> Array:
    """Return dV/dt over the step to each point; 0 after a reset."""
    change = np.diff(trace.V, prepend=trace.V[0])
    return np.divide(change, trace.dt, out=np.zeros_like(change), where=trace.dt > 0)


def time_since_reset(trace: Trace) -> Array:
    """Return the ms since the last reset, at each point."""
    time = np.cumsum(trace.dt)
    return time - np.maximum.accumulate(np.where(trace.dt == 0, time, 0.0))


def filter_rows(structure: Structure) -> Array:
    """Return a structure's filters as filter rows."""
    retention = np.array(structure.reset_retention)
    jump = structure.reset_offset - structure.V_max * (1 - retention)
    return np.column_stack([np.log(structure.tau[1:]), retention, jump])


@inner
def _decay(x: float) -> float:
    """Return about exp(-x), for a step of x time constants."""
    return 1 / (1 + x * (1 + x * (0.5 + x * (1 / 6 + x / 24))))


@inner
def _filter_run(
    trace: Trace,
    run: int,
    filter_row: Array,
    V_max: float,
    state: Array,
    values: Array,
    derivatives: Array,
) -> float:
    """Filter one run, and return the share of the filter's starting value that remains.

    `state` is the filter's value and its derivatives in log tau, retention and jump, and is
    advanced to the run's end. Those at each point are written to `values` and `derivatives`.

    Over a step of x time constants, the filter relaxes toward ``mean_V + ΔV x / (12 + 2x)``. The
    second term is there since it weighs the step's late part more, and is right in both limits.
    """
    V = trace.V
    dt = trace.dt
    mean_V = trace.mean_V
    rate = np.exp(-filter_row[0])
    retention = filter_row[1]
    jump = filter_row[2]

    value = state[0]
    by_tau = state[1]
    by_retention = state[2]
    by_jump = state[3]
    memory = 1.0
    for n in range(trace.bounds[run], trace.bounds[run + 1]):
        is_reset = dt[n] == 0 and (n > trace.bounds[run] or trace.periodic)
        x = dt[n] * rate
        decay = retention if is_reset else _decay(x)
        by_tau = decay * by_tau
        by_retention = decay * by_retention + _FLOOR
        by_jump = decay * by_jump + _FLOOR
        memory = decay * memory + _FLOOR
        if is_reset:
            by_retention = by_retention + value - V_max
            by_jump += 1
            value = V_max + retention * (value - V_max) + jump
        elif x > 0:
            late_part = (V[n] - V[n - 1]) * x / (12 + 2 * x)
            lag = value - mean_V[n] - late_part
            by_tau += decay * x * lag - (1 - decay) * late_part * 12 / (12 + 2 * x)
            value += (decay - 1) * lag
        values[n] = value
        derivatives[n, 0] = by_tau
        derivatives[n, 1] = by_retention
        derivatives[n, 2] = by_jump

    state[0] = value
    state[1] = by_tau
    state[2] = by_retention
    state[3] = by_jump
    return memory


@kernel
def filter_trace(trace: Trace, filters: Array, V_max: float) -> tuple[Array, Array]:
    """Return (V, V_s, ...) at each point, and each filter's derivatives in its own filter row."""
    voltages = np.empty((len(trace.V), 1 + len(filters)))
    derivatives = np.empty((len(trace.V), len(filters), 3))
    for n in range(len(voltages)):
        voltages[n, 0] = min(trace.V[n], V_max)
    for k in range(len(filters)):
        for run in range(len(trace.bounds) - 1):
            start = np.zeros(4)
            start[0] = 0.0 if trace.periodic else trace.V[trace.bounds[run]]
            # A cycle is an affine map. So stage 0 finds the periodic value, and stage 1 its
            # derivatives. Stage 2 is the pass that counts, and the only one for other runs.
            for stage in range(0 if trace.periodic else 2, 3):
                state = start.copy()
                memory = _filter_run(
                    trace, run, filters[k], V_max, state, voltages[:, 1 + k], derivatives[:, k]
                )
                for i in range(stage, 1 if stage == 0 else 4):
                    start[i] = state[i] / max(1 - memory, 1e-12)
    return voltages, derivatives


@kernel
def filter_at(trace: Trace, filter_row: Array, V_max: float, points: NDArray[np.intp]) -> Array:
    """Return one filter of `filter_trace` at rising `points` of a single run, and no derivatives.

    On evenly sampled data that is several times quicker.
    """
    V = trace.V
    dt = trace.dt
    mean_V = trace.mean_V
    rate = np.exp(-filter_row[0])
    retention = filter_row[1]
    jump = filter_row[2]

    values = np.empty(len(points))
    value = V[0]
    next_point = 1
    # The two coefficients are computed anew only when the length of the step changes.
    last_dt = 0.0
    gain = 0.0
    lateness = 0.0
    for k in range(len(points)):
        for n in range(next_point, points[k] + 1):
            if dt[n] == 0:
                value = V_max + retention * (value - V_max) + jump
                continue
            if dt[n] != last_dt:
                last_dt = dt[n]
                x = dt[n] * rate
                gain = _decay(x) - 1
                lateness = x / (12 + 2 * x)
            value += gain * (value - (mean_V[n] + (V[n] - V[n - 1]) * lateness))
        values[k] = value
        next_point = points[k] + 1
    return values
