"""From a cell as a YAML file has it to a `Cell`.

A file may say more than a `Cell` does: it may have units, and states that belong to a channel.
"""

from functools import cache
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.file_values import entries, strip_units
from bio2if.cells.unit_conversion import FileUnits, convert_units
from bio2if.errors import InputError
from bio2if.files.inputs import KeyLines
from bio2if.files.validation import located_error


@cache
def cell_file_schema() -> dict[str, Any]:
    """Return the JSON schema of a cell as a file has it."""
    schema = Cell.model_json_schema()
    cell_keys = schema["properties"]
    pool_keys = schema["$defs"]["Pool"]["properties"]
    channel_keys = schema["$defs"]["Channel"]["properties"]
    quantity = {"type": ["number", "string"], "description": "A number, with or without its unit."}

    del cell_keys["parameter_factors"]
    for key in ("capacitance", "area", "initial_voltage", "spike_threshold"):
        cell_keys[key] = quantity
    cell_keys["parameters"]["additionalProperties"] = quantity
    cell_keys["units"] = {"anyOf": [{"const": "SI"}, FileUnits.model_json_schema()]}
    for key in ("initial", "minimum"):
        pool_keys[key] = quantity
    channel_keys["states"] = cell_keys["pools"] | {"title": "States"}
    return schema


def cell_from_file_data(data: Any, source: object, lines: KeyLines) -> Cell:
    """Return the cell that a file's data describe. Errors name the `source` and a line."""
    if not isinstance(data, dict):
        return Cell.checked(data, source, lines)  # which says what is wrong
    data = _copy_without_aliases(data)
    lines = dict(lines)
    file_units = data.pop("units", None)
    try:
        _move_states_to_pools(data, lines)
        inline_units = strip_units(data)
        if "parameter_factors" in data:
            raise InputError("parameter_factors: these follow from the units; leave them out")
    except InputError as error:
        raise located_error(str(error), source, lines) from None

    cell = Cell.checked(data, source, lines)
    if file_units is None and not inline_units and not cell.parameter_units:
        return cell
    try:
        converted = convert_units(cell, file_units, inline_units, source)
    except InputError as error:
        raise located_error(str(error), source, lines) from None
    return Cell.checked(converted, source, lines)


def _copy_without_aliases(data: Any) -> Any:
    """Copy data so that what a YAML alias repeats is converted once in each place."""
    if isinstance(data, dict):
        return {key: _copy_without_aliases(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_copy_without_aliases(value) for value in data]
    return data


def _move_states_to_pools(data: dict[str, Any], lines: KeyLines) -> None:
    """Make each of a channel's `states` a pool of the cell, named `<state>_<channel>`."""
    if not isinstance(data.get("pools", {}), dict):
        return
    for channel_name, channel in entries(data, "channels"):
        states = entries(channel, "states")
        if not states:
            continue
        del channel["states"]
        pools = data.setdefault("pools", {})
        for label, state in states:
            pool_name = f"{label}_{channel_name}"
            old_path = ("channels", str(channel_name), "states", str(label))
            if pool_name in pools:
                raise InputError(f"{'.'.join(old_path)}: a pool is already called {pool_name}")
            pools[pool_name] = state
            # A mistake in the pool is to be reported at the line of the state.
            for path, line in list(lines.items()):
                if path[: len(old_path)] == old_path:
                    lines[("pools", pool_name, *path[len(old_path) :])] = line
