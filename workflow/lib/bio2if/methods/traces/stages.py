"""The stages of the fit, in which an observer holds the model ever less firmly to the cell's V.

The cost is a negative log-posterior::

    observations · log(loss of v) + weight · (loss of the spike times) + prior
"""

import math
import mmap
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.traces.guided_run import Guidance, run_guided
from bio2if.methods.traces.model import GAIN, Bumps, VectorLayout
from bio2if.methods.traces.start import Prior, choose_prior
from bio2if.methods.traces.steps import TracedSteps
from bio2if.units import Array, Single

_OBSERVATION_TIME = 40.0  # ms of voltage error that count as one observation
_SPIKE_WEIGHT = 6.0  # observations that a spike's time counts as
_LOSS_FLOOR = 1e-8  # per ms, so that the logarithm of v's loss stays finite
_BARRIER_STRENGTH = 4.0  # per ms and unit of v, on the whole capacitance
_MOST_LEVERAGE = 100.0  # the size that a row may have, over that of the median row
_MOST_NONLINEARITY = 20.0  # times `error_scale`; a larger miss tells nothing of the cost's shape
_COST_SLACK = 3.0  # the cost jumps by about this much where a crossing changes its step
# A stage ends once its last few iterations have gained little on average.
_PATIENCE = 4
_LEAST_MEAN_GAIN = 2.0

_NO_ROWS = np.zeros((0, 0), np.float32)
_NO_STATES = np.zeros((0, 0))


def _ease_damping(damping: float, gained_share: float) -> float:
    return max(damping / 3 if gained_share > 0.5 else damping, 1e-8)


_DAMPING = Damping(1e-3, tries=5, growth=4.0, eased=_ease_damping)


class _Stage(NamedTuple):
    """The observer's time constant in ms, the most iterations, and the rest of the `Guidance`.

    A `linear` stage frees only the linear membrane and the reset's jumps.
    """

    observer_tau: float
    iterations: int
    error_scale: float
    window: float = 0.0
    linear: bool = False


_STAGES = (
    _Stage(observer_tau=3.0, iterations=3, error_scale=0.1, linear=True),
    _Stage(observer_tau=3.0, iterations=14, error_scale=0.03),
    _Stage(observer_tau=6.0, iterations=10, error_scale=0.01),
    _Stage(observer_tau=15.0, iterations=10, error_scale=0.01, window=1.5),
    _Stage(observer_tau=60.0, iterations=10, error_scale=0.01, window=1.5),
    _Stage(observer_tau=60.0, iterations=10, error_scale=0.01, window=1.5),
)


class TracedFit(NamedTuple):
    """A model, its vector of parameters, and the lowest and highest value of v and of each gate."""

    layout: VectorLayout
    bumps: Bumps
    vector: Array
    state_ranges: Array


def fit_in_stages(
    runs: Sequence[TracedSteps],
    gate_count: int,
    gain: float,
    pool: Executor,
    report: Callable[[float], None],
) -> Iterator[TracedFit]:
    """Fit a model, and yield the result of each stage in which it fires by itself.

    `gain` is dv/dt under a unit of current, on the cell's whole capacitance.
    """
    prior = choose_prior(runs, gate_count, gain)
    total_iterations = sum(stage.iterations for stage in _STAGES)
    iterations_done = 0

    def report_iteration(iteration: int) -> None:
        report((iterations_done + iteration) / total_iterations)

    vector = prior.mean
    for stage in _STAGES:
        descent = _StageDescent(runs, prior, stage, gain, pool, report_iteration)
        vector = descent.run(vector)
        iterations_done += stage.iterations
        if stage.window:
            yield TracedFit(prior.layout, prior.bumps, vector, descent.state_ranges(vector))


class _RunResult(NamedTuple):
    """One run's losses, its errors of v and the factors in their rows, and any rows."""

    voltage_loss: float
    timing_loss: float
    errors: Array
    factors: Array
    voltage_rows: Single
    timing_rows: Single


class _Evaluation(NamedTuple):
    """The results of all runs, their cost, and the weight of v's rows in that cost's slope."""

    results: list[_RunResult]
    cost: float
    voltage_weight: float


