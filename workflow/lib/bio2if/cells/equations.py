"""From a cell's description to its numbers: states, kinetics and currents as arrays."""

import json
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells import kernels
from bio2if.cells.cell import Cell, Gate
from bio2if.cells.kernels import CellCode
from bio2if.cells.native import compile_formulas
from bio2if.errors import InputError
from bio2if.units import Array

_SHORTEST_TAU = 1e-9  # ms


class Equations:
    """The compiled equations that all cells share which differ only in parameter values.

    Its own names start with an underscore, which no name in a cell file can.
    """

    def __init__(self, cell: Cell) -> None:
        self.gates = {
            f"{label}_{name}": gate
            for name, channel in cell.channels.items()
            for label, gate in channel.gates.items()
        }
        dynamic = [name for name, gate in self.gates.items() if not gate.instantaneous]
        of_pools = [
            name
            for name in dynamic
            if cell.pools and cell.inputs(*self.gates[name].formulas.values()) & cell.pools.keys()
        ]
        of_voltage = [name for name in dynamic if name not in of_pools]
        self.states = ["V", *of_voltage, *of_pools, *cell.pools]
        self._parameters = list(cell.parameters)
        self.definitions = cell.definitions | _currents(cell) | _pools(cell)
        self.definitions |= {name: f"_state_{name}" for name in cell.part_names}
        for name, gate in self.gates.items():
            self.definitions |= _kinetics(name, gate)
        self.layout = (
            self.compile(_pairs(of_voltage)),
            self.compile(_pairs(of_pools)),
            self.compile([*cell.current_names, *(f"_change_{name}" for name in cell.pools)]),
            1 + len(of_voltage),
            1 + len(dynamic),
            len(self.states),
            len(cell.channels),
        )

    def compile(self, formulas: list[str]) -> int:
        """Return the address of a function of the state that writes `formulas`."""
        slots = ["V", *(f"_state_{name}" for name in self.states[1:])]
        return compile_formulas(formulas, slots, self._parameters, self.definitions)


def _pairs(gates: list[str]) -> list[str]:
    return [f"_{part}_{name}" for name in gates for part in ("steady", "rate")]


def _kinetics(name: str, gate: Gate) -> dict[str, str]:
    steady, rate, first, second = (f"_{part}_{name}" for part in ("steady", "rate", "a", "b"))
    if gate.alpha is not None and gate.beta is not None:
        return {
            first: gate.alpha,
            second: gate.beta,
            steady: f"{first} / max({first} + {second}, 1e-300)",
            rate: f"min({first} + {second}, {1 / _SHORTEST_TAU})",
        }
    kinetics = {steady: str(gate.steady_state), first: gate.tau or "0"}
    kinetics[rate] = f"1 / max({first}, {_SHORTEST_TAU})"
    return kinetics | ({f"_state_{name}": steady} if gate.instantaneous else {})


def _currents(cell: Cell) -> dict[str, str]:
    definitions = {}
    for name, channel in cell.channels.items():
        factors = [f"_g_{name}"]
        for label, gate in channel.gates.items():
            x = f"_state_{label}_{name}"
            if gate.power:
                factors.append(f"{x if gate.power.is_integer() else f'max({x}, 0)'}^{gate.power!r}")
        definitions[f"_g_{name}"] = channel.conductance
        definitions[f"_drive_{name}"] = channel.driving_force or f"V - _reversal_{name}"
        definitions[f"_reversal_{name}"] = channel.reversal or "0"
        definitions[f"_open_{name}"] = " * ".join(factors)
        definitions[f"I_{name}"] = " * ".join([factors[0], f"_drive_{name}", *factors[1:]])
    return definitions


def _pools(cell: Cell) -> dict[str, str]:
    definitions = {}
    for name, pool in cell.pools.items():
        state, free, floor = f"_state_{name}", f"_free_{name}", pool.minimum
        definitions[free] = pool.derivative
        definitions[name] = state if floor is None else f"max({state}, {floor!r})"
        definitions[f"_change_{name}"] = (
            free if floor is None else f"max({free}, 0) if {state} <= {floor!r} else {free}"
        )
    return definitions


@lru_cache(maxsize=64)
def _equations(description: str, parameters: tuple[str, ...]) -> Equations:
    return Equations(Cell(**json.loads(description), parameters=dict.fromkeys(parameters, 0.0)))


