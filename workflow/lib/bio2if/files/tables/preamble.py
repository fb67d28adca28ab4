"""The lines above a table's numbers: which of them names the columns, and which are its title."""

import re
from typing import NamedTuple

from bio2if.errors import InputError
from bio2if.files.tables.headers import TIME, VOLTAGE, is_label, quantities_in, read_header
from bio2if.files.tables.lines import NUMBER, cells_of
from bio2if.files.tables.unit_names import is_unit, units_in

_WORDLESS = re.compile(r"\W*\d(?!.*[^\W\d_]{2}).*")
_DATE = re.compile(r"\W*\d+([-/.:])\d+\1\d+")


class Head(NamedTuple):
    """A header for each column, the `line` that has them (or 0), and the other lines by number."""

    headers: list[str]
    line: int
    notes: dict[int, str]


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]
    comment: bool
    fits: bool  # it has a cell for each column, and no number

    @property
    def names_columns(self) -> bool:
        return self.fits and any(map(is_label, self.cells)) and not self.gives_units

    @property
    def gives_units(self) -> bool:
        cells = [cell.strip("()[]") for cell in self.cells]
        others = [cell for cell in cells if cell == "a" or not is_unit(cell)]
        return len(others) < len(cells) and not any(
            read_header(cell).usual or " " in cell for cell in others
        )


def _words(number: int, text: str) -> list[str]:
    """Split at spaces, except before a unit in brackets."""
    joined = re.sub(r"(?<=[^ )\]]) +(?=[(\[])", "", text.replace("\t", " "))
    return cells_of(number, joined, " ")


def _split(number: int, text: str, delimiter: str, row: str) -> _Line:
    """Split a line as the `row` of numbers is split, or else as it has to be to match that."""
    bare = re.sub(r'^([ \t"]*)(#+|%+|//) *', r"\1", text)
    comment, width = bare != text, len(cells_of(number, row, delimiter))
    cells = _words(number, bare) if delimiter == " " else cells_of(number, bare, delimiter)
    if comment and len(cells) == width + 1 and not cells[0]:
        cells = cells[1:]
    if len(cells) < width or (delimiter == " " and len(cells) > width):
        marks = [mark for mark in ",;\t|" if mark not in row]
        others = [cells_of(number, bare, mark) for mark in marks]
        others += [re.split(gap, bare.strip()) for gap in (r"(?<=[)\]]) +(?![(\[])", " {2,}")]
        others += [_words(number, bare)]
        named = (one for one in others if len(one) == width and all(map(is_label, one)))
        cells = next(named, cells)
    wide = len(cells) == width or (len(cells) > width and delimiter != " ")
    return _Line(number, bare, cells, comment, wide and not any(map(NUMBER.fullmatch, cells)))


def read_head(above: dict[int, str], delimiter: str, row: str) -> Head:
    """Find the header among the lines `above` the first `row`, or refuse what may be one."""
    lines = [_split(number, text, delimiter, row) for number, text in above.items()]
    header, units = _header(lines), None
    for line in lines[lines.index(header) if header else 0 :]:
        if not line.comment and _WORDLESS.fullmatch(line.text) and not _DATE.match(line.text):
            raise InputError(
                f"line {line.number}: {line.text!r:.50} is neither a header nor a row of numbers"
            )
    if header is None:
        for k, line in enumerate(lines):
            if _may_be_header(line, lines[:k], row):
                raise InputError(
                    f"line {line.number}: {line.text!r:.50} seems to name columns, but does not "
                    "match the rows; name each column, with the rows' separator between the names"
                )
        headers = [""] * len(cells_of(0, row, delimiter))
    else:
        units = _units_under(header, [line for line in lines if line.number > header.number])
        headers = header.cells
    if units is not None:
        stated = [unit.strip("()[]-") for unit in units.cells] + [""] * len(headers)
        pairs = zip(headers, stated, strict=False)
        headers = [f"{name} ({unit})" if unit else name for name, unit in pairs]
    notes = {line.number: line.text for line in lines if line not in (header, units)}
    return Head(headers, header.number if header else 0, notes)


def _header(lines: list[_Line]) -> _Line | None:
    """Return the last line that names columns; a comment only if no other line does."""
    named = [line for line in lines if line.names_columns]
    if not named:
        written = [line for line in lines if not line.comment or line.gives_units]
        if len(written) > 1 and written[-1].gives_units and written[-2].fits:
            return written[-2]
        return written[-1] if written and written[-1].fits else None
    header = ([line for line in named if not line.comment] or named)[-1]
    for other in named:
        if (header.comment or other.number > header.number) and _disagree(header, other):
            first, second = sorted((header.number, other.number))
            raise InputError(
                f"lines {first} and {second} both name the columns, and differently; keep one"
            )
    return header


def _disagree(one: _Line, other: _Line) -> bool:
    if not all(map(is_label, filter(None, other.cells))):
        return False
    pairs = zip(map(read_header, one.cells), map(read_header, other.cells), strict=False)
    return any(
        (a.quantity and b.quantity and a.quantity != b.quantity)
        or (a.unit and b.unit and a.unit != b.unit)
        for a, b in pairs
    )


def _units_under(header: _Line, below: list[_Line]) -> _Line | None:
    """Return the row of units between the header and the numbers. All else must be comments."""
    units = next((line for line in below if line.gives_units and line.fits), None)
    units = units or next((line for line in below if line.gives_units and not line.comment), None)
    if units is not None and len(units.cells) > len(header.cells):
        raise InputError(f"line {units.number} has more units than line {header.number} has names")
    others = [line for line in below if not line.comment and line is not units]
    if header.comment and others and others[0].fits:
        others = others[1:]  # names that tell nothing, under a comment that explains them
    for line in others:
        raise InputError(
            f"line {line.number}: {line.text!r:.50} stands under the header, and is neither "
            "numbers nor units; if it is a comment, start it with #"
        )
    return units


def _may_be_header(line: _Line, before: list[_Line], row: str) -> bool:
    """Tell whether a line above unnamed columns may say that they are not a time and a value."""
    named = quantities_in(line.text)
    named += [unit.quantity for unit, amount in units_in(line.text, None) if not amount]
    named = list(dict.fromkeys(named))
    if TIME in named[1:] or (VOLTAGE in named and (TIME in named or len(named) == 1)):
        return True
    if named == [TIME] and _of_one_column(line):  # a line for each column, and time is not first
        return any(_of_one_column(other) and quantities_in(other.text) for other in before[-1:])
    names = [name.strip() for name in re.split(r"[,;\t|]", line.text) if name.strip()]
    if len(names) > 1:
        return all(map(is_label, names)) and len(named) > 1
    # One name over rows such as 0,15, which may be one number.
    bare = " " not in re.sub(r" *[(\[].*", "", line.text)
    one_number = bool(NUMBER.fullmatch(row.strip()))
    return one_number and bare and is_label(line.text) and not line.comment


def _of_one_column(line: _Line) -> bool:
    return is_label(line.text) or bool(re.search(r"(?i)\bcol(umn)?\b", line.text))
