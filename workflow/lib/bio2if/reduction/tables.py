"""A table for what a neuron's equations compute from V alone, which spares their exponentials."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from bio2if.cells.kernels import cubic_rows, evaluate_rows
from bio2if.expressions.parsing import in_order, reads
from bio2if.runtime.compiling import Pointer, inlined
from bio2if.units import Array

_ROWS_PER_MV = 8.0
# The relative error of interpolation. Where it is more, as at a jump in the kinetics, the formulas
# are computed instead.
_LARGEST_ERROR = 1e-6


def worth_tabulating(
    outputs: Sequence[str], definitions: Mapping[str, str], parameters: Collection[str]
) -> list[str]:
    """Return the names of the definitions that are worth a table.

    They depend on V and on no other state, take a call or a division to compute, and are read by
    the `outputs` or by a definition that depends on other states.
    """
    free_of_states = {"V", *parameters}
    depend_on_V = {"V"}
    costly: set[str] = set()
    needed = set().union(*map(reads, outputs))
    for name in in_order(outputs, definitions):
        formula = definitions[name]
        inputs = reads(formula)
        if not inputs <= free_of_states:
            needed |= inputs
            continue
        free_of_states.add(name)
        if inputs & depend_on_V:
            depend_on_V.add(name)
            if inputs & costly or "(" in formula or "/" in formula:
                costly.add(name)
    return sorted(needed & costly)


def table(address: int, count: int, parameters: Array, low: float, high: float) -> Array:
    """Return rows of V from `low` to `high`, and of the `count` formulas at `address`.

    V is NaN in each row from which the formulas cannot be interpolated to the next.
    """
    V = np.arange(np.floor(low), high + 1, 0.5 / _ROWS_PER_MV)[:, None]
    values = evaluate_rows(address, V, parameters, count)
    at_nodes = np.ascontiguousarray(values[::2])
    at_midpoints = values[1::2]
    interpolated = cubic_rows(at_nodes, np.arange(len(at_midpoints)) + 0.5)
    accurate = np.abs(interpolated - at_midpoints) <= _LARGEST_ERROR * np.abs(at_midpoints) + 1e-30
    rough = np.flatnonzero(~accurate.all(axis=1))
    rows = np.column_stack([V[::2], at_nodes])
    rows[rough[rough > 0], 0] = np.nan  # the first V stays, since it tells where the table starts
    return rows


@inlined
def look_up(rows: Array, V: float, out: Pointer) -> bool:
    """Write the formulas of a `table` at V by cubic interpolation. Return False if it cannot."""
    position = (V - rows[0, 0]) * _ROWS_PER_MV
    # The second comparison fails only for a row whose V is NaN.
    if not (1 <= position < len(rows) - 2 and rows[int(position), 0] <= V + 1):
        return False
    k = int(position)
    x = position - k
    # Lagrange's weights of the rows k - 1 to k + 2.
    a = -x * (x - 1) * (x - 2) * (1 / 6)
    b = (x * x - 1) * (x - 2) * 0.5
    c = -x * (x + 1) * (x - 2) * 0.5
    d = x * (x * x - 1) * (1 / 6)
    for i in range(1, rows.shape[1]):
        out[i - 1] = a * rows[k - 1, i] + b * rows[k, i] + c * rows[k + 1, i] + d * rows[k + 2, i]
    return True
