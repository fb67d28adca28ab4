"""Applied currents and conductances from tables and from the command line."""

import math
import os
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bio2if.errors import Assumption, InputError, require_finite
from bio2if.files.inputs import read_text
from bio2if.files.si_units import plain_signs
from bio2if.files.tables.column_units import choose_unit
from bio2if.files.tables.columns import MAX_BREAKPOINTS, StimulusColumns
from bio2if.files.tables.headers import ROW_NUMBER, read_header
from bio2if.files.tables.lines import NUMBER
from bio2if.files.tables.table import Table, read_table
from bio2if.files.tables.unit_names import (
    CONDUCTANCE,
    CURRENT,
    TIME,
    USUAL_UNITS,
    is_unit,
    require_unit,
)
from bio2if.limits import MAX_TABLE_BYTES
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Conductance
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

Tell = Callable[[str], None]
"""Receives a sentence on the columns and units that were read."""

_CONSTANT = re.compile(rf"\s*(?P<number>{NUMBER.pattern})\s*(?P<unit>[A-Za-z][A-Za-z/^2 ]*)?")
_MAX_TIME_ROUNDING = 0.1001  # ms: a recording's times may be written with one decimal
_MAX_ROUNDING_SHARE = 0.55  # of an interval; a time that is further off belongs to another sample
_SKIPPED_SAMPLE_GAP = 1.55  # intervals; a longer gap is more than rounding
_EVEN_SPACING_TOLERANCE = 0.01  # of an interval
_MIN_REGULAR_SHARE = 0.9  # of the gaps, for a table to be a recording that lacks some samples


class _StimulusRequest(NamedTuple):
    """What is to be read, a current or a conductance, with the arguments of `read_current`."""

    quantity: str
    area: float | None
    capacitance: float | None
    sample_interval: float | None
    tell: Tell | None
    units: str | None = None
    column: str | None = None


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
    request = _StimulusRequest(CURRENT, area, capacitance, sample_interval, tell, units, column)
    return _read_file(path, request)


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
    request = _StimulusRequest(CURRENT, area, capacitance, sample_interval, tell, units, column)
    return _read_constant(text, request) or _read_file(text, request)


def conductance_from_text(
    text: str,
    area: float | None,
    sample_interval: float | None,
    tell: Tell | None = None,
    capacitance: float | None = None,
) -> Conductance:
    """Read "0.1@0", "5nS@-80" or "file.csv@0": a constant or a file, and its reversal in mV."""
    source, _, reversal = text.rpartition("@")
    if not source.strip():
        raise InputError(
            f"a conductance is VALUE@REVERSAL or FILE@REVERSAL, as in 0.1@-80, not {text!r}"
        )
    request = _StimulusRequest(CONDUCTANCE, area, capacitance, sample_interval, tell)
    samples = _read_constant(source, request) or _read_file(source, request)
    millivolts = re.sub(r"\s*mV\s*$", "", plain_signs(reversal))
    return Conductance(samples, require_finite(f"the reversal in {text!r}", millivolts))


def _read_constant(text: str, request: _StimulusRequest) -> Stimulus | None:
    """Return a constant such as "10" or "0.2 nA", or None for the name of a file."""
    match = _CONSTANT.fullmatch(plain_signs(text))
    if match is None or os.path.isfile(text):
        return None
    quantity = request.quantity
    unit = require_unit(request.units or USUAL_UNITS[quantity], quantity)
    if match["unit"]:
        unit = require_unit(match["unit"], quantity, any_case=quantity == CONDUCTANCE)
    if "," in match["number"]:
        raise InputError(f"the {quantity} {text!r} has a comma; write decimals with a point")
    value = require_finite(f"the {quantity}", match["number"])
    stimulus = stimuli.constant(value * unit.scale(request.area, request.capacitance))
    if request.tell:
        sentence = f"Read a constant {quantity} of {value:g} {unit.printed}"
        usual_unit = require_unit(USUAL_UNITS[quantity], quantity)
        if not unit.equals(usual_unit):
            sentence += f", which is {stimulus.values[0]:.4g} {usual_unit.printed}"
        request.tell(sentence)
    return stimulus


def _read_file(path: str | os.PathLike[str], request: _StimulusRequest) -> Stimulus:
    """Return a table's stimulus, tell what was read, and warn of what is doubtful."""
    text = read_text(path, MAX_TABLE_BYTES)
    is_sampled = request.sample_interval is not None
    try:
        table = read_table(text, one_column=is_sampled)
        if is_sampled and len(table.headers) == 1 and _commas_separate_columns(table):
            table = read_table(text, one_column=False)
        columns = StimulusColumns(table, request.quantity, request.column, is_sampled)
        if columns.time is None:
            stimulus = _sampled_stimulus(columns, request)
        elif is_sampled:
            raise InputError("it has a column of times, so leave out the sample interval")
        else:
            stimulus = _timed_stimulus(columns, columns.time, request)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if request.tell:
        row_count = len(table.body.row_lines)
        request.tell(f"Read {row_count:,} rows of {path}: {'; '.join(columns.report)}")
    for doubt in columns.doubts:
        warnings.warn(f"{path}: {doubt}", Assumption, stacklevel=3)
    return stimulus


