"""`simulate_population`: many unconnected neurons, on all threads."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bio2if import units
from bio2if.errors import (
    InputError,
    NoFastForm,
    SimulationError,
    require_finite,
    require_integer,
    unknown_name,
)
from bio2if.fast.fit import fast_form, warn_if_rough
from bio2if.files.outputs import labelled_dataset, provenance
from bio2if.population.drive import (
    SAMPLE,
    Drive,
    PopulationInput,
    PopulationNoise,
    Schedule,
    make_drive,
)
from bio2if.population.vector_steps import FAST_TOLERANCE
from bio2if.population.workers import ExactWorker, LaneWorker, PopulationResults
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.fitted import AVERAGING_TIME, Ranges, warn_outside
from bio2if.reduction.neuron import Neuron
from bio2if.runtime.progress import Reporter, long_work
from bio2if.runtime.threads import available_threads
from bio2if.simulation import outcomes, swings, system
from bio2if.simulation.conductances import Conductance
from bio2if.simulation.stepper import DIVERGED, RUNAWAY, SHORTEST_INTERVAL, STALLED
from bio2if.simulation.system import Model
from bio2if.units import Array

_DEFAULT_TOLERANCES = {"fast": FAST_TOLERANCE, "table": FAST_TOLERANCE, "exact": 1e-5}
_FALLBACK_TOLERANCE = 1e-4  # for a neuron that has left its fast form, or can have none
# Modulation passes through changes of firing pattern, which amplify errors, and the lanes can
# afford more terms than an export. So a form with adjustable parameters aims so many times closer.
_MODULATED_CLOSER = 2.0
_REPORT_INTERVAL = 0.2  # s between reports of progress


@dataclass(frozen=True)
class _PopulationSolver:
    """The arguments of `simulate_population` that say how it computes."""

    method: str
    tolerance: float | None
    table_error: float | None
    threshold: float | None
    threads: int | None
    progress: Reporter | bool | None

    def __post_init__(self) -> None:
        if self.method not in _DEFAULT_TOLERANCES:
            raise InputError(unknown_name("method", self.method, _DEFAULT_TOLERANCES))

    def checked_tolerance(self) -> float:
        """Return the tolerance that was given, or the method's default."""
        if self.tolerance is None:
            return _DEFAULT_TOLERANCES[self.method]
        return require_finite("tolerance", self.tolerance, least=1e-13)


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
    currents, sample_interval
        A current in µA/cm² for each neuron, or a row of samples that each last so many ms.
    duration
        In ms; by default as long as the samples last.
    conductances
        Each `Conductance` has a value or a row of such samples, for all neurons or for each.
    noise_sd, noise_tau, seed
        Independent Ornstein-Uhlenbeck noise on each neuron's current: its standard deviation in
        µA/cm², for all or for each, and its correlation time in ms. A neuron's noise depends on
        the seed and its index only, so a cell and its reduction can receive the same.
    parameters
        Cell parameters such as conductances: a value, one for each neuron, or a `Schedule`.
    record, record_interval
        The neurons whose V is kept (True for all, indices, or a mask), and the ms between samples.
    threshold
        The V in mV at which a cell's spikes are timed, as in `simulate`. A neuron has its V_max.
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
        Whether a long run shows progress; by default on a terminal. Or a function, as in `reduce`.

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
    solver = _PopulationSolver(method, tolerance, table_error, threshold, threads, progress)
    inputs = PopulationInput(currents, duration, sample_interval, conductances)
    noise = PopulationNoise(sd=noise_sd, tau=noise_tau, seed=seed)
    drive = make_drive(model, inputs, noise, parameters or {}, record, record_interval)
    ranges = _parameter_ranges(list(parameters or {}), drive)
    _check_ranges(model, ranges, drive, sample_interval)
    runs = _simulate(model, drive, ranges, solver)
    settings = {"duration": drive.edges[-1], "method": method, "seed": seed, "varied": list(ranges)}
    return runs.assign_attrs(provenance(**system.describe(model), **settings))


