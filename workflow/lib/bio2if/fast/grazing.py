"""A count of spikes under strong noise, for a model whose spikes then barely reach V_max.

Shifts of a reset that mend steady rates also change the height of the next spike. Where spikes
graze the level at which they count, that gains or loses some, which no constant current shows.
"""

from typing import NamedTuple

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.analysis.scores import away_from
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model
from bio2if.units import Array

_MEAN, _SD = 0.5, 0.5  # in spans, the first above the onset
_LOOK, _LONGEST = 2000.0, 30_000.0  # ms
_SPIKES = 4000  # of which the count scatters by a few tenths of a %
_NEAR, _SHARE = 5.0, 0.02  # spikes graze if so many peaks for each fall short by up to so many mV
_WEIGHT = 0.15  # the error of a steady rate that is as bad as the same one of this count
TOLERANCE = 3e-4


class Count(NamedTuple):
    """A model's number of `spikes` under a `noise`, from its initial state."""

    noise: Stimulus
    spikes: int

    def error(self, spikes: Array) -> float:
        """Return the error of other spikes in %, weighted to stand beside those of steady rates."""
        return _WEIGHT * 100 * (len(spikes) / self.spikes - 1)


def grazing_counts(model: Model, where: OperatingRange, V_max: float) -> list[Count]:
    """Return one count if the model's spikes graze, and else none."""

    def noise(duration: float) -> Stimulus:
        mean, sd = where.start + _MEAN * where.span, _SD * where.span
        return stimuli.ornstein_uhlenbeck(mean, sd, duration, seed=0, interval=0.5)

    run = integrate(
        model, noise(_LOOK), _LOOK, record_interval=0.05, voltage_only=True, tolerance=1e-3
    )
    V, spikes = run.states[:, 0], run.spike_time
    peaks = 1 + np.flatnonzero((V[1:-1] > V[:-2]) & (V[1:-1] > V[2:]))
    short = peaks[(V_max - _NEAR < V[peaks]) & (V[peaks] < V_max)]
    lone = away_from(spikes, run.time[short], before=1.0, after=1.0).sum()
    if not lone > max(_SHARE * len(spikes), 2) or not len(spikes) or run.runaway or run.diverged:
        return []
    drive = noise(round(min(_LOOK * _SPIKES / len(spikes), _LONGEST), -2))
    count = len(integrate(model, drive, drive.end, tolerance=TOLERANCE).spike_time)
    return [Count(drive, count)] if count else []
