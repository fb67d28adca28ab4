"""Which conductances stay adjustable in an export, and over which ranges."""

from collections.abc import Mapping

import numpy as np

from bio2if.errors import InputError, require_finite, require_identifier, unknown_name
from bio2if.export.comments import as_comment
from bio2if.reduction.neuron import Adjustable, Neuron


def adjustable_ranges(neuron: Neuron, conductances: Adjustable) -> dict[str, tuple[float, float]]:
    """Return the range of each conductance that stays adjustable, in the parameter's own units.

    These are the `conductances` that were asked for, and those that the neuron was fitted across.
    """
    if isinstance(conductances, str):
        conductances = [conductances]
    requested = conductances if isinstance(conductances, Mapping) else dict.fromkeys(conductances)

    ranges = {}
    for name, (low, high) in neuron.varied.items():
        if name in neuron.conductance_factors and 0 <= low <= neuron.parameters[name] <= high:
            ranges[name] = (low, high)
    for name, requested_range in requested.items():
        ranges[name] = _checked_range(neuron, name, requested_range or ranges.get(name))
    for name in ranges:
        _require_identifier(name)
    return ranges


def _checked_range(
    neuron: Neuron, name: str, requested: tuple[float, float] | None
) -> tuple[float, float]:
    """Return the range to fit for one conductance: by default from 0 to twice its value."""
    if name not in neuron.parameters:
        raise InputError(unknown_name("parameter", name, neuron.parameters))
    if name not in neuron.conductance_factors:
        raise InputError(
            f"{name} cannot stay adjustable in an export, because it is no channel's conductance; "
            "export once for each value with --set, or use simulate_population"
        )
    value = float(neuron.parameters[name])
    if value < 0:
        raise InputError(f"{name} is negative, and so no conductance that could stay adjustable")
    if requested is None:
        return 0.0, 2 * (value or _typical_conductance(neuron))

    low = require_finite(f"the start of {name}'s range", requested[0], least=0)
    high = require_finite(f"the end of {name}'s range", requested[1], above=low)
    if not low <= value <= high:
        raise InputError(
            f"{name} is {value:g}, outside its range from {low:g} to {high:g}; "
            f"widen the range, or start it inside with --set {name}=VALUE"
        )
    return low, high


def _typical_conductance(neuron: Neuron) -> float:
    """Return the median of the cell's conductances that are not 0, as a scale for one that is."""
    channels = neuron.source.channels.values() if neuron.source else ()
    names = {channel.conductance for channel in channels}
    values = [neuron.parameters[name] for name in names if neuron.parameters.get(name)]
    return float(np.median(values)) if values else 1.0


def _require_identifier(name: str) -> None:
    """Refuse a name that generated code could take for anything but a variable's."""
    if as_comment(require_identifier(name)) != name:
        raise InputError(f"{name!r} cannot be the name of a variable in an export; rename it")
