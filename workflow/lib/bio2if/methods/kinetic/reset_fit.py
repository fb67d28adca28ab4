"""The reset map's regression: Levenberg-Marquardt on its units, with the amplitudes eliminated."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.kinetic.spikes import Spikes
from bio2if.reduction.reset_map import ResetMap
from bio2if.units import Array

_RIDGE = 1e-7  # on amplitudes, for inputs and outputs of unit size
_SMOOTHING = 1e-5  # on the units' weights, as a share of the cost
_OUTLIER = 3.0  # rows with this many times the median error count less and less
_MARGIN = 0.1  # of an input's range, beyond which the map is read at a bound
_BELOW_V_MAX = 0.05  # mV that a reset always leaves
_EDGE = 0.01  # a reset keeps a gate this far inside its ends, unless spikes take it nearer
_DAMPING = Damping(1e-2, tries=6, growth=5, eased=lambda d, _: d / 3)


class Reset(NamedTuple):
    """The typical reset, as a `Structure` has it, and the map of what differs from that."""

    V_r: float
    retention: Array
    offset: Array
    duration: float
    map: ResetMap


def _rounded(values: Array, digits: int = 8) -> Array:
    return np.array([float(f"{x:.{digits}g}") for x in np.ravel(values)]).reshape(np.shape(values))


def _features(x: Array, weights: Array) -> tuple[Array, Array]:
    u = x @ weights.T
    bell = 1 / (1 + u * u)
    return np.hstack([x, u * bell]), bell * (2 * bell - 1)


def _amplitudes(features: Array, y: Array) -> tuple[Array, Array]:
    gram = features.T @ features + _RIDGE * np.eye(features.shape[1])
    return np.asarray(np.linalg.solve(gram, features.T @ y), float), gram


def _train(
    x: Array, y: Array, base: Array, units: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the units' weights, then the amplitudes, for the rows x = (1, inputs)."""
    weights = rng.standard_normal((units, x.shape[1])) * 0.4 / np.sqrt(x.shape[1])
    weights[:, 0] = rng.uniform(-1, 1, units)
    row = base[:, None] / np.linalg.norm(base)

    def solved(weights: Array) -> tuple[Array, Array, Array, Array, Array]:
        features, slopes = _features(x, weights)
        amplitudes, gram = _amplitudes(features * row, y * row)
        return features * row, slopes * row, amplitudes, gram, (features @ amplitudes - y) * row

    def quadratic(weights: Array, iteration: int, _stalled: int) -> Quadratic[Array]:
        nonlocal row
        if iteration % 5 == 0 and iteration:
            errors = np.linalg.norm(solved(weights)[-1], axis=1) / row[:, 0]
            row = (base / np.sqrt(np.hypot(1, errors / (_OUTLIER * np.median(errors)))))[:, None]
            row /= np.linalg.norm(row)
        features, slopes, amplitudes, gram, residuals = solved(weights)
        size, own = (residuals**2).sum(), amplitudes[x.shape[1] :]
        ridge = _SMOOTHING * size
        cost = size + _RIDGE * (amplitudes**2).sum() + ridge * (weights**2).sum()
        change = (slopes[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        mixed = features.T @ change
        # Every output sees the same change of a unit, times its amplitude.
        curvature = change.T @ change - mixed.T @ np.linalg.solve(gram, mixed)
        curvature *= np.kron(own @ own.T, np.ones((x.shape[1],) * 2))
        slope = (((residuals @ own.T) * slopes).T @ x + ridge * weights).ravel()

        def moved(move: Array) -> tuple[Array, float]:
            trial = weights + move.reshape(weights.shape)
            _, _, found, _, left = solved(trial)
            return trial, (left**2).sum() + _RIDGE * (found**2).sum() + ridge * (trial**2).sum()

        return Quadratic(cost, slope, curvature, lambda d: d * size + ridge + 1e-14, moved)

    weights = minimise(quadratic, weights, tuning.RESET_ITERATIONS, _DAMPING)
    return weights, solved(weights)[2]


def fit_reset(
    spikes: Spikes, columns: NDArray[np.intp], links: Array, V_max: float, units: int, seed: int
) -> Reset:
    """Fit the reset of V and of the cell's states in `columns`, which alone it may read."""
    before, after, usual = spikes.before[:, columns], spikes.after[:, columns], spikes.weight == 1
    inputs = np.column_stack([before, spikes.inputs])
    centre, spread = inputs[usual].mean(axis=0), inputs[usual].std(axis=0)
    spread = np.maximum(spread, np.maximum(0.3 * inputs.std(axis=0), 1e-6 * np.abs(centre))) + 1e-30
    x = np.column_stack([np.ones(len(inputs)), (inputs - centre) / spread])
    # What a state retains matters beyond the bounds, where the map no longer follows it.
    slopes = _amplitudes(x, after)[0][1:] / spread[:, None]
    retention = _rounded(np.clip(np.diagonal(slopes), 0, 1), 4)
    y = np.column_stack([spikes.after[:, 0], after - retention * before, spikes.duration])
    typical = _rounded(np.median(y[usual], axis=0), 5)
    typical[0] = min(typical[0], V_max)
    size = y[usual].std(axis=0) + 0.02 * np.abs(np.append(0.0, typical[1:])) + 1e-30
    size[0] += 0.5  # mV
    rng = np.random.default_rng([seed, 13])
    weights, amplitudes = _train(x, (y - typical) / size, spikes.weight, units, rng)

    raw = np.diag(np.append(1.0, 1 / spread))
    raw[1:, 0] = -centre / spread
    amplitudes = amplitudes.T * size[:, None]
    amplitudes[:, : len(raw)] = amplitudes[:, : len(raw)] @ raw
    margin = _MARGIN * np.ptp(inputs, axis=0)
    bounds = np.column_stack([inputs.min(axis=0) - margin, inputs.max(axis=0) + margin])
    low, high, _ = links.T
    pools = np.isinf(high)
    floor = np.where(pools, _EDGE * (after.min(axis=0) - low), _EDGE)
    lowest = low + np.minimum((after.min(axis=0) - low) / 2, floor)
    highest = high - np.minimum((high - after.max(axis=0)) / 2, _EDGE)
    V_limits = [spikes.after[:, 0].min() - 5.0, V_max - _BELOW_V_MAX]
    limits = np.vstack([V_limits, np.column_stack([lowest, highest]), [0.0, np.inf]])
    weights, amplitudes, bounds, limits = map(_rounded, (weights @ raw, amplitudes, bounds, limits))
    found = ResetMap(weights, amplitudes, bounds, limits, dict(spikes.varied))
    return Reset(float(typical[0]), retention, typical[1:-1], float(typical[-1]), found)