def _parameter_ranges(names: list[str], drive: Drive) -> Ranges:
    """Return the lowest and highest value that each varied parameter takes in the run."""
    lows = drive.values.min(axis=(0, 1)).tolist()
    highs = drive.values.max(axis=(0, 1)).tolist()
    return {name: (low, high) for name, low, high in zip(names, lows, highs, strict=True)}


def _check_ranges(model: Model, ranges: Ranges, drive: Drive, interval: float | None) -> None:
    """Refuse values that the cell cannot have, and warn of all that a neuron was not fitted for."""
    equations = dynamics(model)
    equations.warn_unless_good(stacklevel=3)
    if ranges and equations.source:
        equations.source.with_parameters({name: low for name, (low, _) in ranges.items()})
    used = equations.used(ranges)
    equations.require_supported(used)
    fitted = equations.fitted
    if fitted is None:
        return
    sample_count = drive.epochs[-2, SAMPLE] + 1  # of those that the run reaches
    width = min(max(round(AVERAGING_TIME / (interval or AVERAGING_TIME)), 1), sample_count)
    levels = _block_means(drive.currents[:, :sample_count], width)
    shunts = drive.shunts
    if len(shunts):
        shunts = _block_means(shunts[:, :sample_count], width)
    currents = fitted.currents_for(equations.varied, used)
    warn_outside(fitted.beyond_parameters(equations.varied, used))
    warn_outside(fitted.beyond_inputs(currents, levels, shunts, float(drive.noise_sd.max())))


def _block_means(rows: Array, width: int) -> Array:
    """Return each row's means over whole blocks of `width` samples."""
    block_count = rows.shape[1] // width
    blocks = rows[:, : block_count * width].reshape(len(rows), block_count, width)
    return np.einsum("ijk->ij", blocks) / width


def _simulate(model: Model, drive: Drive, ranges: Ranges, solver: _PopulationSolver) -> xr.Dataset:
    """Run the population, report what went wrong, and return its spikes and traces."""
    tolerance = solver.checked_tolerance()
    threshold = solver.threshold
    results = PopulationResults(drive)
    exact_worker = partial(ExactWorker, model, list(ranges), drive, results)
    fast = solver.method != "exact"
    worker: ExactWorker | LaneWorker | None = None
    if fast and system.resets(model):
        neuron = cast(Neuron, model)
        try:
            worker = _lane_worker(neuron, drive, ranges, solver, results)
        except NoFastForm as cause:
            warnings.warn(f"{cause}; the population runs more slowly without it", stacklevel=3)
            tolerance = min(tolerance, _FALLBACK_TOLERANCE)
    form_error = worker.form.error if isinstance(worker, LaneWorker) else 0.0
    if worker is None:
        worker = exact_worker(tolerance=tolerance, threshold=threshold, tables=fast)

    threads = (
        available_threads()
        if solver.threads is None
        else require_integer("threads", solver.threads, 1)
    )
    with long_work("Simulating the population", solver.progress) as report:
        spikes = _run_all(worker, threads, results, report)
        missed = swings.uncounted_swings(np.array(results.swings))
        better_threshold = outcomes.better_threshold(model, None, missed)
        if threshold is None and better_threshold is not None:
            threshold = better_threshold
            outcomes.warn_recounted(threshold, missed)
            results.restart()
            worker = exact_worker(tolerance=tolerance, threshold=threshold, tables=fast)
            spikes = _run_all(worker, threads, results, report)
    _report_failures(model, results.status)
    outcomes.warn_uncounted(model, threshold, swings.uncounted_swings(np.array(results.swings)))
    return _as_dataset(spikes, results, drive).assign_attrs(
        table_error=form_error, steps_outside_table=sum(results.steps_outside)
    )


