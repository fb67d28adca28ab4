"""Where regular firing ends up once its slow variables have settled, found without waiting.

A few spikes map the slow variables onto new values. That map is linearised by finite differences,
and applied as many times over as it can be trusted.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.equilibria import clamped_jacobians, state_scale
from bio2if.simulation.integrate import as_input, integrate
from bio2if.simulation.system import Model, resets, system
from bio2if.units import Array

_SLOW = 50.0  # ms; what is faster catches up with a leap in the stretch that follows it
_STRETCH, _FEWEST_SPIKES = 100.0, 3  # ms, and spikes, that the map spans at least
_INVOLVED = 0.1  # of the largest share that any variable has in a slow mode
_NUDGE = 3e-3  # of a variable's scale: above the solver's noise, and still linear
_LEAST = 0.03  # of its natural size: the scale of a variable that is near 0
_FARTHEST = 0.1  # of a variable's scale, in one leap
_BOLDEST = 0.25  # the relative change in the interval that one leap may make
_UNEVEN = 1.5  # a stretch whose intervals change by this factor is no longer the same firing
_MOST_LEAPS, _MOST_MISSES = 25, 1
_DOUBLINGS = 24  # so many stretches outlast any process
_NEAR = 3.0  # times the precision: the share of its scale that a settled variable may have to go


class Stretch(NamedTuple):
    """A few intervals, and the state after them."""

    intervals: Array
    state: Array


def slow_variables(model: Model) -> NDArray[np.intp]:
    """Return where in the state the variables lie that take part in a slow process."""
    rates, modes = np.linalg.eig(np.nan_to_num(clamped_jacobians(model)))
    shares = np.abs(modes * np.swapaxes(np.linalg.pinv(modes), 1, 2))
    involved = shares >= _INVOLVED * shares.max(axis=1, keepdims=True)
    return 1 + np.flatnonzero((involved & (np.abs(rates) < 1 / _SLOW)[:, None]).any(axis=(0, 2)))


def regular(intervals: Array) -> bool:
    """Tell whether the latest intervals are alike."""
    latest = intervals[-_FEWEST_SPIKES:]
    return len(latest) == _FEWEST_SPIKES and latest.max() < (1 + _BOLDEST) * latest.min()


class Adaptation:
    """The slow drift of one model's regular firing at one current."""

    def __init__(
        self, model: Model, current: float, slow: NDArray[np.intp], tolerance: float
    ) -> None:
        self.model, self.slow, self.tolerance = model, slow, tolerance
        self._drive, self._code = as_input(current), system(model)

    def follow(self, state: Array, spikes: int, interval: float, lag: float) -> Stretch | None:
        """Run through some spikes and `lag` ms more; None if they are not about `interval` apart.

        A cell's run stops somewhere in a spike, where its slow variables move the most. The lag
        makes states comparable.
        """
        model, drive, code, tolerance = self.model, self._drive, self._code, self.tolerance
        longest = _UNEVEN * interval * spikes
        run = integrate(
            model, drive, longest, initial=state, max_spikes=spikes, tolerance=tolerance, code=code
        )
        intervals = np.diff(run.spike_time)
        if len(run.spike_time) < spikes or np.ptp(np.log([*intervals, interval])) > np.log(_UNEVEN):
            return None
        if not resets(model) and (left := run.spike_time[-1] + lag - run.end) > 0:
            run = integrate(
                model, drive, left, initial=run.final_state, tolerance=tolerance, code=code
            )
        return Stretch(intervals, run.final_state)

    def _linearised(self, start: Array, plain: Stretch, lag: float) -> Array | None:
        """Return how the slow variables, and in a last row log(interval), depend on their start."""
        columns, interval = [], plain.intervals[-1]
        for k, size in zip(self.slow, _NUDGE * self._scale(start), strict=True):
            for nudge in (size, -size):  # on one side firing may end
                nudged = start + nudge * (np.arange(len(start)) == k)
                if run := self.follow(nudged, len(plain.intervals) + 1, interval, lag):
                    break
            if run is None:
                return None
            slower = math.log(run.intervals.mean() / plain.intervals.mean())
            columns.append(np.append((run.state - plain.state)[self.slow], slower) / nudge)
        return np.column_stack(columns)

    def _scale(self, state: Array) -> Array:
        """Return each slow variable's size. A gate that is nearly shut acts on a small scale."""
        scale = state_scale(self.model, state)
        return np.clip(np.abs(state), _LEAST * scale, scale)[self.slow]

    def settled(self, state: Array, interval: float, precision: float) -> Stretch | None:
        """Return the stable tonic firing that the drift leads to; None if it may lead elsewhere."""
        linear, reach, misses = None, 1.0, 0
        before = Stretch(np.array([interval]), state)
        for _ in range(_MOST_LEAPS):
            interval = before.intervals[-1]
            spikes = max(_FEWEST_SPIKES, math.ceil(_STRETCH / interval))
            start = self.follow(state, spikes, interval, lag := interval / 2)
            plain = start and self.follow(start.state, spikes, start.intervals[-1], lag)
            if start is None or plain is None:
                if linear is None or (misses := misses + 1) > _MOST_MISSES:
                    return None
                state, reach = before.state, reach / 4
                continue
            drift, scale = (plain.state - start.state)[self.slow], self._scale(plain.state)
            farthest = _FARTHEST * state_scale(self.model, plain.state)[self.slow]
            for fresh in (False, True):  # the last leap's map can show that this is the end
                if fresh and (linear := self._linearised(start.state, plain, lag)) is None:
                    return None
                if linear is not None and (whole := _whole_way(linear, drift)) is not None:
                    near = (np.abs(whole) < _NEAR * precision * scale).all()
                    alike = abs(plain.intervals[-1] / plain.intervals[-2] - 1) < precision
                    if near and alike and abs(linear[-1] @ whole) < precision:
                        return plain
            if linear is None or whole is None:
                return None
            before, state = plain, plain.state.copy()
            state[self.slow] += _leap(linear, drift, reach * farthest, reach * _BOLDEST)
        return None


def _whole_way(linear: Array, drift: Array) -> Array | None:
    """Return how far the slow variables have yet to go; None if their goal is unstable."""
    if np.abs(np.linalg.eigvals(step := linear[:-1])).max() > 1 - 2.0**-_DOUBLINGS:
        return None
    return np.linalg.solve(np.eye(len(drift)) - step, step @ drift).astype(float)


def _leap(linear: Array, drift: Array, farthest: Array, boldest: float) -> Array:
    """Return the move of as many stretches as keep the variables and the interval within bounds."""
    power, move = linear[:-1], linear[:-1] @ drift
    for _ in range(_DOUBLINGS):
        further = move + power @ move
        if (np.abs(further) > farthest).any() or abs(linear[-1] @ further) > boldest:
            break
        power, move = power @ power, further
    return move
