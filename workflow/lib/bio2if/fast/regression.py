"""Fitting one part of a fast form: terms are added greedily, then all are moved together.

See `LorentzianSum` for the formula. With the inputs x, a term j has ``u = w_j · x`` and the
Lorentzian ``1 / (1 + u²)``.
"""

from typing import NamedTuple

import numpy as np

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.reduction.fast_form import LorentzianSum
from bio2if.units import Array

_CANDIDATES = 60  # random terms, of which the one that explains most is added
_CANDIDATE_WEIGHTS = (0.4, 0.8, 1.6)  # their typical weights, on inputs of unit size
_ITERATIONS = 40
_DAMPING = Damping(
    first=1e-3, tries=8, growth=4, eased=lambda damping, _: 0.3 * damping, patience=3, stall=3e-3
)
# Both penalties are shares of the cost.
_WEIGHT_PENALTY = 4e-4  # since sharp terms would fit between the points
_AMPLITUDE_PENALTY = 1e-9  # since large amplitudes that cancel would be lost in single precision
_LEAST_VARIANCE = 1e-4  # so that whitening does not blow up a direction in which nothing varies
_DIGITS = 8  # what exports print; the stored form holds the same numbers


class _LinearSolution(NamedTuple):
    """The best amplitudes for some weights, with what was computed on the way."""

    weights: Array  # a column for each nonlinear term
    u: Array  # a row for each sample, and a column for each nonlinear term
    lorentzians: Array  # 1 / (1 + u²)
    basis: Array  # a row for each sample, and a column for each amplitude
    gram: Array  # basisᵀ basis, with the penalty on the amplitudes
    amplitudes: Array  # a column for each term, the linear one first
    residuals: Array


