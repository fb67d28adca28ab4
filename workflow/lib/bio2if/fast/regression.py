"""Fitting one part of a fast form: units are added greedily, then all are moved together."""

from typing import NamedTuple

import numpy as np

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.reduction.fast_form import Part
from bio2if.units import Array

_CANDIDATES = 60  # random units, of which the one that explains most is added
_WIDTHS = (0.4, 0.8, 1.6)  # their typical weights, on inputs of unit size
_ITERATIONS = 40
_DAMPING = Damping(1e-3, tries=8, growth=4, eased=lambda d, _: 0.3 * d, patience=3, stall=3e-3)
# Both ridges are shares of the cost. Sharp units would fit between the points, and large
# amplitudes that cancel would be lost in single precision.
_WEIGHT_RIDGE = 4e-4
_AMPLITUDE_RIDGE = 1e-9
_DIGITS = 8  # what exports print; the stored form holds the same numbers


class _Point(NamedTuple):
    weights: Array  # a column a unit, without the linear one
    u: Array
    y: Array  # 1 / (1 + u²)
    basis: Array
    gram: Array
    amplitudes: Array
    residuals: Array


class Regression:
    """Weighted least squares: amplitudes are solved for, weights follow Levenberg-Marquardt."""

    def __init__(
        self, inputs: Array, target: Array, weight: Array, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        centre = np.average(inputs, axis=0, weights=weight)
        size = np.ptp(inputs, axis=0) + 1e-300
        spread = np.atleast_2d(np.cov(((inputs - centre) / size).T, aweights=weight))
        variances, axes = np.linalg.eigh(spread)
        # Filters follow V closely, so inputs are whitened, short of blowing up a lag of nothing.
        whiten = axes / np.sqrt(variances + 1e-4) / size[:, None]
        self._to_raw = np.eye(len(centre) + 1)
        self._to_raw[0, 1:], self._to_raw[1:, 1:] = -centre @ whiten, whiten
        self._x = np.column_stack([np.ones(len(inputs)), inputs]) @ self._to_raw
        self._weighted = self._x * weight[:, None] / np.sqrt(len(inputs))
        self._target = target * weight / np.sqrt(len(inputs))
        self._ridge = _AMPLITUDE_RIDGE * float(np.mean(weight**2))
        self._at = self._solve(np.zeros((len(centre) + 1, 0)))

    @property
    def units(self) -> int:
        """The number of nonlinear units so far."""
        return int(self._at.weights.shape[1])

    @property
    def error(self) -> float:
        """The root mean square of the weighted residuals."""
        return float(np.linalg.norm(self._at.residuals))

    def cheapest_change(self, inputs: Array, weight: Array) -> Array:
        """Return the change of the amplitudes, of size 1 in the fit's own measure, that moves a
        weighted sum over other inputs most."""
        x = np.column_stack([np.ones(len(inputs)), inputs]) @ self._to_raw
        y = np.column_stack([np.ones(len(x)), 1 / (1 + (x @ self._at.weights) ** 2)])
        pull = (x.T * weight) @ y
        change = np.linalg.solve(self._at.gram, pull.ravel()).reshape(pull.shape)
        return change / np.sqrt(np.vdot(change, pull))

    def part(self, scale: str | None, change: Array | float = 0.0) -> Part:
        """Return the fit as it stands, with a `change` of its amplitudes."""
        weights = np.column_stack([np.zeros(len(self._to_raw)), self._at.weights])
        rounded = np.vectorize(lambda x: float(f"{x:.{_DIGITS}g}"))
        w, a = (rounded((self._to_raw @ m).T) for m in (weights, self._at.amplitudes + change))
        return Part(np.ascontiguousarray(w), np.ascontiguousarray(a), scale)

    def grow(self, count: int) -> None:
        """Add `count` units, and fit again."""
        for _ in range(count):
            self._at = self._solve(np.column_stack([self._at.weights, self._best_candidate()]))
        self._at = minimise(self._quadratic, self._at, _ITERATIONS, _DAMPING)

    def _columns(self, factors: Array) -> Array:
        """Return each weighted input times each column of `factors`."""
        return (self._weighted[:, :, None] * factors[:, None, :]).reshape(len(factors), -1)

    def _solve(self, weights: Array) -> _Point:
        u = self._x @ weights
        y = 1 / (1 + u * u)
        basis = self._columns(np.column_stack([np.ones(len(u)), y]))
        gram = basis.T @ basis + self._ridge * np.eye(basis.shape[1])
        amplitudes = np.linalg.solve(gram, basis.T @ self._target)
        residuals = basis @ amplitudes - self._target
        return _Point(weights, u, y, basis, gram, amplitudes.reshape(len(weights), -1), residuals)

    def _best_candidate(self) -> Array:
        """Return the most useful of some units that pass through badly fitted points."""
        at, rng, size = self._at, self._rng, len(self._to_raw)
        odds = np.abs(at.residuals) + 1e-300
        through = self._x[rng.choice(len(odds), _CANDIDATES, p=odds / odds.sum()), 1:]
        slopes = rng.standard_normal((size - 1, _CANDIDATES)) * rng.choice(_WIDTHS, _CANDIDATES)
        weights = np.vstack([-(through.T * slopes).sum(axis=0), slopes])
        columns = self._columns(1 / (1 + (self._x @ weights) ** 2))
        known = np.linalg.solve(np.linalg.cholesky(at.gram), at.basis.T @ columns)
        own, shared = (m.reshape(len(m), size, -1).transpose(2, 0, 1) for m in (columns, known))
        own = np.ascontiguousarray(own)
        novel = own.mT @ own - shared.mT @ shared + 10 * self._ridge * np.eye(size)
        pull = (at.residuals @ own)[..., None]
        return weights[:, np.argmax((pull * np.linalg.solve(novel, pull)).sum(axis=(1, 2)))]

    def _quadratic(self, at: _Point, *_: int) -> Quadratic[_Point]:
        """Model the cost in the weights and the amplitudes; a move is taken in the weights only."""
        count, error = at.weights.size, float(np.linalg.norm(at.residuals))
        by_u = -2 * at.u * at.y**2 * (self._x @ at.amplitudes[:, 1:])
        jacobian = np.hstack([self._columns(by_u), at.basis])
        sharpness = _WEIGHT_RIDGE * error**2 / self.units * (np.arange(count) >= self.units)
        ridge = np.append(sharpness, np.full(at.amplitudes.size, self._ridge))

        def cost(point: _Point) -> float:
            vector = np.append(point.weights, point.amplitudes)
            return float(point.residuals @ point.residuals + ridge @ vector**2)

        def moved(move: Array) -> tuple[_Point, float]:
            trial = self._solve(at.weights + move[:count].reshape(at.weights.shape))
            return trial, cost(trial)

        curvature = jacobian.T @ jacobian + np.diag(ridge)
        slope = jacobian.T @ at.residuals + ridge * np.append(at.weights, at.amplitudes)
        own = np.diag(curvature)[:count]
        padding = np.append(0.1 * own + 0.01 * own.mean() + 1e-300, 0 * at.amplitudes)
        return Quadratic(cost(at), slope, curvature, lambda damping: damping * padding, moved)
