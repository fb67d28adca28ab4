"""A cell's run as training data: with its spikes cut out, and thinned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bio2if import spikes
from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.methods.filters.filtering import Trace
from bio2if.reduction.dynamics import System
from bio2if.runtime.compiling import kernel
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

TRAINING_INTERVAL = 0.025  # ms between the samples of a training run
_FEWEST_SPIKES = 5
_UPSTROKE_SAMPLES = 200  # before the spike threshold, among which a spike's onset is sought
_ONSET_SLOPE = 0.1  # a spike starts where dV/dt passes this share of its peak
_TRIED_HEIGHTS = np.arange(2.0, 13.0)  # mV above that onset, at which V_max may lie
_COUNT_TIE = 0.005  # relative errors of the spike count that differ by less are as good
_VOLTAGE_NUDGE = 0.01  # mV, for the slope of each channel's current


class Resolution(NamedTuple):
    """A point is kept whenever V has moved by `voltage` mV, or `time` ms have passed."""

    voltage: float
    time: float


@dataclass(frozen=True)
class SpikeShape:
    """What the reset stands in for: from V_max, for `duration` at a `mean_V`, down to V_r."""

    V_max: float
    V_r: float
    duration: float
    mean_V: float


@dataclass(frozen=True)
class TraceWithCurrents:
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
        record_interval=TRAINING_INTERVAL,
        tolerance=1e-4,
        code=code,
    )
    if run.diverged:
        raise ReductionError(f"{cell.name} cannot be reduced: it diverges at {run.end:.0f} ms")
    return run


def spike_shape(
    cell: Cell,
    run: Trajectory,
    V_max: float | None = None,
    duration: float | None = None,
    hold_factor: float = 1.0,
) -> SpikeShape:
    """Choose V_max, where a spike has become certain, and the reset that ends it.

    Unless given, the duration is `hold_factor` times that of a wide spike.
    """
    V = run.states[:, 0]
    if len(run.spike_time) < _FEWEST_SPIKES:
        raise ReductionError(f"{cell.name} cannot be reduced: it hardly spikes in that range")
    if V_max is None:
        V_max = _choose_V_max(V, run.spike_time, cell.spike_threshold)

    # Starts, falls and widths count samples.
    starts = spikes.last_rise_before(V, TRAINING_INTERVAL, V_max, run.spike_time)
    falls = spikes.falls(V, V_max)
    starts = starts[starts < falls.max(initial=0)]
    if len(starts) < _FEWEST_SPIKES:
        raise ReductionError(f"{cell.name}'s spikes do not cross V_max = {V_max:g} mV; change it")
    widths = falls[np.searchsorted(falls, starts)] - starts

    # Long enough that nearly every spike is back below V_max, and shorter than any interval.
    wide_spike = 2.05 * np.quantile(widths, 0.9) - np.median(widths)
    longest_hold = 0.7 * np.quantile(np.diff(starts), 0.02)
    if duration is None:
        duration = float(min(hold_factor * wide_spike, longest_hold)) * TRAINING_INTERVAL
    else:  # the data cannot resume in the middle of a spike
        duration = max(duration, float(min(wide_spike, longest_hold)) * TRAINING_INTERVAL)

    lags = np.arange(round(duration / TRAINING_INTERVAL) + 1)
    waveforms = V[np.minimum(starts[:, None] + lags, len(V) - 1)]
    V_r = min(float(np.median(waveforms[:, -1])), V_max)
    return SpikeShape(V_max=V_max, V_r=V_r, duration=duration, mean_V=float(waveforms.mean()))


def _choose_V_max(V: Array, spike_times: Array, spike_threshold: float) -> float:
    """Return the lowest voltage past the onset of a spike that V crosses as often as it spikes."""
    # A row for each spike, which runs backward in time from its crossing of the threshold.
    crossings = spikes.last_rise_before(V, TRAINING_INTERVAL, spike_threshold, spike_times)
    lags = np.arange(_UPSTROKE_SAMPLES)
    upstrokes = np.maximum(crossings[:, None] - lags, 0)
    slopes = (np.diff(V) / TRAINING_INTERVAL)[upstrokes]
    is_slow = slopes < _ONSET_SLOPE * slopes.max(axis=1, keepdims=True)
    is_before_steepest = lags > slopes.argmax(axis=1)[:, None]
    onset_lags = (is_slow & is_before_steepest).argmax(axis=1)
    onset_V = np.median(V[upstrokes[np.arange(len(upstrokes)), onset_lags]])

    levels = np.minimum(onset_V + _TRIED_HEIGHTS, spike_threshold)
    rise_counts = np.array([len(spikes.rises(V, level)) for level in levels])
    count_errors = np.abs(rise_counts / len(spike_times) - 1)
    return float(levels[np.argmax(count_errors <= count_errors.min() + _COUNT_TIE)])


def cut_out_spikes(
    cell: Cell,
    run: Trajectory,
    shape: SpikeShape,
    resolution: Resolution,
    cycle_intervals: int = 0,
) -> TraceWithCurrents:
    """Remove a run's spikes, and thin what is left.

    With `cycle_intervals`, keep only that many whole intervals, as one cycle of periodic firing.
    """
    # Positions count samples, and may be fractional.
    V = np.ascontiguousarray(run.states[:, 0])
    rises = spikes.last_rise_before(V, TRAINING_INTERVAL, shape.V_max, run.spike_time)
    crossings = spikes.crossing_positions(V, shape.V_max, rises)
    starts = np.append(0.0, crossings + shape.duration / TRAINING_INTERVAL)
    ends = np.append(crossings, len(V) - 2.0)
    if cycle_intervals:
        starts = starts[1 : cycle_intervals + 1]
        ends = ends[1 : cycle_intervals + 1]
    kept = starts < ends
    positions, steps, mean_V = _thin(
        V, starts[kept], ends[kept], resolution.voltage, resolution.time / TRAINING_INTERVAL
    )

    index = positions.astype(int)
    fraction = positions % 1
    states = run.states[index] + fraction[:, None] * (run.states[index + 1] - run.states[index])
    trace = Trace(
        V=states[:, 0].copy(),
        dt=steps * TRAINING_INTERVAL,
        mean_V=mean_V.copy(),
        bounds=np.array([0, len(steps)]),
        periodic=cycle_intervals > 0,
    )
    currents = equations.channel_currents(cell, states)
    states[:, 0] += _VOLTAGE_NUDGE
    conductances = (equations.channel_currents(cell, states) - currents) / _VOLTAGE_NUDGE
    return TraceWithCurrents(trace, currents, np.abs(conductances).sum(axis=1))


@kernel
def _thin(
    V: Array, starts: Array, ends: Array, most_change: float, longest_step: float
) -> tuple[Array, Array, Array]:
    """Pick points in each stretch so that V moves by about `most_change` from one to the next.

    Returns their positions, the step to each, and the mean V over that step. Positions and steps
    count samples; those at the stretches' ends are fractional.
    """
    positions, steps, mean_V = np.empty((3, len(V) + 2 * len(starts)))
    count = 0
    for k in range(len(starts)):
        position = starts[k]
        sample = int(position)
        value = V[sample] + (position - sample) * (V[sample + 1] - V[sample])
        positions[count] = position
        steps[count] = 0.0
        mean_V[count] = value
        count += 1

        last_picked = position
        change = 0.0  # the path of V since the last picked point
        area = 0.0  # the integral of V since then
        while position < ends[k]:
            sample = int(position)
            next_position = min(sample + 1.0, ends[k])
            next_value = V[sample] + (next_position - sample) * (V[sample + 1] - V[sample])
            change += abs(next_value - value)
            area += 0.5 * (next_value + value) * (next_position - position)
            position = next_position
            value = next_value
            step = position - last_picked
            if change >= most_change or step >= longest_step or position == ends[k]:
                positions[count] = position
                steps[count] = step
                mean_V[count] = area / step
                count += 1
                last_picked = position
                change = 0.0
                area = 0.0
    return positions[:count], steps[:count], mean_V[:count]


def join_runs(runs: list[TraceWithCurrents]) -> TraceWithCurrents:
    """Return several runs as one trace."""
    traces = [run.trace for run in runs]
    joined = Trace(
        V=np.concatenate([trace.V for trace in traces]),
        dt=np.concatenate([trace.dt for trace in traces]),
        mean_V=np.concatenate([trace.mean_V for trace in traces]),
        bounds=np.cumsum([0, *(len(trace.V) for trace in traces)]),
        periodic=traces[0].periodic,
    )
    return TraceWithCurrents(
        trace=joined,
        currents=np.concatenate([run.currents for run in runs]),
        conductance=np.concatenate([run.conductance for run in runs]),
    )
