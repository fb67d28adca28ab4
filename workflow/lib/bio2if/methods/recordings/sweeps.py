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

HELD_OUT = 0.25  # of the data, if no test is given
_TALLEST, _LOWEST_PEAK = 25.0, -25.0  # mV; see `spike_level`
_RISE = (
    5.0  # mV/ms that a spike has at least as it crosses the level; an electrode's drift has less
)
_CLOSEST = 1.5  # ms between two spikes
_SAME = 0.98  # the correlation at which two noisy currents are one stimulus
_BLOCK = 5.0  # ms over which currents are averaged before they are compared
_FEWEST_CHANGES = 0.15  # the share of blocks in which a fluctuating current changes its level
_STEP_CHANGES = 50  # blocks that the edges of three steps bend


@dataclass(frozen=True, eq=False)
class Sweep:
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

    def within(self, times: Array) -> Array:
        """Return the times that lie in the window, counted from its start."""
        return times[(times >= self.window[0]) & (times < self.window[1])] - self.window[0]

    def blocks(self) -> Array:
        """Return the current's mean over each `_BLOCK`."""
        size = max(round(_BLOCK / self.interval), 1)
        return self.I[: len(self.I) // size * size].reshape(-1, size).mean(axis=1)

    @cached_property
    def fluctuates(self) -> bool:
        """Whether the current is noise or the like, as opposed to steps and ramps."""
        levels = self.blocks()
        bends = np.abs(levels[:-8] - 2 * levels[4:-4] + levels[8:])
        least = max(
            0.03 * np.ptp(levels), 6 * np.median(np.abs(np.diff(self.I))) * self.interval**0.5
        )
        return bool(np.sum(bends > least) > max(_FEWEST_CHANGES * len(bends), _STEP_CHANGES))


def spike_level(recordings: Sequence["xr.Dataset"]) -> float:
    """Return where spikes are timed: at 0 mV, or lower if even the tallest hardly get there."""
    return float(
        np.clip(
            round(max(float(one["V"].max()) for one in recordings)) - _TALLEST, _LOWEST_PEAK, 0.0
        )
    )


def sweeps_of(recordings: Sequence["xr.Dataset"], level: float) -> list[Sweep]:
    """Return every sweep of some recordings, without the NaN that ends a short one."""
    found = []
    for recording in recordings:
        interval = float(recording["time"][1] - recording["time"][0])
        pairs = zip(recording["V"].values, recording["I"].values, strict=True)
        traces = [(V[: (n := np.isfinite(V + I).sum())], I[:n]) for V, I in pairs]
        for V, I in traces:
            window = 0.0, len(V) * interval
            found.append(
                Sweep(
                    V,
                    I,
                    interval,
                    spike_times(V, interval, level, dead_time=_CLOSEST, least_rise=_RISE),
                    window,
                )
            )
    return found


def repeats(sweeps: Sequence[Sweep]) -> list[list[Sweep]]:
    """Group the sweeps that have the same stimulus."""
    groups: list[tuple[Array, list[Sweep]]] = []
    for sweep in sweeps:
        own = sweep.blocks()
        for levels, group in groups:
            alike = len(levels) == len(own) and group[0].window == sweep.window
            if alike and np.mean((own - levels) ** 2) <= 2 * (1 - _SAME) * own.var() * (
                1 if sweep.fluctuates else 0.02
            ):
                group.append(sweep)
                break
        else:
            groups.append((own, [sweep]))
    return [group for _, group in groups]


def split(sweeps: Sequence[Sweep]) -> tuple[list[Sweep], list[Sweep]]:
    """Return data to fit and to score: the end of every noise, and every fourth other stimulus."""
    training, test = [], []
    for sweep in (sweep for sweep in sweeps if sweep.fluctuates):
        cut = round((1 - HELD_OUT) * sweep.duration)
        training.append(replace(sweep, window=(0.0, cut)))
        test.append(replace(sweep, window=(cut, sweep.duration)))
    steps = repeats([sweep for sweep in sweeps if not sweep.fluctuates])
    # Counted from the second strongest, so that some of those that fire are on either side.
    for k, group in enumerate(sorted(steps, key=lambda group: -group[0].I.mean())):
        (test if k % round(1 / HELD_OUT) == 1 else training).extend(group)
    if not test:
        raise InputError(
            "one step or ramp leaves nothing to score the fit on; give more sweeps, or a test"
        )
    return training, test
