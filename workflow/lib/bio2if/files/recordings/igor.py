"""Igor binary waves, a file for each signal, and which of them belong together."""

import logging
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import ReadingNotes, RecordedChannel, RecordedFile
from bio2if.files.recordings.libraries import damage_error, failures_as_damage, import_library
from bio2if.files.recordings.messages import errors_naming, option_name
from bio2if.files.recordings.options import ReadingOptions
from bio2if.files.recordings.sampling import guess_time_unit
from bio2if.files.recordings.scales import may_be_membrane_potential
from bio2if.files.tables.unit_names import CURRENT, TIME, VOLTAGE, require_unit, unit_of
from bio2if.limits import MAX_RECORDING_BYTES

_HEADER_BYTES = 384  # of the longest version
# By version, the `struct` layout of the header's sizes and counts, for which igor2 makes room.
_LAYOUT_OF_COUNTS = {1: "2xi44xi", 2: "2x2i48xi", 3: "2x3i48xi", 5: "4x13i20xi52x4i"}
_REPEAT_NUMBER = re.compile(r"\d+(?=\D*$)")  # the last number in a file's name
_WORD_OR_NUMBER = re.compile(r"\d+|[A-Z]?[a-z]+|[A-Z]")


class IgorWave(NamedTuple):
    """A file's `channel`, whose columns are sweeps, and its `interval` in ms if it states one.

    `quantity` is what the wave is taken for. It is None if the options name another file for that.
    """

    path: Path
    channel: RecordedChannel
    interval: float | None
    quantity: str | None


class WavePair(NamedTuple):
    """A `voltage` and its `current`, with `how` they were paired and whether that `is_guess`."""

    voltage: IgorWave
    current: IgorWave
    how: str
    is_guess: bool = False

    def as_one_file(self, notes: ReadingNotes) -> RecordedFile:
        """Return the two as if one file held them."""
        notes.add(f"The files of voltage and current are paired {self.how}.", doubt=self.is_guess)
        if self.current.interval not in (None, self.voltage.interval):
            raise InputError(f"its current, {self.current.path}, has another sample interval")
        return RecordedFile([self.voltage.channel, self.current.channel], self.voltage.interval)


def pair_waves(paths: list[Path], options: ReadingOptions) -> list[WavePair]:
    """Give each voltage its current: by name, or else by order, or else from its folder."""
    waves = [_read_wave(path, options) for path in paths]
    voltages = [wave for wave in waves if wave.quantity == VOLTAGE]
    currents = [wave for wave in waves if wave.quantity == CURRENT]
    if not voltages:
        raise InputError(
            f"{paths[0]}: no wave holds a voltage; give that file too, or a part of its name as "
            f"{option_name('voltage')}"
        )
    pairs: dict[Path, WavePair] = {}
    for voltage in voltages:
        partners = [wave for wave in currents if _differ_in_one_part(voltage.path, wave.path)]
        if len(partners) == 1:
            pairs[voltage.path] = WavePair(voltage, partners[0], "by their names")

    paired_currents = {pair.current.path for pair in pairs.values()}
    spare_currents = [wave for wave in currents if wave.path not in paired_currents]
    unpaired = [wave for wave in voltages if wave.path not in pairs]
    if spare_currents and not (unpaired and len(spare_currents) in (1, len(unpaired))):
        raise InputError(
            f"{spare_currents[0].path}: it is unclear which voltage this current belongs to; give "
            "a file of each for every sweep"
        )
    for place, voltage in enumerate(unpaired):
        is_guess = len(unpaired) > 1
        if not spare_currents:
            pair = _pair_from_folder(voltage, options)
        elif len(spare_currents) == len(unpaired):
            pair = WavePair(voltage, spare_currents[place], "in the order given", is_guess)
        else:
            pair = WavePair(voltage, spare_currents[0], "with one current for all", is_guess)
        pairs[voltage.path] = pair
    return [pairs[voltage.path] for voltage in voltages]


def group_repeats(pairs: list[WavePair]) -> list[list[WavePair]]:
    """Group the pairs of one folder and rate whose names differ only in their last number."""
    groups: dict[object, list[WavePair]] = {}
    for pair in pairs:
        path = pair.voltage.path
        shared = (path.parent, _REPEAT_NUMBER.sub("", path.stem), pair.voltage.interval)
        groups.setdefault(shared, []).append(pair)
    return list(groups.values())


def _differ_in_one_part(first: Path, second: Path) -> bool:
    """Tell whether two files of one folder differ in a single word or number of their names."""
    first_parts = _WORD_OR_NUMBER.findall(first.stem)
    second_parts = _WORD_OR_NUMBER.findall(second.stem)
    if first.parent != second.parent or len(first_parts) != len(second_parts):
        return False
    return sum(part != other for part, other in zip(first_parts, second_parts, strict=True)) == 1


