"""What the fits to recordings and to whole cells share, in turning sampled traces into steps."""

import numpy as np

from bio2if.units import Array

V_UNIT = 10.0  # mV; both fits work with the scaled voltage v = (V - V_0) / V_UNIT
FEWEST_SPIKES = 10  # that either fit needs


def interval_means(values: Array, interval: float, edges: Array) -> Array:
    """Return the mean between each two edges, of samples that are each held for `interval`."""
    positions = np.clip(edges / interval, 0, len(values))
    samples = np.minimum(positions.astype(int), len(values) - 1)
    running_sums = np.append(0.0, np.cumsum(values, dtype=float))
    integrals = running_sums[samples] + (positions - samples) * values[samples]
    return np.diff(integrals) / np.maximum(np.diff(positions), 1e-9)
