"""Applied currents and conductances from tables and from the command line."""

import math
import os
import re
import warnings
from collections.abc import Callable

import numpy as np

from bio2if.errors import Assumption, InputError, finite
from bio2if.files.inputs import read_text
from bio2if.files.tables import headers
from bio2if.files.tables.columns import BREAKPOINTS, Columns
from bio2if.files.tables.headers import CONDUCTANCE, COUNT, CURRENT, TIME, USUAL, named_unit
from bio2if.files.tables.table import NUMBER, Table, read_table
from bio2if.limits import MAX_TABLE_BYTES
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Conductance
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

Tell = Callable[[str], None]
"""Receives a sentence on the columns and units that were read."""

_Size = tuple[float | None, float | None]  # a cell's area and its capacitance
_CONSTANT = re.compile(rf"\s*({NUMBER.pattern})\s*(?P<unit>[A-Za-z][A-Za-z/^2 ]*)?")
_COARSEST_ROUNDING = 0.1001  # ms, of the times of a recording


def current_scale(unit: str, area: float | None) -> float:
    """Return the µA/cm² in one `unit`, for a cell of `area` µm²."""
    return named_unit(unit, CURRENT).scale(area)


def _values(columns: Columns, size: _Size, units: str | None) -> Array:
    values = columns.table.numbers(columns.value)
    return values * columns.unit(columns.value, columns.quantity, values, units).scale(*size)


def _timed(columns: Columns, time: int, size: _Size, units: str | None) -> Stimulus:
    """Return the values, each held from its time until the next."""
    times, lines = columns.table.numbers(time), columns.table.body.lines
    times *= columns.unit(time, TIME, times).size
    values, gaps = _values(columns, size, units), np.diff(times)
    for k in np.flatnonzero(np.append(times[0] < 0, gaps <= 0))[:1]:
        raise InputError(f"line {lines[k]}: times must be at least 0 and increase from row to row")
    end = math.inf
    if len(times) > BREAKPOINTS:
        usual, end = float(np.median(gaps)), _end_of_recording(times)
        regular = np.abs(gaps - usual) < max(0.01 * usual, _rounding(usual))
        skips = np.flatnonzero(gaps > 1.55 * usual)
        if len(skips) and regular.mean() > 0.9:
            columns.doubts.append(
                f"line {lines[skips[0] + 1]}: samples are missing before it, so the last "
                f"value is held for {gaps[skips[0]]:g} ms"
            )
    if times[0] > 0:  # no current flows before the first row
        return stimuli.steps(np.append(0.0, times), np.append(0.0, values), end)
    return stimuli.steps(times, values, end)


def _rounding(interval: float) -> float:
    """Return how far rounding may have moved times that are `interval` apart."""
    return min(0.55 * interval, _COARSEST_ROUNDING)


def _end_of_recording(times: Array) -> float:
    """Return where the last sample ends, if the times are evenly spaced but for their rounding."""
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    spread = float(np.ptp(np.diff(times)))
    drift = float(np.abs(times - np.linspace(times[0], times[-1], len(times))).max())
    if spread >= 0.01 * interval and max(spread, drift) > _rounding(interval):
        return math.inf
    end = float(times[-1]) + interval
    # The last time is rounded too, so the end is the roundest number that it allows.
    return next((x for k in range(10) if abs((x := round(end, k)) - end) <= spread), end)


def _sampled(columns: Columns, size: _Size, units: str | None, interval: float | None) -> Stimulus:
    """Return the values, each held for `interval`."""
    table, count = columns.table, columns.count
    if interval is None:
        has = "has no column of times" if len(columns.headers) > 1 else "has one column"
        has = has if count is None else f"numbers its rows in {columns.label(count)}"
        raise InputError(f"it {has}, so give the sample interval in ms (--sample-interval)")
    values, missing = _values(columns, size, units), table.first_missing()
    if count is not None:
        skips = np.flatnonzero(np.diff(table.numbers(count)) != 1)
        missing = int(table.body.lines[skips[0] + 1]) if len(skips) else None
    if missing is not None:
        raise InputError(
            f"line {missing}: a sample is missing, and all that follows would come early; fill "
            "it in, or delete the line if it is no sample"
        )
    stimulus = stimuli.sampled(values, interval)
    columns.read.append(f"a sample every {interval:g} ms")
    return stimulus


