"""A column's cells as numbers, provided that there is only one way to read them."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import InputError
from bio2if.files.tables.lines import NUMBER
from bio2if.units import Array

_MARK_NAMES = {".": "point", ",": "comma"}
_GROUPED_IN_THOUSANDS = re.compile(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d*)?")
_USE_ONE_MARK = "use one decimal mark and no thousands separator"


class TableCell(NamedTuple):
    """A cell's `text`, and the `line` that it stands on."""

    line: int
    text: str


class ColumnBlock(NamedTuple):
    """A column's cells in some consecutive rows, by their patterns: -12.5 has the pattern -00.0.

    Attributes
    ----------
    patterns, pattern_of_row
        The few patterns that occur, and for each row the index of its own.
    cell
        Returns a row's cell as it is written.
    """

    patterns: Sequence[str]
    pattern_of_row: NDArray[np.intp]
    cell: Callable[[int], TableCell]

    def rows_where(self, test: Callable[[str], object]) -> NDArray[np.intp]:
        """Return the rows whose pattern passes a test."""
        passing = {pattern for pattern in set(self.patterns) if test(pattern)}
        if not passing:
            return np.zeros(0, np.intp)
        passes = np.array([pattern in passing for pattern in self.patterns])
        return np.flatnonzero(passes[self.pattern_of_row])

    def rows_with(self, mark: str) -> NDArray[np.intp]:
        """Return the rows whose cell has a point, or a comma."""
        return self.rows_where(lambda pattern: mark in pattern)

    def convert_slowly(self) -> Array:
        """Return the values of the cells, converted one by one."""
        texts = [self.cell(row).text for row in range(len(self.pattern_of_row))]
        return np.array([float(text.replace(",", ".")) for text in texts])


class NumberColumn:
    """Collects a column's numbers block by block, and notes how it uses points and commas.

    A fault is kept until the numbers are asked for, since a column of notes is no mistake.
    """

    def __init__(self, index: int) -> None:
        self._index = index
        self._blocks: list[Array] = []
        self._fault: str | None = None
        self._first_cell_with: dict[str, TableCell] = {}  # by mark
        # The marks that stood where no thousands separator could, as in 0,125 or 1,5.
        self._decimal_marks: set[str] = set()
        self._has_whole_number = False  # such as 500
        self._has_trailing_zero = False  # such as 1.500

    def check(self, block: ColumnBlock) -> str | None:
        """Return the decimal mark of the next block, or None if the column is not all numbers."""
        if self._fault:
            return None
        faulty_rows = block.rows_where(lambda pattern: not NUMBER.fullmatch(pattern))
        if len(faulty_rows):
            self._note_fault(block.cell(faulty_rows[0]))
            return None
        for mark in _MARK_NAMES.keys() - self._first_cell_with.keys():
            rows = block.rows_with(mark)
            if len(rows):
                self._first_cell_with[mark] = block.cell(rows[0])
        if len(self._first_cell_with) > 1:
            point = self._first_cell_with["."]
            comma = self._first_cell_with[","]
            self._fault = (
                f"line {point.line}: {point.text!r:.40} has a point, and {comma.text!r:.40} on "
                f"line {comma.line} a comma; {_USE_ONE_MARK}"
            )
            return None
        return "," if "," in self._first_cell_with else "."

    def add(self, values: Array, block: ColumnBlock) -> None:
        """Take the values of a block that has passed `check`."""
        overflowing_rows = np.flatnonzero(~np.isfinite(values))
        if len(overflowing_rows):
            self._note_fault(block.cell(overflowing_rows[0]))
            return
        self._blocks.append(values)
        if any("." not in pattern and "," not in pattern for pattern in set(block.patterns)):
            self._has_whole_number = True
        for mark in self._first_cell_with.keys() - self._decimal_marks:
            marked_rows = block.rows_with(mark)
            grouped_rows = block.rows_where(_GROUPED_IN_THOUSANDS.fullmatch)
            ungrouped_rows = np.setdiff1d(marked_rows, grouped_rows, assume_unique=True)
            if len(ungrouped_rows) or (np.abs(values[marked_rows]) < 1).any():
                self._decimal_marks.add(mark)
            elif (np.rint(1000 * values[marked_rows]) % 10 == 0).any():
                self._has_trailing_zero = True

    def _note_fault(self, cell: TableCell) -> None:
        problem = f"{cell.text!r:.40} is not a finite number" if cell.text else "a value is missing"
        if _GROUPED_IN_THOUSANDS.fullmatch(cell.text):
            problem += f"; {_USE_ONE_MARK}"
        self._fault = f"line {cell.line}, column {self._index + 1}: {problem}"
        self._blocks = []

    def numbers(self, all_columns: Sequence["NumberColumn"], delimiter: str) -> Array:
        """Return the values, or refuse them. The table's other columns show what its marks mean."""
        if self._fault:
            raise InputError(self._fault)
        for mark, (line, text) in self._first_cell_with.items():
            if mark in self._decimal_marks:
                continue
            if self._may_separate_thousands(mark, all_columns, delimiter):
                raise InputError(
                    f"line {line}, column {self._index + 1}: the {_MARK_NAMES[mark]} in {text!r} "
                    f"may be a thousands separator; write {text.replace(mark, '')} if it is, and "
                    f"{text}0 if it is a decimal mark"
                )
        return np.concatenate(self._blocks)

    def _may_separate_thousands(
        self, mark: str, all_columns: Sequence["NumberColumn"], delimiter: str
    ) -> bool:
        """Tell whether a mark that always has three digits after it may be no decimal mark."""
        if any(column._first_cell_with.keys() - {mark} for column in all_columns):
            return True  # the other mark may be the decimal one
        if any(mark in column._decimal_marks for column in all_columns):
            return False
        # Semicolons between the cells go with decimal commas, and commas with decimal points.
        between_cells = delimiter if len(all_columns) > 1 else None
        if mark == ",":
            return self._has_whole_number or between_cells != ";"
        if between_cells == ";":
            return True
        # Whoever writes 500 without decimals would write 1.5, and not 1.500.
        return between_cells != "," and self._has_whole_number and self._has_trailing_zero
