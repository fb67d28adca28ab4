"""Rows and columns of numbers from text, as people, spreadsheets and amplifiers save them."""

import csv
import math
import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bio2if.errors import InputError
from bio2if.limits import MAX_SAMPLES
from bio2if.simulation.headers import is_unit, plain
from bio2if.units import Array

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_NO_VALUE = re.compile(r"(?i:#?n/a|nan|-?inf|null|none|missing|#[a-z/0]+[!?])|<?NA>?|[-?.]{1,2}")
_BLANK = ' \t,;|"'

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """The `data` rows with their lines, a header for each column, and the `title` above those.

    `blanks` are the lines that hold no value, by number.
    """

    title: list[str]
    headers: list[str]
    data: list[Row]
    blanks: dict[int, str]

    @property
    def used(self) -> list[int]:
        """The columns that have a header or a value."""
        start = self.data[:50]
        filled = {k for _, cells in start for k, cell in enumerate(cells) if cell}
        return [k for k, header in enumerate(self.headers) if k in filled or header]

    def numbers(self, column: int) -> Array:
        """Return a column's values, all of which must be there."""
        return _numbers(self.data, column)

    def first_missing(self) -> int | None:
        """Return the first line that, in a column without times, stands for an empty sample."""
        first, last = self.data[0][0], self.data[-1][0]
        gaps = {b - a for (a, _), (b, _) in pairwise(self.data)}
        spaced = len(self.data) > 2 and gaps == {2}  # a blank line after every row is layout
        before = first - 1
        while before in self.blanks:
            before -= 1
        for number, line in self.blanks.items():
            between = first < number < last and not spaced
            leading = before < number < first and first - before > 2 and bool(self.headers[0])
            if between or leading or (number > before and line.strip() == '""'):
                return number
        return None


def _without_axon_header(lines: list[str]) -> list[str]:
    """Blank the records that open an Axon text file; its second line says how many there are."""
    counts = re.match(r'\s*"?(\d{1,6})\b', lines[1]) if len(lines) > 1 else None
    if not (counts and re.match(r'"?ATF"?[\s,;]+"?\d', lines[0])):
        return lines
    end = 2 + int(counts[1])
    return ["#"] * len(lines[:end]) + lines[end:]


def _rows(lines: list[tuple[int, str]], one_column: bool) -> list[Row]:
    """Split into cells by the delimiter of the last lines, and drop empty cells at the right."""
    lines = [(n, line) for n, line in lines if not line.lower().startswith("sep=")]
    tail = "\n".join(line for _, line in lines[-50:] if re.match(r'[\s,;|"]*[-+.]?\d', line))
    delimiter = next((d for d in ";\t|" if d in tail), None)
    if delimiter is None:
        spaced = re.search(r'[\d"] +[-+.\d"]', tail)
        delimiter = (
            " " if spaced else ";" if one_column and not re.search(r"\.|,.*,", tail) else ","
        )
    rows: list[Row] = []
    for number, line in lines:
        if line.lstrip().startswith("#") and not _NO_VALUE.match(line.lstrip()):
            if rows and NUMBER.fullmatch(rows[-1][1][-1]):
                continue  # a comment; before the data it may be the header
            line = line.lstrip("# ")
        if delimiter == " ":
            line = re.sub(r" +(?=[(\[])", "", line.strip())
        try:
            cells = [
                cell.strip()
                for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            ]
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def read_table(text: str, one_column: bool) -> Table:
    """Split text into a table. In `one_column`, a lone comma is a decimal mark."""
    numbered = list(enumerate(_without_axon_header(plain(text).split("\n")), 1))
    blanks = {n: line for n, line in numbered if not line.strip(_BLANK)}
    rows = _rows([(n, line) for n, line in numbered if n not in blanks], one_column)
    begins = (k for k, (_, cells) in enumerate(rows) if _looks_like_data(cells))
    if (start := next(begins, None)) is None:
        raise InputError("it holds no rows of numbers")
    above = rows[start - 1][1] if start else []
    if len(above) == len(rows[start][1]) and any(map(NUMBER.fullmatch, above)):
        start -= 1  # a row of data with a fault in it, and no header
    head, data = rows[:start], rows[start:]
    if len(data) > MAX_SAMPLES:
        raise InputError(f"it has more than {MAX_SAMPLES:,} rows")
    width = len(data[0][1])
    named = head[-1:] if head and len(head[-1][1]) >= width else []
    if named and len(head) > 1 and len(head[-2][1]) >= len(head[-1][1]) and _are_units(head[-1][1]):
        named = head[-2:]
    headers = named[0][1] if named else [""] * width
    if len(named) == 2:
        pairs = zip(headers, named[1][1] + [""] * len(headers), strict=False)
        headers = [
            f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name for name, unit in pairs
        ]
    for number, cells in data:
        if len(cells) > len(headers):
            raise InputError(f"line {number}: {len(cells)} values, where the first row has {width}")
    title = [" ".join(cells) for _, cells in head[: len(head) - len(named)]]
    return Table(title, list(headers), data, blanks)


def _are_units(cells: list[str]) -> bool:
    return all(cell in ("", "-") or is_unit(cell.strip("()[]")) for cell in cells)


def _looks_like_data(cells: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    if first == "-" and cells[1:] and _are_units(cells):
        return False  # a row of units, with a dash for a column that has none
    return bool(NUMBER.fullmatch(first) or _NO_VALUE.fullmatch(first))


def _numbers(data: list[Row], column: int) -> Array:
    texts = [cells[column] if column < len(cells) else "" for _, cells in data]
    commas = any("," in text for text in texts)
    values = np.empty(len(texts))
    for k, text in enumerate(texts):
        values[k] = float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(values[k]):
            problem = f"{text!r:.40} is not a finite number" if text else "a value is missing"
            raise InputError(f"line {data[k][0]}, column {column + 1}: {problem}")
        if commas and "." in text:
            raise InputError(
                f"line {data[k][0]}: {text!r} has a point where other rows have a comma; "
                "use one decimal mark and no thousands separator"
            )
    marked = [text for text in texts if "," in text]
    if (
        marked
        and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text) for text in marked)
        and len(marked) < len(texts)
    ):
        raise InputError(
            f"the comma in {marked[0]!r} may be a thousands separator; write the number without one"
        )
    return values
