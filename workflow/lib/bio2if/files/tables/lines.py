"""A single line of a table: whether it is a comment, and its cells."""

import csv
import re
from typing import Any

from bio2if.errors import InputError

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
"""A number with a decimal point or a decimal comma."""

NO_VALUE = re.compile(r"(?i:#?n/a|nan|-?inf|null|none|missing|#[a-z/0]+[!?])|<?NA>?|[-?.]{1,2}")
"""What people and spreadsheets write in place of a number."""

BLANK_CHARACTERS = ' \t,;|"'
"""A line of nothing but these holds no value."""


def is_comment(line: str) -> bool:
    """Tell whether a line starts with #, and not as a spreadsheet's #N/A does."""
    start = line.lstrip(' \t"')
    return start.startswith("#") and not NO_VALUE.match(start)


def csv_options(delimiter: str) -> dict[str, Any]:
    """Return the options with which the csv module and pandas split a line alike."""
    return {"delimiter": delimiter, "skipinitialspace": True}


def split_cells(line_number: int, line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without the empty ones at its right."""
    try:
        padded_cells = next(csv.reader([line], **csv_options(delimiter)), [])
    except csv.Error as error:
        raise InputError(f"line {line_number}: {error}") from None
    cells = [cell.strip(" \t") for cell in padded_cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
