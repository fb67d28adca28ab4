"""A count of spikes under strong noise, for a model whose spikes then barely reach V_max.

Shifts of a reset that mend steady rates also change the height of the next spike. Where spikes
graze the level at which they count, that gains or loses some, which no constant current shows.
"""

from typing import NamedTuple

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.analysis.scores import away_from_spikes
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model
from bio2if.units import Array

COUNTING_TOLERANCE = 3e-4  # of the integrator, in runs whose spikes are counted
_NOISE_MEAN = 0.5  # spans of the operating range above its start
_NOISE_SD = 0.5  # spans
_TRIAL_DURATION = 2000.0  # ms of the run that shows whether spikes graze
_LONGEST_COUNT = 30_000.0  # ms
_WANTED_SPIKES = 4000  # a count of so many scatters by a few tenths of a %
_NEAR_MISS = 5.0  # mV by which a peak may fall short of V_max to count as a near miss
_NEAR_MISS_SHARE = 0.02  # spikes graze if there are more near misses than this for each
_WEIGHT = 0.15  # the error in % of a steady rate that is as bad as 1 % in this count


class GrazingCount(NamedTuple):
    """A model's number of `spikes` under a `noise`, from its initial state."""

    noise: Stimulus
    spikes: int

    def error(self, spikes: Array) -> float:
        """Return the error of other spikes in %, weighted to stand beside those of steady rates."""
        return _WEIGHT * 100 * (len(spikes) / self.spikes - 1)


def grazing_counts(model: Model, where: OperatingRange, V_max: float) -> list[GrazingCount]:
    """Return one count if the model's spikes graze V_max in an operating range, and else none."""
    trial = integrate(
        model,
        _strong_noise(where, _TRIAL_DURATION),
        _TRIAL_DURATION,
        record_interval=0.05,
        voltage_only=True,
        tolerance=1e-3,
    )
    trial_spikes = len(trial.spike_time)
    if not trial_spikes or trial.runaway or trial.diverged:
        return []
    if _count_near_misses(trial, V_max) <= max(_NEAR_MISS_SHARE * trial_spikes, 2):
        return []
    duration = min(_TRIAL_DURATION * _WANTED_SPIKES / trial_spikes, _LONGEST_COUNT)
    noise = _strong_noise(where, round(duration, -2))
    spikes = len(integrate(model, noise, noise.end, tolerance=COUNTING_TOLERANCE).spike_time)
    return [GrazingCount(noise, spikes)] if spikes else []


def _strong_noise(operating_range: OperatingRange, duration: float) -> Stimulus:
    mean = operating_range.start + _NOISE_MEAN * operating_range.span
    sd = _NOISE_SD * operating_range.span
    return stimuli.ornstein_uhlenbeck(mean, sd, duration, seed=0, interval=0.5)


def _count_near_misses(run: Trajectory, V_max: float) -> int:
    """Count the peaks of V just below V_max that lie more than 1 ms from any spike."""
    V = run.states[:, 0]
    peaks = 1 + np.flatnonzero((V[1:-1] > V[:-2]) & (V[1:-1] > V[2:]))
    just_below = peaks[(V_max - _NEAR_MISS < V[peaks]) & (V[peaks] < V_max)]
    return int(away_from_spikes(run.spike_time, run.time[just_below], before=1.0, after=1.0).sum())
