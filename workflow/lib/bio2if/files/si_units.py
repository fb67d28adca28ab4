"""The size and the dimension of a unit, from pint. No other module imports pint.

Importing pint takes about 0.2 s. So this happens only when a unit is first looked up, and the
readers of cells and of tables do not look up the project's own units.
"""

import math
import re
import shutil
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

from bio2if.errors import InputError
from bio2if.files.cache import cache_folder

_MAX_UNIT_LENGTH = 60  # characters; the longest units of real files have about 30
# A sign that no unit has, a number of several digits, or a power of a number. pint would compute
# 9^9^9, so it is given only exponents of one digit.
_UNSAFE = re.compile(r"[^A-Za-zΩ\d/*^() .-]|\d[\d.]|\d[ )]*(\^|\*\*)")


class SIUnit(NamedTuple):
    """A unit's `size` in SI base units, and the `powers` of its dimension, as {"[time]": -1}."""

    size: float
    powers: dict[str, float]


def plain_signs(text: str) -> str:
    """Return text with µ as u, and with superscripts, minus signs and spaces as in ASCII.

    Examples
    --------
    >>> plain_signs("−3 µA/cm²"), plain_signs("10²")
    ('-3 uA/cm2', '10^2')
    """
    if text.isascii():
        return text
    text = re.sub(r"([²³¹⁰-⁻])(?<=[0-9].)", r"^\1", text)  # or 10² would become 102
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\N{GREEK SMALL LETTER MU}\N{GREEK CAPITAL LETTER MU}]", "u", text)


def plain_unit(text: str) -> str:
    """Return a unit in plain signs, with "per" as a slash.

    Examples
    --------
    >>> plain_unit("µA per cm²"), plain_unit("per_ms")
    ('uA/cm2', '1/ms')
    """
    text = plain_signs(text).strip().replace("·", "*")
    text = re.sub(r"(^|[_ ])per[_ ]", "/", text)
    return re.sub(r"^/", "1/", text)


@cache
def unit_registry() -> Any:
    """Return pint's registry. Parsing its definitions takes 0.25 s, so they are kept on disk."""
    import pint

    folder = cache_folder() / "pint"
    try:
        return pint.UnitRegistry(cache_folder=folder)
    except Exception:  # the folder cannot be written, or a killed process left half a file in it
        shutil.rmtree(folder, ignore_errors=True)
        return pint.UnitRegistry()


@lru_cache(maxsize=256)
def in_si(text: str) -> SIUnit:
    """Return a unit such as "mS/cm2", "mho cm-2" or "per_ms" in SI base units, or refuse it.

    Examples
    --------
    >>> unit = in_si("per_ms")
    >>> unit.size, unit.powers == {"[time]": -1}
    (1000.0, True)
    """
    for_pint = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", plain_unit(text))
    for_pint = re.sub(
        r"\b([pnumkM]?)(Ohm|Mho)\b", lambda match: match[1] + match[2].lower(), for_pint
    )
    if len(for_pint) > _MAX_UNIT_LENGTH or _UNSAFE.search(for_pint):
        raise InputError(f"unknown unit {text!r:.60}")
    registry = unit_registry()
    try:
        quantity = (1.0 * registry.parse_units(for_pint)).to_base_units()
    except Exception:  # pint's parser raises whatever Python's tokenizer does
        raise InputError(f"unknown unit {text!r}") from None
    return SIUnit(float(quantity.magnitude), dict(quantity.dimensionality))


def size_in(text: str, reference: str) -> float | None:
    """Return a unit's size in another unit, or None if their dimensions differ.

    Examples
    --------
    >>> size_in("S/m2", "mS/cm2"), size_in("nS", "mS/cm2")
    (0.1, None)
    """
    unit = in_si(text)
    reference_unit = in_si(reference)
    if unit.powers != reference_unit.powers:
        return None
    return without_rounding_error(unit.size / reference_unit.size)


def without_rounding_error(size: float) -> float:
    """Return 0.1 for the 0.09999999999999999 that a product of prefixes gives; 1/60 stays."""
    rounded = float(f"{size:.12g}")
    return rounded if math.isclose(rounded, size, rel_tol=1e-14) else size
