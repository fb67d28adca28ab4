"""I_ion(V, V_s, ...) as compiled code: the paper's closed form, or a formula."""

import math
from typing import NamedTuple

import numpy as np

from bio2if.cells.kernels import CellCode, channel_currents, clamp_step
from bio2if.reduction.correction import Correction, no_correction
from bio2if.runtime.compiling import Pointer, inner, kernel, pointer, scratch
from bio2if.units import Array

_FARTHEST_STEP = 1000.0  # mV; gates have long saturated there


class IonCode(NamedTuple):
    """I_ion as kernels see it. Without steps, `cell.currents` is a formula of the voltages."""

    cell: CellCode
    durations: Array
    voltages: Array
    correction: Correction
    frozen: Array  # fixed values of the slowest filters, which then are no variables


def formula_code(cell: CellCode) -> IonCode:
    """Return code without a clamp protocol."""
    return IonCode(cell, np.zeros(0), np.zeros((0, 0)), no_correction(), np.zeros(0))


@inner
def _correct(correction: Correction, z: Pointer, out: Pointer) -> None:
    weights, gains = correction
    exponent = scratch()
    for c in range(gains.shape[1]):
        exponent[c] = 0.0
    for j in range(len(weights)):
        base = weights[j, 0] + weights[j, 1] * z[0]
        x = base
        for k in range(1, weights.shape[1] - 1):
            x += weights[j, 1 + k] * (z[k] - z[0])
        unit = x / math.sqrt(1 + x * x) - base / math.sqrt(1 + base * base)
        for c in range(gains.shape[1]):
            exponent[c] += gains[j, c] * unit
    for c in range(gains.shape[1]):
        out[c] *= math.exp(exponent[c])


@inner
def ion_currents(ion: IonCode, voltages: Pointer, count: int, out: Pointer) -> None:
    """Write each channel's share of I_ion at the `count` voltages (V, V_s, ...).

    That is its current at the end of the clamp protocol, times its correction. The gates there are
    those of equations 10 to 12 with two timescales, and of equations 13 to 16 with three.
    """
    z, steps = scratch(), len(ion.durations)
    for k in range(count + len(ion.frozen)):
        z[k] = voltages[k] if k < count else ion.frozen[k - count]
    if steps == 0:
        channel_currents(ion.cell, z, out)
        return
    y = scratch()
    for k in range(steps - 1, -1, -1):
        V = 0.0
        for j in range(k + 1):
            V += ion.voltages[k, j] * z[j]
        if k > 0:
            V = min(max(V, -_FARTHEST_STEP), _FARTHEST_STEP)
        clamp_step(ion.cell, y, V, ion.durations[k])
    channel_currents(ion.cell, y, out)
    _correct(ion.correction, z, out)


@kernel
def ion_currents_at(ion: IonCode, points: Array) -> Array:
    """Return each channel's share of I_ion at each row (V, V_s, ...) of `points`."""
    currents, out = np.empty((len(points), ion.cell.channels)), scratch()
    for row in range(len(points)):
        ion_currents(ion, pointer(points[row]), points.shape[1], out)
        for c in range(ion.cell.channels):
            currents[row, c] = out[c]
    return currents
