"""From a cell's description to its numbers: states, kinetics and currents as arrays."""

import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells import kernels, schemes
from bio2if.cells.cell import Cell, Gate, Scheme
from bio2if.cells.kernels import CellCode
from bio2if.errors import InputError
from bio2if.expressions.native import compile_formulas
from bio2if.units import Array

_SHORTEST_TAU = 1e-9  # ms


class Placed(NamedTuple):
    """A scheme in a cell: the names of its states and rates, and whether those read more than V."""

    scheme: Scheme
    states: list[str]
    rates: list[str]
    late: bool


class Equations:
    """The compiled equations that all cells share which differ only in parameter values.

    Its own names start with an underscore, which no name in a cell file can. `parameters` are
    the names under which `definitions` read the parameters' values.
    """

    def __init__(self, cell: Cell) -> None:
        self.gates = cell.gates
        dynamic = [name for name, gate in self.gates.items() if not gate.instantaneous]
        of_pools = [
            name
            for name in dynamic
            if cell.pools and cell.inputs(*self.gates[name].formulas.values()) & cell.pools.keys()
        ]
        of_voltage = [name for name in dynamic if name not in of_pools]
        self.definitions = cell.definitions | _currents(cell) | _pools(cell)
        self.definitions |= {name: f"_state_{name}" for name in cell.state_variables}
        for name, gate in self.gates.items():
            self.definitions |= _kinetics(name, gate)
        self.schemes = [self._add_scheme(cell, *pair) for pair in cell.ordered_schemes()]
        self.occupancies = [name for one in self.schemes for name in one.states[1:]]
        self.states = ["V", *of_voltage, *of_pools, *self.occupancies, *cell.pools]
        factors = cell.parameter_factors
        self.parameters = [f"_given_{n}" if n in factors else n for n in cell.parameters]
        self.definitions |= {name: f"{x!r} * _given_{name}" for name, x in factors.items()}
        self.layout = (
            self.compile(_pairs(of_voltage)),
            self.compile(_pairs(of_pools + self.occupancies)),
            self.compile([*cell.current_names, *(f"_change_{name}" for name in cell.pools)]),
            1 + len(of_voltage),
            len(self.states) - len(cell.pools),
            len(self.states),
            len(cell.channels),
        )
        coupled = cell.pools.values() if cell.has_coupled_pools else ()
        self._pool_starts = [1e-3 if pool.initial is None else pool.initial for pool in coupled]
        self.plan = self.plan_for(self.states, self.compile)

    def _add_scheme(self, cell: Cell, channel: str, scheme: Scheme) -> Placed:
        """Define each state as a gate is: by its rate of leaving, and where its inflow takes it."""
        names, found = [f"{state}_{channel}" for state in scheme.states], self.definitions
        rates = [f"_k{k}_{names[0]}" for k in range(len(scheme.edges))]
        edges = list(zip(rates, scheme.edges, strict=True))
        for rate, (_, _, text) in edges:
            found |= {f"_raw{rate}": text, rate: f"min(_raw{rate}, {1 / _SHORTEST_TAU})"}
        found[f"_state_{names[0]}"] = schemes.with_rest([f"_state_{n}" for n in names[1:]])[0]
        for state, name in zip(scheme.states, names, strict=True):
            leaving = [rate for rate, (a, _, _) in edges if a == state]
            arriving = [f"{rate} * _state_{a}_{channel}" for rate, (a, b, _) in edges if b == state]
            found[f"_rate_{name}"] = " + ".join(["1e-30", *leaving])
            inflow = " + ".join([f"1e-30 * _state_{name}", *arriving])
            found[f"_steady_{name}"] = f"({inflow}) / _rate_{name}"
        sheet, steady = schemes.steady_formulas(scheme, rates, f"_of_{names[0]}_")
        found |= sheet | {f"_settled_{n}": text for n, text in zip(names, steady, strict=True)}
        read = cell.inputs(*(text for _, _, text in scheme.edges))
        return Placed(scheme, names, rates, bool(read - {"V", *cell.parameters}))

    def plan_for(self, states: Sequence[str], compile: Callable[[list[str]], int]) -> Array:
        """Return `CellCode.plan` for a state with these names, given what compiles its formulas."""
        if not self.schemes and not self._pool_starts:
            return np.zeros(0)
        plan: list[float] = [len(self.schemes), len(self.occupancies), bool(self._pool_starts)]
        for scheme, (_, *names), rates, late in self.schemes:
            plan += [states.index(names[0]), len(names), late, len(rates), compile(rates)]
            plan += [compile([f"_settled_{name}" for name in names]), *schemes.solvers(scheme)]
        return np.array([*plan, *self._pool_starts], dtype=float)

    def compile(self, formulas: list[str]) -> int:
        """Return the address of a function of the state that writes `formulas`."""
        slots = ["V", *(f"_state_{name}" for name in self.states[1:])]
        return compile_formulas(formulas, slots, self.parameters, self.definitions)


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
        powers = {f"_state_{label}_{name}": gate.power for label, gate in channel.gates.items()}
        for label, scheme in channel.schemes.items():
            if parts := [f"({weight}) * _state_{x}_{name}" for x, weight in scheme.open.items()]:
                definitions[f"_share_{label}_{name}"] = " + ".join(parts)
                powers[f"_share_{label}_{name}"] = scheme.power
        for x, power in powers.items():
            if power:
                factors.append(f"{x if power.is_integer() else f'max({x}, 0)'}^{power!r}")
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
        # Below its floor a pool is drawn back, so that one held there has a stable steady state.
        held = f"max({free}, {floor!r} - {state}) if {state} <= {floor!r} else {free}"
        definitions[f"_change_{name}"] = free if floor is None else held
    return definitions


