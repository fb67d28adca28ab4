"""Read current-clamp recordings, whatever their format."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from bio2if.errors import Assumption, InputError
from bio2if.files.inputs import require_file
from bio2if.files.paths import number_duplicates, without_folders
from bio2if.files.recordings.abf import read_abf
from bio2if.files.recordings.assembly import assemble, choose_from_file
from bio2if.files.recordings.checks import NoStimulus
from bio2if.files.recordings.contents import ReadingNotes, RecordedFile
from bio2if.files.recordings.datasets import read_variables
from bio2if.files.recordings.igor import WavePair, group_repeats, pair_waves
from bio2if.files.recordings.messages import errors_naming
from bio2if.files.recordings.nwb import read_nwb
from bio2if.files.recordings.options import ReadingOptions, check_options
from bio2if.files.recordings.text import read_text_recording
from bio2if.limits import MAX_RECORDING_BYTES

Source = str | os.PathLike[str] | xr.Dataset
_Readable = Path | WavePair | xr.Dataset  # each has a voltage and its current
_FORMAT_BY_SUFFIX = {".abf": "abf", ".nwb": "nwb", ".ibw": "igor"}


def read_recording(
    source: Source | Sequence[Source],
    *,
    voltage: str | int | None = None,
    current: str | int | None = None,
    voltage_units: str | None = None,
    current_units: str | None = None,
    sample_interval: float | None = None,
    sweeps: int | str | Iterable[int] | None = None,
    holding: float | None = None,
    junction_potential: float | None = None,
) -> xr.Dataset:
    """Read a current-clamp recording from ABF, NWB 2, Igor waves or a text table.

    Parameters
    ----------
    source
        A file; a list of files at one rate, such as one for each sweep, or Igor's one for the
        voltage and one for the current of each repeat; or a Dataset like the one returned.
    voltage, current
        The name or number of each: ABF's channels count from 0, a table's columns from 1. For NWB
        it is an electrode, and for Igor a part of the files' names. ``current="protocol"`` takes
        the protocol's command even if a current was recorded.
    voltage_units, current_units
        The units of the stored values, in place of the file's: "mV", "nA", or with a factor,
        "10 pA".
    sample_interval
        The time between samples in ms, in place of the file's.
    sweeps
        The sweeps to keep, as numbers or as text such as "0,3-5". They count from 0, except that
        a single NWB file's go by their `sweep_number`.
    holding
        A current in pA that is added, for a stimulus that lacks it. It replaces NWB's
        `bias_current`.
    junction_potential
        A voltage in mV that is subtracted from V.

    Returns
    -------
    xarray.Dataset
        `V` (mV) and the whole injected current `I` (pA) over `sweep` and `time` (ms, from 0).
        Shorter sweeps end in NaN. The attribute `assumed` has a line for each thing that was found
        or assumed, and `source` names the files.

    Raises
    ------
    InputError
        For a voltage clamp, a missing stimulus, an implausible unit, a gap or a damaged file.

    Warns
    -----
    Assumption
        For a guess that may well be wrong.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "step.csv")
    ...     _ = file.write_text("t (ms),V (mV),I (nA)\\n0,-65,0\\n0.1,-65,0.2\\n0.2,-64.8,0.2")
    ...     recording = read_recording(file, holding=-20)
    >>> recording["I"].values.tolist()
    [[-20.0, 180.0, 180.0]]
    >>> print(recording.attrs["assumed"].splitlines()[2])
    The current is column 3 'I (nA)', in nA.
    """
    options = check_options(
        {
            "voltage": voltage,
            "current": current,
            "voltage_units": voltage_units,
            "current_units": current_units,
            "sample_interval": sample_interval,
            "sweeps": sweeps,
            "holding": holding,
            "junction_potential": junction_potential,
        }
    )
    groups = _group_sources(source, options, join_repeats=False)
    return _read_as_one([readable for group in groups for readable in group], options)


def read_recordings(sources: Source | Sequence[Source], **options: Any) -> list[xr.Dataset]:
    """Read several recordings, whose rates may differ.

    Parameters
    ----------
    sources
        A file, a Dataset, or a list of them. Each is a recording, except that Igor files are paired
        and their repeats joined. One whose current never changes is left out with a warning, unless
        all are so.
    **options
        Those of `read_recording`, which apply to each recording.

    Returns
    -------
    list of xarray.Dataset
        What `read_recording` returns, for each recording in the order given.
    """
    checked_options = check_options(options)
    recordings = []
    without_stimulus = []
    for group in _group_sources(sources, checked_options, join_repeats=True):
        try:
            recordings.append(_read_as_one(group, checked_options))
        except NoStimulus as error:
            without_stimulus.append(error)
    if not recordings:
        raise without_stimulus[0]
    sentence = "The current never changes in {}, which is left out."
    for refusal in without_stimulus:
        path = str(refusal).partition(": the stimulus")[0]
        recordings[0].attrs["assumed"] += "\n" + sentence.format(Path(path).name)
        warnings.warn(sentence.format(path), Assumption, stacklevel=2)
    return recordings


def _group_sources(
    sources: Any, options: ReadingOptions, join_repeats: bool
) -> list[list[_Readable]]:
    """Return the sources in order, each in a group of its own, with Igor's waves in pairs.

    With `join_repeats`, the pairs that repeat one stimulus share a group.
    """
    is_single = isinstance(sources, str | bytes | xr.Dataset) or hasattr(sources, "shape")
    given = list(sources) if isinstance(sources, Iterable) and not is_single else [sources]
    if not given:
        raise InputError("no recording is given")
    groups_by_place: dict[int, list[_Readable]] = {}
    place_of_wave: dict[Path, int] = {}
    for place, source in enumerate(given):
        if isinstance(source, xr.Dataset):
            groups_by_place[place] = [source]
            continue
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"a recording is a path or a Dataset, not {type(source).__name__}")
        file = require_file(source)
        if _detect_format(file) == "igor":
            place_of_wave.setdefault(file, place)
        else:
            groups_by_place[place] = [file]
    if place_of_wave:
        pairs = pair_waves(list(place_of_wave), options)
        for group in group_repeats(pairs) if join_repeats else [[pair] for pair in pairs]:
            groups_by_place[place_of_wave[group[0].voltage.path]] = list(group)
    return [groups_by_place[place] for place in sorted(groups_by_place)]


def _detect_format(file: Path) -> str:
    """Tell a file's format by its first bytes, or else by its name."""
    if file.stat().st_size > MAX_RECORDING_BYTES:
        raise InputError(f"{file}: is larger than the limit of {MAX_RECORDING_BYTES // 10**6} MB")
    try:
        with file.open("rb") as stream:
            start = stream.read(8)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    if start.startswith((b"ABF ", b"ABF2")):
        return "abf"
    if start.startswith(b"\x89HDF"):
        return "nwb"
    return _FORMAT_BY_SUFFIX.get(file.suffix.lower(), "text")


