"""One channel or pool of a NeuroML cell as an NMODL mechanism."""

import ast

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.whole_cell import IONS, SURROUNDINGS, Kinetics
from bio2if.export.contents import render
from bio2if.export.nmodl_formulas import CHOOSE, Writer
from bio2if.expressions.parsing import names, parse

# By the prefix of a channel's parameter: its RANGE variable, that one's unit, and the way back.
_RANGES = {
    "g": ("gmax", "S/cm2", "(1000 * gmax)"),
    "P": ("pmax", "cm/s", "pmax"),
    "E": ("e", "mV", "e"),
    "vShift": ("vshift", "mV", "vshift"),
}


def surroundings(kinetics: Kinetics) -> set[str]:
    """Return what a channel or a pool reads of its compartment."""
    texts = [text for _, text in kinetics.cell.all_formulas()]
    read = kinetics.cell.inputs(*texts, *kinetics.starts.values(), *kinetics.levels)
    return read & SURROUNDINGS.keys()


def _slope(tree: ast.expr, name: str) -> float | None:
    """Return b, if a tree is ``a + b * name`` with a number for b."""
    if name not in names(tree):
        return 0.0
    match tree:
        case ast.Name():
            return 1.0
        case ast.UnaryOp(ast.USub(), inner):
            return _slope(ast.BinOp(inner, ast.Mult(), ast.Constant(-1)), name)
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            a, b = _slope(left, name), _slope(right, name)
            return None if a is None or b is None else a + (b if isinstance(op, ast.Add) else -b)
        case ast.BinOp(left, ast.Mult(), right) if name not in names(left):
            return _slope(ast.BinOp(right, ast.Mult(), left), name)
        case ast.BinOp(left, ast.Mult() | ast.Div() as op, right):
            if (a := _slope(left, name)) and (b := algebra.value_of(right)):
                return a * b if isinstance(op, ast.Mult) else a / b
    return None


def _relaxation(cell: Cell, name: str) -> tuple[str, str] | None:
    """Return the level that a pool tends to and its rate, if it decays in the usual way."""
    pool = cell.pools[name]
    tree = parse(pool.derivative)
    slope = _slope(tree, name)
    if not slope or slope > 0 or cell.inputs(*names(tree) - {name}) & cell.pools.keys():
        return None
    level = f"({ast.unparse(algebra.bind(tree, {name: algebra.number(0)}))}) / {-slope!r}"
    if (floor := pool.minimum) is not None:
        level = f"max({level}, {floor!r} if _state_{name} <= {floor!r} else -1e300)"
    return level, repr(-slope)


def _dynamics(cell: Cell, states: dict[str, str]) -> tuple[str, dict[str, str], list[str]]:
    """Return the method that advances the states, the formulas of its rates, and its equations."""
    own, rates, lines = equations(cell), dict[str, str](), list[str]()
    if own.schemes and len(states) == len(cell.scheme_states):
        for scheme, members, formulas, _ in own.schemes:
            ends = dict(zip(scheme.states, map(states.get, members), strict=True))
            for (a, b, _), formula in zip(scheme.edges, formulas, strict=True):
                lines.append(f"~ {ends[a]} <-> {ends[b]} (k{len(lines)}, 0)")
                rates[f"k{len(rates)}"] = formula
        return "sparse", rates, lines
    method = "derivimplicit" if own.schemes else "cnexp"
    for name, x in states.items():
        pair = (
            _relaxation(cell, name) if name in cell.pools else (f"_steady_{name}", f"_rate_{name}")
        )
        if pair is None:
            method, rates[f"{x}change"] = "derivimplicit", f"_change_{name}"
            lines.append(f"{x}' = {x}change")
        else:
            rates[f"{x}inf"], rates[f"{x}rate"] = pair
            lines.append(f"{x}' = ({x}inf - {x}) * {x}rate")
    return method, rates, lines


def _starts(kinetics: Kinetics, states: dict[str, str]) -> list[dict[str, str]]:
    """Return the states' first values, in stages of which each may read those before it."""
    cell, starts = kinetics.cell, kinetics.starts
    pools = sorted(cell.pools, key=lambda name: len(cell.inputs(starts[name]) & cell.pools.keys()))
    rest = {states[name]: f"_settled_{name}" for name in cell.scheme_states} | {
        states[name]: f"_steady_{name}" if gate.initial is None else repr(gate.initial)
        for name, gate in cell.gates.items()
        if name in states
    }
    return [*({states[name]: starts[name]} for name in pools), rest]


def mechanism(kinetics: Kinetics, suffix: str) -> str:
    """Return the .mod file of a channel or a pool. Nothing in it is text of the user's file."""
    cell, ion = kinetics.cell, kinetics.ion
    moving = dict.fromkeys([*equations(cell).states[1:], *cell.scheme_states])
    states = {name: f"s{k}x" for k, name in enumerate(moving)}
    current = "" if kinetics.levels else f"i{ion or ''}"
    levels = dict(zip((f"{ion}i", f"{ion}o"), kinetics.levels, strict=False))
    written = {*levels, current}
    for variable, formula in list(levels.items()):
        if formula in states and states[formula] not in written:
            states[levels.pop(variable)] = variable
    # NEURON brings a formula up to date only in a mechanism that has a current, and it copies the
    # assignment of a concentration to a place without LOCALs.
    follows = bool(cell.inputs(*levels.values()))
    now = {f"{x}now": formula for x, formula in levels.items()}
    copies = "".join(f"\n{x} = {x}now" for x in levels)
    outputs = {current: f"0.001 * {cell.current_names[0]}"} if current else {}
    outputs |= now | {"i": "0"} if follows else {}
    free = {x: _RANGES[x.partition("_")[0]] for x in cell.parameters if x not in SURROUNDINGS}
    read = surroundings(kinetics)
    variables = {f"_state_{name}": x for name, x in states.items()} | {x: x for x in read}
    writer = Writer(cell, variables | {name: formula for name, (*_, formula) in free.items()})
    method, rates, lines = _dynamics(cell, states)
    starts = [*map(writer.block, _starts(kinetics, states)), writer.block(now) + copies]
    ions = {
        one: [[x for x in (f"{one}i", f"{one}o", f"i{one}") if x in use] for use in (read, written)]
        for one in IONS
    }
    return render(
        "neuroml.mod.jinja",
        suffix=suffix,
        ions={one: uses for one, uses in ions.items() if any(uses)},
        nonspecific="i" in outputs,
        parameters={name: unit for name, unit, _ in free.values()},
        assigned=sorted({*read, *levels, *outputs} - {*states.values(), *now}),
        ranges=[*rates, *now],
        states=list(states.values()),
        starts=[*filter(None, starts)],
        currents=writer.block(outputs) + copies * follows,
        method=method,
        equations=lines,
        kinetics=writer.block(rates),
        choose=CHOOSE,
    )
