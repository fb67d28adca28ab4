"""Applied currents and conductances from tables and from the command line."""

import math
import os
import re
import warnings
from collections.abc import Callable

import numpy as np

from bio2if.errors import Assumption, InputError, finite, unknown
from bio2if.inputs import read_text
from bio2if.limits import MAX_TABLE_BYTES
from bio2if.simulation import headers, stimuli
from bio2if.simulation.conductances import Conductance
from bio2if.simulation.headers import CONDUCTANCE, COUNT, CURRENT, TIME, USUAL, Unit, named_unit
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.tables import NUMBER, Table, read_table
from bio2if.units import Array

Tell = Callable[[str], None]
"""Receives a sentence on the columns and units that were read."""

_BREAKPOINTS = 20  # a file of at most this many rows, or of uneven ones, holds its last value
_CONSTANT = re.compile(rf"\s*({NUMBER.pattern})\s*(?P<unit>[A-Za-z][A-Za-z/^2 ]*)?")
_FINEST_TIME, _FAINTEST = 1.1e-3, 1e-5  # below these, bare numbers are likely in s, and in A or S


def _shown(unit: Unit) -> str:
    return unit.symbol.replace("u", "µ").replace("2", "²")


def current_scale(unit: str, area: float | None) -> float:
    """Return the µA/cm² in one `unit`, for a cell of `area` µm²."""
    return named_unit(unit, CURRENT).scale(area)


