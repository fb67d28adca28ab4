"""Keys of a cell file that have no value, where leaving them out would make another cell."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, ScalarNode

from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.files.inputs import yaml_text

# The keys that leave nothing to say for another one.
_INSTEAD = {
    **dict.fromkeys(("alpha", "beta"), frozenset({"steady_state", "tau"})),
    **dict.fromkeys(("steady_state", "tau"), frozenset({"alpha", "beta"})),
    "reversal": frozenset({"driving_force"}),
    "driving_force": frozenset({"reversal"}),
    "temperature": frozenset(),  # only a label
}


def _has_none(data: Any) -> bool:
    return data is None or (isinstance(data, dict) and any(map(_has_none, data.values())))


def _empty(node: Any, above: str = "") -> Iterator[tuple[str, int]]:
    """Yield the dotted name and the line of each key that lacks a value and needs one."""
    if not isinstance(node, MappingNode):
        return
    blank = {
        k.value for k, v in node.value if isinstance(v, ScalarNode) and not v.value and not v.style
    }
    given = {key.value for key, _ in node.value} - blank
    for key, value in node.value:
        if key.value in blank and not _INSTEAD.get(key.value, blank) <= given:
            yield above + key.value, key.start_mark.line + 1
        yield from _empty(value, f"{above}{key.value}.")


def require_values(file: Path, data: Any, cell: Cell) -> None:
    """Refuse a key such as ``tau:`` in the file that gave `data` and `cell`.

    A written ``null`` says that there is none, and stands.
    """
    if not _has_none(data):
        return
    for key, line in _empty(YAML(typ="safe", pure=True).compose(yaml_text(file))):
        if key != "area" or cell.area is not None:  # a whole cell would get a nominal one
            raise InputError(
                f"{file}, line {line}: {key}: has no value; give one, or delete the key"
            )
