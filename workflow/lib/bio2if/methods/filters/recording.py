"""Training data of the refined method: a cell's run, cut at its spikes and thinned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.methods.filters.filtering import Trace
from bio2if.reduction.dynamics import System
from bio2if.runtime.compiling import kernel
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.stimuli import Stimulus
from bio2if.spikes import (
    crossing_positions,
    falls as falls_through,
    last_rise_before,
    rises as rises_through,
)
from bio2if.units import Array

INTERVAL = 0.025  # ms


class Grain(NamedTuple):
    """A point is kept whenever V has moved by `change` mV or `longest` ms have passed."""

    change: float
    longest: float


@dataclass(frozen=True)
class SpikeShape:
    """What the reset stands in for: from V_max, for `duration`, down to V_r."""

    V_max: float
    V_r: float
    duration: float
    mean: float  # the mean voltage during it


@dataclass(frozen=True)
class Recording:
    """A trace with the cell's own channel `currents` and total `conductance` at each point."""

    trace: Trace
    currents: Array
    conductance: Array


def record(
    cell: Cell,
    current: Input | Stimulus | float,
    duration: float,
    initial: Array | None = None,
    code: System | None = None,
) -> Trajectory:
    """Run the cell, keeping every state. `code` is as for `integrate`."""
    run = integrate(
        cell,
        current,
        duration,
        initial=initial,
        record_interval=INTERVAL,
        tolerance=1e-4,
        code=code,
    )
    if run.diverged:
        raise ReductionError(f"{cell.name} cannot be reduced: it diverges at {run.end:.0f} ms")
    return run


def spike_shape(
    cell: Cell, run: Trajectory, V_max: float | None, duration: float | None, stretch: float
) -> SpikeShape:
    """Choose V_max, where a spike has become certain, and the reset that ends it.

    Unless given, the duration is `stretch` times that of a wide spike.
    """
    V, threshold = run.states[:, 0], cell.spike_threshold
    if len(run.spike_time) < 5:
        raise ReductionError(f"{cell.name} cannot be reduced: it hardly spikes in that range")
    if V_max is None:
        slope = np.diff(V) / INTERVAL
        crossing = last_rise_before(V, INTERVAL, threshold, run.spike_time)
        upstroke = np.maximum(crossing[:, None] - np.arange(200), 0)
        slow = slope[upstroke] < 0.1 * slope[upstroke].max(axis=1, keepdims=True)
        fastest = slope[upstroke].argmax(axis=1)[:, None]
        start = (slow & (np.arange(200) > fastest)).argmax(axis=1)
        onset = np.median(V[upstroke[np.arange(len(start)), start]])
        levels = np.minimum(onset + np.arange(2.0, 13.0), threshold)
        rises = np.array([len(rises_through(V, level)) for level in levels])
        wrong = np.abs(rises / len(run.spike_time) - 1)
        V_max = float(levels[np.argmax(wrong <= wrong.min() + 0.005)])
    starts = last_rise_before(V, INTERVAL, V_max, run.spike_time)
    falls = falls_through(V, V_max)
    starts = starts[starts < falls.max(initial=0)]
    if len(starts) < 5:
        raise ReductionError(f"{cell.name}'s spikes do not cross V_max = {V_max:g} mV; change it")
    widths = falls[np.searchsorted(falls, starts)] - starts
    # Long enough that nearly every spike is back below V_max, and shorter than any interval.
    wide = 2.05 * np.quantile(widths, 0.9) - np.median(widths)
    longest = 0.7 * np.quantile(np.diff(starts), 0.02)
    if duration is None:
        duration = float(min(stretch * wide, longest)) * INTERVAL
    else:  # the data cannot resume in the middle of a spike
        duration = max(duration, float(min(wide, longest)) * INTERVAL)
    samples = np.arange(round(duration / INTERVAL) + 1)
    spikes = V[np.minimum(starts[:, None] + samples, len(V) - 1)]
    return SpikeShape(
        V_max, min(float(np.median(spikes[:, -1])), V_max), duration, float(spikes.mean())
    )


@kernel
def _thin(
    V: Array, starts: Array, ends: Array, change: float, longest: float
) -> tuple[Array, Array, Array]:
    """Pick points in each stretch so that V moves by about `change` from one to the next.

    Positions count samples; those of the stretches' ends are fractional.
    """
    position, dt, mean = np.empty((3, len(V) + 2 * len(starts)))
    count = 0
    for k in range(len(starts)):
        last = at = starts[k]
        value = V[int(at)] + (at - int(at)) * (V[int(at) + 1] - V[int(at)])
        position[count], dt[count], mean[count] = at, 0.0, value
        count += 1
        moved, area = 0.0, 0.0
        while at < ends[k]:
            i = int(at)
            to = min(i + 1.0, ends[k])
            new = V[i] + (to - i) * (V[i + 1] - V[i])
            moved += abs(new - value)
            area += 0.5 * (new + value) * (to - at)
            at, value = to, new
            if moved >= change or at - last >= longest or at == ends[k]:
                position[count], dt[count], mean[count] = at, at - last, area / (at - last)
                count += 1
                last, moved, area = at, 0.0, 0.0
    return position[:count], dt[:count], mean[:count]


def cut(cell: Cell, run: Trajectory, shape: SpikeShape, grain: Grain, cycle: int = 0) -> Recording:
    """Remove a run's spikes, and thin what is left.

    With `cycle`, keep only that many whole intervals, as one turn of periodic firing.
    """
    V = np.ascontiguousarray(run.states[:, 0])
    rises = last_rise_before(V, INTERVAL, shape.V_max, run.spike_time)
    spikes = crossing_positions(V, shape.V_max, rises)
    starts = np.append(0.0, spikes + shape.duration / INTERVAL)
    ends = np.append(spikes, len(V) - 2.0)
    if cycle:
        starts, ends = starts[1 : cycle + 1], ends[1 : cycle + 1]
    kept = starts < ends
    position, dt, mean = _thin(V, starts[kept], ends[kept], grain.change, grain.longest / INTERVAL)
    index, fraction = position.astype(int), position % 1
    states = run.states[index] + fraction[:, None] * (run.states[index + 1] - run.states[index])
    currents = equations.channel_currents(cell, states)
    trace = Trace(
        states[:, 0].copy(), dt * INTERVAL, mean.copy(), np.array([0, len(dt)]), cycle > 0
    )
    states[:, 0] += 0.01
    slopes = (equations.channel_currents(cell, states) - currents) / 0.01
    return Recording(trace, currents, np.abs(slopes).sum(axis=1))


def join(recordings: list[Recording]) -> Recording:
    """Return several runs as one recording."""
    traces = [recording.trace for recording in recordings]
    V, dt, mean = (np.concatenate([trace[k] for trace in traces]) for k in range(3))
    bounds = np.cumsum([0, *(len(trace.V) for trace in traces)])
    return Recording(
        Trace(V, dt, mean, bounds, traces[0].periodic),
        np.concatenate([recording.currents for recording in recordings]),
        np.concatenate([recording.conductance for recording in recordings]),
    )
