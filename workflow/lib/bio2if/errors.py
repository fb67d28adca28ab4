"""The errors that bio2if raises on purpose, and the checks that word them."""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class Bio2ifError(Exception):
    """A failure whose message is all that the user needs."""


class InputError(Bio2ifError, ValueError):
    """A file, argument or setting is wrong."""


class NoFastForm(InputError):
    """A neuron's kinetics hold something that the fast form's arithmetic cannot express."""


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


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Word a complaint about an unknown name, with the nearest valid one.

    Examples
    --------
    >>> unknown("parameter", "g_a", ["g_A", "g_K"])
    "unknown parameter 'g_a'; did you mean 'g_A'?"
    """
    names = sorted(valid)
    folded = {candidate.lower(): candidate for candidate in names}
    near = get_close_matches(str(name).lower(), folded, n=1)
    if near:
        return f"unknown {kind} {name!r}; did you mean {folded[near[0]]!r}?"
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return f"unknown {kind} {name!r}; " + (f"choose from {listed}" if names else "there are none")


def finite(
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


def identifier(name: Any) -> str:
    """Return a name that is one word in every language of the exports, or refuse it."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]{0,499}", name):
        raise InputError(f"{name!a:.80} is no name: use a letter, then letters, digits and _")
    return name


def printable(text: str) -> str:
    """Return text with blanks for its control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, or refuse it by name if it is no whole number in range."""
    number = finite(name, value)
    if not number.is_integer() or not least <= number <= most:
        span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value) if isinstance(value, int) else int(number)


def not_in_ms(name: str) -> InputError:
    """Return the error for times that carry a unit of their own."""
    return InputError(
        f"{name} must be plain numbers, and times in ms, not timedeltas or dates; divide a "
        "timedelta by np.timedelta64(1, 'ms')"
    )


def require_plain(name: str, values: Any) -> None:
    """Refuse an array that would lose its meaning as plain numbers: its mask, or its units."""
    rows = values if isinstance(values, list | tuple) and len(values) <= 100_000 else [values]
    for row in (row for row in rows if not isinstance(row, float | int)):
        if type(row).__module__.startswith("numpy.ma") and row.mask.any():
            first = int(row.mask.argmax()) + 1
            raise InputError(f"{name}: number {first} is masked; fill it, as with .filled(0)")
        if type(row).__name__.endswith("Quantity"):
            raise InputError(
                f"{name} must be plain numbers in mV, ms, µA/cm² or mS/cm², not a quantity with "
                "units; convert it first"
            )
        kind = getattr(getattr(row, "dtype", None), "kind", "")
        if kind in ("m", "M"):
            raise not_in_ms(name)
        if kind == "c":
            raise InputError(f"{name} must be real numbers")
