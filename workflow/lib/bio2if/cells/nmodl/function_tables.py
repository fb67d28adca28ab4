"""A FUNCTION_TABLE as straight pieces. NEURON does not show its points, so they are sought."""

from collections.abc import Callable

import numpy as np

from bio2if.expressions.tree import Expression, make, number
from bio2if.units import Array

_MOST_PIECES = 256  # keeps the formula quick to compile and to run
_TOLERANCE = 1e-9  # of a value, or of a hundredth of the largest

# The arguments at which a table is tried.
_VOLTAGES = np.arange(-20000, 20001) / 100  # mV
_MAGNITUDES = np.geomspace(1e-9, 1e6, 6001)  # for concentrations, and whatever else is no voltage
_PROBES = np.unique(np.concatenate([_VOLTAGES, _MAGNITUDES, -_MAGNITUDES[::10]]))


def piecewise_linear(function: Callable[[float], float], argument: Expression) -> Expression:
    """Return the formula of a function that interpolates linearly, and is flat beyond its ends."""
    values = np.array([function(x) for x in _PROBES])
    changes = np.flatnonzero(np.diff(values))
    if not len(changes):
        return number(values[0])
    inside = slice(changes[0], changes[-1] + 2)
    corners = _find_corners(_PROBES[inside], values[inside])
    x = _PROBES[inside][corners].tolist()
    y = values[inside][corners].tolist()
    clipped = make("min", make("max", argument, number(x[0])), number(x[-1]))
    return _bisect_pieces(x, y, clipped)


def _find_corners(x: Array, y: Array) -> list[int]:
    """Return the indices of the points between which straight lines come nearest to all others."""
    scale = np.abs(y) + 0.01 * np.abs(y).max()
    corners = [0, len(x) - 1]
    while len(corners) <= _MOST_PIECES:
        errors = np.abs(np.interp(x, x[corners], y[corners]) - y)
        if (errors / scale).max() < _TOLERANCE:
            break
        # The piece with the worst relative error is split where its absolute error is largest.
        piece = np.searchsorted(corners, np.argmax(errors / scale))
        start = corners[piece - 1]
        corners.insert(piece, start + int(np.argmax(errors[start : corners[piece]])))
    return corners


def _bisect_pieces(x: list[float], y: list[float], argument: Expression) -> Expression:
    """Return the lines through some points, as choices that halve the points each time."""
    if len(x) == 2:
        slope = (y[1] - y[0]) / (x[1] - x[0])
        return number(y[0]) + number(slope) * (argument - number(x[0]))
    middle = (len(x) - 1) // 2
    below = _bisect_pieces(x[: middle + 1], y[: middle + 1], argument)
    above = _bisect_pieces(x[middle:], y[middle:], argument)
    return make("if", make("<", argument, number(x[middle])), below, above)
