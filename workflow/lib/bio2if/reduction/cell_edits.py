"""Deriving one cell from another by an edit of its description, as `factors` and `groups` do."""

import json
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.parts import Scheme

CellData = dict[str, Any]
"""A cell as the nested dictionaries of its YAML file."""

CellEdit = Callable[[Cell, CellData, Any], None]
"""Takes a cell, its data and a plan, and changes the data in place."""


def edit_cell(cell: Cell, edit: CellEdit, plan: Hashable) -> Cell:
    """Return the cell after an `edit`; the same cell if the `plan` is empty.

    Checking a cell is slow, so the result is reused for cells that differ only in their parameters.
    """
    if not plan:
        return cell
    description = cell.model_dump_json(exclude={"parameters"})
    edited = _edit_description(description, tuple(cell.parameters), edit, plan)
    return edited.model_copy(update={"parameters": cell.parameters})


@lru_cache(maxsize=128)
def _edit_description(
    description: str, parameters: tuple[str, ...], edit: CellEdit, plan: Hashable
) -> Cell:
    data = json.loads(description)
    data["parameters"] = dict.fromkeys(parameters, 0.0)
    edit(Cell(**data), data, plan)
    return Cell(**data)


def unused_word(cell: Cell, stem: str) -> str:
    """Return `stem`, lengthened until it occurs in none of the cell's names."""
    text = cell.model_dump_json(include={"definitions", "channels", "pools"})
    while stem in text or any(stem in name for name in cell.parameters):
        stem += "x"
    return stem


def channel_of_states(cell: Cell) -> dict[str, str]:
    """Return the channel of each state of a kinetic scheme, by the state's name in the cell."""
    channels = {}
    for channel, scheme in cell.ordered_schemes():
        for state in scheme.states:
            channels[f"{state}_{channel}"] = channel
    return channels


def add_open_gate(data: CellData, channel: str, scheme: Scheme, label: str) -> None:
    """Add an instantaneous gate that is the open fraction of a scheme that was taken out."""
    terms = [f"({weight}) * {state}_{channel}" for state, weight in scheme.open.items()]
    if terms:
        gate = {"power": scheme.power, "steady_state": " + ".join(terms)}
        data["channels"][channel]["gates"][label] = gate
