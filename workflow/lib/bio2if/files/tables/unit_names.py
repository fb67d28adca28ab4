"""Units of time, current, conductance and voltage, however a table spells them."""

import re
import unicodedata
from typing import NamedTuple

from bio2if.errors import InputError

TIME, CURRENT, CONDUCTANCE, VOLTAGE = "time", "current", "conductance", "voltage"
USUAL = {TIME: "ms", CURRENT: "uA/cm2", CONDUCTANCE: "mS/cm2"}
_CHOICES = {TIME: "ms or s", CURRENT: "uA/cm2, nA or pA", CONDUCTANCE: "mS/cm2, uS or nS"}
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}
_PREFIX = "(femto|pico|nano|micro|milli|[fpnum])?"
_SPELLED = rf"(?:{_PREFIX}[ _-]?)??(amp(?:ere)?s?|siemens|mhos?|volts?|sec(?:ond)?s?)"
_SYMBOLS = {"a": "A", "si": "S", "mh": "S", "v": "V", "se": "s"}
_LENGTH = r"(centi|milli|micro|[cmu])?(?:met(?:er|re)s?|m|(?<=micro)ns?)"
_SQUARE = r"sq(?:uared?|\.)?"
_AREAS = {"m2": 1e4, "cm2": 1.0, "mm2": 1e-2, "um2": 1e-8}  # in cm²
_CAPACITANCES = {"F": 1e6, "uF": 1.0, "nF": 1e-3, "pF": 1e-6}  # in µF
_DIVISOR = r"(?i:[cmu]?m2|[pnu]?F(?![a-z]))"
# Each base unit's quantity, and its size in µA, mS, mV or ms.
_BASES = {"A": (CURRENT, 1e6), "S": (CONDUCTANCE, 1e3), "V": (VOLTAGE, 1e3), "s": (TIME, 1e3)}
# What becomes of a character in UTF-8 that is opened in an older encoding and saved again.
_GARBLED = {
    sign.encode().decode(encoding): sign
    for sign in "\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}²·"
    for encoding in ("cp1252", "mac_roman")
}
_ALSO_WORDS = ("us", "min", "na", "pa", "ma", "fa")


class Unit(NamedTuple):
    """A unit, with its `size` in ms, mV, µA/cm² or mS/cm².

    If it is `whole`, the size is in µA or mS, and if `per_capacitance`, in µA/µF or mS/µF.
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
                    f"by it, and give the {self.quantity} in {USUAL[self.quantity]}"
                )
            return self.size * capacitance
        if not self.whole:
            return self.size
        if area is None:
            raise InputError(
                f"a {self.quantity} in {self.symbol} needs the cell's area, and it has none. If "
                "its file is in pF and nS, add 'units: {capacitance: pF, conductance: nS}' to it; "
                f"if it is per cm², add `area` (µm²), or give the {self.quantity} in "
                f"{USUAL[self.quantity]}"
            )
        return self.size / (area * 1e-8)

    @property
    def shown(self) -> str:
        """The symbol as it is printed."""
        return self.symbol.replace("u", "µ").replace("2", "²")


def _units() -> dict[str, Unit]:
    found = {"min": Unit("min", TIME, 6e4)}
    for base, (quantity, size) in _BASES.items():
        for prefix, factor in _PREFIXES.items():
            symbol, spread = prefix + base, quantity in (CURRENT, CONDUCTANCE)
            found[symbol] = Unit(symbol, quantity, float(f"{size * factor:.3g}"), spread)
            for divisor, amount in (_AREAS | _CAPACITANCES).items() if spread else ():
                name, density = f"{symbol}/{divisor}", float(f"{size * factor / amount:.3g}")
                found[name] = Unit(name, quantity, density, False, divisor in _CAPACITANCES)
    return {symbol: unit for symbol, unit in found.items() if symbol not in ("fs", "ps")}


_KNOWN = _units()
UNITS = {symbol: unit for symbol, unit in _KNOWN.items() if not unit.per_capacitance}


def plain(text: str) -> str:
    """Fold the ways to write µ, ², minus and spaces into ASCII. 10² becomes 10^2."""
    if text.isascii():
        return text
    for garbled, sign in _GARBLED.items():
        text = text.replace(garbled, sign)
    text = re.sub(r"([²³¹⁰-⁻])(?<=[0-9].)", r"^\1", text)
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\N{GREEK SMALL LETTER MU}\N{GREEK CAPITAL LETTER MU}]", "u", text)


def _letter(prefix: str | None) -> str:
    return "u" if (prefix := (prefix or "").lower()) == "micro" else prefix[:1]


def symbolic(text: str) -> str:
    """Write units as symbols, and those that were spelled out in angle brackets.

    Examples
    --------
    >>> symbolic("I in picoamps"), symbolic("µA per sq cm"), symbolic("pA pF^-1")
    ('I in <pA>', 'uA/cm2', 'pA/pF')
    """

    def symbol(found: re.Match[str]) -> str:
        word, before = found[2].lower(), found.string[: found.start()]
        alone = found[0] == found.string.strip() or before.endswith(("(", "[", "/"))
        last = found.end() == len(found.string)
        if not found[1] and not alone and (word == "amp" or (word == "second" and not last)):
            return found[0]  # as in "stim_amp" and "the second sweep"
        base = next(value for start, value in _SYMBOLS.items() if word.startswith(start))
        return f"<{_letter(found[1])}{base}>"

    text = re.sub(rf"(?i)(?<![a-z])(?![ _-]){_SPELLED}(?![a-z])", symbol, plain(text))
    text = re.sub(r"(?i)(?<![a-z])min(ute)?s(?![a-z])|\bminute\b", "<min>", text)
    text = re.sub(r"(?<=[A-Za-z])(\^|\*\*)", "", text)
    for area in (rf"{_SQUARE}[ _]?{_LENGTH}", rf"{_LENGTH}[ _]?{_SQUARE}", rf"{_LENGTH}2"):
        text = re.sub(rf"(?i)(?<![a-z]){area}(?![a-z])", lambda m: f"{_letter(m[1])}m2", text)
    text = re.sub(rf"(?i){_PREFIX}farads?", lambda m: f"{_letter(m[1])}F", text)
    text = re.sub(rf"(>?)[_ ]?(?:/|(?i:per))[_ ]?({_DIVISOR})", r"/\2\1", text)
    text = re.sub(r"(?i)(>?)[ *.·]?([cmu]?m)-2", r"/\g<2>2\1", text)
    text = re.sub(r"(>?)[ *.·]([pnu]?F)-1", r"/\2\1", text)
    return re.sub(r"(?<=[AS])_([cu]m2)", r"/\1", text)


def unit_of(text: str, quantity: str | None, any_case: bool = True) -> Unit | None:
    """Return the unit that a text is; of several that differ in case, that of the `quantity`."""
    return _lookup(symbolic(text).strip("<> "), quantity, any_case)


def _lookup(word: str, quantity: str | None, any_case: bool) -> Unit | None:
    exact, folded = _KNOWN.get(word), word.lower()
    any_case = any_case and word not in ("Na", "Pa")  # sodium and pascal
    others = [unit for symbol, unit in _KNOWN.items() if any_case and symbol.lower() == folded]
    fitting = [unit for unit in (exact, *others) if unit and unit.quantity == quantity]
    return next(iter(fitting), exact or next(iter(others[::-1]), None))


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit and nothing else."""
    return unit_of(text, None) is not None


