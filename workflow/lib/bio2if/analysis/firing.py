"""Steady firing at a constant current: its rate, its pattern and its bursts."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.adaptation import Adaptation, regular, slow_variables
from bio2if.analysis.equilibria import slowest_time_constant, state_scale
from bio2if.analysis.oscillations import Outcome, repeated, watch
from bio2if.analysis.rhythms import (
    BURST_GAP,
    pauses,
    recurring,
    unfinished,
    whole_waves,
)
from bio2if.simulation.integrate import as_input, integrate
from bio2if.simulation.system import Model, initial_state, resets, system, vector_field_at
from bio2if.units import Array

Pattern = Literal["silent", "tonic", "bursting", "runaway"]
_LONGEST_SETTLING = 6000.0  # ms; a slower process is waited for only while it is seen to move
_SLOWEST = 300_000.0  # ms; no time constant counts for more
_SLOW_ENOUGH = 200.0  # ms; a faster process makes no burst that outlasts the spikes followed
_STILL = 10.0  # times the precision: the share of its scale that a variable drifts in its own time
_STEEP = 50.0  # mV that V would rise in an interval, at the speed with which a true spike crosses
_NEVER = 1e4  # mV; a threshold that nothing crosses
_LONG_BURSTS = 5  # times as many spikes are followed after a pause that outlasts the patience
_SLOW_RHYTHM = 100  # times as many spikes are followed, at most, while slow variables move
_ENOUGH_BURSTS = 6  # to take means over, if they do not repeat
_LONGEST_BURST = 6.0  # time constants; firing that lasts longer has no pause to come
_DRIFT_SPIKES = 4  # over which a drift is measured, at least
_BATCH = 16  # spikes between looks at a slow rhythm, unless it has many more
_FIRST_RETRY = 256  # spikes without a pause, after which adaptation is looked into again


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
    `state` is where the run ended: just after a spike, if there are any.

    A cycle is firing whether or not it reaches the spike threshold. If it never does it is not
    `counted`, and its intervals are those of its tallest waves.
    """

    pattern: Pattern
    intervals: Array
    state: Array
    periodic: bool = False
    counted: bool = True

    @property
    def fires(self) -> bool:
        """Whether the model keeps firing, tonically or in bursts."""
        return self.pattern in ("tonic", "bursting")

    @property
    def spiking(self) -> bool:
        """Whether it fires through its spike threshold, so that a run has spike times."""
        return self.fires and self.counted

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


