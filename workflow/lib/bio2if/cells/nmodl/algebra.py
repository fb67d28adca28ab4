"""Taking terms apart: into summands, factors, and the coefficients of a variable."""

import math
from collections.abc import Callable, Mapping

from bio2if.cells.nmodl.terms import DT, ONE, ZERO, Term, make, number, substituted, total

Factors = dict[Term, float]
"""Each factor's power."""


def summands(term: Term) -> dict[Term, float]:
    """Return the parts of a sum, each with its coefficient."""
    found: dict[Term, float] = {}
    pending = [(term, 1.0)]
    while pending:
        part, sign = pending.pop()
        if part.op in ("+", "-"):
            pending += [(part.args[1], -sign if part.op == "-" else sign), (part.args[0], sign)]
        elif part.op == "neg":
            pending.append((part.args[0], -sign))
        elif part is not ZERO:
            found[part] = found.get(part, 0.0) + sign
    return {part: size for part, size in found.items() if size}


def summed(parts: Mapping[Term, float]) -> Term:
    """Undo `summands`."""
    scaled = {part: number(abs(size)) * part for part, size in parts.items()}
    order = sorted(parts, key=lambda part: parts[part] < 0)
    return total(scaled[part] if parts[part] > 0 else -scaled[part] for part in order)


def factors(term: Term, whole: Callable[[Term], bool] = lambda _: False) -> tuple[float, Factors]:
    """Return a product's coefficient and its factors. Those that are `whole` are not split."""
    size, found = 1.0, Factors()
    pending = [(term, 1.0)]
    while pending:
        part, power = pending.pop()
        exponent = part.args[1].value if part.op == "pow" and not part.args[1].reads else None
        if part.op == "number" and part.value:
            size *= part.value**power
        elif part.op == "neg":
            size *= -1.0 if power % 2 else 1.0
            pending.append((part.args[0], power))
        elif part.op in ("*", "/") and not whole(part):
            pending += [(part.args[1], -power if part.op == "/" else power), (part.args[0], power)]
        elif exponent is not None and exponent.is_integer() and not whole(part):
            pending.append((part.args[0], power * exponent))
        elif exponent is not None and part.args[0].op == "symbol" and not whole(part):
            found[part.args[0]] = found.get(part.args[0], 0.0) + power * exponent
        else:
            found[part] = found.get(part, 0.0) + power
    return size, {part: power for part, power in found.items() if power}


def product(size: float, parts: Factors) -> Term:
    """Undo `factors`."""
    result = number(float(f"{size:.12g}"))
    for part, power in sorted(parts.items(), key=lambda item: item[1] < 0):
        raised = make("pow", part, number(abs(power)))
        result = result * raised if power > 0 else result / raised
    return result


def ratio(a: Term, b: Term) -> Term:
    """Return a / b without the factors that they share. What has a label stays in one piece."""
    quotient = make("/", a, b)
    return product(*factors(quotient, lambda part: part is not quotient and part.label[0] > 0))


def linear(term: Term, name: str) -> tuple[Term, Term] | None:
    """Return A and B such that the term is A + B x for the variable of this name, if it is."""
    if name not in term.reads:
        return term, ZERO
    if term.op == "symbol":
        return ZERO, ONE
    parts = [found for arg in term.args if (found := linear(arg, name))]
    if len(parts) < len(term.args):
        return None
    (a, b), (c, d) = parts[0], parts[-1]
    if term.op in ("+", "-", "neg"):
        return make(term.op, *(x for x, _ in parts)), make(term.op, *(x for _, x in parts))
    if term.op == "*" and ZERO in (b, d):
        return a * c, _times(a, d) + _times(b, c)
    if term.op == "/" and d is ZERO:
        return a / c, b / c
    if term.op == "if" and b is ZERO:
        return make("if", a, parts[1][0], c), make("if", a, parts[1][1], d)
    return None


def _times(a: Term, b: Term) -> Term:
    return -b if a is number(-1) else -a if b is number(-1) else a * b


def at_no_step(term: Term) -> Term:
    """Return a term at dt = 0."""
    return substituted(term, {DT.name: ZERO})


def rate_of(update: Term) -> Term | None:
    """Return how fast an update moves its state: its derivative in dt, at dt = 0."""
    if DT.name not in update.reads or update is DT:
        return ONE if update is DT else ZERO
    moving = update.args[update.op == "if" :]
    slopes = [slope for arg in moving if (slope := rate_of(arg)) is not None]
    if len(slopes) < len(moving):
        return None
    values = [at_no_step(arg) for arg in update.args]
    a, b, da, db = values[0], values[-1], slopes[0], slopes[-1]
    match update.op:
        case "+" | "-" | "neg":
            return make(update.op, *slopes)
        case "*":
            return _times(da, b) + _times(a, db)
        case "/" if b is not ZERO:
            return (da - _times(a / b, db)) / b
        case "exp" | "expm1":
            return make("exp", a) * da
        case "pow" if da is ZERO:
            return make("pow", a, b) * make("log", a) * db
        case "if":
            return make("if", a, da, db)
    return None


def is_finite(term: Term) -> bool:
    """Tell whether a term is anything but an infinite or undefined number."""
    return term.op != "number" or math.isfinite(term.value or 0.0)
