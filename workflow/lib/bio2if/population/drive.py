"""What drives a population: currents, seeded noise and parameters that change during the run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.errors import InputError, whole
from bio2if.limits import MAX_NEURONS, MAX_SAMPLES
from bio2if.runtime.compiling import inlined
from bio2if.simulation.arguments import as_array, as_number
from bio2if.simulation.chance import key_of, scrambled
from bio2if.simulation.conductances import NO_SHUNT, Conductance, listed, require_positive
from bio2if.simulation.integrate import sample_times
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

NOISE_INTERVAL = 0.1  # ms
SAMPLE, TICK, STAGE, RECORD = range(4)
_QUANTILE_BITS = 12


@dataclass(frozen=True)
class Schedule:
    """A parameter of `simulate_population` that takes `values[k]` from `times[k]` on.

    Parameters
    ----------
    times
        In ms. They start at 0 and increase.
    values
        In the parameter's units. For each time one value, or a row with one a neuron.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> block = {"g_Na": Schedule([0, 50], [[120, 120], [120, 0]])}
    >>> runs = bio2if.simulate_population(cell, [12, 12], duration=100, parameters=block)
    >>> runs["spike_count"].values.tolist()
    [5, 2]
    """

    times: ArrayLike
    values: ArrayLike


class Drive(NamedTuple):
    """The run, cut into epochs in which nothing that drives a neuron changes.

    Epoch e starts at `edges[e]`; the last edge is the run's end. `epochs[e]` holds its SAMPLE of
    `currents`, its TICK of the noise, its STAGE of `values`, and the RECORD slot due at its start
    (or -1).
    """

    edges: Array
    epochs: NDArray[np.int64]
    currents: Array  # neuron, sample; with conductances, the input at 0 mV
    shunts: Array  # their sum, of the same shape, or without rows
    noise_sd: Array
    noise_memory: float
    seed: int
    quantiles: Array
    values: Array  # stage, neuron (or one for all), parameter
    slots: NDArray[np.int64]  # the place of each of those parameters among the cell's
    traced: NDArray[np.int64]  # each neuron's row among the traces, or -1


@inlined
def noise_step(drive: Drive, neuron: int, tick: int, previous: float) -> float:
    """Advance a neuron's unit Ornstein-Uhlenbeck noise, which depends on nothing but its arguments.

    The kick is a normal quantile picked by the SplitMix64 hash of seed, neuron and tick.
    """
    x = scrambled(np.uint64(drive.seed) + (np.uint64(neuron) << np.uint64(32)) + np.uint64(tick))
    kick = drive.quantiles[x >> np.uint64(64 - _QUANTILE_BITS)]
    memory = drive.noise_memory if tick > 0 else 0.0
    return memory * previous + math.sqrt(1 - memory * memory) * kick


@cache
def _quantiles() -> Array:
    count = 2**_QUANTILE_BITS
    quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])
    return quantiles / quantiles.std()


def _array(name: str, values: ArrayLike, any_units: bool = False) -> Array:
    array = as_array(name, values, any_units)
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} must be finite, but the value at index {where} is not")
    return array


def _per_neuron(name: str, values: ArrayLike, count: int, any_units: bool = False) -> Array:
    array = np.atleast_1d(_array(name, values, any_units))
    if array.shape not in ((1,), (count,)):
        raise InputError(
            f"{name} takes one value, or one for each of {count} neurons, not shape {array.shape}"
        )
    return array


def _table(name: str, values: ArrayLike) -> Array:
    table = np.atleast_1d(_array(name, values))
    if getattr(values, "dims", ())[:1] == ("time",):
        raise InputError(f"{name} takes a row a neuron, but the first dimension is time")
    if table.ndim > 2 or not 0 < len(table) <= MAX_NEURONS or not table.size:
        raise InputError(
            f"{name} takes one value or one row of samples for each of 1 to {MAX_NEURONS:,} "
            f"neurons, not shape {table.shape}"
        )
    return table


def _inputs(
    currents: ArrayLike, conductances: list[Conductance], sampled: bool
) -> tuple[Array, Array]:
    """Return the input at 0 mV and the summed conductance, each with a row a neuron."""
    first = _table("currents", currents)
    others = []
    for k, one in enumerate(conductances):
        if isinstance(one.samples, Stimulus):
            raise InputError(f"conductance {k + 1}: a population takes numbers, not a stimulus")
        others.append(_table(f"conductance {k + 1}", one.samples))
        require_positive(k, others[-1].min())
    if any(table.ndim == 2 for table in (first, *others)) != sampled:
        raise InputError(
            "sample_interval goes with rows of samples, one row a neuron: give both or neither"
        )
    lengths = {table.shape[1] for table in (first, *others) if table.ndim == 2} or {1}
    if len(lengths) > 1:
        raise InputError(f"rows of samples must be equally long, not {sorted(lengths)}")
    total = first.reshape(len(first), -1)
    if not others:
        return np.require(total, np.float64, ["C", "W"]), NO_SHUNT
    shape = len(first), lengths.pop()
    if math.prod(shape) > 5 * MAX_SAMPLES:
        raise InputError(f"the input would hold more than {5 * MAX_SAMPLES:,} samples")
    total, shunts = total + np.zeros(shape), np.zeros(shape)
    for k, (table, one) in enumerate(zip(others, conductances, strict=True)):
        if len(table) not in (1, len(first)):
            raise InputError(
                f"conductance {k + 1} takes a value or a row of samples, for all or for each of "
                f"the {len(first)} neurons in currents, not shape {table.shape}"
            )
        shunts += table.reshape(len(table), -1)
        total += float(one.reversal) * table.reshape(len(table), -1)
    return total, shunts


def _sample_times(
    count: int, duration: float | None, interval: float | None
) -> tuple[Array, float]:
    """Return the times at which `count` samples start, and the duration."""
    if interval is None:
        if duration is None:
            raise InputError("give a duration in ms; only sampled currents have their own")
        return np.zeros(1), as_number("duration", duration, above=0)
    end = count * as_number("sample_interval", interval, above=0)
    length = end if duration is None else as_number("duration", duration, above=0)
    if length > end * (1 + 1e-9):
        raise InputError(f"the samples last {end:g} ms, less than the duration of {length:g} ms")
    return np.arange(count, dtype=float) * float(interval), length


def _stages(parameters: Mapping[str, ArrayLike | Schedule], count: int) -> tuple[Array, Array]:
    """Return the times at which any parameter changes, and all their values from each on."""
    schedules = []
    for name, given in parameters.items():
        if not isinstance(given, Schedule):
            schedules.append((np.zeros(1), _per_neuron(name, given, count, any_units=True)[None]))
            continue
        times = _array(f"{name}'s times", given.times)
        values = _array(name, given.values, any_units=True)  # a parameter keeps its written unit
        if times.ndim != 1 or not len(times) or times[0] != 0 or np.any(np.diff(times) <= 0):
            raise InputError(f"{name}: a schedule's times must start at 0 and increase")
        if values.shape not in ((len(times),), (len(times), count)):
            raise InputError(
                f"{name}: a schedule of {len(times)} times takes values of shape ({len(times)},) "
                f"or ({len(times)}, {count}), not {values.shape}"
            )
        schedules.append((times, values.reshape(len(times), -1)))
    changes = np.unique(np.concatenate([np.zeros(1), *(times for times, _ in schedules)]))
    width = max((values.shape[1] for _, values in schedules), default=1)
    if len(changes) * width * len(schedules) > MAX_SAMPLES:
        raise InputError(f"the schedules hold more than {MAX_SAMPLES:,} values; use fewer times")
    stages = np.empty((len(changes), width, len(schedules)))
    for k, (times, values) in enumerate(schedules):
        stages[:, :, k] = values[np.searchsorted(times, changes, side="right") - 1]
    return changes, stages


def _recorded(record: bool | ArrayLike, count: int) -> NDArray[np.intp]:
    """Return the neurons that `record` means: all or none, those of a mask, or those it lists."""
    if isinstance(record, bool):
        return np.arange(count if record else 0)
    numbers = _array("record", record)
    truths = [isinstance(k, bool | np.bool_) for k in np.asarray(record, dtype=object).flat]
    if any(truths):
        if not all(truths) or numbers.shape not in ((), (count,)):
            raise InputError(
                f"a mask in record takes True or False for each of the {count} neurons, and "
                f"nothing else; this has the shape {numbers.shape}"
            )
        return np.flatnonzero(np.broadcast_to(numbers, count))
    if numbers.size == count > 2 and np.isin(numbers, (0, 1)).all():
        raise InputError(
            "record has a 0 or 1 for each neuron; give a mask as True and False, or list indices"
        )
    listed = [whole("a neuron in record", k, 0, count - 1) for k in np.ravel(record)]
    return np.unique(np.array(listed, dtype=np.intp))


def make_drive(
    currents: ArrayLike,
    duration: float | None,
    sample_interval: float | None,
    noise: tuple[ArrayLike, float, int],
    parameters: Mapping[str, ArrayLike | Schedule],
    all_parameters: list[str],
    record: bool | ArrayLike,
    record_interval: float,
    conductances: Sequence[Conductance] | None = None,
) -> Drive:
    """Check the arguments of `simulate_population` and lay them out for the kernels."""
    table, shunts = _inputs(currents, listed(conductances), sample_interval is not None)
    samples, length = _sample_times(table.shape[1], duration, sample_interval)
    count = len(table)
    sd = np.resize(_per_neuron("noise_sd", noise[0], count), count)
    as_number("noise_sd", sd.min(), least=0)
    memory = math.exp(-NOISE_INTERVAL / as_number("noise_tau", noise[1], above=0))
    seed = key_of(noise[2])
    changes, values = _stages(parameters, count)
    chosen, traced = _recorded(record, count), np.full(count, -1)
    traced[chosen] = np.arange(len(chosen))
    ticks = sample_times(length, NOISE_INTERVAL) if sd.any() else np.zeros(1)
    every = as_number("record_interval", record_interval, above=0) if len(chosen) else None
    records = sample_times(length, every)
    if len(records) * len(chosen) > 5 * MAX_SAMPLES:
        raise InputError(
            f"the traces would hold more than {5 * MAX_SAMPLES:,} samples; record fewer neurons "
            "or lengthen record_interval"
        )
    grids = [grid.round(9) for grid in (samples, ticks, changes, records)]
    edges = np.unique(np.concatenate(grids))
    edges = np.append(edges[edges < length - 1e-9] if length > 1e-9 else 0.0, length)
    epochs = np.column_stack([np.searchsorted(x, edges + 1e-9, side="right") - 1 for x in grids])
    epochs[1:, RECORD][np.diff(epochs[:, RECORD]) == 0] = -1
    slots = np.array([all_parameters.index(name) for name in parameters], dtype=np.int64)
    return Drive(
        edges, epochs, table, shunts, sd, memory, seed, _quantiles(), values, slots, traced
    )
