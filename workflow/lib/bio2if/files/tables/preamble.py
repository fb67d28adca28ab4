"""The lines above a table's numbers: which of them names the columns, and which are its title."""

import re
from typing import NamedTuple

from bio2if.errors import InputError
from bio2if.files.tables.headers import is_column_name, quantities_named_in, read_header
from bio2if.files.tables.lines import NUMBER, split_cells
from bio2if.files.tables.unit_names import TIME, VOLTAGE, find_unit_words, is_unit

_COMMENT_SIGN = re.compile(r'^([ \t"]*)(#+|%+|//) *')
_NUMBERS_WITHOUT_WORDS = re.compile(r"\W*\d(?!.*[^\W\d_]{2}).*")
_DATE_OR_CLOCK_TIME = re.compile(r"\W*\d+([-/.:])\d+\1\d+")


class Preamble(NamedTuple):
    """A header for each column, the `header_line` (or 0), and the `title`'s lines by number."""

    headers: list[str]
    header_line: int
    title: dict[int, str]


class _PreambleLine(NamedTuple):
    """A line's `text` without any comment sign. It `fits` if each column has a word in it."""

    number: int
    text: str
    cells: list[str]
    is_comment: bool
    fits: bool

    @property
    def names_columns(self) -> bool:
        return self.fits and any(map(is_column_name, self.cells)) and not self.gives_units

    @property
    def gives_units(self) -> bool:
        """True if some cells are units, and no other is a column's usual name or prose."""
        cells = [cell.strip("()[]") for cell in self.cells]
        others = [cell for cell in cells if cell == "a" or not is_unit(cell)]
        if len(others) == len(cells):
            return False
        return not any(read_header(cell).has_usual_name or " " in cell for cell in others)


def read_preamble(texts: dict[int, str], delimiter: str, first_row: str) -> Preamble:
    """Find the header among the lines above the `first_row`, and join a row of units to it.

    A line that may be a header or a row, and cannot be read as one, is refused and not dropped.
    """
    lines = [_split_line(number, text, delimiter, first_row) for number, text in texts.items()]
    header = _find_header(lines)
    from_header_on = lines[lines.index(header) :] if header else lines
    for line in from_header_on:
        _refuse_stray_numbers(line)

    if header is None:
        for line, previous in zip(lines, [None, *lines], strict=False):
            if _may_describe_columns(line, previous, first_row):
                raise InputError(
                    f"line {line.number}: {line.text!r:.50} seems to name columns, but does not "
                    "match the rows; name each column, with the rows' separator between the names"
                )
        no_headers = [""] * len(split_cells(0, first_row, delimiter))
        return Preamble(no_headers, 0, {line.number: line.text for line in lines})

    units_row = _find_units_row(header, from_header_on[1:])
    headers = list(header.cells)
    for column, cell in enumerate(units_row.cells if units_row else []):
        unit = cell.strip("()[]-")
        if unit:
            headers[column] += f" ({unit})"
    title = {line.number: line.text for line in lines if line not in (header, units_row)}
    return Preamble(headers, header.number, title)


def _split_line(number: int, text: str, delimiter: str, first_row: str) -> _PreambleLine:
    """Split a line as the rows are split, or else in a way that gives each column a name."""
    bare = _COMMENT_SIGN.sub(r"\1", text)
    is_comment = bare != text
    width = len(split_cells(number, first_row, delimiter))
    if delimiter == " ":
        cells = _split_at_spaces(number, bare)
    else:
        cells = split_cells(number, bare, delimiter)
    if is_comment and len(cells) == width + 1 and not cells[0]:  # the sign had a cell to itself
        cells = cells[1:]
    if not _covers_columns(cells, width, delimiter):
        for other_cells in _other_splits(number, bare, first_row):
            if len(other_cells) == width and all(map(is_column_name, other_cells)):
                cells = other_cells
                break
    fits = _covers_columns(cells, width, delimiter) and not any(map(NUMBER.fullmatch, cells))
    return _PreambleLine(number, bare, cells, is_comment, fits)


def _covers_columns(cells: list[str], width: int, delimiter: str) -> bool:
    """Tell whether each column has a cell. More may head empty columns, unless they are words."""
    return len(cells) == width or (len(cells) > width and delimiter != " ")


def _split_at_spaces(number: int, text: str) -> list[str]:
    """Split at spaces, except before a unit in brackets."""
    joined = re.sub(r"(?<=[^ )\]]) +(?=[(\[])", "", text.replace("\t", " "))
    return split_cells(number, joined, " ")


