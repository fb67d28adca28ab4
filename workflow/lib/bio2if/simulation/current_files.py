"""Applied currents and conductances from CSV files, as people and spreadsheets save them."""

import csv
import math
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bio2if.errors import InputError, finite, unknown
from bio2if.inputs import read_text
from bio2if.limits import MAX_SAMPLES, MAX_TABLE_BYTES
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Conductance
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

# In µA/cm², or in µA for those that need an area.
_DENSITIES = {"uA/cm2": 1.0, "mA/cm2": 1e3, "nA/cm2": 1e-3, "A/m2": 100.0, "pA/um2": 100.0}
_TOTALS = {"nA": 1e-3, "pA": 1e-6, "uA": 1.0, "mA": 1e3, "A": 1e6}
# The same for conductances, in mS/cm² or mS.
_CONDUCTANCE_DENSITIES = {"mS/cm2": 1.0, "S/cm2": 1e3, "uS/cm2": 1e-3, "S/m2": 0.1, "pS/um2": 0.1}
_CONDUCTANCE_TOTALS = {"nS": 1e-6, "pS": 1e-9, "uS": 1e-3}
_TIMES = {"ms": 1.0, "msec": 1.0, "s": 1e3, "sec": 1e3, "seconds": 1e3, "us": 1e-3, "min": 6e4}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_NO_VALUE = re.compile(r"#?n/a|nan|-?inf|null|#[a-z/0]+[!?]", re.IGNORECASE)
_TIME_NAME = re.compile(r"(t|time|times|zeit|temps)(\W|_|$)", re.IGNORECASE)
_CURRENT_NAME = re.compile(
    r"(i|i_?(app|inj|stim|ext)|current|stimulus|amplitude)(\W|_|$)", re.IGNORECASE
)
_NAMES = {
    "current": _CURRENT_NAME,
    "conductance": re.compile(r"(g[ei]?|g_?(exc|inh|syn)|conductance)(\W|_|$)", re.IGNORECASE),
}
_BREAKPOINTS = 20  # a file of at most this many rows, or of uneven ones, holds its last value

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Column:
    header: str
    values: Array


def _plain(text: str) -> str:
    """Fold the ways to write µ, ², minus and spaces into ASCII."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return re.sub("[\N{GREEK SMALL LETTER MU}\N{GREEK CAPITAL LETTER MU}]", "u", text)


def _unit_in(header: str, known: dict[str, float]) -> str | None:
    """Return the unit that a header states, in brackets or as a word; refuse an unknown one."""
    text = re.sub(r"[_ ]?(/|per)[_ ]?(?=[cu]?m\^?2)", "/", header).replace("^", "")
    text = re.sub(r"[ *.]([cu]?m)-2", r"/\g<1>2", text)
    folded = {name.lower(): name for name in known}
    bracketed = re.search(r"[(\[]\s*(.*?)\s*[)\]]", text)
    words = re.findall(r"[A-Za-z]+(?:/[cu]?m2)?", text)
    if bracketed:
        if bracketed[1].lower() not in folded:
            raise InputError(f"column {header!r}: {unknown('unit', bracketed[1], known)}")
        return folded[bracketed[1].lower()]
    return next((folded[word.lower()] for word in reversed(words) if word.lower() in folded), None)


def current_scale(unit: str, area: float | None) -> float:
    """Return the µA/cm² in one `unit`, for a cell of `area` µm²."""
    name = _unit_in(f"({_plain(unit)})", _DENSITIES | _TOTALS) or ""
    if name in _DENSITIES:
        return _DENSITIES[name]
    if area is None:
        raise InputError(
            f"a current in {name} needs the cell's area, and this cell has none; "
            "give the current in µA/cm², or add `area` (µm²) to the cell file"
        )
    return _TOTALS[name] / (area * 1e-8)


def _rows(text: str, one_column: bool) -> list[Row]:
    """Split into cells by the delimiter of the last lines, and drop empty rows and edge columns."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    lines = [(n, line) for n, line in lines if not line.lower().startswith("sep=")]
    tail = "\n".join(line for _, line in lines[-50:] if re.match(r'[\s,;|"]*[-+.]?\d', line))
    delimiter = next((d for d in ";\t|" if d in tail), None)
    if delimiter is None:
        spaced = re.search(r'[\d"] +[-+.\d"]', tail)
        delimiter = (
            " " if spaced else ";" if one_column and not re.search(r"\.|,.*,", tail) else ","
        )
    rows: list[Row] = []
    for number, line in lines:
        if line.lstrip().startswith("#") and not _NO_VALUE.match(line.lstrip()):
            if rows and _NUMBER.fullmatch(rows[-1][1][-1]):
                continue  # a comment; before the data it may be the header
            line = line.lstrip("# ")
        if delimiter == " ":
            line = re.sub(r" +(?=[(\[])", "", line.strip())
        try:
            cells = [
                cell.strip()
                for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            ]
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    return rows


