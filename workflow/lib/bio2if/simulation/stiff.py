"""The integrator's step for kinetic schemes and coupled pools, too stiff for an explicit one.

It is ROS34PW2 of Rang and Angermann (2005), a W-method: of third order with any stand-in for the
Jacobian. Ours has the columns of V and of the pools, each scheme's matrix and each gate's rate.
"""

import numpy as np

from bio2if.cells.dense import factorise, substitute
from bio2if.cells.kernels import (
    COUNT,
    FIRST,
    HEAD,
    RATE_COUNT,
    RATES,
    ROW,
    SCHEMES,
    SOLVE,
    evaluate,
)
from bio2if.runtime.compiling import (
    SCRATCH_SIZE,
    Pointer,
    call,
    inner,
    large_scratch,
    pointer,
    scratch,
    shifted,
)
from bio2if.simulation.driven_field import StepInput, relative_error, shared_field
from bio2if.simulation.system import System
from bio2if.units import Array

_GAMMA = 0.435866521508459
_ALPHA = np.array(
    [
        [0.0, 0.0, 0.0],
        [0.87173304301691801, 0.0, 0.0],
        [0.84457060015369423, -0.11299064236484185, 0.0],
        [0.0, 0.0, 1.0],
    ]
)
_GAMMAS = np.array(
    [
        [0.0, 0.0, 0.0],
        [-0.87173304301691801, 0.0, 0.0],
        [-0.90338057013044082, 0.054180672388095326, 0.0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214],
    ]
)
_WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.5452602553351020, _GAMMA])
_SECOND_ORDER = np.array([0.37810903145369372, -0.096042292212423178, 0.5, 0.2179332607542295])
# The estimate is that of the second-order result, and this share of it gives spike times about as
# close as those of the explicit step at the same tolerance. V's counts whole: slow rises need it.
_CAUTION = 0.1


@inner
def attempt(
    model: System,
    drive: StepInput,
    h: float,
    scale: Array,
    old: tuple[Pointer, Pointer, Pointer],
    new: tuple[Pointer, Pointer, Pointer],
) -> float:
    """Step from `old` = (y, f, rate) into `new`; return the largest error over its scale."""
    (y, f, rate), (u, g, new_rate), cell = old, new, model.ion.cell
    size, plan, c, parameters = len(scale), cell.plan, _GAMMA * h, pointer(cell.parameters)
    drivers = 1 + size - cell.first_pool  # V, then the pools
    columns, matrix, rates, k = large_scratch(), large_scratch(), large_scratch(), large_scratch()
    order, mixed, x, out = scratch(), scratch(), scratch(), scratch()
    for d in range(drivers):
        at = cell.first_pool + d - 1 if d else 0
        for i in range(size):
            u[i] = y[i]
        nudge = 1e-7 * (abs(y[at]) + abs(scale[at]))
        u[at] += nudge
        shared_field(model, drive, 0.0, u, g, new_rate)
        for i in range(size):
            columns[d * size + i] = (g[i] - f[i]) / nudge
        for e in range(drivers):
            entry = columns[d * size + (cell.first_pool + e - 1 if e else 0)]
            # A rise that feeds on itself, and a jump in a current, are left to the explicit part.
            matrix[e * drivers + d] = 1 - c * min(entry, 0.0) if e == d else -c * entry
    factorise(matrix, drivers, order)
    for s in range(int(plan[SCHEMES])):
        row, own = plan[HEAD + s * ROW :], shifted(rates, SCRATCH_SIZE * s)
        own[0], own[1] = 0.0, c
        evaluate(int(row[RATES]), y, parameters, shifted(own, 2), int(row[RATE_COUNT]))

    # With m = sum of gamma_ij k_j / gamma, (1 - c A)(k_i + m) = h f + m needs no product with A.
    for stage in range(5):
        time = 0.0
        for i in range(size):
            u[i], mixed[i] = y[i], 0.0
        for j in range(stage):
            weight = _WEIGHTS[j] if stage == 4 else _ALPHA[stage, j]
            share = 0.0 if stage == 4 else _GAMMAS[stage, j] / _GAMMA
            time += weight * h
            for i in range(size):
                u[i] += weight * k[j * size + i]
                mixed[i] += share * k[j * size + i]
        if stage:
            shared_field(model, drive, time, u, g, new_rate)
        if stage == 4:
            break
        z = shifted(k, stage * size)
        for i in range(size):
            z[i] = h * (g[i] if stage else f[i]) + mixed[i]
        for d in range(drivers):
            x[d] = z[cell.first_pool + d - 1 if d else 0]
        substitute(matrix, drivers, order, x)
        for d in range(drivers):
            z[cell.first_pool + d - 1 if d else 0] = x[d]
            for i in range(1, cell.first_pool):
                z[i] += c * columns[d * size + i] * x[d]
        for i in range(1, cell.first_pool - int(plan[COUNT])):
            z[i] /= 1 + c * rate[i]
        for s in range(int(plan[SCHEMES])):
            row = plan[HEAD + s * ROW :]
            first = int(row[FIRST])
            call(int(row[SOLVE]), shifted(rates, SCRATCH_SIZE * s), shifted(z, first), out)
            for i in range(int(row[COUNT])):
                z[first + i] = out[i]
        for i in range(size):
            z[i] -= mixed[i]
    worst = 0.0
    for i in range(size):
        error = 0.0
        for j in range(4):
            error += (_WEIGHTS[j] - _SECOND_ORDER[j]) * k[j * size + i]
        error *= _CAUTION if i else 1.0
        worst = max(worst, relative_error(error + 0.0 * g[i], scale[i], y[i], u[i]))
    return worst
