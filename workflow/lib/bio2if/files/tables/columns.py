"""Which of a table's columns hold the times and the values, and in which units."""

import re

import numpy as np

from bio2if.errors import InputError, unknown
from bio2if.files.tables.headers import COUNT, read_header, strange_word
from bio2if.files.tables.table import NUMBER, Table
from bio2if.files.tables.unit_names import (
    CURRENT,
    TIME,
    UNITS,
    USUAL,
    Unit,
    mentions,
    named_unit,
    symbolic,
)
from bio2if.units import Array

BREAKPOINTS = 20  # a file of at most this many rows, or of uneven ones, holds its last value
_FINEST_TIME, _FAINTEST = 1.1e-3, 1e-5  # below these, bare numbers are likely in s, and in A or S
_APPLIED = re.compile(r"(?i)(^i_?|(?<![a-z]))(app|inj|stim|ext|cmd|command)")
_SCALED = re.compile(r"(?i)\b(scal(e|ed|ing)|multipl[yi]|divide|factor).{0,30}\d")
_SPAN = re.compile(r"(?i)(?<![a-z])(dur(ation)?|width|length|dt|interval|isi|end|stop)(?![a-z])")


class Columns:
    """Picks a table's columns of times and of a `quantity`, and notes what it read and doubts."""

    def __init__(self, table: Table, quantity: str, column: str | None, sampled: bool) -> None:
        self.table, self.quantity = table, quantity
        self.headers = {k: read_header(table.headers[k]) for k in table.used}
        self.read: list[str] = []
        self.doubts: list[str] = []
        self.time, self.count = self._only(TIME), self._only(COUNT)
        self._asked = self._chosen(column) if column else None
        value = self._asked if column else self._only(quantity)
        first = min(self.headers)
        unnamed = self.headers[first].quantity is None and first != value
        if unnamed and len(self.headers) > 1 and self.count is None and self._counts_rows(first):
            if any(table.headers) or sampled or len(self.headers) > 2:
                self.count = first
            elif len(table.data) > BREAKPOINTS:
                self.doubts.append(
                    "its first column counts up by 1, and is taken as the time in ms; if it "
                    "numbers the rows, give the sample interval (--sample-interval)"
                )
        self.value = self._assign_unnamed(value, sampled)
        for line in filter(_SCALED.search, table.title):
            self.doubts.append(f"its title says {line!r:.50}, but no factor is applied")
        for k, header in self.headers.items():
            if k != self.value and header.quantity in (None, TIME) and _SPAN.search(header.text):
                raise self._error(
                    k, "lengths and ends are not read; give a row to each time of a change"
                )

    def label(self, column: int) -> str:
        """Name a column by its number and its header."""
        text, signal = self.headers[column].text, self.table.signals.get(column)
        named = f"column {column + 1}" + (f" {text!r:.50}" if text else "")
        return named + (f" of the signal {signal!r:.50}" if signal else "")

    def _error(self, column: int, problem: object) -> InputError:
        line = f"line {self.table.header_line}, " if self.table.header_line else ""
        return InputError(f"{line}{self.label(column)}: {problem}")

    def _only(self, quantity: str) -> int | None:
        """Return the column of a quantity; of several, the one whose name singles it out."""
        found = [k for k, header in self.headers.items() if header.quantity == quantity]
        usual = [k for k in found if self.headers[k].usual]
        if quantity == CURRENT:  # the applied one, rather than one that was measured
            applied = [k for k in found if _APPLIED.search(self.headers[k].text)]
            whole = [k for k in usual if not re.match(r"(?i)i_", self.headers[k].text)]
            usual = [k for k in applied if k in usual] if applied else whole
        found = usual or found
        if len(found) > 1 and quantity == self.quantity:
            return None
        if len(found) > 1 and quantity == TIME:
            raise InputError(
                f"both {' and '.join(map(self.label, found[:2]))} hold times; keep one"
            )
        return next(iter(found), None)

    def _chosen(self, column: str) -> int:
        names: dict[str, list[int]] = {}
        for k, header in self.headers.items():
            bare = re.split(r" ?[(\[]", header.text)[0]
            for name in {header.text, bare, self.table.signals.get(k, "")} - {""}:
                names.setdefault(name, []).append(k)
        names |= {str(k + 1): [k] for k in self.headers}
        if column not in names:
            raise InputError(unknown("column", column, names))
        found = [k for k in names[column] if self.headers[k].quantity in (None, self.quantity)]
        if not found:
            held = self.headers[names[column][0]].quantity
            raise InputError(
                f"{self.label(names[column][0])} holds a {held}, not a {self.quantity}"
            )
        if len(found) > 1:
            numbers = ", ".join(str(k + 1) for k in found[:12])
            raise InputError(f"{column!r} names the columns {numbers}; choose one by its number")
        return found[0]

    def _counts_rows(self, column: int) -> bool:
        start = [cells[column] for cells in self.table.body.opening if column < len(cells)]
        if len(start) < 3 or not all(text.isdigit() and text.isascii() for text in start):
            return False
        numbers = np.array([float(text) for text in start])
        return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())

    def _assign_unnamed(self, value: int | None, sampled: bool) -> int:
        """Give the roles that no header claims to the columns that claim none; return the value."""
        taken = (self.time, self.count, value)
        free = [k for k, h in self.headers.items() if h.quantity is None and k not in taken]
        if sampled and value is not None:  # a column of notes is not one of times
            rows = self.table.body.opening
            free = [k for k in free if any(NUMBER.fullmatch("".join(x[k : k + 1])) for x in rows)]
        several = [k for k, header in self.headers.items() if header.quantity == self.quantity]
        if value is None and several:
            option = "choose one with --current-column" if self.quantity == CURRENT else "keep one"
            listed = ", ".join(map(self.label, several[:6]))
            raise InputError(
                f"it has {len(several)} columns of {self.quantity} ({listed}); {option}"
            )
        wanted = (value is None) + (self.time is None and (self.count is None or not sampled))
        if len(free) > wanted > 0 or (len(free) > 1 and self.count is not None and value is None):
            raise InputError(
                f"it has {len(self.headers)} columns; name one 'time' and one {self.quantity!r} in "
                "a header"
            )
        if value is None:
            if not free:
                held = (
                    f"{self.label(k)} holds a {h.quantity or COUNT}"
                    for k, h in self.headers.items()
                )
                raise InputError(f"it has no column of {self.quantity}: {', '.join(held)}")
            value = free.pop()
        if self.time is None and free and self.count is None:
            self.time = free.pop()
            if self.time > value and self._asked is None and not sampled:
                raise self._error(self.time, "if it holds the times, name it 'time'")
        return value

    def unit(self, column: int, quantity: str, values: Array, given: str | None = None) -> Unit:
        """Return a column's unit: its header's, the title's, the `given` one, or the usual one."""
        unit, where = self._in_header(column, quantity, values), "header"
        if unit is None:
            unit, where = self._in_title(quantity, given), "title"
        if unit and given and named_unit(given, quantity)[1:] != unit[1:]:
            raise InputError(f"its {where} says {unit.symbol}, but the units are given as {given}")
        chosen = unit or named_unit(given or USUAL[quantity], quantity)
        stated = "" if unit or given else ", which is assumed"
        self.read.append(f"{quantity} from {self.label(column)} in {chosen.shown}{stated}")
        for number, comment in self.table.body.comments.items():
            if other := _stated(comment, quantity) - {chosen}:
                raise InputError(
                    f"line {number}: the comment speaks of {min(other).symbol}, but the {quantity} "
                    f"is read in {chosen.symbol}; give the unit in the header alone"
                )
        if stated:
            self._check_assumed(column, quantity, values)
        return chosen

    def _in_header(self, column: int, quantity: str, values: Array) -> Unit | None:
        header = self.headers[column]
        if header.stray is not None:
            try:
                named_unit(header.stray, quantity)
            except InputError as error:
                if header.stray != header.text:
                    raise self._error(column, error) from None
            raise self._error(column, f"its unit is unclear; {_example(quantity)}")
        largest = float(np.abs(values).max())
        if header.unit is None:  # I_A may be the A-current
            bare = re.search(r"(?<![A-Za-z])[AS]$", header.text) and 0 < largest < _FAINTEST
            unit = UNITS[header.text[-1]] if bare else None
            return unit if unit and unit.quantity == quantity else None
        lettered = header.unit.symbol == "A" and largest > 1 and header.text.endswith("A")
        return None if lettered else header.unit  # as in "Current A"

    def _in_title(self, quantity: str, given: str | None) -> Unit | None:
        for line in self.table.title if not given else ():
            if any(
                one.cut and not one.amount and one.unit.quantity == quantity
                for one in mentions(symbolic(line), quantity)
            ):
                raise InputError(
                    f"the unit in its title, {line!r:.50}, is unclear; {_example(quantity)}"
                )
        titled = {unit for line in self.table.title for unit in _stated(line, quantity)}
        if len(titled) > 1 and not given:
            raise InputError(f"its title has several units of {quantity}; put one in the header")
        return titled.pop() if len(titled) == 1 else None

    def _check_assumed(self, column: int, quantity: str, values: Array) -> None:
        """Refuse a name that may mean another unit, and doubt values that look like one."""
        if column != self._asked and (word := strange_word(self.headers[column].text, quantity)):
            raise self._error(
                column,
                f"{word!r:.40} is no known unit, nor the name of a {quantity}; "
                f"{_example(quantity)}",
            )
        others = {
            one.unit.symbol
            for line in self.table.title
            for one in mentions(symbolic(line), quantity)
            if one.unit.quantity == quantity and one.unit.symbol != USUAL[quantity]
        }
        if quantity == TIME:
            if len(values) > 1 and np.diff(values).max() < _FINEST_TIME:
                self._doubt(quantity, "its steps are so short that it may be in s")
        elif others:
            self._doubt(quantity, f"its title speaks of {min(others)}")
        elif 0 < np.abs(values).max() < _FAINTEST:
            self._doubt(quantity, f"its values stay below {_FAINTEST:g}, as if in SI units")

    def _doubt(self, quantity: str, cause: str) -> None:
        self.doubts.append(
            f"the {quantity} has no unit and is taken as {USUAL[quantity]}, but {cause}; put the "
            "unit in the header, in brackets"
        )


def _example(quantity: str) -> str:
    return f"write the header as a name and a unit, such as '{quantity} ({USUAL[quantity]})'"


def _stated(prose: str, quantity: str) -> set[Unit]:
    """Return the units that a line gives for a quantity, leaving out those of amounts."""
    return {
        one.unit
        for one in mentions(symbolic(prose), quantity)
        if one.unit.quantity == quantity and one.sure and not (one.amount or one.cut)
    }
