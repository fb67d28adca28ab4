"""The units that a column may have: of time, current, conductance and voltage.

pint gives their sizes. It is shown only what starts as one of these units does, since it takes
nearly any short word for a unit: "pa" for a picoyear, and "amps" for attometres per second.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bio2if.errors import InputError
from bio2if.files.si_units import plain_signs, plain_unit, size_in

TIME = "time"
CURRENT = "current"
CONDUCTANCE = "conductance"
VOLTAGE = "voltage"

USUAL_UNITS = {TIME: "ms", CURRENT: "uA/cm2", CONDUCTANCE: "mS/cm2"}
"""The unit of a column that states none."""

_SUGGESTED = {TIME: "ms or s", CURRENT: "uA/cm2, nA or pA", CONDUCTANCE: "mS/cm2, uS or nS"}
_CM2_PER_UM2 = 1e-8

# The part of a unit before any slash, in any case: "picoamps" or "msec", "pA", or "min".
_LEADING_UNIT = re.compile(
    r"(?i)(?<![a-z])(?:"
    r"(?:(?P<long_prefix>femto|pico|nano|micro|milli|[fpnum])[ _-]?)??"
    r"(?P<word>amp(?:ere)?s?|siemens|mhos?|volts?|sec(?:ond)?s?)"
    r"|(?P<prefix>[fpnum]?)(?P<letter>[asv])"
    r"|(?P<minutes>min(?:ute)?s?)"
    r")(?![a-z])"
)
_LETTER_OF_WORD = {"am": "A", "si": "S", "mh": "S", "vo": "V", "se": "s"}  # by its first two
_DIVIDES = re.compile(r"(?i)[ _]*(/|per[ _])|[ *.·]\w+\^?-\d|_[cu]m2")
_GOES_ON = re.compile(r"(?i)[ _]*([/*·^]|per(?![a-z]))|-\d")
# What stands before a unit, as in "I/A", "in s", "Units: s" and "time_s".
_ANNOUNCES_UNIT = re.compile(
    r"(?i)([(\[/]|(?<![a-z])in[ _]|units?[:=]) *$|(^t|times?|current|conductance)[ _,:=.-]*$"
)
_NUMBER_BEFORE = re.compile(r"(?<![A-Za-z#\d])\d[\d.]*(e-?\d+)? ?$")  # as in "100 pA"
_NUMBER_AFTER = re.compile(r"([)\]][ ,;:=]*| *[:=] *)[-+.]?\d")  # as in "Holding (pA): -20"
_CONTEXT = 40  # characters on each side of a word that tell whether it is a unit


class ColumnUnit(NamedTuple):
    """A unit of a `quantity`, with its `size` in ms, mV, µA/cm² or mS/cm².

    If it is of the `whole` cell, the size is in µA or mS. If it is `per_capacitance`, the size is
    in µA/µF or mS/µF.
    """

    symbol: str
    quantity: str
    size: float
    whole: bool = False
    per_capacitance: bool = False

    def scale(self, area: float | None, capacitance: float | None = None) -> float:
        """Return the factor to the project's unit, for `area` µm² and `capacitance` µF/cm²."""
        if self.per_capacitance:
            if capacitance is None:
                raise InputError(
                    f"a {self.quantity} in {self.symbol} needs the cell's capacitance; multiply "
                    f"by it, and give the {self.quantity} in {USUAL_UNITS[self.quantity]}"
                )
            return self.size * capacitance
        if not self.whole:
            return self.size
        if area is None:
            raise InputError(
                f"a {self.quantity} in {self.symbol} needs the cell's area, and it has none. If "
                "its file is in pF and nS, add 'units: {capacitance: pF, conductance: nS}' to it; "
                f"if it is per cm², add `area` (µm²), or give the {self.quantity} in "
                f"{USUAL_UNITS[self.quantity]}"
            )
        return self.size / (area * _CM2_PER_UM2)

    def equals(self, other: "ColumnUnit") -> bool:
        """Tell whether two units are the same but for their spelling."""
        return self._replace(symbol=other.symbol) == other

    @property
    def printed(self) -> str:
        """The symbol with µ and ²."""
        return re.sub(r"\bu", "µ", self.symbol).replace("m2", "m²")


