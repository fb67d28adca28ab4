"""Arguments as plain numbers, unless they would lose their meaning on the way."""

import datetime
from typing import Any

import numpy as np

from bio2if.errors import InputError, finite, not_in_ms, require_plain
from bio2if.files.tables.unit_names import USUAL, VOLTAGE, unit_of
from bio2if.units import Array

_TIMES = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date)
_OWN_UNITS = USUAL | {VOLTAGE: "mV"}


def _require_bare(name: str, values: Any, any_units: bool) -> None:
    """Refuse what carries a unit of its own: times and dates, and arrays labelled with another."""
    if isinstance(values, float | int):
        return
    require_plain(name, values)
    if isinstance(values, list | tuple):
        if not set(map(type, values)) <= {float, int, np.float64}:
            for value in values:
                _require_bare(name, value, any_units)
        return
    array = np.asarray(values)
    kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    if any(issubclass(kind, _TIMES) for kind in kinds):
        raise not_in_ms(name)
    label = None if any_units else getattr(values, "attrs", {}).get("units")
    unit = unit_of(label, None) if isinstance(label, str) else None
    if unit and (unit.size != 1 or unit.whole or unit.per_capacitance):
        raise InputError(
            f"{name} must be in {_OWN_UNITS[unit.quantity]}, but the array's units are {label}; "
            "convert it, and pass its .values"
        )


def as_array(name: str, values: Any, any_units: bool = False) -> Array:
    """Return an argument as floats. With `any_units`, an array may be labelled with any unit."""
    try:
        _require_bare(name, values, any_units)
        return np.asarray(values, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers, in rows of equal length") from None


def as_number(
    name: str, value: Any, above: float | None = None, least: float | None = None
) -> float:
    """Return an argument as a finite float within its bounds."""
    if np.isscalar(value) or hasattr(value, "dtype") or isinstance(value, _TIMES):
        _require_bare(name, value, False)
    return finite(name, value, above=above, least=least)
