"""Training sweeps as one row of time steps in scaled units, with each spike cut out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import InputError
from bio2if.methods.recordings.sweeps import RecordedSweep
from bio2if.methods.sampling import FEWEST_SPIKES, V_UNIT, interval_means
from bio2if.units import Array

FIT_STEP = 0.5  # ms

# The kinds of step.
FREE = 0  # between spikes, where V is compared
RISING = 1  # on the upstroke of a spike, where it is not
SPIKE = 2  # ends in a reset
HELD = 3  # in the hold after a reset
START = 4  # only gives the voltage from which a sweep sets out

_UPSTROKE = 2.0  # ms before a spike's time in which the voltage is the spike's own
_LONGEST_HOLD = 8.0  # ms
_LANDED = 3.0  # mV above its onset, below which a spike has fallen back


class RecordedSteps(NamedTuple):
    """For each step its `kind`, the mean `current` in it, and v and the current at its end."""

    kind: NDArray[np.int8]
    current: Array
    v: Array
    end_current: Array


class RecordingScale(NamedTuple):
    """``v = (V - V_0) / V_UNIT`` and ``current = (I - I_0) / I_unit``; the spike's `hold` in ms."""

    V_0: float
    I_0: float
    I_unit: float
    hold: float


def to_steps(sweeps: Sequence[RecordedSweep]) -> tuple[RecordedSteps, RecordingScale]:
    """Return the steps of all sweeps, and their units."""
    V_0, hold = _onset_and_hold(sweeps)
    by_sweep = [_unscaled_steps(sweep, hold) for sweep in sweeps]
    kind, mean_I, V, end_I = (np.concatenate(field) for field in zip(*by_sweep, strict=True))
    I_0 = float(end_I.mean())
    I_unit = float(end_I.std())
    if not I_unit > 0:
        raise InputError("the current never changes, so nothing tells how the cell answers to it")
    steps = RecordedSteps(
        kind=kind,
        current=(mean_I - I_0) / I_unit,
        v=(V - V_0) / V_UNIT,
        end_current=(end_I - I_0) / I_unit,
    )
    return steps, RecordingScale(V_0, I_0, I_unit, hold)


def _onset_and_hold(sweeps: Sequence[RecordedSweep]) -> tuple[float, float]:
    """Return the usual voltage before a spike's upstroke, and how long the spike then lasts."""
    lags = np.arange(-_UPSTROKE, _LONGEST_HOLD + 0.01, 0.1)
    waveforms = []
    intervals = []
    for sweep in sweeps:
        times = sweep.window_spikes
        samples = np.rint((times[:, None] + lags) / sweep.interval).astype(int)
        waveforms.append(sweep.V[np.clip(samples, 0, len(sweep.V) - 1)])
        intervals += np.diff(times).tolist()
    count = sum(map(len, waveforms))
    if count < FEWEST_SPIKES:
        raise InputError(
            f"the sweeps to fit have {count or 'no'} spikes, and a fit needs {FEWEST_SPIKES}; "
            "record with a stronger current, or give a lower threshold if the spikes are small"
        )

    waveform = np.median(np.concatenate(waveforms), axis=0)
    onset = waveform[0]
    width = lags[(lags > 0) & (waveform < onset + _LANDED)].min(initial=np.inf)
    shortest_interval = np.quantile(intervals or [np.inf], 0.01, method="lower")
    hold = min(1.3 * width + 1.0, _LONGEST_HOLD, 0.7 * shortest_interval)
    return float(onset), max(round(hold / FIT_STEP), 1) * FIT_STEP


def _unscaled_steps(sweep: RecordedSweep, hold: float) -> RecordedSteps:
    """Return one sweep's steps, still in mV and pA."""

    def means_from(starts: Array, samples: Array) -> Array:
        return interval_means(samples, sweep.interval, np.append(starts, starts[-1] + FIT_STEP))

    starts = FIT_STEP * np.arange(-1, int(sweep.window[1] / FIT_STEP), dtype=float)
    # A value at a step's end is the mean over one step's length around that time.
    around_ends = starts + 0.5 * (FIT_STEP + sweep.interval)
    return RecordedSteps(
        kind=_step_kinds(sweep.window_spikes, len(starts), hold),
        current=means_from(starts, sweep.I),
        v=means_from(around_ends, sweep.V),
        end_current=means_from(around_ends, sweep.I),
    )


def _step_kinds(spikes: Array, step_count: int, hold: float) -> NDArray[np.int8]:
    kinds = np.full(step_count, FREE, np.int8)
    spike_steps = np.floor(spikes / FIT_STEP).astype(int) + 1

    def mark(kind: int, start: float, end: float) -> None:
        """Mark the steps between two times in ms, which count from each spike's step."""
        offsets = np.arange(round(start / FIT_STEP), round(end / FIT_STEP))
        steps = (spike_steps[:, None] + offsets).ravel()
        kinds[steps[(steps > 0) & (steps < step_count)]] = kind

    mark(RISING, -_UPSTROKE, 0)
    mark(HELD, 0, hold + FIT_STEP)
    mark(SPIKE, 0, FIT_STEP)
    kinds[0] = START
    return kinds
