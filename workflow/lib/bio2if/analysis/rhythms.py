"""Rhythms in a long train of intervals, whose bursts may hold thousands of spikes."""

import math

import numpy as np
from numpy.typing import NDArray

from bio2if.units import Array

BURST_GAP = 2.5  # a pause between bursts is this many times the longest interval within one
_OPENING = 4  # intervals, from a pause on, that tell the state in which a burst begins
_LONGEST_SERIES = 4  # bursts in one cycle
_GRADUAL = 0.02  # the usual relative change from one interval to the next in a slow drift
_DRIFT = 0.1  # a relative change that no adaptation has left after four time constants


def pauses(intervals: Array) -> NDArray[np.intp]:
    """Return the places of the intervals that end a burst, and after which another has begun."""
    middle = intervals[1:-1]
    return 1 + np.flatnonzero((middle > intervals[:-2]) & (middle > BURST_GAP * intervals[2:]))


def recurring(intervals: Array, precision: float, span: float) -> Array | None:
    """Return the shortest cycle of bursts that has repeated over `span` ms.

    Only the pauses and the openings of bursts are compared. A burst's last intervals magnify any
    error, and one that opens like the one before need not be waited for.
    """
    places = pauses(intervals)
    places = places[places + _OPENING <= len(intervals)].tolist()
    for earlier in places[-2::-1][:_LONGEST_SERIES]:
        cycle = intervals[earlier + 1 : places[-1] + 1]
        starts = places[-1] - len(cycle) * np.arange(1 + math.ceil(span / cycle.sum()))
        if starts[-1] >= 0:
            openings = intervals[starts[:, None] + np.arange(_OPENING)]
            if (np.abs(openings / openings[0] - 1) < precision).all():
                return cycle
    return None


def unfinished(intervals: Array) -> bool:
    """Tell whether intervals are part of a rhythm that is too slow to have shown itself twice."""
    if len(intervals) <= _OPENING or len(pauses(intervals)) > 2:
        return False
    logs = np.log(intervals)
    return bool(np.ptp(logs) > _DRIFT and np.median(np.abs(np.diff(logs))) < _GRADUAL)


def whole_waves(intervals: Array) -> Array:
    """Cut intervals that wax and wane, or that form bursts, to whole cycles if they hold any."""
    long = intervals > math.sqrt(intervals.min() * intervals.max())
    starts = 1 + np.flatnonzero(long[1:] & ~long[:-1])
    return intervals[starts[0] : starts[-1]] if len(starts) > 1 else intervals
