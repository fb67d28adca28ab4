"""What a millisecond of a neuron's export costs beside its cell's, counted in operations.

A count is the same on every machine, as the rest of a scorecard is. docs/speed.md has it beside
measured times.
"""

from collections.abc import Iterable

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.expressions.parsing import in_order, parse_formula
from bio2if.expressions.statements import replace_names
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import FUNCTIONS, Expression, walk
from bio2if.fast.statements import clocked_step
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.structure import Structure

CELL_STEP = 0.025  # ms; NEURON's default, and what conductance-based cells usually need
# In additions or products, about as a processor takes them one number at a time.
_DIVISION = 4
_FUNCTION = 20
_RELAXATION = _FUNCTION + 4  # a state's exponential Euler step


def operations(lines: Iterable[tuple[str, str]], varying: Iterable[str]) -> int:
    """Count what assignments compute from the `varying` names. A repeated part counts once.

    Examples
    --------
    >>> operations([("a", "exp(-V / (2 * k))"), ("b", "a / (1 + a) + exp(-V / (2 * k))")], ["V"])
    27
    """
    moving = set(varying)
    costs = {}
    for name, text in lines:
        expression = parse_formula(text)
        for part in walk([expression]):
            if part.args and part.reads & moving:
                costs[formula_text(part)] = _cost_of(part, moving)
        if expression.reads & moving:
            moving.add(name)
    return sum(costs.values())


def _cost_of(part: Expression, moving: set[str]) -> int:
    """Return the cost of one operation, without that of its operands."""
    last = part.args[-1]
    if part.op == "/" and last.reads & moving:  # else it is a product with the inverse
        return _DIVISION
    if part.op == "pow":  # a low whole power is a repeated product
        return int(last.value or 0) - 1 if last.value in range(1, 9) else 2 * _FUNCTION
    if part.op in FUNCTIONS and part.op not in ("min", "max", "abs"):
        return _FUNCTION
    return 0 if part.op in ("neg", "not") else 1


def cell_cost(cell: Cell) -> float:
    """Return the operations in 1 ms of a cell at `CELL_STEP`, with its rates computed."""
    system = equations(cell)
    gates = [name for name in system.states[1:] if name not in cell.pools]
    outputs = [f"_{part}_{gate}" for gate in gates for part in ("steady", "rate")]
    outputs += [f"_change_{pool}" for pool in cell.pools]
    outputs += cell.current_names
    lines = [(name, system.definitions[name]) for name in in_order(outputs, system.definitions)]
    count = operations(lines, ["V", *(f"_state_{name}" for name in system.states)])
    return (count + len(cell.channels) + _RELAXATION * len(system.states)) / CELL_STEP


def export_cost(structure: Structure, form: FastForm) -> float:
    """Return the operations in 1 ms of a fast form at `EXPORT_STEP`."""
    # Each assignment gets a name of its own, so that a name that is set again is a new part.
    lines = []
    latest_name: dict[str, str] = {}
    for index, (name, text) in enumerate(clocked_step(structure, form, synaptic=True)):
        lines.append((f"x{index}_", replace_names(text, latest_name)))
        latest_name[name] = f"x{index}_"
    return operations(lines, [*structure.states, "speed", "hold", "I_in", "g_in"]) / EXPORT_STEP
