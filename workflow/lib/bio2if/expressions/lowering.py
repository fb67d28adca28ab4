"""A cell's formulas as statements that every simulator can take, in single precision too.

Constants are folded, common parts are computed once, and conditions become arithmetic. Very large
and very small factors stay outside as long as they can, so that a cell in SI units stays in range.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import reduce
from typing import NamedTuple

from bio2if.errors import NoFastForm
from bio2if.expressions.exponentials import LARGEST_EXPONENT, VOLTAGE, share_exponentials
from bio2if.expressions.parsing import in_order, parse_formula
from bio2if.expressions.statements import Statement
from bio2if.expressions.temporaries import Temporaries, count_uses, inline_single_uses
from bio2if.expressions.tree import (
    ARITHMETIC,
    FUNCTIONS,
    ONE,
    ZERO,
    Expression,
    number,
    operation,
    symbol,
)

_STEP_SLOPE = 1e20  # so steep that min(max(slope * x, 0), 1) is 1 for any x above 0
_TINY = 1e-30  # stands for 0 in a divisor or a logarithm; single precision still holds it
_TINY_DOUBLE = 1e-300  # the same for constants, which are folded in double precision
_LARGEST_CONSTANT_EXPONENT = 350.0  # as in the cell's compiled formulas
_ORDINARY_SIZES = (1e-4, 1e4)  # of the factors that go into a statement as they are
_PRODUCT_POWERS = range(-8, 9)  # the exponents that become repeated products


class ScaledName(NamedTuple):
    """The number ``scale * name + offset``, whose scale and offset are not yet in any statement.

    A constant has no name.
    """

    scale: float
    name: str
    offset: float = 0.0

    def times(self, factor: float) -> ScaledName:
        """Return this times a number."""
        if not factor:
            return constant(0.0)
        return ScaledName(self.scale * factor, self.name, self.offset * factor)


def constant(number: float) -> ScaledName:
    """Return a number as a `ScaledName`."""
    return ScaledName(0.0, "", float(number))


def _rounded(x: float) -> Expression:
    """Return a number without the rounding errors of folding."""
    return number(float(f"{x:.12g}"))


def _as_expression(x: ScaledName) -> Expression:
    if not x.name:
        return _rounded(x.offset)
    product = symbol(x.name)
    if x.scale != 1:
        product = operation("*", _rounded(x.scale), product)
    if not x.offset:
        return product
    return operation("-" if x.offset < 0 else "+", product, _rounded(abs(x.offset)))


def _sum_expression(a: ScaledName, b: ScaledName) -> Expression:
    """Return ``a + b`` for values without an offset, as a difference if b's scale is negative."""
    if b.scale >= 0:
        return operation("+", _as_expression(a), _as_expression(b))
    scale = 1.0 if _rounded(-b.scale) is ONE else -b.scale
    return operation("-", _as_expression(a), _as_expression(ScaledName(scale, b.name)))


def _clipped(expression: Expression, low: float, high: float) -> Expression:
    return operation("min", operation("max", expression, number(low)), number(high))


def _outer_factor(*values: ScaledName) -> float:
    """Return the factor to keep outside a sum or a comparison of these values; 1 for usual ones."""
    size = max(max(abs(x.scale), abs(x.offset)) for x in values)
    return 1.0 if _ORDINARY_SIZES[0] <= size <= _ORDINARY_SIZES[1] or size == 0 else size


