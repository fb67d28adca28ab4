"""Levenberg-Marquardt against SciPy, on problems of Moré, Garbow and Hillstrom (1981)."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from bio2if.fast.least_squares import Damping, Quadratic, minimise

RULE = Damping(1e-2, tries=6, growth=5, eased=lambda damping, _: damping / 3, patience=2)
TEN = np.arange(1, 11)


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def beale(x):
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** TEN[:3])


def jennrich_sampson(x):
    """Its residuals stay large at the minimum."""
    return 2 + 2 * TEN - np.exp(TEN * x[0]) - np.exp(TEN * x[1])


def gauss_newton(residuals):
    def model_at(x, *_):
        J = np.column_stack([residuals(x + 1e-30j * e).imag / 1e-30 for e in np.eye(len(x))])
        r, curvature = residuals(x), J.T @ J

        def moved(move):
            return x + move, np.sum(residuals(x + move) ** 2)

        return Quadratic(r @ r, J.T @ r, curvature, lambda d: d * np.diag(curvature).max(), moved)

    return model_at


@pytest.mark.parametrize(
    ("residuals", "start"),
    [(rosenbrock, [-1.2, 1.0]), (beale, [1.0, 1.0]), (jennrich_sampson, [0.3, 0.4])],
)
def test_it_finds_the_minimum_that_scipy_finds(residuals, start):
    ours = minimise(gauss_newton(residuals), np.array(start), 200, RULE)
    theirs = least_squares(residuals, start, ftol=1e-14, xtol=1e-14, gtol=1e-14)
    assert ours == pytest.approx(theirs.x, abs=1e-5)
    assert np.sum(residuals(ours) ** 2) == pytest.approx(2 * theirs.cost, abs=1e-9)


def test_a_linear_problem_gains_all_that_its_model_promises():
    shares = []

    def eased(damping, share):
        shares.append(share)
        return damping

    model_at = gauss_newton(lambda x: x[0] + x[1] * TEN - TEN**2)
    minimise(model_at, np.zeros(2), 3, RULE._replace(eased=eased))
    assert shares == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("worse", [2.0, np.nan])
def test_moves_that_fail_are_damped_more_until_patience_ends(worse):
    dampings = []

    def padding(damping):
        dampings.append(damping)
        return damping

    model = Quadratic(1.0, np.ones(1), np.eye(1), padding, lambda _: ("trial", worse))
    assert minimise(lambda *_: model, "start", 100, RULE) == "start"
    assert dampings == pytest.approx(1e-2 * 5.0 ** np.arange(12))


@pytest.mark.parametrize(("stall", "last", "steps"), [(0.0, 9, 5), (0.1, 9, 2), (0.0, 3, 3)])
def test_a_fit_ends_on_its_iterations_on_small_gains_or_without_a_model(stall, last, steps):
    def model_at(count, iteration, _stalled):
        model = Quadratic(1.0, np.ones(1), np.eye(1), lambda d: d, lambda _: (count + 1, 0.99))
        return model if iteration < last else None

    assert minimise(model_at, 0, 5, RULE._replace(stall=stall)) == steps
