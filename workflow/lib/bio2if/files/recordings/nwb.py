"""The current-clamp sweeps of Neurodata Without Borders files, version 2."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.errors import InputError, unknown
from bio2if.files.recordings.contents import (
    Channel,
    Contents,
    Notes,
    Options,
    library,
    listed,
    option,
    parsing,
    require_room,
)
from bio2if.files.recordings.sampling import interval_of
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE
from bio2if.units import Array

_RESPONSE, _STIMULUS = "CurrentClampSeries", "CurrentClampStimulusSeries"
_TABLE = "general/intracellular_ephys/intracellular_recordings"


def read_nwb(path: Path, options: Options, notes: Notes) -> Contents:
    """Return one electrode's voltage and stimulus, with sweeps by their `sweep_number`."""
    h5py = library("h5py")
    with parsing("NWB"), h5py.File(path, "r") as file:
        if not _text(file.attrs.get("nwb_version", "")).removeprefix("NWB-").startswith("2"):
            raise InputError("it is HDF5, but not NWB 2; convert it to that, or to a text table")
        electrode, pairs = _pairs(file, options, notes)
        interval, pairs = _one_rate(pairs, notes)
        require_room(len(pairs) * max(len(response["data"]) for response, _ in pairs.values()))
        names, channels = (electrode, options.voltage or ""), []
        for side, (kind, hint) in enumerate([(_RESPONSE, VOLTAGE), (_STIMULUS, CURRENT)]):
            units = {_text(pair[side]["data"].attrs.get("unit", "")) for pair in pairs.values()}
            if len(units) > 1:
                raise InputError(f"its sweeps differ in unit; choose with {option('sweeps')}")
            channels.append(Channel(f"the {kind} of {electrode!r}", names, units.pop(), {}, hint))
            names = (electrode, "protocol")
        voltage, current = channels
        for number, (response, stimulus) in pairs.items():
            V, I = _values(response, trim=True), _values(stimulus)
            if len(V) < len(response["data"]):
                notes.add("Zeros that pad the end of a sweep are left out.")
                I = I[: len(V)]
            voltage.sweeps[number], current.sweeps[number] = V, I
            if "bias_current" in response and np.isfinite(bias := response["bias_current"][()]):
                current.bias[number] = float(f"{np.ravel(bias)[0] * 1e12:.7g}")
    return Contents(channels, interval)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _series(file: Any, folder: str, kind: str) -> list[Any]:
    found = file[folder].values() if folder in file else []
    return [x for x in found if x is not None and _text(x.attrs.get("neurodata_type")) == kind]


def _electrode(series: Any) -> str:
    link = series.get("electrode", getlink=True)
    return str(getattr(link, "path", "electrode")).rpartition("/")[2]


def _pairs(file: Any, options: Options, notes: Notes) -> tuple[str, dict[int, tuple[Any, Any]]]:
    """Return the electrode, and the response and stimulus of each sweep that is asked for."""
    responses = _series(file, "acquisition", _RESPONSE)
    clamped = _series(file, "acquisition", "VoltageClampSeries")
    if not responses:
        held = "it is a voltage clamp" if clamped else f"it has no {_RESPONSE}"
        raise InputError(f"{held}; give a recording in current clamp")
    for kind in ("VoltageClampSeries", "IZeroClampSeries"):
        if count := len(_series(file, "acquisition", kind)):
            notes.add(f"The file's {count} {kind} are skipped.")
    names = sorted(set(map(_electrode, responses)))
    electrode = ({str(k): name for k, name in enumerate(names)} | {x: x for x in names}).get(
        options.voltage or names[0]
    )
    if electrode is None:
        raise InputError(f"{option('voltage')}: {unknown('electrode', options.voltage, names)}")
    if len(names) > 1 and options.voltage is None:
        choice = f"choose with {option('voltage')}"
        notes.add(f"Of the electrodes {', '.join(names)}, the first is taken; {choice}.", True)
    responses = [one for one in responses if _electrode(one) == electrode]
    stimuli = _series(file, "stimulus/presentation", _STIMULUS)
    pairs = _paired(file, responses, [x for x in stimuli if _electrode(x) == electrode], notes)
    if absent := sorted(set(options.sweeps or ()) - set(pairs)):
        has = listed(sorted(pairs))
        raise InputError(f"{option('sweeps')}: it has no current clamp {listed(absent)}, but {has}")
    wanted = sorted(options.sweeps or pairs)
    if bare := [number for number in wanted if pairs[number][1] is None]:
        if len(bare) == len(wanted):
            raise InputError(f"the stimulus is missing: no {_STIMULUS} goes with its sweeps")
        notes.add(f"Sweeps {listed(bare)} have no stimulus, and are skipped.", True)
    return electrode, {number: pairs[number] for number in wanted if number not in bare}


