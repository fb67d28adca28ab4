"""Compiled equations of a cell: its derivatives, steady state and response to a clamp step.

Throughout, `y` is the cell's state, `p` its parameters, and an `address` that of compiled code.
"""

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
    large_scratch,
    not_inlined,
    pointer,
    scratch,
    shifted,
)
from bio2if.units import Array

TABLE_START = -128.0  # mV, of the first row of a table of gates
TABLE_DENSITY = 32.0  # rows per mV

_LIMIT_SPACING = 0.01  # mV between the voltages from which the limit of 0/0 is interpolated
_LIMIT_ATTEMPTS = 6  # each with a wider spacing, in case one of those voltages gives 0/0 too
_LIMIT_WIDENING = 2.3  # not 2, which would meet the same voltages again
POOL_GUESS = 1e-3  # where the search for a pool's steady state starts
_MOST_ITERATIONS = 200  # of the search for one pool's steady state, and of sweeps over all pools
_ROOT_TOLERANCE = 1e-13  # relative, of that search
_SETTLED = 1e-11  # relative change below which pools count as settled together
_COUPLED_CLAMP_STEPS = 10  # of coupled pools in a clamp step, each twice as long as the one before
_MOST_SETTLING_STEPS = 300  # of coupled pools toward their steady state
_FIRST_SETTLING_STEP = 1e-2  # ms
_LONGEST_SETTLING_STEP = 1e12  # ms, at which an implicit step is one of Newton's method
_LARGEST_FALL = 0.9  # share of a concentration that one such step may take away

# `CellCode.plan` describes kinetic schemes and coupled pools in one array of numbers: a head, a
# row for each scheme, and the usual value of each coupled pool.
PLAN_HEAD_SIZE = 3  # numbers in the head, which are at these places:
SCHEME_COUNT = 0  # the number of schemes
VARIABLE_COUNT = 1  # the number of their variables; in a row, that of its own scheme's variables
_HAS_COUPLED_POOLS = 2  # 1 if the pools must settle together
PLAN_ROW_SIZE = 8  # numbers in a row, which are at these places:
FIRST_VARIABLE = 0  # where the scheme's variables start in the state
_READS_MORE_THAN_V = 2  # 1 if its rates read a pool or another state
RATE_COUNT = 3  # the number of its rates
RATES_ADDRESS = 4  # the address of the function that gives them
_STEADY_STATE = 5  # the address of the function that gives its steady state
_CONTOUR_TERM = 6  # the address of the first function of `schemes.compile_solvers`
SOLVER_ADDRESS = 7  # the address of the second


def _talbot_contour(points: int = 28) -> Array:
    """Return rows (z, w), as real and imaginary parts, with ``exp(A) = Re sum of w / (z - A)``.

    This is the upper half of Talbot's contour, with the numbers of Trefethen, Weideman and
    Schmelzer (2006).
    """
    angle = np.pi * np.arange(1, points, 2) / points
    cotangent = 1 / np.tan(0.6407 * angle)
    z = points * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
    w = -2j * np.exp(z) * slope
    return np.column_stack([z.real, z.imag, w.real, w.imag])


_CONTOUR = _talbot_contour()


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
    size: int  # of the state
    channels: int  # their number
    capacitance: float
    parameters: Array
    gate_table: Array  # what `voltage_gates` gives at TABLE_START + row / TABLE_DENSITY, or empty
    plan: Array = np.zeros(0)  # empty without schemes or coupled pools


@inner
def _interpolate_limit(address: int, y: Pointer, p: Pointer, out: Pointer, count: int) -> None:
    """Evaluate formulas at V by the cubic through two voltages on each side of it."""
    V = y[0]
    spacing = _LIMIT_SPACING
    neighbour = scratch()
    for _ in range(_LIMIT_ATTEMPTS):
        singular = 0
        for i in range(count):
            out[i] = 0.0
        for shift, weight in ((-2.0, -1 / 6), (-1.0, 2 / 3), (1.0, 2 / 3), (2.0, -1 / 6)):
            y[0] = V + shift * spacing
            singular += call(address, y, p, neighbour)
            for i in range(count):
                out[i] += weight * neighbour[i]
        y[0] = V
        if singular == 0:
            return
        spacing *= _LIMIT_WIDENING
    call(address, y, p, out)  # a denominator that is small at all these voltages is no 0/0


@inlined
def evaluate(address: int, y: Pointer, p: Pointer, out: Pointer, count: int) -> None:
    """Evaluate `count` formulas; at and near 0/0, interpolate from four voltages around it."""
    if call(address, y, p, out) != 0:
        _interpolate_limit(address, y, p, out, count)


@inlined
def channel_currents(cell: CellCode, y: Pointer, out: Pointer) -> None:
    """Write each channel's current, then each pool's derivative."""
    count = cell.channels + cell.size - cell.first_pool
    evaluate(cell.currents, y, pointer(cell.parameters), out, count)