# The project's own units, and the two others of most files. They are not worth importing pint.
COMMON_UNITS = {
    "ms": ColumnUnit("ms", TIME, 1.0),
    "mV": ColumnUnit("mV", VOLTAGE, 1.0),
    "uA/cm2": ColumnUnit("uA/cm2", CURRENT, 1.0),
    "mS/cm2": ColumnUnit("mS/cm2", CONDUCTANCE, 1.0),
    "pA": ColumnUnit("pA", CURRENT, 1e-6, whole=True),
    "nA": ColumnUnit("nA", CURRENT, 1e-3, whole=True),
    "s": ColumnUnit("s", TIME, 1e3),
}
# A unit of size 1 for each dimension that a column may have.
_REFERENCES = (
    COMMON_UNITS["ms"],
    COMMON_UNITS["mV"],
    COMMON_UNITS["uA/cm2"],
    COMMON_UNITS["mS/cm2"],
    ColumnUnit("uA", CURRENT, 1.0, whole=True),
    ColumnUnit("mS", CONDUCTANCE, 1.0, whole=True),
    ColumnUnit("uA/uF", CURRENT, 1.0, per_capacitance=True),
    ColumnUnit("mS/uF", CONDUCTANCE, 1.0, per_capacitance=True),
)
_QUANTITY_OF_LETTER = {"A": CURRENT, "S": CONDUCTANCE, "V": VOLTAGE}  # all else is a time


def unit_of(text: str, quantity: str | None, any_case: bool = True) -> ColumnUnit | None:
    """Return the unit that a text is, or None.

    With `any_case`, "PA" is pA, and the expected `quantity` decides whether "MS" is ms or mS.

    Examples
    --------
    >>> unit_of("picoamps", None).symbol, unit_of("µA per cm²", None).symbol, unit_of("Na", None)
    ('pA', 'uA/cm2', None)
    """
    text = plain_signs(text).strip()
    leading = _LEADING_UNIT.match(text)
    if leading is None or leading[0] in ("Na", "Pa"):  # sodium and pascal
        return None
    divisor = text[leading.end() :]
    if divisor and not _DIVIDES.match(divisor):
        return None
    symbol = _leading_symbol(leading, CONDUCTANCE if divisor else quantity)
    if leading["letter"] and not any_case and symbol != leading[0]:
        return None
    return _measure(symbol + _plain_divisor(divisor), _QUANTITY_OF_LETTER.get(symbol[-1], TIME))


def _leading_symbol(leading: re.Match[str], quantity: str | None) -> str:
    """Return a match of `_LEADING_UNIT` as a symbol in its proper case."""
    if leading["minutes"]:
        return "min"
    if leading["word"]:
        prefix = (leading["long_prefix"] or "").lower().replace("micro", "u")
        return prefix[:1] + _LETTER_OF_WORD[leading["word"][:2].lower()]
    prefix = leading["prefix"].lower()
    letter = leading["letter"].upper()
    if letter != "S" or quantity == CONDUCTANCE or prefix in ("f", "p"):  # no time is that short
        return prefix + letter
    is_written_as_siemens = leading[0] == prefix + "S"
    if is_written_as_siemens and quantity != TIME:
        return prefix + "S"
    return prefix + "s"


def _plain_divisor(text: str) -> str:
    """Return what follows the leading unit as pint takes it: "/pF" for "_PER_PF"."""
    text = re.sub(r"^_(?=[cu]m2)", "/", text.lower())
    text = re.sub(r"[_. ]+", " ", text)
    text = re.sub(r" ?(/|\bper\b) ?", "/", text)
    return re.sub(r"\b([pnu]?)f\b", r"\1F", text)


