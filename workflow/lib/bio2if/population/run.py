"""`simulate_population`: many unconnected neurons, on all threads."""

import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bio2if import units
from bio2if.cells.cell import Cell
from bio2if.cells.equations import with_gate_table
from bio2if.compiling import kernel
from bio2if.errors import InputError, SimulationError, finite, unknown, whole
from bio2if.outputs import provenance
from bio2if.population.drive import RECORD, Drive, Schedule, make_drive
from bio2if.population.exact import run_neurons
from bio2if.population.lanes import idle_lanes, run_lanes
from bio2if.population.modulation import modulated_table
from bio2if.population.table import TABLE_ERROR
from bio2if.population.vector_steps import compile_steps
from bio2if.reduction.neuron import Neuron, ReducedNeuron
from bio2if.simulation import system
from bio2if.simulation.integrate import error_scale, spiking_rule
from bio2if.simulation.stepper import DIVERGED, RUNAWAY, SHORTEST_INTERVAL
from bio2if.simulation.system import Model
from bio2if.units import Array

__all__ = ["Schedule", "simulate_population"]

_CHUNK = {True: 128, False: 16}  # neurons in a piece of work, tabulated or not
_TOLERANCE = {"table": 1e-2, "exact": 1e-5}


@dataclass
class _Results:
    """What the threads fill in; each writes only its own neurons' entries."""

    traces: NDArray[np.float32]
    status: NDArray[np.int8]
    counts: NDArray[np.int64]
    outside: list[int]
    table_error: float = 0.0


Worker = Callable[[int, int], Array]


def simulate_population(
    model: Model,
    currents: ArrayLike,
    duration: float | None = None,
    *,
    sample_interval: float | None = None,
    noise_sd: ArrayLike = 0.0,
    noise_tau: float = 5.0,
    seed: int = 0,
    parameters: Mapping[str, ArrayLike | Schedule] | None = None,
    record: bool | ArrayLike = False,
    record_interval: float = 0.1,
    threshold: float | None = None,
    method: Literal["table", "exact"] = "table",
    tolerance: float | None = None,
    table_error: float = TABLE_ERROR,
    threads: int | None = None,
) -> xr.Dataset:
    """Simulate unconnected copies of a cell or a reduced neuron.

    Parameters
    ----------
    currents
        One current a neuron in µA/cm², or one row of samples a neuron with `sample_interval`.
    noise_sd, noise_tau, seed
        Independent Ornstein-Uhlenbeck noise on each neuron's current. A neuron's noise depends
        on the seed and its index only, so a cell and its reduction can receive the same.
    parameters
        Cell parameters such as maximal conductances: a value, one value a neuron, or a
        `Schedule` that changes during the run.
    record
        True, or the indices of the neurons whose voltage is kept every `record_interval`.
    method
        "table" reads a neuron's I_ion, or a cell's gates, from tables. "exact" computes them.
    tolerance
        The error allowed in a step, relative to 10 mV.
    table_error
        The mean error of tabulated I_ion, relative to C dV/dt, that the table is built for.
    threads
        By default all. The result does not depend on it.

    Returns
    -------
    xarray.Dataset
        `spike_time` and `spike_neuron`, ordered by neuron and time; `spike_count`; and `V` on
        request. Attributes give the `table_error` reached, and how many `steps_outside_table`
        were taken with the closed form instead.

    Examples
    --------
    >>> import bio2if
    >>> runs = simulate_population(bio2if.load("connor_stevens"), [0, 12], duration=100)
    >>> runs["spike_count"].values.tolist()
    [0, 5]
    """
    if method not in _TOLERANCE:
        raise InputError(unknown("method", method, _TOLERANCE))
    system.system(model)  # refuses anything that is no model
    varied, cell = dict(parameters or {}), _cell_of(model)
    known = list(cell.parameters) if cell else []
    for name in varied.keys() - set(known):
        raise InputError(unknown("parameter", name, known))
    noise = (noise_sd, noise_tau, seed)
    drive = make_drive(
        currents, duration, sample_interval, noise, varied, known, record, record_interval
    )
    if cell is not None:
        cell.with_parameters(dict(zip(varied, drive.values.min(axis=(0, 1)), strict=True)))
    accuracy = (
        _TOLERANCE[method] if tolerance is None else finite("tolerance", tolerance, least=1e-13)
    )
    count, times = len(drive.currents), drive.edges[drive.epochs[:, RECORD] >= 0]
    traces = np.full((drive.traced.max() + 1, len(times)), np.nan, np.float32)
    results = _Results(traces, np.zeros(count, np.int8), np.zeros(count, np.int64), [])
    if method == "table" and isinstance(model, Neuron):
        error = finite("table_error", table_error, above=0)
        work, chunk = (
            _lane_worker(model, list(varied), drive, accuracy, error, results),
            _CHUNK[True],
        )
    else:
        work = _exact_worker(
            model, list(varied), drive, accuracy, threshold, method == "table", results
        )
        chunk = _CHUNK[False]

    starts = range(0, count, chunk)
    workers = _all_threads() if threads is None else whole("threads", threads, 1)
    spikes = np.concatenate(
        list(
            _pool(workers, os.getpid()).map(
                lambda first: work(first, min(first + chunk, count)), starts
            )
        )
    )
    _report_failures(model, results.status)

    plain = {"units": units.NONE}
    dataset = xr.Dataset(
        {
            "spike_time": ("spike", spikes, {"units": units.TIME}),
            "spike_neuron": (
                "spike",
                np.repeat(np.arange(count, dtype=np.int32), results.counts),
                plain,
            ),
            "spike_count": ("neuron", results.counts, plain),
        },
        attrs=provenance(
            **system.describe(model),
            duration=drive.edges[-1],
            method=method,
            seed=seed,
            varied=list(varied),
        )
        | {"table_error": results.table_error, "steps_outside_table": sum(results.outside)},
    )
    if len(traces):
        dataset["V"] = (("recorded", "time"), traces, {"units": units.VOLTAGE})
        dataset.coords["recorded"] = ("recorded", np.flatnonzero(drive.traced >= 0), plain)
        dataset.coords["time"] = ("time", times, {"units": units.TIME})
    return dataset


