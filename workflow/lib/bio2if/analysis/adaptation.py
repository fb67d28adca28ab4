"""Where regular firing ends up once its slow variables have settled, found without waiting.

A short train of spikes maps the slow variables onto new values. That map is linearised by finite
differences. The variables then leap to where many trains would take them, as far as the linear map
can be trusted, and this is repeated until they reach its fixed point.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.equilibria import clamped_jacobians, state_scale
from bio2if.simulation.integrate import Trajectory, as_input, integrate
from bio2if.simulation.system import Model, resets, system
from bio2if.units import Array

_SLOW_TIME_CONSTANT = 50.0  # ms; what is faster catches up with a leap in the train that follows it
_LEAST_PARTICIPATION = 0.1  # in a slow mode, relative to the variable that takes part most

_SHORTEST_TRAIN = 100.0  # ms
_FEWEST_SPIKES = 3  # in a train
_MAX_INTERVAL_RATIO = 1.5  # a train whose intervals differ more is no longer the same firing

_DIFFERENCE_STEP = 3e-3  # of a variable's size: above the solver's noise, and still linear
_SMALLEST_SIZE = 0.03  # of its scale: the size of a variable that is near 0

_MAX_LEAP = 0.1  # of a variable's scale
_MAX_INTERVAL_CHANGE = 0.25  # the relative change in the interval that one leap may make
_MAX_LEAPS = 25  # firing that has not settled by then is left to a plain run
_MAX_FAILED_LEAPS = 1  # that end the firing, and are tried again at a quarter of the length
_MAX_DOUBLINGS = 24  # a leap stands for at most 2²⁴ trains, which outlast any process
_SETTLED = 3.0  # times the precision: the share of its size that a settled variable may have to go


class ShortTrain(NamedTuple):
    """The intervals of a few spikes in ms, and the state after them."""

    intervals: Array
    state: Array


class _LinearMap(NamedTuple):
    """How a train depends on the slow variables at its start.

    Attributes
    ----------
    matrix
        The derivative of the slow variables at its end.
    interval_gradient
        The derivative of the logarithm of its mean interval.
    """

    matrix: Array
    interval_gradient: Array

    def distance_to_fixed_point(self, drift: Array) -> Array | None:
        """Return how far variables that drifted so in one train have yet to go; None if unstable.

        That is ``(M + M² + ...) drift``.
        """
        if np.abs(np.linalg.eigvals(self.matrix)).max() > 1 - 2.0**-_MAX_DOUBLINGS:
            return None
        identity = np.eye(len(drift))
        return np.linalg.solve(identity - self.matrix, self.matrix @ drift).astype(float)

    def leap(self, drift: Array, max_move: Array, max_interval_change: float) -> Array:
        """Return the move over 1, 2, 4, ... trains: the longest that stays within both bounds."""
        power = self.matrix
        move = self.matrix @ drift
        for _ in range(_MAX_DOUBLINGS):
            doubled = move + power @ move
            interval_change = abs(self.interval_gradient @ doubled)
            if (np.abs(doubled) > max_move).any() or interval_change > max_interval_change:
                break
            power = power @ power
            move = doubled
        return move


def slow_variables(model: Model) -> NDArray[np.intp]:
    """Return the indices in the state of the variables that take part in a slow process.

    A variable's participation in a mode is the product of its entries in the mode's right and left
    eigenvector, which does not depend on the variable's unit.
    """
    rates, modes = np.linalg.eig(np.nan_to_num(clamped_jacobians(model)))
    # The axes are voltage, variable and mode.
    participation = np.abs(modes * np.swapaxes(np.linalg.pinv(modes), 1, 2))
    takes_part = participation >= _LEAST_PARTICIPATION * participation.max(axis=1, keepdims=True)
    is_slow_mode = np.abs(rates) < 1 / _SLOW_TIME_CONSTANT
    is_slow_variable = (takes_part & is_slow_mode[:, None]).any(axis=(0, 2))
    return 1 + np.flatnonzero(is_slow_variable)  # those Jacobians leave out V


def is_regular(intervals: Array) -> bool:
    """Tell whether the latest intervals are alike enough to leap from."""
    latest = intervals[-_FEWEST_SPIKES:]
    if len(latest) < _FEWEST_SPIKES:
        return False
    return latest.max() < (1 + _MAX_INTERVAL_CHANGE) * latest.min()


class SlowAdaptation:
    """The drift of a model's `slow` variables, as it fires regularly at one current."""

    def __init__(
        self, model: Model, current: float, slow: NDArray[np.intp], tolerance: float
    ) -> None:
        self.model = model
        self.slow = slow
        self.tolerance = tolerance
        self._drive = as_input(current)
        self._code = system(model)

    def adapted_firing(self, state: Array, interval: float, precision: float) -> ShortTrain | None:
        """Return the stable tonic firing that the drift leads to; None if it may lead elsewhere.

        The model is in `state` now, and its latest interspike interval was `interval` ms.
        """
        before_leap = ShortTrain(np.array([interval]), state)
        linear_map = None
        caution = 1.0  # the share of the bounds on a leap that is used
        failed_leaps = 0
        for _ in range(_MAX_LEAPS):
            interval = before_leap.intervals[-1]
            spikes = max(_FEWEST_SPIKES, math.ceil(_SHORTEST_TRAIN / interval))
            lag = interval / 2
            # In a first train the fast variables catch up with the leap. A second shows the drift.
            first = self._train(state, spikes, interval, lag)
            second = first and self._train(first.state, spikes, first.intervals[-1], lag)
            if first is None or second is None:
                failed_leaps += 1
                if linear_map is None or failed_leaps > _MAX_FAILED_LEAPS:
                    return None
                state = before_leap.state
                caution /= 4
                continue

            drift = (second.state - first.state)[self.slow]
            # The last leap's map may show that this is the end, which saves measuring a new one.
            if linear_map is not None and self._has_settled(second, drift, linear_map, precision):
                return second
            linear_map = self._linearise(first.state, second, lag)
            if linear_map is None or linear_map.distance_to_fixed_point(drift) is None:
                return None
            if self._has_settled(second, drift, linear_map, precision):
                return second

            max_move = _MAX_LEAP * state_scale(self.model, second.state)[self.slow]
            move = linear_map.leap(drift, caution * max_move, caution * _MAX_INTERVAL_CHANGE)
            before_leap = second
            state = second.state.copy()
            state[self.slow] += move
        return None

    def _has_settled(
        self, train: ShortTrain, drift: Array, linear_map: _LinearMap, precision: float
    ) -> bool:
        """Tell whether the slow variables and the interval are near a stable fixed point."""
        distance = linear_map.distance_to_fixed_point(drift)
        if distance is None:
            return False
        return bool(
            (np.abs(distance) < _SETTLED * precision * self._sizes(train.state)).all()
            and abs(train.intervals[-1] / train.intervals[-2] - 1) < precision
            and abs(linear_map.interval_gradient @ distance) < precision
        )

    def _train(self, state: Array, spikes: int, interval: float, lag: float) -> ShortTrain | None:
        """Run through some spikes and `lag` ms more; None if they are not about `interval` apart.

        A cell's run stops somewhere in a spike, where its slow variables move the most. The lag
        makes the final states of two trains comparable.
        """
        run = self._run(state, _MAX_INTERVAL_RATIO * interval * spikes, max_spikes=spikes)
        intervals = np.diff(run.spike_time)
        if len(run.spike_time) < spikes:
            return None
        if np.ptp(np.log([*intervals, interval])) > np.log(_MAX_INTERVAL_RATIO):
            return None
        lag_left = run.spike_time[-1] + lag - run.end
        if not resets(self.model) and lag_left > 0:
            run = self._run(run.final_state, lag_left)
        return ShortTrain(intervals, run.final_state)

    def _run(self, state: Array, duration: float, max_spikes: int | None = None) -> Trajectory:
        return integrate(
            self.model,
            self._drive,
            duration,
            initial=state,
            max_spikes=max_spikes,
            tolerance=self.tolerance,
            code=self._code,
        )

    def _linearise(self, start: Array, train: ShortTrain, lag: float) -> _LinearMap | None:
        """Return the linear map about the `train` that follows `start`; None if firing breaks."""
        spikes = len(train.intervals) + 1
        columns = []
        for index, step in zip(self.slow, _DIFFERENCE_STEP * self._sizes(start), strict=True):
            for shift in (step, -step):  # on one side, firing may end
                shifted_start = start.copy()
                shifted_start[index] += shift
                shifted = self._train(shifted_start, spikes, train.intervals[-1], lag)
                if shifted is not None:
                    break
            if shifted is None:
                return None
            state_change = (shifted.state - train.state)[self.slow]
            interval_change = math.log(shifted.intervals.mean() / train.intervals.mean())
            columns.append(np.append(state_change, interval_change) / shift)
        derivatives = np.column_stack(columns)
        return _LinearMap(matrix=derivatives[:-1], interval_gradient=derivatives[-1])

    def _sizes(self, state: Array) -> Array:
        """Return each slow variable's size. A gate that is nearly shut acts on a small scale."""
        scale = state_scale(self.model, state)
        return np.clip(np.abs(state), _SMALLEST_SIZE * scale, scale)[self.slow]
