"""Noticing, while a cell runs, the large oscillations that its threshold does not count as spikes.

A swing is a rise of V by 25 mV or more that the cell's own currents drive, and a fall by as much.
The stepper keeps a tally of the swings that never crossed the threshold, so that users are warned.
"""

import math
from typing import NamedTuple

import numpy as np

from bio2if.runtime.compiling import Pointer, inlined
from bio2if.units import Array

_SWING_HEIGHT = 25.0  # mV up, and as many down
# An input can move V that far too. What marks the cell's own swing is a regenerative rise: one in
# which its net current turns more inward as V goes up.
_LEAST_REGENERATIVE_RISE = 8.0  # mV
_LEAST_RISE_SPEED = 0.5  # mV/ms; a slower rise does not count as regenerative

# The entries of a tally. First the swing that is under way,
_TROUGH = 0
_PEAK = 1
_REGENERATIVE_RISE = 2
_SPIKES = 3
# and then the uncounted swings so far.
_COUNT = 4
_SUM_OF_PEAKS = 5
_SUM_OF_TROUGHS = 6
_LOWEST_PEAK = 7
_HIGHEST_TROUGH = 8
TALLY_SIZE = 9


class Swings(NamedTuple):
    """The oscillations that a threshold did not count. Voltages are in mV, and NaN if none.

    Attributes
    ----------
    number
        How many there were.
    peak, trough
        Their mean highest and lowest V.
    lowest_peak, highest_trough
        A threshold between these two would count them all.
    """

    number: int = 0
    peak: float = math.nan
    trough: float = math.nan
    lowest_peak: float = math.nan
    highest_trough: float = math.nan


NO_SWINGS = Swings()


def uncounted_swings(tallies: Array) -> Swings:
    """Return the uncounted swings of one tally, or of several that are the rows of an array."""
    tallies = tallies.reshape(-1, TALLY_SIZE)
    tallies = tallies[tallies[:, _COUNT] > 0]
    if not len(tallies):
        return NO_SWINGS
    totals = tallies.sum(axis=0).tolist()
    count = totals[_COUNT]
    return Swings(
        number=int(count),
        peak=totals[_SUM_OF_PEAKS] / count,
        trough=totals[_SUM_OF_TROUGHS] / count,
        lowest_peak=float(np.min(tallies[:, _LOWEST_PEAK])),
        highest_trough=float(np.max(tallies[:, _HIGHEST_TROUGH])),
    )


@inlined
def start_swing(tally: Pointer, V: float) -> None:
    """Begin to look for a swing from this voltage."""
    tally[_TROUGH] = V
    tally[_PEAK] = V
    tally[_REGENERATIVE_RISE] = 0.0
    tally[_SPIKES] = 0.0


@inlined
def tally_step(
    tally: Pointer, V: float, rise: float, step: float, turned_inward: bool, spiked: bool
) -> None:
    """Add a step of the integrator to the tally. In `step` ms, V rose by `rise` and reached `V`."""
    if turned_inward and rise > _LEAST_RISE_SPEED * step:
        tally[_REGENERATIVE_RISE] += rise
    tally[_SPIKES] += spiked
    trough = tally[_TROUGH]
    peak = max(tally[_PEAK], V)
    tally[_PEAK] = peak
    still_under_way = V > trough and V > peak - _SWING_HEIGHT
    if still_under_way:
        return
    if (
        peak - trough >= _SWING_HEIGHT
        and tally[_REGENERATIVE_RISE] >= _LEAST_REGENERATIVE_RISE
        and not tally[_SPIKES]
    ):
        is_first = tally[_COUNT] == 0
        tally[_LOWEST_PEAK] = peak if is_first else min(tally[_LOWEST_PEAK], peak)
        tally[_HIGHEST_TROUGH] = trough if is_first else max(tally[_HIGHEST_TROUGH], trough)
        tally[_COUNT] += 1
        tally[_SUM_OF_PEAKS] += peak
        tally[_SUM_OF_TROUGHS] += trough
    start_swing(tally, V)
