"""Levenberg-Marquardt, for the fits whose cost changes from one iteration to the next.

`scipy.optimize.least_squares` minimises one fixed vector of residuals, given its whole Jacobian.
These fits renew their weights and penalties as they go, eliminate their linear parameters, and sum
their normal equations from parts, some in single precision. So each states its own `Quadratic`.

D. W. Marquardt (1963), An algorithm for least-squares estimation of nonlinear parameters,
J. Soc. Indust. Appl. Math. 11(2), 431-441.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from bio2if.runtime.threads import stop_if_abandoned
from bio2if.units import Array

Point = TypeVar("Point")
"""Whatever a fit adjusts: an array of numbers, or an object that holds them."""


class Quadratic(NamedTuple, Generic[Point]):
    """A model of the cost near a point: ``cost + 2 slope @ move + move @ curvature @ move``.

    Attributes
    ----------
    padding
        Takes the damping, and returns what that adds to the curvature's diagonal.
    moved
        Takes a move, and returns the point that it leads to and the true cost there, under this
        model's weights.
    """

    cost: float
    slope: Array
    curvature: Array
    padding: Callable[[float], Array | float]
    moved: Callable[[Array], tuple[Point, float]]

    def best_move(self, damping: float) -> Array:
        """Return the move to the minimum of the damped model."""
        damped = self.curvature + self.padding(damping) * np.eye(len(self.slope))
        return cast(Array, -np.linalg.solve(damped, self.slope))

    def promised_gain(self, move: Array) -> float:
        """Return by how much the model expects a move to lower the cost; always above 0."""
        return max(float(-2 * self.slope @ move - move @ self.curvature @ move), 1e-300)


class Damping(NamedTuple):
    """How a fit damps its moves, and when it gives up.

    Attributes
    ----------
    first
        The damping of the first move.
    tries
        The most moves that an iteration tries.
    growth
        The factor by which each failed move raises the damping.
    eased
        Returns the damping after a success, from the last one and from the share of the promised
        gain that the move won.
    patience, stall
        An iteration stalls if it lowers the cost by at most the share `stall`. The fit ends after
        `patience` of those in a row.
    """

    first: float
    tries: int
    growth: float
    eased: Callable[[float, float], float]
    patience: float = np.inf
    stall: float = 0.0


def minimise(
    model_at: Callable[[Point, int, int], Quadratic[Point] | None],
    point: Point,
    iterations: int,
    rule: Damping,
) -> Point:
    """Descend from `point`, and return the last point that lowered the cost.

    `model_at` receives the point, the iteration, and how many iterations have just stalled.
    It ends the fit by returning None.
    """
    damping = rule.first
    stalled = 0
    for iteration in range(iterations):
        stop_if_abandoned()
        if stalled == rule.patience:
            break
        model = model_at(point, iteration, stalled)
        if model is None:
            break
        for _ in range(rule.tries):
            move = model.best_move(damping)
            trial, trial_cost = model.moved(np.asarray(move, float))
            if trial_cost < model.cost:
                point = trial
                share_won = float(model.cost - trial_cost) / model.promised_gain(move)
                damping = rule.eased(damping, share_won)
                break
            damping *= rule.growth
        if trial_cost < (1 - rule.stall) * model.cost:
            stalled = 0
        else:
            stalled += 1
    return point
