"""Kernels of the refined fit: corrected currents and voltage errors, with derivatives.

A channel's current is multiplied by ``exp(sum over units j of gain_j unit_j)``, where::

    steady_j   = w_0j + w_1j V
    argument_j = steady_j + sum over filters k of w_(1+k)j (V_k - V)
    unit_j     = s(argument_j) - s(steady_j),    s(x) = x / sqrt(1 + x²)

So every unit is 0 at a steady state.
"""

import math

import numpy as np

from bio2if.methods.filters.filtering import Trace
from bio2if.runtime.compiling import kernel
from bio2if.units import Array, Single

# The columns of `error_coefficients`. The last two are those of the first filter, and each further
# filter has the next two.
_LEFT_BY_OBSERVER = 0  # the share of V's error that the observer leaves
_PER_CHARGE = 1  # the error of V that a unit of charge causes
_PER_ERROR = 2  # the error of V that a unit of its own error causes
_PER_FILTER_ERROR = 3  # the error of V that a unit of the filter's error causes
_FILTER_DECAY = 4  # the share of the filter's error that stays; at a reset, its retention
_MOST_GROWTH = 3.0  # e-folds by which an error may grow in one step


@kernel(fastmath=True)
def correction_units(voltages: Array, weights: Array) -> tuple[Single, Single, Single]:
    """Return the correction's units at each point, and s'(argument) and s'(steady) of each.

    `weights` has a row a term and a column a unit.
    """
    unit_count = weights.shape[1]
    values = np.empty((len(voltages), unit_count), np.float32)
    slopes = np.empty_like(values)
    steady_slopes = np.empty_like(values)
    w = weights.astype(np.float32)
    argument = np.empty(unit_count, np.float32)
    steady = np.empty(unit_count, np.float32)
    unity = np.float32(1)
    for n in range(len(voltages)):
        V = np.float32(voltages[n, 0])
        for j in range(unit_count):
            argument[j] = steady[j] = w[0, j] + w[1, j] * V
        for k in range(1, voltages.shape[1]):
            lag = np.float32(voltages[n, k] - voltages[n, 0])
            for j in range(unit_count):
                argument[j] += w[1 + k, j] * lag
        for j in range(unit_count):
            scale = unity / np.sqrt(unity + argument[j] * argument[j])
            steady_scale = unity / np.sqrt(unity + steady[j] * steady[j])
            values[n, j] = argument[j] * scale - steady[j] * steady_scale
            slopes[n, j] = scale * scale * scale
            steady_slopes[n, j] = steady_scale * steady_scale * steady_scale
    return values, slopes, steady_slopes


@kernel(fastmath=True)
def fill_current_jacobian(
    voltages: Array,
    filter_derivatives: Array,
    gradient: Array,
    currents: Single,
    unit_values: Single,
    by_argument: Single,
    by_steady: Single,
    jacobian: Single,
) -> None:
    """Write the derivatives of the summed `currents` in the filter rows, weights and gains.

    `gradient` is the sum's slope in (V, V_s, ...). `by_argument` and `by_steady` are its slopes in
    the two sigmoids of each unit. The columns of log C and V_r are left to the caller.
    """
    unit_count = unit_values.shape[1]
    timescales = voltages.shape[1]
    weights_at = 2 + 3 * (timescales - 1)
    for n in range(len(voltages)):
        row = jacobian[n]
        for k in range(timescales - 1):
            for i in range(3):
                row[2 + 3 * k + i] = gradient[n, 1 + k] * filter_derivatives[n, k, i]

        V = np.float32(voltages[n, 0])
        for j in range(unit_count):
            by_constant = by_argument[n, j] - by_steady[n, j]
            row[weights_at + j] = by_constant
            row[weights_at + unit_count + j] = by_constant * V
        for k in range(1, timescales):
            lag = np.float32(voltages[n, k] - voltages[n, 0])
            by_lag_weights = row[weights_at + (1 + k) * unit_count :]
            for j in range(unit_count):
                by_lag_weights[j] = by_argument[n, j] * lag

        for channel in range(currents.shape[1]):
            current = currents[n, channel]
            by_gains = row[weights_at + (1 + timescales + channel) * unit_count :]
            for j in range(unit_count):
                by_gains[j] = current * unit_values[n, j]


