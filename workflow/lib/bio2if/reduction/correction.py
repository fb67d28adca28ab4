"""A smooth factor on each channel's closed-form current, equal to 1 at every steady state."""

from typing import NamedTuple

import numpy as np

from bio2if.units import Array


class Correction(NamedTuple):
    """The weights of the factor by which the current of each channel c is multiplied.

    With the sigmoid ``s(x) = x / sqrt(1 + x²)`` and the filters V_k::

        factor_c = exp(sum_j gains[j, c] * (s(base_j + lag_j) - s(base_j)))
        base_j = weights[j, 0] + weights[j, 1] * V
        lag_j = sum_k weights[j, 1 + k] * (V_k - V)

    At a steady state every V_k equals V, so each lag is 0 and the factor is 1.
    """

    weights: Array
    gains: Array


def no_correction() -> Correction:
    """Return the correction that leaves the closed form as it is."""
    return Correction(weights=np.zeros((0, 0)), gains=np.zeros((0, 0)))
