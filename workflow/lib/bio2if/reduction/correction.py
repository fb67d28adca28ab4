"""A smooth factor on each channel's closed-form current, equal to 1 at every steady state."""

from typing import NamedTuple

import numpy as np

from bio2if.units import Array


class Correction(NamedTuple):
    """Channel c's current is multiplied by ``exp(sum_j gains[j, c] * unit_j)``.

    ``unit_j = s(base_j + lag_j) - s(base_j)`` with the sigmoid ``s(x) = x / sqrt(1 + x²)``,
    ``base_j = weights[j, 0] + weights[j, 1] V`` and ``lag_j = sum_k weights[j, 1 + k] (V_k - V)``.
    """

    weights: Array
    gains: Array


def no_correction() -> Correction:
    """Return the correction that leaves the closed form as it is."""
    return Correction(np.zeros((0, 0)), np.zeros((0, 0)))
