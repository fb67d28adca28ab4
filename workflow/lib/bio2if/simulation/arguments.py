"""Converting a user's arguments to floats, and refusing those that would lose a unit on the way."""

import datetime
from typing import Any

import numpy as np

from bio2if.errors import InputError, require_finite, require_plain, timedelta_error
from bio2if.files.tables.unit_names import USUAL_UNITS, VOLTAGE, unit_of
from bio2if.units import Array

_TIME_TYPES = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date)
_PLAIN_NUMBER_TYPES = {float, int, np.float64}
_EXPECTED_UNITS = USUAL_UNITS | {VOLTAGE: "mV"}


def as_array(name: str, values: Any, any_units: bool = False) -> Array:
    """Return an argument as floats. With `any_units`, an array may be labelled with any unit."""
    try:
        _require_no_other_unit(name, values, any_units)
        return np.asarray(values, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers, in rows of equal length") from None


def as_number(
    name: str, value: Any, above: float | None = None, least: float | None = None
) -> float:
    """Return an argument as a finite float that is greater than `above` and at least `least`."""
    if np.isscalar(value) or hasattr(value, "dtype") or isinstance(value, _TIME_TYPES):
        _require_no_other_unit(name, value, any_units=False)
    return require_finite(name, value, above=above, least=least)


def _require_no_other_unit(name: str, values: Any, any_units: bool) -> None:
    """Refuse quantities with units, times and dates, and arrays labelled with a foreign unit."""
    if isinstance(values, float | int):
        return
    require_plain(name, values)
    if isinstance(values, list | tuple):
        if not set(map(type, values)) <= _PLAIN_NUMBER_TYPES:
            for value in values:
                _require_no_other_unit(name, value, any_units)
        return
    if _holds_times(np.asarray(values)):
        raise timedelta_error(name)
    if not any_units:
        _require_expected_label(name, getattr(values, "attrs", {}).get("units"))


def _holds_times(array: np.ndarray) -> bool:
    element_types = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
    return any(issubclass(element_type, _TIME_TYPES) for element_type in element_types)


def _require_expected_label(name: str, label: Any) -> None:
    """Refuse the `units` attribute of an xarray array if it is a known unit, but not ours."""
    if not isinstance(label, str):
        return
    unit = unit_of(label, None)
    if unit and (unit.size != 1 or unit.whole or unit.per_capacitance):
        raise InputError(
            f"{name} must be in {_EXPECTED_UNITS[unit.quantity]}, but the array's units are "
            f"{label}; convert it, and pass its .values"
        )
