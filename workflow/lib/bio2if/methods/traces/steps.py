"""A cell's runs as rows of steps in scaled units, each ending where a spike is cut out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import ReductionError
from bio2if.importing.driving import Job
from bio2if.importing.stepping import SAMPLE
from bio2if.methods.recordings.traces import FEWEST_SPIKES, UNIT, means
from bio2if.spikes import spike_times
from bio2if.targets.whole_cell import SPIKE_DEAD_TIME, WholeCellTarget
from bio2if.units import Array

WINDOW = 2.0  # ms for which the steps go on past a spike
_STEP, _FINE, _NEAR = 0.5, 0.2, 2.0  # ms: the usual step, and that within `_NEAR` of a spike
_COMPARED_EVERY = 2.5  # ms, away from spikes
_UPSTROKE = 10.0  # mV/ms at which a spike is cut, if that is at most `_EARLIEST` ms before its time
_EARLIEST = 0.6
_LANDED = 3.0  # mV/ms to which its fall has slowed when the hold ends
_DEEP = 4.0  # tens of mV below the cut, at which an error of V counts half
_LONGEST_HOLD = 8.0  # ms
# An interval counts half if within `_AROUND` ms the rate (Hz) or the sd (units of noise) is this.
_AROUND, _BUSY, _LOUD = 100.0, 60.0, 2.5
_CLOSE, _CLOSE_WEIGHT = 1.2, 2.0  # tens of mV below the cut, within which V counts so much more
_BRISK = 1.5  # mV/ms at which an error of V counts half, since it is mostly one of timing
_SETTLING = 3.0  # ms after a hold at which it counts half


class Steps(NamedTuple):
    """For each step its length `h` and input, and the true v in its `middle` and at its `end`.

    The error at the end has a `weight`, and an observer acts with the share `guide`. The interval
    that the step is in has an `importance`. Its middle is `late` ms after the spike that ends its
    interval. That spike has its own input, and the `next` step is the first after its hold.
    """

    h: Array
    current: Array
    shunt: Array
    middle: Array
    end: Array
    weight: Array
    guide: Array
    late: Array
    spike_current: Array
    spike_shunt: Array
    importance: Array
    next: NDArray[np.intp]
    start: float
    varied: Array


class Frame(NamedTuple):
    """``v = (V - V_0) / UNIT``, and currents are in `I_unit` from `I_0`.

    A spike is cut `lead` ms before its time, for the length of the `hold`.
    """

    V_0: float
    I_0: float
    I_unit: float
    level: float
    lead: float
    hold: float


def frame_of(voltages: Sequence[Array], target: WholeCellTarget) -> Frame:
    """Read from the usual shape of a spike where to cut it, and for how long."""
    lags, shapes, intervals = np.arange(-_EARLIEST, _LONGEST_HOLD, 0.05), [], [np.inf]
    for V in voltages:
        times = target.spike_times(V)
        shapes.append(np.interp(times[:, None] + lags, SAMPLE * np.arange(len(V)), V))
        intervals += np.diff(times).tolist()
    if (count := sum(map(len, shapes))) < FEWEST_SPIKES:
        raise ReductionError(
            f"the cell fired {count} spikes in all, and a fit needs {FEWEST_SPIKES}"
        )
    shape = np.nanmedian(np.concatenate(shapes), axis=0)
    slopes = np.gradient(shape, lags)
    cut = np.flatnonzero((lags < 0) & (slopes < _UPSTROKE)).max(initial=0)
    over = (lags > lags[shape.argmax()] + 0.2) & (slopes > -_LANDED) & (shape < target.spike_level)
    closest = np.quantile(intervals[1:] or intervals, 0.005, method="lower")
    hold = min(lags[over].min(initial=_LONGEST_HOLD) - lags[cut], 0.8 * closest)
    return Frame(
        shape[cut],
        target.operating_range.start,
        target.operating_range.noise,
        target.spike_level,
        -lags[cut],
        float(hold),
    )


def _edges(start: float, end: float) -> Array:
    """Return times from `start` to `end`, closer near both."""
    near = min(_NEAR, (end - start) / 2)
    knots = [start, start + near, end - near, end]
    counts = np.cumsum([0, *(np.diff(knots) / (_FINE, _STEP, _FINE) + 1e-9)])
    return np.interp(np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1), counts, knots)


def _settled(t: Array) -> Array:
    """Return how far each step has left the end of a spike behind, from 0 to 1."""
    return 1 / (1 + (_SETTLING / (t[1:] - t[0] + 0.5)) ** 4)


def _weights(t: Array, v: Array, end: float) -> Array:
    """Return what the error at each step's end counts. Far from spikes few do, each for several."""
    h, after = np.diff(t), t[1:]
    near = after > end - _NEAR
    every = np.where(after < t[0] + 2 * _SETTLING, _COMPARED_EVERY / 2, _COMPARED_EVERY)
    far = (t[1:] - t[0]) // every > (t[:-1] - t[0]) // every
    lengths = np.where(near, np.arange(len(h)) % 2 * 2 * h, far * every) * (after <= end)
    slope = np.diff(v) * UNIT / h * (after > end - 2 * _NEAR)
    height = (1 + _CLOSE_WEIGHT / (1 + (v[1:] / _CLOSE) ** 4)) / (1 + (v[1:] / _DEEP) ** 4)
    return lengths * np.maximum(_settled(t), 0.05) * height / (1 + (slope / _BRISK) ** 2)


