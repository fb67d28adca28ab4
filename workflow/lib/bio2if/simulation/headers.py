"""What a column's header says that it holds, and in which unit."""

import re
import unicodedata
from typing import NamedTuple

from bio2if.errors import InputError

TIME, CURRENT, CONDUCTANCE, VOLTAGE, COUNT = (
    "time",
    "current",
    "conductance",
    "voltage",
    "row number",
)
USUAL = {TIME: "ms", CURRENT: "uA/cm2", CONDUCTANCE: "mS/cm2"}
_CHOICES = {TIME: "ms or s", CURRENT: "uA/cm2, nA or pA", CONDUCTANCE: "mS/cm2, uS or nS"}
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0}
_SPELLED = (
    "(femto|pico|nano|micro|milli|[fpnum])?[ _-]?(amp(?:ere)?s?|siemens|mhos?|volts?|sec(?:ond)?s?)"
)
_SYMBOLS = {"a": "A", "si": "S", "mh": "S", "v": "V", "se": "s"}
_AREAS = {"m2": 1e4, "cm2": 1.0, "mm2": 1e-2, "um2": 1e-8}  # in cm²
# Each base unit's quantity, and its size in µA, mS, mV or ms.
_BASES = {"A": (CURRENT, 1e6), "S": (CONDUCTANCE, 1e3), "V": (VOLTAGE, 1e3), "s": (TIME, 1e3)}
_NAMES = {
    TIME: r"t|times?|zeit|temps|tiempo|timestamps?",
    CURRENT: r"i|i_?(app|inj|stim|ext)|current|stimulus|amplitude",
    CONDUCTANCE: r"g[ei]?|g_?(exc|inh|syn)|conductance",
}
_HINTS = {
    COUNT: r"^#$|^(#|n|k|no|nr|id|idx|index|rows?|line|count(er)?|steps?|unnamed\W*0)\W*$"
    r"|^(sample|index|row|point|frame)s?(\W|_|$)|[(\[] *(sample|point|frame)s? *[)\]]",
    VOLTAGE: r"^v(m|mem|cmd|hold|soma|\d+)?(\W|_|$)|volt|potential|spannung",
    CURRENT: r"current|^i(m|mem|cmd|hold|\d+)(\W|_|$)",
    CONDUCTANCE: r"conductance",
    TIME: r"(^|[^a-z])time",
}


class Unit(NamedTuple):
    """A unit, with its `size` in ms, mV, µA/cm² or mS/cm²; if `whole`, in µA or mS."""

    symbol: str
    quantity: str
    size: float
    whole: bool = False

    def scale(self, area: float | None) -> float:
        """Return the factor to the project's unit, for a cell of `area` µm²."""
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


def _units() -> dict[str, Unit]:
    found = {"min": Unit("min", TIME, 6e4)}
    for base, (quantity, size) in _BASES.items():
        for prefix, factor in _PREFIXES.items():
            symbol, spread = prefix + base, quantity in (CURRENT, CONDUCTANCE)
            found[symbol] = Unit(symbol, quantity, float(f"{size * factor:.3g}"), spread)
            for area, cm2 in _AREAS.items() if spread else ():
                density = float(f"{size * factor / cm2:.3g}")
                found[f"{symbol}/{area}"] = Unit(f"{symbol}/{area}", quantity, density)
    return {symbol: unit for symbol, unit in found.items() if symbol not in ("fs", "ps")}


UNITS = _units()


