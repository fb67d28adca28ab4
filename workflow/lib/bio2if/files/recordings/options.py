"""The arguments of `read_recording`, checked before any file is opened."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from bio2if.errors import InputError, require_finite, require_integer, unknown_name
from bio2if.files.recordings.scales import unit_size, units_advice
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE

_MAX_SWEEP_NUMBER = 1_000_000
_SWEEP_RANGE = re.compile(r" *(?P<first>\d{1,6})(?: *- *(?P<last>\d{1,6}))? *")


@dataclass(frozen=True)
class ReadingOptions:
    """The arguments of `read_recording`, which describes them."""

    voltage: str | None = None
    current: str | None = None
    voltage_units: str | None = None
    current_units: str | None = None
    sample_interval: float | None = None
    sweeps: tuple[int, ...] | None = None
    holding: float | None = None
    junction_potential: float | None = None


def check_options(given: dict[str, Any]) -> ReadingOptions:
    """Return the options, or refuse one by name."""
    known_names = [field.name for field in fields(ReadingOptions)]
    for name in given:
        if name not in known_names:
            raise InputError(unknown_name("option", name, known_names))
    values = {name: value for name, value in given.items() if value is not None}
    for quantity in (VOLTAGE, CURRENT):
        if quantity in values and not isinstance(values[quantity], str):  # a channel's number
            values[quantity] = str(require_integer(quantity, values[quantity], 0))
        units = values.get(f"{quantity}_units")
        if units is not None and unit_size(str(units), quantity) is None:
            raise InputError(
                f"unknown unit {units!r:.40} for the {quantity}; {units_advice(quantity)}"
            )
    for name in ("holding", "junction_potential"):
        if name in values:
            values[name] = require_finite(name, values[name])
    if "sample_interval" in values:
        values["sample_interval"] = require_finite(
            "sample_interval", values["sample_interval"], above=0
        )
    if "sweeps" in values:
        values["sweeps"] = _sweep_numbers(values["sweeps"])
    return ReadingOptions(**values)


def _sweep_numbers(given: Any) -> tuple[int, ...]:
    """Return the numbers of sweeps, each once.

    Examples
    --------
    >>> _sweep_numbers("0, 3-5"), _sweep_numbers(2)
    ((0, 3, 4, 5), (2,))
    """
    if isinstance(given, str):
        given = _expand_ranges(given)
    elif not isinstance(given, Iterable) or getattr(given, "shape", None) == ():
        given = [given]
    numbers = [require_integer("sweeps", number, 0, _MAX_SWEEP_NUMBER) for number in given]
    if not numbers:
        raise InputError("sweeps must name at least one sweep")
    return tuple(dict.fromkeys(numbers))


def _expand_ranges(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        match = _SWEEP_RANGE.fullmatch(part)
        span = range(int(match["first"]), int(match["last"] or match["first"]) + 1) if match else ()
        if not span:
            raise InputError(f"sweeps must be numbers and ranges, as in '0,3-5', not {text!r:.40}")
        numbers += span
    return numbers
