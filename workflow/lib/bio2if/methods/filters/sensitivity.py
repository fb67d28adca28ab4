"""Kernels of the refined fit: corrected currents and voltage errors, with derivatives."""

import math

import numpy as np

from bio2if.methods.filters.filtering import Trace
from bio2if.runtime.compiling import kernel
from bio2if.units import Array, Single


@kernel(fastmath=True)
def unit_values(z: Array, weights: Array) -> tuple[Single, Single, Single]:
    """Return the correction's units at each point, and their slopes in `base + lag` and `base`.

    `weights` has a row a term and a column a unit.
    """
    size = weights.shape[1]
    value = np.empty((len(z), size), np.float32)
    full, steady = np.empty_like(value), np.empty_like(value)
    w = weights.astype(np.float32)
    x, base, one = np.empty(size, np.float32), np.empty(size, np.float32), np.float32(1)
    for n in range(len(z)):
        V = np.float32(z[n, 0])
        for j in range(size):
            x[j] = base[j] = w[0, j] + w[1, j] * V
        for k in range(1, z.shape[1]):
            lag = np.float32(z[n, k] - z[n, 0])
            for j in range(size):
                x[j] += w[1 + k, j] * lag
        for j in range(size):
            a, b = one / np.sqrt(one + x[j] * x[j]), one / np.sqrt(one + base[j] * base[j])
            value[n, j] = x[j] * a - base[j] * b
            full[n, j], steady[n, j] = a * a * a, b * b * b
    return value, full, steady


@kernel(fastmath=True)
def current_jacobian(
    z: Array,
    filter_slopes: Array,
    gradient: Array,
    currents: Single,
    value: Single,
    by_full: Single,
    by_steady: Single,
    out: Single,
) -> None:
    """Write the derivatives of the summed `currents` in the filters, weights and gains.

    `gradient` is the sum's slope in (V, V_s, ...); `by_full` and `by_steady` are its slopes in each
    unit's two arguments. The first two columns of `out` are left to the caller.
    """
    size, count = value.shape[1], z.shape[1]
    for n in range(len(z)):
        row = out[n]
        for k in range(count - 1):
            for i in range(3):
                row[2 + 3 * k + i] = gradient[n, 1 + k] * filter_slopes[n, k, i]
        at = 2 + 3 * (count - 1)
        V = np.float32(z[n, 0])
        for j in range(size):
            both = by_full[n, j] - by_steady[n, j]
            row[at + j], row[at + size + j] = both, both * V
        for k in range(1, count):
            lag, part = np.float32(z[n, k] - z[n, 0]), row[at + (1 + k) * size :]
            for j in range(size):
                part[j] = by_full[n, j] * lag
        for c in range(currents.shape[1]):
            current, part = currents[n, c], row[at + (1 + count + c) * size :]
            for j in range(size):
                part[j] = current * value[n, j]


@kernel(fastmath=True)
def error_dynamics(
    trace: Trace, gradient: Array, C: float, filters: Array, horizon: float
) -> Single:
    """Return, per step, the coefficients of the linearised voltage error under a weak observer.

    The observer pulls V toward the data with a Kalman-like gain, the variance that V's error would
    have under a white residual current. That gain is 1/`horizon` where the membrane is neutral,
    less where errors decay by themselves, and just enough where they would grow.

    The columns are the fraction of V's error that the observer leaves, the effect of a charge on
    that error, the effect of the error itself, then each filter's effect on it and its decay
    (at a reset, its retention).
    """
    dt, size = trace.dt, 1 + len(filters)
    steps = np.zeros((len(dt), 1 + 2 * size), np.float32)
    covariance, move, half = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    rates, shares = np.exp(-filters[:, 0]), np.zeros(size)
    piece = 0
    for n in range(len(dt)):
        move[:] = 0.0
        if n == trace.bounds[piece]:
            piece += 1
        elif dt[n] == 0:
            for k in range(1, size):
                steps[n, 2 + 2 * k] = move[k, k] = filters[k - 1, 1]
        else:
            x = min(-0.5 * (gradient[n, 0] + gradient[n - 1, 0]) * dt[n] / C, 3.0)
            move[0, 0] = math.exp(x)
            steps[n, 1] = -(1.0 if abs(x) < 1e-4 else (move[0, 0] - 1) / x) / C
            for k in range(1, size):
                steps[n, 2 + 2 * k] = math.exp(-dt[n] * rates[k - 1])
                shares[k] = 0.5 * (1 - steps[n, 2 + 2 * k])
                effect = steps[n, 1] * 0.5 * (gradient[n, k] + gradient[n - 1, k]) * dt[n]
                move[0, 0] += effect * shares[k]
                steps[n, 1 + 2 * k] = move[0, k] = effect * (1 - shares[k])
            steps[n, 2] = move[0, 0]
            for k in range(1, size):
                for j in range(size):
                    move[k, j] = shares[k] * move[0, j]
                move[k, 0] += shares[k]
                move[k, k] += 1 - 2 * shares[k]
        for source, target in ((covariance, half), (half, covariance)):
            for i in range(size):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += move[i, k] * source[k, j]
                    target[j, i] = total
        covariance[0, 0] += dt[n] / horizon**2
        steps[n, 0] = kept = 1 / (1 + covariance[0, 0] * dt[n])
        for k in range(size):
            covariance[0, k] *= kept
            covariance[k, 0] = covariance[0, k]
    return steps


@kernel(fastmath=True)
def voltage_errors(
    dt: Array, steps: Single, currents: Single, first: Array, weight: Array
) -> Single:
    """Turn residual currents, a column each, into the voltage errors that they cause.

    `first` adds, to the first columns, a charge in each step, or an error after each reset.
    Only points of positive `weight` are returned, multiplied by it.
    """
    size, count = currents.shape[1], (steps.shape[1] - 3) // 2
    out = np.empty((np.count_nonzero(weight), size), np.float32)
    error, new = np.zeros(size, np.float32), np.zeros(size, np.float32)
    filters = np.zeros((count, size), np.float32)
    tiny = np.float32(1e-15)  # keeps decaying columns out of the slow subnormal numbers
    row = 0
    for n in range(len(dt)):
        if dt[n] == 0:
            for j in range(size):
                error[j] = first[n, j] if j < first.shape[1] else 0
            for k in range(count):
                for j in range(size):
                    filters[k, j] *= steps[n, 4 + 2 * k]
        else:
            kept, effect, own = steps[n, 0], np.float32(steps[n, 1] * 0.5 * dt[n]), steps[n, 2]
            for j in range(size):
                new[j] = own * error[j] + effect * (currents[n, j] + currents[n - 1, j]) + tiny
            for j in range(first.shape[1]):
                new[j] += steps[n, 1] * first[n, j]
            for k in range(count):
                feedback = steps[n, 3 + 2 * k]
                for j in range(size):
                    new[j] += feedback * filters[k, j]
            for k in range(count):
                decay = steps[n, 4 + 2 * k]
                share = np.float32(0.5 * (1 - decay))
                for j in range(size):
                    filters[k, j] = decay * filters[k, j] + share * (error[j] + new[j])
            for j in range(size):
                error[j] = kept * new[j]
        if weight[n] > 0:
            w = np.float32(weight[n])
            for j in range(size):
                out[row, j] = w * error[j]
            row += 1
    return out
