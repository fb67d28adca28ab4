"""Functions that run a range of neurons on one thread, and return their spike times."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bio2if.cells.cell import Cell
from bio2if.cells.equations import with_gate_table
from bio2if.compiling import kernel
from bio2if.population.drive import Drive
from bio2if.population.exact import run_neurons
from bio2if.population.lanes import idle_lanes, run_lanes
from bio2if.population.modulation import modulated_table
from bio2if.population.vector_steps import compile_steps
from bio2if.reduction.neuron import Neuron
from bio2if.simulation import system
from bio2if.simulation.integrate import error_scale, spiking_rule
from bio2if.simulation.system import Model
from bio2if.units import Array


@dataclass
class Results:
    """What the threads fill in; each writes only its own neurons' entries."""

    traces: NDArray[np.float32]
    status: NDArray[np.int8]
    counts: NDArray[np.int64]
    outside: list[int]
    table_error: float = 0.0


Worker = Callable[[int, int], Array]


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


def lane_worker(
    neuron: Neuron,
    varied: list[str],
    drive: Drive,
    tolerance: float,
    error: float,
    results: Results,
) -> Worker:
    """Return the worker that runs tabulated neurons in SIMD lanes."""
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
