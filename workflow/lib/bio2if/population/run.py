"""`simulate_population`: many unconnected neurons, on all threads."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import lru_cache
from typing import Any, Literal, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bio2if import units
from bio2if.errors import InputError, NoFastForm, SimulationError, finite, unknown, whole
from bio2if.fast.fit import fast_form, warn_if_doubtful
from bio2if.files.outputs import labelled, provenance
from bio2if.population.drive import RECORD, SAMPLE, Drive, Schedule, make_drive
from bio2if.population.vector_steps import TOLERANCE
from bio2if.population.workers import Results, Worker, exact_worker, lane_worker
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.fitted import BLOCK, warn_outside
from bio2if.runtime.progress import Reporter, long_work
from bio2if.runtime.threads import available_threads
from bio2if.simulation import outcomes, swings, system
from bio2if.simulation.conductances import Conductance
from bio2if.simulation.stepper import DIVERGED, RUNAWAY, SHORTEST_INTERVAL, STALLED
from bio2if.simulation.system import Model
from bio2if.units import Array

__all__ = ["Schedule", "simulate_population"]

_Spans = dict[str, tuple[float, float]]  # the lowest and the highest value of each parameter
_LANE_CHUNK, _EXACT_CHUNK = 64, 16  # neurons in a piece of work
_TOLERANCE = {"fast": TOLERANCE, "table": TOLERANCE, "exact": 1e-5}
# Modulation passes through changes of firing pattern, which amplify errors, and the lanes can
# afford more terms than an export. So such a form aims this many times closer.
_MODULATED = 2.0
_STRAY_TOLERANCE = 1e-4  # for a neuron that has left its fast form


def simulate_population(
    model: Model,
    currents: ArrayLike,
    duration: float | None = None,
    *,
    sample_interval: float | None = None,
    conductances: Sequence[Conductance] | None = None,
    noise_sd: ArrayLike = 0.0,
    noise_tau: float = 5.0,
    seed: int = 0,
    parameters: Mapping[str, ArrayLike | Schedule] | None = None,
    record: bool | ArrayLike = False,
    record_interval: float = 0.1,
    threshold: float | None = None,
    method: Literal["fast", "table", "exact"] = "fast",
    tolerance: float | None = None,
    table_error: float | None = None,
    threads: int | None = None,
    progress: Reporter | bool | None = None,
) -> xr.Dataset:
    """Simulate unconnected copies of a cell or a reduced neuron.

    Parameters
    ----------
    model
        The cell or the reduced neuron.
    currents
        One current a neuron in µA/cm², or one row of samples a neuron with `sample_interval`.
    duration
        In ms; by default as long as the samples last.
    sample_interval
        The ms for which each sample of the currents and the conductances is held.
    conductances
        Synaptic inputs. Each `Conductance` has a value or a row of samples, for all neurons or for
        each.
    noise_sd, noise_tau, seed
        Independent Ornstein-Uhlenbeck noise on each neuron's current: its standard deviation in
        µA/cm², for all or for each, and its correlation time in ms. A neuron's noise depends on
        the seed and its index only, so a cell and its reduction can receive the same.
    parameters
        Cell parameters such as maximal conductances: a value, one value a neuron, or a
        `Schedule` that changes during the run.
    record
        The neurons whose voltage is kept: True for all, their indices, or a mask of True and False.
    record_interval
        The ms between samples of those voltages.
    threshold
        The voltage in mV at which a cell's spikes are timed, as for `bio2if.simulate`. A reduced
        neuron always spikes at V_max.
    method
        "fast" (or "table") runs a neuron's fast form, and reads a cell's gates from a table.
        "exact" computes the closed form and the gates.
    tolerance
        The error allowed in a step, relative to 10 mV. The fast form's steps go with its root.
    table_error
        Fit a fast form to this mean error of I_ion, relative to C dV/dt, instead of using the
        neuron's own. The error largely cancels along a trajectory.
    threads
        By default all that the process is given. The result does not depend on it.
    progress
        Whether a long run shows its progress; by default on a terminal. Or a function, as for
        `bio2if.reduce`.

    Returns
    -------
    xarray.Dataset
        `spike_time` and `spike_neuron`, ordered by neuron and time; `spike_count`; and `V` on
        request. Attributes give the fast form's error as `table_error`, and the steps outside its
        bounds as `steps_outside_table`; the neurons that took them were run on the closed form.

    Examples
    --------
    >>> import bio2if
    >>> runs = simulate_population(bio2if.load("connor_stevens"), [0, 12], duration=100)
    >>> runs["spike_count"].values.tolist()
    [0, 5]
    """
    if method not in _TOLERANCE:
        raise InputError(unknown("method", method, _TOLERANCE))
    varied, known = dict(parameters or {}), list(dynamics(model).parameters)
    for name in varied.keys() - set(known):
        raise InputError(unknown("parameter", name, known))
    noise, recording = (noise_sd, noise_tau, seed), (record, record_interval)
    drive = make_drive(
        currents, duration, sample_interval, noise, varied, known, *recording, conductances
    )
    names = list(varied)
    low, high = drive.values.min(axis=(0, 1)).tolist(), drive.values.max(axis=(0, 1)).tolist()
    spans = dict(zip(names, zip(low, high, strict=True), strict=True))
    _check_ranges(model, spans, drive, sample_interval)
    given = _TOLERANCE[method] if tolerance is None else tolerance
    accuracy = finite("tolerance", given, least=1e-13)
    count, times = len(drive.currents), drive.edges[drive.epochs[:, RECORD] >= 0]
    traces = np.full((drive.traced.max() + 1, len(times)), np.nan, np.float32)
    results = Results(traces, np.zeros(count, np.int8), np.zeros(count, np.int64), [])
    fast, form = method != "exact", None
    if fast and system.resets(model):
        error = None if table_error is None else finite("table_error", table_error, above=0)
        neuron, ranges, varying = _varying(cast(Neuron, model), spans, drive)
        try:
            form = fast_form(neuron, ranges, error, closer=_MODULATED if ranges else 1.0)
        except NoFastForm as cause:
            warnings.warn(f"{cause}; the population runs more slowly without it", stacklevel=2)
            accuracy = min(accuracy, _STRAY_TOLERANCE)
    if form is not None:
        strict = min(accuracy, _STRAY_TOLERANCE)
        exact = exact_worker(model, names, drive, strict, None, False, results)
        warn_if_doubtful(form, 'method="exact" does without it', error)
        work = lane_worker(neuron, form, varying, accuracy, exact, results)
        chunk, reached = _LANE_CHUNK, form.error
    else:
        work = exact_worker(model, names, drive, accuracy, threshold, fast, results)
        chunk, reached = _EXACT_CHUNK, 0.0

    workers = available_threads() if threads is None else whole("threads", threads, 1)
    with long_work("Simulating the population", progress) as report:
        spikes = _run_all(work, chunk, workers, results, report)
        missed = swings.summed(np.array(results.swings))
        better = outcomes.better_threshold(model, None, missed)
        if threshold is None and better is not None:
            outcomes.warn_recounted(threshold := better, missed)
            results.counts[:], results.done[:], results.swings = 0, 0, []
            work = exact_worker(model, names, drive, accuracy, threshold, fast, results)
            spikes = _run_all(work, chunk, workers, results, report)
    _report_failures(model, results.status)
    outcomes.warn_uncounted(model, threshold, swings.summed(np.array(results.swings)))

    entries: dict[str, tuple[Any, Any, str]] = {
        "spike_time": ("spike", spikes, units.TIME),
        "spike_neuron": ("spike", np.arange(count, dtype="i4").repeat(results.counts), units.NONE),
        "spike_count": ("neuron", results.counts, units.NONE),
    }
    if len(traces):
        entries["V"] = (("recorded", "time"), traces, units.VOLTAGE)
        entries["recorded"] = ("recorded", np.flatnonzero(drive.traced >= 0), units.NONE)
        entries["time"] = ("time", times, units.TIME)
    made = provenance(
        **system.describe(model), duration=drive.edges[-1], method=method, seed=seed, varied=names
    )
    outside = sum(results.outside)
    return labelled(entries).assign_attrs(made, table_error=reached, steps_outside_table=outside)


def _run_all(
    work: Worker, chunk: int, workers: int, results: Results, report: Callable[[float], None]
) -> Array:
    """Run all neurons, `chunk` at a time on each thread. Ctrl-C stops the kernels too."""
    count, parts = len(results.counts), {}
    starts = iter(range(0, count, chunk))

    def take_chunks() -> None:
        for first in starts:
            if not results.stop[0]:
                parts[first] = work(first, min(first + chunk, count))

    pool = _pool(workers, os.getpid())
    try:
        threads = [pool.submit(take_chunks) for _ in range(workers)]
        while wait(threads, timeout=0.2).not_done:
            report(float(results.done.mean()))
        for thread in threads:
            thread.result()
    except BaseException:
        results.stop[0] = 1
        raise
    return np.concatenate([parts[first] for first in sorted(parts)])


def _check_ranges(model: Model, spans: _Spans, drive: Drive, interval: float | None) -> None:
    """Refuse values that the cell cannot have, and warn of all that a neuron was not fitted for."""
    own = dynamics(model)
    own.warn_unless_good(stacklevel=3)
    if spans and (cell := own.source):
        cell.with_parameters({name: low for name, (low, _) in spans.items()})
    used = own.used(spans)
    own.require_followed(used)
    if (fitted := own.fitted) is None:
        return
    length = drive.epochs[-2, SAMPLE] + 1
    width = min(max(round(BLOCK / (interval or BLOCK)), 1), length)

    def means(table: Array) -> Array:
        blocks = table[:, : length // width * width].reshape(len(table), length // width, width)
        return np.einsum("ijk->ij", blocks) / width

    levels = means(drive.currents)
    shunts = means(drive.shunts) if len(drive.shunts) else drive.shunts
    currents = fitted.currents_for(own.varied, used)
    warn_outside(fitted.beyond_parameters(own.varied, used))
    warn_outside(fitted.beyond_inputs(currents, levels, shunts, float(drive.noise_sd.max())))


def _varying(neuron: Neuron, spans: _Spans, drive: Drive) -> tuple[Neuron, _Spans, Drive]:
    """Set the parameters that have one value; return the ranges and the drive of the others."""
    if not spans:
        return neuron, {}, drive
    fixed = tuple((name, a) for name, (a, b) in spans.items() if a == b)
    ranges = {name: (a, b) for name, (a, b) in spans.items() if a < b}
    values = np.ascontiguousarray(drive.values[:, :, [name in ranges for name in spans]])
    return _with_values(neuron, fixed), ranges, drive._replace(values=values)


@lru_cache(maxsize=4)
def _with_values(neuron: Neuron, values: tuple[tuple[str, float], ...]) -> Neuron:
    """Return the same neuron each time, so that it keeps its fast form between calls."""
    return neuron.with_parameters(dict(values))


@lru_cache(maxsize=2)
def _pool(workers: int, _process: int) -> ThreadPoolExecutor:
    """Keep threads between calls, though not across a fork: they start slower than a small run."""
    return ThreadPoolExecutor(workers)


def _report_failures(model: Model, status: NDArray[np.int8]) -> None:
    def which(outcome: int) -> str:
        failed = np.flatnonzero(status == outcome)
        return f"neuron {failed[0]}" + (f" (and {len(failed) - 1} more)" if len(failed) > 1 else "")

    if STALLED in status:
        cause = outcomes.stall_cause(model, system.initial_state(model))
        raise SimulationError(f"the solver cannot advance {which(STALLED)}: {cause}")
    if DIVERGED in status:
        raise SimulationError(f"{which(DIVERGED)} diverges; check the size of its current")
    if RUNAWAY in status:
        message = (
            f"{which(RUNAWAY)} fires without end: V rises straight from its reset; lower "
            "its current"
        )
        if cast(Neuron, model).structure.spike_duration < SHORTEST_INTERVAL:
            raise SimulationError(message)
        warnings.warn(f"{message}. Only spike_duration limits its rate.", RuntimeWarning, 3)
