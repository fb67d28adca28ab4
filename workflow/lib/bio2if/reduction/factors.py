"""A cell in which a kinetic scheme of independent subunits is the gates that it spells out.

Hodgkin and Huxley's m³h is a scheme of eight states. Occupancies that start as a product of
binomials stay one (J. P. Keener, Invariant manifold reductions for Markovian ion channel
dynamics), so two gates give the same current.
"""

import math
from typing import Any

from bio2if.cells.cell import Cell, Scheme
from bio2if.errors import InputError
from bio2if.reduction.groups import rewritten, unused_word

Factor = tuple[tuple[str, ...], ...]
"""One gate: a scheme's states by their names in the cell, with 0, 1, ... of its subunits open."""
Factors = tuple[Factor, ...]


def gate_names(cell: Cell, factors: Factors) -> dict[str, Factor]:
    """Return the factors by the names of their gates in the `factored` cell."""
    owners = {f"{x}_{name}": name for name, one in cell.ordered_schemes() for x in one.states}
    stem = unused_word(cell, "subunit")
    return {f"{stem}{k}_{owners[factor[0][0]]}": factor for k, factor in enumerate(factors)}


def factored(cell: Cell, factors: Factors) -> Cell:
    """Return the cell with a gate for each factor, in the place of their schemes."""
    return rewritten(cell, _factor, factors)


def _factor(cell: Cell, data: dict[str, Any], factors: Factors) -> None:
    stem, left = unused_word(cell, "subunit"), dict(enumerate(factors))
    for name, channel in cell.channels.items():
        for label, scheme in channel.schemes.items():
            states, levels = {f"{x}_{name}": x for x in scheme.states}, {}
            for k, factor in list(left.items()):
                if len(factor) > 1 and all(factor) and sorted(sum(factor, ())) == sorted(states):
                    pairs = ((x, n) for n, level in enumerate(left.pop(k)) for x in level)
                    levels[f"{stem}{k}"] = {states[x]: n for x, n in pairs}
            if levels:
                del data["channels"][name]["schemes"][label]
                _add_gates(data, name, scheme, levels)
    if left:
        raise InputError("its factors do not cover the states of a scheme of its cell")


def _add_gates(
    data: dict[str, Any], name: str, scheme: Scheme, levels: dict[str, dict[str, int]]
) -> None:
    """Write gates into the channel `name`, from the open subunits of each in every state."""
    gates, products = data["channels"][name]["gates"], {x: list[str]() for x in scheme.states}
    for label, level in levels.items():
        count, gate = max(level.values()), f"{label}_{name}"
        gates[label] = {"power": 0}
        for key, end in (("alpha", 0), ("beta", count)):
            start = next(x for x in scheme.states if level[x] == end)
            rates = [f"({rate})" for a, b, rate in scheme.edges if a == start and level[b] != end]
            gates[label][key] = f"({' + '.join(rates) or 0}) / {count}"
        if scheme.initial is not None:
            gates[label]["initial"] = sum(p * level[x] for x, p in scheme.initial.items()) / count
        for x, n in level.items():
            products[x] += [str(math.comb(count, n)), *[gate] * n, *[f"(1 - {gate})"] * (count - n)]
    # States that no gate tells apart conduct alike, and so may share their occupancy evenly.
    for x, product in products.items():
        alike = sum(all(one[x] == one[y] for one in levels.values()) for y in scheme.states)
        data["definitions"][f"{x}_{name}"] = f"{' * '.join(product)} / {alike}"
    if opened := [f"({weight}) * {x}_{name}" for x, weight in scheme.open.items()]:
        share = {"power": scheme.power, "steady_state": " + ".join(opened)}
        gates[f"{next(iter(levels))}open"] = share