def _columns(text: str, one_column: bool, kind: str) -> tuple[list[_Column], list[int]]:
    """Return the columns of numbers, and the line of each row."""
    rows = _rows(text, one_column)
    begins = (k for k, (_, cells) in enumerate(rows) if _looks_like_data(cells))
    if (start := next(begins, None)) is None:
        raise InputError("it holds no rows of numbers")
    above = rows[start - 1][1] if start else []
    if len(above) == len(rows[start][1]) and any(map(_NUMBER.fullmatch, above)):
        start -= 1  # a row of data with a fault in it, and no header
    head, data = rows[:start], rows[start:]
    if len(data) > MAX_SAMPLES:
        raise InputError(f"it has more than {MAX_SAMPLES:,} rows")
    width = len(data[0][1])
    headers = [cells for _, cells in head[-2:] if len(cells) == width]
    if width == 1 or not any(
        _TIME_NAME.match(c) or _NAMES[kind].match(c) for c in (headers or [[]])[0]
    ):
        headers = headers[-1:]
    names = [" ".join(parts) for parts in zip(*headers, strict=True)] or [""] * width
    if head and len(head[-1][1]) > width:
        names = head[-1][1]
    elif head and not headers and re.search(r"[pnum]A|\(s\)", " ".join(head[-1][1])):
        raise InputError(
            f"line {head[-1][0]}: the header does not name each of the {width} columns"
        )
    used = [
        k for k in range(len(names)) if any(k < len(cells) and cells[k] for _, cells in data[:50])
    ]
    if len(used) > 2:
        used = [k for k in used if _TIME_NAME.match(names[k]) or _NAMES[kind].match(names[k])]
        if len(used) != 2:
            raise InputError(
                f"it has {width} columns; name one 'time' and one {kind!r} in a header"
            )
    for number, cells in data:
        if len(cells) > len(names):
            raise InputError(f"line {number}: {len(cells)} values, where the first row has {width}")
    columns = [_Column(names[k], _numbers(data, k)) for k in used]
    return columns, [number for number, _ in data]


def _looks_like_data(cells: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    return bool(_NUMBER.fullmatch(first)) or bool(_NO_VALUE.fullmatch(first))


def _numbers(data: list[Row], column: int) -> Array:
    texts = [cells[column] if column < len(cells) else "" for _, cells in data]
    commas = any("," in text for text in texts)
    values = np.empty(len(texts))
    for k, text in enumerate(texts):
        values[k] = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(values[k]):
            problem = f"{text!r:.40} is not a finite number" if text else "a value is missing"
            raise InputError(f"line {data[k][0]}, column {column + 1}: {problem}")
        if commas and "." in text:
            raise InputError(
                f"line {data[k][0]}: {text!r} has a point where other rows have a comma; "
                "use one decimal mark and no thousands separator"
            )
    marked = [text for text in texts if "," in text]
    if (
        marked
        and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text) for text in marked)
        and len(marked) < len(texts)
    ):
        raise InputError(
            f"the comma in {marked[0]!r} may be a thousands separator; write the number without one"
        )
    return values


def read_current(
    path: str | os.PathLike[str],
    area: float | None = None,
    units: str | None = None,
    sample_interval: float | None = None,
) -> Stimulus:
    """Read a current: columns of time and current, or one column with `sample_interval`.

    Each value is held until the next row's time. Units come from the header, as in
    ``time (s), I (nA)``, or from `units`; without either they are ms and µA/cm².
    """

    def scale_of(header: str) -> float:
        if _TIME_NAME.match(header):
            raise InputError(f"it has the column {header!r}, and none of current")
        stated = _unit_in(header, _DENSITIES | _TOTALS)
        scale = current_scale(stated or units or "uA/cm2", area)
        if stated and units and scale != current_scale(units, area):
            raise InputError(f"its header says {stated}, but the units are given as {units}")
        return scale

    return _read(path, "current", scale_of, sample_interval)


