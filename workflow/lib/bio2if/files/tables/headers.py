"""What a column's header says: the quantity that the column holds, and its unit.

A header is a name and perhaps a unit, as in "time (s)", "I [nA]", "I/pA", "time_s" or
"stimNanoamps". Whatever else may bear on the unit makes the header unclear, and it is refused.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from bio2if.files.si_units import plain_signs
from bio2if.files.tables.unit_names import (
    CONDUCTANCE,
    CURRENT,
    TIME,
    VOLTAGE,
    ColumnUnit,
    UnitWord,
    find_unit_words,
    is_unit,
    unit_of,
)

ROW_NUMBER = "row number"
"""The quantity of a column that only counts the rows."""

_MAX_HEADER_LENGTH = 300  # characters; a longer text is prose

# A header that starts with one of these has the usual name of its quantity.
_USUAL_NAMES = {
    TIME: r"t|times?|timestamps?",
    CURRENT: r"i|i_?(app|inj|stim|ext)|currents?|stim(ulus)?|amplitude",
    CONDUCTANCE: r"g[ei]?|g_?(exc|inh|syn)|conductance",
}
# Other names that tell a quantity. The first that matches counts.
_OTHER_NAMES = {
    ROW_NUMBER: (
        r"^#$|^(#|n|k|no|nr|id|idx|index|rows?|line|count(er)?|steps?|unnamed\W*0)\W*$"
        r"|^(sample|index|row|point|frame)s?(\W|_|$)"
        r"|[(\[] *(sample|point|frame)s? *[)\]]"
    ),
    VOLTAGE: r"^v(m|mem|cmd|hold|soma|\d+)?(\W|_|$)|volt|potential",
    CURRENT: r"current|^i(m|mem|cmd|hold|\d+)(\W|_|$)",
    CONDUCTANCE: r"conductance",
    TIME: r"(^|[^a-z])time",
}

# Words that are known to be no unit, and not to name another quantity. Only a header of such
# words gets the usual unit: any other word may be a unit that is not understood.
_HARMLESS_ANYWHERE = (
    "t|of|the|in|values?|data|col(umn)?|var|unnamed|sim(ulation)?|stim(ulus)?|rec(ording)?"
)
_HARMLESS_FOR_TIME = (
    "x|a|elapsed|since|from|start|onset|stamp|points?|axis|vec(tor)?|relative|timepoints?"
)
_HARMLESS_FOR_INPUT = (
    "[a-z]|ch(an(nel)?)?|trace|sweep|signal|input|wave(form)?|amp(litude)?|level|step|pulse|ramp|"
    "noise|total|net|density|clamp|applied|injected|injection|external|command|holding|membrane|"
    "synaptic|excitatory|inhibitory|drive|bias|dc|cell|"
    "[ig]?(app|inj|stim|ext|in|cmd|hold|m|mem|soma|syn|exc|inh|ion|leak|na|k|ca|ampa|nmda|gaba)"
)
# An ending that is made of harmless words and yet may be a unit: "I_kA", "I_NA", "currentNa".
_MAY_END_IN_UNIT = re.compile(r"((?<![A-Za-z])[fpnumkK][ _]?[AS]|(?<=[Ii]_)(NA|na)|(?<=t)Na)$")

# What changes the meaning of a unit beside it.
_CHANGES_UNIT = re.compile(
    r"""
    (?<![a-z])x[ _]?\d+ | [×*/][ ]?\d+ | \d+[ ]?(x(?![a-z])|[×*])     # a factor
    | \d+(e|\^|\*\*)[-+]?\d+ | 10-\d+                                  # a power of ten
    | (?<![a-z]) (
        per | sq | [cmu]m[23]? | m2 | [pnu]f | kilo | milli | micro | nano | pico  # more of a unit
        | log(10)? | ln | norm(ali[sz]ed)? | inverted | negated | tens | hundreds | thousands
    ) (?![a-z])
    | % | ^[ ]*-                                                       # a share, a change of sign
    | [?\ufffd]                                                        # a lost character, as a µ
    """,
    re.IGNORECASE | re.VERBOSE,
)
_GOES_ON_AFTER_BRACKET = re.compile(r"[)\]}] *[/*·^]")  # as in "I (pA)/pF"
_IN_BRACKETS = re.compile(r"[(\[{]\s*(.*?)\s*[)\]}]")
_REMARK_BEFORE_UNIT = re.compile(r"^(in |.*[,;:=] *)")  # as in "(in nA)" and "(soma; nA)"
_WORD = re.compile(r"[^\W\d_]+")


class Header(NamedTuple):
    """A column's header.

    Attributes
    ----------
    quantity, unit
        What the column holds and in which unit, as far as the `text` tells.
    has_usual_name
        True for a name such as "I" or "current", and False for one such as "Im".
    unclear
        The part of the text that is or changes its unit and is not understood, if any.
    """

    text: str
    quantity: str | None
    unit: ColumnUnit | None
    has_usual_name: bool
    unclear: str | None

    @property
    def name(self) -> str:
        """The text before any brackets."""
        return re.split(r" ?[(\[]", self.text)[0]


@lru_cache(maxsize=256)
def read_header(text: str) -> Header:
    """Tell what a column holds: by its unit, or else by its name.

    Examples
    --------
    >>> read_header("stimNanoamps").unit.symbol, read_header("I (pA/mV)").unclear
    ('nA', 'pA/mV')
    """
    words = _separate_words(text)
    named_quantity, is_usual_name = _quantity_by_name(words)
    bracketed = _units_in_brackets(text, named_quantity)
    outside = _outside_brackets(words)
    unit_words = _unit_words_of_header(outside, named_quantity)

    stated = [unit for unit in bracketed.values() if unit]
    if stated:
        unit: ColumnUnit | None = stated[0]
        stated += [word.unit for word in unit_words if word.is_certain and not word.is_amount]
    else:
        stated = [word.unit for word in unit_words if not word.is_amount]
        fitting = [unit for unit in stated if named_quantity in (None, ROW_NUMBER, unit.quantity)]
        unit = fitting[-1] if fitting else None
    quantity = unit.quantity if unit else named_quantity

    unclear = _unclear_bracket(bracketed, named_quantity, has_unit=unit is not None)
    if unclear is None and (
        any(unit is None or not other.equals(unit) for other in stated)
        or any(word.is_partial or (word.is_amount and unit is None) for word in unit_words)
        or _CHANGES_UNIT.search(_without(outside, unit_words))
        or _GOES_ON_AFTER_BRACKET.search(words)
    ):
        unclear = text
    return Header(
        text,
        quantity,
        unit,
        has_usual_name=is_usual_name and quantity == named_quantity,
        unclear=None if quantity == ROW_NUMBER else unclear,
    )


def _separate_words(text: str) -> str:
    """Put _ between words that run together, as in "timeSeconds" and "currentpA", but not "pA"."""
    text = plain_signs(text[:_MAX_HEADER_LENGTH])
    joined = re.fullmatch(r"(?i)(time|current|stim|conductance)([a-z][a-z/2]+)", text)
    if joined and is_unit(joined[2]):
        return f"{joined[1]}_{joined[2]}"
    text = re.sub(r"(?<=^[Ig])(?=[fpnu][AS](?![a-z]))", "_", text)  # "IpA"
    inside_symbol = r"(?<=(?<![a-z])[fpnum])[ASVF](?![a-z])"
    return re.sub(rf"(?<=[a-z])(?!{inside_symbol})(?=[A-Z])|(?<=[ASV])(?=Per)", "_", text)


def _outside_brackets(text: str) -> str:
    return _IN_BRACKETS.sub(" ", text).strip()


def _quantity_by_name(words: str) -> tuple[str | None, bool]:
    """Return the quantity that a header names, and whether it does so by the usual name."""
    by_usual_name = None
    for quantity, names in _USUAL_NAMES.items():
        if re.match(rf"({names})(\W|_|$)", words, re.IGNORECASE):
            by_usual_name = quantity
            break
    by_other_name = None
    for quantity, names in _OTHER_NAMES.items():
        if re.search(names, words, re.IGNORECASE):
            by_other_name = quantity
            break
    if by_other_name == ROW_NUMBER:  # also for "Time (samples)"
        return ROW_NUMBER, False
    if by_usual_name != TIME and re.search(r"(?i)[ _]times?([ _]\w{1,3})?$", words):  # "stim_time"
        return TIME, False
    return by_usual_name or by_other_name, by_usual_name is not None


def _units_in_brackets(text: str, quantity: str | None) -> dict[str, ColumnUnit | None]:
    """Return the content of each pair of brackets, with the unit that it is or ends in."""
    contents = _IN_BRACKETS.findall(plain_signs(text[:_MAX_HEADER_LENGTH]))
    return {
        content: unit_of(_REMARK_BEFORE_UNIT.sub("", content), quantity)
        for content in contents
        if content != "t"  # as in I(t)
    }


def _unit_words_of_header(outside: str, quantity: str | None) -> list[UnitWord]:
    """Return the units outside a header's brackets, but not words such as "PV" in "PV cell"."""
    # Where all letters have one case, the case of "PA" tells nothing.
    is_case_ignored = quantity == TIME or outside in (outside.lower(), outside.upper())
    unit_words = []
    for word in find_unit_words(outside, quantity):
        has_proper_case = outside[word.start : word.end] == word.unit.symbol
        if word.is_certain or has_proper_case or is_case_ignored:
            unit_words.append(word)
    return unit_words


