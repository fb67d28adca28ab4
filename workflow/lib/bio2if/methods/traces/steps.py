"""A cell's runs as rows of time steps in scaled units, with each spike cut out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import ReductionError
from bio2if.importing.stepping import SAMPLE_PERIOD
from bio2if.importing.whole_cell_data import SomaticInput
from bio2if.methods.sampling import FEWEST_SPIKES, V_UNIT, interval_means
from bio2if.spikes import spike_times
from bio2if.targets.whole_cell import SPIKE_DEAD_TIME, WholeCellTarget
from bio2if.units import Array

# The steps, in ms.
_USUAL_STEP = 0.5
_FINE_STEP = 0.2
_NEAR_SPIKE = 2.0  # before a spike and after its hold, where the steps are fine
_OVERRUN = 2.0  # for which they go on past a spike, in case the model fires late
_COMPARE_EVERY = 2.5  # away from spikes
_NEVER = -1e9  # the time past its spike, of a step that no spike follows

# Where a spike is cut.
_UPSTROKE_SLOPE = 10.0  # mV/ms at which the cut starts
_EARLIEST_CUT = 0.6  # ms before the spike's time
_LANDED_SLOPE = 3.0  # mV/ms to which its fall has slowed when the hold ends
_LONGEST_HOLD = 8.0  # ms

# What an error of v counts. Depths below the cut are in units of v.
_CLOSE_DEPTH = 1.2  # within which it gets an extra weight
_CLOSE_EXTRA_WEIGHT = 2.0
_HALF_WEIGHT_DEPTH = 4.0
_HALF_WEIGHT_SLOPE = 1.5  # mV/ms before a spike, where an error is mostly one of timing
_HALF_WEIGHT_SETTLING = 3.0  # ms after a hold

# What an interval between spikes counts, by its surroundings.
_SURROUNDINGS = 100.0  # ms
_HALF_WEIGHT_RATE = 60.0  # Hz
_HALF_WEIGHT_NOISE = 2.5  # the current's sd, in units of noise
_HYPERPOLARISED_DEPTH = 3  # in units of v; it also counts less the further v goes below this


class TracedSteps(NamedTuple):
    """One run, with an entry for each step. An *interval* is the steps that lead to one spike.

    Attributes
    ----------
    length, current, shunt
        The step's ms, and its input ``current - shunt v``.
    middle_v, end_v
        The true v in its middle and at its end.
    weight
        What the error at its end counts.
    observer_share
        How strongly the observer acts. It rises from 0 to 1 after each hold.
    past_spike
        The ms by which its middle is later than its interval's spike; mostly negative.
    spike_current, spike_shunt, importance
        The input at that spike, and what the interval counts.
    next_interval
        The index of the first step after that spike's hold.
    start_v, varied
        The run's first v, and its scaled parameters q.
    """

    length: Array
    current: Array
    shunt: Array
    middle_v: Array
    end_v: Array
    weight: Array
    observer_share: Array
    past_spike: Array
    spike_current: Array
    spike_shunt: Array
    importance: Array
    next_interval: NDArray[np.intp]
    start_v: float
    varied: Array


class TraceScale(NamedTuple):
    """``v = (V - V_0) / V_UNIT``, and currents are in `I_unit` from `I_0`.

    A spike is timed at `spike_level`, and cut out from `lead` ms earlier for `hold` ms. V_0 is
    the usual voltage at the start of that cut.
    """

    V_0: float
    I_0: float
    I_unit: float
    spike_level: float
    lead: float
    hold: float


def choose_scale(voltages: Sequence[Array], target: WholeCellTarget) -> TraceScale:
    """Read from the usual shape of a spike where to cut it, and for how long."""
    lags = np.arange(-_EARLIEST_CUT, _LONGEST_HOLD, 0.05)
    waveforms = []
    intervals = []
    for V in voltages:
        times = target.spike_times(V)
        waveforms.append(np.interp(times[:, None] + lags, SAMPLE_PERIOD * np.arange(len(V)), V))
        intervals += np.diff(times).tolist()
    count = sum(map(len, waveforms))
    if count < FEWEST_SPIKES:
        raise ReductionError(
            f"the cell fired {count} spikes in all, and a fit needs {FEWEST_SPIKES}"
        )

    waveform = np.nanmedian(np.concatenate(waveforms), axis=0)
    slopes = np.gradient(waveform, lags)
    cut = np.flatnonzero((lags < 0) & (slopes < _UPSTROKE_SLOPE)).max(initial=0)
    is_past_peak = lags > lags[waveform.argmax()] + 0.2
    has_landed = is_past_peak & (slopes > -_LANDED_SLOPE) & (waveform < target.spike_level)
    width = lags[has_landed].min(initial=_LONGEST_HOLD) - lags[cut]
    shortest_interval = np.quantile(intervals or [np.inf], 0.005, method="lower")
    return TraceScale(
        V_0=waveform[cut],
        I_0=target.operating_range.start,
        I_unit=target.operating_range.noise,
        spike_level=target.spike_level,
        lead=-lags[cut],
        hold=float(min(width, 0.8 * shortest_interval)),
    )


class _ScaledRun(NamedTuple):
    """A run's samples in scaled units, and the times at which its spikes are cut."""

    time: Array
    v: Array
    current: Array
    shunt: Array
    cuts: Array


