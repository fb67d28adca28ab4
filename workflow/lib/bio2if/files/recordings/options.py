"""The arguments of `read_recording`, checked before any file is opened."""

import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from bio2if.errors import InputError, finite, unknown, whole
from bio2if.files.recordings.contents import Options
from bio2if.files.recordings.scales import ask_for_units, size_of
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE

_LAST_SWEEP = 1_000_000


def checked(given: dict[str, Any]) -> Options:
    """Return the options, or refuse one by name."""
    names = [field.name for field in fields(Options)]
    for name in given.keys() - names:
        raise InputError(unknown("option", name, names))
    found = {name: value for name, value in given.items() if value is not None}
    for role in (VOLTAGE, CURRENT):
        if role in found and not isinstance(found[role], str):
            found[role] = str(whole(role, found[role], 0))
        if (units := found.get(f"{role}_units")) is not None and not size_of(str(units), role):
            raise InputError(f"unknown unit {units!r:.40} for the {role}; {ask_for_units(role)}")
    for name in found.keys() & {"holding", "junction_potential", "sample_interval"}:
        found[name] = finite(name, found[name], above=0 if name == "sample_interval" else None)
    if "sweeps" in found:
        found["sweeps"] = _sweeps(found["sweeps"])
    return Options(**found)


def _sweeps(given: Any) -> tuple[int, ...]:
    """Return the numbers of sweeps, each once.

    Examples
    --------
    >>> _sweeps("0, 3-5"), _sweeps(2)
    ((0, 3, 4, 5), (2,))
    """
    if isinstance(given, str):
        spans = [re.fullmatch(r" *(\d{1,6})(?: *- *(\d{1,6}))? *", x) for x in given.split(",")]
        if not all(x and int(x[1]) <= int(x[2] or x[1]) for x in spans):
            raise InputError(f"sweeps must be numbers and ranges, as in '0,3-5', not {given!r:.40}")
        given = [k for x in spans if x for k in range(int(x[1]), int(x[2] or x[1]) + 1)]
    many = isinstance(given, Iterable) and getattr(given, "shape", None) != ()
    numbers = [whole("sweeps", k, 0, _LAST_SWEEP) for k in (given if many else [given])]
    if not numbers:
        raise InputError("sweeps must name at least one sweep")
    return tuple(dict.fromkeys(numbers))
