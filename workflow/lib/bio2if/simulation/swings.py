"""Large oscillations that a cell's threshold does not count, noticed while it runs."""

import math
from typing import NamedTuple

import numpy as np

from bio2if.runtime.compiling import Pointer, inlined
from bio2if.units import Array

_SWING = 25.0  # mV up, and as many down
# An input moves V too. In a swing of the cell's own, its net current turns more inward as V
# rises, over so many mV and at no less than this speed in mV/ms.
_REGENERATIVE, _BRISK = 8.0, 0.5
_TROUGH, _PEAK, _GAINED, _COUNTED, _COUNT, _PEAKS, _TROUGHS, _LOWEST_PEAK, _HIGHEST_TROUGH = range(
    9
)
SIZE = 9


class Swings(NamedTuple):
    """The number of uncounted oscillations, with their mean and their nearest ends in mV."""

    number: int = 0
    peak: float = math.nan
    trough: float = math.nan
    lowest_peak: float = math.nan
    highest_trough: float = math.nan


NONE = Swings()


def summed(tallies: Array) -> Swings:
    """Return what `follow` has found, in one tally or in rows of them."""
    rows = tallies.reshape(-1, SIZE)
    if not len(rows := rows[rows[:, _COUNT] > 0]):
        return NONE
    count, peaks, troughs = rows[:, _COUNT:_LOWEST_PEAK].sum(axis=0).tolist()
    ends = float(np.min(rows[:, _LOWEST_PEAK])), float(np.max(rows[:, _HIGHEST_TROUGH]))
    return Swings(int(count), peaks / count, troughs / count, *ends)


@inlined
def restart(tally: Pointer, V: float) -> None:
    """Begin to look for a swing from this voltage."""
    tally[_TROUGH], tally[_PEAK], tally[_GAINED], tally[_COUNTED] = V, V, 0.0, 0.0


@inlined
def follow(tally: Pointer, V: float, rise: float, step: float, inward: bool, spiked: bool) -> None:
    """Take in a step that ended at `V`, in which the cell's current turned more `inward` or not."""
    if inward and rise > _BRISK * step:
        tally[_GAINED] += rise
    tally[_COUNTED] += spiked
    trough, peak = tally[_TROUGH], max(tally[_PEAK], V)
    tally[_PEAK] = peak
    if V > trough and V > peak - _SWING:
        return
    if peak - trough >= _SWING and tally[_GAINED] >= _REGENERATIVE and not tally[_COUNTED]:
        first = tally[_COUNT] == 0
        tally[_LOWEST_PEAK] = peak if first else min(tally[_LOWEST_PEAK], peak)
        tally[_HIGHEST_TROUGH] = trough if first else max(tally[_HIGHEST_TROUGH], trough)
        tally[_COUNT] += 1
        tally[_PEAKS] += peak
        tally[_TROUGHS] += trough
    restart(tally, V)
