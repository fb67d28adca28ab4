"""From a cell's description to its numbers: states, kinetics and currents as arrays."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells import kernels, schemes
from bio2if.cells.cell import Cell
from bio2if.cells.definitions import (
    current_definitions,
    gate_definitions,
    pool_definitions,
    rate_names,
    scheme_definitions,
)
from bio2if.cells.kernels import CellCode
from bio2if.cells.parts import Scheme
from bio2if.errors import InputError
from bio2if.expressions.native import compile_formulas
from bio2if.units import Array

_TABLE_END = 80.0  # mV, of the table of gates
_SLOWEST_MODE = 1e-12  # per ms; keeps a scheme's time constants finite
_NEGATIVE_ROUNDING = -1e-9  # a rate or a time constant above this counts as not negative
_RUNAWAY_POOL = 1e30  # a "steady state" beyond this is where the search for one gave up


class SchemeInCell(NamedTuple):
    """A scheme in a cell, with the names that its `states` and `rates` have there."""

    scheme: Scheme
    states: list[str]
    rates: list[str]
    reads_more_than_V: bool


class Equations:
    """The compiled equations of a cell. Cells that differ only in parameter values share them.

    Attributes
    ----------
    definitions
        All formulas by name: the cell's own, and those of `bio2if.cells.definitions`.
    states
        The names of the state's variables, in the order that `CellCode` describes.
    occupancies
        Those of them that belong to schemes: all states of each scheme but its first.
    parameters
        The names under which `definitions` read the parameters' values.
    plan
        See `CellCode.plan`.
    """

    def __init__(self, cell: Cell) -> None:
        self.gates = cell.gates
        voltage_gates = []
        pool_gates = []
        for name, gate in self.gates.items():
            if gate.instantaneous:
                continue
            if cell.pools and cell.inputs(*gate.formulas.values()) & cell.pools.keys():
                pool_gates.append(name)
            else:
                voltage_gates.append(name)
        self.schemes = [_place_scheme(cell, *pair) for pair in cell.ordered_schemes()]
        self.occupancies: list[str] = []
        for placed in self.schemes:
            self.occupancies += placed.states[1:]
        self.states = ["V", *voltage_gates, *pool_gates, *self.occupancies, *cell.pools]
        self.definitions = _all_definitions(cell)
        self.parameters = [
            f"_given_{name}" if name in cell.parameter_factors else name for name in cell.parameters
        ]

        self._first_pool_gate = 1 + len(voltage_gates)
        self._voltage_gates = self.compile(_steady_and_rate(voltage_gates))
        self._pool_gates = self.compile(_steady_and_rate(pool_gates + self.occupancies))
        pool_slopes = [f"_change_{name}" for name in cell.pools]
        self._currents = self.compile(cell.current_names + pool_slopes)
        self._coupled_pool_starts = []
        if cell.has_coupled_pools:
            for pool in cell.pools.values():
                start = kernels.POOL_GUESS if pool.initial is None else pool.initial
                self._coupled_pool_starts.append(start)
        self.plan = self.plan_for(self.states, self.compile)

    def compile(self, formulas: list[str]) -> int:
        """Return the address of a function of the state that writes `formulas`."""
        variables = ["V", *(f"_state_{name}" for name in self.states[1:])]
        return compile_formulas(formulas, variables, self.parameters, self.definitions)

    def plan_for(self, states: Sequence[str], compile: Callable[[list[str]], int]) -> Array:
        """Return `CellCode.plan` for a state with these names, given what compiles its formulas.

        `bio2if.cells.kernels` names each place in it.
        """
        if not self.schemes and not self._coupled_pool_starts:
            return np.zeros(0)
        has_coupled_pools = bool(self._coupled_pool_starts)
        plan: list[float] = [len(self.schemes), len(self.occupancies), has_coupled_pools]
        for placed in self.schemes:
            variables = placed.states[1:]
            plan += [
                states.index(variables[0]),
                len(variables),
                placed.reads_more_than_V,
                len(placed.rates),
                compile(placed.rates),
                compile([f"_settled_{name}" for name in variables]),
                *schemes.compile_solvers(placed.scheme),
            ]
        return np.array([*plan, *self._coupled_pool_starts], dtype=float)

    def code_for(self, cell: Cell) -> CellCode:
        """Return these equations with the capacitance and the parameter values of a cell."""
        return CellCode(
            voltage_gates=self._voltage_gates,
            pool_gates=self._pool_gates,
            currents=self._currents,
            first_pool_gate=self._first_pool_gate,
            first_pool=len(self.states) - len(cell.pools),
            size=len(self.states),
            channels=len(cell.channels),
            capacitance=float(cell.capacitance),
            parameters=np.array(list(cell.parameters.values()), dtype=float),
            gate_table=np.zeros((0, 0)),
            plan=self.plan,
        )


def _place_scheme(cell: Cell, channel: str, scheme: Scheme) -> SchemeInCell:
    other_inputs = cell.inputs(*scheme.rates) - {"V", *cell.parameters}
    return SchemeInCell(
        scheme=scheme,
        states=[f"{state}_{channel}" for state in scheme.states],
        rates=rate_names(channel, scheme),
        reads_more_than_V=bool(other_inputs),
    )


def _all_definitions(cell: Cell) -> dict[str, str]:
    definitions = dict(cell.definitions)
    for name, channel in cell.channels.items():
        definitions |= current_definitions(name, channel)
    for name, pool in cell.pools.items():
        definitions |= pool_definitions(name, pool)
    for name in cell.state_variables:
        definitions[name] = f"_state_{name}"
    for name, gate in cell.gates.items():
        definitions |= gate_definitions(name, gate)
    for channel_name, scheme in cell.ordered_schemes():
        definitions |= scheme_definitions(channel_name, scheme)
    for name, factor in cell.parameter_factors.items():
        definitions[name] = f"{factor!r} * _given_{name}"
    return definitions


def _steady_and_rate(gates: Iterable[str]) -> list[str]:
    """Return the names of each gate's steady state and rate, in pairs."""
    names = []
    for gate in gates:
        names += [f"_steady_{gate}", f"_rate_{gate}"]
    return names


