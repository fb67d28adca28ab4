"""The current-clamp sweeps of Neurodata Without Borders files, version 2."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bio2if.errors import InputError, unknown_name
from bio2if.files.recordings.contents import (
    ReadingNotes,
    RecordedChannel,
    RecordedFile,
    require_sample_limit,
)
from bio2if.files.recordings.libraries import failures_as_damage, import_library
from bio2if.files.recordings.messages import number_ranges, option_name
from bio2if.files.recordings.options import ReadingOptions
from bio2if.files.recordings.sampling import even_interval
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE
from bio2if.units import Array

_RESPONSE_TYPE = "CurrentClampSeries"
_STIMULUS_TYPE = "CurrentClampStimulusSeries"
_RECORDINGS_TABLE = "general/intracellular_ephys/intracellular_recordings"
_MIN_PADDING = 10  # zeros at a sweep's end, which no measured voltage has


class _SeriesPair(NamedTuple):
    """The HDF5 groups of one sweep: its voltage, and its current or None."""

    response: Any
    stimulus: Any


_PairsBySweep = dict[int, _SeriesPair]


def read_nwb(path: Path, options: ReadingOptions, notes: ReadingNotes) -> RecordedFile:
    """Return one electrode's voltage and stimulus, with sweeps by their `sweep_number`."""
    h5py = import_library("h5py")
    with failures_as_damage("NWB"), h5py.File(path, "r") as file:
        version = _as_text(file.attrs.get("nwb_version", "")).removeprefix("NWB-")
        if not version.startswith("2"):
            raise InputError("it is HDF5, but not NWB 2; convert it to that, or to a text table")
        responses = _current_clamp_responses(file, notes)
        electrode = _choose_electrode(responses, options, notes)
        stimuli = _find_series(file, "stimulus/presentation", _STIMULUS_TYPE)
        responses = [series for series in responses if _electrode_of(series) == electrode]
        stimuli = [series for series in stimuli if _electrode_of(series) == electrode]
        pairs = _select_sweeps(_pair_series(file, responses, stimuli, notes), options, notes)
        interval, pairs = _keep_most_common_rate(pairs, notes)
        channels = _read_channels(pairs, electrode, options, notes)
    return RecordedFile(channels, interval)


def _as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _find_series(file: Any, folder: str, neurodata_type: str) -> list[Any]:
    members = file[folder].values() if folder in file else []
    return [
        member
        for member in members
        if member is not None and _as_text(member.attrs.get("neurodata_type")) == neurodata_type
    ]


def _electrode_of(series: Any) -> str:
    link = series.get("electrode", getlink=True)
    return str(getattr(link, "path", "electrode")).rpartition("/")[2]


def _current_clamp_responses(file: Any, notes: ReadingNotes) -> list[Any]:
    """Return the recorded voltages, and note the series of other kinds."""
    responses = _find_series(file, "acquisition", _RESPONSE_TYPE)
    if not responses:
        is_clamp = _find_series(file, "acquisition", "VoltageClampSeries")
        cause = "it is a voltage clamp" if is_clamp else f"it has no {_RESPONSE_TYPE}"
        raise InputError(f"{cause}; give a recording in current clamp")
    for other_type in ("VoltageClampSeries", "IZeroClampSeries"):
        count = len(_find_series(file, "acquisition", other_type))
        if count:
            notes.add(f"The file's {count} {other_type} are skipped.")
    return responses


def _choose_electrode(responses: list[Any], options: ReadingOptions, notes: ReadingNotes) -> str:
    """Return the electrode that the option `voltage` names or numbers, or else the first."""
    names = sorted(set(map(_electrode_of, responses)))
    if not options.voltage:
        if len(names) > 1:
            notes.add(
                f"Of the electrodes {', '.join(names)}, the first is taken; choose with "
                f"{option_name('voltage')}.",
                doubt=True,
            )
        return names[0]
    if options.voltage in names:
        return options.voltage
    for number, name in enumerate(names):
        if options.voltage == str(number):
            return name
    raise InputError(
        f"{option_name('voltage')}: {unknown_name('electrode', options.voltage, names)}"
    )


def _pair_series(
    file: Any, responses: list[Any], stimuli: list[Any], notes: ReadingNotes
) -> _PairsBySweep:
    """Pair series by their sweep's number; without those, by the file's table or by order."""
    numbers = [series.attrs.get("sweep_number") for series in responses]
    stimulus_by_number = {series.attrs.get("sweep_number"): series for series in stimuli}
    are_numbered = None not in numbers and None not in stimulus_by_number
    if are_numbered and len(set(numbers)) == len(numbers):
        return {
            int(number): _SeriesPair(response, stimulus_by_number.get(number))
            for number, response in zip(numbers, responses, strict=True)
        }
    if _RECORDINGS_TABLE in file:
        notes.add("Sweeps are the rows of the table of intracellular recordings, from 0.")
        return _pair_by_table(file, responses, stimuli)
    if len(stimuli) != len(responses):
        return {number: _SeriesPair(response, None) for number, response in enumerate(responses)}
    notes.add(
        "Sweeps have no numbers, and are paired in the order of names.", doubt=len(stimuli) > 1
    )
    return dict(enumerate(map(_SeriesPair, responses, stimuli)))


