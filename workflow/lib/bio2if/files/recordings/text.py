"""Recordings as text tables: sweeps side by side, or one below another."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.files.inputs import read_text
from bio2if.files.recordings.contents import ReadingNotes, RecordedChannel, RecordedFile
from bio2if.files.recordings.messages import option_name
from bio2if.files.recordings.options import ReadingOptions
from bio2if.files.recordings.sampling import even_interval, guess_time_unit
from bio2if.files.tables.headers import ROW_NUMBER, read_header
from bio2if.files.tables.table import Table, read_table
from bio2if.files.tables.unit_names import CURRENT, TIME, VOLTAGE, require_unit
from bio2if.limits import MAX_TABLE_BYTES
from bio2if.units import Array

_SWEEP_HEADER = re.compile(
    r"(?i)(sweep|trial|episode|repeat)s?[ _]?(#|n[or]\.?|num(ber)?|id|index)?"
)
# An unnamed column is a time if most of its steps go up, and none of them leaps.
_MIN_RISING_SHARE = 0.9
_MAX_LEAP = 100  # median steps
_INTERVAL_TOLERANCE = 0.01  # relative, between the sweeps of one table


class _SharedHeader(NamedTuple):
    """What the columns of one channel's sweeps have in common. The `name` has no numbers."""

    axon_signal: str
    name: str
    unit: str


def read_stimulus_file(path: Path) -> list[Array]:
    """Return the columns that follow the times in an Axon stimulus file."""
    table = read_table(read_text(path, MAX_TABLE_BYTES), one_column=False)
    return [table.numbers(column) for column in table.used_columns[1:]]


def read_text_recording(path: Path, options: ReadingOptions, notes: ReadingNotes) -> RecordedFile:
    """Return a channel for each column, numbered from 1, or for each set of like columns."""
    table = _read_table_or_refuse_format(path)
    columns = [column for column in table.used_columns if table.has_numbers(column)]
    sweep_columns = [column for column in columns if _SWEEP_HEADER.fullmatch(table.headers[column])]
    if sweep_columns:
        columns.remove(sweep_columns[0])
    clock_columns = [column for column in columns if _is_clock(table, column)]
    signal_columns = [column for column in columns if column not in clock_columns]
    # Best is a column that is called a time, and worst one that only numbers the rows.
    clock = min(
        clock_columns,
        key=lambda column: (_quantity(table, column) != TIME, _numbers_rows(table, column)),
        default=None,
    )
    if not signal_columns:
        raise InputError("it has no column of voltages")

    sweep_starts = _sweep_starts(table, sweep_columns[0] if sweep_columns else None, clock)
    interval = None
    if clock is not None:
        interval = _sample_interval(table, clock, sweep_starts, options, notes)
    return RecordedFile(_channels(table, signal_columns, sweep_starts, notes), interval)


def _read_table_or_refuse_format(path: Path) -> Table:
    """Read a table. Text is the last format that is tried, so a file that is none is unknown."""
    try:
        return read_table(read_text(path, MAX_TABLE_BYTES), one_column=False)
    except InputError as error:
        if not re.search("not a text file|no rows of numbers", str(error)):
            raise
        cause = str(error).removeprefix(f"{path}: ").partition("; save")[0]
        raise InputError(
            f"its format is unknown ({cause}); give ABF, NWB 2, an Igor wave (.ibw) or a text table"
        ) from None


def _quantity(table: Table, column: int) -> str | None:
    return read_header(table.headers[column]).quantity


def _is_clock(table: Table, column: int) -> bool:
    """Tell whether a column holds times or row numbers: by its header, or as it rises evenly."""
    quantity = _quantity(table, column)
    if quantity is not None:
        return quantity in (TIME, ROW_NUMBER)
    if column not in (table.used_columns[0], table.used_columns[0] + 1):
        return False
    steps = np.diff(table.numbers(column))
    if len(steps) < 2:
        return False
    return (steps > 0).mean() > _MIN_RISING_SHARE and steps.max() < _MAX_LEAP * np.median(steps)


def _numbers_rows(table: Table, column: int) -> bool:
    quantity = _quantity(table, column)
    if quantity is not None:
        return quantity == ROW_NUMBER
    return bool(np.median(np.diff(table.numbers(column))) == 1)