def to_steps(job: SomaticInput, V: Array, scale: TraceScale, varied: Array) -> TracedSteps:
    """Return the steps of one run, from its input and its V."""
    time = SAMPLE_PERIOD * np.arange(len(V), dtype=float)
    conductance = np.zeros(len(job.current)) if job.shunt is None else job.shunt
    cuts = spike_times(V, SAMPLE_PERIOD, scale.spike_level, dead_time=SPIKE_DEAD_TIME) - scale.lead
    run = _ScaledRun(
        time=time,
        v=(V - scale.V_0) / V_UNIT,
        current=(job.current - conductance * scale.V_0 - scale.I_0) / scale.I_unit,
        shunt=conductance * V_UNIT / scale.I_unit,
        cuts=cuts[cuts < time[-1] - _OVERRUN - scale.hold],
    )
    starts = np.append(0.0, run.cuts + scale.hold)
    ends = np.append(run.cuts, time[-1] - 3 * _OVERRUN - scale.hold)
    ends = np.maximum(ends, starts + 0.01)

    intervals = []
    next_interval = []
    step_count = 0
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        interval = _interval_steps(run, start, end, ends_in_spike=index < len(run.cuts))
        intervals.append(interval)
        step_count += len(interval["length"])
        next_interval.append(np.full(len(interval["length"]), step_count, np.intp))
    fields = {
        name: np.concatenate([interval[name] for interval in intervals]) for name in intervals[0]
    }
    return TracedSteps(
        **fields,
        next_interval=np.concatenate(next_interval),
        start_v=float(run.v[0]),
        varied=varied,
    )


def _interval_steps(
    run: _ScaledRun, start: float, end: float, ends_in_spike: bool
) -> dict[str, Array]:
    """Return the fields of `TracedSteps` that an interval has by itself."""
    edges = _step_edges(start, end)
    if ends_in_spike:
        edges = np.append(edges, end + np.arange(_FINE_STEP, _OVERRUN + 2 * _FINE_STEP, _FINE_STEP))
    lengths = np.diff(edges)
    count = len(lengths)
    v = np.interp(edges, run.time, run.v)
    end_sample = min(int(end / SAMPLE_PERIOD), len(run.current) - 1)
    importance = _importance(run, start, end)
    return {
        "length": lengths,
        "current": interval_means(run.current, SAMPLE_PERIOD, edges),
        "shunt": interval_means(run.shunt, SAMPLE_PERIOD, edges),
        "middle_v": (v[1:] + v[:-1]) / 2,
        "end_v": v[1:],
        "weight": importance * _error_weights(edges, v, end),
        "observer_share": _settled_share(edges),
        "past_spike": edges[1:] - lengths / 2 - end if ends_in_spike else np.full(count, _NEVER),
        "spike_current": np.full(count, run.current[end_sample], float),
        "spike_shunt": np.full(count, run.shunt[end_sample], float),
        "importance": np.full(count, importance),
    }


def _step_edges(start: float, end: float) -> Array:
    """Return times from `start` to `end`, closer together near both."""
    near = min(_NEAR_SPIKE, (end - start) / 2)
    knots = [start, start + near, end - near, end]
    steps_between_knots = np.diff(knots) / (_FINE_STEP, _USUAL_STEP, _FINE_STEP) + 1e-9
    steps_at_knots = np.cumsum([0, *steps_between_knots])
    total = steps_at_knots[-1]
    return np.interp(np.linspace(0, total, math.ceil(total) + 1), steps_at_knots, knots)


def _settled_share(edges: Array) -> Array:
    """Return how far each step has left the last spike's aftermath behind, from 0 to 1."""
    return 1 / (1 + (_HALF_WEIGHT_SETTLING / (edges[1:] - edges[0] + 0.5)) ** 4)


def _importance(run: _ScaledRun, start: float, end: float) -> float:
    """Return what an interval counts: less amid fast firing, loud noise or hyperpolarisation."""
    is_nearby = (run.cuts > start - _SURROUNDINGS / 2) & (run.cuts < end + _SURROUNDINGS / 2)
    rate = 1000 * np.sum(is_nearby) / (end - start + _SURROUNDINGS)
    samples = slice(
        max(int((start - _SURROUNDINGS) / SAMPLE_PERIOD), 0), int(end / SAMPLE_PERIOD) + 1
    )
    loudness = run.current[samples].var() / _HALF_WEIGHT_NOISE**2
    hyperpolarisation = (np.minimum(run.v[samples] + _HYPERPOLARISED_DEPTH, 0) ** 2).mean()
    return 1 / (1 + (rate / _HALF_WEIGHT_RATE) ** 2 + (loudness + hyperpolarisation))


def _error_weights(edges: Array, v: Array, end: float) -> Array:
    """Return what the error at each step's end counts. Only some steps count, each for several."""
    lengths = np.diff(edges)
    step_ends = edges[1:]
    start = edges[0]

    # The ms that each compared step stands for. Just before a spike, every second is compared.
    is_settling = step_ends < start + 2 * _HALF_WEIGHT_SETTLING
    spacing = np.where(is_settling, _COMPARE_EVERY / 2, _COMPARE_EVERY)
    is_due = (step_ends - start) // spacing > (edges[:-1] - start) // spacing
    is_second = np.arange(len(lengths)) % 2 == 1
    stands_for = np.where(step_ends > end - _NEAR_SPIKE, is_second * 2 * lengths, is_due * spacing)
    stands_for[step_ends > end] = 0.0

    settled = np.maximum(_settled_share(edges), 0.05)
    closeness = 1 + _CLOSE_EXTRA_WEIGHT / (1 + (v[1:] / _CLOSE_DEPTH) ** 4)
    by_depth = closeness / (1 + (v[1:] / _HALF_WEIGHT_DEPTH) ** 4)
    final_slope = np.diff(v) * V_UNIT / lengths * (step_ends > end - 2 * _NEAR_SPIKE)
    return stands_for * settled * by_depth / (1 + (final_slope / _HALF_WEIGHT_SLOPE) ** 2)
