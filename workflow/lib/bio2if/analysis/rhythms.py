"""Patterns in a train of interspike intervals: cycles that repeat, bursts, and slow drifts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bio2if.units import Array

BURST_GAP = 2.5  # a pause between bursts is this many times the longest interval within one
_MAX_CYCLE_INTERVALS = 200  # `repeating_cycle` looks for no longer cycle
_MAX_CYCLE_BURSTS = 4  # nor does `repeating_bursts`
_OPENING = 4  # intervals, from a pause on, that tell the state in which a burst begins
_GRADUAL_CHANGE = 0.02  # in a slow drift, the usual relative change from an interval to the next
_LARGE_DRIFT = 0.1  # a relative change that no adaptation has left after four time constants


@dataclass(frozen=True)
class Bursts:
    """Means over whole bursts.

    Attributes
    ----------
    spikes
        The number in a burst.
    period, duration
        The ms from one burst to the next, and from a burst's first spike to its last.
    rate
        The rate within a burst, in Hz.
    """

    spikes: float = math.nan
    period: float = math.nan
    duration: float = math.nan
    rate: float = math.nan


def burst_features(intervals: Array) -> Bursts | None:
    """Measure the bursts in whole cycles of intervals; None if there is no short and long group."""
    ordered = np.sort(intervals)
    ratios = ordered[1:] / ordered[:-1]
    if not len(ratios) or ratios.max() < BURST_GAP:
        return None
    within_bursts = ordered[: np.argmax(ratios) + 1]
    burst_count = len(ordered) - len(within_bursts)
    return Bursts(
        spikes=len(ordered) / burst_count,
        period=float(ordered.sum() / burst_count),
        duration=float(within_bursts.sum() / burst_count),
        rate=float(1000 / within_bursts.mean()),
    )


def repeating_cycle(intervals: Array, precision: float, duration: float) -> Array | None:
    """Return the shortest cycle that has repeated over the last `duration` ms, and at least twice.

    Intervals count as equal if their ratio is within `precision` of 1.
    """
    latest_first = intervals[::-1]
    count_in_duration = int(np.searchsorted(np.cumsum(latest_first), duration)) + 1
    earlier = latest_first[1 : _MAX_CYCLE_INTERVALS + 1]
    possible_lengths = np.flatnonzero(np.abs(earlier / latest_first[:1] - 1) < precision) + 1
    for length in possible_lengths.tolist():
        count = max(count_in_duration, 2 * length, 3)
        if count > len(intervals):
            continue
        expected = latest_first[np.arange(count) % length]
        if np.all(np.abs(latest_first[:count] / expected - 1) < precision):
            return intervals[-length:]
    return None


def repeating_bursts(intervals: Array, precision: float, duration: float) -> Array | None:
    """Return the shortest cycle of bursts that has repeated over the last `duration` ms.

    This suits bursts of thousands of spikes, since only the pauses and the first intervals after
    them are compared. A burst's last intervals magnify any error, and a burst that opens like the
    one before need not be waited for.
    """
    pauses = find_pauses(intervals)
    pauses = pauses[pauses + _OPENING <= len(intervals)].tolist()
    earlier_pauses = pauses[:-1][-_MAX_CYCLE_BURSTS:]
    for earlier_pause in reversed(earlier_pauses):
        cycle = intervals[earlier_pause + 1 : pauses[-1] + 1]
        repeats = math.ceil(duration / cycle.sum())
        starts = pauses[-1] - len(cycle) * np.arange(1 + repeats)
        if starts[-1] < 0:
            continue
        openings = intervals[starts[:, None] + np.arange(_OPENING)]
        if (np.abs(openings / openings[0] - 1) < precision).all():
            return cycle
    return None


def find_pauses(intervals: Array) -> NDArray[np.intp]:
    """Return the indices of the intervals that end a burst, and after which another has begun."""
    before = intervals[:-2]
    middle = intervals[1:-1]
    after = intervals[2:]
    return 1 + np.flatnonzero((middle > before) & (middle > BURST_GAP * after))


def is_part_of_slow_rhythm(intervals: Array) -> bool:
    """Tell whether intervals drift far in small steps, as in a rhythm too slow to be seen twice."""
    if len(intervals) <= _OPENING or len(find_pauses(intervals)) > 2:
        return False
    logarithms = np.log(intervals)
    usual_change = np.median(np.abs(np.diff(logarithms)))
    return bool(np.ptp(logarithms) > _LARGE_DRIFT and usual_change < _GRADUAL_CHANGE)


def trim_to_whole_bursts(intervals: Array) -> Array:
    """Cut irregular firing from its first pause to its last, if it has bursts."""
    if burst_features(intervals) is None:
        return intervals
    pauses = np.flatnonzero(_is_long(intervals))
    return intervals[pauses[0] : pauses[-1]] if len(pauses) > 1 else intervals


def trim_to_whole_waves(intervals: Array) -> Array:
    """Cut intervals that wax and wane, or that form bursts, to whole cycles if they hold any."""
    is_long = _is_long(intervals)
    starts = 1 + np.flatnonzero(is_long[1:] & ~is_long[:-1])
    return intervals[starts[0] : starts[-1]] if len(starts) > 1 else intervals


def _is_long(intervals: Array) -> NDArray[np.bool_]:
    """Mark the intervals above the geometric mean of the shortest and the longest."""
    return intervals > math.sqrt(intervals.min() * intervals.max())
