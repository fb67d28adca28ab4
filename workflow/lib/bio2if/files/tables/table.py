"""Rows and columns of numbers from text, as people, spreadsheets and amplifiers save them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.files.si_units import plain_signs
from bio2if.files.tables.body import TableBody
from bio2if.files.tables.delimiters import STARTS_WITH_NUMBER, sniff_delimiter
from bio2if.files.tables.lines import BLANK_CHARACTERS, NO_VALUE, NUMBER, is_comment, split_cells
from bio2if.files.tables.preamble import read_preamble
from bio2if.files.tables.unit_names import is_unit
from bio2if.units import Array

_MAX_LINES_ABOVE = 10_000  # before the first row; a file with more is no table
_MAX_COLUMNS = 10_000  # a wider row is likely a whole recording on one line
_ONLY_NUMBERS = re.compile(rf"[{BLANK_CHARACTERS}#]*[-+.]?\d[-+.\deE{BLANK_CHARACTERS}]*")
# The first two lines of an Axon text file. The second counts the records that follow them.
_AXON_OPENING = re.compile(r'"?ATF"?[ \t,;]+"?\d.*\n[ \t]*"?(?P<records>\d{1,6})\b')


@dataclass(frozen=True)
class Table:
    """A table of numbers. Columns count from 0, and lines from 1.

    Attributes
    ----------
    title
        The lines above the rows that are neither the header nor its units, by number.
    headers, header_line
        A text for each column, and their line. Without a header they are empty, and it is 0.
    blank_lines
        The first of the lines that hold no value, by number.
    signals
        The names that an Axon file has for its columns besides their headers, by column.
    """

    title: dict[int, str]
    headers: list[str]
    header_line: int
    body: TableBody
    blank_lines: dict[int, str]
    signals: dict[int, str]

    @property
    def used_columns(self) -> list[int]:
        """The columns that have a header or a value."""
        return [
            column
            for column, header in enumerate(self.headers)
            if header or any(self.first_cells(column))
        ]

    def first_cells(self, column: int) -> list[str]:
        """Return a column's cells in the first rows, as text."""
        return [cells[column] for cells in self.body.first_rows if column < len(cells)]

    def has_numbers(self, column: int) -> bool:
        """Tell a column of numbers from one of notes, by its first rows."""
        return any(map(NUMBER.fullmatch, self.first_cells(column)))

    def numbers(self, column: int) -> Array:
        """Return a column's values, or refuse it unless every row has a number there."""
        return self.body.numbers(column)

    def label(self, column: int) -> str:
        """Name a column for a message, by its number from 1 and its header."""
        header = self.headers[column]
        return f"column {column + 1} {header!r:.50}" if header else f"column {column + 1}"

    def first_missing_sample(self) -> int | None:
        """Return the first line that, in a table without times, stands for an empty sample."""
        row_lines = self.body.row_lines
        first_row = int(row_lines[0])
        last_row = int(row_lines[-1])
        is_double_spaced = len(row_lines) > 2 and (np.diff(row_lines) == 2).all()
        last_text_above = first_row - 1
        while last_text_above in self.blank_lines:
            last_text_above -= 1
        # One blank line under a header is layout, but several are samples.
        starts_with_gap = first_row - last_text_above > 2 and bool(self.headers[0])
        for number, line in self.blank_lines.items():
            if number <= last_text_above:
                continue
            is_between_rows = first_row < number < last_row and not is_double_spaced
            is_empty_cell = line.strip() == '""'
            if is_between_rows or is_empty_cell or (starts_with_gap and number < first_row):
                return number
        commented_out = self.body.commented_out_sample
        return commented_out if commented_out and commented_out < last_row else None


class _TextLine(NamedTuple):
    """A line's `number`, the index of its first character in the file, and its `text`."""

    number: int
    start: int
    text: str


@dataclass
class _LinesAbove:
    """What stands above the first row. `last_uncommented` is the last of the `texts` without #."""

    texts: dict[int, str] = field(default_factory=dict)
    blank_lines: dict[int, str] = field(default_factory=dict)
    signals: dict[int, str] = field(default_factory=dict)
    last_uncommented: _TextLine | None = None


