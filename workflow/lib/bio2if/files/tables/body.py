"""The rows under a table's header, which pandas reads a block at a time.

pandas takes more for a number than a table may hold, and does not tell the line of a fault. So the
lines are checked first, by their pattern: with every digit as 0, a million lines are a few dozen.
"""

import csv
import io
from functools import cached_property, partial
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import InputError
from bio2if.files.si_units import plain_signs
from bio2if.files.tables.lines import (
    BLANK_CHARACTERS,
    NUMBER,
    csv_options,
    is_comment,
    split_cells,
)
from bio2if.files.tables.numbers import ColumnBlock, NumberColumn, TableCell
from bio2if.limits import MAX_SAMPLES
from bio2if.units import Array

_BLOCK_LENGTH = 1_000_000  # characters that are split into lines at once, which bounds the memory
_FIRST_ROWS = 50  # that are kept as text, to tell what the columns hold
_MAX_KEPT_LINES = 1000  # of blank lines, and of comments
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)


class _TextBlock:
    """Consecutive lines of a table, the first of which has the number `first_line`.

    Attributes
    ----------
    is_row
        For each line, False if it is blank or a comment.
    row_lines
        The line number of each row.
    patterns, pattern_of_row
        The patterns that rows have, and for each row the index of its own.
    """

    def __init__(self, text: str, first_line: int, delimiter: str) -> None:
        import pandas as pd

        self._text = text.replace("\t", " ") if delimiter == " " else text
        self._delimiter = delimiter
        self.first_line = first_line
        line_patterns = np.array(self._text.translate(_DIGITS_TO_ZERO).split("\n"), object)
        pattern_of_line, patterns = pd.factorize(line_patterns)
        is_row_pattern = np.array(
            [bool(line.strip(BLANK_CHARACTERS)) and not is_comment(line) for line in patterns]
        )
        self.is_row = is_row_pattern[pattern_of_line]
        self.row_lines = (first_line + np.flatnonzero(self.is_row)).astype(np.int32)
        self.patterns = patterns[is_row_pattern]
        index_among_row_patterns = np.cumsum(is_row_pattern) - 1
        self.pattern_of_row = index_among_row_patterns[pattern_of_line[self.is_row]]

    @cached_property
    def lines(self) -> list[str]:
        """The lines as they are written. Most blocks never need them."""
        return self._text.split("\n")

    def cells(self, row: int) -> list[str]:
        """Return a row's cells as they are written."""
        line_number = self.row_lines[row]
        return split_cells(line_number, self.lines[line_number - self.first_line], self._delimiter)

    def _cell(self, column: int, row: int) -> TableCell:
        cells = self.cells(row)
        return TableCell(int(self.row_lines[row]), cells[column] if column < len(cells) else "")

    def columns(self, width: int) -> list[ColumnBlock]:
        """Return the patterns of each column, or refuse a row that is wider than the table."""
        _, first_rows = np.unique(self.pattern_of_row, return_index=True)
        first_lines = self.row_lines[first_rows].tolist()
        split_patterns = [
            self._split_to_width(line_number, pattern, width)
            for line_number, pattern in zip(first_lines, self.patterns, strict=True)
        ]
        return [
            ColumnBlock(patterns, self.pattern_of_row, partial(self._cell, column))
            for column, patterns in enumerate(zip(*split_patterns, strict=True))
        ]

    def _split_to_width(self, line_number: int, line: str, width: int) -> list[str]:
        cells = split_cells(line_number, line, self._delimiter)
        if '"' in line:
            rows = list(csv.reader([line, ""], **csv_options(self._delimiter)))
            if len(rows) < 2:  # an open quotation has swallowed the line after it
                raise InputError(f"line {line_number}: a quotation mark is not closed")
        if len(cells) > width:
            raise InputError(
                f"line {line_number}: {len(cells)} values, where the table has {width}"
            )
        return cells + [""] * (width - len(cells))

    def convert(self, columns: list[int], decimal_mark: str) -> Array:
        """Return the values of some columns, as an array with a row for each."""
        import pandas as pd

        rows = self._text if self.is_row.all() else "\n".join(compress(self.lines, self.is_row))
        options = csv_options(self._delimiter)
        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"  # or those versions drop digits
        frame = pd.read_csv(
            io.BytesIO(rows.encode(errors="replace")),
            header=None,
            usecols=columns,
            decimal=decimal_mark,
            dtype=float,
            na_filter=False,
            skip_blank_lines=False,
            **options,
        )
        return frame.to_numpy().T


class TableBody:
    """The rows of `text` from the character `start` on, where the line `first_line` begins.

    Attributes
    ----------
    row_lines
        The line number of each row.
    first_rows
        The cells of the first rows, as text.
    blank_lines, comments
        The first of the lines that are no rows, by their numbers.
    commented_out_sample
        The number of the first line that is a lone number behind a #.
    """

    def __init__(self, text: str, start: int, first_line: int, delimiter: str, width: int) -> None:
        self._delimiter = delimiter
        self._columns = [NumberColumn(index) for index in range(width)]
        self.first_rows: list[list[str]] = []
        self.blank_lines: dict[int, str] = {}
        self.comments: dict[int, str] = {}
        self.commented_out_sample: int | None = None
        row_lines = []
        row_count = 0
        while start <= len(text):
            end = text.find("\n", start + _BLOCK_LENGTH)
            if end < 0:
                end = len(text)
            block = _TextBlock(plain_signs(text[start:end]), first_line, delimiter)
            self._keep_other_lines(block)
            if len(block.row_lines):
                self._read_rows(block)
            row_lines.append(block.row_lines)
            row_count += len(block.row_lines)
            if row_count > MAX_SAMPLES:
                raise InputError(f"it has more than {MAX_SAMPLES:,} rows")
            start = end + 1
            first_line += len(block.is_row)
        self.row_lines: NDArray[np.int32] = np.concatenate(row_lines)

    def _keep_other_lines(self, block: _TextBlock) -> None:
        """Note a block's blank lines and comments."""
        for index in np.flatnonzero(~block.is_row).tolist():
            line = block.lines[index]
            line_number = block.first_line + index
            kept = self.comments if "#" in line else self.blank_lines
            if len(kept) < _MAX_KEPT_LINES:
                kept[line_number] = line
            is_first_candidate = "#" in line and self.commented_out_sample is None
            if is_first_candidate and NUMBER.fullmatch(line.strip(f"#{BLANK_CHARACTERS}")):
                self.commented_out_sample = line_number

    def _read_rows(self, block: _TextBlock) -> None:
        """Check a block's rows, and convert the columns that hold nothing but numbers."""
        for row in range(min(_FIRST_ROWS - len(self.first_rows), len(block.row_lines))):
            self.first_rows.append(block.cells(row))
        column_blocks = block.columns(len(self._columns))
        columns_by_mark: dict[str, list[int]] = {}
        for index, column in enumerate(self._columns):
            decimal_mark = column.check(column_blocks[index])
            if decimal_mark:
                columns_by_mark.setdefault(decimal_mark, []).append(index)
        for decimal_mark, indices in columns_by_mark.items():
            try:
                converted = list(block.convert(indices, decimal_mark))
            except ValueError:  # older pandas stops at a number that overflows, and tells no line
                converted = [column_blocks[index].convert_slowly() for index in indices]
            for index, values in zip(indices, converted, strict=True):
                self._columns[index].add(values, column_blocks[index])

    def numbers(self, column: int) -> Array:
        """Return a column's values, or refuse it unless every row has a number there."""
        return self._columns[column].numbers(self._columns, self._delimiter)
