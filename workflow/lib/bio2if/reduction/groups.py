"""A cell in which states of a kinetic scheme that exchange quickly count as one group.

Within a group, each state has the share that it has at the steady state of the present voltage. So
every steady state stays the cell's, for any parameters.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.cells.parts import Scheme
from bio2if.cells.schemes import steady_formulas
from bio2if.errors import InputError
from bio2if.reduction.cell_edits import (
    CellData,
    add_open_gate,
    channel_of_states,
    edit_cell,
    unused_word,
)
from bio2if.units import Array

Groups = tuple[tuple[str, ...], ...]
"""States by their names in the cell. A scheme has all of its states among them, or none."""

_SchemeGroups = Mapping[str, Sequence[str]]  # one scheme's groups by label, with its own names

_LARGEST_ODDS = 1e25  # of one state to another, so that single precision can hold them


def members(cell: Cell, groups: Groups) -> dict[str, tuple[str, ...]]:
    """Return the groups by their names in the `grouped` cell."""
    channels = channel_of_states(cell)
    stem = unused_word(cell, "group")
    return {f"{stem}{k}_{channels[group[0]]}": group for k, group in enumerate(groups)}


def grouped(cell: Cell, groups: Groups) -> Cell:
    """Return the cell with a state for each group. Two groups make a gate, and one a formula."""
    return edit_cell(cell, _replace_schemes, groups)


def grouped_states(cell: Cell, groups: Groups, states: Array) -> Array:
    """Return rows of the cell's states as those of the `grouped` cell."""
    if not groups:
        return states
    columns = dict(zip(state_names(cell), states.T, strict=True))
    for channel, scheme in cell.ordered_schemes():
        first, *others = (f"{state}_{channel}" for state in scheme.states)
        columns[first] = 1 - sum(columns[state] for state in others)
    for name, group in members(cell, groups).items():
        columns[name] = sum(columns[state] for state in group)
    return np.column_stack([columns[name] for name in state_names(grouped(cell, groups))])


def _replace_schemes(cell: Cell, data: CellData, groups: Groups) -> None:
    stem = unused_word(cell, "group")
    unplaced = dict(enumerate(groups))
    for channel_name, channel in cell.channels.items():
        for scheme_name, scheme in channel.schemes.items():
            short_names = {f"{state}_{channel_name}": state for state in scheme.states}
            placed = {
                k: group for k, group in unplaced.items() if group and group[0] in short_names
            }
            if not placed:
                continue
            if sorted(sum(placed.values(), ())) != sorted(short_names):
                raise InputError(
                    f"its groups do not cover the states of {scheme_name} of {channel_name}"
                )
            scheme_groups = {}
            for k, group in placed.items():
                del unplaced[k]
                scheme_groups[f"{stem}{k}"] = [short_names[state] for state in group]
            del data["channels"][channel_name]["schemes"][scheme_name]
            rate_inputs = cell.inputs(*(rate for _, _, rate in scheme.edges))
            may_be_gate = rate_inputs.isdisjoint(cell.state_variables)
            _add_groups(data, channel_name, scheme, scheme_groups, may_be_gate)
    if unplaced:
        raise InputError("its groups name states that its cell lacks")


def _add_groups(
    data: CellData, channel: str, scheme: Scheme, groups: _SchemeGroups, may_be_gate: bool
) -> None:
    """Write a scheme's groups into a channel: as a constant, a gate or a smaller scheme.

    Two groups `may_be_gate` only if the scheme's rates read no gate or scheme.
    """
    definitions = data["definitions"]
    first, *others = groups
    transitions = _define_transitions(definitions, channel, scheme, groups)
    initial = _initial_occupancies(scheme, groups)
    if not others:
        definitions[f"{first}_{channel}"] = "1"
    elif may_be_gate and len(others) == 1:
        (second,) = others
        data["channels"][channel]["gates"][second] = {
            "power": 0,
            "alpha": transitions.get(f"{first} -> {second}", "0"),
            "beta": transitions.get(f"{second} -> {first}", "0"),
            "initial": initial[second] if initial else None,
        }
        definitions[f"{first}_{channel}"] = f"1 - {second}_{channel}"
    else:
        smaller_scheme = {"transitions": transitions, "initial": initial}
        data["channels"][channel]["schemes"][first] = smaller_scheme
    add_open_gate(data, channel, scheme, label=f"{first}open")


def _define_transitions(
    definitions: dict[str, str], channel: str, scheme: Scheme, groups: _SchemeGroups
) -> dict[str, str]:
    """Define each state as a share of its group, and return the rates between the groups.

    The rate from one group to another sums ``share of the source state * rate`` over the scheme's
    transitions between them.
    """
    prefix = next(iter(groups))
    rates = {f"{prefix}rate{k}": rate for k, (_, _, rate) in enumerate(scheme.edges)}
    helpers, formulas = steady_formulas(scheme, list(rates), f"{prefix}part", _LARGEST_ODDS)
    definitions |= rates | helpers
    steady = {
        state: f"({formula} + 1e-30)"  # so that no group is empty
        for state, formula in zip(scheme.states, formulas, strict=True)
    }

    group_of = {}
    for label, group in groups.items():
        definitions[f"{label}sum"] = f"1 / ({' + '.join(steady[state] for state in group)})"
        for state in group:
            group_of[state] = label
            share = f"{label}of{state}"
            definitions[share] = f"{steady[state]} * {label}sum" if len(group) > 1 else "1"
            definitions[f"{state}_{channel}"] = f"{share} * {label}_{channel}"

    flows: dict[str, list[str]] = {f"{a} -> {b}": [] for a in groups for b in groups if a != b}
    for rate, (source, target, _) in zip(rates, scheme.edges, strict=True):
        if group_of[source] != group_of[target]:
            share = f"{group_of[source]}of{source}"
            flows[f"{group_of[source]} -> {group_of[target]}"].append(f"{share} * {rate}")
    return {transition: " + ".join(terms) for transition, terms in flows.items() if terms}


def _initial_occupancies(scheme: Scheme, groups: _SchemeGroups) -> Mapping[str, float] | None:
    """Return each group's initial occupancy, if the scheme states those of its states."""
    if not scheme.initial:
        return scheme.initial
    occupancies = {}
    for label, group in groups.items():
        occupancies[label] = sum(scheme.initial.get(state, 0.0) for state in group)
    return occupancies
