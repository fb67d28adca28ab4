"""I_ion(V, V_s, ...) as compiled code: the paper's closed form, or a formula."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bio2if.cells.kernels import CellCode, channel_currents, clamp_step
from bio2if.reduction.correction import Correction, no_correction
from bio2if.runtime.compiling import Pointer, inner, kernel, pointer, scratch
from bio2if.units import Array

_FARTHEST_CLAMP = 1000.0  # mV; gates have long saturated there


class IonCode(NamedTuple):
    """I_ion as kernels see it.

    Attributes
    ----------
    cell
        The compiled cell. Without a clamp protocol, its `currents` is a formula of the voltages.
    durations, voltages
        The clamp protocol; see `step_durations` and `step_voltages`. Both may be empty.
    frozen
        Fixed values of the slowest filters, which then are no variables.
    """

    cell: CellCode
    durations: Array
    voltages: Array
    correction: Correction
    frozen: Array


def formula_code(cell: CellCode) -> IonCode:
    """Return code without a clamp protocol."""
    return IonCode(
        cell=cell,
        durations=np.zeros(0),
        voltages=np.zeros((0, 0)),
        correction=no_correction(),
        frozen=np.zeros(0),
    )


def single_current_code(address: int, parameters: Iterable[float]) -> IonCode:
    """Return code for an I_ion that is the one output of the function at `address`.

    Kernels see it as a cell with one channel, and no gates or pools.
    """
    cell = CellCode(
        voltage_gates=0,
        pool_gates=0,
        currents=address,
        first_pool_gate=1,
        first_pool=1,
        size=1,
        channels=1,
        capacitance=1.0,
        parameters=np.array(list(parameters), dtype=float),
        gate_table=np.zeros((0, 0)),
    )
    return formula_code(cell)


@inner
def _apply_correction(correction: Correction, voltages: Pointer, currents: Pointer) -> None:
    """Multiply each channel's current by its factor; see `Correction` for the formula."""
    weights, gains = correction
    V = voltages[0]
    exponents = scratch()
    for channel in range(gains.shape[1]):
        exponents[channel] = 0.0
    for j in range(len(weights)):
        base = weights[j, 0] + weights[j, 1] * V
        lagged = base
        for k in range(1, weights.shape[1] - 1):
            lagged += weights[j, 1 + k] * (voltages[k] - V)
        term = lagged / math.sqrt(1 + lagged * lagged) - base / math.sqrt(1 + base * base)
        for channel in range(gains.shape[1]):
            exponents[channel] += gains[j, channel] * term
    for channel in range(gains.shape[1]):
        currents[channel] *= math.exp(exponents[channel])


@inner
def ion_currents(ion: IonCode, voltages: Pointer, count: int, out: Pointer) -> None:
    """Write each channel's share of I_ion at the `count` voltages (V, V_s, ...).

    That is its current at the end of the clamp protocol, times its correction. The gates there are
    those of equations 10 to 12 with two timescales, and of equations 13 to 16 with three.
    """
    all_voltages = scratch()
    for k in range(count + len(ion.frozen)):
        all_voltages[k] = voltages[k] if k < count else ion.frozen[k - count]
    steps = len(ion.durations)
    if steps == 0:
        channel_currents(ion.cell, all_voltages, out)
        return
    cell_state = scratch()
    for step in range(steps - 1, -1, -1):  # from the slowest variable's step to V's
        V = 0.0
        for k in range(step + 1):
            V += ion.voltages[step, k] * all_voltages[k]
        if step > 0:
            V = min(max(V, -_FARTHEST_CLAMP), _FARTHEST_CLAMP)
        clamp_step(ion.cell, cell_state, V, ion.durations[step])
    channel_currents(ion.cell, cell_state, out)
    _apply_correction(ion.correction, all_voltages, out)


@kernel
def ion_currents_at(ion: IonCode, points: Array) -> Array:
    """Return each channel's share of I_ion at each row (V, V_s, ...) of `points`."""
    currents = np.empty((len(points), ion.cell.channels))
    out = scratch()
    for row in range(len(points)):
        ion_currents(ion, pointer(points[row]), points.shape[1], out)
        for channel in range(ion.cell.channels):
            currents[row, channel] = out[channel]
    return currents
