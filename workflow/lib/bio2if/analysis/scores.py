"""How closely a model's spikes and rates follow those of a reference. Times are in ms."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.units import Array

WINDOW = 2.0  # ms; two spikes that are at most this far apart coincide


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
    return _gamma(
        coincident=coincidences(reference, model, window),
        reference_spikes=np.size(reference),
        model_spikes=np.size(model),
        duration=duration,
        window=window,
    )


def coincidences(reference: ArrayLike, model: ArrayLike, window: float = WINDOW) -> int:
    """Count the most pairs of spikes within `window` of each other, each spike used once."""
    return len(_matched_spikes(reference, model, window))


def coincidence_error(reference: Array, model: Array, duration: float, blocks: int = 10) -> float:
    """Return the standard error of Γ, by the jackknife over so many equal blocks of time.

    Misses come in runs, so leaving out single spikes would understate it.
    """
    gammas = jackknife_gammas(reference, model, duration, blocks)
    return float(np.sqrt(blocks - 1) * np.std(gammas))


def jackknife_gammas(reference: Array, model: Array, duration: float, blocks: int) -> Array:
    """Return Γ with each of so many equal blocks of time left out in turn."""
    matched = _matched_spikes(reference, model, WINDOW)
    coincident = _counts_outside_blocks(matched, duration, blocks)
    reference_spikes = _counts_outside_blocks(reference, duration, blocks)
    model_spikes = _counts_outside_blocks(model, duration, blocks)
    remaining_duration = duration * (1 - 1 / blocks)
    gammas = [
        _gamma(coincident[i], reference_spikes[i], model_spikes[i], remaining_duration, WINDOW)
        for i in range(blocks)
    ]
    return np.array(gammas)


def _counts_outside_blocks(spikes: Array | list[float], duration: float, blocks: int) -> list[int]:
    counts_within, _ = np.histogram(spikes, blocks, (0, duration))
    return (len(spikes) - counts_within).tolist()


def _matched_spikes(reference: ArrayLike, model: ArrayLike, window: float) -> list[float]:
    """Return the reference's spikes that have a partner. Pairing the earliest gives the most."""
    reference_times = np.sort(reference).tolist()
    model_times = np.sort(model).tolist()
    matched = []
    i = 0
    j = 0
    while i < len(reference_times) and j < len(model_times):
        if abs(reference_times[i] - model_times[j]) <= window:
            matched.append(reference_times[i])
            i += 1
            j += 1
        elif reference_times[i] < model_times[j]:
            i += 1
        else:
            j += 1
    return matched


def _gamma(
    coincident: int, reference_spikes: int, model_spikes: int, duration: float, window: float
) -> float:
    """Return Γ from the three counts; see `coincidence_factor`."""
    all_spikes = reference_spikes + model_spikes
    if all_spikes == 0:
        return math.nan
    hit_by_chance = 2 * window * model_spikes / duration  # the share of the reference's spikes
    if hit_by_chance >= 1:
        return 0.0
    beyond_chance = coincident - hit_by_chance * reference_spikes
    return beyond_chance / (all_spikes / 2) / (1 - hit_by_chance)


def similarity(
    recorded: Sequence[Array], model: Sequence[Array], window: float = 2 * WINDOW
) -> float:
    """Return Md* of two sets of spike trains under one stimulus; NaN unless each has two trains.

    It is 1 if two trains of different sets coincide as often as two trains of the same set.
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
    if min(len(recorded), len(model)) < 2:
        return math.nan
    within_recorded = _mean_pairs_within(recorded, window)
    within_model = _mean_pairs_within(model, window)
    if within_recorded + within_model == 0:
        return math.nan
    pairs_between = _count_close_pairs(_pooled(recorded), _pooled(model), window)
    between = pairs_between / (len(recorded) * len(model))
    return 2 * between / (within_recorded + within_model)


def _mean_pairs_within(trains: Sequence[Array], window: float) -> float:
    """Return the mean number of close pairs of spikes between two different trains of a set."""
    pooled = _pooled(trains)
    all_pairs = _count_close_pairs(pooled, pooled, window)
    in_the_same_train = sum(_count_close_pairs(train, train, window) for train in trains)
    return (all_pairs - in_the_same_train) / (len(trains) * (len(trains) - 1))


def _pooled(trains: Sequence[Array]) -> Array:
    return np.sort(np.concatenate(trains))


def _count_close_pairs(spikes: Array, sorted_others: Array, window: float) -> int:
    """Count the pairs of a spike and another within `window`. A spike may be in several."""
    up_to_window_end = np.searchsorted(sorted_others, spikes + window, "right")
    before_window = np.searchsorted(sorted_others, spikes - window)
    return int(np.sum(up_to_window_end - before_window))


def away_from_spikes(spikes: Array, time: Array, before: float, after: float) -> NDArray[np.bool_]:
    """Mark the times that are more than `before` ms before and `after` ms after every spike."""
    bounded_spikes = np.concatenate([[-np.inf], np.sort(spikes), [np.inf]])
    following = np.searchsorted(bounded_spikes, time)
    until_next = bounded_spikes[following] - time
    since_last = time - bounded_spikes[following - 1]
    return (until_next > before) & (since_last > after)


def rate_error(reference: ArrayLike, model: ArrayLike) -> float:
    """Return the mean relative error of rates, in %, where the reference fires; NaN if nowhere.

    A rate that is NaN, because the model fires without end, counts as 100 %.
    """
    reference_rates = np.asarray(reference, dtype=float)
    model_rates = np.asarray(model, dtype=float)
    fires = reference_rates > 0
    errors = np.nan_to_num(np.abs(model_rates[fires] / reference_rates[fires] - 1), nan=1.0)
    return float(100 * errors.mean()) if fires.any() else math.nan