def _pair_by_table(file: Any, responses: list[Any], stimuli: list[Any]) -> _PairsBySweep:
    table = file[_RECORDINGS_TABLE]
    rows = zip(table["responses/response"][()], table["stimuli/stimulus"][()], strict=True)
    pairs = {}
    for number, (response_entry, stimulus_entry) in enumerate(rows):
        response = file[response_entry["timeseries"]]
        stimulus = file[stimulus_entry["timeseries"]]
        if response in responses:
            pairs[number] = _SeriesPair(response, stimulus if stimulus in stimuli else None)
    if len(pairs) != len(responses):
        raise InputError("its table of recordings cuts series into parts, which is not read")
    return pairs


def _select_sweeps(
    pairs: _PairsBySweep, options: ReadingOptions, notes: ReadingNotes
) -> _PairsBySweep:
    """Return the sweeps that are asked for and have a stimulus."""
    absent = sorted(set(options.sweeps or ()) - set(pairs))
    if absent:
        raise InputError(
            f"{option_name('sweeps')}: it has no current clamp {number_ranges(absent)}, but "
            f"{number_ranges(sorted(pairs))}"
        )
    wanted = sorted(options.sweeps or pairs)
    skipped = [number for number in wanted if pairs[number].stimulus is None]
    if len(skipped) == len(wanted):
        raise InputError(f"the stimulus is missing: no {_STIMULUS_TYPE} goes with its sweeps")
    if skipped:
        notes.add(f"Sweeps {number_ranges(skipped)} have no stimulus, and are skipped.", doubt=True)
    return {number: pairs[number] for number in wanted if number not in skipped}


def _sample_interval(series: Any) -> float:
    """Return the ms between a series' samples."""
    if "starting_time" in series:
        return float(f"{1000 / float(series['starting_time'].attrs['rate']):.7g}")
    require_sample_limit(len(series["timestamps"]))
    return float(f"{1000 * even_interval(series['timestamps'][()]):.7g}")


def _keep_most_common_rate(
    pairs: _PairsBySweep, notes: ReadingNotes
) -> tuple[float, _PairsBySweep]:
    """Return the most common sample interval, and the sweeps that have it."""
    intervals = {number: _sample_interval(pair.response) for number, pair in pairs.items()}
    interval = Counter(intervals.values()).most_common(1)[0][0]
    skipped = [number for number in pairs if intervals[number] != interval]
    if skipped:
        notes.add(
            f"Sweeps {number_ranges(skipped)} have another rate, and are skipped; read them apart "
            f"with {option_name('sweeps')}.",
            doubt=True,
        )
    kept = {number: pair for number, pair in pairs.items() if number not in skipped}
    for number, pair in kept.items():
        if _sample_interval(pair.stimulus) != interval:
            raise InputError(f"sweep {number}: the stimulus has another rate than the voltage")
        starts = [series["starting_time"][()] for series in pair if "starting_time" in series]  # s
        if starts and 1000 * np.ptp(starts) > interval:
            notes.add(
                "Stimulus and voltage state other starts, but are taken to align.", doubt=True
            )
    return interval, kept


def _read_channels(
    pairs: _PairsBySweep, electrode: str, options: ReadingOptions, notes: ReadingNotes
) -> list[RecordedChannel]:
    """Return the voltage and the current, with their values."""
    require_sample_limit(len(pairs) * max(len(pair.response["data"]) for pair in pairs.values()))
    voltage = RecordedChannel(
        label=f"the {_RESPONSE_TYPE} of {electrode!r}",
        names=(electrode, options.voltage or ""),
        unit=_common_unit([pair.response for pair in pairs.values()]),
        named_quantity=VOLTAGE,
    )
    current = RecordedChannel(
        label=f"the {_STIMULUS_TYPE} of {electrode!r}",
        names=(electrode, "protocol"),
        unit=_common_unit([pair.stimulus for pair in pairs.values()]),
        named_quantity=CURRENT,
    )
    for number, (response, stimulus) in pairs.items():
        V = _read_values(response, drop_padding=True)
        I = _read_values(stimulus, drop_padding=False)
        if len(V) < len(response["data"]):
            notes.add("Zeros that pad the end of a sweep are left out.")
            I = I[: len(V)]
        voltage.sweeps[number] = V
        current.sweeps[number] = I
        amperes = response["bias_current"][()] if "bias_current" in response else np.nan
        if np.isfinite(amperes):
            current.bias_currents[number] = float(f"{np.ravel(amperes)[0] * 1e12:.7g}")
    return [voltage, current]


def _common_unit(all_series: list[Any]) -> str:
    units = {_as_text(series["data"].attrs.get("unit", "")) for series in all_series}
    if len(units) > 1:
        raise InputError(f"its sweeps differ in unit; choose with {option_name('sweeps')}")
    return units.pop()


def _read_values(series: Any, drop_padding: bool) -> Array:
    """Return data × conversion + offset; with `drop_padding`, without the zeros at its end."""
    stored = series["data"]
    require_sample_limit(stored.size)
    data = np.asarray(stored, float).reshape(-1)
    if drop_padding and not data[-_MIN_PADDING:].any():
        data = np.trim_zeros(data, "b")
    return data * float(stored.attrs.get("conversion", 1)) + float(stored.attrs.get("offset", 0))
