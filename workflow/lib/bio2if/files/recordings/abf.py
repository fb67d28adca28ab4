"""The recorded channels of Axon binary files, versions 1 and 2."""

import struct
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.abf_protocol import is_version_1, rebuild_command
from bio2if.files.recordings.contents import RecordedChannel, RecordedFile
from bio2if.files.recordings.libraries import damage_error, failures_as_damage, import_library

_BLOCK_BYTES = 512  # the unit in which a header says where a section starts
# Where ABF 2's header gives the start, entry size and entry count of each section that pyabf lists.
_SECTION_OFFSETS = (76, 92, 108, 124, 156, 172, 236, 252, 316)
_STRINGS_OFFSET = 220  # the same for the strings, whose size is that of all entries together
_EVENT_DRIVEN = 1  # the mode of operation in which sweeps differ in length


def read_abf(path: Path) -> RecordedFile:
    """Return the channels, numbered from 0, and the function that rebuilds the command."""
    pyabf = import_library("pyabf")
    with failures_as_damage("ABF"), path.open("rb") as file:
        _check_counts(file.read(_BLOCK_BYTES), path.stat().st_size)
        if path.suffix.lower() == ".atf":
            raise InputError("it is a binary Axon file; name it .abf")
        try:
            abf = pyabf.ABF(path, loadData=False)
        except ValueError as error:
            if "float data" not in str(error):
                raise
            raise InputError("pyabf reads no ABF 1 of floats; save it as ABF 2 or text") from None
        abf._loadAndScaleData(file)
        sweep_ends = np.cumsum(_sweep_lengths(abf, file))
        channels = []
        for number, (name, unit) in enumerate(zip(abf.adcNames, abf.adcUnits, strict=True)):
            name = name.strip("\0 ?")
            channel = RecordedChannel(
                label=f"channel {number} {name!r}" if name else f"channel {number}",
                names=(str(number), name),
                unit=unit.strip("\0 ?"),
                sweeps=dict(enumerate(np.split(abf.data[number], sweep_ends)[:-1])),
            )
            channels.append(channel)
        interval = _sample_interval(abf)
    return RecordedFile(channels, interval, partial(rebuild_command, abf, channels))


def _sample_interval(abf: Any) -> float:
    """Return the ms between samples. pyabf's own rate is cut to a whole number."""
    if is_version_1(abf):
        microseconds = abf._headerV1.fADCSampleInterval * abf.channelCount
    else:
        microseconds = abf._protocolSection.fADCSequenceInterval
    return float(f"{microseconds / 1000:.7g}")


def _check_counts(header: bytes, file_bytes: int) -> None:
    """Refuse counts that the file has no room for, since pyabf makes lists of that length."""
    # Each section as its first block, the bytes of an entry, and the number of entries.
    if header.startswith(b"ABF2"):
        sections = [struct.unpack_from("<IIi", header, offset) for offset in _SECTION_OFFSETS]
        first_block, all_bytes, string_count = struct.unpack_from("<IIi", header, _STRINGS_OFFSET)
        sections.append((first_block, all_bytes, 1))
        sections.append((0, all_bytes // 100, string_count))  # pyabf reads them all for each one
        (sweep_count,) = struct.unpack_from("<I", header, 12)
    else:
        sample_count, _, sweep_count = struct.unpack_from("<ihi", header, 10)
        data_block, tag_block, tag_count = struct.unpack_from("<3i", header, 40)
        sections = [(data_block, 2, sample_count), (tag_block, 64, tag_count)]
    sections.append((0, 8, sweep_count))
    for first_block, entry_bytes, count in sections:
        end = first_block * _BLOCK_BYTES + max(entry_bytes, 1) * count
        if count and not 0 <= end <= file_bytes:
            raise damage_error("ABF", f"its header counts more than its {file_bytes:,} bytes")


def _sweep_lengths(abf: Any, file: BinaryIO) -> list[int]:
    """Return the number of samples in each sweep of a channel."""
    if abf.nOperationMode != _EVENT_DRIVEN:
        return [abf.sweepPointCount] * abf.sweepCount
    if is_version_1(abf):
        file.seek(abf._headerV1.lSynchArrayPtr * _BLOCK_BYTES)
        starts_and_lengths = np.frombuffer(file.read(8 * abf.sweepCount), "<i4")
        lengths = starts_and_lengths[1::2]
    else:
        lengths = abf._synchArraySection.lLength
    return [int(length) // abf.channelCount for length in lengths]