class _StageDescent:
    """Levenberg-Marquardt for one stage."""

    def __init__(
        self,
        runs: Sequence[TracedSteps],
        prior: Prior,
        stage: _Stage,
        gain: float,
        pool: Executor,
        report_iteration: Callable[[int], None],
    ) -> None:
        self._runs = runs
        self._prior = prior
        self._stage = stage
        self._pool = pool
        self._report_iteration = report_iteration
        self._guidance = Guidance(
            observer_gain=1 / (gain * stage.observer_tau),
            barrier_gain=_BARRIER_STRENGTH / gain,
            error_scale=stage.error_scale,
            window=stage.window,
        )
        self._free = _free_parameters(prior.layout, stage)
        self._prior_weights = 0.5 / prior.widths**2
        self._weighted_duration = sum(run.weight.sum() for run in runs)
        self._timing_weight = _SPIKE_WEIGHT if stage.window else 0.0
        self._costs: list[float] = []
        # At the point of the present iteration: each run's result, and by how much each of its
        # rows of v has been shrunk.
        self._results: list[_RunResult] = []
        self._shrinkage: list[Array] = []

    def run(self, start: Array) -> Array:
        """Return the vector that the stage reaches from `start`."""
        vector = minimise(self._local_model, start, self._stage.iterations, _DAMPING)
        self._results = []
        return vector

    def state_ranges(self, vector: Array) -> Array:
        """Return the lowest and highest value of v and of each gate, a row each."""
        lowest = []
        highest = []
        for steps in self._runs:
            states = np.full((len(steps.length), 1 + self._prior.layout.gate_count), np.nan)
            self._run(steps, vector, _NO_ROWS, states)
            lowest.append(np.nanmin(states, axis=0))
            highest.append(np.nanmax(states, axis=0))
        return np.column_stack([np.min(lowest, axis=0), np.max(highest, axis=0)])

    def _run(
        self, steps: TracedSteps, vector: Array, rows: Single, states: Array = _NO_STATES
    ) -> _RunResult:
        prior = self._prior
        errors = np.empty((2, len(steps.length)))
        voltage_loss, timing_loss, voltage_count, timing_count = run_guided(
            steps, prior.layout, vector, prior.bumps, self._guidance, rows, errors, states
        )
        if not self._stage.window:
            timing_count = 0
        return _RunResult(
            voltage_loss=voltage_loss,
            timing_loss=timing_loss,
            errors=errors[0, :voltage_count],
            factors=errors[1, :voltage_count],
            voltage_rows=rows[:voltage_count],
            timing_rows=rows[len(rows) - timing_count :],
        )

    def _evaluate(self, vector: Array, with_rows: bool = False) -> _Evaluation:
        def run(steps: TracedSteps) -> _RunResult:
            if not with_rows:
                return self._run(steps, vector, _NO_ROWS)
            return self._run(steps, vector, _sparse_rows(2 * len(steps.length), len(vector) + 1))

        results = list(self._pool.map(run, self._runs))
        losses = [(result.voltage_loss, result.timing_loss) for result in results]
        voltage_loss, timing_loss = np.sum(losses, axis=0)
        voltage_loss += _LOSS_FLOOR * self._weighted_duration
        observations = self._weighted_duration / _OBSERVATION_TIME
        cost = (
            observations * math.log(voltage_loss)
            + self._timing_weight * timing_loss
            + self._prior_weights @ (vector - self._prior.mean) ** 2
        )
        finite_cost = cost if math.isfinite(cost) else math.inf
        return _Evaluation(results, finite_cost, observations / voltage_loss)

    def _has_settled(self) -> bool:
        if len(self._costs) <= _PATIENCE:
            return False
        return self._costs[-1 - _PATIENCE] - self._costs[-1] < _PATIENCE * _LEAST_MEAN_GAIN

    def _linearise(self, vector: Array) -> tuple[float, float, Array]:
        """Return the cost, the weight of v's rows, and the weighted products of all rows' columns.

        The last column is the residuals'.
        """
        self._results = []  # before the next are made, since their rows take most of the memory
        self._results, cost, voltage_weight = self._evaluate(vector, with_rows=True)
        voltage_rows = [result.voltage_rows for result in self._results]
        timing_rows = [result.timing_rows for result in self._results]
        self._shrinkage = _limit_leverage(voltage_rows, self._prior.widths)
        _limit_leverage(timing_rows, self._prior.widths)
        products = voltage_weight * _summed_products(voltage_rows, self._pool)
        products += self._timing_weight * _summed_products(timing_rows, self._pool)
        return cost, voltage_weight, products

    def _local_model(self, vector: Array, iteration: int, _stalled: int) -> Quadratic[Array] | None:
        if self._has_settled():
            return None
        self._report_iteration(iteration)
        cost, voltage_weight, products = self._linearise(vector)
        self._costs.append(cost)

        free = self._free
        prior_weights = self._prior_weights[free]
        curvature = products[np.ix_(free, free)] + np.diag(prior_weights)
        slope = (products[-1, :-1] + self._prior_weights * (vector - self._prior.mean))[free]
        # Halfway between Marquardt's scaling, which lets idle parameters run, and the prior's.
        ratios = np.diag(curvature) / prior_weights
        scaling = prior_weights * np.sqrt(ratios * np.median(ratios))
        damped_curvature = curvature.copy()  # under the damping of the move that is being tried

        def padding(damping: float) -> Array:
            np.fill_diagonal(damped_curvature, np.diag(curvature) + damping * scaling)
            return damping * scaling

        def moved(move: Array) -> tuple[Array, float]:
            """Return the better of a move, and that move corrected to follow a curved valley."""
            step = np.zeros(len(vector))
            step[free] = move
            straight = vector + step
            outcome = self._evaluate(straight)
            miss_slope = voltage_weight * self._slope_of_miss(step, outcome.results)[free]
            curved = straight.copy()
            curved[free] -= np.linalg.solve(damped_curvature, miss_slope)
            curved_cost = self._evaluate(curved).cost
            return (curved, curved_cost) if curved_cost < outcome.cost else (straight, outcome.cost)

        slack = _COST_SLACK if self._stage.window else 0.0
        return Quadratic(cost + slack, slope, curvature, padding, moved)

    def _slope_of_miss(self, step: Array, after_step: list[_RunResult]) -> Array:
        """Return Jᵀ m, where m is how far v's residuals after a step miss their linear guess."""
        padded_step = np.append(step, 0.0).astype(np.float32)  # for the rows' last column
        slope = np.zeros(len(padded_step))
        for before, after, shrinkage in zip(
            self._results, after_step, self._shrinkage, strict=True
        ):
            change = shrinkage * before.factors * (after.errors - before.errors)
            most = _MOST_NONLINEARITY * self._stage.error_scale * before.factors
            miss = (change - before.voltage_rows @ padded_step).clip(-most, most)
            slope += np.nan_to_num(miss).astype(np.float32) @ before.voltage_rows
        return slope