@inlined
def derivatives(cell: CellCode, y: Pointer, f: Pointer, rate: Pointer) -> None:
    """Write dy/dt without applied current to `f`, and each gate's 1/tau to `rate`.

    The rate of V and of the pools is given as 0.
    """
    out = scratch()
    table = cell.gate_table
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
    I_ion = 0.0
    for channel in range(cell.channels):
        I_ion += out[channel]
    f[0] = -I_ion / cell.capacitance
    rate[0] = 0.0
    for i in range(cell.first_pool, cell.size):
        f[i] = out[cell.channels + i - cell.first_pool]
        rate[i] = 0.0


@inner
def _relax_scheme(row: Array, p: Pointer, y: Pointer, start: Pointer, duration: float) -> None:
    """Set a scheme's occupancies in `y` to ``exp(duration Q)`` times those in `start`.

    Q has the rates in the state `y`. `row` is the scheme's part of `CellCode.plan`.
    """
    first = int(row[FIRST_VARIABLE])
    count = int(row[VARIABLE_COUNT])
    arguments = scratch()
    out = scratch()
    if duration == math.inf:
        evaluate(int(row[_STEADY_STATE]), y, p, out, count)
        for i in range(count):
            y[first + i] = out[i]
        return

    # The arguments of a term of the contour's sum are 0, the duration, the rates, z and w.
    rate_count = int(row[RATE_COUNT])
    arguments[0] = 0.0
    arguments[1] = duration
    evaluate(int(row[RATES_ADDRESS]), y, p, shifted(arguments, 2), rate_count)
    for i in range(count):
        y[first + i] = 0.0
    for point in range(len(_CONTOUR)):
        for j in range(4):
            arguments[2 + rate_count + j] = _CONTOUR[point, j]
        call(int(row[_CONTOUR_TERM]), arguments, shifted(start, first), out)
        for i in range(count):
            y[first + i] += out[i]


@inner
def _relax_gates(
    cell: CellCode, reading_pools: int, y: Pointer, start: Pointer, duration: float
) -> None:
    """Move gates and schemes from `start` toward the steady states that they have in `y`.

    With `reading_pools` at 0, those move that depend on V alone, and at 1 the others. Callers pass
    an `np.int64`, since numba would compile this anew for each literal number.
    """
    plan = cell.plan
    if reading_pools:
        address = cell.pool_gates
        first = cell.first_pool_gate
        end = cell.first_pool
    else:
        address = cell.voltage_gates
        first = 1
        end = cell.first_pool_gate
    out = scratch()
    evaluate(address, y, pointer(cell.parameters), out, 2 * (end - first))
    if reading_pools and len(plan):
        end -= int(plan[VARIABLE_COUNT])  # the schemes' variables come last, and are moved below
    for i in range(first, end):
        y[i] = out[2 * (i - first)]
        if duration < math.inf:
            rate = out[2 * (i - first) + 1]
            y[i] += (start[i] - y[i]) * math.exp(-duration * rate)

    scheme_count = int(plan[SCHEME_COUNT]) if len(plan) else 0
    for scheme in range(scheme_count):
        row = plan[PLAN_HEAD_SIZE + scheme * PLAN_ROW_SIZE :]
        if row[_READS_MORE_THAN_V] == reading_pools:
            _relax_scheme(row, pointer(cell.parameters), y, start, duration)


@inner
def _currents_and_pool_slopes(
    cell: CellCode, y: Pointer, start: Pointer, duration: float, out: Pointer
) -> None:
    """Do what `channel_currents` does. For a steady state, the gates first follow the pools."""
    if duration == math.inf:
        _relax_gates(cell, np.int64(1), y, start, duration)
    channel_currents(cell, y, out)


@inner
def _pool_slope_at(
    cell: CellCode, y: Pointer, start: Pointer, duration: float, pool: int, value: float
) -> float:
    """Set `y[pool]` to a value, and return that pool's derivative."""
    y[pool] = value
    out = scratch()
    _currents_and_pool_slopes(cell, y, start, duration, out)
    return out[cell.channels + pool - cell.first_pool]


