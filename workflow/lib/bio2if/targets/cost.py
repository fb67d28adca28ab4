"""What a millisecond of a neuron's export costs beside its cell's, counted in operations.

A count is the same on every machine, as the rest of a scorecard is. docs/speed.md has it beside
measured times.
"""

import ast
from collections.abc import Iterable

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.expressions.native import in_order
from bio2if.expressions.parsing import parse
from bio2if.expressions.statements import renamed
from bio2if.fast.statements import clocked_step
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.structure import Structure

CELL_STEP = 0.025  # ms; NEURON's default, and what conductance-based cells usually need
# In additions or products, about as a processor takes them one number at a time.
_DIVISION, _FUNCTION = 4, 20
_RELAXATION = _FUNCTION + 4  # a state's exponential Euler step


def operations(lines: Iterable[tuple[str, str]], varying: Iterable[str]) -> int:
    """Count what assignments compute from the `varying` names. A repeated part counts once.

    Examples
    --------
    >>> operations([("a", "exp(-V / (2 * k))"), ("b", "a / (1 + a) + exp(-V / (2 * k))")], ["V"])
    27
    """
    moving, parts = {*varying}, {}

    def moves(node: ast.AST) -> bool:
        if isinstance(node, ast.Name):
            return node.id in moving
        if not any([moves(child) for child in ast.iter_child_nodes(node)]):  # noqa: C419
            return False
        match node:
            case ast.BinOp(op=ast.Div(), right=right) if moves(right):
                cost = _DIVISION
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int(n) | float(n))) if n in range(
                1, 9
            ):
                cost = int(n) - 1
            case ast.BinOp(op=ast.Pow()):
                cost = 2 * _FUNCTION
            case ast.Call(func=ast.Name(id=name)):
                cost = 1 if name in ("min", "max", "abs") else _FUNCTION
            case _:
                cost = 0 if isinstance(node, ast.UnaryOp) else 1
        parts[ast.unparse(node)] = cost
        return True

    for name, text in lines:
        if moves(parse(text)):
            moving.add(name)
    return sum(parts.values())


def cell_cost(cell: Cell) -> float:
    """Return the operations in 1 ms of a cell at `CELL_STEP`, with its rates computed."""
    own = equations(cell)
    states = [name for name in own.states[1:] if name not in cell.pools]
    outputs = [f"_{part}_{name}" for name in states for part in ("steady", "rate")]
    outputs += [*(f"_change_{name}" for name in cell.pools), *cell.current_names]
    lines = [(name, own.definitions[name]) for name in in_order(outputs, own.definitions)]
    count = operations(lines, ["V", *(f"_state_{name}" for name in own.states)])
    return (count + len(cell.channels) + _RELAXATION * len(own.states)) / CELL_STEP


def export_cost(structure: Structure, form: FastForm) -> float:
    """Return the operations in 1 ms of a fast form at `STEP`."""
    lines, latest = [], dict[str, str]()
    for k, (name, text) in enumerate(clocked_step(structure, form, synaptic=True)):
        lines.append((f"x{k}_", renamed(text, latest)))  # a name that is set again is a new part
        latest[name] = f"x{k}_"
    return operations(lines, [*structure.states, "speed", "hold", "I_in", "g_in"]) / STEP