def _measure(symbol: str, quantity: str) -> ColumnUnit | None:
    """Return a unit with its size, or None if it is none of that quantity, as pA/mV is not."""
    symbol = plain_unit(symbol).replace("^2", "2")
    if symbol in COMMON_UNITS:
        return COMMON_UNITS[symbol]
    for reference in _REFERENCES:
        if reference.quantity != quantity:
            continue
        try:
            size = size_in(symbol, reference.symbol)
        except InputError:
            return None
        if size is not None:
            return reference._replace(symbol=symbol, size=size)
    return None


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit and nothing else."""
    return unit_of(text, None) is not None


def require_unit(text: str, quantity: str, any_case: bool = True) -> ColumnUnit:
    """Return the unit of this quantity that a text is, or refuse the text."""
    unit = unit_of(text, quantity, any_case)
    if unit and unit.quantity == quantity:
        return unit
    near = unit_of(text.lower(), quantity)
    if near and near.quantity == quantity:
        advice = f"did you mean {near.symbol!r}?"
    else:
        advice = f"use {_SUGGESTED[quantity]}"
    raise InputError(f"unknown unit {text!r:.60} for a {quantity}; {advice}")


class UnitWord(NamedTuple):
    """A `unit` that stands from `start` to `end` of a longer text.

    Attributes
    ----------
    is_certain
        False if it may as well be an ordinary word, as "us" and "PV" may.
    is_amount
        True if it goes with a number, as in "a step of 5 pA".
    is_partial
        True if it is only the start of a unit that is not understood, as in "pA/mV".
    """

    unit: ColumnUnit
    start: int
    end: int
    is_certain: bool
    is_amount: bool
    is_partial: bool


def find_unit_words(text: str, quantity: str | None) -> Iterator[UnitWord]:
    """Yield the units among the words of a text in plain signs, which is about a `quantity`."""
    end = 0
    for leading in _LEADING_UNIT.finditer(text):
        start = leading.start()
        word = leading[0]
        before = text[max(start - _CONTEXT, 0) : start]
        after = text[leading.end() : leading.end() + _CONTEXT]
        if start < end or _is_ordinary_word(word, before, after, quantity):
            continue
        divisor = _divisor_after(word, after)
        end = leading.end() + len(divisor)
        unit = unit_of(word + divisor, quantity)
        if unit is None:
            continue
        after = text[end : end + _CONTEXT]
        is_exact = unit.symbol.startswith(word) and word not in ("us", "min")
        is_spelled_out = len(word) > 2 and word.lower() != "min"
        yield UnitWord(
            unit,
            start,
            end,
            is_certain=is_exact or is_spelled_out or bool(_ANNOUNCES_UNIT.search(before)),
            is_amount=bool(_NUMBER_BEFORE.search(before) or _NUMBER_AFTER.match(after)),
            is_partial=bool(_GOES_ON.match(after)),
        )


def _divisor_after(word: str, after: str) -> str:
    """Return the fewest words that complete a unit: " per pF" from "pA per pF at rest"."""
    for word_end in re.finditer(r"[ _,;@()\[\]]|$", after):
        divisor = after[: word_end.start()]
        if divisor and is_unit(word + divisor):
            return divisor
    return ""


def _is_ordinary_word(word: str, before: str, after: str, quantity: str | None) -> bool:
    """Tell whether a word that is spelled as a unit is none where it stands."""
    if word.lower() == "amp":  # an amplitude, as in "stim_amp"
        return not before.endswith(("(", "[", "/"))
    if word.lower() == "second":  # as in "the second sweep"
        return bool(after) and not before.endswith(("(", "[", "/"))
    if word.lower() == "na":  # I_NA is as likely the sodium current
        return word != "nA" and bool(re.fullmatch(r"[IiGg][ _]?", before))
    if len(word) > 1:
        return False
    if re.match(r"[.-]\w", after):  # "a.u." and "A-type"
        return True
    if re.match(r" +[^)\],; /]", after) and (word == "a" or before.endswith(("(", "["))):
        return True  # "in a slice" and "(A current)"
    if word == "s" and not after:  # "elapsed_s" has a unit, and "Sweep s" has none
        separators = {TIME: ("", "_", " "), None: ("", "_")}.get(quantity, ())
        if before[-1:] in separators:
            return False
    is_announced = _ANNOUNCES_UNIT.search(before) or _NUMBER_BEFORE.search(before)
    return not is_announced or (word == "V" and before[-1:] in ("_", ",", "-"))
