"""The reset map's regression: Levenberg-Marquardt on its units, with the amplitudes eliminated.

The map is ``amplitudes · (x, u / (1 + u²))``, with ``u = weights · x`` and x = (1, inputs). For
given weights, the best amplitudes follow from linear least squares.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.kinetic.single_spikes import SingleSpikes
from bio2if.reduction.reset_map import ResetMap
from bio2if.units import Array

_AMPLITUDE_PENALTY = 1e-7  # on their squares, for inputs and outputs of unit size
_WEIGHT_PENALTY = 1e-5  # on their squares, as a share of the cost
_OUTLIER_FACTOR = 3.0  # spikes with this many times the median error count less and less
_REWEIGH_EVERY = 5  # iterations
_INPUT_MARGIN = 0.1  # of an input's range, beyond which the map is read at a bound
_LEAST_V_SPREAD = 0.5  # mV, added to the spread by which V's reset is scaled
_BELOW_V_MAX = 0.05  # mV that a reset always leaves
_BELOW_LOWEST_RESET = 5.0  # mV by which a reset may undercut every spike's
_GATE_MARGIN = 0.01  # a reset keeps a gate this far inside its ends, unless spikes take it nearer
_DAMPING = Damping(1e-2, tries=6, growth=5, eased=lambda damping, _: damping / 3)


class FittedReset(NamedTuple):
    """The typical reset, as a `Structure` has it, and the map of what differs from that."""

    V_r: float
    retention: Array
    offset: Array
    duration: float
    map: ResetMap


def fit_reset(
    spikes: SingleSpikes,
    columns: NDArray[np.intp],
    links: Array,
    V_max: float,
    unit_count: int,
    seed: int,
) -> FittedReset:
    """Fit the reset of V and of the cell's states in `columns`, which alone it may read."""
    before = spikes.before[:, columns]
    after = spikes.after[:, columns]
    is_usual = spikes.weight == 1  # not under harsh input, nor far below rest

    inputs = np.column_stack([before, spikes.inputs])
    centre = inputs[is_usual].mean(axis=0)
    least_spread = np.maximum(0.3 * inputs.std(axis=0), 1e-6 * np.abs(centre))
    spread = np.maximum(inputs[is_usual].std(axis=0), least_spread) + 1e-30
    x = np.column_stack([np.ones(len(inputs)), (inputs - centre) / spread])

    # What a state retains matters beyond the bounds, where the map no longer follows it.
    linear_amplitudes, _ = _regress(x, after)
    slopes = linear_amplitudes[1:] / spread[:, None]
    retention = _rounded(np.clip(np.diagonal(slopes), 0, 1), digits=4)

    # The outputs are V, each state's offset, and the hold.
    outputs = np.column_stack([spikes.after[:, 0], after - retention * before, spikes.duration])
    typical = _rounded(np.median(outputs[is_usual], axis=0), digits=5)
    typical[0] = min(typical[0], V_max)
    scale = outputs[is_usual].std(axis=0) + 0.02 * np.abs(np.append(0.0, typical[1:])) + 1e-30
    scale[0] += _LEAST_V_SPREAD
    regression = _ResetRegression(x, (outputs - typical) / scale, spikes.weight)
    weights, amplitudes = regression.run(unit_count, np.random.default_rng([seed, 13]))

    # Back from standardised inputs and outputs to the neuron's own.
    standardise = np.diag(np.append(1.0, 1 / spread))
    standardise[1:, 0] = -centre / spread
    amplitudes = amplitudes.T * scale[:, None]
    amplitudes[:, : len(standardise)] = amplitudes[:, : len(standardise)] @ standardise
    margin = _INPUT_MARGIN * np.ptp(inputs, axis=0)
    bounds = np.column_stack([inputs.min(axis=0) - margin, inputs.max(axis=0) + margin])
    reset_map = ResetMap(
        weights=_rounded(weights @ standardise),
        amplitudes=_rounded(amplitudes),
        bounds=_rounded(bounds),
        limits=_rounded(_output_limits(spikes.after[:, 0], after, links, V_max)),
        varied=dict(spikes.varied),
    )
    return FittedReset(float(typical[0]), retention, typical[1:-1], float(typical[-1]), reset_map)


def _output_limits(V_after: Array, states_after: Array, links: Array, V_max: float) -> Array:
    """Return the lowest and highest value that a reset may give V, each state and the hold."""
    low, high, _ = links.T
    room_below = states_after.min(axis=0) - low
    room_above = high - states_after.max(axis=0)
    is_pool = np.isinf(high)
    lower_margin = np.where(is_pool, _GATE_MARGIN * room_below, _GATE_MARGIN)
    lowest = low + np.minimum(room_below / 2, lower_margin)
    highest = high - np.minimum(room_above / 2, _GATE_MARGIN)
    V_limits = [V_after.min() - _BELOW_LOWEST_RESET, V_max - _BELOW_V_MAX]
    hold_limits = [0.0, np.inf]
    return np.vstack([V_limits, np.column_stack([lowest, highest]), hold_limits])


