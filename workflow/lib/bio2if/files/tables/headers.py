"""What a column's header says that it holds, in which unit, and what of it is not understood."""

import re
from functools import lru_cache
from typing import NamedTuple

from bio2if.files.tables.unit_names import (
    CONDUCTANCE,
    CURRENT,
    TIME,
    UNITS,
    USUAL,
    VOLTAGE,
    Mention,
    Unit,
    is_unit,
    mentions,
    named_unit,
    plain,
    symbolic,
    unit_of,
    units_in,
)

__all__ = [
    "CONDUCTANCE",
    "COUNT",
    "CURRENT",
    "TIME",
    "UNITS",
    "USUAL",
    "VOLTAGE",
    "Header",
    "Unit",
    "is_label",
    "is_unit",
    "named_unit",
    "plain",
    "quantities_in",
    "read_header",
    "strange_word",
    "units_in",
]

COUNT = "row number"
_LONGEST = 300  # characters; more is prose
_NAMES = {
    TIME: r"t|times?|zeit|temps|tiempo|tempo|timestamps?",
    CURRENT: r"i|i_?(app|inj|stim|ext)|currents?|stim(ulus)?|amplitude|strom|courant|corriente",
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
# Words that are known to say nothing of a column's unit, nor that it holds something else.
_NEUTRAL = "t|of|the|in|values?|data|col(umn)?|var|unnamed|sim(ulation)?|stim(ulus)?|rec(ording)?"
_OF_TIME = "x|a|elapsed|since|from|start|onset|stamp|points?|axis|vec(tor)?|relative|timepoints?"
_OF_INPUT = (
    "[a-z]|ch(an(nel)?)?|trace|sweep|signal|input|wave(form)?|amp(litude)?|level|step|pulse|ramp|"
    "noise|total|net|density|clamp|applied|injected|injection|external|command|holding|membrane|"
    "synaptic|excitatory|inhibitory|drive|bias|dc|cell|"
    "[ig]?(app|inj|stim|ext|in|cmd|hold|m|mem|soma|syn|exc|inh|ion|leak|na|k|ca|ampa|nmda|gaba)"
)
# What changes the meaning of a unit beside it: a factor, a function, or more of a unit.
_FACTOR = re.compile(
    r"(?i)(?<![a-z])x[ _]?\d+|[×*/] ?\d+|\d+ ?(x(?![a-z])|[×*])|\d+(e|\^|\*\*)[-+]?\d+|10-\d+"
    r"|(?<![a-z])(per|sq|[cmu]m[23]?|m2|[pnu]f|kilo|milli|micro|nano|pico|log(10)?|ln|"
    r"norm(ali[sz]ed)?|inverted|negated|tens|hundreds|thousands)(?![a-z])"
    r"|[%?\N{REPLACEMENT CHARACTER}]|^ *-"
)
_MAYBE_UNIT = re.compile(r"((?<![A-Za-z])[fpnumkK][ _]?[AS]|(?<=[Ii]_)(NA|na)|(?<=t)Na)$")
_BRACKETS = re.compile(r"[(\[{]\s*(.*?)\s*[)\]}]")


class Header(NamedTuple):
    """A column's `text`, its `quantity` and `unit` if it tells them, and if it has the usual name.

    `stray` is what it has for a unit, or beside one, that is not understood.
    """

    text: str
    quantity: str | None
    unit: Unit | None
    usual: bool
    stray: str | None


def _words_apart(text: str) -> str:
    """Part words that are run together, as in "timeSeconds" and "currentpA", but not "pA"."""
    text = plain(text[:_LONGEST])
    joined = re.fullmatch(r"(?i)(time|current|stim|conductance)([a-z][a-z/2]+)", text)
    if joined and is_unit(joined[2]):
        return f"{joined[1]}_{joined[2]}"
    text = re.sub(r"(?<=^[Ig])(?=[fpnu][AS](?![a-z]))", "_", text)
    symbol = r"(?<=(?<![a-z])[fpnum])[ASVF](?![a-z])"
    return re.sub(rf"(?<=[a-z])(?!{symbol})(?=[A-Z])|(?<=[ASV])(?=Per)", "_", text)


def _by_name(text: str) -> tuple[str | None, bool]:
    """Return the quantity that a header names, and whether by its usual name."""
    named = (q for q, form in _NAMES.items() if re.match(rf"(?i)({form})(\W|_|$)", text))
    hinted = (q for q, form in _HINTS.items() if re.search(form, text, re.IGNORECASE))
    usual, hint = next(named, None), next(hinted, None)
    if hint == COUNT:
        return COUNT, False
    if usual != TIME and re.search(r"(?i)[ _]times?([ _]\w{1,3})?$", text):  # as in "stim_time"
        return TIME, False
    return usual or hint, usual is not None


def _units_among(text: str, quantity: str | None) -> list[Mention]:
    """Return the units in a header. "I_NA" is as likely the sodium current."""
    return [
        one
        for one in mentions(text, quantity)
        if not re.fullmatch(r"[Ii][ _]?(NA|na)", text[: one.end])
    ]


def _without(text: str, units: list[Mention]) -> str:
    for one in reversed(units):
        text = f"{text[: one.start]} {text[one.end :]}"
    return text


@lru_cache(maxsize=256)
def read_header(text: str) -> Header:
    """Tell what a column holds: by its unit, or else by its name.

    Examples
    --------
    >>> read_header("stimNanoamps").unit.symbol, read_header("I (pA/mV)").stray
    ('nA', 'pA/mV')
    """
    apart = _words_apart(text)
    named, usual = _by_name(apart)
    bracketed = {
        part: unit_of(re.sub(r"^(in |.*[,;:=] *)", "", part), named)
        for part in _BRACKETS.findall(plain(text[:_LONGEST]))
        if part != "t"  # as in I(t)
    }
    outside = symbolic(_BRACKETS.sub(" ", apart).strip())
    words = _units_among(outside, named)
    units = [unit for unit in bracketed.values() if unit]
    units += [one.unit for one in words if not one.amount and (one.sure or not units)]
    unit = units[0] if any(bracketed.values()) else None
    unit = unit or next((u for u in reversed(units) if named in (None, COUNT, u.quantity)), None)
    quantity = unit.quantity if unit else named
    strays = [
        part
        for part, own in bracketed.items()
        if _FACTOR.search(part if own is None else re.sub(r"[^,;:=]*$", "", part))
        or (own is None and (unit is None or any(not x for _, x in units_in(part, named))))
    ]
    unclear = (
        len({one[1:] for one in units}) > (unit is not None)
        or any(one.cut or (one.amount and unit is None) for one in words)
        or _FACTOR.search(_without(outside, words))
        or re.search(r"[)\]}] *[/*·^]", apart)
    )
    stray = None if quantity == COUNT else next(iter(strays), text if unclear else None)
    return Header(text, quantity, unit, usual and quantity == named, stray)


def _name_words(text: str, quantity: str | None) -> list[str]:
    """Return the words of a header that are left without its units."""
    outside = symbolic(_BRACKETS.sub(" ", _words_apart(text)).strip())
    rest = _without(outside, _units_among(outside, quantity))
    return [word for word in re.findall(r"[^\W\d_]+", rest) if word.lower() != "in"]


def strange_word(text: str, quantity: str) -> str | None:
    """Return a word of a header that may be a unit, or may name something else than `quantity`."""
    known = f"{_NAMES[quantity]}|{_NEUTRAL}|{_OF_TIME if quantity == TIME else _OF_INPUT}"
    if unsure := _MAYBE_UNIT.search(text):
        return unsure[0]
    words = re.findall(r"[^\W\d_]+", _words_apart(text))
    return next((word for word in words if not re.fullmatch(known, word, re.IGNORECASE)), None)


def is_label(text: str) -> bool:
    """Tell the name of a column, as "Injected current", from prose, as "Current clamp"."""
    header = read_header(text)
    if header.quantity is None or len(text) > _LONGEST or re.search(r"[:=] *[-+.]?\d", text):
        return False
    words = _name_words(text, header.quantity)
    if " " not in _BRACKETS.sub("", text).strip() or (header.unit and len(words) <= 4):
        return True
    return 0 < len(words) <= 3 and _by_name(words[-1])[0] == header.quantity


def quantities_in(prose: str) -> list[str]:
    """Return the quantities that a line speaks of by name, in its order."""
    prose = re.sub(r"(?i)\b(over|vs\.?|versus|against|of|in) time", "", prose[:_LONGEST])
    words = re.findall(r"[^\W\d]+", _BRACKETS.sub(" ", prose))
    named = (_by_name(_words_apart(word))[0] for word in words)
    return list(dict.fromkeys(one for one in named if one and one != COUNT))
