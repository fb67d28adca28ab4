"""Steady firing at a constant current: its rate, its pattern and its bursts."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bio2if.analysis.equilibria import slowest_time_constant
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, initial_state
from bio2if.units import Array

Pattern = Literal["silent", "tonic", "bursting", "runaway"]
BURST_GAP = 2.5  # a pause between bursts is this many times the longest interval within one
_LONGEST_CYCLE = 200  # spikes
_LONGEST_SETTLING = 6000.0  # ms


@dataclass(frozen=True)
class Bursts:
    """Means over whole bursts: `period` and `duration` in ms, the `rate` within them in Hz."""

    spikes: float = math.nan
    period: float = math.nan
    duration: float = math.nan
    rate: float = math.nan


@dataclass(frozen=True)
class Firing:
    """What a model settles to. A "runaway" fires without end, or diverges.

    `intervals` is one cycle of interspike intervals, or the latest ones if not `periodic`.
    `state` is where the run ended: just after a spike, unless the model is silent.
    """

    pattern: Pattern
    intervals: Array
    state: Array
    periodic: bool = False

    @property
    def fires(self) -> bool:
        """Whether the model spikes on, tonically or in bursts."""
        return self.pattern in ("tonic", "bursting")

    @property
    def rate(self) -> float:
        """The mean rate in Hz: 0 if silent, NaN for a runaway."""
        if self.fires:
            return float(1000 / self.intervals.mean())
        return 0.0 if self.pattern == "silent" else math.nan

    @property
    def bursts(self) -> Bursts:
        """The burst features; NaN unless the model bursts."""
        return burst_features(self.intervals) or Bursts()


def burst_features(intervals: Array) -> Bursts | None:
    """Measure bursts in whole cycles of intervals; None if those form no short and long group."""
    ordered = np.sort(intervals)
    ratios = ordered[1:] / ordered[:-1]
    if not len(ratios) or ratios.max() < BURST_GAP:
        return None
    within = ordered[: np.argmax(ratios) + 1]
    bursts = len(ordered) - len(within)
    return Bursts(
        spikes=len(ordered) / bursts,
        period=float(ordered.sum() / bursts),
        duration=float(within.sum() / bursts),
        rate=float(1000 / within.mean()),
    )


def _cycle(intervals: Array, precision: float, span: float) -> Array | None:
    """Return the shortest cycle that has repeated over the last `span` ms, and at least twice."""
    recent = intervals[::-1]
    covering = int(np.searchsorted(np.cumsum(recent), span)) + 1
    matches = np.abs(recent[1 : _LONGEST_CYCLE + 1] / recent[:1] - 1) < precision
    for length in (np.flatnonzero(matches) + 1).tolist():
        checked = max(covering, 2 * length, 3)
        repeated = np.resize(recent[:length], checked)
        if checked <= len(recent) and np.all(np.abs(recent[:checked] / repeated - 1) < precision):
            return intervals[-length:]
    return None


class FiringProbe:
    """Runs one model to its steady firing, for as long as its slowest process needs.

    Parameters
    ----------
    precision
        How closely intervals must repeat. The integrator's tolerance follows it.
    """

    def __init__(self, model: Model, precision: float = 1e-3, most_spikes: int = 200) -> None:
        self.model, self.precision, self.most_spikes = model, precision, most_spikes
        self.settling = min(4 * slowest_time_constant(model), _LONGEST_SETTLING)
        self.patience = max(1500.0, 2 * self.settling)  # a longer pause counts as silence

    def __call__(self, current: float, initial: Array | None = None) -> Firing:
        state = initial_state(self.model) if initial is None else initial
        times: list[float] = []
        now, batch, late = 0.0, 4, np.zeros(0)
        while len(late) < self.most_spikes and now < 20 * self.patience:
            tolerance = self.precision * (0.3 if self.precision >= 1e-3 else 1e-3)
            run = integrate(
                self.model,
                current,
                self.patience,
                initial=state,
                max_spikes=batch,
                tolerance=tolerance,
            )
            state = run.final_state
            if run.runaway or run.diverged:
                return Firing("runaway", np.zeros(0), state)
            if not len(run.spike_time):
                return Firing("silent", np.zeros(0), state)
            times += (now + run.spike_time).tolist()
            now += run.end
            batch = max(2, len(times) // 4)
            late = np.diff([t for t in times if t >= self.settling])
            if (cycle := _cycle(late, self.precision, self.settling / 4)) is not None:
                return _firing(cycle, state, periodic=True)
        if not len(late):
            return Firing("silent", late, state)
        return _firing(_whole_bursts(late[len(late) // 2 :]), state, periodic=False)


def _whole_bursts(intervals: Array) -> Array:
    """Cut irregular firing to whole bursts, if it has any."""
    if burst_features(intervals) is None:
        return intervals
    pauses = np.flatnonzero(intervals > math.sqrt(intervals.min() * intervals.max()))
    return intervals[pauses[0] : pauses[-1]] if len(pauses) > 1 else intervals


def _firing(intervals: Array, state: Array, periodic: bool) -> Firing:
    pattern: Pattern = "tonic" if burst_features(intervals) is None else "bursting"
    return Firing(pattern, intervals, state, periodic)


def steady_firing(model: Model, current: float, initial: Array | None = None) -> Firing:
    """Return what the model settles to at a constant current.

    Examples
    --------
    >>> import bio2if
    >>> firing = steady_firing(bio2if.load("drion2018"), -1.6)
    >>> firing.pattern, firing.bursts.spikes
    ('bursting', 4.0)
    """
    return FiringProbe(model)(current, initial)
