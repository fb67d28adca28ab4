"""Training sweeps as one row of steps in scaled units, with each spike cut out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import InputError
from bio2if.methods.recordings.sweeps import Sweep
from bio2if.units import Array

STEP = 0.5  # ms
UNIT = 10.0  # mV
FREE, RISING, SPIKE, HELD, START = range(5)
"""What a step is. V is not compared in one that is `RISING` into a spike."""
FEWEST_SPIKES = 10
_UPSTROKE = 2.0  # ms before a spike's time in which the voltage is the spike's own
_LONGEST_HOLD = 8.0  # ms


class Traces(NamedTuple):
    """For each step its `kind`, the mean current in it, and V and the current at its end.

    A `START` only gives the voltage from which a sweep sets out.
    """

    kind: NDArray[np.int8]
    current: Array
    v: Array
    electrode: Array


class Frame(NamedTuple):
    """``v = (V - V_0) / UNIT`` and ``current = (I - I_0) / I_unit``; the spike's `hold` in ms."""

    V_0: float
    I_0: float
    I_unit: float
    hold: float


def means(values: Array, interval: float, edges: Array) -> Array:
    """Return the mean between each two edges, of samples that are each held for `interval`."""
    places = np.clip(edges / interval, 0, len(values))
    sums = np.append(0.0, np.cumsum(values, dtype=float))
    k = np.minimum(places.astype(int), len(values) - 1)
    return np.diff(sums[k] + (places - k) * values[k]) / np.maximum(np.diff(places), 1e-9)


def _onset_and_hold(sweeps: Sequence[Sweep]) -> tuple[float, float]:
    """Return the usual voltage before a spike's upstroke, and how long the spike then lasts."""
    lags = np.arange(-_UPSTROKE, _LONGEST_HOLD + 0.01, 0.1)
    shapes, intervals = [], [np.inf]
    for sweep in sweeps:
        times = sweep.within(sweep.spikes)
        places = np.rint((times[:, None] + lags) / sweep.interval).astype(int)
        shapes.append(sweep.V[np.clip(places, 0, len(sweep.V) - 1)])
        intervals += np.diff(times).tolist()
    if (count := sum(map(len, shapes))) < FEWEST_SPIKES:
        raise InputError(
            f"the sweeps to fit have {count or 'no'} spikes, and a fit needs {FEWEST_SPIKES}; "
            "record with a stronger current, or give a lower threshold if the spikes are small"
        )
    shape = np.median(np.concatenate(shapes), axis=0)
    back = lags[np.flatnonzero((lags > 0) & (shape < shape[0] + 3))[:1]].min(initial=np.inf)
    closest = np.quantile(intervals[1:] or intervals, 0.01, method="lower")
    hold = min(1.3 * back + 1.0, _LONGEST_HOLD, 0.7 * closest)
    return float(shape[0]), max(round(hold / STEP), 1) * STEP


def prepared(sweeps: Sequence[Sweep]) -> tuple[Traces, Frame]:
    """Return the steps of all sweeps, and their units."""
    V_0, hold = _onset_and_hold(sweeps)
    parts = []
    for sweep in sweeps:
        edges = STEP * np.arange(-1, int(sweep.window[1] / STEP))
        around = edges + 0.5 * (STEP + sweep.interval)
        V, I = (
            means(x, sweep.interval, np.append(around, around[-1] + STEP))
            for x in (sweep.V, sweep.I)
        )
        kind = np.full(len(edges), FREE, np.int8)
        fired = np.floor(sweep.within(sweep.spikes) / STEP).astype(int) + 1
        for first, last, label in (
            (-_UPSTROKE, 0, RISING),
            (0, hold + STEP, HELD),
            (0, STEP, SPIKE),
        ):
            steps = (fired[:, None] + np.arange(round(first / STEP), round(last / STEP))).ravel()
            kind[steps[(steps > 0) & (steps < len(kind))]] = label
        kind[0] = START
        parts.append(
            (kind, means(sweep.I, sweep.interval, np.append(edges, edges[-1] + STEP)), V, I)
        )
    kind, current, V, I = (np.concatenate(one) for one in zip(*parts, strict=True))
    if not I.std() > 0:
        raise InputError("the current never changes, so nothing tells how the cell answers to it")
    I_0, I_unit = float(I.mean()), float(I.std())
    traces = Traces(kind, (current - I_0) / I_unit, (V - V_0) / UNIT, (I - I_0) / I_unit)
    return traces, Frame(V_0, I_0, I_unit, hold)
