"""Steady firing at a constant current: its rate, its pattern and its bursts."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.adaptation import SlowAdaptation, is_regular, slow_variables
from bio2if.analysis.equilibria import slowest_time_constant, state_scale
from bio2if.analysis.oscillations import QuietOutcome, watch_quiet_model
from bio2if.analysis.rhythms import (
    Bursts,
    burst_features,
    find_pauses,
    is_part_of_slow_rhythm,
    repeating_bursts,
    repeating_cycle,
    trim_to_whole_bursts,
    trim_to_whole_waves,
)
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory, as_input, integrate
from bio2if.simulation.system import Model, initial_state, resets, system, vector_field_at
from bio2if.units import Array

Pattern = Literal["silent", "tonic", "bursting", "runaway"]
UNREACHABLE_THRESHOLD = 1e4  # mV; with it, no oscillation of a cell counts as a spike

# How long a run lasts.
_SETTLING_TIME_CONSTANTS = 4  # spikes count only after so many of the slowest time constant
_LONGEST_SETTLING = 6000.0  # ms; a slower process is waited for only while it is seen to move
_LONGEST_TIME_CONSTANT = 300_000.0  # ms; none counts for more
_SHORTEST_PATIENCE = 1500.0  # ms without a spike, before the silence is looked into
_LONGEST_RUN = 20  # times the patience
_FIRST_BATCH = 4  # spikes before the first look for a cycle
_MORE_SPIKES_AFTER_PAUSE = 5  # times as many are followed after a pause that outlasts the patience

# Firing with slow variables.
_SLOW_RHYTHM_TIME_CONSTANT = 200.0  # ms; a faster process makes no burst that outlasts a usual run
_MORE_SPIKES_IF_SLOW = 100  # times as many spikes are followed, at most, while slow variables move
_SLOW_BATCH = 16  # spikes between looks at a slow rhythm, unless it has many more
_ENOUGH_BURSTS = 6  # to take means over, if they do not repeat
_LONGEST_BURST = 6.0  # time constants; firing that lasts longer has no pause to come
_FIRST_RETRY = 256  # spikes without a pause, after which leaps to the adapted rate are tried again
_DRIFT_SPIKES = 4  # over which a drift is measured, at least
_NO_DRIFT = 10.0  # times the precision: the share of its scale that drifts in a time constant

# mV. A true spike crosses the threshold so fast that V would rise this far within one interval.
_SPIKE_STEEPNESS = 50.0


@dataclass(frozen=True)
class Firing:
    """What a model settles to at a constant current.

    Attributes
    ----------
    pattern
        "silent", "tonic" or "bursting". A "runaway" fires without end, or diverges.
    intervals
        One cycle of interspike intervals in ms, or the latest ones if not `periodic`.
    state
        Where the run ended: just after a spike, if there are any.
    periodic
        Whether the intervals were seen to repeat.
    counted
        Whether the firing reaches the spike threshold. A cycle that never does is firing too, and
        its intervals are those of its tallest waves.
    """

    pattern: Pattern
    intervals: Array
    state: Array
    periodic: bool = False
    counted: bool = True

    @classmethod
    def silent(cls, state: Array) -> "Firing":
        """Return the result for a model that has come to rest in this state."""
        return cls("silent", np.zeros(0), state)

    @classmethod
    def runaway(cls, state: Array) -> "Firing":
        """Return the result for a run that fired without end, or diverged, in this state."""
        return cls("runaway", np.zeros(0), state)

    @classmethod
    def from_intervals(
        cls, intervals: Array, state: Array, *, periodic: bool, counted: bool = True
    ) -> "Firing":
        """Return tonic firing or bursting, whichever the intervals show."""
        pattern: Pattern = "tonic" if burst_features(intervals) is None else "bursting"
        return cls(pattern, intervals, state, periodic, counted)

    @property
    def fires(self) -> bool:
        """Whether the model keeps firing, tonically or in bursts."""
        return self.pattern in ("tonic", "bursting")

    @property
    def spiking(self) -> bool:
        """Whether it fires through its spike threshold, so that a run has spike times."""
        return self.fires and self.counted

    @property
    def period(self) -> float:
        """The ms that one cycle takes, with all its spikes."""
        return float(self.intervals.sum())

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


class FiringProbe:
    """Runs one model to its steady firing, for as long as its slowest process needs.

    Call it with a current and an initial state, as `steady_firing` does. Keep it for further
    currents, since it has to measure the model's time constants first.

    Parameters
    ----------
    precision
        The relative error within which intervals must repeat. It sets the integrator's tolerance.
    most_spikes
        After so many spikes, firing that has not repeated itself is taken as irregular. Many more
        are followed if it has long pauses or slow variables.
    spikes_only
        Whether to call a model silent as soon as it has stopped crossing its threshold, without
        looking for a cycle below it. A pause that a slow process may end is still waited for.

    Attributes
    ----------
    slowest_tau
        The model's slowest time constant, in ms.
    settling
        The ms at the start of a run whose spikes are left out.
    patience
        The ms without a spike after which the probe looks into what the model is doing.
    has_slow_process
        Whether any process outlasts the settling.
    """

    def __init__(
        self,
        model: Model,
        precision: float = 1e-3,
        most_spikes: int = 200,
        spikes_only: bool = False,
    ) -> None:
        self.model = model
        self.precision = precision
        self.most_spikes = most_spikes
        self.spikes_only = spikes_only
        self._code = system(model)
        # A rough rate needs only a rough solver. An exact cycle needs one far more exact than it.
        self._tolerance = precision * (0.3 if precision >= 1e-3 else 1e-3)

        self.slowest_tau = min(slowest_time_constant(model), _LONGEST_TIME_CONSTANT)
        self._full_settling = _SETTLING_TIME_CONSTANTS * self.slowest_tau
        self.settling = min(self._full_settling, _LONGEST_SETTLING)
        self.patience = max(_SHORTEST_PATIENCE, 2 * self.settling)
        self.has_slow_process = self.settling < self._full_settling
        self._repeat_duration = self.settling / _SETTLING_TIME_CONSTANTS  # over which cycles repeat

    def with_spikes_only(self, spikes_only: bool = True) -> "FiringProbe":
        """Return the same probe, with another `spikes_only`."""
        probe = copy(self)
        probe.spikes_only = spikes_only
        return probe

    def after(self, firing: Firing, current: float) -> Firing:
        """Return what `firing` turns into at another current."""
        if firing.counted or self.spikes_only:
            return self(current, firing.state)
        outcome = self._watch(current, firing.state)  # there is no spike to wait for
        if outcome.kind == "spike":
            return self(current, outcome.state)
        return _firing_below_threshold(outcome)

    def __call__(self, current: float, initial: Array | None = None) -> Firing:
        """Return what the model settles to at this current, from its default state or `initial`."""
        state = initial_state(self.model) if initial is None else initial
        if self.slowest_tau > self.settling:  # so short a wait would settle nothing
            return self._follow_slow_firing(current, state)
        drive = as_input(current)
        now = 0.0
        spike_times: list[float] = []
        settled_times: list[float] = []
        intervals = np.zeros(0)
        batch = _FIRST_BATCH
        most_intervals = self.most_spikes
        while len(intervals) < most_intervals and now < _LONGEST_RUN * self.patience:
            run = self._run(drive, state, self.patience, max_spikes=batch)
            state = run.final_state
            if run.runaway or run.diverged:
                return Firing.runaway(state)
            spike_times += (now + run.spike_time).tolist()
            now += run.end
            if not len(run.spike_time):
                outcome = self._wait_out_pause(current, state)
                if outcome.kind != "spike":
                    return _firing_below_threshold(outcome)
                state = outcome.state
                now += outcome.elapsed
                spike_times.append(now)
                most_intervals = _MORE_SPIKES_AFTER_PAUSE * self.most_spikes
            batch = max(2, len(spike_times) // 4)
            settled_times = [time for time in spike_times if time >= self.settling]
            intervals = np.diff(settled_times)
            cycle = repeating_cycle(intervals, self.precision, self._repeat_duration)
            if cycle is not None:
                if self.has_slow_process and self._still_drifts(current, state, cycle):
                    return self._follow_slow_firing(current, state)
                return self._firing_unless_ringing(current, cycle, state, periodic=True)

        if not len(intervals):
            return Firing.silent(state)
        may_be_slow = self.slowest_tau > _SLOW_RHYTHM_TIME_CONSTANT
        if now < self._full_settling or (may_be_slow and is_part_of_slow_rhythm(intervals)):
            return self._follow_slow_firing(current, state, settled_times, now)
        latest = trim_to_whole_bursts(intervals[len(intervals) // 2 :])
        return self._firing_unless_ringing(current, latest, state, periodic=False)

    def _follow_slow_firing(
        self, current: float, state: Array, earlier_spikes: Sequence[float] = (), now: float = 0.0
    ) -> Firing:
        """Follow firing while slow variables move, until its bursts repeat or its rate has adapted.

        The run is in `state` at the time `now`, and has had spikes at the times `earlier_spikes`.
        """
        adaptation = SlowAdaptation(self.model, current, self._slow_variables, self._tolerance)
        drive = as_input(current)
        spike_times = np.array(earlier_spikes, dtype=float)
        since_pause = 0  # the number of intervals since the last pause between bursts
        next_leap_attempt = 0  # in those intervals
        while len(spike_times) < _MORE_SPIKES_IF_SLOW * self.most_spikes:
            batch = max(_SLOW_BATCH, since_pause // 8)
            run = self._run(drive, state, self.patience, max_spikes=batch)
            state = run.final_state
            if run.runaway or run.diverged:
                return Firing.runaway(state)
            spike_times = np.append(spike_times, now + run.spike_time)
            now += run.end
            if not len(run.spike_time):
                outcome = self._wait_out_pause(current, state)
                if outcome.kind != "spike":
                    return _firing_below_threshold(outcome)
                state = outcome.state
                now += outcome.elapsed
                spike_times = np.append(spike_times, now)
            intervals = np.diff(spike_times)
            last_interval = intervals[-1] if len(intervals) else 0.0
            if now - spike_times[-1] > last_interval:
                continue  # it is in a pause, which may be for good

            cycle = repeating_bursts(intervals, self.precision, self.slowest_tau / 2)
            if cycle is None:
                cycle = repeating_cycle(intervals, self.precision, self.slowest_tau)
            if cycle is not None:
                return self._firing_unless_ringing(current, cycle, state, periodic=True)

            pauses = find_pauses(intervals)
            burst_start = pauses[-1] + 1 if len(pauses) else 0
            since_pause = len(intervals) - burst_start
            if since_pause >= next_leap_attempt and is_regular(intervals) and len(adaptation.slow):
                adapted = adaptation.adapted_firing(state, intervals[-1], self.precision)
                if adapted is not None:
                    cycle = adapted.intervals[-1:]
                    return self._firing_unless_ringing(current, cycle, adapted.state, periodic=True)
                next_leap_attempt = max(_FIRST_RETRY, 2 * since_pause)

            burst_duration = intervals[burst_start:].sum()
            if since_pause > _SLOW_BATCH and burst_duration > _LONGEST_BURST * self.slowest_tau:
                spike_times = spike_times[-since_pause:]
                break
            if len(pauses) > _ENOUGH_BURSTS and now > self._full_settling:
                break
        intervals = np.diff(spike_times)
        latest = trim_to_whole_waves(intervals[len(intervals) // 3 :])
        return self._firing_unless_ringing(current, latest, state, periodic=False)

    @cached_property
    def _slow_variables(self) -> NDArray[np.intp]:
        return slow_variables(self.model)

    def _run(
        self, drive: Input, state: Array, duration: float, max_spikes: int | None = None
    ) -> Trajectory:
        return integrate(
            self.model,
            drive,
            duration,
            initial=state,
            max_spikes=max_spikes,
            tolerance=self._tolerance,
            code=self._code,
        )

    def _watch(self, current: float, state: Array, threshold: float | None = None) -> QuietOutcome:
        return watch_quiet_model(
            self.model,
            current,
            state,
            waited=max(self.patience, 2 * self.slowest_tau),
            repeat_duration=self._repeat_duration,
            precision=self.precision,
            threshold=threshold,
        )

    def _wait_out_pause(self, current: float, state: Array) -> QuietOutcome:
        """Return the spike that ends a pause, or what the model has settled to without one."""
        if self.spikes_only and not self.has_slow_process:
            return QuietOutcome("rest", state)
        outcome = self._watch(current, state)
        if self.spikes_only and outcome.kind != "spike":
            return QuietOutcome("rest", state)
        return outcome

    def _firing_unless_ringing(
        self, current: float, intervals: Array, state: Array, *, periodic: bool
    ) -> Firing:
        """Return the firing with these intervals, or silence if a cell only rings toward rest.

        A cell whose rest lies close to its threshold crosses that regularly, but slowly.
        """
        firing = Firing.from_intervals(intervals, state, periodic=periodic)
        if resets(self.model) or state[0] < self.model.spike_threshold:
            return firing
        dVdt = vector_field_at(self._code, state[None])[0, 0] + current / self.model.capacitance
        if abs(dVdt) * intervals.max() > _SPIKE_STEEPNESS:
            return firing
        outcome = self._watch(current, state, UNREACHABLE_THRESHOLD)
        return Firing.silent(outcome.state) if outcome.kind == "rest" else firing

    def _still_drifts(self, current: float, state: Array, cycle: Array) -> bool:
        """Tell whether slow variables still move under a cycle, as in the midst of a long burst."""
        if 4 * cycle.sum() > self.slowest_tau:  # so long a cycle is that of the slow process itself
            return False
        drive = as_input(current)
        spikes_of_whole_cycles = len(cycle) * math.ceil(_DRIFT_SPIKES / len(cycle))
        # Take the state after one spike, and again some whole cycles later.
        states = []
        for spikes in (1, spikes_of_whole_cycles):
            train = self._run(drive, state, self.patience, max_spikes=spikes)
            if len(train.spike_time) < spikes:
                return True
            # Half way to the next spike, the variables are not in the midst of their jumps.
            lag = max(train.spike_time[-1] + cycle.min() / 2 - train.end, 1e-3)
            state = self._run(drive, train.final_state, lag).final_state
            states.append(state)
        change = np.abs(states[1] - states[0]) / state_scale(self.model, state)
        change_per_tau = change[self._slow_variables] * self.slowest_tau / train.end
        return bool((change_per_tau > _NO_DRIFT * self.precision).any())


def _firing_below_threshold(outcome: QuietOutcome) -> Firing:
    """Return any outcome but a spike as a `Firing`."""
    if outcome.kind == "rest":
        return Firing.silent(outcome.state)
    if outcome.kind == "runaway":
        return Firing.runaway(outcome.state)
    periodic = outcome.kind == "cycle"
    intervals = outcome.intervals if periodic else trim_to_whole_bursts(outcome.intervals)
    return Firing.from_intervals(intervals, outcome.state, periodic=periodic, counted=False)