def _other_splits(number: int, text: str, first_row: str) -> list[list[str]]:
    """Return the ways to split a header that was typed apart from its rows, as for `savetxt`."""
    splits = [split_cells(number, text, mark) for mark in ",;\t|" if mark not in first_row]
    splits.append(re.split(r"(?<=[)\]]) +(?![(\[])", text.strip()))  # after each unit
    splits.append(re.split(" {2,}", text.strip()))
    splits.append(_split_at_spaces(number, text))
    return splits


def _find_header(lines: list[_PreambleLine]) -> _PreambleLine | None:
    """Return the last line that names columns, which is a comment only if no other line does."""
    naming = [line for line in lines if line.names_columns]
    if not naming:
        return _header_of_unknown_names(lines)
    uncommented = [line for line in naming if not line.is_comment]
    header = (uncommented or naming)[-1]
    for other in naming:
        is_rival = header.is_comment or other.number > header.number
        if is_rival and _disagree(header, other):
            first, second = sorted((header.number, other.number))
            raise InputError(
                f"lines {first} and {second} both name the columns, and differently; keep one"
            )
    return header


def _header_of_unknown_names(lines: list[_PreambleLine]) -> _PreambleLine | None:
    """Return the line just above the numbers, or above their units, if it fits the columns."""
    candidates = [line for line in lines if not line.is_comment or line.gives_units]
    if len(candidates) > 1 and candidates[-1].gives_units and candidates[-2].fits:
        return candidates[-2]
    if candidates and candidates[-1].fits:
        return candidates[-1]
    return None


def _disagree(header: _PreambleLine, other: _PreambleLine) -> bool:
    """Tell whether another line is all names, and gives a column another quantity or unit."""
    if not all(is_column_name(cell) for cell in other.cells if cell):
        return False
    for cell, other_cell in zip(header.cells, other.cells, strict=False):
        first = read_header(cell)
        second = read_header(other_cell)
        if first.quantity and second.quantity and first.quantity != second.quantity:
            return True
        if first.unit and second.unit and not first.unit.equals(second.unit):
            return True
    return False


def _refuse_stray_numbers(line: _PreambleLine) -> None:
    """Refuse what may be a row with another delimiter."""
    if line.is_comment or _DATE_OR_CLOCK_TIME.match(line.text):
        return
    if _NUMBERS_WITHOUT_WORDS.fullmatch(line.text):
        raise InputError(
            f"line {line.number}: {line.text!r:.50} is neither a header nor a row of numbers"
        )


def _find_units_row(header: _PreambleLine, below: list[_PreambleLine]) -> _PreambleLine | None:
    """Return the row of units between the header and the numbers. All else must be comments."""
    with_units = [line for line in below if line.gives_units]
    candidates = [line for line in with_units if line.fits]
    candidates += [line for line in with_units if not line.is_comment]
    units_row = candidates[0] if candidates else None
    if units_row and len(units_row.cells) > len(header.cells):
        raise InputError(
            f"line {units_row.number} has more units than line {header.number} has names"
        )
    others = [line for line in below if not line.is_comment and line is not units_row]
    if header.is_comment and others and others[0].fits:
        others = others[1:]  # names that tell nothing, under a comment that explains them
    if others:
        raise InputError(
            f"line {others[0].number}: {others[0].text!r:.50} stands under the header, and is "
            "neither numbers nor units; if it is a comment, start it with #"
        )
    return units_row


def _may_describe_columns(
    line: _PreambleLine, previous: _PreambleLine | None, first_row: str
) -> bool:
    """Tell whether a line above unnamed columns may say that they are not a time and a value."""
    quantities = quantities_named_in(line.text)
    for word in find_unit_words(line.text, None):
        if word.is_certain and not word.is_amount and word.unit.quantity not in quantities:
            quantities.append(word.unit.quantity)
    if TIME in quantities[1:]:
        return True
    if VOLTAGE in quantities and (TIME in quantities or len(quantities) == 1):
        return True
    if quantities == [TIME] and _describes_one_column(line):
        # Each column has a line of its own, and that of the times is not the first.
        if previous is None:
            return False
        return _describes_one_column(previous) and bool(quantities_named_in(previous.text))
    names = [name.strip() for name in re.split(r"[,;\t|]", line.text) if name.strip()]
    if len(names) > 1:
        return all(map(is_column_name, names)) and len(quantities) > 1
    # One name above rows such as 0,15, each of which may be one number.
    is_one_word = " " not in re.sub(r" *[(\[].*", "", line.text)
    may_be_one_number = bool(NUMBER.fullmatch(first_row.strip()))
    return may_be_one_number and is_one_word and is_column_name(line.text) and not line.is_comment


def _describes_one_column(line: _PreambleLine) -> bool:
    return is_column_name(line.text) or bool(re.search(r"(?i)\bcol(umn)?\b", line.text))
