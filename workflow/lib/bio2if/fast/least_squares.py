"""Levenberg-Marquardt, for the fits whose cost changes from one iteration to the next.

`scipy.optimize.least_squares` minimises one fixed vector of residuals, given its whole Jacobian.
These fits renew their weights and ridges as they go, eliminate their linear parameters, and sum
their normal equations from parts, some in single precision. So each states its own `Quadratic`.

D. W. Marquardt (1963), An algorithm for least-squares estimation of nonlinear parameters,
J. Soc. Indust. Appl. Math. 11(2), 431-441.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bio2if.runtime.threads import stop_if_abandoned
from bio2if.units import Array

Point = TypeVar("Point")


class Quadratic(NamedTuple, Generic[Point]):
    """The cost near a point, as ``cost + 2 slope @ move + move @ curvature @ move``.

    `padding` gives what a damping adds to the curvature's diagonal. `moved` gives the point that a
    move leads to, and its true cost under this model's weights.
    """

    cost: float
    slope: Array
    curvature: Array
    padding: Callable[[float], Array | float]
    moved: Callable[[Array], tuple[Point, float]]


class Damping(NamedTuple):
    """How a fit damps its moves, and when it gives up.

    Attributes
    ----------
    tries, growth
        An iteration tries so many moves, and each that fails multiplies the damping by `growth`.
    eased
        The next damping after a success, from the last and the share of the promised gain it won.
    patience, stall
        The fit ends after so many iterations in a row that gain at most the share `stall`.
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
    damping, stalled = rule.first, 0
    for iteration in range(iterations):
        stop_if_abandoned()
        if stalled == rule.patience or (model := model_at(point, iteration, stalled)) is None:
            break
        cost, slope, curvature, padding, moved = model
        for _ in range(rule.tries):
            move = -np.linalg.solve(curvature + padding(damping) * np.eye(len(slope)), slope)
            trial, then = moved(np.asarray(move, float))
            if then < cost:
                promised = max(float(-2 * slope @ move - move @ curvature @ move), 1e-300)
                point, damping = trial, rule.eased(damping, float(cost - then) / promised)
                break
            damping *= rule.growth
        stalled = 0 if then < (1 - rule.stall) * cost else stalled + 1
    return point
