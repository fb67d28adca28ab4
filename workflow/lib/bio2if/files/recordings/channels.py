"""Which channel is the voltage, and which the current."""

import re

import numpy as np

from bio2if.errors import InputError, unknown
from bio2if.files.recordings.contents import Channel, Contents, Notes, Options, option
from bio2if.files.recordings.scales import like_membrane
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE

PROTOCOL = "protocol"
_APPLIED = re.compile(r"(?i)app|inj|stim|cmd|command")


def choose(contents: Contents, options: Options, notes: Notes) -> tuple[Channel, Channel]:
    """Return the voltage and the current: those that are named, or else the likeliest."""
    voltage = _named(contents, VOLTAGE, options.voltage) if options.voltage else None
    rebuilt = options.current == PROTOCOL and contents.command is not None
    named = options.current and not rebuilt
    current = _named(contents, CURRENT, options.current or "") if named else None
    if voltage is not None and voltage is current:
        raise InputError(f"{voltage.label} cannot be both the voltage and the current")
    free = [x for x in contents.channels if not x.hidden and x not in (voltage, current)]
    voltage = voltage or _voltage(free, contents, options, notes)
    if current is None and not rebuilt:
        current = _recorded([x for x in free if x is not voltage], voltage, contents, notes)
    if current is None:
        return voltage, _rebuilt(contents, voltage, options, notes)
    _compare_with_protocol(contents, voltage, current, options, notes)
    return voltage, current


def _inventory(contents: Contents) -> str:
    shown = [x for x in contents.channels if not x.hidden][:8]
    return ", ".join(x.label + (f" in {x.unit}" if x.unit else "") for x in shown)


def _named(contents: Contents, role: str, name: str) -> Channel:
    found = [channel for channel in contents.channels if name in channel.names]
    if len(found) > 1:
        found = [x for x in found if x.hint == role and not x.hidden] or found
    if len(found) == 1:
        return found[0]
    if name == PROTOCOL:
        raise InputError(f"it has no protocol, only {_inventory(contents)}; omit {option(role)}")
    names = {name for channel in contents.channels for name in channel.names if name}
    problem = "several have that name; give a number" if found else unknown("channel", name, names)
    raise InputError(f"{option(role)}: {problem}")


def _voltage(free: list[Channel], contents: Contents, options: Options, notes: Notes) -> Channel:
    stated = [x for x in free if x.quantity == VOLTAGE]
    candidates = stated or [x for x in free if x.quantity is None]
    likely = [x for x in candidates if like_membrane(x, options.voltage_units)]
    choice = f"choose with {option('voltage')}"
    if not stated and len(likely) > 1:  # a command has flat stretches, and a membrane none
        likely = [x for x in likely if (np.diff(x.sample()) == 0).mean() < 0.9] or likely
        if len(likely) > 1:
            both = " and ".join(x.label for x in likely[:2])
            raise InputError(f"both {both} may be the voltage; {choice}, or give them a header")
    if not likely and len(stated) != 1:
        clamp = any(x.quantity == CURRENT for x in free)
        cause = "it looks like a voltage clamp: " if clamp else ""
        raise InputError(
            f"{cause}no membrane potential is among {_inventory(contents)}; give a recording in "
            f"current clamp, or {choice} and {option('voltage_units')} if a label is wrong"
        )
    found = (likely or stated)[0]
    if len(likely) > 1:
        notes.add(f"Of {len(likely)} membrane potentials, the first is taken; {choice}.", True)
    elif not stated:
        notes.add(f"Only the values of {found.label} tell that it is the voltage.", True)
    return found


def _recorded(
    free: list[Channel], voltage: Channel, contents: Contents, notes: Notes
) -> Channel | None:
    """Return the recorded current; of several, one that is called applied, or the nearest."""
    found = [x for x in free if x.quantity == CURRENT]
    if not found and contents.command is None:
        found = [x for x in free if x.quantity is None]
        if len(found) > 1:
            raise InputError(
                f"both {found[0].label} and {found[1].label} may be the current; choose with "
                f"{option('current')}"
            )
    found = [x for x in found if len(values := x.sample()) and np.ptp(values)] or (
        found if contents.command is None else []
    )
    found = [x for x in found if _APPLIED.search(x.label)] or found
    if len(found) > 1:
        choice = f"choose with {option('current')}"
        notes.add(f"Of {len(found)} currents, that next to the voltage is taken; {choice}.", True)
    place = contents.channels.index
    return min(found, key=lambda x: abs(place(x) - place(voltage) - 0.1), default=None)


def _rebuilt(contents: Contents, voltage: Channel, options: Options, notes: Notes) -> Channel:
    try:
        if contents.command is None:
            raise InputError("it has no protocol")
        command = contents.command(voltage, notes)
    except InputError as error:
        lead = "" if options.current else "no current was recorded, and "
        raise InputError(
            f"the stimulus is missing: {lead}{error}. It has {_inventory(contents)}; if one is the "
            f"current, name it with {option('current')} and {option('current_units')}"
        ) from None
    _refuse_clamp(command, voltage, options)
    if options.holding is None:
        notes.add(
            "A holding current set on the amplifier is not in the protocol, and is taken as 0; "
            f"give it as {option('holding')}."
        )
    return command


def _agreement(one: Channel, other: Channel) -> tuple[float, float]:
    """Return the correlation of two channels and the ratio of their spreads; NaN if one is flat."""
    first, second = one.sample(), other.sample()
    if len(first) != len(second) or not len(first) or not (np.ptp(first) and np.ptp(second)):
        return np.nan, np.nan
    return float(np.corrcoef(first, second)[0, 1]), float(first.std() / second.std())


def _refuse_clamp(command: Channel, voltage: Channel, options: Options) -> None:
    correlation, ratio = _agreement(voltage, command)
    follows = command.quantity == VOLTAGE and correlation > 0.98 and 0.8 < ratio < 1.25
    if follows and not options.current_units:
        raise InputError(
            f"it is a voltage clamp: {voltage.label} follows {command.label}, in {command.unit}; "
            f"give a recording in current clamp, or {option('current_units')} if it is one"
        )


def _compare_with_protocol(
    contents: Contents, voltage: Channel, current: Channel, options: Options, notes: Notes
) -> None:
    """Refuse a voltage that follows the command, and doubt a current that does not."""
    try:
        command = contents.command(voltage, Notes()) if contents.command else None
    except InputError:
        return
    if command is not None:
        _refuse_clamp(command, voltage, options)
        if command.quantity == CURRENT and _agreement(current, command)[0] < 0.5:
            notes.add(
                f"The current of {current.label} does not follow the protocol's command; if it is "
                f"not this cell's, give {option('current')} as {PROTOCOL!r}.",
                True,
            )
