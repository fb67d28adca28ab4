"""A FUNCTION_TABLE as straight pieces. NEURON does not show its points, so they are sought."""

from collections.abc import Callable

import numpy as np

from bio2if.cells.nmodl.terms import Term, make, number
from bio2if.units import Array

_MOST_PIECES = 256
_TOLERANCE = 1e-9  # of a value, or of a hundredth of the largest
_SCALES = np.geomspace(1e-9, 1e6, 6001)  # for concentrations, and whatever else is no voltage
_PROBES = np.unique(np.concatenate([np.arange(-20000, 20001) / 100, _SCALES, -_SCALES[::10]]))


def _corners(x: Array, y: Array) -> list[int]:
    """Return the points between which straight lines come nearest to all the others."""
    scale, corners = np.abs(y) + 0.01 * np.abs(y).max(), [0, len(x) - 1]
    while len(corners) <= _MOST_PIECES:
        errors = np.abs(np.interp(x, x[corners], y[corners]) - y)
        if (errors / scale).max() < _TOLERANCE:
            break
        k = np.searchsorted(corners, np.argmax(errors / scale))
        corners.insert(k, corners[k - 1] + int(np.argmax(errors[corners[k - 1] : corners[k]])))
    return corners


def piecewise(function: Callable[[float], float], argument: Term) -> Term:
    """Return a function that interpolates linearly, and keeps its last values, as a formula."""
    y = np.array([function(x) for x in _PROBES])
    if not len(moving := np.flatnonzero(np.diff(y))):
        return number(y[0])
    x, y = (one[moving[0] : moving[-1] + 2] for one in (_PROBES, y))
    x, y = (one[_corners(x, y)].tolist() for one in (x, y))
    within = make("min", make("max", argument, number(x[0])), number(x[-1]))

    def between(a: int, b: int) -> Term:
        if b - a == 1:
            return number(y[a]) + number((y[b] - y[a]) / (x[b] - x[a])) * (within - number(x[a]))
        k = (a + b) // 2
        return make("if", make("<", within, number(x[k])), between(a, k), between(k, b))

    return between(0, len(x) - 1)
