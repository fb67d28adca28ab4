"""Compiled equations of a cell: its derivatives, steady state and response to a clamp step."""

import math
from typing import NamedTuple

import numpy as np

from bio2if.cells.dense import factorise, substitute
from bio2if.runtime.compiling import (
    Pointer,
    call,
    inlined,
    inner,
    kernel,
    large,
    large_scratch,
    pointer,
    scratch,
    shifted,
)
from bio2if.units import Array

_LIMIT_STEP = 0.01  # mV
TABLE_START, TABLE_DENSITY = -128.0, 32.0  # mV, and rows per mV
_LONGEST_SETTLING = 1e12  # ms
_POOL_STEPS = 10  # of coupled pools in a clamp step, each twice as long as the one before

# `CellCode.plan` holds a head, a row for each scheme, and a start for each coupled pool.
HEAD, ROW = 3, 8
# In the head: the number of schemes, of their states, and 1 if the pools must settle together.
SCHEMES, COUNT, COUPLED = range(HEAD)
# In a row: where its states start (COUNT says how many), 1 if it reads more than V, and the number
# of its rates. Then the addresses of its rates, its steady state, and `schemes.solvers`.
FIRST, LATE, RATE_COUNT, RATES, STEADY, CONTOUR, SOLVE = 0, *range(2, ROW)


def _contour(points: int = 28) -> Array:
    """Return rows (z, w), as real and imaginary parts, with ``exp(A) = Re sum of w / (z - A)``.

    This is the upper half of Talbot's contour as Trefethen, Weideman and Schmelzer (2006) give it.
    """
    angle = np.pi * np.arange(1, points, 2) / points
    cotangent = 1 / np.tan(0.6407 * angle)
    z = points * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
    w = -2j * np.exp(z) * slope
    return np.column_stack([z.real, z.imag, w.real, w.imag])


_POINTS = _contour()


class CellCode(NamedTuple):
    """A cell as kernels see it.

    Its state is V, the gates that depend on V alone, the gates that read a pool, the states of
    kinetic schemes, and the pools. To `derivatives`, a scheme's states are gates that read a pool.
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
    plan: Array = np.zeros(0)  # empty without schemes or coupled pools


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
def _relax_scheme(row: Array, p: Pointer, y: Pointer, start: Pointer, duration: float) -> None:
    """Apply the exponential of a scheme's matrix, at the rates in the state `y`."""
    first, count, given, out = int(row[FIRST]), int(row[COUNT]), scratch(), scratch()
    if duration == math.inf:
        evaluate(int(row[STEADY]), y, p, out, count)
        for i in range(count):
            y[first + i] = out[i]
        return
    given[0], given[1], rates = 0.0, duration, int(row[RATE_COUNT])
    evaluate(int(row[RATES]), y, p, shifted(given, 2), rates)
    for i in range(count):
        y[first + i] = 0.0
    for point in range(len(_POINTS)):
        for j in range(4):
            given[2 + rates + j] = _POINTS[point, j]
        call(int(row[CONTOUR]), given, shifted(start, first), out)
        for i in range(count):
            y[first + i] += out[i]


@inner
def _relax_gates(
    cell: CellCode, of_pools: int, y: Pointer, start: Pointer, duration: float
) -> None:
    address, first, last, plan = cell.voltage_gates, 1, cell.first_pool_gate, cell.plan
    if of_pools:
        address, first, last = cell.pool_gates, cell.first_pool_gate, cell.first_pool
    out = scratch()
    evaluate(address, y, pointer(cell.parameters), out, 2 * (last - first))
    for i in range(first, last - (int(plan[COUNT]) if of_pools and len(plan) else 0)):
        y[i] = out[2 * (i - first)]
        if duration < math.inf:
            y[i] += (start[i] - y[i]) * math.exp(-duration * out[2 * (i - first) + 1])
    for s in range(int(plan[SCHEMES]) if len(plan) else 0):
        row = plan[HEAD + s * ROW :]
        if row[LATE] == of_pools:
            _relax_scheme(row, pointer(cell.parameters), y, start, duration)


