"""Compiled equations of a cell: its derivatives, steady state and response to a clamp step."""

import math
from typing import NamedTuple

import numpy as np

from bio2if.compiling import Pointer, call, inlined, inner, kernel, pointer, scratch
from bio2if.units import Array

_LIMIT_STEP = 0.01  # mV
TABLE_START, TABLE_DENSITY = -128.0, 32.0  # mV, and rows per mV


class CellCode(NamedTuple):
    """A cell as kernels see it.

    Its state is V, the gates that depend on V alone, the gates that read a pool, and the pools.
    """

    voltage_gates: int  # address: steady state and rate 1/tau of each gate, in pairs
    pool_gates: int  # address: the same for the gates that read a pool
    currents: int  # address: each channel's current, then each pool's derivative
    first_pool_gate: int
    first_pool: int
    size: int
    channels: int
    capacitance: float
    parameters: Array
    gate_table: Array  # what `voltage_gates` gives at TABLE_START + row / TABLE_DENSITY, or empty


@inner
def _limit(address: int, y: Pointer, p: Pointer, out: Pointer, count: int) -> None:
    V, step, side = y[0], _LIMIT_STEP, scratch()
    for _ in range(6):
        singular = 0
        for i in range(count):
            out[i] = 0.0
        for shift, weight in ((-2.0, -1 / 6), (-1.0, 2 / 3), (1.0, 2 / 3), (2.0, -1 / 6)):
            y[0] = V + shift * step
            singular += call(address, y, p, side)
            for i in range(count):
                out[i] += weight * side[i]
        y[0] = V
        if singular == 0:
            return
        step *= 2.3
    call(address, y, p, out)  # a denominator that is small at all these voltages is no 0/0


@inlined
def evaluate(address: int, y: Pointer, p: Pointer, out: Pointer, count: int) -> None:
    """Evaluate `count` formulas; at and near 0/0, interpolate from four voltages around it."""
    if call(address, y, p, out) != 0:
        _limit(address, y, p, out, count)


@inlined
def channel_currents(cell: CellCode, y: Pointer, out: Pointer) -> None:
    """Write each channel's current, then each pool's derivative."""
    count = cell.channels + cell.size - cell.first_pool
    evaluate(cell.currents, y, pointer(cell.parameters), out, count)


@inlined
def derivatives(cell: CellCode, y: Pointer, f: Pointer, rate: Pointer) -> None:
    """Write dy/dt without applied current, and each gate's rate 1/tau (0 for V and pools)."""
    out, table = scratch(), cell.gate_table
    position = (y[0] - TABLE_START) * TABLE_DENSITY
    if 0 <= position < len(table) - 1:
        row = int(position)
        for i in range(table.shape[1]):
            out[i] = table[row, i] + (position - row) * (table[row + 1, i] - table[row, i])
    else:
        evaluate(cell.voltage_gates, y, pointer(cell.parameters), out, 2 * cell.first_pool_gate - 2)
    for i in range(1, cell.first_pool_gate):
        rate[i] = out[2 * i - 1]
        f[i] = (out[2 * i - 2] - y[i]) * rate[i]
    first = cell.first_pool_gate
    if first < cell.first_pool:
        evaluate(cell.pool_gates, y, pointer(cell.parameters), out, 2 * (cell.first_pool - first))
        for i in range(first, cell.first_pool):
            rate[i] = out[2 * (i - first) + 1]
            f[i] = (out[2 * (i - first)] - y[i]) * rate[i]
    channel_currents(cell, y, out)
    total = 0.0
    for c in range(cell.channels):
        total += out[c]
    f[0], rate[0] = -total / cell.capacitance, 0.0
    for i in range(cell.first_pool, cell.size):
        f[i], rate[i] = out[cell.channels + i - cell.first_pool], 0.0


@inner
def _relax_gates(
    cell: CellCode, of_pools: bool, y: Pointer, start: Pointer, duration: float
) -> None:
    address, first, last = cell.voltage_gates, 1, cell.first_pool_gate
    if of_pools:
        address, first, last = cell.pool_gates, cell.first_pool_gate, cell.first_pool
    out = scratch()
    evaluate(address, y, pointer(cell.parameters), out, 2 * (last - first))
    for i in range(first, last):
        y[i] = out[2 * (i - first)]
        if duration < math.inf:
            y[i] += (start[i] - y[i]) * math.exp(-duration * out[2 * (i - first) + 1])


