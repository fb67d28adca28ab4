"""The voltage-clamp protocol whose final current defines I_ion(V, V_s, ...)."""

from collections.abc import Sequence

import numpy as np

from bio2if.reduction.structure import Precompensation
from bio2if.units import Array

READ_OUT = 3.0  # each step lasts this many of its time constants
# Time constants. After more, no holding voltage could compensate, and the gain would overflow.
_LONGEST_DECAY = 30.0


def step_durations(tau: Sequence[float]) -> Array:
    """Return how long each variable's step lasts: 3 tau, and for ever for the slowest.

    The steps run from the last entry to the first, so the current is read 3 tau_f into V's step,
    as in equation 9.
    """
    return np.array([*(READ_OUT * np.asarray(tau[:-1], dtype=float)), np.inf])


def step_voltages(tau: Sequence[float], precompensation: Precompensation) -> Array:
    """Return the matrix that turns (V, V_s, ...) into the voltages of their steps.

    Pre-compensation moves a step's voltage so that its filter arrives at the wanted value after
    the later steps (equations 17 and 18): after the next one only ("simple", equations 19 and 20),
    or after all of them ("full", equations 21 and 22).

    Examples
    --------
    >>> (step_voltages((1, 10), "simple") @ (-40, -60)).round(2)
    array([-40., -67.])
    """
    matrix = np.eye(len(tau))
    if precompensation == "none":
        return matrix
    durations = step_durations(tau)
    for k in range(1, len(tau)):
        last_compensated = 0 if precompensation == "full" else k - 1
        for later in range(last_compensated, k):
            growth = np.exp(min(durations[later] / tau[k], _LONGEST_DECAY))
            matrix[k] = matrix[later] + (matrix[k] - matrix[later]) * growth
    return matrix
