"""A table for what a neuron's equations compute from V alone, which spares their exponentials."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from bio2if.cells.kernels import cubic_rows, evaluate_rows
from bio2if.expressions.native import in_order
from bio2if.expressions.parsing import reads
from bio2if.runtime.compiling import Pointer, inlined
from bio2if.units import Array

DENSITY = 8.0  # rows per mV
_ERROR = 1e-6  # relative; a stretch with more, as at a jump in the kinetics, is computed instead


def of_voltage(
    outputs: Sequence[str], definitions: Mapping[str, str], parameters: Collection[str]
) -> list[str]:
    """Return the costly definitions that read V and no other state, and are read by the rest."""
    plain, varying, costly = {"V", *parameters}, {"V"}, set[str]()
    needed = set().union(*map(reads, outputs))
    for name in in_order(outputs, definitions):
        if not (read := reads(text := definitions[name])) <= plain:
            needed |= read
            continue
        plain.add(name)
        if read & varying:
            varying.add(name)
            costly |= {name} if read & costly or "(" in text or "/" in text else set()
    return sorted(needed & costly)


def table(address: int, count: int, parameters: Array, low: float, high: float) -> Array:
    """Return rows of V and of `count` formulas. V is NaN where they cannot be interpolated."""
    V = np.arange(np.floor(low), high + 1, 0.5 / DENSITY)[:, None]
    values = evaluate_rows(address, V, parameters, count)
    nodes, middles = np.ascontiguousarray(values[::2]), values[1::2]
    errors = np.abs(cubic_rows(nodes, np.arange(len(middles)) + 0.5) - middles)
    rough = np.flatnonzero(~(errors <= _ERROR * np.abs(middles) + 1e-30).all(axis=1))
    rows = np.column_stack([V[::2], nodes])
    rows[rough[rough > 0], 0] = np.nan
    return rows


@inlined
def look_up(rows: Array, V: float, out: Pointer) -> bool:
    """Write the formulas of a `table` at V by cubic interpolation; tell whether it has them."""
    position = (V - rows[0, 0]) * DENSITY
    if not (1 <= position < len(rows) - 2 and rows[int(position), 0] <= V + 1):
        return False
    k = int(position)
    s = position - k
    a, b = -s * (s - 1) * (s - 2) * (1 / 6), (s * s - 1) * (s - 2) * 0.5
    c, d = -s * (s + 1) * (s - 2) * 0.5, s * (s * s - 1) * (1 / 6)
    for i in range(1, rows.shape[1]):
        out[i - 1] = a * rows[k - 1, i] + b * rows[k, i] + c * rows[k + 1, i] + d * rows[k + 2, i]
    return True