@inner
def _relax_pool(cell: CellCode, y: Pointer, start: Pointer, duration: float, pool: int) -> None:
    """Move a pool exponentially toward the root of its derivative, from its initial slope.

    That is exact for a linear pool. The root is found by secant steps kept inside a bracket.
    """
    origin = y[pool] if duration == math.inf else start[pool]
    initial_slope = _pool_slope_at(cell, y, start, duration, pool, origin)
    if initial_slope == 0.0:
        return
    low = -math.inf
    high = math.inf
    root = origin
    slope = initial_slope
    previous_root = math.nan
    previous_slope = math.nan
    for _ in range(_MOST_ITERATIONS):
        # NaN counts as rising: a Nernst potential is undefined only where the pool is too low.
        rising = not slope < 0.0
        if rising:
            low = root
        else:
            high = root
        guess = root - slope * (root - previous_root) / (slope - previous_slope)
        if abs(guess - root) <= _ROOT_TOLERANCE * abs(root) and math.isfinite(previous_slope):
            break
        if not low < guess < high:
            if high - low < math.inf:
                guess = 0.5 * (low + high)
            else:  # the bracket is still open on one side, so search further out
                reach = max(abs(root), abs(root - origin) * 4, 1e-9)
                guess = root + reach if rising else root - 0.75 * reach
        previous_root = root
        previous_slope = slope
        root = guess
        slope = _pool_slope_at(cell, y, start, duration, pool, root)
        if slope == 0.0 or high - low <= _ROOT_TOLERANCE * abs(root):
            break
    y[pool] = root
    if duration < math.inf and root != origin:
        y[pool] += (origin - root) * math.exp(-duration * abs(initial_slope / (root - origin)))


@inner
def _relax_coupled_pools(cell: CellCode, y: Pointer, start: Pointer, duration: float) -> None:
    """Move all pools together by implicit Euler steps, ``(1/h - J) change = slope``.

    The steps h grow, so that on the way to a steady state they end as Newton's method.
    """
    first = cell.first_pool
    n = cell.size - first
    steady = duration == math.inf
    usual = cell.plan[len(cell.plan) - n :]
    matrix = large_scratch()
    order = scratch()
    out = scratch()
    nudged_out = scratch()
    slope = shifted(out, cell.channels)
    if steady:
        for i in range(n):
            y[first + i] = usual[i]
        h = _FIRST_SETTLING_STEP
        step_count = _MOST_SETTLING_STEPS
    else:
        h = duration / (2**_COUPLED_CLAMP_STEPS - 1)
        step_count = _COUPLED_CLAMP_STEPS

    for _ in range(step_count):
        _currents_and_pool_slopes(cell, y, start, duration, out)
        for j in range(n):  # the Jacobian J, by forward differences
            value = y[first + j]
            nudge = 1e-6 * (abs(value) + 1e-3 * abs(usual[j])) + 1e-15
            y[first + j] += nudge
            _currents_and_pool_slopes(cell, y, start, duration, nudged_out)
            y[first + j] = value
            for i in range(n):
                jacobian = (nudged_out[cell.channels + i] - slope[i]) / nudge
                matrix[i * n + j] = (i == j) / h - jacobian
        factorise(matrix, n, order)
        change = slope  # solved in place
        substitute(matrix, n, order, change)

        share = 1.0  # of the change that is made
        for i in range(n):  # what starts positive is a concentration, and stays so
            if usual[i] > 0 and change[i] < -_LARGEST_FALL * y[first + i] < 0:
                share = min(share, -_LARGEST_FALL * y[first + i] / change[i])
        relative_change = 0.0
        for i in range(n):
            y[first + i] += share * change[i]
            size = abs(y[first + i]) + 1e-9 * abs(usual[i]) + 1e-30
            relative_change = max(relative_change, abs(change[i]) / size)
        if h >= _LONGEST_SETTLING_STEP and not relative_change > _SETTLED:
            return

        if not steady:
            growth = 2.0
        elif share == 1:
            growth = 6.0
        else:
            growth = 0.5
        h = min(h * growth, _LONGEST_SETTLING_STEP)


@not_inlined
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
            y[i] = POOL_GUESS
    for i in range(cell.size):
        start[i] = y[i]
    y[0] = V
    _relax_gates(cell, np.int64(0), y, start, duration)
    pool_count = cell.size - cell.first_pool
    if pool_count == 0 and not len(cell.plan):
        return

    if len(cell.plan) > 0 and cell.plan[_HAS_COUPLED_POOLS] > 0:
        _relax_coupled_pools(cell, y, start, duration)
    else:
        # A steady state takes several sweeps if pools act on each other through currents.
        for _ in range(_MOST_ITERATIONS):
            settled = True
            for pool in range(cell.first_pool, cell.size):
                previous = y[pool]
                _relax_pool(cell, y, start, duration, pool)
                settled &= abs(y[pool] - previous) <= _SETTLED * abs(previous)
            if settled or not steady or pool_count == 1:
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
    out = np.empty((len(states), count))
    y = scratch()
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
        x = position - row
        # Lagrange's weights of the rows at -1, 0, 1 and 2 from `row`.
        w0 = -x * (x - 1) * (x - 2) / 6
        w1 = (x * x - 1) * (x - 2) / 2
        w2 = -x * (x + 1) * (x - 2) / 2
        w3 = x * (x * x - 1) / 6
        for i in range(table.shape[1]):
            inner_rows = w1 * table[row, i] + w2 * table[row + 1, i]
            out[k, i] = inner_rows + w0 * table[row - 1, i] + w3 * table[row + 2, i]
    return out
