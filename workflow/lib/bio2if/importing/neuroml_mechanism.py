"""One channel or pool of a NeuroML cell as an NMODL mechanism."""

from typing import NamedTuple

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.membrane import IONS
from bio2if.cells.neuroml.whole_cell import SURROUNDINGS, MechanismKinetics
from bio2if.export.nmodl_formulas import CHOOSE, NmodlBlockWriter
from bio2if.export.rendering import render
from bio2if.expressions.algebra import split_linear
from bio2if.expressions.parsing import parse_formula
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import ZERO


class _RangeVariable(NamedTuple):
    """A channel's parameter in NMODL, and the formula that gives it back in the cell's units."""

    name: str
    unit: str
    in_cell_units: str


# By the prefix of the parameter's name in the cell.
_RANGE_VARIABLES = {
    "g": _RangeVariable("gmax", "S/cm2", "1000 * gmax"),
    "P": _RangeVariable("pmax", "cm/s", "pmax"),
    "E": _RangeVariable("e", "mV", "e"),
    "vShift": _RangeVariable("vshift", "mV", "vshift"),
}


class _StateEquations(NamedTuple):
    """NEURON's method of integration, each rate's formula, and the equations that read those."""

    method: str
    rates: dict[str, str]
    lines: list[str]


def surroundings_read(kinetics: MechanismKinetics) -> set[str]:
    """Return which of its compartment's `SURROUNDINGS` a channel or a pool reads."""
    formulas = [text for _, text in kinetics.cell.all_formulas()]
    read = kinetics.cell.inputs(*formulas, *kinetics.starts.values(), *kinetics.levels)
    return read & SURROUNDINGS.keys()


def mechanism(kinetics: MechanismKinetics, suffix: str) -> str:
    """Return the .mod file of a channel or a pool. Nothing in it is text of the user's file."""
    cell = kinetics.cell
    states, concentrations = _name_states(kinetics)
    read = surroundings_read(kinetics)
    parameters = {
        name: _RANGE_VARIABLES[name.partition("_")[0]]
        for name in cell.parameters
        if name not in SURROUNDINGS
    }
    variables = {f"_state_{name}": variable for name, variable in states.items()}
    variables |= {name: name for name in read}
    variables |= {name: variable.in_cell_units for name, variable in parameters.items()}
    writer = NmodlBlockWriter(cell, variables)

    # NEURON copies the assignment of a concentration to a place without LOCALs. So each is computed
    # under another name, and then copied.
    computed = {f"{name}now": formula for name, formula in concentrations.items()}
    copies = "".join(f"\n{name} = {name}now" for name in concentrations)
    starts = [writer.block(stage) for stage in _initial_stages(kinetics, states)]
    starts.append(writer.block(computed) + copies)

    if not kinetics.levels:
        written = [f"i{kinetics.ion or ''}"]
        outputs = {written[0]: f"0.001 * {cell.current_names[0]}"}  # from µA/cm² to mA/cm²
        currents = writer.block(outputs)
    else:
        written = [f"{kinetics.ion}i", f"{kinetics.ion}o"]
        outputs = {}
        currents = ""
        if cell.inputs(*concentrations.values()):
            # NEURON brings a formula up to date only in a mechanism that has a current.
            outputs = computed | {"i": "0"}
            currents = writer.block(outputs) + copies

    state_equations = _state_equations(cell, states)
    return render(
        "neuroml.mod.jinja",
        suffix=suffix,
        ions=_ion_uses(read, set(written)),
        nonspecific="i" in outputs,
        parameters={variable.name: variable.unit for variable in parameters.values()},
        assigned=sorted({*read, *concentrations, *outputs} - {*states.values(), *computed}),
        ranges=[*state_equations.rates, *computed],
        states=list(states.values()),
        starts=[statements for statements in starts if statements],
        currents=currents,
        method=state_equations.method,
        equations=state_equations.lines,
        kinetics=writer.block(state_equations.rates),
        choose=CHOOSE,
    )


