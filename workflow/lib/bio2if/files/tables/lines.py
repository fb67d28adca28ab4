"""A single line of a table: whether it is blank, a comment or numbers, and its cells."""

import csv
import re
from typing import Any

from bio2if.errors import InputError

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
NO_VALUE = re.compile(r"(?i:#?n/a|nan|-?inf|null|none|missing|#[a-z/0]+[!?])|<?NA>?|[-?.]{1,2}")
BLANK = ' \t,;|"'

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def is_comment(line: str) -> bool:
    """Tell whether a line starts with #, and not as a spreadsheet's #N/A does."""
    start = line.lstrip(' \t"')
    return start.startswith("#") and not NO_VALUE.match(start)


def dialect(delimiter: str) -> dict[str, Any]:
    """Return the options with which the csv module and pandas split a line alike."""
    return {"delimiter": delimiter, "skipinitialspace": True}


def cells_of(number: int, line: str, delimiter: str) -> list[str]:
    """Split a line, and drop the empty cells at its right."""
    try:
        found = next(csv.reader([line], **dialect(delimiter)), [])
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    cells = [cell.strip(" \t") for cell in found]
    while cells and not cells[-1]:
        cells.pop()
    return cells