def plain(text: str) -> str:
    """Fold the ways to write µ, ², minus and spaces into ASCII."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\N{GREEK SMALL LETTER MU}\N{GREEK CAPITAL LETTER MU}]", "u", text)


def _symbolic(text: str) -> str:
    """Write units as symbols: "picoamps" as "<pA>", and "uA per cm^2" as "uA/cm2"."""

    def symbol(found: re.Match[str]) -> str:
        prefix, word = (found[1] or "").lower(), found[2].lower()
        base = next(value for start, value in _SYMBOLS.items() if word.startswith(start))
        return f"<{'u' if prefix == 'micro' else prefix[:1]}{base}>"

    text = re.sub(rf"(?<![a-z])(?:{_SPELLED})(?![a-z])", symbol, plain(text), flags=re.IGNORECASE)
    text = re.sub(r"(?i)\bminutes?\b", "<min>", text.replace("^", "").replace("**", ""))
    text = re.sub(r"(?i)(>?)[_ ]?(?:/|per)[_ ]?([cmu]?m2)", r"/\2\1", text)
    text = re.sub(r"(?i)(>?)[ *.·]([cmu]?m)-2", r"/\g<2>2\1", text)
    return re.sub(r"(?<=[AS])_([cu]m2)", r"/\1", text)


def _lookup(word: str, quantity: str | None, any_case: bool) -> Unit | None:
    """Return a word's unit; of several that differ in case, that of the expected quantity."""
    exact = UNITS.get(word)
    others = [unit for symbol, unit in UNITS.items() if any_case and symbol.lower() == word.lower()]
    fitting = [unit for unit in (exact, *others) if unit and unit.quantity == quantity]
    return next(iter(fitting), exact or next(iter(others[::-1]), None))


def is_unit(text: str) -> bool:
    """Tell whether a text is a unit and nothing else."""
    return _lookup(_symbolic(text).strip("<> "), None, True) is not None


def named_unit(text: str, quantity: str, any_case: bool = True) -> Unit:
    """Return the unit of this quantity that a text names, or refuse it."""
    word = _symbolic(text).strip("<> ")
    if (unit := _lookup(word, quantity, any_case)) is None or unit.quantity != quantity:
        near = _lookup(word, quantity, True)
        hint = f"use {_CHOICES[quantity]}"
        hint = f"did you mean {near.symbol!r}?" if near and near.quantity == quantity else hint
        raise InputError(f"unknown unit {text!r} for a {quantity}; {hint}")
    return unit


def units_in(text: str, quantity: str | None) -> list[tuple[Unit, bool]]:
    """Return the units among a text's words, each with whether a number stands before it."""
    text, found = _symbolic(text), []
    any_case = text in (text.lower(), text.upper())  # elsewhere, "Na" is sodium
    for word in re.finditer(r"[A-Za-z]+(?:/[cmuCMU]?[mM]2)?", text):
        before, name = text[: word.start()], word[0]
        marked = bool(re.search(r"(?i)([<(\[/]|\bin |_in_|units?[:=]) *$", before))
        if len(name) == 1 and not marked:  # "Channel A" and "Sweep s" have no unit
            marked = (
                before.rstrip(" _").lower() in ("t", "time", "times", "current") and name != "V"
            )
            if not marked:
                continue
        goes_on = r" *[^)\],; ]" if before.rstrip().endswith(("(", "[")) else r"[./-]\w"
        if len(name) == 1 and re.match(goes_on, text[word.end() :]):  # nor has "(a.u.)"
            continue
        if unit := _lookup(name, quantity, any_case or marked or quantity == TIME):
            found.append((unit, bool(re.search(r"\d ?<?$", before))))
    return found


class Header(NamedTuple):
    """A column's `text`, its `quantity` and `unit` if it tells them, and if it has the usual name.

    `stray` is what it has in brackets that is no unit.
    """

    text: str
    quantity: str | None
    unit: Unit | None
    usual: bool
    stray: str | None


def read_header(text: str) -> Header:
    """Tell what a column holds: by its unit, or else by its name."""
    named = (q for q, form in _NAMES.items() if re.match(rf"({form})(\W|_|$)", text, re.IGNORECASE))
    hinted = (q for q, form in _HINTS.items() if re.search(form, text, re.IGNORECASE))
    usual, hint = next(named, None), next(hinted, None)
    quantity = COUNT if hint == COUNT else usual or hint
    bracketed = re.findall(r"[(\[]\s*(.*?)\s*[)\]]", text)
    stated = [_lookup(_symbolic(word).strip("<>"), quantity, True) for word in bracketed]
    words = [unit for unit, amount in units_in(text, quantity) if not amount]
    unit = next((unit for unit in reversed(stated) if unit), None)
    unit = unit or next((u for u in reversed(words) if quantity in (None, COUNT, u.quantity)), None)
    quantity = unit.quantity if unit else quantity
    stray = bracketed[0] if bracketed and not unit and quantity != COUNT else None
    return Header(text, quantity, unit, usual == quantity is not None, stray)