def _paths_of(readable: _Readable) -> list[str]:
    if isinstance(readable, WavePair):
        return [str(readable.voltage.path), str(readable.current.path)]
    if isinstance(readable, xr.Dataset):
        return [without_folders(str(readable.attrs.get("source", "the Dataset")))]
    return [str(readable)]


def _read_channels(
    readable: _Readable, options: ReadingOptions, notes: ReadingNotes
) -> RecordedFile:
    """Call the reader of the right format."""
    if isinstance(readable, WavePair):
        return readable.as_one_file(notes)
    if isinstance(readable, xr.Dataset):
        return read_variables(readable, options, notes)
    file_format = _detect_format(readable)
    if file_format == "abf":
        return read_abf(readable)
    if file_format == "nwb":
        return read_nwb(readable, options, notes)
    return read_text_recording(readable, options, notes)


def _shorten_paths(text: str, paths: list[str]) -> str:
    """Return text that gives these files by their names alone."""
    names = number_duplicates(Path(path).name for path in paths)
    name_of_path = dict(zip(paths, names, strict=True))
    longest_first = sorted(map(re.escape, paths), key=len, reverse=True)
    shortened = re.sub("|".join(longest_first), lambda match: name_of_path[match[0]], text)
    return without_folders(shortened)


def _read_as_one(readables: list[_Readable], options: ReadingOptions) -> xr.Dataset:
    """Return the sweeps of all `readables` as one recording, and warn of its doubts."""
    notes = ReadingNotes()
    # The sweeps of several files are numbered anew, so no single file can select them.
    file_options = options if len(readables) == 1 else replace(options, sweeps=None)
    chosen = []
    for readable in readables:
        file_name = _paths_of(readable)[0]
        with errors_naming(file_name):
            file = _read_channels(readable, file_options, notes)
            chosen.append(choose_from_file(file_name, file, options, notes))
    paths = list(dict.fromkeys(path for readable in readables for path in _paths_of(readable)))
    recording = assemble(chosen, paths, options, notes)
    recording.encoding["files"] = paths  # which, unlike the attributes, is never saved
    for key in ("source", "assumed"):
        recording.attrs[key] = _shorten_paths(recording.attrs[key], paths)
    for doubt in notes.doubts:
        warnings.warn(f"{paths[0]}: {doubt}", Assumption, stacklevel=3)
    return recording
