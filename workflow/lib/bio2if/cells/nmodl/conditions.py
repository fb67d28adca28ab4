"""Conditions whose outcome is known, such as the guards of 0/0 that our kernels do not need.

A condition that depends on V alone is tried at all of `VOLTAGES`.
"""

import numpy as np
from numpy.typing import NDArray

from bio2if.cells.nmodl.terms import DT, V
from bio2if.expressions.algebra import substitute
from bio2if.expressions.tree import Expression, make, number, value_at, walk

Mask = NDArray[np.bool_]
"""A truth for each of `VOLTAGES`."""

VOLTAGES = np.arange(-200.0, 200.0, 0.01) + 0.00314159  # mV; no round number is among them
EVERYWHERE = np.ones(len(VOLTAGES), dtype=bool)

_USUAL_VOLTAGES = VOLTAGES[(VOLTAGES > -100) & (VOLTAGES < 80)]  # mV, those that a neuron reaches
_SHORT_STEP = 1e-12  # ms; far below any time constant, and yet not 0
_SIGMOID_WIDTH = 0.02  # mV; too narrow to move a spike, and wide enough for a solver
_PIECEWISE_OPS = ("if", "min", "max", "floor", "ceil")


def at_short_step(condition: Expression) -> Expression:
    """Return a condition on V and dt as it is when dt is very small."""
    if condition.varying <= {V.name, DT.name}:
        return substitute(condition, {DT.name: number(_SHORT_STEP)})
    return condition


def voltages_where(condition: Expression) -> Mask | None:
    """Return at which of `VOLTAGES` a condition holds, or None unless it depends on V alone."""
    if condition.varying != {V.name}:
        return None
    return value_at(condition, {V.name: VOLTAGES}) != 0


def narrow(reached: Mask, holds: Mask | None, truth: bool) -> Mask:
    """Return the voltages `reached` at which a condition, given where it `holds`, has a `truth`."""
    return reached if holds is None else reached & (holds == truth)


def known_outcome(condition: Expression, reached: Mask) -> bool | None:
    """Return a condition's truth if it is the same at all voltages `reached`, or at all but one."""
    holds = voltages_where(condition)
    if holds is not None:
        true_count = np.count_nonzero(holds & reached)
        false_count = np.count_nonzero(~holds & reached)
        return bool(true_count > false_count) if min(true_count, false_count) <= 1 else None
    if condition.op in ("==", "!=") and V.name in condition.varying:
        # Smooth functions of V are equal only at single points.
        is_smooth = all(part.op not in _PIECEWISE_OPS for part in walk([condition]))
        return condition.op == "!=" if is_smooth else None
    return None


def bound_matters(op: str, expression: Expression, bound: Expression) -> bool:
    """Tell whether "min" or "max" with a bound can change an expression at a neuron's voltages."""
    if not expression.varying | bound.varying <= {V.name}:
        return True
    free = value_at(expression, {V.name: _USUAL_VOLTAGES})
    bounded = value_at(make(op, expression, bound), {V.name: _USUAL_VOLTAGES})
    return bool(np.any(free != bounded))


def choose(
    condition: Expression, if_true: Expression, if_false: Expression, reached: Mask
) -> Expression:
    """Return ``if_true if condition else if_false``, less the inner branches that it rules out."""
    holds = voltages_where(condition)
    first = _prune(if_true, condition, True, narrow(reached, holds, True))
    second = _prune(if_false, condition, False, narrow(reached, holds, False))
    return make("if", condition, first, second)


def _prune(branch: Expression, condition: Expression, truth: bool, reached: Mask) -> Expression:
    """Resolve the choices at the top of a branch, given that `condition` has this `truth`."""
    while branch.op == "if":
        inner, if_true, if_false = branch.args
        outcome: bool | None
        if inner is condition:
            outcome = truth
        elif inner.args == condition.args[::-1] and {inner.op, condition.op} <= {"<", "<="}:
            outcome = not truth  # a < b against b < a
        else:
            outcome = known_outcome(inner, reached)
        if outcome is None:
            break
        branch = if_true if outcome else if_false
    return branch


def step_as_sigmoid(expression: Expression) -> Expression | None:
    """Return a step in V between two constants as a steep sigmoid, or None for anything else.

    A current that jumps can pin V to its threshold, where no step of a solver is short enough.
    """
    if expression.op != "if" or expression.varying != {V.name}:
        return None
    condition, if_true, if_false = expression.args
    if condition.op not in ("<", "<=") or if_true.varying or if_false.varying:
        return None
    low, high = condition.args
    if V not in (low, high) or (low.varying and high.varying):
        return None
    half = number(0.5)
    sigmoid = make("tanh", (low - high) / number(_SIGMOID_WIDTH))
    return half * (if_true + if_false) + half * (if_false - if_true) * sigmoid
