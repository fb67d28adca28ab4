"""A column's cells as numbers, if there is only one way to read them."""

import re
from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.errors import InputError
from bio2if.files.tables.lines import NUMBER
from bio2if.units import Array

_MARKS = {".": "point", ",": "comma"}
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' ]\d{3})+([.,]\d*)?")


class Cell(NamedTuple):
    """A cell's `text`, and the `line` that it stands on."""

    line: int
    text: str


class Shapes(NamedTuple):
    """A block of a column: its `distinct` cells with each digit as 0, and each row's among them.

    `cell` returns a row's cell as it is written.
    """

    distinct: Sequence[str]
    codes: NDArray[np.intp]
    cell: Callable[[int], Cell]

    def where(self, test: Callable[[str], object]) -> NDArray[np.intp]:
        """Return the rows whose shape passes a test."""
        passed = {shape for shape in set(self.distinct) if test(shape)}
        if not passed:
            return np.zeros(0, np.intp)
        return np.flatnonzero(np.array([shape in passed for shape in self.distinct])[self.codes])

    def one_by_one(self) -> Array:
        """Return the values of the cells, slowly."""
        texts = (self.cell(row).text for row in range(len(self.codes)))
        return np.array([float(text.replace(",", ".")) for text in texts])


class Column:
    """Collects a column's numbers, its first `fault`, and how it uses points and commas.

    `marked` has the first cell with each mark. A mark is among the `decimal` ones once it stands
    where no thousands separator could, as in 0,125 or 1,5.
    """

    def __init__(self, index: int) -> None:
        self.index = index
        self.parts: list[Array] = []
        self.fault: str | None = None
        self.marked: dict[str, Cell] = {}
        self.decimal: set[str] = set()
        self.has_whole = self.has_padded = False  # numbers such as 500, and such as 1.500

    def check(self, shapes: Shapes) -> str | None:
        """Return the decimal mark of the next cells, or None if the column is not all numbers."""
        if self.fault:
            return None
        for row in shapes.where(lambda shape: not NUMBER.fullmatch(shape))[:1]:
            self._refuse(shapes.cell(row))
            return None
        for mark in _MARKS.keys() - self.marked.keys():
            for row in shapes.where(methodcaller("count", mark))[:1]:
                self.marked[mark] = shapes.cell(row)
        if len(self.marked) > 1:
            point, comma = self.marked["."], self.marked[","]
            self.fault = (
                f"line {point.line}: {point.text!r:.40} has a point, and {comma.text!r:.40} on "
                f"line {comma.line} a comma; use one decimal mark and no thousands separator"
            )
            return None
        return next(iter(self.marked), ".")

    def add(self, values: Array, shapes: Shapes) -> None:
        """Take the values of cells that have passed `check`."""
        self.parts.append(values)
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            return self._refuse(shapes.cell(row))
        self.has_whole |= any(not _MARKS.keys() & set(shape) for shape in set(shapes.distinct))
        for mark in self.marked.keys() - self.decimal:
            marked = shapes.where(methodcaller("count", mark))
            grouped = shapes.where(_GROUPED.fullmatch)
            if len(np.setdiff1d(marked, grouped, True)) or (np.abs(values[marked]) < 1).any():
                self.decimal.add(mark)
            else:
                self.has_padded |= bool((np.rint(1000 * values[marked]) % 10 == 0).any())

    def _refuse(self, cell: Cell) -> None:
        problem = f"{cell.text!r:.40} is not a finite number" if cell.text else "a value is missing"
        if _GROUPED.fullmatch(cell.text):
            problem += "; use one decimal mark and no thousands separator"
        self.fault, self.parts = f"line {cell.line}, column {self.index + 1}: {problem}", []

    def numbers(self, table: Sequence["Column"], delimiter: str) -> Array:
        """Return the values, or refuse them. The table's other columns show what its marks mean."""
        if self.fault:
            raise InputError(self.fault)
        for mark, (line, text) in self.marked.items():
            if mark not in self.decimal and self._may_group(mark, table, delimiter):
                raise InputError(
                    f"line {line}, column {self.index + 1}: the {_MARKS[mark]} in {text!r} may be "
                    f"a thousands separator; write {text.replace(mark, '')} if it is, and "
                    f"{text}0 if it is a decimal mark"
                )
        return np.concatenate(self.parts)

    def _may_group(self, mark: str, table: Sequence["Column"], delimiter: str) -> bool:
        """Tell whether a mark that always has three digits after it may part thousands."""
        if any(column.marked.keys() - {mark} for column in table):
            return True
        if any(mark in column.decimal for column in table):
            return False
        semicolons = delimiter == ";" and len(table) > 1  # they go with decimal commas
        if mark == ",":
            return self.has_whole or not semicolons
        commas = delimiter == "," and len(table) > 1
        return semicolons or (not commas and self.has_whole and self.has_padded)
