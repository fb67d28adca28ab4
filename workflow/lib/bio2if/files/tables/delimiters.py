"""Which character separates the cells of a table, as Python's `csv.Sniffer` sees it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from bio2if.files.si_units import plain_signs

STARTS_WITH_NUMBER = re.compile(r'[\s,;|"]*[-+.]?\d')

# Of those that a row has, the first separates its cells. So a comma beside any other is decimal.
_DELIMITERS = ";\t| ,"
_SNIFFED_ROWS = 50  # from the end of the table, since its start may be a title
_SNIFFED_LENGTH = 200  # characters of each row
_WORD_ONWARDS = re.compile(r"(?!(?<=[\d.])[eE][-+]?\d)[^\W\d].*")  # the e of 1e-3 is no word


def sniff_delimiter(text: str, one_column: bool) -> str:
    """Return the delimiter of most of the last rows.

    Each row is sniffed alone, so that a faulty one is outvoted and later refused by its line. If
    the table may have only `one_column`, a comma that can be a decimal mark is taken as one.
    """
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_DELIMITERS)
    rows = list(islice(_rows_from_the_end(text), _SNIFFED_ROWS))
    votes: Counter[str] = Counter()
    for row in rows:
        with suppress(csv.Error):  # a row of one cell
            votes[sniffer.sniff(_leading_numbers(row), _DELIMITERS).delimiter] += 1
    delimiter = max(_DELIMITERS, key=lambda candidate: votes[candidate]) if votes else ","
    if delimiter == "," and one_column and not any(re.search(r"\.|,.*,", row) for row in rows):
        return ";"  # which the rows do not have, so they stay whole
    return delimiter


def _rows_from_the_end(text: str) -> Iterator[str]:
    """Yield the lines that start with a number, the last one first."""
    end = len(text)
    while end > 0:
        newline = text.rfind("\n", 0, end)
        line = plain_signs(text[newline + 1 : end])
        if STARTS_WITH_NUMBER.match(line):
            yield line
        end = newline


def _leading_numbers(row: str) -> str:
    """Return a row up to its first word, without the spaces that only pad its cells."""
    numbers = _WORD_ONWARDS.sub("", row[:_SNIFFED_LENGTH]).strip(" ")
    return re.sub(r" *([,;\t|]) *", r"\1", numbers)
