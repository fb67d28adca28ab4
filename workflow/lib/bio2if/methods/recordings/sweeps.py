"""A recording's sweeps with their spikes, and which stretches of them are kept for scoring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bio2if.errors import InputError
from bio2if.spikes import spike_times
from bio2if.units import Array

if TYPE_CHECKING:
    import xarray as xr

_HELD_OUT_SHARE = 0.25  # of the data, if no test is given

# Spikes.
_BELOW_TALLEST = 25.0  # mV below the tallest spike's peak, at least, at which spikes are timed
_LOWEST_LEVEL = -25.0  # mV at which they may be timed
_LEAST_RISE = 5.0  # mV/ms of a spike as it crosses that level; an electrode's drift has less
_DEAD_TIME = 1.5  # ms between two spikes, at least

# Stimuli.
_BLOCK = 5.0  # ms over which currents are averaged before they are compared
_SAME_NOISE_CORRELATION = 0.98  # from which two noisy currents are one stimulus
_SAME_STEP_SHARE = 0.02  # of the difference that is allowed between noises, for steps and ramps
_LEAST_BENT_SHARE = 0.15  # of the blocks, in which a fluctuating current changes its course
_MOST_BENT_BY_STEPS = 50  # blocks that the edges of three steps bend


@dataclass(frozen=True, eq=False)
class RecordedSweep:
    """V in mV and I in pA, every `interval` ms, of which the ms in `window` count.

    The voltage before the window only leads up to it.
    """

    V: Array
    I: Array
    interval: float
    spikes: Array
    window: tuple[float, float]

    @property
    def duration(self) -> float:
        """The length of the window, in ms."""
        return self.window[1] - self.window[0]

    @property
    def window_spikes(self) -> Array:
        """The times of the spikes in the window, counted from its start."""
        return self.within(self.spikes)

    def within(self, times: Array) -> Array:
        """Return the times that lie in the window, counted from its start."""
        start, end = self.window
        return times[(times >= start) & (times < end)] - start

    def block_currents(self) -> Array:
        """Return the current's mean over each `_BLOCK`."""
        size = max(round(_BLOCK / self.interval), 1)
        return self.I[: len(self.I) // size * size].reshape(-1, size).mean(axis=1)

    @cached_property
    def fluctuates(self) -> bool:
        """Whether the current is noise or the like, as opposed to steps and ramps."""
        levels = self.block_currents()
        bends = np.abs(levels[:-8] - 2 * levels[4:-4] + levels[8:])
        measurement_noise = 6 * np.median(np.abs(np.diff(self.I))) * self.interval**0.5
        bent_count = np.sum(bends > max(0.03 * np.ptp(levels), measurement_noise))
        return bool(bent_count > max(_LEAST_BENT_SHARE * len(bends), _MOST_BENT_BY_STEPS))


def spike_level(recordings: Sequence["xr.Dataset"]) -> float:
    """Return the mV at which spikes are timed: 0, or less if even the tallest hardly get there."""
    tallest = round(max(float(recording["V"].max()) for recording in recordings))
    return float(np.clip(tallest - _BELOW_TALLEST, _LOWEST_LEVEL, 0.0))


def sweeps_of(recordings: Sequence["xr.Dataset"], level: float) -> list[RecordedSweep]:
    """Return every sweep of some recordings, without the NaN that ends a short one."""
    sweeps = []
    for recording in recordings:
        interval = float(recording["time"][1] - recording["time"][0])
        for padded_V, padded_I in zip(recording["V"].values, recording["I"].values, strict=True):
            length = int(np.isfinite(padded_V + padded_I).sum())
            V = padded_V[:length]
            spikes = spike_times(V, interval, level, dead_time=_DEAD_TIME, least_rise=_LEAST_RISE)
            window = 0.0, length * interval
            sweeps.append(RecordedSweep(V, padded_I[:length], interval, spikes, window))
    return sweeps


def group_repeats(sweeps: Sequence[RecordedSweep]) -> list[list[RecordedSweep]]:
    """Group the sweeps that have the same stimulus and window."""
    groups: list[list[RecordedSweep]] = []
    group_currents: list[Array] = []
    for sweep in sweeps:
        currents = sweep.block_currents()
        for group, first_currents in zip(groups, group_currents, strict=True):
            if group[0].window == sweep.window and _is_same(sweep, currents, first_currents):
                group.append(sweep)
                break
        else:
            groups.append([sweep])
            group_currents.append(currents)
    return groups


def _is_same(sweep: RecordedSweep, currents: Array, other_currents: Array) -> bool:
    """Tell whether a sweep's block currents are, but for measurement noise, those of another."""
    if len(currents) != len(other_currents):
        return False
    allowed = 2 * (1 - _SAME_NOISE_CORRELATION) * currents.var()
    if not sweep.fluctuates:
        allowed *= _SAME_STEP_SHARE
    return bool(np.mean((currents - other_currents) ** 2) <= allowed)


def hold_out(sweeps: Sequence[RecordedSweep]) -> tuple[list[RecordedSweep], list[RecordedSweep]]:
    """Return data to fit and to score: the end of every noise, and every fourth other stimulus."""
    training = []
    test = []
    for sweep in sweeps:
        if sweep.fluctuates:
            boundary = round((1 - _HELD_OUT_SHARE) * sweep.duration)
            training.append(replace(sweep, window=(0.0, boundary)))
            test.append(replace(sweep, window=(boundary, sweep.duration)))

    steps = group_repeats([sweep for sweep in sweeps if not sweep.fluctuates])
    strongest_first = sorted(steps, key=lambda group: -group[0].I.mean())
    for rank, group in enumerate(strongest_first):
        # Counted from the second strongest, so that some of those that fire are on either side.
        if rank % round(1 / _HELD_OUT_SHARE) == 1:
            test += group
        else:
            training += group
    if not test:
        raise InputError(
            "one step or ramp leaves nothing to score the fit on; give more sweeps, or a test"
        )
    return training, test
