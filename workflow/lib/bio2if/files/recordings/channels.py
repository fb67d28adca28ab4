"""Which of a file's channels is the voltage, and which the current."""

import re

import numpy as np

from bio2if.errors import InputError, unknown_name
from bio2if.files.recordings.contents import ReadingNotes, RecordedChannel, RecordedFile
from bio2if.files.recordings.messages import option_name
from bio2if.files.recordings.options import ReadingOptions
from bio2if.files.recordings.scales import may_be_membrane_potential
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE

PROTOCOL = "protocol"
"""The value of the option `current` that asks for the protocol's command."""

_NAMES_APPLIED_CURRENT = re.compile(r"(?i)app|inj|stim|cmd|command")
_MAX_LISTED_CHANNELS = 8  # in a message
_MAX_FLAT_SHARE = 0.9  # of a membrane potential's steps; a command is flat nearly throughout
# A clamped voltage follows its command in shape and, within a quarter, in size.
_CLAMP_CORRELATION = 0.98
_CLAMP_SIZE_RATIO = 1.25
_MIN_CURRENT_CORRELATION = 0.5  # of a recorded current with the command that caused it


def choose_channels(
    file: RecordedFile, options: ReadingOptions, notes: ReadingNotes
) -> tuple[RecordedChannel, RecordedChannel]:
    """Return the voltage and the current: those that are named, or else the likeliest."""
    wants_protocol = options.current == PROTOCOL and file.rebuild_command is not None
    voltage = None
    current = None
    if options.voltage:
        voltage = _named_channel(file, VOLTAGE, options.voltage)
    if options.current and not wants_protocol:
        current = _named_channel(file, CURRENT, options.current)
    if voltage is not None and voltage is current:
        raise InputError(f"{voltage.label} cannot be both the voltage and the current")

    candidates = [
        channel for channel in file.channels if not channel.only_by_name and channel is not current
    ]
    if voltage is None:
        voltage = _likeliest_voltage(candidates, file, options, notes)
    if current is None and not wants_protocol:
        candidates = [channel for channel in candidates if channel is not voltage]
        current = _likeliest_current(candidates, voltage, file, notes)
    if current is None:
        return voltage, _current_from_protocol(file, voltage, options, notes)
    _compare_with_protocol(file, voltage, current, options, notes)
    return voltage, current


def _list_channels(file: RecordedFile) -> str:
    labels = [
        f"{channel.label} in {channel.unit}" if channel.unit else channel.label
        for channel in file.channels
        if not channel.only_by_name
    ]
    return ", ".join(labels[:_MAX_LISTED_CHANNELS])


def _named_channel(file: RecordedFile, quantity: str, name: str) -> RecordedChannel:
    """Return the channel of that name; of several, the one that is meant for the quantity."""
    named = [channel for channel in file.channels if name in channel.names]
    fitting = [
        channel
        for channel in named
        if channel.named_quantity == quantity and not channel.only_by_name
    ]
    for channels in (named, fitting):
        if len(channels) == 1:
            return channels[0]
    option = option_name(quantity)
    if name == PROTOCOL:
        raise InputError(f"it has no protocol, only {_list_channels(file)}; omit {option}")
    if named:
        raise InputError(f"{option}: several have that name; give a number")
    known_names = {known for channel in file.channels for known in channel.names if known}
    raise InputError(f"{option}: {unknown_name('channel', name, known_names)}")


def _likeliest_voltage(
    candidates: list[RecordedChannel],
    file: RecordedFile,
    options: ReadingOptions,
    notes: ReadingNotes,
) -> RecordedChannel:
    """Return the channel that is labelled as a voltage, or else has the values of one."""
    labelled = [channel for channel in candidates if channel.is_voltage]
    unlabelled = [channel for channel in candidates if channel.quantity is None]
    likely = [
        channel
        for channel in labelled or unlabelled
        if may_be_membrane_potential(channel, options.voltage_units)
    ]
    advice = f"choose with {option_name('voltage')}"
    if not labelled and len(likely) > 1:
        likely = [channel for channel in likely if not _is_mostly_flat(channel)] or likely
        if len(likely) > 1:
            raise InputError(
                f"both {likely[0].label} and {likely[1].label} may be the voltage; {advice}, or "
                "give them a header"
            )
    if not likely and len(labelled) != 1:
        has_current = any(channel.is_current for channel in candidates)
        cause = "it looks like a voltage clamp: " if has_current else ""
        raise InputError(
            f"{cause}no membrane potential is among {_list_channels(file)}; give a recording in "
            f"current clamp, or {advice} and {option_name('voltage_units')} if a label is wrong"
        )
    voltage = (likely or labelled)[0]
    if len(likely) > 1:
        notes.add(
            f"Of {len(likely)} membrane potentials, the first is taken; {advice}.", doubt=True
        )
    elif not labelled:
        notes.add(f"Only the values of {voltage.label} tell that it is the voltage.", doubt=True)
    return voltage


