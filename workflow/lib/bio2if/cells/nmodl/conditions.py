"""Conditions whose outcome is known, such as the guards of 0/0 that our kernels do not need."""

import numpy as np
from numpy.typing import NDArray

from bio2if.cells.nmodl.terms import DT, Term, V, evaluate, make, number, substituted, walk

Mask = NDArray[np.bool_]
VOLTAGES = np.arange(-200.0, 200.0, 0.01) + 0.00314159  # mV; no round number is among them
_STEP_WIDTH = 0.02  # mV
_USUAL = VOLTAGES[(VOLTAGES > -100) & (VOLTAGES < 80)]
EVERYWHERE = np.ones(len(VOLTAGES), dtype=bool)


def at_short_step(condition: Term) -> Term:
    """Return a condition on V and dt as it is when dt is very small."""
    plain = condition.varying <= {V.name, DT.name}
    return substituted(condition, {DT.name: number(1e-12)}) if plain else condition


def where(condition: Term) -> Mask | None:
    """Return at which of `VOLTAGES` a condition holds, if it depends on nothing else."""
    return evaluate(condition, {V.name: VOLTAGES}) != 0 if condition.varying == V.varying else None


def outcome(condition: Term, reached: Mask) -> bool | None:
    """Return a condition's truth if it is the same at all voltages `reached`, or at all but one."""
    if (holds := where(condition)) is not None:
        true, false = np.count_nonzero(holds & reached), np.count_nonzero(~holds & reached)
        return bool(true > false) if min(true, false) <= 1 else None
    if condition.op in ("==", "!=") and condition.varying:
        smooth = all(x.op not in ("if", "min", "max", "floor", "ceil") for x in walk([condition]))
        return condition.op == "!=" if smooth and V.name in condition.varying else None
    return None


def matters(op: str, term: Term, bound: Term) -> bool:
    """Tell whether "min" or "max" with a bound can change a term at a neuron's voltages."""
    if not term.varying | bound.varying <= V.varying:
        return True
    plain, bounded = (evaluate(x, {V.name: _USUAL}) for x in (term, make(op, term, bound)))
    return bool(np.any(plain != bounded))


def chosen(condition: Term, a: Term, b: Term, reached: Mask) -> Term:
    """Return `a if condition else b`, less the branches in them that it rules out."""
    holds = where(condition)
    for truth in (True, False):
        side = reached if holds is None else reached & (holds == truth)
        term = a if truth else b
        while term.op == "if":
            inner = term.args[0]
            swapped = inner.args == condition.args[::-1]
            opposite = swapped and {inner.op, condition.op} <= {"<", "<="}
            known = truth if inner is condition else not truth if opposite else outcome(inner, side)
            if known is None:
                break
            term = term.args[1 if known else 2]
        a, b = (term, b) if truth else (a, term)
    return make("if", condition, a, b)


def softened(term: Term) -> Term | None:
    """Return a step in V between two constants as a steep sigmoid, or None for any other term.

    A current that jumps can pin V to its threshold, where no step of a solver is short enough.
    """
    if term.op != "if" or term.args[0].op not in ("<", "<=") or term.varying != V.varying:
        return None
    condition, a, b = term.args
    low, high = condition.args
    if a.varying or b.varying or V not in (low, high) or (low.varying and high.varying):
        return None
    half = number(0.5)
    return half * (a + b) + half * (b - a) * make("tanh", (low - high) / number(_STEP_WIDTH))
