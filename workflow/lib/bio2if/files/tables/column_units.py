"""The unit of a stimulus table's column: its header's, the one that is given, or the usual one.

Units are never taken from a title or a comment. But one that speaks of another unit is refused,
since the column would be misread.
"""

import re

import numpy as np

from bio2if.errors import InputError
from bio2if.files.tables.columns import StimulusColumns
from bio2if.files.tables.headers import unknown_word
from bio2if.files.tables.unit_names import (
    TIME,
    USUAL_UNITS,
    ColumnUnit,
    UnitWord,
    find_unit_words,
    require_unit,
    unit_of,
)
from bio2if.units import Array

_SHORTEST_STEP = 1.1e-3  # ms; times whose steps are all shorter are likely in s
_SMALLEST_VALUE = 1e-5  # µA/cm² or mS/cm²; values that are all smaller are likely in A or S


def choose_unit(
    columns: StimulusColumns, column: int, quantity: str, values: Array, given: str | None = None
) -> ColumnUnit:
    """Return a column's unit, and add it to the report of the `columns`."""
    stated = _unit_in_header(columns, column, quantity, values)
    if stated and given and not require_unit(given, quantity).equals(stated):
        raise InputError(f"its header says {stated.symbol}, but the units are given as {given}")
    unit = stated or require_unit(given or USUAL_UNITS[quantity], quantity)

    if not stated:
        _refuse_other_unit_in_title(columns, unit, is_given=bool(given))
    for number, comment in columns.table.body.comments.items():
        for word in _units_stated_in(comment, quantity):
            if not word.is_partial and not word.unit.equals(unit):
                raise InputError(
                    f"line {number}: the comment speaks of {word.unit.symbol}, but the {quantity} "
                    f"is read in {unit.symbol}; give the unit in the header alone"
                )

    phrase = f"{quantity} from {columns.label(column)} in {unit.printed}"
    if not stated and not given:
        _refuse_unknown_word(columns, column, quantity)
        _doubt_usual_unit(columns, unit, values)
        phrase += ", which is assumed"
    columns.report.append(phrase)
    return unit


def _header_advice(quantity: str) -> str:
    return f"write the header as a name and a unit, such as '{quantity} ({USUAL_UNITS[quantity]})'"


def _unit_in_header(
    columns: StimulusColumns, column: int, quantity: str, values: Array
) -> ColumnUnit | None:
    """Return the unit that a header states, or refuse one that is unclear."""
    header = columns.headers[column]
    if header.unclear is not None:
        if header.unclear != header.text:
            try:
                require_unit(header.unclear, quantity)
            except InputError as error:
                raise columns.error(column, error) from None
        raise columns.error(column, f"its unit is unclear; {_header_advice(quantity)}")

    # A last letter may be a unit or a name, as in "I_A" and "Current A". The values tell which.
    largest = float(np.abs(values).max())
    if header.unit:
        is_name = header.unit.symbol == "A" and header.text.endswith("A") and largest > 1
        return None if is_name else header.unit
    if re.search(r"(?<![A-Za-z])[AS]$", header.text) and 0 < largest < _SMALLEST_VALUE:
        unit = unit_of(header.text[-1], None)
        if unit and unit.quantity == quantity:
            return unit
    return None


def _units_stated_in(line: str, quantity: str) -> list[UnitWord]:
    """Return the units of a quantity that a line has, except in amounts such as "100 pA"."""
    return [
        word
        for word in find_unit_words(line, quantity)
        if word.unit.quantity == quantity and word.is_certain and not word.is_amount
    ]


def _refuse_other_unit_in_title(columns: StimulusColumns, unit: ColumnUnit, is_given: bool) -> None:
    """Refuse a title that states another unit than the one a column is about to be read in."""
    others = []
    for number, line in columns.table.title.items():
        for word in _units_stated_in(line, unit.quantity):
            if is_given and (word.is_partial or word.unit.equals(unit)):
                return  # the user has said which of the title's units is meant
            if word.is_partial or not word.unit.equals(unit):
                others.append((number, line))
    if others:
        number, line = others[0]
        raise InputError(
            f"line {number}: {line!r:.50} has a unit of {unit.quantity} other than {unit.symbol}, "
            f"but units are not read from a title; {_header_advice(unit.quantity)}"
        )


def _refuse_unknown_word(columns: StimulusColumns, column: int, quantity: str) -> None:
    """Refuse a header that may name another unit or quantity, unless the user asked for it."""
    word = unknown_word(columns.headers[column].text, quantity)
    if word and column != columns.requested:
        raise columns.error(
            column,
            f"{word!r:.40} is no known unit, nor the name of a {quantity}; "
            f"{_header_advice(quantity)}",
        )


def _doubt_usual_unit(columns: StimulusColumns, unit: ColumnUnit, values: Array) -> None:
    """Note a doubt if the values, or amounts in the title, look like another unit."""
    cause = None
    if unit.quantity == TIME:
        if len(values) > 1 and np.diff(values).max() < _SHORTEST_STEP:
            cause = "its steps are so short that it may be in s"
    else:
        other_symbols = set()
        for line in columns.table.title.values():
            for word in find_unit_words(line, unit.quantity):
                is_meant = word.is_certain or word.is_amount or line.islower() or line.isupper()
                if is_meant and word.unit.quantity == unit.quantity and not word.unit.equals(unit):
                    other_symbols.add(word.unit.symbol)
        if other_symbols:
            cause = f"its title speaks of {min(other_symbols)}"
        elif 0 < np.abs(values).max() < _SMALLEST_VALUE:
            cause = f"its values stay below {_SMALLEST_VALUE:g}, as if in SI units"
    if cause:
        columns.doubts.append(
            f"the {unit.quantity} has no unit and is taken as {unit.symbol}, but {cause}; put the "
            "unit in the header, in brackets"
        )