@lru_cache(maxsize=64)
def _cached_equations(description: str, parameters: tuple[str, ...]) -> Equations:
    return Equations(Cell(**json.loads(description), parameters=dict.fromkeys(parameters, 0.0)))


def equations(cell: Cell) -> Equations:
    """Return the cell's compiled equations; a change of parameter values compiles nothing."""
    fields = {"definitions", "channels", "pools", "parameter_factors"}
    return _cached_equations(cell.model_dump_json(include=fields), tuple(cell.parameters))


def cell_code(cell: Cell) -> CellCode:
    """Return the cell as kernels take it."""
    return equations(cell).code_for(cell)


def with_gate_table(code: CellCode) -> CellCode:
    """Tabulate the gates that depend on V alone. Beyond the table they are computed exactly."""
    V = np.arange(kernels.TABLE_START, _TABLE_END, 1 / kernels.TABLE_DENSITY)
    states = np.repeat(V[:, None], code.size, axis=1)  # only V is read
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
    """Evaluate formulas in the cell's names at each state, along the last axis."""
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
    values = evaluate(cell, _steady_and_rate(gates), steady_state(cell, V))
    kinetics = {}
    for i, (name, gate) in enumerate(gates.items()):
        steady = values[..., 2 * i]
        rate = values[..., 2 * i + 1]
        with np.errstate(divide="ignore"):
            tau = (0.0 if gate.instantaneous else 1.0) / rate
        kinetics[name] = (steady, tau)
    return kinetics


def rate_matrices(scheme: Scheme, rates: Array) -> Array:
    """Return the matrix Q of ``dx/dt = Q x`` for each row of a scheme's rates."""
    states = scheme.states
    Q = np.zeros((len(rates), len(states), len(states)))
    for (source, target, _), rate in zip(scheme.edges, rates.T, strict=True):
        column = states.index(source)
        Q[:, states.index(target), column] += rate
        Q[:, column, column] -= rate
    return Q


