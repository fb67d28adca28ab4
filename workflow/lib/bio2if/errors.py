"""The errors that bio2if raises on purpose, and the checks that word them."""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_MAX_LISTED_NAMES = 20  # in a message
_MAX_CHECKED_ROWS = 100_000  # a longer list is taken to hold plain numbers, to save time


class Bio2ifError(Exception):
    """A failure whose message is all that the user needs."""


class InputError(Bio2ifError, ValueError):
    """A file, argument or setting is wrong."""


class NoFastForm(InputError):
    """A neuron's kinetics cannot be written in the arithmetic of the fast, fixed-step form."""


class ReductionError(Bio2ifError, ValueError):
    """The cell is valid but cannot be reduced, for instance because it never spikes."""


class SimulationError(Bio2ifError, RuntimeError):
    """A simulation cannot go on: it diverges, or the neuron fires without end."""


class Assumption(UserWarning):
    """Something about an input had to be assumed, or looks like a mistake."""


class OutsideFit(RuntimeWarning):
    """A reduced neuron is used with inputs or parameters that it was not fitted for."""


class Unreliable(UserWarning):
    """A reduced neuron is used whose verdict is "fair" or "poor"."""


def nearest_name(name: object, valid: Iterable[str]) -> str | None:
    """Return the valid name that is spelled most like `name`, in any case, if one is close."""
    by_lower_case = {candidate.lower(): candidate for candidate in sorted(valid)}
    matches = get_close_matches(str(name).lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> str:
    """Return the message for an unknown name, with the nearest valid one or else a list.

    Examples
    --------
    >>> unknown_name("parameter", "g_a", ["g_A", "g_K"])
    "unknown parameter 'g_a'; did you mean 'g_A'?"
    """
    names = sorted(valid)
    nearest = nearest_name(name, names)
    if nearest is not None:
        advice = f"did you mean {nearest!r}?"
    elif names:
        advice = f"choose from {', '.join(names[:_MAX_LISTED_NAMES])}"
        if len(names) > _MAX_LISTED_NAMES:
            advice += ", ..."
    else:
        advice = "there are none"
    return f"unknown {kind} {name!r}; {advice}"


def require_finite(
    name: str, value: Any, *, above: float | None = None, least: float | None = None
) -> float:
    """Return `value` as a float, or refuse it by name if it is not finite or out of range."""
    if not isinstance(value, float | int | str):
        require_plain(name, value)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    if above is not None and number <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {number:g}")
    if least is not None and number < least:
        raise InputError(f"{name} must be at least {least:g}, not {number:g}")
    return number


def require_integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, or refuse it by name if it is no whole number in range."""
    number = require_finite(name, value)
    if not number.is_integer() or not least <= number <= most:
        allowed = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")
    if isinstance(value, int):  # a large one has lost digits as a float
        return int(value)
    return int(number)


def require_identifier(name: Any) -> str:
    """Return a name that is one word in every language of the exports, or refuse it."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,499}", name):
        raise InputError(f"{name!a:.80} is no name: use a letter, then letters, digits and _")
    return name


def printable(text: str) -> str:
    """Return text with blanks for its control characters, which a terminal would obey."""
    return "".join(
        character if character.isprintable() or character == "\n" else " " for character in text
    )


def timedelta_error(name: str) -> InputError:
    """Return the error for times that carry a unit of their own."""
    return InputError(
        f"{name} must be plain numbers, and times in ms, not timedeltas or dates; divide a "
        "timedelta by np.timedelta64(1, 'ms')"
    )


def require_plain(name: str, values: Any) -> None:
    """Refuse an array, or a list of arrays, that would lose its mask or its units as floats."""
    is_list_of_rows = isinstance(values, list | tuple) and len(values) <= _MAX_CHECKED_ROWS
    for row in values if is_list_of_rows else [values]:
        if isinstance(row, float | int):
            continue
        # Types are told by their names, so that their libraries need not be imported.
        if type(row).__module__.startswith("numpy.ma") and row.mask.any():
            first = int(row.mask.argmax()) + 1
            raise InputError(f"{name}: number {first} is masked; fill it, as with .filled(0)")
        if type(row).__name__.endswith("Quantity"):
            raise InputError(
                f"{name} must be plain numbers in mV, ms, µA/cm² or mS/cm², not a quantity with "
                "units; convert it first"
            )
        dtype_kind = getattr(getattr(row, "dtype", None), "kind", "")
        if dtype_kind in ("m", "M"):  # timedeltas and dates
            raise timedelta_error(name)
        if dtype_kind == "c":  # complex numbers
            raise InputError(f"{name} must be real numbers")