def read_table(text: str, one_column: bool) -> Table:
    """Split text into a table. If it may have only `one_column`, a lone comma is a decimal mark."""
    delimiter = sniff_delimiter(text, one_column)
    above, first_row = _find_first_row(text, delimiter)
    width = len(split_cells(first_row.number, first_row.text, delimiter))
    body_start = first_row
    if above.last_uncommented and _is_faulty_row(above.last_uncommented, delimiter, width):
        body_start = above.last_uncommented  # so that it is refused, and not taken for a title
    if width > _MAX_COLUMNS:
        raise InputError(
            f"line {body_start.number} has {width:,} values; write each sample on its own line"
        )
    texts = {number: line for number, line in above.texts.items() if number < body_start.number}
    preamble = read_preamble(texts, delimiter, first_row.text)
    body = TableBody(
        text,
        start=body_start.start,
        first_line=body_start.number,
        delimiter=delimiter,
        width=len(preamble.headers),
    )
    title = {
        number: " ".join(split_cells(number, line, delimiter))
        for number, line in preamble.title.items()
    }
    return Table(
        title=title,
        headers=preamble.headers,
        header_line=preamble.header_line,
        body=body,
        blank_lines=above.blank_lines | body.blank_lines,
        signals=above.signals,
    )


def _text_lines(text: str) -> Iterator[_TextLine]:
    for number, match in enumerate(re.finditer("^.*", text, re.MULTILINE), 1):
        yield _TextLine(number, match.start(), plain_signs(match[0]))


def _find_first_row(text: str, delimiter: str) -> tuple[_LinesAbove, _TextLine]:
    """Return what stands above the first row of numbers, and that row."""
    axon_opening = _AXON_OPENING.match(text)
    last_axon_line = 2 + int(axon_opening["records"]) if axon_opening else 0
    above = _LinesAbove()
    for line in _text_lines(text):
        if len(above.texts) + len(above.blank_lines) > _MAX_LINES_ABOVE:
            raise InputError(f"it holds no rows of numbers in its first {_MAX_LINES_ABOVE:,} lines")
        if line.number <= last_axon_line:
            if line.number > 2 and _ONLY_NUMBERS.fullmatch(line.text):
                raise InputError(
                    f"line 2 counts {last_axon_line - 2} records, but line {line.number} is data"
                )
            if re.match(r'"?Signals=', line.text):
                signals = split_cells(line.number, line.text, delimiter)[1:]
                above.signals = dict(enumerate(signals, 1))
        elif not line.text.strip(BLANK_CHARACTERS):
            above.blank_lines[line.number] = line.text
        elif is_comment(line.text):
            if not _ONLY_NUMBERS.fullmatch(line.text):  # which is a row that is commented out
                above.texts[line.number] = line.text
        elif _is_row(split_cells(line.number, line.text, delimiter)):
            return above, line
        elif not line.text.lower().lstrip('"').startswith("sep="):  # Excel's note of the delimiter
            above.texts[line.number] = line.text
            above.last_uncommented = line
    for number, near_miss in above.texts.items():
        if STARTS_WITH_NUMBER.match(near_miss):
            raise InputError(f"it holds no rows of numbers; line {number} is {near_miss!r:.50}")
    raise InputError("it holds no rows of numbers")


def _is_row(cells: list[str]) -> bool:
    """Tell whether a line's first cell is a number, or stands for a missing one."""
    first = next((cell for cell in cells if cell), "")
    if first == "-" and any(is_unit(cell.strip("()[]")) for cell in cells):
        return False  # a row of units, with a dash for a column that has none
    return bool(NUMBER.fullmatch(first) or NO_VALUE.fullmatch(first))


def _is_faulty_row(line: _TextLine, delimiter: str, width: int) -> bool:
    """Tell a first row with a fault in it from a header."""
    cells = split_cells(line.number, line.text, delimiter)
    if len(cells) != width:
        return False
    if any(map(NUMBER.fullmatch, cells)):
        return True
    return all(re.match(r"\W{0,3}\d", cell, re.ASCII) for cell in cells)  # as in "~5" or "5 pA"
