"""Functions that run a range of neurons on one thread, and return their spike times."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bio2if.population import vector_steps
from bio2if.population.drive import Drive
from bio2if.population.exact import run_neurons
from bio2if.population.lanes import run_lanes
from bio2if.population.vector_steps import OUTSIDE, STATE
from bio2if.population.vectors import LANES
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.fast_form import FastForm
from bio2if.runtime.compiling import kernel
from bio2if.simulation import stepper, system
from bio2if.simulation.chance import chance_at
from bio2if.simulation.integrate import error_scale, spiking_rule
from bio2if.simulation.system import Model
from bio2if.units import Array, Single


@dataclass
class Results:
    """What the threads fill in; each writes only its own neurons' entries."""

    traces: NDArray[np.float32]
    status: NDArray[np.int8]
    counts: NDArray[np.int64]
    outside: list[int]
    swings: list[Array] = field(default_factory=list)  # tallies of uncounted oscillations
    stop: NDArray[np.int8] = field(default_factory=lambda: np.zeros(1, np.int8))

    def __post_init__(self) -> None:
        self.done = np.zeros(len(self.counts), np.float32)  # its mean is the fraction done
        self.outputs = self.traces, self.status, self.counts, self.stop, self.done  # for kernels


Worker = Callable[[int, int], Array]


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


def _own_starts(model: Model, varied: list[str], drive: Drive) -> Callable[[int], Array] | None:
    """Return each neuron's initial state by index, if that depends on chance or on parameters."""
    if (own := dynamics(model)).noisy:
        return lambda k: own.drawn(own.initial_state(), chance_at(drive.seed + (k << 32)))
    if not own.start_reads(varied):
        return None

    @lru_cache(maxsize=4096)
    def start(values: tuple[float, ...]) -> Array:
        return system.initial_state(model.with_parameters(dict(zip(varied, values, strict=True))))

    return lambda neuron: start(tuple(drive.values[0, neuron % drive.values.shape[1]].tolist()))


def lane_worker(
    neuron: Neuron, form: FastForm, drive: Drive, tolerance: float, exact: Worker, results: Results
) -> Worker:
    """Return the worker that runs the fast form in SIMD lanes.

    A neuron that leaves the form's bounds is run again from the start, by `exact`.
    """
    address = vector_steps.compile_steps(neuron.structure, form, tolerance, len(drive.shunts) > 0)
    shortest = vector_steps.shortest_step(form, tolerance)
    code = address, vector_steps.compile_reset(neuron.structure, form, shortest), shortest
    start, own_start = neuron.initial_state(), _own_starts(neuron, list(form.adjustable), drive)

    def vector(first: int, last: int) -> Array:
        room, found = 1000 + int(LANES * min(0.25 * drive.edges[-1], 10_000)), -1
        while found < 0:
            times, owners = np.empty(room), np.empty(room, np.int32)
            lanes = _aligned(STATE + 2 * len(start) + len(form.adjustable))
            lanes[STATE : STATE + len(start)] = start[:, None]
            if own_start:
                own = [own_start(k) for k in range(first, last)]
                lanes[STATE : STATE + len(start), : last - first] = np.transpose(own)
            spare = np.zeros((4, LANES)), np.zeros(1, np.int64)
            found = run_lanes(code, drive, first, lanes, *spare, times, owners, results.outputs)
            room *= 8
        counts = results.counts[first:last]
        spikes = _by_neuron(times[:found], owners[:found], first, counts)
        strays = (lanes[OUTSIDE] > 0) | ~np.isfinite(lanes[STATE])
        if not strays.any() or results.stop[0]:
            return spikes
        results.outside.append(int(lanes[OUTSIDE].sum()))
        trains = np.split(spikes, np.cumsum(counts)[:-1])
        for lane in np.flatnonzero(strays[: last - first]).tolist():
            counts[lane] = results.status[first + lane] = 0
            trains[lane] = exact(first + lane, first + lane + 1)
        return np.concatenate(trains)

    def work(first: int, last: int) -> Array:
        return np.concatenate([vector(k, min(k + LANES, last)) for k in range(first, last, LANES)])

    return work


def _aligned(rows: int) -> Single:
    """Return rows of zeros that each start a cache line."""
    memory = np.zeros((rows + 1) * LANES, np.float32)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)


def exact_worker(
    model: Model,
    varied: list[str],
    drive: Drive,
    tolerance: float,
    threshold: float | None,
    tables: bool,
    results: Results,
) -> Worker:
    """Return the worker that uses the general integrator, for a cell with gate `tables`."""
    own = dynamics(model)
    code, usual = own.tabulated(varied) if tables else own.system, own.initial_state()
    spiking = spiking_rule(model, threshold)
    scale, own_start = error_scale(code, usual), _own_starts(model, varied, drive)

    def work(first: int, last: int) -> Array:
        initial = np.array([own_start(k) if own_start else usual for k in range(first, last)])
        notes = np.zeros(stepper.NOTES)
        results.swings.append(notes[stepper.SWINGS :])
        cell = code.ion.cell._replace(parameters=code.ion.cell.parameters.copy())
        mine = code._replace(ion=code.ion._replace(cell=cell))
        return run_neurons(
            mine, spiking, drive, first, initial, scale, tolerance, notes, results.outputs
        )

    return work
