"""The model that is fitted to recordings, and where its parameters lie in one vector.

In the units of `RecordedSteps`, with filters z and x = (1, v, z_1, z_2, z_3)::

    TIME_UNIT dv/dt = gain I + drift + a_0 · x + sum over j of (a_j · x) / (1 + (w_j · x)²)
    tau_k dz_k/dt   = coupling v - z_k
    tau_θ dθ/dt     = r² / (r + softness) - θ,    r = max(v - knee + softness, 0)
    spike rate      = exp(hazard · (x, θ)) per ms
    at a spike:       v = reset,  z_k = retention_k z_k + jump_k,  and likewise θ

The a_j are the amplitudes. Each term of the sum is a linear current times a Lorentzian with the
weights w_j, so it acts only near a plane of states. The electrode adds a weighted sum of the last
few currents to the recorded v, and the drift runs straight between a few knots.
"""

from typing import NamedTuple

import numpy as np

from bio2if.units import Array

TIME_UNIT = 10.0  # ms
HIGHEST_V = 4.0  # in units of v; the model is held back there

FILTER_COUNT = 3
SLOW_COUNT = FILTER_COUNT + 1  # the filters, and then θ
TERM_COUNT = 2 + FILTER_COUNT  # of x
LORENTZIAN_COUNT = 3
ELECTRODE_TAPS = 3
DRIFT_KNOTS = 5

# Where each block of parameters starts.
GAIN = 0
AMPLITUDES = GAIN + 1
LORENTZIAN_WEIGHTS = AMPLITUDES + (1 + LORENTZIAN_COUNT) * TERM_COUNT
LOG_TAUS = LORENTZIAN_WEIGHTS + LORENTZIAN_COUNT * TERM_COUNT
JUMPS = LOG_TAUS + SLOW_COUNT
RETENTIONS = JUMPS + SLOW_COUNT
RESET = RETENTIONS + SLOW_COUNT
ELECTRODE = RESET + 1
DRIFT = ELECTRODE + ELECTRODE_TAPS
KNEE = DRIFT + DRIFT_KNOTS
HAZARD = KNEE + 1
PARAMETER_COUNT = HAZARD + TERM_COUNT + 1


class RecordedBlocks(NamedTuple):
    """Views of the blocks of a vector that have several entries. Writing to them changes it."""

    amplitudes: Array
    lorentzian_weights: Array
    log_taus: Array
    jumps: Array
    retentions: Array
    electrode: Array
    drift: Array
    hazard: Array


def blocks_of(vector: Array) -> RecordedBlocks:
    """Return views of a vector's blocks. The a_j and the w_j are rows."""
    return RecordedBlocks(
        amplitudes=np.reshape(vector[AMPLITUDES:LORENTZIAN_WEIGHTS], (-1, TERM_COUNT)),
        lorentzian_weights=np.reshape(vector[LORENTZIAN_WEIGHTS:LOG_TAUS], (-1, TERM_COUNT)),
        log_taus=vector[LOG_TAUS:JUMPS],
        jumps=vector[JUMPS:RETENTIONS],
        retentions=vector[RETENTIONS:RESET],
        electrode=vector[ELECTRODE:DRIFT],
        drift=vector[DRIFT:KNEE],
        hazard=vector[HAZARD:],
    )
