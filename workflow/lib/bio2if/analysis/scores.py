"""How closely a model's spikes, voltage and rates follow a reference."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.units import Array

WINDOW = 2.0  # ms


def coincidences(reference: ArrayLike, model: ArrayLike, window: float = WINDOW) -> int:
    """Count the most pairs of spikes within `window` of each other, each spike used once."""
    return len(_matched(reference, model, window))


def _matched(reference: ArrayLike, model: ArrayLike, window: float) -> list[float]:
    a, b = np.sort(reference).tolist(), np.sort(model).tolist()
    i, j, pairs = 0, 0, []
    while i < len(a) and j < len(b):
        if abs(a[i] - b[j]) <= window:
            pairs.append(a[i])
            i, j = i + 1, j + 1
        elif a[i] < b[j]:
            i += 1
        else:
            j += 1
    return pairs


def coincidence_factor(
    reference: ArrayLike, model: ArrayLike, duration: float, window: float = WINDOW
) -> float:
    """Return Γ: 1 for the same spikes, 0 for what a Poisson train of the model's rate would hit.

    ``Γ = (N_coinc - 2 ν Δ N_ref) / ((N_ref + N_model) / 2) / (1 - 2 ν Δ)``, with ν the model's
    rate and Δ the window. It is NaN if neither fires, and 0 if chance alone would hit every spike.

    Parameters
    ----------
    reference, model
        The spike times of each, in ms.
    duration
        The length of the runs, in ms.
    window
        The most ms between two spikes that coincide. Each spike is matched once at most.

    Returns
    -------
    float
        Γ, which is negative for fewer coincidences than chance gives.

    Examples
    --------
    >>> coincidence_factor([10, 50], [11, 49], duration=1000)
    1.0
    """
    counts = coincidences(reference, model, window), np.size(reference), np.size(model)
    return _factor(*counts, duration, window)


def _factor(pairs: int, expected: int, fired: int, duration: float, window: float) -> float:
    chance = 2 * window * fired / duration
    if expected + fired == 0 or chance >= 1:
        return 0.0 if fired else math.nan
    excess = pairs - chance * expected
    return excess / ((expected + fired) / 2) / (1 - chance)


def without_each_block(reference: Array, model: Array, duration: float, blocks: int) -> Array:
    """Return Γ with each of so many stretches of time left out in turn."""
    trains = _matched(reference, model, WINDOW), reference, model
    counts = (len(x) - np.histogram(x, blocks, (0, duration))[0] for x in trains)
    rest = duration * (1 - 1 / blocks)
    return np.array([_factor(*own, rest, WINDOW) for own in np.column_stack([*counts]).tolist()])  # type: ignore[call-arg]


def coincidence_error(reference: Array, model: Array, duration: float, blocks: int = 10) -> float:
    """Return the standard error of Γ, by the jackknife over `blocks` stretches of time.

    Misses come in runs, so single spikes would understate it.
    """
    gammas = without_each_block(reference, model, duration, blocks)
    return float(np.sqrt(blocks - 1) * np.std(gammas))


def similarity(
    recorded: Sequence[Array], model: Sequence[Array], window: float = 2 * WINDOW
) -> float:
    """Return Md* of two sets of spike trains under one stimulus; NaN unless each has two trains.

    It is 1 if a train of one set coincides as often with the other set's as within their own.
    R. Naud, F. Gerhard, S. Mensi and W. Gerstner (2011), Neural Computation 23(12), 3016-3069.

    Parameters
    ----------
    recorded, model
        The spike times of each train, in ms.
    window
        The most ms between two spikes that coincide.

    Examples
    --------
    >>> similarity([np.array([10, 50]), np.array([11, 80])], [np.array([9]), np.array([12])])
    1.0
    """

    def near(a: Array, b: Array) -> int:
        return int(np.sum(np.searchsorted(b, a + window, "right") - np.searchsorted(b, a - window)))

    if min(len(recorded), len(model)) < 2:
        return math.nan
    pooled = [np.sort(np.concatenate(trains)) for trains in (recorded, model)]
    own = sum(
        (near(all_, all_) - sum(near(x, x) for x in trains)) / (len(trains) * (len(trains) - 1))
        for all_, trains in zip(pooled, (recorded, model), strict=True)
    )
    return 2 * near(*pooled) / (len(recorded) * len(model)) / own if own else math.nan


def away_from(spikes: Array, time: Array, before: float, after: float) -> NDArray[np.bool_]:
    """Mark the times that lie outside a window around every spike."""
    padded = np.concatenate([[-np.inf], np.sort(spikes), [np.inf]])
    following = np.searchsorted(padded, time)
    return (padded[following] - time > before) & (time - padded[following - 1] > after)


def rate_error(reference: ArrayLike, model: ArrayLike) -> float:
    """Return the mean relative error of rates, in %, where the reference fires.

    A rate that is NaN, because the model fires without end, counts as 100 %.
    """
    expected, rates = np.asarray(reference, dtype=float), np.asarray(model, dtype=float)
    fires = expected > 0
    errors = np.nan_to_num(np.abs(rates[fires] / expected[fires] - 1), nan=1.0)
    return float(100 * errors.mean()) if fires.any() else math.nan