class Regression:
    """Weighted least squares: amplitudes are solved for, weights follow Levenberg-Marquardt."""

    def __init__(
        self, inputs: Array, target: Array, weight: Array, rng: np.random.Generator
    ) -> None:
        self._rng = rng
        self._whitening = _whitening(inputs, weight)
        self._x = _with_ones(inputs) @ self._whitening
        self._weighted_x = self._x * weight[:, None] / np.sqrt(len(inputs))
        self._weighted_target = target * weight / np.sqrt(len(inputs))
        self._amplitude_penalty = _AMPLITUDE_PENALTY * float(np.mean(weight**2))
        self._solution = self._solve(np.zeros((len(self._whitening), 0)))

    @property
    def units(self) -> int:
        """The number of nonlinear terms so far."""
        return int(self._solution.weights.shape[1])

    @property
    def error(self) -> float:
        """The root mean square of the weighted residuals."""
        return float(np.linalg.norm(self._solution.residuals))

    def grow(self, count: int) -> None:
        """Add `count` terms, and fit again."""
        for _ in range(count):
            weights = np.column_stack([self._solution.weights, self._best_candidate()])
            self._solution = self._solve(weights)
        self._solution = minimise(self._model_at, self._solution, _ITERATIONS, _DAMPING)

    def part(self, scale: str | None, change: Array | float = 0.0) -> LorentzianSum:
        """Return the fit as it stands, with a `change` of its amplitudes."""
        weights = np.column_stack([np.zeros(len(self._whitening)), self._solution.weights])
        amplitudes = self._solution.amplitudes + change
        return LorentzianSum(self._for_raw_inputs(weights), self._for_raw_inputs(amplitudes), scale)

    def cheapest_change(self, inputs: Array, weight: Array) -> Array:
        """Return the change of the amplitudes that most raises a weighted sum over other inputs.

        It is scaled to add 1 to the fit's squared error.
        """
        x = _with_ones(inputs) @ self._whitening
        lorentzians = _with_ones(1 / (1 + (x @ self._solution.weights) ** 2))
        gradient = (x.T * weight) @ lorentzians
        change = np.linalg.solve(self._solution.gram, gradient.ravel()).reshape(gradient.shape)
        return change / np.sqrt(np.vdot(change, gradient))

    def _for_raw_inputs(self, columns: Array) -> Array:
        """Turn columns of factors of the whitened inputs into rounded rows for the raw ones."""
        round_each = np.vectorize(lambda number: float(f"{number:.{_DIGITS}g}"))
        return np.ascontiguousarray(round_each((self._whitening @ columns).T))

    def _times_inputs(self, factors: Array) -> Array:
        """Return each weighted input times each column of `factors`."""
        return (self._weighted_x[:, :, None] * factors[:, None, :]).reshape(len(factors), -1)

    def _solve(self, weights: Array) -> _LinearSolution:
        u = self._x @ weights
        lorentzians = 1 / (1 + u * u)
        basis = self._times_inputs(_with_ones(lorentzians))
        gram = basis.T @ basis + self._amplitude_penalty * np.eye(basis.shape[1])
        amplitudes = np.linalg.solve(gram, basis.T @ self._weighted_target)
        return _LinearSolution(
            weights=weights,
            u=u,
            lorentzians=lorentzians,
            basis=basis,
            gram=gram,
            amplitudes=amplitudes.reshape(len(weights), -1),
            residuals=basis @ amplitudes - self._weighted_target,
        )

    def _draw_candidates(self) -> Array:
        """Return random weights, a column for each term, whose planes meet badly fitted points."""
        rng = self._rng
        odds = np.abs(self._solution.residuals) + 1e-300
        points = self._x[rng.choice(len(odds), _CANDIDATES, p=odds / odds.sum()), 1:]
        directions = rng.standard_normal((points.shape[1], _CANDIDATES))
        slopes = directions * rng.choice(_CANDIDATE_WEIGHTS, _CANDIDATES)
        return np.vstack([-(points.T * slopes).sum(axis=0), slopes])

    def _best_candidate(self) -> Array:
        """Return the weights of the random term that would lower the squared error most.

        For a term's columns A and the residuals r, that gain is ``rᵀA (Aᵀ P A)⁻¹ Aᵀr``, where P
        removes what the present basis can already fit.
        """
        solution = self._solution
        input_count = len(self._whitening)
        weights = self._draw_candidates()
        columns = self._times_inputs(1 / (1 + (self._x @ weights) ** 2))
        in_basis = np.linalg.solve(np.linalg.cholesky(solution.gram), solution.basis.T @ columns)
        A = np.ascontiguousarray(_by_candidate(columns, input_count))
        fitted = _by_candidate(in_basis, input_count)
        ATPA = A.mT @ A - fitted.mT @ fitted + 10 * self._amplitude_penalty * np.eye(input_count)
        ATr = (solution.residuals @ A)[..., None]
        gains = (ATr * np.linalg.solve(ATPA, ATr)).sum(axis=(1, 2))
        return weights[:, np.argmax(gains)]

    def _model_at(self, at: _LinearSolution, *_: int) -> Quadratic[_LinearSolution]:
        """Model the cost in the weights and the amplitudes; a move is taken in the weights only."""
        weight_count = at.weights.size
        error = float(np.linalg.norm(at.residuals))
        slopes_in_u = -2 * at.u * at.lorentzians**2 * (self._x @ at.amplitudes[:, 1:])
        jacobian = np.hstack([self._times_inputs(slopes_in_u), at.basis])
        # The first row of weights only places each term, and does not make it sharp.
        sets_sharpness = np.arange(weight_count) >= self.units
        penalties = np.append(
            _WEIGHT_PENALTY * error**2 / self.units * sets_sharpness,
            np.full(at.amplitudes.size, self._amplitude_penalty),
        )

        def cost(solution: _LinearSolution) -> float:
            numbers = np.append(solution.weights, solution.amplitudes)
            return float(solution.residuals @ solution.residuals + penalties @ numbers**2)

        def moved(move: Array) -> tuple[_LinearSolution, float]:
            trial = self._solve(at.weights + move[:weight_count].reshape(at.weights.shape))
            return trial, cost(trial)

        curvature = jacobian.T @ jacobian + np.diag(penalties)
        diagonal = np.diag(curvature)[:weight_count]
        padding = np.append(0.1 * diagonal + 0.01 * diagonal.mean() + 1e-300, 0 * at.amplitudes)
        return Quadratic(
            cost=cost(at),
            slope=jacobian.T @ at.residuals + penalties * np.append(at.weights, at.amplitudes),
            curvature=curvature,
            padding=lambda damping: damping * padding,
            moved=moved,
        )


def _with_ones(columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns)), columns])


def _by_candidate(columns: Array, input_count: int) -> Array:
    """Split the columns of `_times_inputs` into a matrix for each candidate."""
    return columns.reshape(len(columns), input_count, -1).transpose(2, 0, 1)


def _whitening(inputs: Array, weight: Array) -> Array:
    """Return the matrix that takes rows (1, inputs) to (1, uncorrelated inputs of unit variance).

    Filters follow V closely, so the raw inputs would make the fit ill-conditioned.
    """
    centre = np.average(inputs, axis=0, weights=weight)
    widths = np.ptp(inputs, axis=0) + 1e-300
    covariance = np.atleast_2d(np.cov(((inputs - centre) / widths).T, aweights=weight))
    variances, axes = np.linalg.eigh(covariance)
    linear_map = axes / np.sqrt(variances + _LEAST_VARIANCE) / widths[:, None]
    matrix = np.eye(len(centre) + 1)
    matrix[0, 1:] = -centre @ linear_map
    matrix[1:, 1:] = linear_map
    return matrix
