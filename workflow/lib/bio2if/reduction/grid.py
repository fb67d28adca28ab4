"""I_ion on a grid of voltages, which a neuron's file holds for other programs to read."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.errors import InputError
from bio2if.files.outputs import labelled_dataset
from bio2if.limits import MAX_GRID_POINTS, MAX_TIMESCALES
from bio2if.reduction.structure import Structure
from bio2if.units import Array

_LOWEST_VOLTAGE = -100.0  # mV, for a neuron whose operating range was not measured
_FILTER_HEADROOM = 10.0  # mV above the highest voltage to which a filter is driven or reset
_POINTS_PER_AXIS = {1: 121, 2: 121, 3: 31, 4: 13}  # by the number of axes, to keep files small


def default_axes(structure: Structure, ranges: Sequence[tuple[float, float]] | None) -> list[Array]:
    """Return coarse axes over the `ranges` of the variables; only V's if there are very many."""
    if not ranges:
        highest_filter = max(structure.V_max, structure.V_s_reset) + _FILTER_HEADROOM
        filter_ranges = [(_LOWEST_VOLTAGE, highest_filter)] * (structure.timescales - 1)
        ranges = [(_LOWEST_VOLTAGE, structure.V_max), *filter_ranges]
    axis_count = structure.timescales if structure.timescales <= MAX_TIMESCALES else 1
    points = _POINTS_PER_AXIS[axis_count]
    return [np.linspace(low, high, points) for low, high in ranges[:axis_count]]


def tabulate_currents(
    channel_currents: Callable[..., Array],
    channels: list[str],
    names: tuple[str, ...],
    axes: Sequence[ArrayLike],
    steady_variables: int = 0,
) -> xr.Dataset:
    """Return `I_ion` and `I_channel` along the `axes`, whose variables have these `names`.

    The last `steady_variables` arguments of `channel_currents` have no axis, and are equal to V.
    """
    nodes = [np.asarray(axis, dtype=float) for axis in axes]
    if math.prod(map(len, nodes)) * len(channels) > MAX_GRID_POINTS:
        raise InputError(f"a grid may hold at most {MAX_GRID_POINTS:,} values; use fewer points")
    mesh = np.meshgrid(*nodes, indexing="ij", sparse=True)
    steady = [mesh[0]] * steady_variables
    currents = channel_currents(*mesh, *steady)
    coordinates = {
        name: ((name,), axis, units.VOLTAGE) for name, axis in zip(names, nodes, strict=True)
    }
    return labelled_dataset(
        {
            "I_ion": (names, currents.sum(axis=-1), units.CURRENT),
            "I_channel": ((*names, "channel"), currents, units.CURRENT),
            **coordinates,
            "channel": (("channel",), channels, units.NONE),
        }
    )
