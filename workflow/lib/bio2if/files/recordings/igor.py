"""Igor binary waves, a file for each signal, and which of them belong together."""

import logging
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import (
    Channel,
    Contents,
    Notes,
    Options,
    damaged,
    library,
    naming,
    option,
    parsing,
)
from bio2if.files.recordings.scales import like_membrane
from bio2if.files.tables.unit_names import CURRENT, TIME, VOLTAGE, unit_of
from bio2if.limits import MAX_RECORDING_BYTES

# The sizes of a file's parts and its number of points, for which igor2 makes room, by version.
_COUNTS = {1: "2xi44xi", 2: "2x2i48xi", 3: "2x3i48xi", 5: "4x13i20xi52x4i"}
_LAST_NUMBER = r"\d+(?=\D*$)"  # in a name, that of the repeat


class Wave(NamedTuple):
    """A file's `channel`, whose columns are sweeps, its `interval` in ms, and its `role`."""

    path: Path
    channel: Channel
    interval: float | None
    role: str | None


class Pair(NamedTuple):
    """A `voltage` and its `current`, with `how` they were paired and whether that is a `guess`."""

    voltage: Wave
    current: Wave
    how: str
    guess: bool = False

    def contents(self, notes: Notes) -> Contents:
        """Return the two as if one file held them."""
        notes.add(f"The files of voltage and current are paired {self.how}.", self.guess)
        if self.current.interval not in (None, self.voltage.interval):
            raise InputError(f"its current, {self.current.path}, has another sample interval")
        return Contents([self.voltage.channel, self.current.channel], self.voltage.interval)


def _text(value: Any) -> str:
    data = value if isinstance(value, bytes) else np.asarray(value).tobytes()
    return data.partition(b"\0")[0].replace(b"\xc2\xb5", b"u").decode("latin-1").strip()


def _load(path: Path) -> Any:
    """Return igor2's reading of a file that is as long as it says."""
    with path.open("rb") as file:
        header = file.read(384)
    order = ">" if header[:1] == b"\0" else "<"
    (version,) = struct.unpack_from(f"{order}h", header)
    if version not in _COUNTS:
        raise damaged("an Igor wave", f"it states the version {version}")
    counts = struct.unpack_from(order + _COUNTS[version], header)
    if not 0 <= min(counts) <= max(counts) <= path.stat().st_size:
        raise damaged("an Igor wave", "its header counts more than it holds")
    reader, logger = library("igor2.binarywave"), logging.getLogger("igor2")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it would log the data of a file that it fails on
    try:
        return reader.load(str(path))["wave"]
    finally:
        logger.setLevel(level)


def _read(path: Path, options: Options) -> Wave:
    with naming(path), parsing("an Igor wave"):
        wave = _load(path)
        header, data = wave["wave_header"], np.asarray(wave["wData"])
        if data.dtype.kind not in "fiu" or data.ndim > 2 or not data.size:
            raise InputError("it is no wave of real numbers with a column for each sweep")
        unit = _text(wave.get("data_units") or header["dataUnits"])
        new = "sfA" in header
        step = float(header["sfA"][0] if new else header["hsA"])
        stated = wave.get("dimension_units") or (header["dimUnits"][0] if new else header["xUnits"])
    clock = unit_of(_text(stated), TIME)
    size = clock.size if clock and clock.quantity == TIME else 1e3 if step < 0.002 else 1.0
    interval = None if step == 1 and not clock else float(f"{step * size:.7g}")
    channel = Channel("", (), unit, dict(enumerate(data.reshape(len(data), -1).T)))
    chosen = {VOLTAGE: options.voltage, CURRENT: options.current}
    role = next((role for role, name in chosen.items() if name and _called(path, name)), None)
    if role is None:
        role = channel.quantity or (VOLTAGE if like_membrane(channel) else CURRENT)
        role = None if chosen.get(role, True) else role
    channel.label, channel.hint = f"the wave {re.sub(_LAST_NUMBER, '#', path.stem)!r}", role
    channel.names = (chosen.get(role or "") or "",)
    return Wave(path, channel, interval, role)


def _called(path: Path, name: str) -> bool:
    """Tell whether a file has that name or part of a name; a number is that of a channel."""
    part = rf"(ch(an(nel)?)?|ad)_?0*{name}" if name.isdecimal() else re.escape(name)
    return bool(re.search(rf"(?i)(?<![a-z]){part}(?![a-z]|(?<=\d)\d)", path.name))


def _differ_once(one: Path, other: Path) -> bool:
    """Tell whether two files of one folder differ in a single word or number of their names."""
    first, second = (re.findall(r"\d+|[A-Z]?[a-z]+|[A-Z]", path.stem) for path in (one, other))
    alike = one.parent == other.parent and len(first) == len(second)
    return alike and sum(a != b for a, b in zip(first, second, strict=True)) == 1


def _beside(voltage: Wave, options: Options) -> Pair:
    """Find a voltage's current in its folder."""
    files = sorted(x for x in voltage.path.parent.iterdir() if x.suffix.lower() == ".ibw")
    near = [x for x in files if _differ_once(voltage.path, x)]
    waves = (_read(x, options) for x in near if x.stat().st_size <= MAX_RECORDING_BYTES)
    found = [wave for wave in waves if wave.role == CURRENT]
    if len(found) != 1:
        names = " and ".join(wave.path.name for wave in found[:3])
        cause = f"both {names} may be its current" if found else "no current lies beside it"
        raise InputError(
            f"{voltage.path}: the stimulus is missing: {cause}; give the current's file too, or a "
            f"part of its name as {option('current')}"
        )
    return Pair(voltage, found[0], "by their names, with the current found beside the voltage")


def pair_waves(paths: list[Path], options: Options) -> list[Pair]:
    """Give each voltage its current: by name, or else by order, or else from its folder."""
    waves = [_read(path, options) for path in paths]
    voltages, currents = ([x for x in waves if x.role == role] for role in (VOLTAGE, CURRENT))
    if not voltages:
        raise InputError(
            f"{paths[0]}: no wave holds a voltage; give that file too, or a part of its name as "
            f"{option('voltage')}"
        )
    pairs = {}
    for k, voltage in enumerate(voltages):
        if len(near := [x for x in currents if _differ_once(voltage.path, x.path)]) == 1:
            pairs[k] = Pair(voltage, near[0], "by their names")
    claimed = {pair.current.path for pair in pairs.values()}
    spare = [wave for wave in currents if wave.path not in claimed]
    single = [k for k in range(len(voltages)) if k not in pairs]
    if spare and not (single and len(spare) in (1, len(single))):
        raise InputError(
            f"{spare[0].path}: it is unclear which voltage this current belongs to; give a file "
            "of each for every sweep"
        )
    for place, k in enumerate(single):
        if spare:
            how = "in the order given" if len(spare) == len(single) else "with one current for all"
            pairs[k] = Pair(voltages[k], spare[place % len(spare)], how, len(single) > 1)
        else:
            pairs[k] = _beside(voltages[k], options)
    return [pairs[k] for k in sorted(pairs)]


def families(pairs: list[Pair]) -> list[list[Pair]]:
    """Group repeats: those of one folder and rate whose names differ only in their last number."""
    found: dict[object, list[Pair]] = {}
    for pair in pairs:
        path = pair.voltage.path
        key = (path.parent, re.sub(_LAST_NUMBER, "", path.stem), pair.voltage.interval)
        found.setdefault(key, []).append(pair)
    return list(found.values())