@inner
def _pool_slopes(cell: CellCode, y: Pointer, start: Pointer, duration: float, out: Pointer) -> None:
    if duration == math.inf:
        _relax_gates(cell, np.int64(1), y, start, duration)
    channel_currents(cell, y, out)


@inner
def _pool_derivative(
    cell: CellCode, y: Pointer, start: Pointer, duration: float, pool: int, value: float
) -> float:
    y[pool] = value
    out = scratch()
    _pool_slopes(cell, y, start, duration, out)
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
def _relax_coupled(cell: CellCode, y: Pointer, start: Pointer, duration: float) -> None:
    """Move all pools by implicit Euler steps that grow, and so end as Newton's method."""
    first, n, steady = cell.first_pool, cell.size - cell.first_pool, duration == math.inf
    matrix, order, f, nudged = large_scratch(), scratch(), scratch(), scratch()
    usual, change = cell.plan[len(cell.plan) - n :], shifted(f, cell.channels)
    for i in range(n if steady else 0):
        y[first + i] = usual[i]
    h = 1e-2 if steady else duration / (2**_POOL_STEPS - 1)
    for _ in range(300 if steady else _POOL_STEPS):
        _pool_slopes(cell, y, start, duration, f)
        for j in range(n):
            value = y[first + j]
            nudge = 1e-6 * (abs(value) + 1e-3 * abs(usual[j])) + 1e-15
            y[first + j] += nudge
            _pool_slopes(cell, y, start, duration, nudged)
            y[first + j] = value
            for i in range(n):
                matrix[i * n + j] = (i == j) / h - (nudged[cell.channels + i] - change[i]) / nudge
        factorise(matrix, n, order)
        substitute(matrix, n, order, change)
        share, moved = 1.0, 0.0
        for i in range(n):  # what starts positive is a concentration, and stays so
            if usual[i] > 0 and change[i] < -0.9 * y[first + i] < 0:
                share = min(share, -0.9 * y[first + i] / change[i])
        for i in range(n):
            y[first + i] += share * change[i]
            moved = max(moved, abs(change[i]) / (abs(y[first + i]) + 1e-9 * abs(usual[i]) + 1e-30))
        if h >= _LONGEST_SETTLING and not moved > 1e-11:
            return
        h = min(h * (2.0 if not steady else 6.0 if share == 1 else 0.5), _LONGEST_SETTLING)


@large
def clamp_step(cell: CellCode, y: Pointer, V: float, duration: float) -> None:
    """Advance the state by a clamp at `V`; an infinite duration gives the steady state.

    Voltage gates and schemes follow the exact exponential (equations 7 and 8). Pools follow the
    paper's approximation of equations 23 and 24: they see those as they are at the step's end. What
    reads a pool sees it likewise.
    """
    start = scratch()
    steady = duration == math.inf
    if steady:
        for i in range(cell.first_pool, cell.size):
            y[i] = 1e-3
    for i in range(cell.size):
        start[i] = y[i]
    y[0] = V
    _relax_gates(cell, np.int64(0), y, start, duration)
    if cell.first_pool == cell.size and not len(cell.plan):
        return
    coupled = len(cell.plan) > 0 and cell.plan[COUPLED] > 0
    if coupled:
        _relax_coupled(cell, y, start, duration)
    for _ in range(0 if coupled else 200):  # pools that feel each other's currents settle together
        settled = True
        for pool in range(cell.first_pool, cell.size):
            previous = y[pool]
            _relax_pool(cell, y, start, duration, pool)
            settled &= abs(y[pool] - previous) <= 1e-11 * abs(previous)
        if settled or not steady or cell.size - cell.first_pool == 1:
            break
    _relax_gates(cell, np.int64(1), y, start, duration)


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
