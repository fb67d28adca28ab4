"""The rows under a table's header, which pandas reads a block at a time.

pandas takes more for a number than a table may hold, and does not tell the line of a fault. So the
lines are checked first, by their shape: with every digit as 0, a million lines are a few dozen.
"""

import csv
import io
from collections.abc import Sequence
from functools import cache, cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import InputError
from bio2if.files.tables.lines import BLANK, NUMBER, Row, cells_of, dialect, is_comment
from bio2if.files.tables.numbers import Cell, Column, Shapes
from bio2if.files.tables.unit_names import plain
from bio2if.limits import MAX_SAMPLES
from bio2if.units import Array

_BLOCK = 1_000_000  # characters whose cells are held as text at once
_OPENING = 50  # rows that are kept as text
_MOST_KEPT = 1000  # of blank lines, and of comments
_SHAPE = str.maketrans("123456789", "0" * 9)


class Body(Sequence[Row]):
    """The rows of `text` from the character `start` on, which begins line `line`.

    Attributes
    ----------
    lines
        The line of each row.
    opening
        The cells of the first rows.
    blanks, comments
        The first of the lines that are no rows, by number.
    struck
        The first line that is a row of numbers made a comment.
    """

    def __init__(self, text: str, start: int, line: int, delimiter: str, width: int) -> None:
        self._text, self._delimiter = text, delimiter
        self._columns = [Column(k) for k in range(width)]
        self.opening: list[list[str]] = []
        self.blanks: dict[int, str] = {}
        self.comments: dict[int, str] = {}
        self.struck: int | None = None
        found, count = [], 0
        while start <= len(text):
            end = text.find("\n", start + _BLOCK)
            end = len(text) if end < 0 else end
            block = plain(text[start:end])
            found.append(self._read(block.replace("\t", " ") if delimiter == " " else block, line))
            start, line = end + 1, line + block.count("\n") + 1
            if (count := count + len(found[-1])) > MAX_SAMPLES:
                raise InputError(f"it has more than {MAX_SAMPLES:,} rows")
        self.lines: NDArray[np.int32] = np.concatenate(found)

    def _read(self, block: str, first: int) -> NDArray[np.int32]:
        """Check and read the lines from number `first` on; return those that are rows."""
        import pandas as pd

        codes, distinct = pd.factorize(np.array(block.translate(_SHAPE).split("\n"), object))
        is_row = np.array([bool(one.strip(BLANK)) and not is_comment(one) for one in distinct])
        texts, kept = cache(lambda: block.split("\n")), is_row[codes]
        for k in np.flatnonzero(~kept).tolist():
            self._set_aside(first + k, texts()[k])
        lines = (first + np.flatnonzero(kept)).astype(np.int32)
        if not len(lines):
            return lines
        codes = (np.cumsum(is_row) - 1)[codes[kept]]

        def cells(row: int) -> list[str]:
            return cells_of(lines[row], texts()[lines[row] - first], self._delimiter)

        def cell(column: int, row: int) -> Cell:
            return Cell(int(lines[row]), "".join(cells(row)[column : column + 1]))

        self.opening += map(cells, range(min(_OPENING - len(self.opening), len(lines))))
        firsts = lines[np.unique(codes, return_index=True)[1]].tolist()
        split = zip(*map(self._split, firsts, distinct[is_row]), strict=True)
        shapes = [Shapes(column, codes, partial(cell, k)) for k, column in enumerate(split)]
        self._convert(block if kept.all() else "\n".join(compress(texts(), kept)), shapes)
        return lines

    def _set_aside(self, number: int, line: str) -> None:
        comment = "#" in line
        if len(kept := self.comments if comment else self.blanks) < _MOST_KEPT:
            kept[number] = line
        if comment and self.struck is None and NUMBER.fullmatch(line.strip(f"#{BLANK}")):
            self.struck = number

    def _split(self, number: int, line: str) -> list[str]:
        """Return a cell for each column."""
        cells, width = cells_of(number, line, self._delimiter), len(self._columns)
        if '"' in line and len(list(csv.reader([line, ""], **dialect(self._delimiter)))) < 2:
            raise InputError(f"line {number}: a quotation mark is not closed")
        if len(cells) > width:
            raise InputError(f"line {number}: {len(cells)} values, where the table has {width}")
        return cells + [""] * (width - len(cells))

    def _convert(self, rows: str, shapes: list[Shapes]) -> None:
        """Read the columns that hold nothing but numbers, those with each decimal mark together."""
        marks = [column.check(own) for column, own in zip(self._columns, shapes, strict=True)]
        for mark in {mark for mark in marks if mark}:
            wanted = [k for k, own in enumerate(marks) if own == mark]
            try:
                found = list(_floats(rows, self._delimiter, mark, wanted))
            except ValueError:  # older pandas stops at a number that overflows, and not by line
                found = [shapes[k].one_by_one() for k in wanted]
            for k, values in zip(wanted, found, strict=True):
                self._columns[k].add(values, shapes[k])

    def numbers(self, column: int) -> Array:
        """Return a column's values, all of which must be there."""
        return self._columns[column].numbers(self._columns, self._delimiter)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        number = int(self.lines[index])
        return number, cells_of(number, plain(self._texts[number - 1]), self._delimiter)

    @cached_property
    def _texts(self) -> list[str]:
        return self._text.split("\n")


def _floats(rows: str, delimiter: str, mark: str, columns: list[int]) -> Array:
    """Return some columns of a block, a row each."""
    import pandas as pd

    # Before 3.1, pandas drops digits unless it is told not to.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    frame = pd.read_csv(
        io.BytesIO(rows.encode(errors="replace")),
        header=None,
        usecols=columns,
        decimal=mark,
        dtype=float,
        na_filter=False,
        skip_blank_lines=False,
        **dialect(delimiter),
        **({"float_precision": "round_trip"} if older else {}),
    )
    return frame.to_numpy().T
