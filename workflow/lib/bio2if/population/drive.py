"""What drives a population: currents, seeded noise and parameters that change during the run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.errors import InputError, unknown_name
from bio2if.limits import MAX_SAMPLES
from bio2if.population.arguments import (
    MOST_VALUES,
    finite_values,
    input_tables,
    per_neuron,
    recorded_neurons,
    sample_starts,
)
from bio2if.reduction.dynamics import dynamics
from bio2if.runtime.compiling import inlined
from bio2if.simulation.arguments import as_number
from bio2if.simulation.chance import key_from_seed, splitmix64
from bio2if.simulation.conductances import Conductance, as_conductance_list
from bio2if.simulation.integrate import sample_times
from bio2if.simulation.system import Model
from bio2if.units import Array

NOISE_INTERVAL = 0.1  # ms for which the noise holds each value
SAMPLE, TICK, STAGE, RECORD = range(4)  # the columns of `Drive.epochs`
_QUANTILE_BITS = 12  # the noise's increments take 2^12 different values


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


class PopulationInput(NamedTuple):
    """The arguments of `simulate_population` that give its input, before they are checked."""

    currents: ArrayLike
    duration: float | None
    sample_interval: float | None
    conductances: Sequence[Conductance] | None


class PopulationNoise(NamedTuple):
    """The arguments of `simulate_population` that give its noise, before they are checked."""

    sd: ArrayLike
    tau: float
    seed: int


class Drive(NamedTuple):
    """The run as kernels take it: cut into epochs in which nothing that drives a neuron changes.

    Attributes
    ----------
    edges
        The time in ms at which each epoch starts, and then the run's end.
    epochs
        A row for each edge: its SAMPLE of `currents`, its TICK of the noise, its STAGE of
        `values`, and the RECORD of the traces that is due then, or -1.
    currents
        By neuron and sample. With conductances, it is the whole input at 0 mV.
    shunts
        The sum of the conductances, in the same shape, or without rows if there are none.
    noise_sd
        For each neuron, in µA/cm².
    noise_memory
        The noise's correlation from one tick to the next.
    quantiles
        Those of the standard normal distribution, from which the noise is drawn.
    values
        The varied parameters, by stage, neuron (or one for all) and parameter.
    slots
        The place of each of those parameters among the model's.
    trace_rows
        Each neuron's row among the traces, or -1.
    """

    edges: Array
    epochs: NDArray[np.int64]
    currents: Array
    shunts: Array
    noise_sd: Array
    noise_memory: float
    seed: int
    quantiles: Array
    values: Array
    slots: NDArray[np.int64]
    trace_rows: NDArray[np.int64]


@inlined
def noise_step(drive: Drive, neuron: int, tick: int, previous: float) -> float:
    """Advance a neuron's unit Ornstein-Uhlenbeck noise, which depends on nothing but its arguments.

    The increment is a normal quantile picked by the SplitMix64 hash of seed, neuron and tick.
    """
    key = np.uint64(drive.seed) + (np.uint64(neuron) << np.uint64(32)) + np.uint64(tick)
    increment = drive.quantiles[splitmix64(key) >> np.uint64(64 - _QUANTILE_BITS)]
    memory = drive.noise_memory if tick > 0 else 0.0
    return memory * previous + math.sqrt(1 - memory * memory) * increment


def make_drive(
    model: Model,
    inputs: PopulationInput,
    noise: PopulationNoise,
    parameters: Mapping[str, ArrayLike | Schedule],
    record: bool | ArrayLike,
    record_interval: float,
) -> Drive:
    """Check the arguments of `simulate_population`, and lay them out for the kernels."""
    model_parameters = list(dynamics(model).parameters)
    for name in parameters:
        if name not in model_parameters:
            raise InputError(unknown_name("parameter", name, model_parameters))
    sampled = inputs.sample_interval is not None
    table, shunts = input_tables(inputs.currents, as_conductance_list(inputs.conductances), sampled)
    count, sample_count = table.shape
    samples, duration = sample_starts(sample_count, inputs.duration, inputs.sample_interval)

    sds = np.resize(per_neuron("noise_sd", noise.sd, count), count)
    as_number("noise_sd", sds.min(), least=0)
    noise_memory = math.exp(-NOISE_INTERVAL / as_number("noise_tau", noise.tau, above=0))
    key = key_from_seed(noise.seed)
    stage_starts, values = _parameter_stages(parameters, count)

    recorded = recorded_neurons(record, count)
    trace_rows = np.full(count, -1)
    trace_rows[recorded] = np.arange(len(recorded))
    ticks = sample_times(duration, NOISE_INTERVAL) if sds.any() else np.zeros(1)
    interval = as_number("record_interval", record_interval, above=0) if len(recorded) else None
    records = sample_times(duration, interval)
    if len(records) * len(recorded) > MOST_VALUES:
        raise InputError(
            f"the traces would hold more than {MOST_VALUES:,} samples; record fewer neurons "
            "or lengthen record_interval"
        )
    edges, epochs = _cut_into_epochs([samples, ticks, stage_starts, records], duration)
    return Drive(
        edges=edges,
        epochs=epochs,
        currents=table,
        shunts=shunts,
        noise_sd=sds,
        noise_memory=noise_memory,
        seed=key,
        quantiles=_normal_quantiles(),
        values=values,
        slots=np.array([model_parameters.index(name) for name in parameters], dtype=np.int64),
        trace_rows=trace_rows,
    )


def _cut_into_epochs(grids: list[Array], duration: float) -> tuple[Array, NDArray[np.int64]]:
    """Return `Drive.edges` and `Drive.epochs`, from the times for each column of the latter."""
    grids = [grid.round(9) for grid in grids]  # so that times which should be equal are
    starts = np.unique(np.concatenate(grids))
    edges = np.append(starts[starts < duration - 1e-9] if duration > 1e-9 else 0.0, duration)
    latest = [np.searchsorted(grid, edges + 1e-9, side="right") - 1 for grid in grids]
    epochs = np.column_stack(latest)
    already_recorded = np.diff(epochs[:, RECORD]) == 0
    epochs[1:, RECORD][already_recorded] = -1
    return edges, epochs


@cache
def _normal_quantiles() -> Array:
    """Return evenly spaced quantiles of the normal distribution, scaled to an sd of exactly 1."""
    count = 2**_QUANTILE_BITS
    quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])
    return quantiles / quantiles.std()


def _parameter_stages(
    parameters: Mapping[str, ArrayLike | Schedule], count: int
) -> tuple[Array, Array]:
    """Return the times at which any parameter changes, and `Drive.values` from each on."""
    schedules = [_checked_schedule(name, given, count) for name, given in parameters.items()]
    starts = np.unique(np.concatenate([np.zeros(1), *(times for times, _ in schedules)]))
    neurons = max((values.shape[1] for _, values in schedules), default=1)
    if len(starts) * neurons * len(schedules) > MAX_SAMPLES:
        raise InputError(f"the schedules hold more than {MAX_SAMPLES:,} values; use fewer times")
    stages = np.empty((len(starts), neurons, len(schedules)))
    for k, (times, values) in enumerate(schedules):
        stages[:, :, k] = values[np.searchsorted(times, starts, side="right") - 1]
    return starts, stages


def _checked_schedule(name: str, given: ArrayLike | Schedule, count: int) -> tuple[Array, Array]:
    """Return a parameter's times, and a row of values for each. It keeps its written unit."""
    if not isinstance(given, Schedule):
        return np.zeros(1), per_neuron(name, given, count, any_units=True)[None]
    times = finite_values(f"{name}'s times", given.times)
    values = finite_values(name, given.values, any_units=True)
    if times.ndim != 1 or not len(times) or times[0] != 0 or np.any(np.diff(times) <= 0):
        raise InputError(f"{name}: a schedule's times must start at 0 and increase")
    if values.shape not in ((len(times),), (len(times), count)):
        raise InputError(
            f"{name}: a schedule of {len(times)} times takes values of shape ({len(times)},) "
            f"or ({len(times)}, {count}), not {values.shape}"
        )
    return times, values.reshape(len(times), -1)
