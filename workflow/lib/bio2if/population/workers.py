"""Workers: each call runs a range of neurons on one thread, and returns their spike times."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bio2if.population.drive import RECORD, Drive
from bio2if.population.exact import run_neurons
from bio2if.population.lanes import DOUBLE_ROWS, run_lanes
from bio2if.population.vector_steps import (
    OUTSIDE,
    STATE,
    compile_reset,
    compile_steps,
    shortest_step,
)
from bio2if.population.vectors import LANES
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.runtime.compiling import kernel
from bio2if.simulation import stepper
from bio2if.simulation.chance import chance_at
from bio2if.simulation.integrate import error_scale, spike_rule_of
from bio2if.simulation.system import Model
from bio2if.units import Array, Single

_EXPECTED_RATE = 0.25  # spikes per ms and neuron for which there is room at first, ...
_MOST_EXPECTED_SPIKES = 10_000  # ... up to so many for each neuron
_CACHE_LINE = 64  # bytes


class PopulationResults:
    """What the threads fill in; each writes only its own neurons' entries.

    Attributes
    ----------
    traces
        V of each recorded neuron at the `record_times`.
    status
        For each neuron, the integrator's last outcome other than FINISHED.
    counts
        Each neuron's number of spikes.
    progress
        A number for each neuron, whose mean is the fraction of the work that is done.
    stop
        Set its one entry to end all kernels.
    outputs
        Those five arrays, as kernels take them.
    steps_outside
        Counts of steps outside a fast form's bounds.
    swings
        Tallies of oscillations that were not counted as spikes.
    """

    def __init__(self, drive: Drive) -> None:
        count = len(drive.currents)
        self.record_times = drive.edges[drive.epochs[:, RECORD] >= 0]
        recorded_count = drive.trace_rows.max() + 1
        self.traces = np.full((recorded_count, len(self.record_times)), np.nan, np.float32)
        self.status = np.zeros(count, np.int8)
        self.counts = np.zeros(count, np.int64)
        self.stop = np.zeros(1, np.int8)
        self.progress = np.zeros(count, np.float32)
        self.outputs = (self.traces, self.status, self.counts, self.stop, self.progress)
        self.steps_outside: list[int] = []
        self.swings: list[Array] = []

    def restart(self) -> None:
        """Forget the spikes, so that the neurons can be run again."""
        self.counts[:] = 0
        self.progress[:] = 0
        self.swings = []


class ExactWorker:
    """Runs neurons one by one with the general integrator.

    With `tables`, what depends on V alone is read from a table. A `threshold` of None is the
    model's own.
    """

    CHUNK = 16  # neurons in a piece of work

    def __init__(
        self,
        model: Model,
        varied: list[str],
        drive: Drive,
        results: PopulationResults,
        *,
        tolerance: float,
        threshold: float | None,
        tables: bool,
    ) -> None:
        equations = dynamics(model)
        self._system = equations.tabulated(varied) if tables else equations.system
        self._usual_start = equations.initial_state()
        self._individual_start = _individual_starts(model, varied, drive)
        self._spiking = spike_rule_of(model, threshold)
        self._scale = error_scale(self._system, self._usual_start)
        self._tolerance = tolerance
        self._drive = drive
        self._results = results

    def __call__(self, first: int, last: int) -> Array:
        """Run the neurons from `first` to before `last`."""
        if self._individual_start:
            initial = np.array([self._individual_start(neuron) for neuron in range(first, last)])
        else:
            initial = np.tile(self._usual_start, (last - first, 1))
        notes = np.zeros(stepper.SOLVER_STATE_SIZE)
        self._results.swings.append(notes[stepper.SWING_TALLY :])
        # The kernel writes each neuron's parameters into the system, so this thread needs a copy.
        ion = self._system.ion
        cell = ion.cell._replace(parameters=ion.cell.parameters.copy())
        system = self._system._replace(ion=ion._replace(cell=cell))
        return run_neurons(
            system,
            self._spiking,
            self._drive,
            first,
            initial,
            self._scale,
            self._tolerance,
            notes,
            self._results.outputs,
        )


class LaneWorker:
    """Runs neurons on their fast form, side by side in SIMD lanes.

    A neuron that leaves the form's bounds is run again from the start, by the `fallback`.
    """

    CHUNK = LANES  # neurons in a piece of work

    def __init__(
        self,
        neuron: Neuron,
        form: FastForm,
        drive: Drive,
        results: PopulationResults,
        *,
        tolerance: float,
        fallback: ExactWorker,
    ) -> None:
        self.form = form
        self._steps = compile_steps(neuron.structure, form, tolerance, len(drive.shunts) > 0)
        self._shortest_step = shortest_step(form, tolerance)
        self._reset = compile_reset(neuron.structure, form, self._shortest_step)
        self._usual_start = neuron.initial_state()
        self._individual_start = _individual_starts(neuron, list(form.adjustable), drive)
        self._row_count = STATE + 2 * len(self._usual_start) + len(form.adjustable)
        self._drive = drive
        self._results = results
        self._fallback = fallback

    def __call__(self, first: int, last: int) -> Array:
        """Run the neurons from `first` to before `last`, which are at most `CHUNK`."""
        results = self._results
        work, times, neurons = self._run_lanes(first, last)
        counts = results.counts[first:last]
        spikes = _sort_by_neuron(times, neurons, first, counts)
        has_strayed = (work[OUTSIDE] > 0) | ~np.isfinite(work[STATE])
        if not has_strayed.any() or results.stop[0]:
            return spikes
        results.steps_outside.append(int(work[OUTSIDE].sum()))
        trains = np.split(spikes, np.cumsum(counts)[:-1])
        for lane in np.flatnonzero(has_strayed[: last - first]).tolist():
            neuron = first + lane
            results.counts[neuron] = 0
            results.status[neuron] = 0
            trains[lane] = self._fallback(neuron, neuron + 1)
        return np.concatenate(trains)

    def _run_lanes(self, first: int, last: int) -> tuple[Single, Array, NDArray[np.int32]]:
        """Return the final workspace, and the time and the neuron of each spike."""
        expected_spikes = min(_EXPECTED_RATE * self._drive.edges[-1], _MOST_EXPECTED_SPIKES)
        room = 1000 + int(LANES * expected_spikes)
        while True:
            work = self._new_workspace(first, last)
            times = np.empty(room)
            neurons = np.empty(room, np.int32)
            spike_count = run_lanes(
                self._steps,
                self._reset,
                self._shortest_step,
                self._drive,
                first,
                work,
                np.zeros((DOUBLE_ROWS, LANES)),
                np.zeros(1, np.int64),
                times,
                neurons,
                self._results.outputs,
            )
            if spike_count >= 0:
                return work, times[:spike_count], neurons[:spike_count]
            room *= 8

    def _new_workspace(self, first: int, last: int) -> Single:
        work = _aligned_zeros(self._row_count)
        states = work[STATE : STATE + len(self._usual_start)]
        states[:] = self._usual_start[:, None]
        if self._individual_start:
            starts = [self._individual_start(neuron) for neuron in range(first, last)]
            states[:, : last - first] = np.transpose(starts)
        return work


def _individual_starts(
    model: Model, varied: list[str], drive: Drive
) -> Callable[[int], Array] | None:
    """Return a function from a neuron's index to its initial state, or None if all start alike.

    They differ if the state is random, or depends on the `varied` parameters.
    """
    equations = dynamics(model)

    def random_start(neuron: int) -> Array:
        chance = chance_at(drive.seed + (neuron << 32))
        return equations.with_random_start(equations.initial_state(), chance)

    @lru_cache(maxsize=4096)
    def start_for(values: tuple[float, ...]) -> Array:
        return equations.with_parameters(dict(zip(varied, values, strict=True))).initial_state()

    def start_by_parameters(neuron: int) -> Array:
        return start_for(tuple(drive.values[0, neuron % drive.values.shape[1]].tolist()))

    if equations.noisy:
        return random_start
    return start_by_parameters if equations.start_depends_on(varied) else None


def _aligned_zeros(rows: int) -> Single:
    """Return rows of LANES zeros, each of which starts a cache line."""
    memory = np.zeros((rows + 1) * LANES, np.float32)
    skipped = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[skipped : skipped + rows * LANES].reshape(rows, LANES)


@kernel
def _sort_by_neuron(
    times: Array, neurons: NDArray[np.int32], first: int, counts: NDArray[np.int64]
) -> Array:
    """Return spike times by neuron and then by time, and add each neuron's number to `counts`."""
    for neuron in neurons:
        counts[neuron - first] += 1
    ordered = np.empty_like(times)
    next_place = np.cumsum(counts) - counts
    for k, neuron in enumerate(neurons):
        ordered[next_place[neuron - first]] = times[k]
        next_place[neuron - first] += 1
    return ordered
