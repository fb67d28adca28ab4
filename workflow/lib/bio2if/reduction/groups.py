"""A cell in which states of a kinetic scheme that exchange quickly count as one.

Within a group, each state has the share that it has at the steady state of the present voltage. So
every steady state stays the cell's, for any parameters.
"""

import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bio2if.cells.cell import Cell, Scheme
from bio2if.cells.equations import state_names
from bio2if.cells.schemes import steady_formulas
from bio2if.errors import InputError
from bio2if.units import Array

Groups = tuple[tuple[str, ...], ...]
"""States by their names in the cell. A scheme has all of its states among them, or none."""

_LARGEST_ODDS = 1e25  # of one state to another, so that single precision can hold them


def unused_word(cell: Cell, stem: str = "group") -> str:
    """Return a word that occurs in none of the cell's names."""
    text = cell.model_dump_json(include={"definitions", "channels", "pools"})
    while stem in text or any(stem in name for name in cell.parameters):
        stem += "x"
    return stem


def members(cell: Cell, groups: Groups) -> dict[str, tuple[str, ...]]:
    """Return the groups by their names in the `grouped` cell."""
    owners = {f"{x}_{name}": name for name, one in cell.ordered_schemes() for x in one.states}
    stem = unused_word(cell)
    return {f"{stem}{k}_{owners[group[0]]}": group for k, group in enumerate(groups)}


Edit = Callable[[Cell, dict[str, Any], Any], None]


def rewritten(cell: Cell, edit: Edit, plan: Hashable) -> Cell:
    """Return the cell after ``edit(cell, its data, plan)``, which runs once for any parameters."""
    if not plan:
        return cell
    description = cell.model_dump_json(exclude={"parameters"})
    found = _rewritten(description, tuple(cell.parameters), edit, plan)
    return found.model_copy(update={"parameters": cell.parameters})


@lru_cache(maxsize=128)
def _rewritten(description: str, parameters: tuple[str, ...], edit: Edit, plan: Hashable) -> Cell:
    data = json.loads(description) | {"parameters": dict.fromkeys(parameters, 0.0)}
    edit(Cell(**data), data, plan)
    return Cell(**data)


def grouped(cell: Cell, groups: Groups) -> Cell:
    """Return the cell with a state for each group. Two groups make a gate, and one a formula."""
    return rewritten(cell, _group, groups)


def _group(cell: Cell, data: dict[str, Any], groups: Groups) -> None:
    stem, left = unused_word(cell), dict(enumerate(groups))
    for name, channel in cell.channels.items():
        for label, scheme in channel.schemes.items():
            states = {f"{x}_{name}": x for x in scheme.states}
            own = {k: left.pop(k) for k in list(left) if left[k] and left[k][0] in states}
            if own and sorted(x for group in own.values() for x in group) != sorted(states):
                raise InputError(f"its groups do not cover the states of {label} of {name}")
            if own:
                del data["channels"][name]["schemes"][label]
                labels = {f"{stem}{k}": [states[x] for x in group] for k, group in own.items()}
                plain = cell.inputs(*(r for *_, r in scheme.edges)).isdisjoint(cell.state_variables)
                _add_groups(data, name, scheme, labels, plain)
    if left:
        raise InputError("its groups name states that its cell lacks")


def _add_groups(
    data: dict[str, Any],
    name: str,
    scheme: Scheme,
    groups: Mapping[str, Sequence[str]],
    plain: bool,
) -> None:
    """Write a scheme's groups into the channel `name`; `plain` rates read no gate or scheme."""
    channel, known, (first, *others) = data["channels"][name], data["definitions"], groups
    rates = {f"{first}rate{k}": rate for k, (*_, rate) in enumerate(scheme.edges)}
    sheet, steady = steady_formulas(scheme, list(rates), f"{first}part", _LARGEST_ODDS)
    settled, home, share = dict(zip(scheme.states, steady, strict=True)), {}, {}
    known |= rates | sheet
    for label, group in groups.items():
        known[f"{label}sum"] = f"1 / ({' + '.join(f'({settled[x]} + 1e-30)' for x in group)})"
        for x in group:
            home[x], share[x] = label, f"{label}of{x}"
            known[share[x]] = f"({settled[x]} + 1e-30) * {label}sum" if group[1:] else "1"
            known[f"{x}_{name}"] = f"{share[x]} * {label}_{name}"
    flows: dict[str, list[str]] = {f"{a} -> {b}": [] for a in groups for b in groups if a != b}
    for rate, (a, b, _) in zip(rates, scheme.edges, strict=True):
        flows.get(f"{home[a]} -> {home[b]}", []).append(f"{share[a]} * {rate}")
    steps = {key: " + ".join(terms) for key, terms in flows.items() if terms}
    given = scheme.initial
    start = given and {k: sum(given.get(x, 0.0) for x in group) for k, group in groups.items()}
    if not others:
        known[f"{first}_{name}"] = "1"
    elif plain and len(others) == 1:
        (last,) = others
        alpha, beta = (steps.get(f"{a} -> {b}", "0") for a, b in ((first, last), (last, first)))
        initial = start[last] if start else None
        channel["gates"][last] = {"power": 0, "alpha": alpha, "beta": beta, "initial": initial}
        known[f"{first}_{name}"] = f"1 - {last}_{name}"
    else:
        channel["schemes"][first] = {"transitions": steps, "initial": start}
    if opened := [f"({weight}) * {x}_{name}" for x, weight in scheme.open.items()]:
        channel["gates"][f"{first}open"] = {
            "power": scheme.power,
            "steady_state": " + ".join(opened),
        }


def grouped_states(cell: Cell, groups: Groups, states: Array) -> Array:
    """Return rows of the cell's states as those of the `grouped` cell."""
    if not groups:
        return states
    columns = dict(zip(state_names(cell), states.T, strict=True))
    for channel, scheme in cell.ordered_schemes():
        first, *others = (f"{x}_{channel}" for x in scheme.states)
        columns[first] = 1 - sum(columns[x] for x in others)
    columns |= {k: sum(columns[x] for x in group) for k, group in members(cell, groups).items()}
    return np.column_stack([columns[name] for name in state_names(grouped(cell, groups))])