class _Reading:
    """Picks a table's columns of times and of a `quantity`, and notes what it read and doubts."""

    def __init__(self, table: Table, quantity: str, column: str | None, sampled: bool) -> None:
        self.table, self.quantity = table, quantity
        self.columns = {k: headers.read_header(table.headers[k]) for k in table.used}
        self.read: list[str] = []
        self.doubts: list[str] = []
        self.time, self.count = self._only(TIME), self._only(COUNT)
        self.value = self._chosen(column) if column else self._only(quantity)
        first = min(self.columns)
        unnamed = self.columns[first].quantity is None and first != self.value
        if unnamed and len(self.columns) > 1 and self.count is None and self._counts_rows(first):
            if any(table.headers) or sampled or len(self.columns) > 2:
                self.count = first
            elif len(table.data) > _BREAKPOINTS:
                self.doubts.append(
                    "its first column counts up by 1, and is taken as the time in ms; if it "
                    "numbers the rows, give the sample interval (--sample-interval)"
                )
        self._assign_unnamed(sampled)

    def label(self, column: int) -> str:
        """Name a column by its number and its header."""
        text = self.columns[column].text
        return f"column {column + 1}" + (f" {text!r:.50}" if text else "")

    def _only(self, quantity: str) -> int | None:
        found = [k for k, header in self.columns.items() if header.quantity == quantity]
        usual = [k for k in found if self.columns[k].usual]
        applied = [
            k for k in usual if not re.match(r"(?i)i_(?!app|inj|stim|ext)", self.columns[k].text)
        ]
        found = applied or usual or found
        if len(found) > 1 and quantity == self.quantity:
            return None
        if len(found) > 1 and quantity == TIME:
            raise InputError(
                f"both {' and '.join(map(self.label, found[:2]))} hold times; keep one"
            )
        return next(iter(found), None)

    def _chosen(self, column: str) -> int:
        names = {header.text: k for k, header in self.columns.items() if header.text}
        names |= {text.split(" (")[0]: k for text, k in reversed(names.items())}
        names |= {str(k + 1): k for k in self.columns}
        if column not in names:
            raise InputError(unknown("column", column, names))
        if (held := self.columns[names[column]].quantity) not in (None, self.quantity):
            raise InputError(f"{self.label(names[column])} holds a {held}, not a {self.quantity}")
        return names[column]

    def _counts_rows(self, column: int) -> bool:
        start = [cells[column] for _, cells in self.table.data[:50] if column < len(cells)]
        if len(start) < 3 or not all(text.isdigit() and text.isascii() for text in start):
            return False
        numbers = np.array([float(text) for text in start])
        return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())

    def _assign_unnamed(self, sampled: bool) -> None:
        """Give the roles that no header claims to the columns that claim none, in order."""
        taken = (self.time, self.count, self.value)
        free = [k for k, h in self.columns.items() if h.quantity is None and k not in taken]
        several = [k for k, header in self.columns.items() if header.quantity == self.quantity]
        if self.value is None and several:
            option = "choose one with --current-column" if self.quantity == CURRENT else "keep one"
            listed = ", ".join(map(self.label, several[:6]))
            raise InputError(
                f"it has {len(several)} columns of {self.quantity} ({listed}); {option}"
            )
        wanted = (self.value is None) + (self.time is None and (self.count is None or not sampled))
        if len(free) > wanted > 0 or (
            len(free) > 1 and self.count is not None and self.value is None
        ):
            raise InputError(
                f"it has {len(self.columns)} columns; name one 'time' and one {self.quantity!r} in "
                "a header"
            )
        if self.value is None:
            if not free:
                held = (
                    f"{self.label(k)} holds a {h.quantity or COUNT}"
                    for k, h in self.columns.items()
                )
                raise InputError(f"it has no column of {self.quantity}: {', '.join(held)}")
            self.value = free.pop()
        if self.time is None and free and self.count is None:
            self.time = free.pop()

    def unit(self, column: int, quantity: str, values: Array, given: str | None = None) -> Unit:
        """Return a column's unit: its header's, the title's, the `given` one, or the usual one."""
        header, where = self.columns[column], "header"
        if header.stray is not None:
            try:
                named_unit(header.stray, quantity)
            except InputError as error:
                raise InputError(f"{self.label(column)}: {error}") from None
        unit, largest = header.unit, float(np.abs(values).max())
        if (
            unit is None
            and re.search(r"(?<![A-Za-z])[AS]$", header.text)
            and 0 < largest < _FAINTEST
        ):
            unit = headers.UNITS[header.text[-1]]  # as in I_A, which might be the A-current
        if (
            unit is not None
            and unit.symbol == "A"
            and largest > 1
            and not re.search(r"[(\[]", header.text)
        ):
            unit = None  # as in "Current A"
        above = [pair for line in self.table.title for pair in headers.units_in(line, quantity)]
        above = [(one, amount) for one, amount in above if one.quantity == quantity]
        if unit is None and (titled := {one for one, amount in above if not amount}):
            if len(titled) > 1 and not given:
                raise InputError(
                    f"its title has several units of {quantity}; put one in the header"
                )
            unit, where = titled.pop() if len(titled) == 1 else None, "title"
        if unit and given and named_unit(given, quantity)[1:] != unit[1:]:
            raise InputError(f"its {where} says {unit.symbol}, but the units are given as {given}")
        chosen = unit or named_unit(given or USUAL[quantity], quantity)
        stated = "" if unit or given else ", which is assumed"
        self.read.append(f"{quantity} from {self.label(column)} in {_shown(chosen)}{stated}")
        if stated and quantity != TIME:
            if others := {one.symbol for one, _ in above} - {chosen.symbol}:
                self._doubt(quantity, f"its title speaks of {min(others)}")
            elif 0 < largest < _FAINTEST:
                self._doubt(quantity, f"its values stay below {_FAINTEST:g}, as if in SI units")
        if stated and quantity == TIME and len(values) > 1 and np.diff(values).max() < _FINEST_TIME:
            self._doubt(quantity, "its steps are so short that it may be in s")
        return chosen

    def _doubt(self, quantity: str, cause: str) -> None:
        self.doubts.append(
            f"the {quantity} has no unit and is taken as {USUAL[quantity]}, but {cause}; put the "
            "unit in the header, in brackets"
        )

    def stimulus(self, area: float | None, units: str | None, interval: float | None) -> Stimulus:
        """Return the values, each held until the next."""
        assert self.value is not None
        values = self.table.numbers(self.value)
        if self.time is None:
            return self._sampled(values, area, units, interval)
        if interval is not None:
            raise InputError("it has a column of times, so leave out the sample interval")
        times, lines = self.table.numbers(self.time), [number for number, _ in self.table.data]
        times = times * self.unit(self.time, TIME, times).size
        values = values * self.unit(self.value, self.quantity, values, units).scale(area)
        gaps = np.diff(times)
        for k in np.flatnonzero(np.append(times[0] < 0, gaps <= 0))[:1]:
            raise InputError(
                f"line {lines[k]}: times must be at least 0 and increase from row to row"
            )
        end = math.inf
        if len(times) > _BREAKPOINTS:
            usual = float(np.median(gaps))
            end = times[-1] + gaps.mean() if np.ptp(gaps) < 0.01 * gaps.mean() else end
            skips = np.flatnonzero(gaps > 1.5 * usual)
            if len(skips) and np.mean(np.abs(gaps / usual - 1) < 0.01) > 0.9:
                self.doubts.append(
                    f"line {lines[skips[0] + 1]}: samples are missing before it, so the last "
                    f"value is held for {gaps[skips[0]]:g} ms"
                )
        if times[0] > 0:  # no current flows before the first row
            return stimuli.steps(np.append(0.0, times), np.append(0.0, values), end)
        return stimuli.steps(times, values, end)

    def _sampled(
        self, values: Array, area: float | None, units: str | None, interval: float | None
    ) -> Stimulus:
        assert self.value is not None
        if interval is None:
            has = "has no column of times" if len(self.columns) > 1 else "has one column"
            has = has if self.count is None else f"numbers its rows in {self.label(self.count)}"
            raise InputError(f"it {has}, so give the sample interval in ms (--sample-interval)")
        missing = self.table.first_missing()
        if self.count is not None:
            skips = np.flatnonzero(np.diff(self.table.numbers(self.count)) != 1)
            missing = self.table.data[skips[0] + 1][0] if len(skips) else None
        if missing is not None:
            raise InputError(
                f"line {missing}: a sample is missing, and all that follows would come early; fill "
                "it in, or delete the line if it is no sample"
            )
        scale = self.unit(self.value, self.quantity, values, units).scale(area)
        stimulus = stimuli.sampled(scale * values, interval)
        self.read.append(f"a sample every {interval:g} ms")
        return stimulus


