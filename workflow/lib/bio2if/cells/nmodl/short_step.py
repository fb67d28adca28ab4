"""What an update such as ``m = m + dt * (m_inf - m) / tau`` does in the limit of a short step."""

from bio2if.cells.nmodl.terms import DT
from bio2if.expressions.algebra import substitute, times
from bio2if.expressions.tree import ONE, ZERO, Expression, make


def at_zero_step(expression: Expression) -> Expression:
    """Return an expression at dt = 0."""
    return substitute(expression, {DT.name: ZERO})


def rate_of_change(update: Expression) -> Expression | None:
    """Return how fast an update moves its state: its derivative in dt, at dt = 0.

    The result is None if dt passes through an operation that no known method of integration uses.
    """
    if update is DT:
        return ONE
    if DT.name not in update.reads:
        return ZERO
    rates = []
    for arg in update.args[1:] if update.op == "if" else update.args:
        rate = rate_of_change(arg)
        if rate is None:
            return None
        rates.append(rate)
    values = [at_zero_step(arg) for arg in update.args]
    # The first and the last operand, and their derivatives.
    a, b = values[0], values[-1]
    da, db = rates[0], rates[-1]
    match update.op:
        case "+" | "-" | "neg":
            return make(update.op, *rates)
        case "*":
            return times(da, b) + times(a, db)
        case "/" if b is not ZERO:
            return (da - times(a / b, db)) / b
        case "exp" | "expm1":
            return make("exp", a) * da
        case "pow" if da is ZERO:
            return make("pow", a, b) * make("log", a) * db
        case "if":
            return make("if", values[0], *rates)
    return None