@kernel(fastmath=True)
def error_coefficients(
    trace: Trace, gradient: Array, C: float, filters: Array, horizon: float
) -> Single:
    """Return, per step, the coefficients of the linearised voltage error under a weak observer.

    With `gradient` as I_ion's slope in (V, V_s, ...), the errors e of those voltages obey::

        C de_0/dt     = -gradient · e - I_res - C P_00 e_0
        tau_k de_k/dt = e_0 - e_k

    The last term of the first line is the observer, which pulls V toward the data with a
    Kalman-like gain: P is the covariance that e would have under a white residual current. That
    gain is 1/`horizon` where the membrane is neutral, less where errors decay by themselves, and
    just enough where they would grow. The columns are named at the top of this module.
    """
    dt = trace.dt
    size = 1 + len(filters)
    coefficients = np.zeros((len(dt), 1 + 2 * size), np.float32)
    covariance = np.zeros((size, size))
    transition = np.zeros((size, size))  # takes e over one step
    half_product = np.zeros((size, size))
    rates = np.exp(-filters[:, 0])
    shares = np.zeros(size)  # what each filter takes of V's error at either end of the step
    next_run = 0
    for n in range(len(dt)):
        transition[:] = 0.0
        if n == trace.bounds[next_run]:
            next_run += 1
        elif dt[n] == 0:
            for k in range(1, size):
                retention = filters[k - 1, 1]
                coefficients[n, _FILTER_DECAY + 2 * (k - 1)] = retention
                transition[k, k] = retention
        else:
            growth = min(-0.5 * (gradient[n, 0] + gradient[n - 1, 0]) * dt[n] / C, _MOST_GROWTH)
            transition[0, 0] = math.exp(growth)
            mean_growth = 1.0 if abs(growth) < 1e-4 else (transition[0, 0] - 1) / growth
            coefficients[n, _PER_CHARGE] = -mean_growth / C
            for k in range(1, size):
                decay_at = _FILTER_DECAY + 2 * (k - 1)
                coefficients[n, decay_at] = math.exp(-dt[n] * rates[k - 1])
                shares[k] = 0.5 * (1 - coefficients[n, decay_at])
                per_charge = coefficients[n, _PER_CHARGE]
                effect = per_charge * 0.5 * (gradient[n, k] + gradient[n - 1, k]) * dt[n]
                transition[0, 0] += effect * shares[k]
                transition[0, k] = effect * (1 - shares[k])
                coefficients[n, _PER_FILTER_ERROR + 2 * (k - 1)] = transition[0, k]
            coefficients[n, _PER_ERROR] = transition[0, 0]
            for k in range(1, size):
                for j in range(size):
                    transition[k, j] = shares[k] * transition[0, j]
                transition[k, 0] += shares[k]
                transition[k, k] += 1 - 2 * shares[k]

        # P = transition P transitionᵀ, as two products that each transpose their result.
        for source, result in ((covariance, half_product), (half_product, covariance)):
            for i in range(size):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += transition[i, k] * source[k, j]
                    result[j, i] = total
        covariance[0, 0] += dt[n] / horizon**2
        left = 1 / (1 + covariance[0, 0] * dt[n])
        coefficients[n, _LEFT_BY_OBSERVER] = left
        for k in range(size):
            covariance[0, k] *= left
            covariance[k, 0] = covariance[0, k]
    return coefficients


@kernel(fastmath=True)
def voltage_errors(
    dt: Array, coefficients: Single, currents: Single, direct: Array, weights: Array
) -> Single:
    """Turn residual currents, a column each, into the voltage errors that they cause.

    `coefficients` are from `error_coefficients`. `direct` adds, to the first columns, a charge in
    each step, or an error after each reset. Only points of positive weight are returned,
    multiplied by it.
    """
    columns = currents.shape[1]
    filter_count = (coefficients.shape[1] - 3) // 2
    result = np.empty((np.count_nonzero(weights), columns), np.float32)
    error = np.zeros(columns, np.float32)
    new_error = np.zeros(columns, np.float32)
    filter_errors = np.zeros((filter_count, columns), np.float32)
    floor = np.float32(1e-15)  # keeps decaying columns out of the slow subnormal numbers
    row = 0
    for n in range(len(dt)):
        if dt[n] == 0:
            for j in range(columns):
                error[j] = direct[n, j] if j < direct.shape[1] else 0
            for k in range(filter_count):
                for j in range(columns):
                    filter_errors[k, j] *= coefficients[n, _FILTER_DECAY + 2 * k]
        else:
            left = coefficients[n, _LEFT_BY_OBSERVER]
            per_current = np.float32(coefficients[n, _PER_CHARGE] * 0.5 * dt[n])
            per_error = coefficients[n, _PER_ERROR]
            for j in range(columns):
                new_error[j] = (
                    per_error * error[j]
                    + per_current * (currents[n, j] + currents[n - 1, j])
                    + floor
                )
            for j in range(direct.shape[1]):
                new_error[j] += coefficients[n, _PER_CHARGE] * direct[n, j]
            for k in range(filter_count):
                per_filter_error = coefficients[n, _PER_FILTER_ERROR + 2 * k]
                for j in range(columns):
                    new_error[j] += per_filter_error * filter_errors[k, j]
            for k in range(filter_count):
                decay = coefficients[n, _FILTER_DECAY + 2 * k]
                share = np.float32(0.5 * (1 - decay))
                for j in range(columns):
                    filter_errors[k, j] = decay * filter_errors[k, j] + share * (
                        error[j] + new_error[j]
                    )
            for j in range(columns):
                error[j] = left * new_error[j]
        if weights[n] > 0:
            weight = np.float32(weights[n])
            for j in range(columns):
                result[row, j] = weight * error[j]
            row += 1
    return result