def scheme_kinetics(cell: Cell, channel: str, label: str, V: Array) -> tuple[Array, Array]:
    """Return a scheme's steady open share, and the time constants of its modes from slow to fast.

    A scheme without open states gives the occupancy of its last state.
    """
    scheme = cell.channels[channel].schemes[label]
    open_share = f"_share_{label}_{channel}" if scheme.open else f"{scheme.states[-1]}_{channel}"
    values = evaluate(cell, [open_share, *rate_names(channel, scheme)], steady_state(cell, V))
    Q = rate_matrices(scheme, values[:, 1:])
    decay_rates = np.sort(-np.linalg.eigvals(np.nan_to_num(Q)).real, axis=1)
    decay_rates = decay_rates[:, 1:]  # the first is 0, and belongs to the steady state
    return values[:, 0], 1 / np.maximum(decay_rates, _SLOWEST_MODE)


def initial_state(cell: Cell) -> Array:
    """Return where runs start: the given initial values, and all else at its steady state.

    Pools are set first, then gates and then schemes, since each may read those before.
    """
    compiled = equations(cell)
    code = compiled.code_for(cell)
    names = compiled.states
    state = steady_state(cell, cell.initial_voltage)
    for name, pool in cell.pools.items():
        if pool.initial is not None:
            state[names.index(name)] = pool.initial

    pool_gates = slice(code.first_pool_gate, code.first_pool - len(compiled.occupancies))
    state[pool_gates] = evaluate(cell, [f"_steady_{name}" for name in names[pool_gates]], state)
    for name, gate in compiled.gates.items():
        if gate.initial is not None:
            state[names.index(name)] = gate.initial

    for placed in compiled.schemes:
        variables = placed.states[1:]
        stated = placed.scheme.initial
        if stated is None:
            values = evaluate(cell, [f"_settled_{name}" for name in variables], state)
        else:
            values = np.array([stated.get(label, 0.0) for label in placed.scheme.states[1:]])
        state[[names.index(name) for name in variables]] = values
    return state


class _CheckedFormula(NamedTuple):
    """A `formula` that must be finite, and what an error calls it."""

    label: str
    formula: str
    may_be_negative: bool = True
    pool: str | None = None  # whose derivative it is


def check_kinetics(cell: Cell, source: object) -> None:
    """Refuse a cell whose kinetics are undefined or negative between -100 and +50 mV."""
    V = np.linspace(-100.0, 50.0, 151) + cell.voltage_shift
    states = steady_state(cell, V)
    checks = _formulas_to_check(cell)
    results = evaluate(cell, [check.formula for check in checks], states)
    for check, values in zip(checks, results.T, strict=True):
        problems = {"is not a finite number": ~np.isfinite(values)}
        if not check.may_be_negative:
            problems["is negative"] = values < _NEGATIVE_ROUNDING
        if check.pool is not None:
            level = states[:, state_names(cell).index(check.pool)]
            problems["never settles: it needs a decay term"] = np.abs(level) > _RUNAWAY_POOL
        for problem, where in problems.items():
            if where.any():
                raise InputError(f"{source}: {check.label} {problem} at V = {V[where][0]:g} mV")


def _formulas_to_check(cell: Cell) -> list[_CheckedFormula]:
    checks = []
    for name, channel in cell.channels.items():
        for gate_name, gate in channel.gates.items():
            for key, formula in gate.formulas.items():
                label = f"channels.{name}.gates.{gate_name}.{key}"
                checks.append(
                    _CheckedFormula(label, formula, may_be_negative=key == "steady_state")
                )
        for scheme_name, scheme in channel.schemes.items():
            for source, target, rate in scheme.edges:
                label = (
                    f"channels.{name}.schemes.{scheme_name}: "
                    f"the rate from {source} to {target} (per ms)"
                )
                checks.append(_CheckedFormula(label, rate, may_be_negative=False))
        checks.append(_CheckedFormula(f"channels.{name}", f"I_{name}"))
    for name in cell.pools:
        checks.append(_CheckedFormula(f"pools.{name}.derivative", f"_change_{name}", pool=name))
    return checks