def _free_parameters(layout: VectorLayout, stage: _Stage) -> NDArray[np.intp]:
    """Return the indices that a stage fits. The threshold needs a window for the model to fire."""
    if not stage.linear:
        return np.arange(layout.size if stage.window else layout.threshold_at)
    is_free = np.zeros(layout.size)
    blocks = layout.blocks(is_free)
    is_free[GAIN] = 1
    blocks.amplitudes[0] = 1  # the linear unit
    blocks.reset[0] = 1  # the reset of v
    blocks.reset[:, 0] = 1  # the jumps
    return np.flatnonzero(is_free)


def _sparse_rows(count: int, length: int) -> Single:
    """Return rows that take memory only where they are filled, and give it back when dropped.

    A run fills few of them. NumPy's own would take huge pages, or stay in a thread's heap.
    """
    pages = mmap.mmap(-1, count * length * np.dtype(np.float32).itemsize)
    return np.frombuffer(pages, np.float32).reshape(count, length)


def _limit_leverage(rows_by_run: Sequence[Single], prior_widths: Array) -> list[Array]:
    """Shrink the largest rows in place, and return the factor on each row.

    Where the model only just fires or fails to, derivatives are vast and hold for no useful move.
    """
    squared_widths = np.append(prior_widths**2, 0).astype(np.float32)
    sizes_by_run = [
        np.sqrt(np.einsum("ij,ij,j->i", rows, rows, squared_widths)) + 1e-30 for rows in rows_by_run
    ]
    largest = _MOST_LEVERAGE * np.median(np.concatenate([*sizes_by_run, [1.0]]))
    factors_by_run = []
    for rows, sizes in zip(rows_by_run, sizes_by_run, strict=True):
        factors = np.minimum(largest / sizes, 1.0)
        rows[factors < 1] *= factors[factors < 1, None]
        factors_by_run.append(factors)
    return factors_by_run


def _column_products(rows: Single) -> Array:
    """Return the products of the columns, in double precision since the fit is ill-conditioned."""
    precise = rows.astype(float)
    return precise.T @ precise


def _summed_products(rows_by_run: Sequence[Single], pool: Executor) -> Array:
    return np.asarray(sum(pool.map(_column_products, rows_by_run)))