@lru_cache(maxsize=64)
def _equations(description: str, parameters: tuple[str, ...]) -> Equations:
    return Equations(Cell(**json.loads(description), parameters=dict.fromkeys(parameters, 0.0)))


def equations(cell: Cell) -> Equations:
    """Return the cell's compiled equations; a change of parameter values compiles nothing."""
    parts = {"definitions", "channels", "pools", "parameter_factors"}
    return _equations(cell.model_dump_json(include=parts), tuple(cell.parameters))


def cell_code(cell: Cell) -> CellCode:
    """Return the cell as kernels take it."""
    values = np.array(list(cell.parameters.values()), dtype=float)
    found, capacitance = equations(cell), float(cell.capacitance)
    return CellCode(*found.layout, capacitance, values, np.zeros((0, 0)), found.plan)


def with_gate_table(code: CellCode) -> CellCode:
    """Tabulate the voltage gates up to +80 mV; beyond the table they are still computed exactly."""
    V = np.arange(kernels.TABLE_START, 80.0, 1 / kernels.TABLE_DENSITY)
    states = np.repeat(V[:, None], code.size, axis=1)
    count = 2 * (code.first_pool_gate - 1)
    table = kernels.evaluate_rows(code.voltage_gates, states, code.parameters, count)
    return code._replace(gate_table=table)


def state_names(cell: Cell) -> list[str]:
    """Return the state's names: V, gates and schemes' states as `<name>_<channel>`, the pools."""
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


def generators(scheme: Scheme, rates: Array) -> Array:
    """Return Q of ``dx/dt = Q x`` for each row of a scheme's rates."""
    order = scheme.states
    Q = np.zeros((len(rates), len(order), len(order)))
    for (a, b, _), rate in zip(scheme.edges, rates.T, strict=True):
        Q[:, order.index(b), order.index(a)] += rate
        Q[:, order.index(a), order.index(a)] -= rate
    return Q


def scheme_kinetics(cell: Cell, channel: str, label: str, V: Array) -> tuple[Array, Array]:
    """Return a scheme's steady open share, and the time constants of its modes from slow to fast.

    A scheme without open states gives the occupancy of its last state.
    """
    scheme, states = cell.channels[channel].schemes[label], steady_state(cell, V)
    last = f"{scheme.states[-1]}_{channel}"
    (rates,) = (one.rates for one in equations(cell).schemes if last in one.states)
    opened = f"_share_{label}_{channel}" if scheme.open else last
    values = evaluate(cell, [opened, *rates], states)
    share, Q = values[:, 0], generators(scheme, values[:, 1:])
    decays = np.sort(-np.linalg.eigvals(np.nan_to_num(Q)).real, axis=1)[:, 1:]
    return share, 1 / np.maximum(decays, 1e-12)


def initial_state(cell: Cell) -> Array:
    """Return where runs start: the given initial values, and all else at its steady state."""
    state = steady_state(cell, cell.initial_voltage)
    names, code = state_names(cell), cell_code(cell)
    for name, pool in cell.pools.items():
        if pool.initial is not None:
            state[names.index(name)] = pool.initial
    found = equations(cell)
    gates = slice(code.first_pool_gate, code.first_pool - len(found.occupancies))
    state[gates] = evaluate(cell, [f"_steady_{name}" for name in names[gates]], state)
    for name, gate in found.gates.items():
        if gate.initial is not None:
            state[names.index(name)] = gate.initial
    for scheme, (_, *own), _, _ in found.schemes:
        values = evaluate(cell, [f"_settled_{name}" for name in own], state)
        if scheme.initial is not None:
            values = np.array([scheme.initial.get(x, 0.0) for x in scheme.states[1:]])
        state[[names.index(name) for name in own]] = values
    return state


def check_kinetics(cell: Cell, source: object) -> None:
    """Refuse a cell whose kinetics are undefined or negative between -100 and +50 mV."""
    V = np.linspace(-100.0, 50.0, 151) + cell.voltage_shift
    states = steady_state(cell, V)
    checks = {}
    for name, channel in cell.channels.items():
        for label, gate in channel.gates.items():
            for key, text in gate.formulas.items():
                checks[f"channels.{name}.gates.{label}.{key}"] = text
        for label, scheme in channel.schemes.items():
            for a, b, text in scheme.edges:
                checks[f"channels.{name}.schemes.{label}: the rate from {a} to {b} (per ms)"] = text
        checks[f"channels.{name}"] = f"I_{name}"
    checks |= {f"pools.{name}.derivative": f"_change_{name}" for name in cell.pools}
    for key, values in zip(checks, evaluate(cell, list(checks.values()), states).T, strict=True):
        wrong, problem = ~np.isfinite(values), "is not a finite number"
        if not wrong.any() and key.endswith((".tau", ".alpha", ".beta", "(per ms)")):
            wrong, problem = values < -1e-9, "is negative"
        if not wrong.any() and key.startswith("pools."):
            size = np.abs(states[:, state_names(cell).index(key.split(".")[1])])
            wrong, problem = size > 1e30, "never settles: it needs a decay term"
        if wrong.any():
            raise InputError(f"{source}: {key} {problem} at V = {V[wrong][0]:g} mV")
