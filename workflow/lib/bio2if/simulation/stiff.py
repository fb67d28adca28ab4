"""The integrator's step for kinetic schemes and coupled pools, too stiff for an explicit one.

The method is ROS34PW2, a linearly implicit (Rosenbrock) method with four stages. Stage i solves

    (1 - GAMMA h J) k[i] = h f(y + sum of ALPHA[i, j] k[j]) + h J (sum of GAMMAS[i, j] k[j])

and the step is the sum of WEIGHTS[i] k[i]. It is a W-method, so it is of third order with any
matrix J in place of the Jacobian. Ours has the Jacobian's columns for V and the pools, each
scheme's matrix of transition rates, and each gate's decay rate.

J. Rang and L. Angermann (2005), New Rosenbrock W-methods of order 3 for partial differential
algebraic equations of index 1, BIT Numerical Mathematics 45, 761-787.
"""

import numpy as np

from bio2if.cells.dense import factorise, substitute
from bio2if.cells.kernels import (
    FIRST_VARIABLE,
    PLAN_HEAD_SIZE,
    PLAN_ROW_SIZE,
    RATE_COUNT,
    RATES_ADDRESS,
    SCHEME_COUNT,
    SOLVER_ADDRESS,
    VARIABLE_COUNT,
    evaluate,
)
from bio2if.reduction.dynamics import System
from bio2if.runtime.compiling import (
    SCRATCH_SIZE,
    call,
    inner,
    large_scratch,
    pointer,
    scratch,
    shifted,
)
from bio2if.simulation.driven_field import StepInput, StepPoint, call_driven_field, relative_error
from bio2if.units import Array

_STAGES = 4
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
# The weights of the embedded second-order result, whose distance from the step is the error.
_EMBEDDED_WEIGHTS = np.array([0.37810903145369372, -0.096042292212423178, 0.5, 0.2179332607542295])
# That overstates the error of the third-order step. This share of it gives spike times about as
# close as those of the explicit step at the same tolerance. V's counts whole: slow rises need it.
_ERROR_SHARE = 0.1
_DIFFERENCE_STEP = 1e-7  # of a variable's size, for the Jacobian's columns


@inner
def try_stiff_step(
    model: System, drive: StepInput, h: float, scale: Array, start: StepPoint, end: StepPoint
) -> float:
    """Step by `h` ms from `start`, and write `end`. Return the largest error over its `scale`.

    This is one kernel, since its stages share matrices on its stack, and each further kernel would
    add to the time that every first run takes to compile.

    The state holds V, the gates, the states of the schemes, and the pools, in that order. V and the
    pools are the "drivers", on which the rates of all others depend. Driver 0 is V, and driver d is
    ``y[first_pool + d - 1]``.
    """
    y, dydt, decay = start
    y_new, dydt_new, decay_new = end  # these hold each stage in turn, and at last the result
    size = len(scale)
    plan = model.ion.cell.plan
    parameters = pointer(model.ion.cell.parameters)
    first_pool = model.ion.cell.first_pool
    first_scheme_state = first_pool - int(plan[VARIABLE_COUNT])
    schemes = int(plan[SCHEME_COUNT])
    drivers = 1 + size - first_pool
    gamma_h = _GAMMA * h

    # The drivers' columns of J, by finite differences, and their block of 1 - GAMMA h J.
    columns = large_scratch()
    driver_matrix = large_scratch()
    for driver in range(drivers):
        index = first_pool + driver - 1 if driver else 0
        for i in range(size):
            y_new[i] = y[i]
        difference = _DIFFERENCE_STEP * (abs(y[index]) + abs(scale[index]))
        y_new[index] += difference
        call_driven_field(model, drive, 0.0, y_new, dydt_new, decay_new)
        for i in range(size):
            columns[driver * size + i] = (dydt_new[i] - dydt[i]) / difference
        for other in range(drivers):
            entry = columns[driver * size + (first_pool + other - 1 if other else 0)]
            if other == driver:
                # A rise that feeds on itself, and a jump in a current, are taken explicitly.
                driver_matrix[other * drivers + driver] = 1 - gamma_h * min(entry, 0.0)
            else:
                driver_matrix[other * drivers + driver] = -gamma_h * entry
    pivots = scratch()
    factorise(driver_matrix, drivers, pivots)

    # Each scheme has a compiled solver, whose arguments are 0, GAMMA h, and the scheme's rates.
    scheme_arguments = large_scratch()
    for scheme in range(schemes):
        layout = plan[PLAN_HEAD_SIZE + scheme * PLAN_ROW_SIZE :]
        arguments = shifted(scheme_arguments, SCRATCH_SIZE * scheme)
        arguments[0] = 0.0
        arguments[1] = gamma_h
        evaluate(
            int(layout[RATES_ADDRESS]),
            y,
            parameters,
            shifted(arguments, 2),
            int(layout[RATE_COUNT]),
        )

    # With offset = sum of GAMMAS[i, j] k[j] / GAMMA, a stage needs no product with J:
    # (1 - GAMMA h J) (k[i] + offset) = h f + offset. The last pass sums the stages into the result.
    stages = large_scratch()
    offset = scratch()
    driver_values = scratch()
    scheme_values = scratch()
    for stage in range(_STAGES + 1):
        is_result = stage == _STAGES
        time = 0.0
        for i in range(size):
            y_new[i] = y[i]
            offset[i] = 0.0
        for j in range(stage):
            weight = _WEIGHTS[j] if is_result else _ALPHA[stage, j]
            offset_weight = 0.0 if is_result else _GAMMAS[stage, j] / _GAMMA
            time += weight * h
            for i in range(size):
                y_new[i] += weight * stages[j * size + i]
                offset[i] += offset_weight * stages[j * size + i]
        if stage:
            call_driven_field(model, drive, time, y_new, dydt_new, decay_new)
        if is_result:
            break

        k = shifted(stages, stage * size)  # the right side at first, and solved in place
        for i in range(size):
            k[i] = h * (dydt_new[i] if stage else dydt[i]) + offset[i]
        # Solve for the drivers, and move their effect on the other variables to the right side.
        for driver in range(drivers):
            driver_values[driver] = k[first_pool + driver - 1 if driver else 0]
        substitute(driver_matrix, drivers, pivots, driver_values)
        for driver in range(drivers):
            k[first_pool + driver - 1 if driver else 0] = driver_values[driver]
            for i in range(1, first_pool):
                k[i] += gamma_h * columns[driver * size + i] * driver_values[driver]
        # Then for each gate, and for each scheme.
        for i in range(1, first_scheme_state):
            k[i] /= 1 + gamma_h * decay[i]
        for scheme in range(schemes):
            layout = plan[PLAN_HEAD_SIZE + scheme * PLAN_ROW_SIZE :]
            first = int(layout[FIRST_VARIABLE])
            arguments = shifted(scheme_arguments, SCRATCH_SIZE * scheme)
            call(int(layout[SOLVER_ADDRESS]), arguments, shifted(k, first), scheme_values)
            for i in range(int(layout[VARIABLE_COUNT])):
                k[first + i] = scheme_values[i]
        for i in range(size):
            k[i] -= offset[i]

    largest_error = 0.0
    for i in range(size):
        error = 0.0
        for j in range(_STAGES):
            error += (_WEIGHTS[j] - _EMBEDDED_WEIGHTS[j]) * stages[j * size + i]
        if i:
            error *= _ERROR_SHARE
        error += 0.0 * dydt_new[i]  # NaN if the derivative at the end is not finite
        largest_error = max(largest_error, relative_error(error, scale[i], y[i], y_new[i]))
    return largest_error
