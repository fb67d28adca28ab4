"""Finding spikes in a voltage trace that was sampled at a fixed interval.

Every fit and every comparison with NEURON or with a recording finds its spikes here. Voltages are
in mV and times in ms from the first sample.
"""

import numpy as np
from numpy.typing import NDArray

from bio2if.units import Array

Indices = NDArray[np.intp]


def rises(V: Array, level: float) -> Indices:
    """Return each sample k with ``V[k] < level <= V[k + 1]``."""
    return np.flatnonzero((V[:-1] < level) & (V[1:] >= level))


def falls(V: Array, level: float) -> Indices:
    """Return each sample k with ``V[k] >= level > V[k + 1]``."""
    return np.flatnonzero((V[:-1] >= level) & (V[1:] < level))


def crossing_positions(V: Array, level: float, samples: Indices) -> Array:
    """Return where V crosses the level after each of these samples, in fractional samples."""
    return samples + (level - V[samples]) / (V[samples + 1] - V[samples])


def spike_times(
    V: Array,
    interval: float,
    level: float,
    *,
    dead_time: float = 0.0,
    least_rise: float | None = None,
) -> Array:
    """Return the times at which V rises through a level.

    Parameters
    ----------
    dead_time
        A crossing within so many ms of the one before it is a notch of the same spike.
    least_rise
        The mV that V must have gained in the ms before a crossing. An electrode's drift gains less.

    Examples
    --------
    >>> spike_times(np.array([-60.0, 20.0, -10.0, 30.0, -60.0]), 0.5, level=0.0)
    array([0.375, 1.125])
    >>> spike_times(np.array([-60.0, 20.0, -10.0, 30.0, -60.0]), 0.5, level=0.0, dead_time=2.0)
    array([0.375])
    """
    samples = rises(V, level)
    if least_rise is not None:
        samples_per_ms = max(round(1 / interval), 1)
        one_ms_earlier = np.maximum(samples - samples_per_ms, 0)
        samples = samples[V[samples + 1] - V[one_ms_earlier] > least_rise]
    times = interval * crossing_positions(V, level, samples)
    return times[np.diff(times, prepend=-np.inf) > dead_time]


def times_above(V: Array, interval: float, level: float) -> tuple[Array, Array]:
    """Return the start and the end of each stay of V above a level that the trace holds whole.

    Examples
    --------
    >>> times_above(np.array([10.0, -10.0, 10.0, -10.0, 10.0]), 1.0, level=0.0)
    (array([1.5]), array([2.5]))
    """
    starts = rises(V, level)
    ends = falls(V, level)
    if V[0] >= level:
        ends = ends[1:]
    count = min(len(starts), len(ends))
    return (
        interval * crossing_positions(V, level, starts[:count]),
        interval * crossing_positions(V, level, ends[:count]),
    )


def last_rise_before(V: Array, interval: float, level: float, spikes: Array) -> Indices:
    """Return, for each spike time, the sample just before that spike's rise through a level."""
    samples = rises(V, level)
    # Two samples of slack, since the integrator times a spike more exactly than the trace does.
    nearest = np.searchsorted(samples * interval, spikes + 2 * interval) - 1
    return np.unique(samples[nearest[nearest >= 0]])


def peaks(V: Array, interval: float, prominence: float, dead_time: float) -> Indices:
    """Return the samples at which V stands `prominence` above the 5 ms on both its sides.

    This finds spikes whose height is not yet known. `dead_time` is as for `spike_times`.
    """
    from scipy.signal import find_peaks

    window = round(10 / interval)
    # A rest that is constant to the last digit can be a flat peak, which has no prominence.
    samples, _ = find_peaks(
        V[np.isfinite(V)], prominence=prominence, wlen=window, plateau_size=(1, window // 2)
    )
    return samples[np.diff(samples, prepend=-np.inf) * interval > dead_time]