def _paired(
    file: Any, responses: list[Any], stimuli: list[Any], notes: Notes
) -> dict[int, tuple[Any, Any]]:
    """Pair series by their sweep's number; without those, by the file's table or by order."""
    numbers = [one.attrs.get("sweep_number") for one in responses]
    given = {one.attrs.get("sweep_number"): one for one in stimuli}
    if None not in numbers and None not in given and len(set(numbers)) == len(numbers):
        return {int(k): (one, given.get(k)) for k, one in zip(numbers, responses, strict=True)}
    if _TABLE in file:
        sides = (file[_TABLE][side][()] for side in ("responses/response", "stimuli/stimulus"))
        rows = [[file[x["timeseries"]] for x in row] for row in zip(*sides, strict=True)]
        notes.add("Sweeps are the rows of the table of intracellular recordings, from 0.")
        found = {k: (V, I if I in stimuli else None) for k, (V, I) in enumerate(rows)}
        found = {k: pair for k, pair in found.items() if pair[0] in responses}
        if len(found) != len(responses):
            raise InputError("its table of recordings cuts series into parts, which is not read")
        return found
    if len(stimuli) != len(responses):
        return {k: (one, None) for k, one in enumerate(responses)}
    notes.add("Sweeps have no numbers, and are paired in the order of names.", len(stimuli) > 1)
    return dict(enumerate(zip(responses, stimuli, strict=True)))


def _interval(series: Any) -> float:
    if "starting_time" in series:
        return float(f"{1000 / float(series['starting_time'].attrs['rate']):.7g}")
    require_room(len(series["timestamps"]))
    return float(f"{1000 * interval_of(series['timestamps'][()]):.7g}")


def _one_rate(
    pairs: dict[int, tuple[Any, Any]], notes: Notes
) -> tuple[float, dict[int, tuple[Any, Any]]]:
    """Keep the sweeps at the most common rate."""
    intervals = {number: _interval(response) for number, (response, _) in pairs.items()}
    usual = Counter(intervals.values()).most_common(1)[0][0]
    if others := [number for number, interval in intervals.items() if interval != usual]:
        choice = f"read them apart with {option('sweeps')}"
        notes.add(f"Sweeps {listed(others)} have another rate, and are skipped; {choice}.", True)
    pairs = {number: pair for number, pair in pairs.items() if number not in others}
    for number, pair in pairs.items():
        starts = [one["starting_time"][()] for one in pair if "starting_time" in one]
        if _interval(pair[1]) != usual:
            raise InputError(f"sweep {number}: the stimulus has another rate than the voltage")
        if starts and 1000 * np.ptp(starts) > usual:
            notes.add("Stimulus and voltage state other starts, but are taken to align.", True)
    return usual, pairs


def _values(series: Any, trim: bool = False) -> Array:
    """Return data × conversion + offset; with `trim`, without a run of zeros at its end."""
    require_room(series["data"].size)
    data, stated = np.asarray(series["data"], float).reshape(-1), series["data"].attrs
    if trim and not data[-10:].any():
        data = np.trim_zeros(data, "b")
    return data * float(stated.get("conversion", 1)) + float(stated.get("offset", 0))