def _rounded(values: Array, digits: int = 8) -> Array:
    """Round to significant digits."""
    rounded = [float(f"{value:.{digits}g}") for value in np.ravel(values)]
    return np.array(rounded).reshape(np.shape(values))


def _regress(features: Array, y: Array) -> tuple[Array, Array]:
    """Return the amplitudes of the features that best give `y`, and the features' Gram matrix."""
    gram = features.T @ features + _AMPLITUDE_PENALTY * np.eye(features.shape[1])
    return np.asarray(np.linalg.solve(gram, features.T @ y), float), gram


class _BestAmplitudes(NamedTuple):
    """The linear fit for some weights. Rows of spikes are multiplied by what each spike counts."""

    features: Array
    unit_slopes: Array
    amplitudes: Array
    gram: Array
    residuals: Array

    def cost(self, weights: Array, weight_penalty: float) -> float:
        squares = (self.residuals**2).sum()
        of_amplitudes = _AMPLITUDE_PENALTY * (self.amplitudes**2).sum()
        return squares + of_amplitudes + weight_penalty * (weights**2).sum()


class _ResetRegression:
    """Fits the map from rows x = (1, inputs) to rows y, each with an `importance`."""

    def __init__(self, x: Array, y: Array, importance: Array) -> None:
        self._x = x
        self._y = y
        self._importance = importance
        self._row_weights = importance[:, None] / np.linalg.norm(importance)

    def run(self, unit_count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the units' weights, and the amplitudes."""
        term_count = self._x.shape[1]
        weights = rng.standard_normal((unit_count, term_count)) * 0.4 / np.sqrt(term_count)
        weights[:, 0] = rng.uniform(-1, 1, unit_count)
        weights = minimise(self._local_model, weights, tuning.RESET_ITERATIONS, _DAMPING)
        return weights, self._solve(weights).amplitudes

    def _solve(self, weights: Array) -> _BestAmplitudes:
        u = self._x @ weights.T
        lorentzian = 1 / (1 + u * u)
        features = np.hstack([self._x, u * lorentzian])
        weighted_features = features * self._row_weights
        amplitudes, gram = _regress(weighted_features, self._y * self._row_weights)
        return _BestAmplitudes(
            features=weighted_features,
            unit_slopes=lorentzian * (2 * lorentzian - 1) * self._row_weights,
            amplitudes=amplitudes,
            gram=gram,
            residuals=(features @ amplitudes - self._y) * self._row_weights,
        )

    def _discount_outliers(self, weights: Array) -> None:
        errors = np.linalg.norm(self._solve(weights).residuals, axis=1) / self._row_weights[:, 0]
        discount = np.sqrt(np.hypot(1, errors / (_OUTLIER_FACTOR * np.median(errors))))
        self._row_weights = (self._importance / discount)[:, None]
        self._row_weights /= np.linalg.norm(self._row_weights)

    def _local_model(self, weights: Array, iteration: int, _stalled: int) -> Quadratic[Array]:
        if iteration > 0 and iteration % _REWEIGH_EVERY == 0:
            self._discount_outliers(weights)
        x = self._x
        term_count = x.shape[1]
        fit = self._solve(weights)
        squares = (fit.residuals**2).sum()
        penalty = _WEIGHT_PENALTY * squares
        unit_amplitudes = fit.amplitudes[term_count:]

        # The change of the units with their weights, less what new amplitudes would make up for.
        by_weights = (fit.unit_slopes[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        overlap = fit.features.T @ by_weights
        curvature = by_weights.T @ by_weights - overlap.T @ np.linalg.solve(fit.gram, overlap)
        # Every output sees the same change of a unit, times its amplitude.
        curvature *= np.kron(unit_amplitudes @ unit_amplitudes.T, np.ones((term_count, term_count)))
        slope = ((fit.residuals @ unit_amplitudes.T) * fit.unit_slopes).T @ x + penalty * weights

        def padding(damping: float) -> float:
            return damping * squares + penalty + 1e-14

        def moved(move: Array) -> tuple[Array, float]:
            trial = weights + move.reshape(weights.shape)
            return trial, self._solve(trial).cost(trial, penalty)

        return Quadratic(fit.cost(weights, penalty), slope.ravel(), curvature, padding, moved)
