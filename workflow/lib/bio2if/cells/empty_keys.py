"""Keys of a cell file that have no value, where leaving them out would make another cell."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, ScalarNode

from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.files.inputs import yaml_text

# A key may stay empty if all of its alternatives have a value.
_ALTERNATIVES: dict[str, set[str]] = {
    "alpha": {"steady_state", "tau"},
    "beta": {"steady_state", "tau"},
    "steady_state": {"alpha", "beta"},
    "tau": {"alpha", "beta"},
    "reversal": {"driving_force"},
    "driving_force": {"reversal"},
    "temperature": set(),  # it is only a label, so it may always stay empty
}


def require_values(file: Path, data: Any, cell: Cell) -> None:
    """Refuse a key without a value, such as ``tau:``, in the file that gave `data` and `cell`.

    A written ``null`` says that there is none, and is accepted.
    """
    if not _contains_none(data):
        return
    root = YAML(typ="safe", pure=True).compose(yaml_text(file))
    for key, line in _keys_lacking_values(root):
        # An empty area is harmless, unless whole-cell units have given the cell a nominal one.
        if key == "area" and cell.area is None:
            continue
        raise InputError(f"{file}, line {line}: {key}: has no value; give one, or delete the key")


def _contains_none(data: Any) -> bool:
    if isinstance(data, dict):
        return any(_contains_none(value) for value in data.values())
    return data is None


def _is_blank(node: Any) -> bool:
    """Tell whether nothing at all follows a key, not even empty quotes."""
    return isinstance(node, ScalarNode) and not node.value and not node.style


def _keys_lacking_values(node: Any, prefix: str = "") -> Iterator[tuple[str, int]]:
    """Yield the dotted name and the line of each key that lacks a value and needs one."""
    if not isinstance(node, MappingNode):
        return
    blank = {key.value for key, value in node.value if _is_blank(value)}
    filled = {key.value for key, _ in node.value} - blank
    for key, value in node.value:
        name = key.value
        may_stay_empty = name in _ALTERNATIVES and _ALTERNATIVES[name] <= filled
        if name in blank and not may_stay_empty:
            yield prefix + name, key.start_mark.line + 1
        yield from _keys_lacking_values(value, f"{prefix}{name}.")