@lru_cache(maxsize=2)
def _pool(workers: int, _process: int) -> ThreadPoolExecutor:
    """Keep threads between calls, since starting them takes as long as a small run; not across a fork."""
    return ThreadPoolExecutor(workers)


def _all_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cell_of(model: Model) -> Cell | None:
    if isinstance(model, ReducedNeuron):
        return model.cell
    return model if isinstance(model, Cell) else None


def _own_parameters(code: system.System) -> system.System:
    cell = code.ion.cell._replace(parameters=code.ion.cell.parameters.copy())
    return code._replace(ion=code.ion._replace(cell=cell))


@kernel
def _by_neuron(
    times: Array, neurons: NDArray[np.int32], first: int, counts: NDArray[np.int64]
) -> Array:
    """Order spikes by neuron, keeping their order in time, and count them."""
    for neuron in neurons:
        counts[neuron - first] += 1
    ordered, place = np.empty_like(times), np.cumsum(counts) - counts
    for k, neuron in enumerate(neurons):
        ordered[place[neuron - first]] = times[k]
        place[neuron - first] += 1
    return ordered


def _lane_worker(
    neuron: Neuron,
    varied: list[str],
    drive: Drive,
    tolerance: float,
    error: float,
    results: _Results,
) -> Worker:
    built = modulated_table(neuron, dict(zip(varied, drive.values.T, strict=True)), error)
    results.table_error, table = built.table.error, built.table
    if table.error > 5 * error:
        warnings.warn(
            f"the table of I_ion reaches an error of {table.error:.1%}, not {error:.1%}; "
            'method="exact" uses none',
            RuntimeWarning,
            3,
        )
    # Single precision cannot resolve less than 1e-4 mV.
    address = compile_steps(
        neuron.structure, table.axes, len(table.values), max(10 * tolerance, 1e-4), bool(varied)
    )
    code, spiking = system.system(neuron), spiking_rule(neuron, None)

    def work(first: int, last: int) -> Array:
        room, found = 1000 + int((last - first) * min(0.25 * drive.edges[-1], 10_000)), -1
        while found < 0:
            times, owners = np.empty(room), np.empty(room, np.int32)
            found, outside = run_lanes(
                address,
                table.values.ravel(),
                built.basis,
                _own_parameters(code),
                spiking,
                drive,
                (first, last),
                float(neuron.initial_voltage),
                idle_lanes(len(table.values)),
                results.traces,
                results.status,
                times,
                owners,
            )
            room *= 8
        results.outside.append(outside)
        return _by_neuron(times[:found], owners[:found], first, results.counts[first:last])

    return work


def _exact_worker(
    model: Model,
    varied: list[str],
    drive: Drive,
    tolerance: float,
    threshold: float | None,
    tables: bool,
    results: _Results,
) -> Worker:
    code, spiking, usual = (
        system.system(model),
        spiking_rule(model, threshold),
        system.initial_state(model),
    )
    shapes_start = False
    if isinstance(model, Cell):
        kinetics = [
            text
            for item in model.channels.values()
            for gate in item.gates.values()
            for text in gate.formulas.values()
        ]
        in_gates = bool(varied and model.inputs(*kinetics) & set(varied))
        shapes_start = in_gates or bool(
            varied and any(pool.initial is None for pool in model.pools.values())
        )
        if tables and not in_gates:
            code = code._replace(ion=code.ion._replace(cell=with_gate_table(code.ion.cell)))
    scale = error_scale(code, usual)

    def start_of(neuron: int) -> Array:
        if not (shapes_start and isinstance(model, Cell)):
            return usual
        values = drive.values[0, neuron % drive.values.shape[1]]
        return system.initial_state(model.with_parameters(dict(zip(varied, values, strict=True))))

    def work(first: int, last: int) -> Array:
        own = _own_parameters(code)
        initial = np.array([start_of(neuron) for neuron in range(first, last)])
        return run_neurons(
            own,
            spiking,
            drive,
            first,
            initial,
            scale,
            tolerance,
            results.traces,
            results.status,
            results.counts,
        )

    return work


def _report_failures(model: Model, status: NDArray[np.int8]) -> None:
    def which(outcome: int) -> str:
        failed = np.flatnonzero(status == outcome)
        return f"neuron {failed[0]}" + (f" (and {len(failed) - 1} more)" if len(failed) > 1 else "")

    if DIVERGED in status:
        raise SimulationError(f"{which(DIVERGED)} diverges; check the size of its current")
    if RUNAWAY in status and isinstance(model, Neuron):
        message = f"{which(RUNAWAY)} fires without end: V rises straight from its reset; lower its current"
        if model.structure.spike_duration < SHORTEST_INTERVAL:
            raise SimulationError(message)
        warnings.warn(f"{message}. Only spike_duration limits its rate.", RuntimeWarning, 3)
