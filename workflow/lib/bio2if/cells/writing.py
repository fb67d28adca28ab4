"""A cell as a YAML file."""

import io
import math
import os
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from bio2if.cells.cell import Cell
from bio2if.cells.conversion import written_cell
from bio2if.files.outputs import write_text
from bio2if.files.ownership import require_replaceable, signed

_LINE = 90  # characters up to which an entry stands on one line


def _styled(value: Any, depth: int = 0) -> Any:
    if isinstance(value, str) and depth > 1:
        try:
            number = float(value)
            if math.isfinite(number) and (str(number) == value or str(int(number)) == value):
                value = number
        except ValueError:
            return value.replace(" ** ", "^")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if not isinstance(value, dict | list):
        return value
    if isinstance(value, list):
        styled: Any = CommentedSeq(_styled(item, depth + 1) for item in value)
    else:
        styled = CommentedMap((key, _styled(item, depth + 1)) for key, item in value.items())
    items = value if isinstance(value, list) else value.values()
    if depth > 1 and len(str(value)) < _LINE and not any(isinstance(x, dict) for x in items):
        styled.fa.set_flow_style()
    return styled


def cell_text(cell: Cell) -> str:
    """Return YAML that reads back as the same cell."""
    data = cell.model_dump(exclude_defaults=True, exclude={"parameter_factors"})
    head = {"name": cell.name, "description": cell.description, "capacitance": cell.capacitance}
    stated = cell.model_fields_set & {"initial_voltage", "spike_threshold"}
    data |= {k: v for k, v in head.items() if v} | {key: getattr(cell, key) for key in stated}
    labels = dict(data.pop("parameter_units", {}))
    for name in cell.parameter_factors:
        data["parameters"][name] = f"{cell.parameters[name]!r} {labels.pop(name)}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # A label that was never applied to this cell must not be applied to the copy.
        applied = written_cell(data | {"parameter_units": labels}, None, {}).parameter_factors
    data["parameter_units"] = {name: unit for name, unit in labels.items() if name not in applied}
    ordered = {key: data[key] for key in Cell.model_fields if data.get(key, {}) != {}}
    yaml, stream = YAML(), io.StringIO()
    yaml.width = 100_000
    yaml.dump(_styled(ordered), stream)
    return stream.getvalue()


def write_cell(cell: Cell, path: str | os.PathLike[str], force: bool = False) -> None:
    """Write a cell's file. Without `force`, it replaces only an unedited one of these."""
    require_replaceable(path, "cell", force)
    write_text(signed(cell_text(cell), "cell"), path)