def named_unit(text: str, quantity: str, any_case: bool = True) -> Unit:
    """Return the unit of this quantity that a text names, or refuse it."""
    if (unit := unit_of(text, quantity, any_case)) is None or unit.quantity != quantity:
        near = unit_of(text.lower(), quantity)
        hint = f"use {_CHOICES[quantity]}"
        hint = f"did you mean {near.symbol!r}?" if near and near.quantity == quantity else hint
        raise InputError(f"unknown unit {text!r:.60} for a {quantity}; {hint}")
    return unit


class Mention(NamedTuple):
    """A `unit` from `start` to `end` of a symbolic text.

    It is an `amount` if it goes with a number, as in "a step of 5 pA", and `cut` if it is only a
    part of the unit that is written, as in "pA/mV". Unless `sure`, it may be a word, as "us" is.
    """

    unit: Unit
    start: int
    end: int
    amount: bool
    cut: bool
    sure: bool


def mentions(text: str, quantity: str | None) -> list[Mention]:
    """Return the units among the words of a `symbolic` text."""
    found = []
    any_case = text in (text.lower(), text.upper())
    for word in re.finditer(rf"[^\W\d_]+(?:/{_DIVISOR})?", text):
        name, (start, end) = word[0], word.span()
        before, after = text[max(start - 40, 0) : start], text[end : end + 40]
        marked = bool(re.search(r"(?i)([<(\[/]|(?<![a-z])in[ _]|units?[:=]) *$", before))
        named = bool(re.search(r"(?i)(^t|times?|current|conductance)[ _,:=.-]*$", before))
        counted = bool(re.search(r"(?<![A-Za-z#\d])\d[\d.]*(e-?\d+)? ?<?$", before))
        if len(name) == 1:  # "Channel A", "Sweep s" and "(a.u.)" have no unit
            ends = ("_", " ", "") if quantity == TIME else ("_", "") if quantity is None else ()
            last = name == "s" and before[-1:] in ends and not after
            goes_on = r" *[^)\],; ]" if before.rstrip().endswith(("(", "[")) else r"[.-]\w"
            is_meant = marked or last or ((named or counted) and name != "V")
            if not is_meant or re.match(goes_on, after):
                continue
        folded = any_case or marked or named or quantity == TIME
        if unit := _lookup(name, quantity, folded):
            amount = counted or bool(re.match(r">?([)\]][ ,;:=]*| *[:=] *)[-+.]?\d", after))
            cut = bool(re.match(r"(?i)>?[ _]*([/*·^]|per(?![a-z]))|>?-\d", after))
            sure = marked or named or (name == unit.symbol and name not in _ALSO_WORDS)
            found.append(Mention(unit, start, end, amount, cut, sure))
    return found


def units_in(text: str, quantity: str | None) -> list[tuple[Unit, bool]]:
    """Return the units among a text's words, each with whether it goes with a number."""
    return [(one.unit, one.amount) for one in mentions(symbolic(text), quantity)]