def _unclear_bracket(
    bracketed: dict[str, ColumnUnit | None], quantity: str | None, has_unit: bool
) -> str | None:
    """Return the first content of brackets that is neither a unit nor a remark beside one."""
    for content, unit in bracketed.items():
        if unit:
            remark = re.sub(r"[^,;:=]*$", "", content)
            is_unclear = bool(_CHANGES_UNIT.search(remark))
        else:
            names_a_unit = any(not word.is_amount for word in find_unit_words(content, quantity))
            is_unclear = not has_unit or names_a_unit or bool(_CHANGES_UNIT.search(content))
        if is_unclear:
            return content
    return None


def _without(text: str, unit_words: list[UnitWord]) -> str:
    for word in reversed(unit_words):
        text = f"{text[: word.start]} {text[word.end :]}"
    return text


def unknown_word(text: str, quantity: str) -> str | None:
    """Return a word of a header that may be a unit, or may name something else than `quantity`."""
    ending = _MAY_END_IN_UNIT.search(text)
    if ending:
        return ending[0]
    harmless_here = _HARMLESS_FOR_TIME if quantity == TIME else _HARMLESS_FOR_INPUT
    known = f"{_USUAL_NAMES[quantity]}|{_HARMLESS_ANYWHERE}|{harmless_here}"
    for word in _WORD.findall(_separate_words(text)):
        if not re.fullmatch(known, word, re.IGNORECASE):
            return word
    return None