@inner
def _pool_derivative(
    cell: CellCode, y: Pointer, start: Pointer, duration: float, pool: int, value: float
) -> float:
    y[pool] = value
    if duration == math.inf:
        _relax_gates(cell, True, y, start, duration)
    out = scratch()
    channel_currents(cell, y, out)
    return out[cell.channels + pool - cell.first_pool]


@inner
def _relax_pool(cell: CellCode, y: Pointer, start: Pointer, duration: float, pool: int) -> None:
    """Move a pool exponentially toward the root of its derivative, from its initial slope.

    That is exact for a linear pool. The root is found by secant steps kept inside a bracket.
    """
    origin = y[pool] if duration == math.inf else start[pool]
    slope = _pool_derivative(cell, y, start, duration, pool, origin)
    if slope == 0.0:
        return
    low, high = -math.inf, math.inf
    before, f_before, root, f = math.nan, math.nan, origin, slope
    for _ in range(200):
        rising = not f < 0.0  # a Nernst potential is undefined only where the pool is too low
        low, high = (root, high) if rising else (low, root)
        guess = root - f * (root - before) / (f - f_before)
        if abs(guess - root) <= 1e-13 * abs(root) and math.isfinite(f_before):
            break
        if not low < guess < high:
            reach = max(abs(root), abs(root - origin) * 4, 1e-9)
            if high - low < math.inf:
                guess = 0.5 * (low + high)
            else:
                guess = root + reach if rising else root - 0.75 * reach
        before, f_before, root = root, f, guess
        f = _pool_derivative(cell, y, start, duration, pool, root)
        if f == 0.0 or high - low <= 1e-13 * abs(root):
            break
    y[pool] = root
    if duration < math.inf and root != origin:
        y[pool] += (origin - root) * math.exp(-duration * abs(slope / (root - origin)))


@inner
def clamp_step(cell: CellCode, y: Pointer, V: float, duration: float) -> None:
    """Advance the state by a clamp at `V`; an infinite duration gives the steady state.

    Voltage gates follow the exact exponential. Pools follow the paper's calcium approximation:
    they see those gates as they are at the step's end. Gates that read a pool see it likewise.
    """
    start = scratch()
    steady = duration == math.inf
    if steady:
        for i in range(cell.first_pool, cell.size):
            y[i] = 1e-3
    for i in range(cell.size):
        start[i] = y[i]
    y[0] = V
    _relax_gates(cell, False, y, start, duration)
    if cell.first_pool == cell.size:
        return
    for _ in range(200):  # pools that read each other settle together
        settled = True
        for pool in range(cell.first_pool, cell.size):
            previous = y[pool]
            _relax_pool(cell, y, start, duration, pool)
            settled &= abs(y[pool] - previous) <= 1e-11 * abs(previous)
        if settled or not steady or cell.size - cell.first_pool == 1:
            break
    _relax_gates(cell, True, y, start, duration)


@kernel
def steady_states(cell: CellCode, V: Array) -> Array:
    """Return the steady state at each voltage, one a row."""
    states = np.zeros((len(V), cell.size))
    for row in range(len(V)):
        clamp_step(cell, pointer(states[row]), V[row], math.inf)
    return states


@kernel
def evaluate_rows(address: int, states: Array, parameters: Array, count: int) -> Array:
    """Evaluate `count` formulas at each row of `states`."""
    out, y = np.empty((len(states), count)), scratch()
    for row in range(len(states)):
        for i in range(states.shape[1]):
            y[i] = states[row, i]
        evaluate(address, y, pointer(parameters), pointer(out[row]), count)
    return out


@kernel
def cubic_rows(table: Array, positions: Array) -> Array:
    """Interpolate a table's rows at fractional positions, each from the four rows around it."""
    out = np.empty((len(positions), table.shape[1]))
    for k, position in enumerate(positions):
        row = min(max(int(position), 1), len(table) - 3)
        s = position - row
        a, b = -s * (s - 1) * (s - 2) / 6, (s * s - 1) * (s - 2) / 2
        c, d = -s * (s + 1) * (s - 2) / 2, s * (s * s - 1) / 6
        for i in range(table.shape[1]):
            near = b * table[row, i] + c * table[row + 1, i]
            out[k, i] = near + a * table[row - 1, i] + d * table[row + 2, i]
    return out
