"""The command that an Axon file's protocol sent: from its epochs, or from its stimulus file."""

import struct
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import ReadingNotes, RecordedChannel
from bio2if.files.recordings.libraries import failures_as_damage, import_library
from bio2if.files.recordings.messages import errors_naming
from bio2if.files.recordings.text import read_stimulus_file
from bio2if.units import Array

_EPISODIC = 5  # the only mode of operation that plays a waveform
_FROM_EPOCHS = 1  # a value of nWaveformSource
_FROM_FILE = 2  # another
_OLDEST_VERSION = 1.595  # that is 1.6, which the header holds in single precision
_HELD_SHARE = 64  # an output is held for a 64th of the sweep at each end
# Bytes into ABF 1, for two fields that pyabf reads wrongly.
_HOLDING_OFFSET = 1394
_USER_LIST_OFFSET = 3360


def is_version_1(abf: Any) -> bool:
    """Tell whether a file that pyabf has opened is ABF 1, and not ABF 2."""
    return bool(abf.abfVersion["major"] == 1)


def rebuild_command(
    abf: Any, channels: list[RecordedChannel], voltage: RecordedChannel, notes: ReadingNotes
) -> RecordedChannel:
    """Return the output that plays a waveform; of several, a current at the voltage's number."""
    if abf.nOperationMode != _EPISODIC:
        raise InputError("it was not recorded in episodes, so its protocol plays no waveform")
    if is_version_1(abf) and abf._headerV1.fFileVersionNumber < _OLDEST_VERSION:
        raise InputError("the protocol of ABF before version 1.6 is not read")
    with failures_as_damage("ABF"):
        outputs = _playing_outputs(abf)
        currents = [number for number, output in outputs.items() if output.is_current]
        voltages = [number for number, output in outputs.items() if output.is_voltage]
        voltage_number = channels.index(voltage)
        chosen = min(
            currents or voltages or outputs, key=lambda number: abs(number - voltage_number)
        )
        _refuse_varying_protocol(abf)
        is_from_file = _output_settings(abf).nWaveformSource[chosen] == _FROM_FILE
        if is_from_file:
            file = _stimulus_path(abf, chosen)
            waveforms = _waveforms_from_file(abf, chosen, file)
            origin = f"the stimulus file {file.name}"
        else:
            waveforms = _waveforms_from_epochs(abf, chosen)
            origin = "its table of epochs"
    if len(currents) > 1:
        notes.add(
            f"Of {len(currents)} outputs of current, {chosen} is taken for this cell's.", doubt=True
        )
    notes.add(
        f"The current was rebuilt from {origin}, as the protocol commands it.", doubt=is_from_file
    )
    outputs[chosen].sweeps = dict(enumerate(waveforms))
    return outputs[chosen]


def _output_settings(abf: Any) -> Any:
    """Return the part of the header that has a list over the outputs for each setting."""
    return abf._headerV1 if is_version_1(abf) else abf._dacSection


def _playing_outputs(abf: Any) -> dict[int, RecordedChannel]:
    """Return the outputs that play a waveform, by number and still without their sweeps."""
    settings = _output_settings(abf)
    if is_version_1(abf):
        units = abf.dacUnits
    else:
        strings = abf._stringsSection._indexedStrings
        units = [strings[index] for index in settings.lDACChannelUnitsIndex]
    outputs = {}
    for number, is_enabled in enumerate(settings.nWaveformEnable):
        if is_enabled and settings.nWaveformSource[number] in (_FROM_EPOCHS, _FROM_FILE):
            label = f"the protocol's output {number}"
            outputs[number] = RecordedChannel(label, unit=units[number].strip("\0 "))
    if not outputs:
        raise InputError("its protocol plays no waveform")
    return outputs


def _read_header_field(abf: Any, layout: str, offset: int) -> tuple[Any, ...]:
    with open(abf.abfFilePath, "rb") as file:
        return struct.unpack_from(layout, file.read(offset + struct.calcsize(layout)), offset)


def _holding_levels(abf: Any) -> list[float]:
    """Return the level at which each output rests."""
    if is_version_1(abf):
        return list(_read_header_field(abf, "<4f", _HOLDING_OFFSET))
    return list(abf.holdingCommand)


def _refuse_varying_protocol(abf: Any) -> None:
    """Refuse what changes the waveform from sweep to sweep outside the table of epochs."""
    if is_version_1(abf):
        user_lists = _read_header_field(abf, "<4h", _USER_LIST_OFFSET)
    else:
        user_lists = abf.userListEnable
    if any(user_lists):
        raise InputError("its protocol varies by a user list, which is not rebuilt")
    if not is_version_1(abf) and abf._protocolSection.nAlternateDACOutputState:
        raise InputError("its protocol alternates between outputs, which is not rebuilt")


def _waveforms_from_epochs(abf: Any, output: int) -> list[Array]:
    abf.holdingCommand = _holding_levels(abf)
    table = import_library("pyabf.waveform").EpochTable(abf, output)
    has_trains = any(epoch.epochTypeStr not in ("Step", "Ramp") for epoch in table.epochs)
    if has_trains and is_version_1(abf):
        raise InputError("its protocol has trains of pulses, which are not rebuilt from ABF 1")
    sweeps = table.epochWaveformsBySweep
    for sweep in sweeps:
        if any(not 0 <= epoch_end <= abf.sweepPointCount for epoch_end in sweep.p2s):
            raise InputError("its protocol's epochs outlast a sweep")
    waveforms = [sweep.getWaveform() for sweep in sweeps]
    if not all(np.isfinite(waveform).all() for waveform in waveforms):
        raise InputError("its protocol has a kind of epoch that is not rebuilt")
    return waveforms


def _stimulus_path(abf: Any, output: int) -> Path:
    """Return the stimulus file beside the recording. The header has its path on the rig's PC."""
    settings = _output_settings(abf)
    if is_version_1(abf):
        stored_path = settings.sDACFilePath[output]
    else:
        stored_path = abf._stringsSection._indexedStrings[settings.lDACFilePathIndex[output]]
    return Path(abf.abfFolderPath, PureWindowsPath(stored_path.strip("\0 ")).name)


def _read_stimulus_sweeps(file: Path) -> list[Array]:
    if not file.is_file():
        raise InputError(f"its protocol plays the file {file.name!r}; put that beside it")
    with errors_naming(file):
        if file.suffix.lower() != ".abf":
            return read_stimulus_file(file)
        stimulus = import_library("pyabf").ABF(file)
        if stimulus.channelCount > 1:
            raise InputError("a stimulus file of several channels is not rebuilt")
        return list(stimulus.data[0].reshape(stimulus.sweepCount, -1))


def _waveforms_from_file(abf: Any, output: int, file: Path) -> list[Array]:
    """Return the stimulus file's sweeps, scaled, and at the holding level once they end."""
    settings = _output_settings(abf)
    played = _read_stimulus_sweeps(file)
    episode = settings.lDACFileEpisodeNum[output]  # 0 plays all in turn
    if episode > 0:
        played = [played[episode - 1]]
    elif episode < 0:  # all but the first, and then the last again and again
        played = played[1:] + played[-1:] * abf.sweepCount
    waveforms = np.full((abf.sweepCount, abf.sweepPointCount), _holding_levels(abf)[output])
    held = abf.sweepPointCount // _HELD_SHARE  # samples, during which the file runs on unheard
    for number, waveform in enumerate(waveforms):
        stored = played[number % len(played)][held : len(waveform) - held]
        scaled = stored * settings.fDACFileScale[output] + settings.fDACFileOffset[output]
        waveform[held : held + len(scaled)] = scaled
    return list(waveforms)