def _is_mostly_flat(channel: RecordedChannel) -> bool:
    return bool((np.diff(channel.subsample()) == 0).mean() >= _MAX_FLAT_SHARE)


def _varies(channel: RecordedChannel) -> bool:
    values = channel.subsample()
    return bool(len(values) and np.ptp(values))


def _likeliest_current(
    candidates: list[RecordedChannel],
    voltage: RecordedChannel,
    file: RecordedFile,
    notes: ReadingNotes,
) -> RecordedChannel | None:
    """Return the recorded current; of several, one that is called applied, or the nearest."""
    has_protocol = file.rebuild_command is not None
    advice = f"choose with {option_name('current')}"
    currents = [channel for channel in candidates if channel.is_current]
    if not currents and not has_protocol:
        currents = [channel for channel in candidates if channel.quantity is None]
        if len(currents) > 1:
            raise InputError(
                f"both {currents[0].label} and {currents[1].label} may be the current; {advice}"
            )
    varying = [channel for channel in currents if _varies(channel)]
    if varying or has_protocol:  # a constant current is taken only if there is nothing else
        currents = varying
    applied = [channel for channel in currents if _NAMES_APPLIED_CURRENT.search(channel.label)]
    currents = applied or currents
    if len(currents) > 1:
        notes.add(
            f"Of {len(currents)} currents, that next to the voltage is taken; {advice}.", doubt=True
        )
    # Of the voltage's two neighbours, the one after it wins.
    ideal_place = file.channels.index(voltage) + 0.1
    return min(
        currents, key=lambda channel: abs(file.channels.index(channel) - ideal_place), default=None
    )


def _current_from_protocol(
    file: RecordedFile, voltage: RecordedChannel, options: ReadingOptions, notes: ReadingNotes
) -> RecordedChannel:
    try:
        if file.rebuild_command is None:
            raise InputError("it has no protocol")
        command = file.rebuild_command(voltage, notes)
    except InputError as error:
        cause = error if options.current else f"no current was recorded, and {error}"
        raise InputError(
            f"the stimulus is missing: {cause}. It has {_list_channels(file)}; if one is the "
            f"current, name it with {option_name('current')} and {option_name('current_units')}"
        ) from None
    _refuse_voltage_clamp(command, voltage, options)
    if options.holding is None:
        notes.add(
            "A holding current set on the amplifier is not in the protocol, and is taken as 0; "
            f"give it as {option_name('holding')}."
        )
    return command


def _correlation_and_size_ratio(
    recorded: RecordedChannel, command: RecordedChannel
) -> tuple[float, float]:
    """Return two channels' correlation and the ratio of their SDs; NaN if one is constant."""
    first = recorded.subsample()
    second = command.subsample()
    if len(first) != len(second) or not len(first) or not (np.ptp(first) and np.ptp(second)):
        return np.nan, np.nan
    return float(np.corrcoef(first, second)[0, 1]), float(first.std() / second.std())


def _refuse_voltage_clamp(
    command: RecordedChannel, voltage: RecordedChannel, options: ReadingOptions
) -> None:
    """Refuse a voltage that follows a command in volts, unless the user says it is a current."""
    if not command.is_voltage or options.current_units:
        return
    correlation, size_ratio = _correlation_and_size_ratio(voltage, command)
    if correlation > _CLAMP_CORRELATION and 1 / _CLAMP_SIZE_RATIO < size_ratio < _CLAMP_SIZE_RATIO:
        raise InputError(
            f"it is a voltage clamp: {voltage.label} follows {command.label}, in {command.unit}; "
            f"give a recording in current clamp, or {option_name('current_units')} if it is one"
        )


def _compare_with_protocol(
    file: RecordedFile,
    voltage: RecordedChannel,
    current: RecordedChannel,
    options: ReadingOptions,
    notes: ReadingNotes,
) -> None:
    """Refuse a voltage that follows the command, and doubt a current that does not."""
    if file.rebuild_command is None:
        return
    try:
        command = file.rebuild_command(voltage, ReadingNotes())
    except InputError:  # the recorded current serves without it
        return
    _refuse_voltage_clamp(command, voltage, options)
    if command.is_current:
        correlation, _ = _correlation_and_size_ratio(current, command)
        if correlation < _MIN_CURRENT_CORRELATION:
            notes.add(
                f"The current of {current.label} does not follow the protocol's command; if it is "
                f"not this cell's, give {option_name('current')} as {PROTOCOL!r}.",
                doubt=True,
            )