def prepared(job: Job, V: Array, frame: Frame, varied: Array) -> Steps:
    """Return the steps of one run."""
    time, v = SAMPLE * np.arange(len(V)), (V - frame.V_0) / UNIT
    g = np.zeros(len(job.current)) if job.shunt is None else job.shunt
    I, g = (job.current - g * frame.V_0 - frame.I_0) / frame.I_unit, g * UNIT / frame.I_unit
    cuts = spike_times(V, SAMPLE, frame.level, dead_time=SPIKE_DEAD_TIME) - frame.lead
    cuts = cuts[cuts < time[-1] - WINDOW - frame.hold]
    starts, ends = (
        np.append(0.0, cuts + frame.hold),
        np.append(cuts, time[-1] - 3 * WINDOW - frame.hold),
    )
    parts, count = [], 0
    for k, (start, end) in enumerate(zip(starts, np.maximum(ends, starts + 0.01), strict=True)):
        fires, t = k < len(cuts), _edges(start, end)
        t = np.append(t, end + np.arange(_FINE, WINDOW + 2 * _FINE, _FINE)) if fires else t
        h, nodes, each = np.diff(t), np.interp(t, time, v), np.ones(len(t) - 1, np.intp)
        late, count = t[1:] - h / 2 - end if fires else -1e9 * each, count + len(h)
        inputs, sample = (means(x, SAMPLE, t) for x in (I, g)), min(int(end / SAMPLE), len(I) - 1)
        crowd = np.sum((cuts > start - _AROUND / 2) & (cuts < end + _AROUND / 2))
        rate = 1000 * crowd / (end - start + _AROUND)
        around = slice(max(int((start - _AROUND) / SAMPLE), 0), int(end / SAMPLE) + 1)
        harsh = I[around].var() / _LOUD**2 + (np.minimum(v[around] + 3, 0) ** 2).mean()
        importance = 1 / (1 + (rate / _BUSY) ** 2 + harsh)
        truth = (
            (nodes[1:] + nodes[:-1]) / 2,
            nodes[1:],
            importance * _weights(t, nodes, end),
            _settled(t),
        )
        parts.append(
            (
                h,
                *inputs,
                *truth,
                late,
                I[sample] * each,
                g[sample] * each,
                importance * each,
                count * each,
            )
        )
    return Steps._make([*map(np.concatenate, zip(*parts, strict=True)), float(v[0]), varied])
