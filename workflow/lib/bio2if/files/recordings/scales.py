"""The factor from a channel's values to mV or pA, and whether the result is plausible."""

import re

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import Channel, Notes, option
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE, unit_of

_RESTS, _WIDEST = (-150.0, -5.0), 1000.0  # mV: a membrane's median, and its artefacts
_EXAMPLES = {VOLTAGE: "mV or V", CURRENT: "pA, nA or A"}
_FACTOR = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?\s*(.*)", re.DOTALL)


def size_of(units: str, quantity: str) -> float | None:
    """Return the mV or pA in a unit, which may have a factor; None if it is no such unit.

    Examples
    --------
    >>> size_of("nA", "current"), size_of("10 pA", "current"), size_of("pA", "voltage")
    (1000.0, 10.0, None)
    """
    factor, name = _FACTOR.findall(units)[0]
    unit = unit_of(name, quantity)
    if unit is None or unit.quantity != quantity or (quantity == CURRENT and not unit.whole):
        return None
    size = float(factor or 1) * unit.size * (1e6 if quantity == CURRENT else 1)
    return float(f"{size:.12g}") if size and np.isfinite(size) else None


def ask_for_units(quantity: str) -> str:
    """Word the option that sets a unit."""
    return f"give {option(f'{quantity}_units')}, such as {_EXAMPLES[quantity]}"


def in_range(values: np.ndarray) -> bool:
    """Tell whether values in mV can be a membrane's."""
    inside = len(values) and _RESTS[0] < np.median(values) < _RESTS[1]
    return bool(inside and np.abs(values).max() < _WIDEST)


def like_membrane(channel: Channel, units: str | None = None) -> bool:
    """Tell whether a channel can be a membrane's potential; without a unit, in mV or in V."""
    size = size_of(units or channel.unit, VOLTAGE)
    return any(in_range(channel.sample() * factor) for factor in ([size] if size else [1, 1e3]))


def scale(channel: Channel, quantity: str, given: str | None, notes: Notes) -> float:
    """Return the factor to mV or pA: by the `given` units, the channel's, or its values."""
    units, why, doubt = given or channel.unit, ", as given" if given else "", False
    if not units:
        values = np.abs(np.append(channel.sample(), 0))
        if quantity == VOLTAGE:
            units = "V" if np.median(values) < 1 else "mV"
        else:
            units = "A" if values.max() < 1e-6 else "nA" if 0 < values.max() < 5 else "pA"
            doubt = units != "A"
        why = ", as its values suggest" + (f"; if not, {ask_for_units(quantity)}" * doubt)
    if (size := size_of(units, quantity)) is None:
        raise InputError(
            f"{channel.label} is in {units!r:.40}, which is no unit of a whole cell's {quantity}; "
            f"if that label is wrong, {ask_for_units(quantity)}"
        )
    if given and channel.unit and size_of(channel.unit, quantity) != size:
        why += f", not the file's {channel.unit}"
    notes.add(f"The {quantity} is {channel.label}, in {units}{why}.", doubt)
    return size