def _pair_from_folder(voltage: IgorWave, options: ReadingOptions) -> WavePair:
    """Find a voltage's current in its folder."""
    currents = []
    for path in sorted(voltage.path.parent.iterdir()):
        is_candidate = path.suffix.lower() == ".ibw" and _differ_in_one_part(voltage.path, path)
        if is_candidate and path.stat().st_size <= MAX_RECORDING_BYTES:
            wave = _read_wave(path, options)
            if wave.quantity == CURRENT:
                currents.append(wave)
    if len(currents) != 1:
        names = " and ".join(wave.path.name for wave in currents[:3])
        cause = f"both {names} may be its current" if currents else "no current lies beside it"
        raise InputError(
            f"{voltage.path}: the stimulus is missing: {cause}; give the current's file too, or a "
            f"part of its name as {option_name('current')}"
        )
    how = "by their names, with the current found beside the voltage"
    return WavePair(voltage, currents[0], how)


def _read_wave(path: Path, options: ReadingOptions) -> IgorWave:
    with errors_naming(path), failures_as_damage("an Igor wave"):
        wave = _load_with_igor2(path)
        header = wave["wave_header"]
        data = np.asarray(wave["wData"])
        if data.dtype.kind not in "fiu" or data.ndim > 2 or not data.size:
            raise InputError("it is no wave of real numbers with a column for each sweep")
        unit = _as_text(wave.get("data_units") or header["dataUnits"])
        is_version_5 = "sfA" in header
        step = float(header["sfA"][0] if is_version_5 else header["hsA"])
        short_time_unit = header["dimUnits"][0] if is_version_5 else header["xUnits"]
        time_unit = _as_text(wave.get("dimension_units") or short_time_unit)
    channel = RecordedChannel(
        label=f"the wave {_REPEAT_NUMBER.sub('#', path.stem)!r}",
        unit=unit,
        sweeps=dict(enumerate(data.reshape(len(data), -1).T)),
    )
    requested_names = {VOLTAGE: options.voltage, CURRENT: options.current}
    quantity = _quantity_of_wave(path, channel, requested_names)
    channel.named_quantity = quantity
    channel.names = (requested_names.get(quantity or "") or "",)
    return IgorWave(path, channel, _sample_interval(step, time_unit), quantity)


def _load_with_igor2(path: Path) -> Any:
    """Return igor2's reading of a file, having checked that the file is as long as it says."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    byte_order = ">" if header[:1] == b"\0" else "<"
    (version,) = struct.unpack_from(f"{byte_order}h", header)
    if version not in _LAYOUT_OF_COUNTS:
        raise damage_error("an Igor wave", f"it states the version {version}")
    counts = struct.unpack_from(byte_order + _LAYOUT_OF_COUNTS[version], header)
    if not 0 <= min(counts) <= max(counts) <= path.stat().st_size:
        raise damage_error("an Igor wave", "its header counts more than it holds")
    binarywave = import_library("igor2.binarywave")
    logger = logging.getLogger("igor2")
    previous_level = logger.level
    logger.setLevel(logging.CRITICAL)  # it would log the data of a file that it fails on
    try:
        return binarywave.load(str(path))["wave"]
    finally:
        logger.setLevel(previous_level)


def _as_text(field: Any) -> str:
    """Return a field of the header, which ends at its first zero byte."""
    data = field if isinstance(field, bytes) else np.asarray(field).tobytes()
    return (
        data.partition(b"\0")[0].replace("\N{MICRO SIGN}".encode(), b"u").decode("latin-1").strip()
    )


def _sample_interval(step: float, stated_unit: str) -> float | None:
    """Return a wave's step in ms, or None if it was never scaled and only counts its points."""
    unit = unit_of(stated_unit, TIME)
    if step == 1 and unit is None:
        return None
    if unit is None or unit.quantity != TIME:
        unit = require_unit(guess_time_unit(step), TIME)
    return float(f"{step * unit.size:.7g}")


def _quantity_of_wave(
    path: Path, channel: RecordedChannel, requested_names: dict[str, str | None]
) -> str | None:
    """Return what a wave is taken for: by the options, else by its unit, else by its values."""
    for requested_quantity, name in requested_names.items():
        if name and _has_name(path, name):
            return requested_quantity
    quantity = channel.quantity or (VOLTAGE if may_be_membrane_potential(channel) else CURRENT)
    if quantity not in requested_names or requested_names[quantity]:
        return None
    return quantity


def _has_name(path: Path, name: str) -> bool:
    """Tell whether a file has that name or part of a name; a number is that of a channel."""
    part = rf"(ch(an(nel)?)?|ad)_?0*{name}" if name.isdecimal() else re.escape(name)
    return bool(re.search(rf"(?i)(?<![a-z]){part}(?![a-z]|(?<=\d)\d)", path.name))
