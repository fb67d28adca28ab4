"""The cell's runs that a kinetic neuron learns from, at one or many settings of its parameters."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.methods.filters.recording import INTERVAL, Grain, record, spike_shape
from bio2if.reduction.dynamics import dynamics
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory, as_input, integrate
from bio2if.spikes import times_above
from bio2if.targets import protocols
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

_STEPS = 8
_STRAY_CROSSINGS = 0.01  # the share of V_max's crossings that may be no spikes, or miss some
_STRAY_IN_A_RUN = 0.02  # the same in any one run, since the spikes of a rebound may dwindle
_BLOCK = 10.0  # a stay above V_max of so many usual widths is no spike
_LATENCY = 0.5  # ms that nearly every spike may take from V_max to the cell's threshold
# After V's fall the fastest gates catch up with it: for this share of a spike's width, up to so
# many ms. Longer would ignore more of the input.
_SETTLING, _LONGEST_SETTLING = 0.3, 0.8
_GRAIN = Grain(1.5, 1.5)  # of the traces
_STEEP, _STEEPER = 3.0, 4.0  # a spike's last rise exceeds so many mV/ms, and so many usual speeds
STARTED, RESUMED = -1.0, 0.0


class Exposure(NamedTuple):
    """An input to one of the cells, how much its run counts, and whether it gives a trace.

    Below the voltage `floor` it counts less, since no spike is near.
    """

    setting: int
    input: Input
    importance: float
    traced: bool = True
    floor: float = -math.inf


class Cut(NamedTuple):
    """A spike lasts from V's rise through `V_max` until `settling` ms after its fall through it.

    V's stay above it for more than `widest` ms is a block, and no spike.
    """

    V_max: float
    settling: float
    widest: float


class Points(NamedTuple):
    """Whole states of the cells, each with its cell's index, its input and a weight.

    The input is the net `current` at that state, and its conductance.
    """

    states: Array
    setting: NDArray[np.intp]
    current: Array
    shunt: Array
    weight: Array


class Traces(NamedTuple):
    """`Points` in the order of time, each with the ms since the last, and dV/dt over those.

    The first of a run has the step `STARTED`, and the first after a spike `RESUMED`.
    """

    states: Array
    setting: NDArray[np.intp]
    current: Array
    shunt: Array
    weight: Array
    step: Array
    speed: Array


@dataclass(frozen=True)
class Runs:
    """The states at which spikes start, states between spikes that are even in time, and traces."""

    cells: list[Cell]
    cut: Cut
    crossings: Points
    between: Points
    traces: Traces | None = None


def _drives(found: CellTarget, setting: int, share: float, seed: int) -> list[Exposure]:
    """Return steps up and down, noise and synapses, a slow fall of current, and harsher input."""
    rng = np.random.default_rng([seed, 10, setting])
    duration = share * protocols.standard_training_current(found, 0).end
    current = protocols.training_current(found, duration, rng)
    noisy = protocols.with_synapses_in_stretches(found, current, seed + setting)
    falling = protocols.falling_current(found, duration)
    synaptic = protocols.harsh_input(found, duration / 4, rng)
    jumps = protocols.steps_from_rest(found, math.ceil(_STEPS * share), duration / 4, rng)
    below = protocols.hyperpolarising_steps(found, share * tuning.REBOUND_DURATION, rng)
    return [
        *(Exposure(setting, as_input(jump), 1.0) for jump in jumps),
        Exposure(setting, noisy, 1.0),
        Exposure(setting, as_input(falling), 1.0, traced=False),
        Exposure(setting, as_input(below), 1.0, floor=found.hyperpolarisation.held_down_below),
        Exposure(setting, synaptic, tuning.HARSH_IMPORTANCE),
    ]


def _cut(cell: Cell, traces: list[Array], V_max: float | None) -> Cut:
    """Choose the lowest V_max that spikes alone cross, shortly before the cell's threshold."""
    V = np.concatenate([np.append(trace, trace.min()) for trace in traces])
    spikes, ends = times_above(V, INTERVAL, cell.spike_threshold)
    run = Trajectory(np.zeros(0), V[:, None], spikes, np.zeros(0), len(V) * INTERVAL)
    level = spike_shape(cell, run, V_max, None, 1.0).V_max
    rises, falls = times_above(V, INTERVAL, level)
    most = [
        (1 + _STRAY_IN_A_RUN) * len(times_above(one, INTERVAL, cell.spike_threshold)[0])
        for one in traces
    ]
    block = _BLOCK * float(np.median(falls - rises))
    plateaus = np.sum(ends - spikes > block)
    while V_max is None and level < cell.spike_threshold:
        latency = spikes - rises[np.searchsorted(rises, spikes) - 1]
        stray = abs(len(rises) / len(spikes) - 1)
        each = (
            len(times_above(one, INTERVAL, level)[0]) <= n
            for one, n in zip(traces, most, strict=True)
        )
        prompt = stray <= _STRAY_CROSSINGS and np.quantile(latency, 0.9) <= _LATENCY
        # A neuron would fire all through a plateau above V_max.
        if prompt and np.sum(falls - rises > block) <= plateaus and all(each):
            break
        level = min(level + 1.0, cell.spike_threshold)
        rises, falls = times_above(V, INTERVAL, level)
    widths, gaps = falls - rises, rises[1:] - falls[:-1]
    usual = widths[widths < _BLOCK * np.median(widths)]
    settling = min(_SETTLING * np.median(widths), 0.3 * np.quantile(gaps, 0.02), _LONGEST_SETTLING)
    return Cut(level, float(settling), float(2.5 * np.quantile(usual, 0.99)))