def is_column_name(text: str) -> bool:
    """Tell the name of a column, as "Injected current", from prose, as "Current clamp".

    A name is one word; or up to four words and a unit; or up to three that end in its quantity.
    """
    header = read_header(text)
    is_setting = re.search(r"[:=] *[-+.]?\d", text)  # as in "Holding current: -20"
    if header.quantity is None or len(text) > _MAX_HEADER_LENGTH or is_setting:
        return False
    if " " not in _IN_BRACKETS.sub("", text).strip():
        return True
    outside = _outside_brackets(_separate_words(text))
    name = _without(outside, _unit_words_of_header(outside, header.quantity))
    words = [word for word in _WORD.findall(name) if word.lower() != "in"]
    if header.unit and len(words) <= 4:
        return True
    return 0 < len(words) <= 3 and _quantity_by_name(words[-1])[0] == header.quantity


def quantities_named_in(prose: str) -> list[str]:
    """Return the quantities that a line speaks of by name, each once and in its order."""
    prose = prose[:_MAX_HEADER_LENGTH]
    prose = re.sub(r"(?i)\b(over|vs\.?|versus|against|of|in) time", "", prose)
    quantities = []
    for word in re.findall(r"[^\W\d]+", _outside_brackets(prose)):
        quantity, _ = _quantity_by_name(_separate_words(word))
        if quantity and quantity != ROW_NUMBER and quantity not in quantities:
            quantities.append(quantity)
    return quantities