def _lane_worker(
    neuron: Neuron,
    drive: Drive,
    ranges: Ranges,
    solver: _PopulationSolver,
    results: PopulationResults,
) -> LaneWorker:
    """Return the worker for a neuron's fast form, with the parameters that vary adjustable."""
    error = solver.table_error
    if error is not None:
        error = require_finite("table_error", error, above=0)
    fixed = tuple((name, low) for name, (low, high) in ranges.items() if low == high)
    adjustable = {name: (low, high) for name, (low, high) in ranges.items() if low < high}
    variant = _with_values(neuron, fixed) if ranges else neuron
    form = fast_form(variant, adjustable, error, closer=_MODULATED_CLOSER if adjustable else 1.0)
    warn_if_rough(form, 'method="exact" does without it', error, stacklevel=5)

    tolerance = solver.checked_tolerance()
    fallback = ExactWorker(
        neuron,
        list(ranges),
        drive,
        results,
        tolerance=min(tolerance, _FALLBACK_TOLERANCE),
        threshold=None,
        tables=False,
    )
    if ranges:
        is_adjustable = [name in adjustable for name in ranges]
        drive = drive._replace(values=np.ascontiguousarray(drive.values[:, :, is_adjustable]))
    return LaneWorker(variant, form, drive, results, tolerance=tolerance, fallback=fallback)


@lru_cache(maxsize=4)
def _with_values(neuron: Neuron, values: tuple[tuple[str, float], ...]) -> Neuron:
    """Return the same neuron each time, so that it keeps its fast form between calls."""
    return neuron.with_parameters(dict(values))


def _run_all(
    worker: ExactWorker | LaneWorker,
    threads: int,
    results: PopulationResults,
    report: Callable[[float], None],
) -> Array:
    """Run all neurons, a chunk at a time on each thread. Ctrl-C stops the kernels too."""
    count = len(results.counts)
    chunk_starts = iter(range(0, count, worker.CHUNK))  # shared, so each is taken by one thread
    spikes_by_chunk = {}

    def take_chunks() -> None:
        for first in chunk_starts:
            if not results.stop[0]:
                spikes_by_chunk[first] = worker(first, min(first + worker.CHUNK, count))

    pool = _thread_pool(threads, os.getpid())
    try:
        tasks = [pool.submit(take_chunks) for _ in range(threads)]
        while wait(tasks, timeout=_REPORT_INTERVAL).not_done:
            report(float(results.progress.mean()))
        for task in tasks:
            task.result()
    except BaseException:
        results.stop[0] = 1
        raise
    return np.concatenate([spikes_by_chunk[first] for first in sorted(spikes_by_chunk)])


@lru_cache(maxsize=2)
def _thread_pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """Keep threads between calls, though not across a fork: they start slower than a small run."""
    return ThreadPoolExecutor(threads)


def _report_failures(model: Model, status: NDArray[np.int8]) -> None:
    """Raise an error, or warn, if the run of any neuron went wrong."""
    if STALLED in status:
        cause = outcomes.stall_cause(model, system.initial_state(model))
        raise SimulationError(
            f"the solver cannot advance {_name_neurons(status, STALLED)}: {cause}"
        )
    if DIVERGED in status:
        neurons = _name_neurons(status, DIVERGED)
        raise SimulationError(f"{neurons} diverges; check the size of its current")
    if RUNAWAY in status:
        neurons = _name_neurons(status, RUNAWAY)
        message = f"{neurons} fires without end: V rises straight from its reset; lower its current"
        if cast(Neuron, model).structure.spike_duration < SHORTEST_INTERVAL:
            raise SimulationError(message)
        message += ". Only spike_duration limits its rate."
        warnings.warn(message, RuntimeWarning, stacklevel=4)


def _name_neurons(status: NDArray[np.int8], outcome: int) -> str:
    """Name the first neuron with an outcome, and count the others."""
    first, *others = np.flatnonzero(status == outcome)
    return f"neuron {first} (and {len(others)} more)" if others else f"neuron {first}"


def _as_dataset(spikes: Array, results: PopulationResults, drive: Drive) -> xr.Dataset:
    neurons = np.arange(len(results.counts), dtype="i4")
    entries: dict[str, tuple[Any, Any, str]] = {
        "spike_time": ("spike", spikes, units.TIME),
        "spike_neuron": ("spike", neurons.repeat(results.counts), units.NONE),
        "spike_count": ("neuron", results.counts, units.NONE),
    }
    if len(results.traces):
        entries["V"] = (("recorded", "time"), results.traces, units.VOLTAGE)
        entries["recorded"] = ("recorded", np.flatnonzero(drive.trace_rows >= 0), units.NONE)
        entries["time"] = ("time", results.record_times, units.TIME)
    return labelled_dataset(entries)
