"""Taking expressions apart: into summands, factors, and the coefficients of a variable.

All results are simplified, as by `bio2if.expressions.tree.make`.
"""

from collections.abc import Callable, Iterable, Mapping

from bio2if.expressions.tree import ONE, ZERO, Expression, make, number, walk

Summands = dict[Expression, float]
"""The coefficient of each part of a sum."""

Factors = dict[Expression, float]
"""The power of each part of a product."""

_MINUS_ONE = number(-1)


def rewrite(root: Expression, replace: Callable[[Expression], Expression | None]) -> Expression:
    """Return an expression in which each part is what `replace` gives for it, unless that is None.

    A part's label passes on to what takes its place.
    """
    rewritten: dict[Expression, Expression] = {}
    for part in walk([root]):
        new = replace(part)
        if new is None:
            args = tuple(rewritten[arg] for arg in part.args)
            new = part if args == part.args else make(part.op, *args)
        if new.args and part.label[0] > new.label[0]:
            new.label = part.label
        rewritten[part] = new
    return rewritten[root]


def substitute(root: Expression, values: Mapping[str, Expression]) -> Expression:
    """Return an expression with others in place of some symbols, simplified."""
    if root.reads.isdisjoint(values):
        return root
    return rewrite(root, lambda part: values.get(part.name) if part.op == "symbol" else None)


def total(parts: Iterable[Expression]) -> Expression:
    """Return the sum of some expressions."""
    return sum(parts, ZERO)


def times(a: Expression, b: Expression) -> Expression:
    """Return ``a * b``, with a factor of -1 as a minus sign."""
    if a is _MINUS_ONE:
        return -b
    return -a if b is _MINUS_ONE else a * b


def split_sum(expression: Expression) -> Summands:
    """Return the parts of a sum with their coefficients: ``a - b + a`` gives {a: 2, b: -1}."""
    summands: Summands = {}
    pending = [(expression, 1.0)]
    while pending:
        part, sign = pending.pop()
        if part.op in ("+", "-"):
            left, right = part.args
            pending.append((right, -sign if part.op == "-" else sign))
            pending.append((left, sign))
        elif part.op == "neg":
            pending.append((part.args[0], -sign))
        elif part is not ZERO:
            summands[part] = summands.get(part, 0.0) + sign
    return {part: coefficient for part, coefficient in summands.items() if coefficient}


def join_sum(summands: Summands) -> Expression:
    """Undo `split_sum`. What is subtracted comes last."""
    result = ZERO
    for part, coefficient in sorted(summands.items(), key=lambda item: item[1] < 0):
        scaled = number(abs(coefficient)) * part
        result = result + (scaled if coefficient > 0 else -scaled)
    return result


def split_product(
    expression: Expression, keep_whole: Callable[[Expression], bool] = lambda _: False
) -> tuple[float, Factors]:
    """Return a product's coefficient and factors: ``2 * a^3 / b`` gives 2 and {a: 3, b: -1}."""
    coefficient = 1.0
    factors: Factors = {}
    pending = [(expression, 1.0)]
    while pending:
        part, power = pending.pop()
        has_fixed_exponent = part.op == "pow" and not part.args[1].reads
        exponent = part.args[1].value if has_fixed_exponent else None
        if part.op == "number" and part.value:
            coefficient *= part.value**power
        elif part.op == "neg":
            coefficient *= -1.0 if power % 2 else 1.0
            pending.append((part.args[0], power))
        elif part.op in ("*", "/") and not keep_whole(part):
            left, right = part.args
            pending.append((right, -power if part.op == "/" else power))
            pending.append((left, power))
        elif exponent is not None and exponent.is_integer() and not keep_whole(part):
            pending.append((part.args[0], power * exponent))
        elif exponent is not None and part.args[0].op == "symbol" and not keep_whole(part):
            base = part.args[0]
            factors[base] = factors.get(base, 0.0) + power * exponent
        else:
            factors[part] = factors.get(part, 0.0) + power
    return coefficient, {part: power for part, power in factors.items() if power}


def join_product(coefficient: float, factors: Factors) -> Expression:
    """Undo `split_product`. Divisors come last, and the coefficient loses its rounding errors."""
    result = number(float(f"{coefficient:.12g}"))
    for part, power in sorted(factors.items(), key=lambda item: item[1] < 0):
        raised = make("pow", part, number(abs(power)))
        result = result * raised if power > 0 else result / raised
    return result


def ratio(a: Expression, b: Expression) -> Expression:
    """Return ``a / b`` without the factors that they share. What has a label stays in one piece."""
    quotient = a / b

    def has_label(part: Expression) -> bool:
        return part is not quotient and part.label[0] > 0

    return join_product(*split_product(quotient, keep_whole=has_label))


def split_linear(expression: Expression, name: str) -> tuple[Expression, Expression] | None:
    """Return `offset` and `slope` such that the expression is ``offset + slope * name``.

    Neither of them reads `name`. The result is None if the expression is not linear in it.

    Examples
    --------
    >>> from bio2if.expressions.parsing import parse_formula
    >>> from bio2if.expressions.text import formula_text
    >>> [formula_text(part) for part in split_linear(parse_formula("(inf - m) / tau"), "m")]
    ['inf / tau', '-1.0 / tau']
    >>> split_linear(parse_formula("m * m"), "m") is None
    True
    """
    if name not in expression.reads:
        return expression, ZERO
    if expression.op == "symbol":
        return ZERO, ONE
    offsets = []
    slopes = []
    for arg in expression.args:
        line = split_linear(arg, name)
        if line is None:
            return None
        offsets.append(line[0])
        slopes.append(line[1])
    op = expression.op
    if op in ("+", "-", "neg"):
        return make(op, *offsets), make(op, *slopes)
    if op == "*" and ZERO in slopes:
        return offsets[0] * offsets[1], times(offsets[0], slopes[1]) + times(slopes[0], offsets[1])
    if op == "/" and slopes[1] is ZERO:
        return offsets[0] / offsets[1], slopes[0] / offsets[1]
    if op == "if" and slopes[0] is ZERO:
        condition = offsets[0]
        return make("if", condition, *offsets[1:]), make("if", condition, *slopes[1:])
    return None
