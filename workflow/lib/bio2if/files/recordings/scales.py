"""The factor from a channel's values to mV or pA, and whether they can be a membrane potential."""

import re

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import ReadingNotes, RecordedChannel
from bio2if.files.recordings.messages import option_name
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE, unit_of
from bio2if.units import Array

_LOWEST_MEDIAN = -150.0  # mV, of a membrane potential
_HIGHEST_MEDIAN = -5.0  # mV
_LARGEST_ARTEFACT = 1000.0  # mV, of either sign
# For values without a unit.
_LARGEST_MEDIAN_IN_V = 1.0  # as mV, it would be no resting potential
_LARGEST_CURRENT_IN_A = 1e-6
_LARGEST_CURRENT_IN_NA = 5.0  # as pA, it would hardly move a cell

_PA_PER_UA = 1e6
_EXAMPLE_UNITS = {VOLTAGE: "mV or V", CURRENT: "pA, nA or A"}
_FACTOR_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?\s*(.*)", re.DOTALL)


def unit_size(units: str, quantity: str) -> float | None:
    """Return the mV or pA in a unit, which may have a factor; None if it is no such unit.

    Examples
    --------
    >>> unit_size("nA", "current"), unit_size("10 pA", "current"), unit_size("pA", "voltage")
    (1000.0, 10.0, None)
    """
    factor, symbol = _FACTOR_AND_UNIT.findall(units)[0]
    unit = unit_of(symbol, quantity)
    if unit is None or unit.quantity != quantity:
        return None
    size = float(factor or 1) * unit.size
    if quantity == CURRENT:
        if not unit.whole:  # a recording has no area to go with a density
            return None
        size *= _PA_PER_UA
    return float(f"{size:.12g}") if size and np.isfinite(size) else None


def units_advice(quantity: str) -> str:
    """Return the advice to give the option that sets a quantity's unit."""
    return f"give {option_name(f'{quantity}_units')}, such as {_EXAMPLE_UNITS[quantity]}"


def is_membrane_potential(millivolts: Array) -> bool:
    """Tell whether values have the median of a membrane potential, and no absurd extremes."""
    if not len(millivolts) or not _LOWEST_MEDIAN < np.median(millivolts) < _HIGHEST_MEDIAN:
        return False
    return bool(np.abs(millivolts).max() < _LARGEST_ARTEFACT)


def may_be_membrane_potential(channel: RecordedChannel, units: str | None = None) -> bool:
    """Tell whether a channel can be a membrane potential; without a unit, in mV or in V."""
    size = unit_size(units or channel.unit, VOLTAGE)
    factors = [size] if size else [1, 1e3]
    return any(is_membrane_potential(channel.subsample() * factor) for factor in factors)


def find_scale(
    channel: RecordedChannel, quantity: str, given: str | None, notes: ReadingNotes
) -> float:
    """Return the factor to mV or pA: by the `given` units, else the channel's, else its values."""
    units = given or channel.unit or _guess_units(channel, quantity)
    size = unit_size(units, quantity)
    if size is None:
        raise InputError(
            f"{channel.label} is in {units!r:.40}, which is no unit of a whole cell's {quantity}; "
            f"if that label is wrong, {units_advice(quantity)}"
        )
    sentence = f"The {quantity} is {channel.label}, in {units}"
    is_doubtful = False
    if given:
        sentence += ", as given"
        if channel.unit and unit_size(channel.unit, quantity) != size:
            sentence += f", not the file's {channel.unit}"
    elif not channel.unit:
        sentence += ", as its values suggest"
        is_doubtful = units in ("nA", "pA")
        if is_doubtful:
            sentence += f"; if not, {units_advice(quantity)}"
    notes.add(f"{sentence}.", doubt=is_doubtful)
    return size


def _guess_units(channel: RecordedChannel, quantity: str) -> str:
    sizes = np.abs(np.append(channel.subsample(), 0))  # the 0 serves a channel without values
    if quantity == VOLTAGE:
        return "V" if np.median(sizes) < _LARGEST_MEDIAN_IN_V else "mV"
    if sizes.max() < _LARGEST_CURRENT_IN_A:
        return "A"
    return "nA" if sizes.max() < _LARGEST_CURRENT_IN_NA else "pA"