def _points(
    cell: Cell, drive: Exposure, cut: Cut, density: float, traced: float, seed: int
) -> tuple[Points, Points, Traces]:
    """Return crossings, points between them, and a trace; `density` and `traced` are per ms."""
    current, shunt = drive.input
    run = record(cell, drive.input, current.end, code=dynamics(cell).tabulated(()))
    rng = np.random.default_rng([seed, 11])
    rises, falls = times_above(run.states[:, 0], INTERVAL, cut.V_max)

    def at(times: Array, weight: Array) -> Points:
        index, fraction = np.divmod(times / INTERVAL, 1)
        before, after = (run.states[index.astype(int) + k] for k in range(2))
        states = before + fraction[:, None] * (after - before)
        g = shunt[0, current.piece(times)] if len(shunt) else np.zeros(len(times))
        setting = np.full(len(times), drive.setting)
        weight = weight * np.where(states[:, 0] < drive.floor, tuning.REBOUND_IMPORTANCE, 1.0)
        net = current.at(times) - g * states[:, 0]
        return Points(states, setting, net, g, weight * drive.importance)

    time, V = run.time[:-2], run.states[:-1, 0]
    ends = np.append(0.0, falls + cut.settling)
    released = ends[np.searchsorted(rises, time)]
    # Fast stretches are short, and drawn more often than their time would have it.
    free = (time >= released) & (V[:-1] < cut.V_max)
    odds = np.sqrt(1 + np.abs(np.diff(V)) / INTERVAL) * free
    count = round(density * current.end / drive.importance * np.mean(odds > 0))
    chosen = rng.choice(len(odds), count, p=odds / odds.sum()) if count else np.zeros(0, int)
    rows, step, speed = _thinned(V[:-1], free, round(traced * current.end * drive.traced))
    trace = Traces(*at(time[rows], np.ones(len(rows))), step, speed)
    return at(rises, np.ones(len(rises))), at(time[chosen], 1 / np.sqrt(odds[chosen])), trace


def _thinned(V: Array, free: NDArray[np.bool_], most: int) -> tuple[NDArray[np.intp], Array, Array]:
    """Return up to `most` of the `free` samples for a trace, with their `step` and `speed`.

    It leaves out each spike's last rise, where any error grows as fast as V and means only a delay.
    """
    speed = np.diff(V, append=V[-1]) / INTERVAL
    steep = max(_STEEP, _STEEPER * float(np.median(np.abs(speed[free]))))
    slow_or_held = np.where((speed < steep) | ~free, np.arange(len(V)), len(V) - 1)
    free = free & free[np.minimum.accumulate(slow_or_held[::-1])[::-1]]
    way = np.cumsum(np.abs(np.diff(V, prepend=V[0])) / _GRAIN.change + INTERVAL / _GRAIN.longest)
    first, last = free & ~np.append(False, free[:-1]), free & ~np.append(free[1:], False)
    rows = np.flatnonzero(first | last | free & (np.diff(np.floor(way), prepend=0) > 0))[:most]
    step = np.where(first[rows], RESUMED, INTERVAL * np.diff(rows, prepend=0))
    step[:1] = STARTED
    return rows, step, np.diff(V[rows], prepend=0) / np.where(step > 0, step, np.inf)


def _joined(parts: Sequence[Any]) -> Any:
    return type(parts[0])(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def collect_runs(
    surveys: Sequence[CellTarget], seed: int, V_max: float | None, pool: Executor
) -> Runs:
    """Run each cell twice: for where to cut the spikes, then for the states around that cut."""
    cells, share = [found.cell for found in surveys], max(len(surveys) ** -0.6, 0.2)
    drives = [one for k, found in enumerate(surveys) for one in _drives(found, k, share, seed)]

    def trace(drive: Exposure) -> Array:
        cell, duration = cells[drive.setting], drive.input.current.end
        options = {"record_interval": INTERVAL, "voltage_only": True, "tolerance": 1e-3}
        options["code"] = dynamics(cell).tabulated(())  # type: ignore[assignment]
        return integrate(cell, drive.input, duration, **options).states[:, 0]  # type: ignore[arg-type]

    usual = [drive for drive in drives if drive.importance == 1]
    cut = _cut(cells[0], list(pool.map(trace, usual)), V_max)
    density = tuning.KINETIC_POINTS / sum(one.input.current.end / one.importance for one in drives)
    traced = tuning.TRACE_POINTS / sum(one.input.current.end * one.traced for one in drives)
    parts = pool.map(lambda x: _points(cells[x.setting], x, cut, density, traced, seed), drives)
    crossings, between, traces = (_joined(kind) for kind in zip(*parts, strict=True))
    if not np.isfinite(between.states).all():
        raise ReductionError(f"{cells[0].name} cannot be reduced: its states do not stay finite")
    return Runs(cells, cut, crossings, between, traces)
