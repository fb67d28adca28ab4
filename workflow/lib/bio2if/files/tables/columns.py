"""Which columns of a stimulus table hold the times and the values."""

import re

import numpy as np

from bio2if.errors import InputError, unknown_name
from bio2if.files.tables.headers import ROW_NUMBER, read_header
from bio2if.files.tables.table import Table
from bio2if.files.tables.unit_names import CURRENT, TIME

MAX_BREAKPOINTS = 20
"""A table of up to this many rows lists the steps of a protocol. A longer one may be sampled."""

_NAMES_APPLIED_CURRENT = re.compile(r"(?i)(^i_?|(?<![a-z]))(app|inj|stim|ext|cmd|command)")
_NAMES_SCALE_FACTOR = re.compile(r"(?i)\b(scal(e|ed|ing)|multipl[yi]|divide|factor).{0,30}\d")
_NAMES_DURATION = re.compile(
    r"(?i)(?<![a-z])(dur(ation)?|width|length|dt|interval|isi|end|stop)(?![a-z])"
)


class StimulusColumns:
    """Picks a table's columns of times and of a `quantity`, a current or a conductance.

    `requested` is the user's name or number for the column of values. The table `is_sampled` if
    the user gave a sample interval, so that it needs no times.

    Attributes
    ----------
    time, value, row_number
        The column of each. A table may lack the first and the last.
    requested
        The column that the user asked for, if any.
    report
        A phrase for each thing that was read.
    doubts
        A sentence for each guess that may well be wrong.
    """

    def __init__(
        self, table: Table, quantity: str, requested: str | None, is_sampled: bool
    ) -> None:
        self.table = table
        self.quantity = quantity
        self.headers = {column: read_header(table.headers[column]) for column in table.used_columns}
        self.report: list[str] = []
        self.doubts: list[str] = []
        self._is_sampled = is_sampled

        self.time = self._named_column(TIME)
        self.row_number = self._named_column(ROW_NUMBER)
        self.requested = self._requested_column(requested) if requested else None
        named_value = self.requested if requested else self._named_column(quantity)
        self._find_unnamed_row_numbers(named_value)
        self.value = self._assign_unnamed_columns(named_value)

        for line in table.title.values():
            if _NAMES_SCALE_FACTOR.search(line):
                self.doubts.append(f"its title says {line!r:.50}, but no factor is applied")
        self._refuse_durations()

    def label(self, column: int) -> str:
        """Name a column for a message, with its signal if it is of an Axon file."""
        label = self.table.label(column)
        signal = self.table.signals.get(column)
        return f"{label} of the signal {signal!r:.50}" if signal else label

    def error(self, column: int, problem: object) -> InputError:
        """Return the error for a problem with a column's header."""
        line = f"line {self.table.header_line}, " if self.table.header_line else ""
        return InputError(f"{line}{self.label(column)}: {problem}")

    def _columns_of(self, quantity: str | None) -> list[int]:
        return [column for column, header in self.headers.items() if header.quantity == quantity]

    def _named_column(self, quantity: str) -> int | None:
        """Return the column of a quantity; of several, the one that its name singles out."""
        columns = self._columns_of(quantity)
        preferred = [column for column in columns if self.headers[column].has_usual_name]
        if quantity == CURRENT:  # the applied one, rather than a measured one such as I_Na
            texts = {column: self.headers[column].text for column in columns}
            applied = [column for column in columns if _NAMES_APPLIED_CURRENT.search(texts[column])]
            if applied:
                preferred = [column for column in preferred if column in applied]
            else:
                preferred = [column for column in preferred if texts[column][:2].lower() != "i_"]
        columns = preferred or columns
        if len(columns) > 1 and quantity == TIME:
            raise InputError(
                f"both {self.label(columns[0])} and {self.label(columns[1])} hold times; keep one"
            )
        if not columns or (len(columns) > 1 and quantity == self.quantity):
            return None
        return columns[0]

    def _requested_column(self, requested: str) -> int:
        """Return the column that has this number, header, name or Axon signal."""
        columns_by_name: dict[str, list[int]] = {}
        for column, header in self.headers.items():
            for name in {header.text, header.name, self.table.signals.get(column, "")} - {""}:
                columns_by_name.setdefault(name, []).append(column)
        for column in self.headers:
            columns_by_name[str(column + 1)] = [column]
        if requested not in columns_by_name:
            raise InputError(unknown_name("column", requested, columns_by_name))
        named = columns_by_name[requested]
        fitting = [
            column for column in named if self.headers[column].quantity in (None, self.quantity)
        ]
        if not fitting:
            held = self.headers[named[0]].quantity
            raise InputError(f"{self.label(named[0])} holds a {held}, not a {self.quantity}")
        if len(fitting) > 1:
            numbers = ", ".join(str(column + 1) for column in fitting[:12])
            raise InputError(f"{requested!r} names the columns {numbers}; choose one by its number")
        return fitting[0]

    def _find_unnamed_row_numbers(self, value: int | None) -> None:
        """Take an unnamed first column that counts up by 1 for row numbers, as pandas saves them.

        In two bare columns without a sample interval it has to be the time.
        """
        first = min(self.headers)
        is_unnamed = self.headers[first].quantity is None and first != value
        if not is_unnamed or len(self.headers) == 1 or self.row_number is not None:
            return
        if not _counts_up(self.table.first_cells(first)):
            return
        if any(self.table.headers) or self._is_sampled or len(self.headers) > 2:
            self.row_number = first
        elif len(self.table.body.row_lines) > MAX_BREAKPOINTS:
            self.doubts.append(
                "its first column counts up by 1, and is taken as the time in ms; if it "
                "numbers the rows, give the sample interval (--sample-interval)"
            )

    def _assign_unnamed_columns(self, value: int | None) -> int:
        """Give the roles that no header claims to the columns that claim none; return `value`."""
        taken = (self.time, self.row_number, value)
        unnamed = [column for column in self._columns_of(None) if column not in taken]
        if self._is_sampled and value is not None:  # a column of notes is not one of times
            unnamed = [column for column in unnamed if self.table.has_numbers(column)]
        if value is None:
            self._refuse_several_values()

        lacks_value = value is None
        lacks_time = self.time is None and not (self._is_sampled and self.row_number is not None)
        open_roles = int(lacks_value) + int(lacks_time)
        # Beside row numbers, an unnamed column is never taken for the time.
        is_value_ambiguous = lacks_value and self.row_number is not None and len(unnamed) > 1
        if len(unnamed) > open_roles > 0 or is_value_ambiguous:
            raise InputError(
                f"it has {len(self.headers)} columns; name one 'time' and one {self.quantity!r} in "
                "a header"
            )
        if value is None:
            if not unnamed:
                contents = ", ".join(
                    f"{self.label(column)} holds a {header.quantity or ROW_NUMBER}"
                    for column, header in self.headers.items()
                )
                raise InputError(f"it has no column of {self.quantity}: {contents}")
            value = unnamed.pop()
        if self.time is None and unnamed and self.row_number is None:
            self.time = unnamed.pop()
            if self.time > value and self.requested is None and not self._is_sampled:
                raise self.error(self.time, "if it holds the times, name it 'time'")
        return value

    def _refuse_several_values(self) -> None:
        """Refuse columns of the quantity among which no name has decided."""
        columns = self._columns_of(self.quantity)
        if columns:
            labels = ", ".join(map(self.label, columns[:6]))
            advice = "choose one with --current-column" if self.quantity == CURRENT else "keep one"
            raise InputError(
                f"it has {len(columns)} columns of {self.quantity} ({labels}); {advice}"
            )

    def _refuse_durations(self) -> None:
        """Refuse a list of pulses by their lengths, which would be misread as a list of changes."""
        for column, header in self.headers.items():
            may_be_time = column != self.value and header.quantity in (None, TIME)
            if may_be_time and _NAMES_DURATION.search(header.text):
                raise self.error(
                    column, "lengths and ends are not read; give a row to each time of a change"
                )


def _counts_up(cells: list[str]) -> bool:
    """Tell whether at least three cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    if len(cells) < 3 or not all(cell.isdigit() and cell.isascii() for cell in cells):
        return False
    numbers = np.array([float(cell) for cell in cells])
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