def _read(
    path: str | os.PathLike[str],
    quantity: str,
    size: _Size,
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
        columns = Columns(table, quantity, column, sampled)
        if columns.time is None:
            stimulus = _sampled(columns, size, units, interval)
        elif sampled:
            raise InputError("it has a column of times, so leave out the sample interval")
        else:
            stimulus = _timed(columns, columns.time, size, units)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if tell:
        tell(f"Read {len(table.data):,} rows of {path}: {'; '.join(columns.read)}")
    for doubt in columns.doubts:
        warnings.warn(f"{path}: {doubt}", Assumption, stacklevel=3)
    return stimulus


def _has_two_columns(table: Table) -> bool:
    """Tell rows such as "7,100" from decimals: by a header of two names, or by counting."""
    starts = [cells[0].partition(",") for cells in table.body.opening if cells]
    parts = re.split(r",(?![^(\[]*[)\]])", table.headers[0])
    names = [headers.read_header(part.strip(' "')) for part in parts]
    if len(names) == 2:
        first, second = names
        if headers.is_unit(second.text) and first.quantity == second.quantity and not first.unit:
            return False  # as in "Current, pA"
        if not first.text or first.quantity in (TIME, COUNT):
            return True
        if all(comma for _, comma, _ in starts):
            if (first.unit and second.unit) or second.quantity not in (None, first.quantity):
                return True
            raise InputError(
                f"line {table.header_line}: the commas may separate two columns or mark decimals; "
                "give each column its unit, or take the comma out of the header"
            )
    counts = [[(str(k + first), ",") for k in range(len(starts))] for first in (0, 1)]
    return len(starts) > BREAKPOINTS and [part[:2] for part in starts] in counts


def read_current(
    path: str | os.PathLike[str],
    area: float | None = None,
    units: str | None = None,
    sample_interval: float | None = None,
    column: str | None = None,
    tell: Tell | None = None,
    capacitance: float | None = None,
) -> Stimulus:
    """Read a current: columns of time and current, or one column with `sample_interval`.

    Each value is held until the next row's time. Units come from the header, as in
    ``time (s), I (nA)``, or from `units`; without either they are ms and µA/cm². `column` picks one
    of several currents, by its name or its number from 1. nA and pA need the cell's `area` (µm²),
    and pA/pF its `capacitance` (µF/cm²).
    """
    return _read(path, CURRENT, (area, capacitance), sample_interval, tell, units, column)


def _constant(
    text: str, quantity: str, size: _Size, units: str | None, tell: Tell | None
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
    stimulus = stimuli.constant(value * unit.scale(*size))
    if tell:
        usual = f"{stimulus.values[0]:.4g} {headers.UNITS[USUAL[quantity]].shown}"
        same = "" if unit.symbol == USUAL[quantity] else f", which is {usual}"
        tell(f"Read a constant {quantity} of {value:g} {unit.shown}{same}")
    return stimulus


def current_from_text(
    text: str,
    area: float | None,
    units: str | None,
    sample_interval: float | None,
    column: str | None = None,
    tell: Tell | None = None,
    capacitance: float | None = None,
) -> Stimulus:
    """Return a constant such as "10" or "0.2 nA", or else the current in the file of that name."""
    constant = _constant(text, CURRENT, (area, capacitance), units, tell)
    return constant or read_current(text, area, units, sample_interval, column, tell, capacitance)


def conductance_from_text(
    text: str,
    area: float | None,
    sample_interval: float | None,
    tell: Tell | None = None,
    capacitance: float | None = None,
) -> Conductance:
    """Read "0.1@0", "5nS@-80" or "file.csv@0": a constant or a file, and its reversal in mV."""
    source, at, reversal = text.rpartition("@")
    if not at or not source.strip():
        raise InputError(
            f"a conductance is VALUE@REVERSAL or FILE@REVERSAL, as in 0.1@-80, not {text!r}"
        )
    samples = _constant(source, CONDUCTANCE, (area, capacitance), None, tell)
    samples = samples or _read(source, CONDUCTANCE, (area, capacitance), sample_interval, tell)
    potential = re.sub(r"\s*mV\s*$", "", headers.plain(reversal))
    return Conductance(samples, finite(f"the reversal in {text!r}", potential))