def _read(
    path: str | os.PathLike[str],
    kind: str,
    scale_of: Callable[[str], float],
    interval: float | None,
) -> Stimulus:
    text = _plain(read_text(path, MAX_TABLE_BYTES))
    try:
        return _stimulus(*_columns(text, interval is not None, kind), kind, scale_of, interval)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _stimulus(
    columns: list[_Column],
    lines: list[int],
    kind: str,
    scale_of: Callable[[str], float],
    interval: float | None,
) -> Stimulus:
    if len(columns) == 2 and (
        _TIME_NAME.match(columns[1].header) or _NAMES[kind].match(columns[0].header)
    ):
        columns = columns[::-1]
    current = columns[-1]
    scale = scale_of(current.header)
    if (len(columns) == 1) != (interval is not None):
        raise InputError(
            "it has one column, so give the sample interval in ms (--sample-interval)"
            if interval is None
            else "it has a column of times, so leave out the sample interval"
        )
    if interval is not None:
        return stimuli.sampled(scale * current.values, interval)
    times = columns[0].values * _TIMES[_unit_in(columns[0].header, _TIMES) or "ms"]
    gaps = np.diff(times)
    for k in np.flatnonzero(np.append(times[0] < 0, gaps <= 0))[:1]:
        raise InputError(f"line {lines[k]}: times must be at least 0 and increase from row to row")
    recorded = len(times) > _BREAKPOINTS and np.ptp(gaps) < 0.01 * gaps.mean()
    end = times[-1] + gaps.mean() if recorded else math.inf
    if times[0] > 0:  # no current flows before the first row
        return stimuli.steps(np.append(0.0, times), np.append(0.0, scale * current.values), end)
    return stimuli.steps(times, scale * current.values, end)


def current_from_text(
    text: str, area: float | None, units: str | None, sample_interval: float | None
) -> Stimulus:
    """Return a constant such as "10" or "0.2 nA", or else the current in the file of that name."""
    constant = re.fullmatch(
        rf"\s*({_NUMBER.pattern})\s*(?P<unit>[pnum]?A(/[cu]?m\^?2)?)?\s*", _plain(text)
    )
    if constant is None or os.path.isfile(text):
        return read_current(text, area, units, sample_interval)
    value = finite("the current", constant[1])
    return stimuli.constant(value * current_scale(constant["unit"] or units or "uA/cm2", area))


def conductance_from_text(
    text: str, area: float | None, sample_interval: float | None
) -> Conductance:
    """Read "0.1@0", "5nS@-80" or "file.csv@0": a constant or a file, and its reversal in mV."""
    source, at, reversal = text.rpartition("@")
    if not at or not source.strip():
        raise InputError(
            f"a conductance is VALUE@REVERSAL or FILE@REVERSAL, as in 0.1@-80, not {text!r}"
        )

    def scale_of(header: str) -> float:
        if _TIME_NAME.match(header) or _CURRENT_NAME.match(header):
            raise InputError(f"it has the column {header!r}, and none of conductance")
        unit = _unit_in(header, _CONDUCTANCE_DENSITIES | _CONDUCTANCE_TOTALS) or "mS/cm2"
        if unit in _CONDUCTANCE_DENSITIES:
            return _CONDUCTANCE_DENSITIES[unit]
        if area is None:
            raise InputError(
                f"a conductance in {unit} needs the cell's area, and this cell has none; "
                "give it in mS/cm², or add `area` (µm²) to the cell file"
            )
        return _CONDUCTANCE_TOTALS[unit] / (area * 1e-8)

    constant = re.fullmatch(rf"\s*({_NUMBER.pattern})\s*(?P<unit>[A-Za-z/^2]*)\s*", _plain(source))
    if constant is None or os.path.isfile(source):
        samples = _read(source, "conductance", scale_of, sample_interval)
    else:
        scale = scale_of(f"({constant['unit'] or 'mS/cm2'})")
        samples = stimuli.constant(scale * finite("the conductance", constant[1]))
    potential = re.sub(r"\s*mV\s*$", "", _plain(reversal))
    return Conductance(samples, finite(f"the reversal in {text!r}", potential))