class Lowering:
    """Turns formulas into statements of plain arithmetic.

    Parameters
    ----------
    definitions
        The formulas of names that are not `given`.
    given
        The values of the other names. They call the voltage `V_safe`.
    voltages
        The lowest and the highest value of `V_safe`, in mV.
    positive
        The definitions that are known to be positive, which spares divisions.

    Attributes
    ----------
    denominators
        The names of all that is divided by, in case it vanishes.
    """

    def __init__(
        self,
        definitions: Mapping[str, str],
        given: Mapping[str, ScaledName],
        voltages: tuple[float, float],
        positive: Collection[str] = (),
    ) -> None:
        self._definitions = definitions
        self._voltages = voltages
        self._given = dict(given)
        self._known = dict(given)  # and the definitions that have been lowered
        self._temporaries = Temporaries()
        self._positive_names = set(positive)
        self._quotients: dict[str, tuple[ScaledName, ScaledName]] = {}  # numerator and denominator
        self._exponents: dict[str, tuple[float, float]] = {}  # slope and offset of each exp of V
        self._limits: dict[str, tuple[float, float]] = {}  # the range of each min and max
        self.denominators: set[str] = set()

    @property
    def lines(self) -> list[Statement]:
        """Every statement so far, with one operation in each."""
        return self._temporaries.statements()

    def advance(self, values: Mapping[str, str]) -> None:
        """From here on, let given names stand for these formulas of what was known so far."""
        self._given |= {name: self._lower(parse_formula(text)) for name, text in values.items()}
        self._known = dict(self._given)

    def statements(self, outputs: Mapping[str, str]) -> list[Statement]:
        """Return the statements that set each of `outputs` to its formula."""
        results = []
        for name, text in outputs.items():
            value = self._lower(parse_formula(text))
            expression = _as_expression(value)
            if not value.name:  # on arrays, a constant too must have the voltage's shape
                expression = operation("+", operation("*", ZERO, symbol(VOLTAGE)), expression)
            results.append((name, expression))

        steps = list(self._temporaries.assignments)
        uses = count_uses(steps, results)
        needed = {name: exponent for name, exponent in self._exponents.items() if uses[name]}
        cheaper = share_exponentials(needed, self._voltages, self._temporaries.add)
        shared_steps = self._temporaries.assignments[len(steps) :]
        steps = [(name, cheaper.get(name, expression)) for name, expression in steps]
        return inline_single_uses(shared_steps + steps, results)

    def _lower(self, expression: Expression) -> ScaledName:
        """Return an expression's value, and add the statements that it takes."""
        op = expression.op
        if op == "number":
            return constant(expression.value or 0.0)
        if op == "symbol":
            return self._look_up(expression.name)
        if op == "neg":
            return self._lower(expression.args[0]).times(-1.0)
        if op == "if":
            return self._choose(*expression.args)
        if op not in ARITHMETIC and op not in FUNCTIONS:
            return self._truth(expression)
        operands = [self._lower(arg) for arg in expression.args]
        if len(operands) == 1:
            return self._function(op, operands[0])
        a, b = operands
        if op in ("+", "-"):
            return self._add(a, b if op == "+" else b.times(-1.0))
        if op == "*":
            return self._multiply(a, b)
        if op == "/":
            return self._divide(a, b)
        return self._power(a, b) if op == "pow" else self._extreme(op, a, b)

    def _look_up(self, name: str) -> ScaledName:
        """Return a name's value. A scheme's definitions are too deep to be lowered by recursion."""
        if name not in self._known:
            left = {key: text for key, text in self._definitions.items() if key not in self._known}
            for needed in in_order([name], left):
                value = self._lower(parse_formula(left[needed]))
                self._known[needed] = value
                if needed in self._positive_names and not value.offset:
                    self._positive_names.add(value.name)
        return self._known[name]

    def _emit(self, expression: Expression) -> ScaledName:
        return ScaledName(1.0, self._temporaries.add(expression).name)

    def _without_offset(self, x: ScaledName) -> ScaledName:
        """Return the same number as a multiple of a name."""
        if not x.offset:
            return x
        factor = _outer_factor(x)
        return self._emit(_as_expression(x.times(1 / factor))).times(factor)

    def _add(self, a: ScaledName, b: ScaledName) -> ScaledName:
        if not (a.name and b.name) or a.name == b.name:
            scale = a.scale + b.scale
            name = (a.name or b.name) if scale else ""
            return ScaledName(scale, name, a.offset + b.offset)
        # The offsets stay where they are written, since (1 - x) + y may not cancel.
        a = self._without_offset(a)
        b = self._without_offset(b)
        factor = _outer_factor(a, b)
        return self._emit(_sum_expression(a.times(1 / factor), b.times(1 / factor))).times(factor)

    def _multiply(self, a: ScaledName, b: ScaledName) -> ScaledName:
        if not a.name:
            return b.times(a.offset)
        if not b.name:
            return a.times(b.offset)
        a = self._without_offset(a)
        b = self._without_offset(b)
        names = sorted((a.name, b.name))  # so that a*b and b*a are one statement
        return self._emit(operation("*", *map(symbol, names))).times(a.scale * b.scale)

    def _divide(self, a: ScaledName, b: ScaledName) -> ScaledName:
        if not b.name:
            return a.times(1 / (b.offset or _TINY))
        if a.name:
            a = self._without_offset(a)
        b = self._without_offset(b)
        if b.name in self._quotients:
            numerator, denominator = self._quotients[b.name]
            if not a.name or not numerator.name:  # a / (n / d) = a d / n then saves a division
                return self._divide(self._multiply(a, denominator), numerator.times(b.scale))
        self.denominators.add(b.name)
        numerator = ScaledName(1.0, a.name) if a.name else constant(1)
        quotient = self._emit(operation("/", _as_expression(numerator), symbol(b.name)))
        self._quotients[quotient.name] = (numerator, ScaledName(1.0, b.name))
        return quotient.times((a.scale or a.offset) / b.scale)

    def _invert(self, x: ScaledName) -> ScaledName:
        return self._divide(constant(1), x)

    def _extreme(self, which: str, a: ScaledName, b: ScaledName) -> ScaledName:
        """Return the "min" or the "max" of two values."""
        pick = min if which == "min" else max
        if not (a.name or b.name):
            return constant(pick(a.offset, b.offset))
        if not a.name:
            a, b = b, a
        has_positive_floor = which == "max" and not (b.name or a.offset) and b.offset > 0
        if has_positive_floor and a.name in self._positive_names and a.name in self._quotients:
            # max(tau, floor) = 1 / min(1 / tau, 1 / floor). Its reader inverts that again, and so
            # no division is left.
            rate = self._extreme("min", self._invert(a), constant(1 / b.offset))
            return self._invert(rate)
        factor = _outer_factor(a)
        a = a.times(1 / factor)
        b = b.times(1 / factor)
        if not b.name and b.offset:  # keep the bound within single precision
            magnitude = min(max(abs(b.offset), _TINY), 1 / _TINY)
            b = constant(math.copysign(magnitude, b.offset))
        extreme = self._emit(operation(which, _as_expression(a), _as_expression(b)))
        low_a, high_a = self._range(a)
        low_b, high_b = self._range(b)
        self._limits[extreme.name] = (pick(low_a, low_b), pick(high_a, high_b))
        return extreme.times(factor)

    def _range(self, x: ScaledName) -> tuple[float, float]:
        """Return the lowest and the highest value of `x`, as far as a min or a max sets them."""
        if not x.name:
            return x.offset, x.offset
        limits = self._limits.get(x.name, (-math.inf, math.inf))
        low, high = sorted(x.scale * limit + x.offset for limit in limits)
        return low, high

    def _exp(self, x: ScaledName) -> ScaledName:
        if not x.name:
            return constant(math.exp(min(x.offset, _LARGEST_CONSTANT_EXPONENT)))
        extremes = self._range(x)
        if x.name == VOLTAGE:
            lowest, highest = self._voltages
            extremes = (x.scale * lowest + x.offset, x.scale * highest + x.offset)
        argument = _as_expression(x)
        if max(map(abs, extremes)) >= LARGEST_EXPONENT:
            argument = _clipped(argument, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        exponential = self._emit(operation("exp", self._temporaries.add(argument)))
        if x.name == VOLTAGE:
            self._exponents[exponential.name] = (x.scale, x.offset)
        return exponential

    def _log(self, x: ScaledName) -> ScaledName:
        if not x.name:
            return constant(math.log(max(x.offset, _TINY_DOUBLE)))
        factor = _outer_factor(x)
        argument = operation("max", _as_expression(x.times(1 / factor)), number(_TINY))
        logarithm = self._emit(operation("log", self._temporaries.add(argument)))
        return ScaledName(1.0, logarithm.name, math.log(factor))

    def _power(self, base: ScaledName, exponent: ScaledName) -> ScaledName:
        if exponent.name or exponent.offset not in _PRODUCT_POWERS:
            return self._exp(self._multiply(exponent, self._log(base)))
        product = constant(1.0)
        for _ in range(abs(int(exponent.offset))):
            product = self._multiply(product, base)
        return self._invert(product) if exponent.offset < 0 else product

    def _function(self, name: str, x: ScaledName) -> ScaledName:
        """Return a function of one argument, in terms of exp, log and max."""
        if name == "sqrt":
            return self._power(x, constant(0.5))
        if name == "abs":
            return self._extreme("max", x, x.times(-1.0))
        if name in ("log", "log10"):
            return self._log(x).times(1.0 if name == "log" else 1 / math.log(10))
        if name in ("exp", "expm1"):
            return self._add(self._exp(x), constant(0.0 if name == "exp" else -1.0))
        if name in ("sinh", "cosh"):  # (exp(x) ± 1 / exp(x)) / 2
            inverse = self._divide(constant(1.0 if name == "cosh" else -1.0), self._exp(x))
            return self._add(self._exp(x), inverse).times(0.5)
        if name == "tanh":  # 1 - 2 / (exp(2 x) + 1)
            denominator = self._add(self._exp(x.times(2.0)), constant(1.0))
            return self._add(constant(1.0), self._divide(constant(-2.0), denominator))
        if not x.name:
            return constant(getattr(math, name)(x.offset))
        raise NoFastForm(f"the cell's kinetics use {name}, which the fast form cannot compute")

    def _choose(
        self, condition: Expression, if_true: Expression, if_false: Expression
    ) -> ScaledName:
        """Return ``truth * if_true + (1 - truth) * if_false``."""
        truth = self._truth(condition)
        if not truth.name:
            return self._lower(if_true if truth.offset else if_false)
        first = self._multiply(truth, self._lower(if_true))
        second = self._multiply(self._not(truth), self._lower(if_false))
        return self._add(first, second)

    def _truth(self, condition: Expression) -> ScaledName:
        """Return 1 where a condition holds, and 0 elsewhere."""
        if condition.signs:
            operands = [self._lower(arg) for arg in condition.args]
            links = map(self._compare, condition.signs, operands, operands[1:])
            return reduce(self._multiply, links)
        if condition.op == "and":
            return reduce(self._multiply, map(self._truth, condition.args))
        if condition.op == "or":
            failures = (self._not(self._truth(arg)) for arg in condition.args)
            return self._not(reduce(self._multiply, failures))
        if condition.op == "not":
            return self._not(self._truth(condition.args[0]))
        return self._compare("!=", self._lower(condition), constant(0.0))

    def _compare(self, sign: str, a: ScaledName, b: ScaledName) -> ScaledName:
        difference = self._add(a, b.times(-1.0))
        above = self._is_positive(difference)
        below = self._is_positive(difference.times(-1.0))
        if sign in (">", "<="):
            truth = above
        elif sign in ("<", ">="):
            truth = below
        else:
            truth = self._add(above, below)
        return truth if sign in (">", "<", "!=") else self._not(truth)

    def _is_positive(self, x: ScaledName) -> ScaledName:
        if not x.name:
            return constant(x.offset > 0)
        scaled = _as_expression(x.times(1 / _outer_factor(x)))
        return self._emit(_clipped(operation("*", number(_STEP_SLOPE), scaled), 0.0, 1.0))

    def _not(self, truth: ScaledName) -> ScaledName:
        return self._add(constant(1.0), truth.times(-1.0))
