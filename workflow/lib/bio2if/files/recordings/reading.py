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
from bio2if.files.paths import numbered, without_folders
from bio2if.files.recordings.abf import read_abf
from bio2if.files.recordings.assembly import assemble, part_of
from bio2if.files.recordings.checks import NoStimulus
from bio2if.files.recordings.contents import Contents, Notes, Options, naming
from bio2if.files.recordings.datasets import read_variables
from bio2if.files.recordings.igor import Pair, families, pair_waves
from bio2if.files.recordings.nwb import read_nwb
from bio2if.files.recordings.options import checked
from bio2if.files.recordings.text import read_columns
from bio2if.limits import MAX_RECORDING_BYTES

Source = str | os.PathLike[str] | xr.Dataset
_Item = Path | Pair | xr.Dataset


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
    options = checked(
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
    return _read([item for group in _grouped(source, options, False) for item in group], options)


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
    chosen, found, flat = checked(options), [], []
    for group in _grouped(sources, chosen, True):
        try:
            found.append(_read(group, chosen))
        except NoStimulus as error:
            flat.append(error)
    if not found:
        raise flat[0]
    for problem in flat:
        name = str(problem).partition(": the stimulus")[0]
        sentence = "The current never changes in {}, which is left out."
        found[0].attrs["assumed"] += "\n" + sentence.format(Path(name).name)
        warnings.warn(sentence.format(name), Assumption, stacklevel=2)
    return found


def _grouped(sources: Any, options: Options, apart: bool) -> list[list[_Item]]:
    """Return the sources in order, with Igor's waves in pairs and, if `apart`, in families."""
    several = isinstance(sources, Iterable) and not isinstance(sources, str | bytes | xr.Dataset)
    given = list(sources) if several and not hasattr(sources, "shape") else [sources]
    if not given:
        raise InputError("no recording is given")
    groups: dict[int, list[_Item]] = {}
    waves: dict[Path, int] = {}
    for place, source in enumerate(given):
        if isinstance(source, xr.Dataset):
            groups[place] = [source]
        elif not isinstance(source, str | os.PathLike):
            raise InputError(f"a recording is a path or a Dataset, not {type(source).__name__}")
        elif _format(file := require_file(source)) == "igor":
            waves.setdefault(file, place)
        else:
            groups[place] = [file]
    pairs = pair_waves(list(waves), options) if waves else []
    for family in families(pairs) if apart else [[pair] for pair in pairs]:
        groups[waves[family[0].voltage.path]] = list(family)
    return [groups[place] for place in sorted(groups)]


def _format(file: Path) -> str:
    """Tell a file's format by its first bytes, or else by its name."""
    if file.stat().st_size > MAX_RECORDING_BYTES:
        raise InputError(f"{file}: is larger than the limit of {MAX_RECORDING_BYTES // 10**6} MB")
    try:
        with file.open("rb") as opened:
            start = opened.read(8)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    if start.startswith((b"ABF ", b"ABF2")):
        return "abf"
    if start.startswith(b"\x89HDF"):
        return "nwb"
    return {".abf": "abf", ".nwb": "nwb", ".ibw": "igor"}.get(file.suffix.lower(), "text")


def _names(item: _Item) -> list[str]:
    if isinstance(item, Pair):
        return [str(item.voltage.path), str(item.current.path)]
    if isinstance(item, xr.Dataset):
        return [without_folders(str(item.attrs.get("source", "the Dataset")))]
    return [str(item)]


def _contents(item: _Item, options: Options, notes: Notes) -> Contents:
    if isinstance(item, Pair):
        return item.contents(notes)
    if isinstance(item, xr.Dataset):
        return read_variables(item, options, notes)
    if (kind := _format(item)) == "abf":
        return read_abf(item)
    return (read_nwb if kind == "nwb" else read_columns)(item, options, notes)


def _by_name(text: str, files: list[str]) -> str:
    """Return text that gives these files by their names alone."""
    names = numbered(Path(file).name for file in files)
    short = dict(zip(files, names, strict=True))
    longest_first = sorted(map(re.escape, files), key=len, reverse=True)
    return without_folders(re.sub("|".join(longest_first), lambda match: short[match[0]], text))


def _read(items: list[_Item], options: Options) -> xr.Dataset:
    notes, parts = Notes(), []
    own = options if len(items) == 1 else replace(options, sweeps=None)
    for item in items:
        with naming(name := _names(item)[0]):
            parts.append(part_of(name, _contents(item, own, notes), options, notes))
    files = list(dict.fromkeys(name for item in items for name in _names(item)))
    recording = assemble(parts, files, options, notes)
    recording.encoding["files"] = files  # which, unlike the attributes, is never saved
    for key in ("source", "assumed"):
        recording.attrs[key] = _by_name(recording.attrs[key], files)
    for doubt in notes.doubts:
        warnings.warn(f"{files[0]}: {doubt}", Assumption, stacklevel=3)
    return recording