def _sweep_starts(table: Table, sweep_column: int | None, clock: int | None) -> list[int]:
    """Return the rows at which the second and later sweeps start, if they lie one below another."""
    if sweep_column is not None:
        starts_anew = np.diff(table.numbers(sweep_column)) != 0
    elif clock is not None:
        times = table.numbers(clock)
        starts_anew = (np.diff(times) < 0) & (times[1:] <= times[0])
    else:
        line = table.first_missing_sample()
        if line:
            raise InputError(f"line {line}: a sample is missing; fill it in, or delete the line")
        return []
    return (np.flatnonzero(starts_anew) + 1).tolist()


def _sample_interval(
    table: Table, clock: int, sweep_starts: list[int], options: ReadingOptions, notes: ReadingNotes
) -> float | None:
    """Return the step of the times in ms; None if it is given, or if they only number the rows."""
    times = table.numbers(clock)
    header = read_header(table.headers[clock])
    numbers_rows = _numbers_rows(table, clock)
    if options.sample_interval is not None and not numbers_rows:
        return None
    if header.unclear is not None:
        raise InputError(
            f"the unit of {table.label(clock)} is unclear; write 'time (ms)', or give "
            f"{option_name('sample_interval')}"
        )
    sweep_times = np.split(times, sweep_starts)
    sweep_lines = np.split(table.body.row_lines, sweep_starts)
    steps = list(map(even_interval, sweep_times, sweep_lines))
    if np.ptp(steps) > _INTERVAL_TOLERANCE * steps[0]:
        raise InputError("its sweeps differ in their sample interval; give each a file of its own")
    if numbers_rows:
        notes.add(f"The rows are numbered in {table.label(clock)}.")
        return None
    unit = header.unit or require_unit(guess_time_unit(steps[0]), TIME)
    reason = "" if header.unit else ", as its steps suggest"
    notes.add(f"The time is {table.label(clock)}, in {unit.symbol}{reason}.")
    return float(f"{steps[0] * unit.size:.10g}")


def _numbers_in(header: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,9}", header)]


def _column_channel(table: Table, column: int, sweep_starts: list[int]) -> RecordedChannel:
    header = read_header(table.headers[column])
    return RecordedChannel(
        label=table.label(column),
        names=(str(column + 1), header.text, header.name),
        unit=header.unclear or (header.unit.symbol if header.unit else ""),
        sweeps=dict(enumerate(np.split(table.numbers(column), sweep_starts))),
        named_quantity=header.quantity,
    )


def _channels(
    table: Table, columns: list[int], sweep_starts: list[int], notes: ReadingNotes
) -> list[RecordedChannel]:
    """Return the channels. Columns whose headers differ only in a number are sweeps of one."""
    # A column that cannot be one of several sweeps has its own number for a key.
    groups: dict[_SharedHeader | int, list[RecordedChannel]] = {}
    for column in sorted(columns, key=lambda column: _numbers_in(table.headers[column])):
        channel = _column_channel(table, column, sweep_starts)
        axon_signal = table.signals.get(column, "")
        if not sweep_starts and channel.named_quantity in (VOLTAGE, CURRENT):
            name = re.sub(r"\d+", "", read_header(table.headers[column]).name).strip(" _#.")
            groups.setdefault(_SharedHeader(axon_signal, name, channel.unit), []).append(channel)
        else:
            channel.names += (axon_signal,)
            groups[column] = [channel]

    channels = []
    for key, group in groups.items():
        shared_names = (key.axon_signal, key.name) if isinstance(key, _SharedHeader) else ()
        if len(group) == 1:
            group[0].names += shared_names
        else:
            channels.append(_join_as_sweeps(group, shared_names))
            notes.add("Columns whose headers differ only in a number are taken as sweeps.")
        channels += group

    currents = [channel for channel in channels if channel.named_quantity == CURRENT]
    has_sweeps_side_by_side = any(channel.only_by_name for channel in channels)
    if has_sweeps_side_by_side and len(currents) == 1:
        _, header, *_ = currents[0].names
        if _numbers_in(header):
            notes.add(
                f"Only {currents[0].label} is a current; the other sweeps' may be missing.",
                doubt=True,
            )
    return channels


def _join_as_sweeps(group: list[RecordedChannel], names: tuple[str, ...]) -> RecordedChannel:
    """Return one channel with a sweep for each of the group, which stay available by name."""
    joined = RecordedChannel(
        label=f"{group[0].label} with the {len(group) - 1} like it",
        names=names,
        unit=group[0].unit,
        named_quantity=group[0].named_quantity,
    )
    for number, channel in enumerate(group):
        joined.sweeps[number] = channel.sweeps[0]
        channel.sweeps = {number: channel.sweeps[0]}
        channel.only_by_name = True
    return joined