def _commas_separate_columns(table: Table) -> bool:
    """Tell rows such as "7,100" from decimals: by a header of two names, or as they count up."""
    rows = [cells[0] for cells in table.body.first_rows if cells]
    names = re.split(r",(?![^(\[]*[)\]])", table.headers[0])  # at commas outside brackets
    if len(names) == 2:
        first = read_header(names[0].strip(' "'))
        second = read_header(names[1].strip(' "'))
        if is_unit(second.text) and first.quantity == second.quantity and not first.unit:
            return False  # as in "Current, pA"
        if not first.text or first.quantity in (TIME, ROW_NUMBER):
            return True
        if all("," in row for row in rows):
            if (first.unit and second.unit) or second.quantity not in (None, first.quantity):
                return True
            raise InputError(
                f"line {table.header_line}: the commas may separate two columns or mark decimals; "
                "give each column its unit, or take the comma out of the header"
            )
    if len(rows) <= MAX_BREAKPOINTS:
        return False
    first_number = 0 if rows[0].startswith("0,") else 1
    return all(row.startswith(f"{number},") for number, row in enumerate(rows, first_number))


def _values_in_project_units(columns: StimulusColumns, request: _StimulusRequest) -> Array:
    values = columns.table.numbers(columns.value)
    unit = choose_unit(columns, columns.value, request.quantity, values, given=request.units)
    return values * unit.scale(request.area, request.capacitance)


def _sampled_stimulus(columns: StimulusColumns, request: _StimulusRequest) -> Stimulus:
    """Return the values of a table without times, each held for the sample interval."""
    table = columns.table
    if request.sample_interval is None:
        if columns.row_number is not None:
            cause = f"numbers its rows in {columns.label(columns.row_number)}"
        elif len(columns.headers) > 1:
            cause = "has no column of times"
        else:
            cause = "has one column"
        raise InputError(f"it {cause}, so give the sample interval in ms (--sample-interval)")
    values = _values_in_project_units(columns, request)
    if columns.row_number is None:
        missing_line = table.first_missing_sample()
    else:
        skips = np.flatnonzero(np.diff(table.numbers(columns.row_number)) != 1)
        missing_line = int(table.body.row_lines[skips[0] + 1]) if len(skips) else None
    if missing_line is not None:
        raise InputError(
            f"line {missing_line}: a sample is missing, and all that follows would come early; "
            "fill it in, or delete the line if it is no sample"
        )
    stimulus = stimuli.sampled(values, request.sample_interval)
    columns.report.append(f"a sample every {request.sample_interval:g} ms")
    return stimulus


def _timed_stimulus(
    columns: StimulusColumns, time_column: int, request: _StimulusRequest
) -> Stimulus:
    """Return the values of a table with times, each held from its time until the next."""
    times = columns.table.numbers(time_column)
    times *= choose_unit(columns, time_column, TIME, times).size
    values = _values_in_project_units(columns, request)
    gaps = np.diff(times)
    faulty_rows = np.flatnonzero(np.append(times[0] < 0, gaps <= 0))
    if len(faulty_rows):
        line = columns.table.body.row_lines[faulty_rows[0]]
        raise InputError(f"line {line}: times must be at least 0 and increase from row to row")
    end = math.inf
    if len(times) > MAX_BREAKPOINTS:
        end = _end_of_recording(times)
        _doubt_skipped_samples(columns, gaps)
    if times[0] > 0:  # no current flows before the first row
        return stimuli.steps(np.append(0.0, times), np.append(0.0, values), end)
    return stimuli.steps(times, values, end)


def _largest_rounding(interval: float) -> float:
    """Return how far rounding may have moved times that are `interval` ms apart."""
    return min(_MAX_ROUNDING_SHARE * interval, _MAX_TIME_ROUNDING)


def _doubt_skipped_samples(columns: StimulusColumns, gaps: Array) -> None:
    """Note the first long gap between times that are otherwise evenly spaced."""
    interval = float(np.median(gaps))
    tolerance = max(_EVEN_SPACING_TOLERANCE * interval, _largest_rounding(interval))
    is_regular = np.abs(gaps - interval) < tolerance
    skips = np.flatnonzero(gaps > _SKIPPED_SAMPLE_GAP * interval)
    if len(skips) and is_regular.mean() > _MIN_REGULAR_SHARE:
        line = columns.table.body.row_lines[skips[0] + 1]
        columns.doubts.append(
            f"line {line}: samples are missing before it, so the last value is held for "
            f"{gaps[skips[0]]:g} ms"
        )


def _end_of_recording(times: Array) -> float:
    """Return when the last sample ends; never, if the times are uneven beyond their rounding."""
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    spread = float(np.ptp(np.diff(times)))
    drift = float(np.abs(times - np.linspace(times[0], times[-1], len(times))).max())
    is_uneven = spread >= _EVEN_SPACING_TOLERANCE * interval
    if is_uneven and max(spread, drift) > _largest_rounding(interval):
        return math.inf
    end = float(times[-1]) + interval
    # The last time is rounded too, so the end is the roundest number that it allows.
    for decimals in range(10):
        if abs(round(end, decimals) - end) <= spread:
            return round(end, decimals)
    return end
