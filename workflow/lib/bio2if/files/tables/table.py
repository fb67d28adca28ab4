"""Rows and columns of numbers from text, as people, spreadsheets and amplifiers save them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from bio2if.errors import InputError
from bio2if.files.tables.body import Body
from bio2if.files.tables.lines import BLANK, NO_VALUE, NUMBER, Row, cells_of, is_comment
from bio2if.files.tables.preamble import read_head
from bio2if.files.tables.unit_names import is_unit, plain
from bio2if.units import Array

__all__ = ["NUMBER", "Row", "Table", "read_table"]

_MOST_ABOVE, _MOST_COLUMNS = 10_000, 10_000
_STARTS_NUMBER = re.compile(r'[\s,;|"]*[-+.]?\d')
_NUMBERS_ONLY = re.compile(rf"[{BLANK}#]*[-+.]?\d[-+.\deE{BLANK}]*")


@dataclass(frozen=True)
class Table:
    """The `data` rows with their lines, a header for each column, and the `title` above those.

    `blanks` are the first lines that hold no value, by number. `header_line` is 0 where there is
    no header. `signals` are the names that an Axon file has for its columns besides, by column.
    """

    title: list[str]
    headers: list[str]
    data: Sequence[Row]
    blanks: dict[int, str]
    header_line: int = 0
    signals: dict[int, str] = field(default_factory=dict)

    @cached_property
    def body(self) -> Body:
        """The rows as numbers."""
        if isinstance(self.data, Body):
            return self.data
        rows = {number: "\t".join(cells) for number, cells in self.data}
        text = "\n".join(rows.get(number, "") for number in range(1, max(rows) + 1))
        return Body(text, 0, 1, "\t", len(self.headers))

    @property
    def used(self) -> list[int]:
        """The columns that have a header or a value."""
        filled = {k for cells in self.body.opening for k, cell in enumerate(cells) if cell}
        return [k for k, header in enumerate(self.headers) if k in filled or header]

    def numbers(self, column: int) -> Array:
        """Return a column's values, all of which must be there."""
        return self.body.numbers(column)

    def first_missing(self) -> int | None:
        """Return the first line that, in a column without times, stands for an empty sample."""
        lines = self.body.lines
        first, last = int(lines[0]), int(lines[-1])
        spaced = len(lines) > 2 and (np.diff(lines) == 2).all()  # a blank after each row is layout
        before = first - 1
        while before in self.blanks:
            before -= 1
        for number, line in self.blanks.items():
            between = first < number < last and not spaced
            leading = before < number < first and first - before > 2 and bool(self.headers[0])
            if between or leading or (number > before and line.strip() == '""'):
                return number
        return self.body.struck if (self.body.struck or last) < last else None


def _lines(text: str) -> Iterator[tuple[int, int, str]]:
    """Yield each line after its number and its place in the text."""
    for number, found in enumerate(re.finditer("^.*", text, re.MULTILINE), 1):
        yield number, found.start(), plain(found[0])


def _axon_records(text: str) -> int:
    """Return how many lines open an Axon text file; its second line counts the rest of them."""
    opening = re.match(r'"?ATF"?[ \t,;]+"?\d.*\n[ \t]*"?(\d{1,6})\b', text)
    return 2 + int(opening[1]) if opening else 0


def _delimiter(text: str, one_column: bool) -> str:
    """Return what separates the cells of the last rows."""
    last = "\n".join(islice(_rows_from_the_end(text), 50))
    last = re.sub(r'"[^"\n]*"', lambda cell: re.sub(r"[;\t|]|(?<=\D) ", "", cell[0]), last)
    rows = last.split("\n")
    for mark in (mark for mark in ";\t|" if mark in last):
        if "," not in last or 2 * sum(mark in row for row in rows) > len(rows):
            return mark
    if re.search(r'(?m)^[^A-Za-z\n]*?([eE][-+]?\d{0,2})?[\d".] +[-+.\d"]', last):
        return " "
    return ";" if one_column and not re.search(r"\.|,.*,", last) else ","


def _rows_from_the_end(text: str) -> Iterator[str]:
    end = len(text)
    while end > 0:
        start = text.rfind("\n", 0, end)
        if _STARTS_NUMBER.match(line := plain(text[start + 1 : end])):
            yield line
        end = start


def _looks_like_data(cells: list[str]) -> bool:
    first = next((cell for cell in cells if cell), "")
    if first == "-" and any(is_unit(cell.strip("()[]")) for cell in cells):
        return False  # a row of units, with a dash for a column that has none
    return bool(NUMBER.fullmatch(first) or NO_VALUE.fullmatch(first))


def _is_faulty_row(cells: list[str], width: int) -> bool:
    """Tell a first row with a fault in it from a header."""
    return len(cells) == width and (
        any(map(NUMBER.fullmatch, cells)) or all(re.match(r"\W{0,3}\d", cell) for cell in cells)
    )


def read_table(text: str, one_column: bool) -> Table:
    """Split text into a table. In `one_column`, a lone comma is a decimal mark."""
    records, delimiter = _axon_records(text), _delimiter(text, one_column)
    above: dict[int, str] = {}
    blanks: dict[int, str] = {}
    signals: dict[int, str] = {}
    written: tuple[int, int, str] | None = None  # the last line above that is no comment
    for number, start, line in _lines(text):
        if len(above) + len(blanks) > _MOST_ABOVE:
            raise InputError(f"it holds no rows of numbers in its first {_MOST_ABOVE:,} lines")
        if number <= records:
            if number > 2 and _NUMBERS_ONLY.fullmatch(line):
                raise InputError(f"line 2 counts {records - 2} records, but line {number} is data")
            if re.match(r'"?Signals=', line):
                signals = dict(enumerate(cells_of(number, line, delimiter)[1:], 1))
        elif not line.strip(BLANK):
            blanks[number] = line
        elif is_comment(line):
            above |= {} if _NUMBERS_ONLY.fullmatch(line) else {number: line}
        elif _looks_like_data(cells_of(number, line, delimiter)):
            break
        elif not line.lower().lstrip('"').startswith("sep="):
            above[number], written = line, (number, start, line)
    else:
        near = (
            f"; line {k} is {one!r:.50}" for k, one in above.items() if _STARTS_NUMBER.match(one)
        )
        raise InputError(f"it holds no rows of numbers{next(near, '')}")
    width = len(cells_of(number, line, delimiter))
    if written and _is_faulty_row(cells_of(written[0], written[2], delimiter), width):
        number, start, _ = written
    if width > _MOST_COLUMNS:
        raise InputError(f"line {number} has {width:,} values; write each sample on its own line")
    head = read_head({k: one for k, one in above.items() if k < number}, delimiter, line)
    body = Body(text, start, number, delimiter, len(head.headers))
    title = [" ".join(cells_of(k, note, delimiter)) for k, note in head.notes.items()]
    return Table(title, head.headers, body, blanks | body.blanks, head.line, signals)
