"""Recordings as text tables: sweeps side by side, or one below another."""

import re
from pathlib import Path

import numpy as np

from bio2if.errors import InputError
from bio2if.files.inputs import read_text
from bio2if.files.recordings.contents import Channel, Contents, Notes, Options, option
from bio2if.files.recordings.sampling import interval_of
from bio2if.files.tables.headers import COUNT, read_header
from bio2if.files.tables.table import NUMBER, Table, read_table
from bio2if.files.tables.unit_names import CURRENT, TIME, VOLTAGE
from bio2if.limits import MAX_TABLE_BYTES
from bio2if.units import Array

_SWEEP = re.compile(r"(?i)(sweep|trial|episode|repeat)s?[ _]?(#|n[or]\.?|num(ber)?|id|index)?")


def stimulus_columns(path: Path) -> list[Array]:
    """Return the columns that follow the times in an Axon stimulus file."""
    table = read_table(read_text(path, MAX_TABLE_BYTES), False)
    return [table.numbers(k) for k in table.used[1:]]


def read_columns(path: Path, options: Options, notes: Notes) -> Contents:
    """Return a channel for each column, numbered from 1, or for each set of like columns."""
    try:
        table = read_table(read_text(path, MAX_TABLE_BYTES), False)
    except InputError as error:
        if not re.search("not a text file|no rows of numbers", str(error)):
            raise
        cause = str(error).removeprefix(f"{path}: ").partition("; save")[0]
        raise InputError(
            f"its format is unknown ({cause}); give ABF, NWB 2, an Igor wave (.ibw) or a text table"
        ) from None
    quantities = {k: read_header(table.headers[k]).quantity for k in table.used}
    rows = table.body.opening
    numeric = [k for k in table.used if any(NUMBER.fullmatch("".join(x[k : k + 1])) for x in rows)]
    sweep = next((k for k in numeric if _SWEEP.fullmatch(table.headers[k])), None)
    columns = [k for k in numeric if k != sweep]
    clocks = sorted(
        (k for k in columns if quantities[k] in (TIME, COUNT) or _rises(table, k, quantities[k])),
        key=lambda k: (quantities[k] != TIME, _counts(table, k)),
    )
    signals = [k for k in columns if k not in clocks]
    if not signals:
        raise InputError("it has no column of voltages")
    changes = np.diff(table.numbers(sweep)) != 0 if sweep is not None else None
    starts, interval = _timing(table, clocks[0] if clocks else None, changes, options, notes)
    return Contents(_channels(table, signals, starts, notes), interval)


def _label(table: Table, column: int) -> str:
    text = table.headers[column]
    return f"column {column + 1}" + (f" {text!r:.50}" if text else "")


def _rises(table: Table, column: int, quantity: str | None) -> bool:
    """Tell whether one of the first columns, of no known quantity, goes up evenly as times do."""
    if quantity is not None or column > table.used[0] + 1:
        return False
    values = table.numbers(column)
    steps = np.diff(values)
    return len(steps) > 1 and (steps > 0).mean() > 0.9 and steps.max() < 100 * np.median(steps)


def _counts(table: Table, column: int) -> bool:
    """Tell whether a column numbers the rows."""
    quantity = read_header(table.headers[column]).quantity
    if quantity is not None:
        return quantity == COUNT
    return bool(np.median(np.diff(table.numbers(column))) == 1)


def _timing(
    table: Table, clock: int | None, changes: Array | None, options: Options, notes: Notes
) -> tuple[list[int], float | None]:
    """Return the rows at which later sweeps start, and the sample interval if the table has it."""
    starts = [] if changes is None else (np.flatnonzero(changes) + 1).tolist()
    if clock is None:
        if changes is None and (line := table.first_missing()):
            raise InputError(f"line {line}: a sample is missing; fill it in, or delete the line")
        return starts, None
    times, header = table.numbers(clock), read_header(table.headers[clock])
    if changes is None:  # a sweep starts where the time is back at its start
        starts = (np.flatnonzero((np.diff(times) < 0) & (times[1:] <= times[0])) + 1).tolist()
    counts, lines = _counts(table, clock), np.split(table.body.lines, starts)
    if options.sample_interval is not None and not counts:
        return starts, None
    if header.stray is not None:
        raise InputError(
            f"the unit of {_label(table, clock)} is unclear; write 'time (ms)', or give "
            f"{option('sample_interval')}"
        )
    steps = [interval_of(*part) for part in zip(np.split(times, starts), lines, strict=True)]
    if np.ptp(steps) > 0.01 * steps[0]:
        raise InputError("its sweeps differ in their sample interval; give each a file of its own")
    if counts:
        notes.add(f"The rows are numbered in {_label(table, clock)}.")
        return starts, None
    size, symbol = (1e3, "s") if steps[0] < 0.002 else (1.0, "ms")
    if header.unit:
        size, symbol = header.unit.size, header.unit.symbol
    assumed = "" if header.unit else ", as its steps suggest"
    notes.add(f"The time is {_label(table, clock)}, in {symbol}{assumed}.")
    return starts, float(f"{steps[0] * size:.10g}")


def _numbers_in(header: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,9}", header)]


def _channels(table: Table, columns: list[int], starts: list[int], notes: Notes) -> list[Channel]:
    """Take columns whose headers differ only in a number for the sweeps of one channel."""
    groups: dict[tuple[str, str, str] | int, list[Channel]] = {}
    for k in sorted(columns, key=lambda k: _numbers_in(table.headers[k])):
        header, signal = read_header(table.headers[k]), table.signals.get(k, "")
        bare = re.split(r" ?[(\[]", header.text)[0]
        hint = header.quantity
        unit = header.stray or (header.unit.symbol if header.unit else "")
        sweeps = dict(enumerate(np.split(table.numbers(k), starts)))
        channel = Channel(_label(table, k), (str(k + 1), header.text, bare), unit, sweeps, hint)
        alike = not starts and hint in (VOLTAGE, CURRENT)
        key = (signal, re.sub(r"\d+", "", bare).strip(" _#."), unit) if alike else k
        channel.names += (signal,) if not alike else ()
        groups.setdefault(key, []).append(channel)
    channels = []
    for key, group in groups.items():
        shared = tuple(key[:2]) if isinstance(key, tuple) else ()
        first = group[0]
        if len(group) == 1:
            first.names += shared
        else:
            for sweep, one in enumerate(group):
                one.sweeps, one.hidden = {sweep: one.sweeps[0]}, True
            label = f"{first.label} with the {len(group) - 1} like it"
            sweeps = {sweep: one.sweeps[sweep] for sweep, one in enumerate(group)}
            channels.append(Channel(label, shared, first.unit, sweeps, first.hint))
            notes.add("Columns whose headers differ only in a number are taken as sweeps.")
        channels += group
    currents = [one for one in channels if one.hint == CURRENT]
    several = any(one.hidden for one in channels)
    if several and len(currents) == 1 and _numbers_in(currents[0].names[1]):
        notes.add(f"Only {currents[0].label} is a current; the other sweeps' may be missing.", True)
    return channels