class FiringProbe:
    """Runs one model to its steady firing, for as long as its slowest process needs.

    Parameters
    ----------
    precision
        How closely intervals must repeat. The integrator's tolerance follows it.
    spikes_only
        Whether to call a model silent as soon as it has stopped crossing its threshold. A pause
        that a slow process may end is still waited for.
    """

    def __init__(
        self,
        model: Model,
        precision: float = 1e-3,
        most_spikes: int = 200,
        spikes_only: bool = False,
    ) -> None:
        self.spikes_only, self._code = spikes_only, system(model)
        self.model, self.precision, self.most_spikes = model, precision, most_spikes
        self.slowest = min(slowest_time_constant(model), _SLOWEST)
        self.settling = min(4 * self.slowest, _LONGEST_SETTLING)
        self.patience = max(1500.0, 2 * self.settling)  # after it, a pause is looked into
        self.slow = self.settling < 4 * self.slowest  # whether anything outlasts the settling
        self._tolerance = precision * (0.3 if precision >= 1e-3 else 1e-3)

    @cached_property
    def _slow_variables(self) -> NDArray[np.intp]:
        return slow_variables(self.model)

    def of_spikes(self, only: bool = True) -> "FiringProbe":
        """Return the same probe, with another `spikes_only`."""
        probe = copy(self)
        probe.spikes_only = only
        return probe

    def _watch(self, current: float, state: Array, threshold: float | None = None) -> Outcome:
        timing = max(self.patience, 2 * self.slowest), self.settling / 4, self.precision
        return watch(self.model, current, state, *timing, threshold)

    def _checked(self, current: float, firing: Firing) -> Firing:
        """Tell firing from the ringing of a cell whose rest lies close to its threshold."""
        if resets(self.model) or firing.state[0] < self.model.spike_threshold:
            return firing
        speed = vector_field_at(self._code, firing.state[None])[0, 0]
        if abs(speed + current / self.model.capacitance) * firing.intervals.max() > _STEEP:
            return firing
        seen = self._watch(current, firing.state, _NEVER)
        return _without_spikes(seen) if seen.kind == "rest" else firing

    def after(self, firing: Firing, current: float) -> Firing:
        """Return what `firing` turns into at another current."""
        if firing.counted or self.spikes_only:
            return self(current, firing.state)
        seen = self._watch(current, firing.state)  # there is no spike to wait for
        return self(current, seen.state) if seen.kind == "spike" else _without_spikes(seen)

    def __call__(self, current: float, initial: Array | None = None) -> Firing:
        state = initial_state(self.model) if initial is None else initial
        if self.slowest > self.settling:  # so short a wait would settle nothing
            return self._slowly(current, state)
        times: list[float] = []
        now, batch, late = 0.0, 4, np.zeros(0)
        drive, most = as_input(current), self.most_spikes
        wait = partial(integrate, self.model, drive, self.patience, code=self._code)
        while len(late) < most and now < 20 * self.patience:
            run = wait(initial=state, max_spikes=batch, tolerance=self._tolerance)
            state = run.final_state
            if run.runaway or run.diverged:
                return Firing("runaway", np.zeros(0), state)
            times += (now + run.spike_time).tolist()
            now += run.end
            if not len(run.spike_time):
                if isinstance(seen := self._paused(current, state), Firing):
                    return seen
                state, now, most = seen.state, now + seen.elapsed, _LONG_BURSTS * self.most_spikes
                times.append(now)
            batch = max(2, len(times) // 4)
            late = np.diff([t for t in times if t >= self.settling])
            if (cycle := repeated(late, self.precision, self.settling / 4)) is not None:
                if self.slow and self._drifts(current, state, cycle):
                    return self._slowly(current, state)
                return self._checked(current, _firing(cycle, state, periodic=True))
        if not len(late):
            return Firing("silent", late, state)
        if now < 4 * self.slowest or (self.slowest > _SLOW_ENOUGH and unfinished(late)):
            return self._slowly(current, state, [t for t in times if t >= self.settling], now)
        intervals = _whole_bursts(late[len(late) // 2 :])
        return self._checked(current, _firing(intervals, state, periodic=False))

    def _paused(self, current: float, state: Array) -> Firing | Outcome:
        """Return the spike that ends a pause, or what the model has settled to without one."""
        if self.spikes_only and not self.slow:
            return Firing("silent", np.zeros(0), state)
        if (seen := self._watch(current, state)).kind == "spike":
            return seen
        return Firing("silent", np.zeros(0), state) if self.spikes_only else _without_spikes(seen)

    def _drifts(self, current: float, state: Array, cycle: Array) -> bool:
        """Tell whether slow variables still move under a cycle, as in the midst of a long burst."""
        if 4 * cycle.sum() > self.slowest:
            return False
        slow, ends = self._slow_variables, []
        run = partial(integrate, self.model, current, tolerance=self._tolerance, code=self._code)
        for spikes in (1, len(cycle) * math.ceil(_DRIFT_SPIKES / len(cycle))):
            train = run(self.patience, initial=state, max_spikes=spikes)
            if len(train.spike_time) < spikes:
                return True
            # Half way to the next spike, the variables are not in the midst of their jumps.
            lag = max(train.spike_time[-1] + cycle.min() / 2 - train.end, 1e-3)
            ends.append(state := run(lag, initial=train.final_state).final_state)
        moved = np.abs(ends[1] - ends[0])[slow] / state_scale(self.model, state)[slow]
        return bool((moved * self.slowest / train.end > _STILL * self.precision).any())

    def _slowly(
        self, current: float, state: Array, times: Sequence[float] = (), now: float = 0.0
    ) -> Firing:
        """Follow firing while slow variables move, on from spikes at `times` before `now`."""
        adaptation = Adaptation(self.model, current, self._slow_variables, self._tolerance)
        wait = partial(integrate, self.model, as_input(current), self.patience, code=self._code)
        spikes, retry, unbroken = np.array(times, dtype=float), 0, 0
        while len(spikes) < _SLOW_RHYTHM * self.most_spikes:
            run = wait(
                initial=state, max_spikes=max(_BATCH, unbroken // 8), tolerance=self._tolerance
            )
            if run.runaway or run.diverged:
                return Firing("runaway", np.zeros(0), run.final_state)
            state, spikes = run.final_state, np.append(spikes, now + run.spike_time)
            now += run.end
            if not len(run.spike_time):
                if isinstance(seen := self._paused(current, state), Firing):
                    return seen
                state, now = seen.state, now + seen.elapsed
                spikes = np.append(spikes, now)
            if now - spikes[-1] > (intervals := np.diff(spikes))[-1:].sum():
                continue  # in a pause, which may be for good
            cycle = recurring(intervals, self.precision, self.slowest / 2)
            cycle = repeated(intervals, self.precision, self.slowest) if cycle is None else cycle
            if cycle is not None:
                return self._checked(current, _firing(cycle, state, periodic=True))
            breaks = pauses(intervals)
            unbroken = len(intervals) - (breaks[-1] + 1 if len(breaks) else 0)
            if unbroken >= retry and regular(intervals) and len(adaptation.slow):
                if end := adaptation.settled(state, intervals[-1], self.precision):
                    return self._checked(current, _firing(end.intervals[-1:], end.state, True))
                retry = max(_FIRST_RETRY, 2 * unbroken)
            lasting = intervals[len(intervals) - unbroken :]
            if unbroken > _BATCH and lasting.sum() > _LONGEST_BURST * self.slowest:
                spikes = spikes[-unbroken:]
                break
            if len(breaks) > _ENOUGH_BURSTS and now > 4 * self.slowest:
                break
        intervals = np.diff(spikes)
        latest = whole_waves(intervals[len(intervals) // 3 :])
        return self._checked(current, _firing(latest, state, periodic=False))


def _whole_bursts(intervals: Array) -> Array:
    """Cut irregular firing to whole bursts, if it has any."""
    if burst_features(intervals) is None:
        return intervals
    long = np.flatnonzero(intervals > math.sqrt(intervals.min() * intervals.max()))
    return intervals[long[0] : long[-1]] if len(long) > 1 else intervals


def _firing(intervals: Array, state: Array, periodic: bool, counted: bool = True) -> Firing:
    pattern: Pattern = "tonic" if burst_features(intervals) is None else "bursting"
    return Firing(pattern, intervals, state, periodic, counted)


def _without_spikes(seen: Outcome) -> Firing:
    if seen.kind in ("rest", "runaway"):
        return Firing("silent" if seen.kind == "rest" else "runaway", np.zeros(0), seen.state)
    periodic = seen.kind == "cycle"
    intervals = seen.intervals if periodic else _whole_bursts(seen.intervals)
    return _firing(intervals, seen.state, periodic, counted=False)


def steady_firing(model: Model, current: float, initial: Array | None = None) -> Firing:
    """Return what the model settles to at a constant current.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    current
        The constant applied current, in µA/cm².
    initial
        The state to start in, such as the `state` of an earlier result or of an equilibrium. By
        default the model's initial state.

    Returns
    -------
    Firing
        Its `pattern` ("silent", "tonic", "bursting" or "runaway"), mean `rate` in Hz, `intervals`
        in ms, the features of its `bursts`, and its last `state`.

    Examples
    --------
    >>> import bio2if
    >>> firing = steady_firing(bio2if.load("drion2018"), -1.6)
    >>> firing.pattern, firing.bursts.spikes
    ('bursting', 4.0)
    """
    return FiringProbe(model)(current, initial)
