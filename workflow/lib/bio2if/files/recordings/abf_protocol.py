"""The command that an Axon file's protocol sent: from its epochs, or from its stimulus file."""

import struct
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import Channel, Notes, library, naming, parsing
from bio2if.files.recordings.text import stimulus_columns
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE

_EPISODIC = 5  # the only mode of operation that plays a waveform
_EPOCHS, _FILE = 1, 2  # a waveform's source
_HOLDING, _USER_LIST = 1394, 3360  # bytes into ABF 1, where pyabf reads neither rightly


def command(abf: Any, channels: list[Channel], voltage: Channel, notes: Notes) -> Channel:
    """Return the output that plays a waveform; of several, a current at the voltage's number."""
    old = abf.abfVersion["major"] == 1
    if abf.nOperationMode != _EPISODIC:
        raise InputError("it was not recorded in episodes, so its protocol plays no waveform")
    if old and abf._headerV1.fFileVersionNumber < 1.595:
        raise InputError("the protocol of ABF before version 1.6 is not read")
    with parsing("ABF"):
        dacs = abf._headerV1 if old else abf._dacSection
        strings = [] if old else abf._stringsSection._indexedStrings
        units = abf.dacUnits if old else [strings[k] for k in dacs.lDACChannelUnitsIndex]
        outputs = {
            k: Channel(f"the protocol's output {k}", (), units[k].strip("\0 "), {})
            for k, enabled in enumerate(dacs.nWaveformEnable)
            if enabled and dacs.nWaveformSource[k] in (_EPOCHS, _FILE)
        }
        if not outputs:
            raise InputError("its protocol plays no waveform")
        currents = [k for k, output in outputs.items() if output.quantity == CURRENT]
        voltages = [k for k, output in outputs.items() if output.quantity == VOLTAGE]
        k = min(currents or voltages or outputs, key=lambda k: abs(k - channels.index(voltage)))
        _require_plain(abf, old)
        if dacs.nWaveformSource[k] == _EPOCHS:
            waves, origin = _from_epochs(abf, k, old), "its table of epochs"
        else:
            stored = dacs.sDACFilePath[k] if old else strings[dacs.lDACFilePathIndex[k]]
            file = Path(abf.abfFolderPath, PureWindowsPath(stored.strip("\0 ")).name)
            waves, origin = _from_file(abf, dacs, k, file), f"the stimulus file {file.name}"
    if len(currents) > 1:
        notes.add(f"Of {len(currents)} outputs of current, {k} is taken for this cell's.", True)
    notes.add(
        f"The current was rebuilt from {origin}, as the protocol commands it.",
        dacs.nWaveformSource[k] == _FILE,
    )
    outputs[k].sweeps = dict(enumerate(waves))
    return outputs[k]


def _header(abf: Any, layout: str, place: int) -> tuple[Any, ...]:
    with open(abf.abfFilePath, "rb") as file:
        return struct.unpack_from(layout, file.read(place + struct.calcsize(layout)), place)


def _holding(abf: Any) -> list[float]:
    old = abf.abfVersion["major"] == 1
    return list(_header(abf, "<4f", _HOLDING) if old else abf.holdingCommand)


def _require_plain(abf: Any, old: bool) -> None:
    """Refuse what changes the waveform from sweep to sweep outside the table of epochs."""
    if any(_header(abf, "<4h", _USER_LIST) if old else abf.userListEnable):
        raise InputError("its protocol varies by a user list, which is not rebuilt")
    if not old and abf._protocolSection.nAlternateDACOutputState:
        raise InputError("its protocol alternates between outputs, which is not rebuilt")


def _from_epochs(abf: Any, output: int, old: bool) -> list[Any]:
    abf.holdingCommand = _holding(abf)
    table = library("pyabf.waveform").EpochTable(abf, output)
    if old and any(epoch.epochTypeStr not in ("Step", "Ramp") for epoch in table.epochs):
        raise InputError("its protocol has trains of pulses, which are not rebuilt from ABF 1")
    sweeps = table.epochWaveformsBySweep
    if any(not 0 <= end <= abf.sweepPointCount for sweep in sweeps for end in sweep.p2s):
        raise InputError("its protocol's epochs outlast a sweep")
    waves = [sweep.getWaveform() for sweep in sweeps]
    if not all(np.isfinite(wave).all() for wave in waves):
        raise InputError("its protocol has a kind of epoch that is not rebuilt")
    return waves


def _from_file(abf: Any, dacs: Any, output: int, file: Path) -> list[Any]:
    """Return the stimulus file's sweeps, scaled, and held at the holding level once they end."""
    if not file.is_file():
        raise InputError(f"its protocol plays the file {file.name!r}; put that beside it")
    with naming(file):
        if file.suffix.lower() == ".abf":
            played = library("pyabf").ABF(file)
            if played.channelCount > 1:
                raise InputError("a stimulus file of several channels is not rebuilt")
            waves = list(played.data[0].reshape(played.sweepCount, -1))
        else:
            waves = stimulus_columns(file)
    if (chosen := dacs.lDACFileEpisodeNum[output]) > 0:
        waves = [waves[chosen - 1]]
    elif chosen < 0:  # all but the first, and then the last again
        waves = waves[1:] + waves[-1:] * abf.sweepCount
    found = np.full((abf.sweepCount, abf.sweepPointCount), _holding(abf)[output])
    start = abf.sweepPointCount // 64  # so long is the output held at each end, as the file runs
    for k, sweep in enumerate(found):
        wave = waves[k % len(waves)][start : len(sweep) - start] * dacs.fDACFileScale[output]
        sweep[start : start + len(wave)] = wave + dacs.fDACFileOffset[output]
    return list(found)
