"""A cell as a YAML file."""

import io
import math
import os
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from bio2if.cells.cell import Cell
from bio2if.cells.conversion import cell_from_file_data
from bio2if.files.outputs import write_text
from bio2if.files.ownership import require_replaceable, with_signature

_LONGEST_INLINE = 90  # characters up to which a gate or a list stands on one line
_LARGEST_INTEGER = 1e15  # a larger whole number keeps its exponent
_NEVER_WRAP = 100_000  # a line width, so that each formula stays on one line


def write_cell(cell: Cell, path: str | os.PathLike[str], force: bool = False) -> None:
    """Write a cell's file. Without `force`, it replaces only an unedited one of these."""
    require_replaceable(path, "cell", force)
    write_text(with_signature(_as_yaml(cell), "cell"), path)


def _as_yaml(cell: Cell) -> str:
    """Return YAML that reads back as the same cell."""
    data = cell.model_dump(exclude_defaults=True, exclude={"parameter_factors"})
    # Some keys are written even at their defaults. A stated threshold is not searched for.
    for key in ("name", "description", "capacitance"):
        if getattr(cell, key):
            data[key] = getattr(cell, key)
    for key in cell.model_fields_set & {"initial_voltage", "spike_threshold"}:
        data[key] = getattr(cell, key)

    # A unit that converts its parameter follows the value. The other units are mere labels.
    labels = dict(data.pop("parameter_units", {}))
    for name in cell.parameter_factors:
        data["parameters"][name] = f"{cell.parameters[name]!r} {labels.pop(name)}"
    with warnings.catch_warnings(action="ignore"):
        read_back = cell_from_file_data(data | {"parameter_units": labels}, None, {})
    # A label that has converted nothing in this cell is left out if it would in the copy.
    data["parameter_units"] = {
        name: unit for name, unit in labels.items() if name not in read_back.parameter_factors
    }

    ordered = {key: data[key] for key in Cell.model_fields if key in data and data[key] != {}}
    yaml = YAML()
    yaml.width = _NEVER_WRAP
    stream = io.StringIO()
    yaml.dump(_styled(ordered), stream)
    return stream.getvalue()


def _styled(value: Any, depth: int = 0) -> Any:
    """Return data as a person would write them. `depth` counts the keys above `value`."""
    is_nested = depth > 1
    if isinstance(value, str) and is_nested:
        value = _number_or_formula(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_INTEGER:
        return int(value)

    styled: Any
    if isinstance(value, list):
        items = value
        styled = CommentedSeq(_styled(item, depth + 1) for item in value)
    elif isinstance(value, dict):
        items = list(value.values())
        styled = CommentedMap((key, _styled(item, depth + 1)) for key, item in value.items())
    else:
        return value
    is_flat = not any(isinstance(item, dict) for item in items)
    if is_nested and is_flat and len(str(value)) < _LONGEST_INLINE:
        styled.fa.set_flow_style()
    return styled


def _number_or_formula(text: str) -> float | str:
    """Return a number if it prints as the text does, and else the text with ^ for powers."""
    try:
        number = float(text)
    except ValueError:
        return text.replace(" ** ", "^")
    if math.isfinite(number) and text in (str(number), str(int(number))):
        return number
    return text
