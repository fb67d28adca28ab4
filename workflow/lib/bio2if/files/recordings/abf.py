"""The recorded channels of Axon binary files, versions 1 and 2."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.abf_protocol import command
from bio2if.files.recordings.contents import Channel, Contents, damaged, library, parsing

_BLOCK = 512  # bytes
_SECTIONS = (76, 92, 108, 124, 156, 172, 236, 252, 316)  # in ABF 2's map, those that pyabf lists
_STRINGS = 220  # whose size is that of all its entries together


def read_abf(path: Path) -> Contents:
    """Return the channels, numbered from 0, and the way to the protocol's command."""
    pyabf = library("pyabf")
    with parsing("ABF"), path.open("rb") as file:
        _check_counts(file.read(_BLOCK), path.stat().st_size)
        if path.suffix.lower() == ".atf":
            raise InputError("it is a binary Axon file; name it .abf")
        try:
            abf = pyabf.ABF(path, loadData=False)
        except ValueError as error:
            if "float data" not in str(error):
                raise
            raise InputError("pyabf reads no ABF 1 of floats; save it as ABF 2 or text") from None
        abf._loadAndScaleData(file)
        ends = np.cumsum(_lengths(abf, file))
        channels = []
        for k, (name, unit) in enumerate(zip(abf.adcNames, abf.adcUnits, strict=True)):
            name, unit = name.strip("\0 ?"), unit.strip("\0 ?")
            sweeps = dict(enumerate(np.split(abf.data[k], ends)[:-1]))
            label = f"channel {k}" + (f" {name!r}" if name else "")
            channels.append(Channel(label, (str(k), name), unit, sweeps))
        # pyabf's own rate is cut to a whole number.
        if abf.abfVersion["major"] == 1:
            microseconds = abf._headerV1.fADCSampleInterval * abf.channelCount
        else:
            microseconds = abf._protocolSection.fADCSequenceInterval
    interval = float(f"{microseconds / 1000:.7g}")
    return Contents(channels, interval, partial(command, abf, channels))


def _check_counts(header: bytes, size: int) -> None:
    """Refuse counts that the file has no room for, since pyabf makes lists of that length."""
    if header.startswith(b"ABF2"):
        parts = [struct.unpack_from("<IIi", header, place) for place in _SECTIONS]
        start, length, count = struct.unpack_from("<IIi", header, _STRINGS)
        parts += [(start, length, 1), (0, length // 100, count)]
        (sweeps,) = struct.unpack_from("<I", header, 12)
    else:
        samples, _, sweeps = struct.unpack_from("<ihi", header, 10)
        data, tags, count = struct.unpack_from("<3i", header, 40)
        parts = [(data, 2, samples), (tags, 64, count)]
    for start, length, count in [*parts, (0, 8, sweeps)]:
        if count and not 0 <= start * _BLOCK + max(length, 1) * count <= size:
            raise damaged("ABF", f"its header counts more than its {size:,} bytes")


def _lengths(abf: Any, file: Any) -> list[int]:
    """Return the samples in each sweep, which differ only where events set them off."""
    if abf.nOperationMode != 1:
        return [abf.sweepPointCount] * abf.sweepCount
    if abf.abfVersion["major"] == 1:
        file.seek(abf._headerV1.lSynchArrayPtr * _BLOCK)
        lengths = np.frombuffer(file.read(8 * abf.sweepCount), "<i4")[1::2]
    else:
        lengths = abf._synchArraySection.lLength
    return [int(length) // abf.channelCount for length in lengths]