def _read(
    path: str | os.PathLike[str],
    quantity: str,
    area: float | None,
    interval: float | None,
    tell: Tell | None,
    units: str | None = None,
    column: str | None = None,
) -> Stimulus:
    text, sampled = read_text(path, MAX_TABLE_BYTES), interval is not None
    try:
        table = read_table(text, sampled)
        if sampled and len(table.headers) == 1 and _has_two_columns(table):
            table = read_table(text, False)
        reading = _Reading(table, quantity, column, sampled)
        stimulus = reading.stimulus(area, units, interval)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if tell:
        tell(f"Read {len(table.data):,} rows of {path}: {'; '.join(reading.read)}")
    for doubt in reading.doubts:
        warnings.warn(f"{path}: {doubt}", Assumption, stacklevel=3)
    return stimulus


def _has_two_columns(table: Table) -> bool:
    """Tell rows such as "7,100" from decimals: by a header of two names, or by counting."""
    names = [headers.read_header(part.strip()) for part in table.headers[0].split(",")]
    if len(names) == 2 and (not names[0].text or names[0].quantity in (TIME, COUNT)):
        return True
    starts = [cells[0].partition(",") for _, cells in table.data[:50]]
    counts = [[(str(k + first), ",") for k in range(len(starts))] for first in (0, 1)]
    return len(starts) > _BREAKPOINTS and [part[:2] for part in starts] in counts


def read_current(
    path: str | os.PathLike[str],
    area: float | None = None,
    units: str | None = None,
    sample_interval: float | None = None,
    column: str | None = None,
    tell: Tell | None = None,
) -> Stimulus:
    """Read a current: columns of time and current, or one column with `sample_interval`.

    Each value is held until the next row's time. Units come from the header, as in
    ``time (s), I (nA)``, or from `units`; without either they are ms and µA/cm². `column` picks one
    of several currents, by its name or its number from 1.
    """
    return _read(path, CURRENT, area, sample_interval, tell, units, column)


def _constant(
    text: str, quantity: str, area: float | None, units: str | None, tell: Tell | None
) -> Stimulus | None:
    """Return a constant such as "10" or "0.2 nA"; None for the name of a file."""
    found = _CONSTANT.fullmatch(headers.plain(text))
    if found is None or os.path.isfile(text):
        return None
    unit = named_unit(units or USUAL[quantity], quantity)
    if found["unit"]:
        unit = named_unit(found["unit"], quantity, any_case=quantity == CONDUCTANCE)
    if "," in found[1]:
        raise InputError(f"the {quantity} {text!r} has a comma; write decimals with a point")
    value = finite(f"the {quantity}", found[1])
    stimulus = stimuli.constant(value * unit.scale(area))
    if tell:
        usual = _shown(headers.UNITS[USUAL[quantity]])
        same = (
            "" if unit.symbol == USUAL[quantity] else f", which is {stimulus.values[0]:.4g} {usual}"
        )
        tell(f"Read a constant {quantity} of {value:g} {_shown(unit)}{same}")
    return stimulus


def current_from_text(
    text: str,
    area: float | None,
    units: str | None,
    sample_interval: float | None,
    column: str | None = None,
    tell: Tell | None = None,
) -> Stimulus:
    """Return a constant such as "10" or "0.2 nA", or else the current in the file of that name."""
    constant = _constant(text, CURRENT, area, units, tell)
    return constant or read_current(text, area, units, sample_interval, column, tell)


def conductance_from_text(
    text: str, area: float | None, sample_interval: float | None, tell: Tell | None = None
) -> Conductance:
    """Read "0.1@0", "5nS@-80" or "file.csv@0": a constant or a file, and its reversal in mV."""
    source, at, reversal = text.rpartition("@")
    if not at or not source.strip():
        raise InputError(
            f"a conductance is VALUE@REVERSAL or FILE@REVERSAL, as in 0.1@-80, not {text!r}"
        )
    samples = _constant(source, CONDUCTANCE, area, None, tell)
    samples = samples or _read(source, CONDUCTANCE, area, sample_interval, tell)
    potential = re.sub(r"\s*mV\s*$", "", headers.plain(reversal))
    return Conductance(samples, finite(f"the reversal in {text!r}", potential))