def equations(cell: Cell) -> Equations:
    """Return the cell's compiled equations; a change of parameter values compiles nothing."""
    description = cell.model_dump_json(include={"definitions", "channels", "pools"})
    return _equations(description, tuple(cell.parameters))


def cell_code(cell: Cell) -> CellCode:
    """Return the cell as kernels take it."""
    values = np.array(list(cell.parameters.values()), dtype=float)
    return CellCode(*equations(cell).layout, float(cell.capacitance), values, np.zeros((0, 0)))


def with_gate_table(code: CellCode) -> CellCode:
    """Tabulate the voltage gates up to +80 mV; beyond the table they are still computed exactly."""
    V = np.arange(kernels.TABLE_START, 80.0, 1 / kernels.TABLE_DENSITY)
    states = np.repeat(V[:, None], code.size, axis=1)
    count = 2 * (code.first_pool_gate - 1)
    return code._replace(
        gate_table=kernels.evaluate_rows(code.voltage_gates, states, code.parameters, count)
    )


def state_names(cell: Cell) -> list[str]:
    """Return the state's names: V, each gate as `<gate>_<channel>`, then the pools."""
    return list(equations(cell).states)


def steady_state(cell: Cell, V: ArrayLike) -> Array:
    """Return the state that a long clamp at each voltage leaves, along a new last axis."""
    voltages = np.asarray(V, dtype=float)
    states = kernels.steady_states(cell_code(cell), voltages.flatten())
    return states.reshape(*voltages.shape, states.shape[1])


def evaluate(cell: Cell, formulas: list[str], states: ArrayLike) -> Array:
    """Evaluate formulas in the cell's names at each state, along a new last axis."""
    points = np.asarray(states, dtype=float)
    code = cell_code(cell)
    rows = np.require(points.reshape(-1, code.size), requirements=["C", "W"])
    address = equations(cell).compile(formulas)
    values = kernels.evaluate_rows(address, rows, code.parameters, len(formulas))
    return values.reshape(*points.shape[:-1], len(formulas))


def channel_currents(cell: Cell, states: ArrayLike) -> Array:
    """Return each channel's current (outward positive) at each state, along the last axis."""
    return evaluate(cell, cell.current_names, states)


def gate_kinetics(cell: Cell, V: ArrayLike) -> dict[str, tuple[Array, Array]]:
    """Return each gate's steady state and time constant, with pools at their steady state.

    An instantaneous gate has a time constant of 0.
    """
    gates = equations(cell).gates
    values = evaluate(cell, _pairs(list(gates)), steady_state(cell, V))
    with np.errstate(divide="ignore"):
        return {
            name: (values[..., 2 * i], (not gate.instantaneous) / values[..., 2 * i + 1])
            for i, (name, gate) in enumerate(gates.items())
        }


def initial_state(cell: Cell) -> Array:
    """Return where runs start: the initial voltage and pools, and gates at their steady state."""
    state = steady_state(cell, cell.initial_voltage)
    names, code = state_names(cell), cell_code(cell)
    for name, pool in cell.pools.items():
        if pool.initial is not None:
            state[names.index(name)] = pool.initial
    gates = slice(code.first_pool_gate, code.first_pool)
    state[gates] = evaluate(cell, [f"_steady_{name}" for name in names[gates]], state)
    return state


def check_kinetics(cell: Cell, source: object) -> None:
    """Refuse a cell whose kinetics are undefined or negative between -100 and +50 mV."""
    V = np.linspace(-100.0, 50.0, 151)
    states = steady_state(cell, V)
    checks = {}
    for name, channel in cell.channels.items():
        for label, gate in channel.gates.items():
            for key, text in gate.formulas.items():
                checks[f"channels.{name}.gates.{label}.{key}"] = text
        checks[f"channels.{name}"] = f"I_{name}"
    checks |= {f"pools.{name}.derivative": f"_change_{name}" for name in cell.pools}
    for key, values in zip(checks, evaluate(cell, list(checks.values()), states).T, strict=True):
        wrong, problem = ~np.isfinite(values), "is not a finite number"
        if not wrong.any() and key.endswith((".tau", ".alpha", ".beta")):
            wrong, problem = values < -1e-9, "is negative"
        if not wrong.any() and key.startswith("pools."):
            size = np.abs(states[:, state_names(cell).index(key.split(".")[1])])
            wrong, problem = size > 1e30, "never settles: it needs a decay term"
        if wrong.any():
            raise InputError(f"{source}: {key} {problem} at V = {V[wrong][0]:g} mV")