def _name_states(kinetics: MechanismKinetics) -> tuple[dict[str, str], dict[str, str]]:
    """Return each state's name in NMODL, and the formulas of the concentrations that are no state.

    A state that is an ion's concentration has that name, such as `cai`.
    """
    cell = kinetics.cell
    moving = dict.fromkeys([*equations(cell).states[1:], *cell.scheme_states])
    states = {name: f"s{index}x" for index, name in enumerate(moving)}
    inside_and_outside = (f"{kinetics.ion}i", f"{kinetics.ion}o")
    concentrations = {}
    for variable, formula in zip(inside_and_outside, kinetics.levels, strict=False):
        if formula in states and states[formula] not in inside_and_outside:
            states[formula] = variable
        else:
            concentrations[variable] = formula
    return states, concentrations


def _ion_uses(read: set[str], written: set[str]) -> dict[str, tuple[list[str], list[str]]]:
    """Return what the USEION statement of each ion is to READ and to WRITE."""
    uses = {}
    for ion in IONS:
        variables = (f"{ion}i", f"{ion}o", f"i{ion}")
        reads = [name for name in variables if name in read]
        writes = [name for name in variables if name in written]
        if reads or writes:
            uses[ion] = (reads, writes)
    return uses


def _initial_stages(kinetics: MechanismKinetics, states: dict[str, str]) -> list[dict[str, str]]:
    """Return the states' first values, in stages of which each may read those before it."""
    cell = kinetics.cell

    def pools_read(pool: str) -> int:
        return len(cell.inputs(kinetics.starts[pool]) & cell.pools.keys())

    stages = [{states[pool]: kinetics.starts[pool]} for pool in sorted(cell.pools, key=pools_read)]
    last = {states[name]: f"_settled_{name}" for name in cell.scheme_states}
    for name, gate in cell.gates.items():
        if name in states:
            last[states[name]] = f"_steady_{name}" if gate.initial is None else repr(gate.initial)
    return [*stages, last]


def _state_equations(cell: Cell, states: dict[str, str]) -> _StateEquations:
    """Return reactions if all states are those of kinetic schemes, and else derivatives."""
    schemes = equations(cell).schemes
    rates: dict[str, str] = {}
    lines = []
    if schemes and len(states) == len(cell.scheme_states):
        for scheme, members, formulas, _ in schemes:
            variables = dict(zip(scheme.states, map(states.get, members), strict=True))
            for (source, target, _), formula in zip(scheme.edges, formulas, strict=True):
                rate = f"k{len(rates)}"
                rates[rate] = formula
                lines.append(f"~ {variables[source]} <-> {variables[target]} ({rate}, 0)")
        return _StateEquations("sparse", rates, lines)

    method = "derivimplicit" if schemes else "cnexp"
    for name, variable in states.items():
        if name in cell.pools:
            relaxation = _pool_relaxation(cell, name)
        else:
            relaxation = (f"_steady_{name}", f"_rate_{name}")
        if relaxation is None:
            method = "derivimplicit"
            rates[f"{variable}change"] = f"_change_{name}"
            lines.append(f"{variable}' = {variable}change")
        else:
            rates[f"{variable}inf"], rates[f"{variable}rate"] = relaxation
            lines.append(f"{variable}' = ({variable}inf - {variable}) * {variable}rate")
    return _StateEquations(method, rates, lines)


def _pool_relaxation(cell: Cell, name: str) -> tuple[str, str] | None:
    """Return `level` and `rate` if a pool obeys ``x' = (level - x) * rate`` with a fixed rate."""
    pool = cell.pools[name]
    derivative = parse_formula(pool.derivative)
    line = split_linear(derivative, name)
    slope = None if line is None else line[1].value
    if not slope or slope > 0:
        return None
    if cell.inputs(*(derivative.reads - {name})) & cell.pools.keys():
        return None
    inflow = formula_text(lems.bind(derivative, {name: ZERO}))
    level = f"({inflow}) / {-slope!r}"
    if pool.minimum is not None:  # once the pool is at its floor, it tends to no lower level
        floor = repr(pool.minimum)
        level = f"max({level}, {floor} if _state_{name} <= {floor} else -1e300)"
    return level, repr(-slope)
