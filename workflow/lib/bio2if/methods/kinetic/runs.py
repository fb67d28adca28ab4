"""The cell's runs that a kinetic neuron learns from, at one or many settings of its parameters."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.methods.filters.recording import TRAINING_INTERVAL, Resolution, record, spike_shape
from bio2if.reduction.dynamics import dynamics
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory, as_input, integrate
from bio2if.spikes import times_above
from bio2if.targets import protocols
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

# What `SampledTraces.step` holds in place of a length.
RUN_STARTS = -1.0
AFTER_SPIKE = 0.0

_STEPS_FROM_REST = 8  # of a cell at a single setting

# Where a spike is cut.
_MOST_STRAY_CROSSINGS = 0.01  # the share of V_max's crossings that may be no spikes, or miss some
_MOST_STRAY_IN_A_RUN = 0.02  # the same in any one run, since the spikes of a rebound may dwindle
_PLATEAU_WIDTHS = 10.0  # a stay above V_max of this many usual widths is no spike
_LONGEST_LATENCY = 0.5  # ms that nearly every spike may take from V_max to the cell's threshold
# After V's fall the fastest gates need time to catch up with it.
_SETTLING_SHARE = 0.3  # of a spike's width
_LONGEST_SETTLING = 0.8  # ms; longer would ignore more of the input

# The traces.
_TRACE_RESOLUTION = Resolution(voltage=1.5, time=1.5)
_LAST_RISE_SLOPE = 3.0  # mV/ms that a spike's last rise exceeds
_LAST_RISE_FACTOR = 4.0  # by which it also exceeds the median |dV/dt|


class _TrainingInput(NamedTuple):
    """An input to the cell at one setting.

    Attributes
    ----------
    importance
        How much its run counts.
    gives_trace
        Whether the fit on traces uses it.
    deep_below
        The mV below which it counts less, since no spike is near.
    """

    setting: int
    input: Input
    importance: float = 1.0
    gives_trace: bool = True
    deep_below: float = -math.inf

    @property
    def duration(self) -> float:
        return self.input.current.end


class SpikeCut(NamedTuple):
    """A spike lasts from V's rise through `V_max` until `settling` ms after its fall through it.

    V's stay above it for more than `widest` ms is a block, and no spike.
    """

    V_max: float
    settling: float
    widest: float


class StateSamples(NamedTuple):
    """Whole states of the cells, each with the index of its setting, its input and a weight.

    The input is the net `current` at that state, and its conductance, the `shunt`.
    """

    states: Array
    setting: NDArray[np.intp]
    current: Array
    shunt: Array
    weight: Array


class SampledTraces(NamedTuple):
    """Samples in the order of time, each with the ms since the one before, and dV/dt over those.

    The first of a run has the step `RUN_STARTS`, and the first after a spike `AFTER_SPIKE`.
    """

    samples: StateSamples
    step: Array
    dV_dt: Array


@dataclass(frozen=True)
class Runs:
    """What is kept of the runs of the `cells`, which are one cell at each setting.

    Attributes
    ----------
    crossings
        The states at which spikes start.
    between
        States between spikes, whose weights make them even in time.
    """

    cells: list[Cell]
    cut: SpikeCut
    crossings: StateSamples
    between: StateSamples
    traces: SampledTraces


def collect_runs(
    targets: Sequence[CellTarget], seed: int, V_max: float | None, pool: Executor
) -> Runs:
    """Run each cell twice: for where to cut the spikes, then for the states around that cut."""
    cells = [target.cell for target in targets]
    duration_share = max(len(targets) ** -0.6, 0.2)
    inputs = []
    for setting, target in enumerate(targets):
        inputs += _training_inputs(target, setting, duration_share, seed)

    usual_inputs = [given for given in inputs if given.importance == 1]
    voltages = pool.map(lambda given: _run_voltage(cells[given.setting], given), usual_inputs)
    cut = choose_spike_cut(cells[0], list(voltages), V_max)

    weighted_duration = sum(given.duration / given.importance for given in inputs)
    traced_duration = sum(given.duration for given in inputs if given.gives_trace)

    def sample(given: _TrainingInput) -> tuple[StateSamples, StateSamples, SampledTraces]:
        run = _SampledRun(cells[given.setting], given, cut)
        return (
            run.crossings(),
            run.between_spikes(tuning.KINETIC_POINTS / weighted_duration, seed),
            run.trace(tuning.TRACE_POINTS / traced_duration),
        )

    crossings, between, traces = zip(*pool.map(sample, inputs), strict=True)
    runs = Runs(cells, cut, _join_samples(crossings), _join_samples(between), _join_traces(traces))
    if not np.isfinite(runs.between.states).all():
        raise ReductionError(f"{cells[0].name} cannot be reduced: its states do not stay finite")
    return runs


def _training_inputs(
    target: CellTarget, setting: int, duration_share: float, seed: int
) -> list[_TrainingInput]:
    """Return steps up and down, noise and synapses, a slow fall of current, and harsher input."""
    rng = np.random.default_rng([seed, 10, setting])
    duration = duration_share * protocols.standard_training_current(target, 0).end
    current = protocols.training_current(target, duration, rng)
    noise = protocols.with_synapses_in_stretches(target, current, seed + setting)
    falling = protocols.falling_current(target, duration)
    harsh = protocols.harsh_input(target, duration / 4, rng)
    step_count = math.ceil(_STEPS_FROM_REST * duration_share)
    steps_up = protocols.steps_from_rest(target, step_count, duration / 4, rng)
    rebound_duration = duration_share * tuning.REBOUND_DURATION
    steps_down = protocols.hyperpolarising_steps(target, rebound_duration, rng)
    deep_below = target.hyperpolarisation.held_down_below
    return [
        *(_TrainingInput(setting, as_input(step)) for step in steps_up),
        _TrainingInput(setting, noise),
        _TrainingInput(setting, as_input(falling), gives_trace=False),
        _TrainingInput(setting, as_input(steps_down), deep_below=deep_below),
        _TrainingInput(setting, harsh, importance=tuning.HARSH_IMPORTANCE),
    ]


def _run_voltage(cell: Cell, given: _TrainingInput) -> Array:
    """Return V alone, from a quick run."""
    run = integrate(
        cell,
        given.input,
        given.duration,
        record_interval=TRAINING_INTERVAL,
        voltage_only=True,
        tolerance=1e-3,
        code=dynamics(cell).tabulated(()),
    )
    return run.states[:, 0]


def choose_spike_cut(cell: Cell, voltages: list[Array], V_max: float | None) -> SpikeCut:
    """Return where the spikes in these runs are cut. V_max is chosen, unless it is given."""
    # Each run is closed by a low sample, so that no spike reaches into the next.
    V = np.concatenate([np.append(voltage, voltage.min()) for voltage in voltages])
    spike_times, _ = times_above(V, TRAINING_INTERVAL, cell.spike_threshold)
    run = Trajectory(np.zeros(0), V[:, None], spike_times, np.zeros(0), len(V) * TRAINING_INTERVAL)
    level = spike_shape(cell, run, V_max).V_max
    if V_max is None:
        level = _raise_V_max(level, V, voltages, cell.spike_threshold)

    rises, falls = times_above(V, TRAINING_INTERVAL, level)
    widths = falls - rises
    gaps = rises[1:] - falls[:-1]
    settling = min(
        _SETTLING_SHARE * np.median(widths), 0.3 * np.quantile(gaps, 0.02), _LONGEST_SETTLING
    )
    spike_widths = widths[widths < _PLATEAU_WIDTHS * np.median(widths)]
    return SpikeCut(level, float(settling), widest=float(2.5 * np.quantile(spike_widths, 0.99)))


def _raise_V_max(level: float, V: Array, voltages: list[Array], spike_threshold: float) -> float:
    """Raise a level until spikes alone cross it, shortly before they reach the cell's threshold.

    `V` is all the runs in `voltages`, joined.
    """

    def rise_counts(level: float) -> Array:
        return np.array([len(times_above(run, TRAINING_INTERVAL, level)[0]) for run in voltages])

    spike_times, spike_ends = times_above(V, TRAINING_INTERVAL, spike_threshold)
    most_rises = (1 + _MOST_STRAY_IN_A_RUN) * rise_counts(spike_threshold)
    rises, falls = times_above(V, TRAINING_INTERVAL, level)
    plateau_width = _PLATEAU_WIDTHS * float(np.median(falls - rises))
    true_plateaus = np.sum(spike_ends - spike_times > plateau_width)

    while level < spike_threshold:
        latencies = spike_times - rises[np.searchsorted(rises, spike_times) - 1]
        if (
            abs(len(rises) / len(spike_times) - 1) <= _MOST_STRAY_CROSSINGS
            and np.quantile(latencies, 0.9) <= _LONGEST_LATENCY
            # A neuron would fire all through a plateau above V_max.
            and np.sum(falls - rises > plateau_width) <= true_plateaus
            and (rise_counts(level) <= most_rises).all()
        ):
            break
        level = min(level + 1.0, spike_threshold)
        rises, falls = times_above(V, TRAINING_INTERVAL, level)
    return level


class _SampledRun:
    """One run with all its states, from which samples are drawn."""

    def __init__(self, cell: Cell, given: _TrainingInput, cut: SpikeCut) -> None:
        self._given = given
        run = record(cell, given.input, given.duration, code=dynamics(cell).tabulated(()))
        self._states = run.states
        self._rises, falls = times_above(run.states[:, 0], TRAINING_INTERVAL, cut.V_max)

        # The last two samples are left out, so that each has a successor to interpolate toward.
        self._time = run.time[:-2]
        self._V = run.states[:-2, 0]
        spike_ends = np.append(0.0, falls + cut.settling)
        last_spike_end = spike_ends[np.searchsorted(self._rises, self._time)]
        self._is_between_spikes = (self._time >= last_spike_end) & (self._V < cut.V_max)

    def crossings(self) -> StateSamples:
        """Return the states at which V rises through V_max."""
        return self._samples_at(self._rises, np.ones(len(self._rises)))

    def between_spikes(self, per_ms: float, seed: int) -> StateSamples:
        """Return states at random times between spikes."""
        # Fast stretches are short, and drawn more often than their time would have it.
        speed = np.abs(np.diff(self._states[:-1, 0])) / TRAINING_INTERVAL
        odds = np.sqrt(1 + speed) * self._is_between_spikes
        count = round(per_ms * self._given.duration / self._given.importance * np.mean(odds > 0))
        rows = np.zeros(0, int)
        if count:
            rows = np.random.default_rng([seed, 11]).choice(len(odds), count, p=odds / odds.sum())
        return self._samples_at(self._time[rows], 1 / np.sqrt(odds[rows]))

    def trace(self, per_ms: float) -> SampledTraces:
        """Return the start of the run, thinned, and without its spikes and their last rise."""
        V = self._V
        is_used = _without_last_rises(V, self._is_between_spikes)
        starts_stretch = is_used & ~np.append(False, is_used[:-1])
        ends_stretch = is_used & ~np.append(is_used[1:], False)
        # A point is due whenever this sum of V's path and of time passes a whole number.
        progress = np.cumsum(
            np.abs(np.diff(V, prepend=V[0])) / _TRACE_RESOLUTION.voltage
            + TRAINING_INTERVAL / _TRACE_RESOLUTION.time
        )
        is_due = np.diff(np.floor(progress), prepend=0) > 0
        most_points = round(per_ms * self._given.duration) if self._given.gives_trace else 0
        rows = np.flatnonzero(starts_stretch | ends_stretch | (is_used & is_due))[:most_points]

        elapsed = TRAINING_INTERVAL * np.diff(rows, prepend=0)
        step = np.where(starts_stretch[rows], AFTER_SPIKE, elapsed)
        step[:1] = RUN_STARTS
        dV_dt = np.diff(V[rows], prepend=0) / np.where(step > 0, step, np.inf)
        return SampledTraces(self._samples_at(self._time[rows], np.ones(len(rows))), step, dV_dt)

    def _samples_at(self, times: Array, weight: Array) -> StateSamples:
        index, fraction = np.divmod(times / TRAINING_INTERVAL, 1)
        before = self._states[index.astype(int)]
        after = self._states[index.astype(int) + 1]
        states = before + fraction[:, None] * (after - before)
        V = states[:, 0]

        current, shunts = self._given.input
        shunt = shunts[0, current.piece(times)] if len(shunts) else np.zeros(len(times))
        weight = weight * np.where(V < self._given.deep_below, tuning.REBOUND_IMPORTANCE, 1.0)
        return StateSamples(
            states=states,
            setting=np.full(len(times), self._given.setting),
            current=current.at(times) - shunt * V,
            shunt=shunt,
            weight=weight * self._given.importance,
        )


def _without_last_rises(V: Array, is_between_spikes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return which samples lie between spikes, and not on the steep rise that leads into one.

    There any error grows as fast as V, and means only a delay.
    """
    dV_dt = np.diff(V, append=V[-1]) / TRAINING_INTERVAL
    usual_speed = float(np.median(np.abs(dV_dt[is_between_spikes])))
    steep = max(_LAST_RISE_SLOPE, _LAST_RISE_FACTOR * usual_speed)
    ends_a_rise = (dV_dt < steep) | ~is_between_spikes
    ends = np.where(ends_a_rise, np.arange(len(V)), len(V) - 1)
    next_end = np.minimum.accumulate(ends[::-1])[::-1]
    return is_between_spikes & is_between_spikes[next_end]


def _join_samples(parts: Sequence[StateSamples]) -> StateSamples:
    return StateSamples(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _join_traces(parts: Sequence[SampledTraces]) -> SampledTraces:
    return SampledTraces(
        samples=_join_samples([part.samples for part in parts]),
        step=np.concatenate([part.step for part in parts]),
        dV_dt=np.concatenate([part.dV_dt for part in parts]),
    )
