"""A cell's expressions as statements that every runner can take, in single precision too.

Constants are folded, common parts are computed once, and conditions become arithmetic. Very large
and very small factors stay outside as long as they can, so that a cell in SI units stays in range.
"""

import ast
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from functools import reduce
from typing import NamedTuple

from bio2if.errors import NoFastForm
from bio2if.expressions.exponentials import LARGEST_EXPONENT, shared
from bio2if.expressions.native import in_order
from bio2if.expressions.parsing import parse
from bio2if.expressions.statements import Statement

_SHARP = 1e20  # turns any difference into a truth value
_TINY = 1e-30
_PLAIN = (1e-4, 1e4)  # sizes of factors that go into a statement as they are
_TEMPORARY = re.compile(r"\be\d+\b")
_LONGEST_LINE = 90


class Value(NamedTuple):
    """The number ``scale * name + offset``; a constant has no name."""

    scale: float
    name: str
    offset: float = 0.0


def constant(number: float) -> Value:
    """Return a number as a `Value`."""
    return Value(0.0, "", float(number))


def _number(x: float) -> str:
    return repr(float(f"{x:.12g}"))


def _text(x: Value) -> str:
    if not x.name:
        return _number(x.offset)
    product = x.name if x.scale == 1 else f"{_number(x.scale)}*{x.name}"
    return f"{product} + {_number(x.offset)}".replace("+ -", "- ") if x.offset else product


def _times(x: Value, factor: float) -> Value:
    return Value(x.scale * factor, x.name, x.offset * factor) if factor else constant(0.0)


def _size(*values: Value) -> float:
    """Return the factor to keep outside a sum or a comparison of these values."""
    size = max(max(abs(x.scale), abs(x.offset)) for x in values)
    return 1.0 if _PLAIN[0] <= size <= _PLAIN[1] or size == 0 else size


def _uses(lines: list[Statement], ends: list[Statement]) -> Counter[str]:
    """Count how often each temporary is read on the way to `ends`."""
    uses = Counter(name for _, text in ends for name in _TEMPORARY.findall(text))
    for name, text in reversed(lines):
        uses.update(_TEMPORARY.findall(text) if uses[name] else ())
    return uses


class Lowering:
    """Collects the statements behind expressions in `definitions` and in the `given` values.

    Those call the voltage `V_safe`, which stays between the two `voltages`. The definitions in
    `positive` are known to be so, which spares divisions.

    Attributes
    ----------
    denominators
        The names of all that is divided by, in case it vanishes.
    """

    def __init__(
        self,
        definitions: Mapping[str, str],
        given: Mapping[str, Value],
        voltages: tuple[float, float],
        positive: Collection[str] = (),
    ) -> None:
        self._definitions, self._known, self._voltages = definitions, dict(given), voltages
        self._given = dict(given)
        self._names: dict[str, str] = {}
        self._positive_names = {*positive}
        self._quotients: dict[str, tuple[Value, Value]] = {}
        self._exponentials: dict[str, tuple[float, float]] = {}  # of V alone: slope and offset
        self.denominators: set[str] = set()

    @property
    def lines(self) -> list[Statement]:
        """Every statement so far, one an operation."""
        return [(name, text) for text, name in self._names.items()]

    def advance(self, values: Mapping[str, str]) -> None:
        """From here on, let given names stand for these expressions of what was known so far."""
        self._given |= {name: self._value(parse(text)) for name, text in values.items()}
        self._known = dict(self._given)

    def statements(self, outputs: Mapping[str, str]) -> list[Statement]:
        """Return the statements that set each of `outputs` to its expression."""
        ends = []
        for name, text in outputs.items():
            x = self._value(parse(text))
            ends.append((name, _text(x) if x.name else f"0.0*V_safe + {_text(x)}"))
        uses, first = _uses(self.lines, ends), len(self.lines)
        needed = {name: x for name, x in self._exponentials.items() if uses[name]}
        cheaper = shared(needed, self._voltages, lambda text: self._emit(text).name)
        steps = self.lines[first:] + [(x, cheaper.get(x, text)) for x, text in self.lines[:first]]
        uses = _uses(steps, ends)
        inlined: dict[str, str] = {}
        lines: list[Statement] = []
        for name, text in [*(line for line in steps if uses[line[0]]), *ends]:
            text = _TEMPORARY.sub(lambda found: inlined.get(found[0], found[0]), text)
            text = text.replace("- 1.0*", "- ")
            # Some simulators' min and max are macros, which would compute a call in them twice.
            if uses[name] == 1 and len(text) < _LONGEST_LINE / 2 and not re.search(r"\w\(", text):
                inlined[name] = f"({text})"
            else:
                lines.append((name, text))
        return lines

    def _emit(self, text: str) -> Value:
        return Value(1.0, self._names.setdefault(text, f"e{len(self._names)}"))

    def _factor(self, x: Value) -> Value:
        """Return the same number without an offset."""
        size = _size(x)
        return _times(self._emit(_text(_times(x, 1 / size))), size) if x.offset else x

    def _add(self, a: Value, b: Value) -> Value:
        if not (a.name and b.name) or a.name == b.name:
            scale = a.scale + b.scale
            return Value(scale, (a.name or b.name) if scale else "", a.offset + b.offset)
        a, b = self._factor(a), self._factor(b)  # as written, since (1 - x) + y may not cancel
        size = _size(a, b)
        terms = " + ".join(_text(_times(x, 1 / size)) for x in (a, b))
        return _times(self._emit(terms.replace("+ -", "- ")), size)

    def _multiply(self, a: Value, b: Value) -> Value:
        if not (a.name and b.name):
            return _times(a, b.offset) if a.name else _times(b, a.offset)
        a, b = self._factor(a), self._factor(b)
        return _times(self._emit("*".join(sorted((a.name, b.name)))), a.scale * b.scale)

    def _divide(self, a: Value, b: Value) -> Value:
        if not b.name:
            return _times(a, 1 / b.offset if b.offset else 1 / _TINY)
        a, b = self._factor(a) if a.name else a, self._factor(b)
        if b.name in self._quotients and (not a.name or not self._quotients[b.name][0].name):
            above, below = self._quotients[b.name]
            return self._divide(self._multiply(a, below), _times(above, b.scale))
        self.denominators.add(b.name)
        found = self._emit(f"{a.name or 1.0} / {b.name}")
        self._quotients[found.name] = (
            Value(1.0, a.name) if a.name else constant(1),
            Value(1.0, b.name),
        )
        return _times(found, (a.scale or a.offset) / b.scale)

    def _extreme(self, which: str, a: Value, b: Value) -> Value:
        if not (a.name or b.name):
            return constant((min if which == "min" else max)(a.offset, b.offset))
        a, b = (a, b) if a.name else (b, a)
        floored = which == "max" and not (b.name or a.offset) and b.offset > 0
        if floored and a.name in self._positive_names & self._quotients.keys():
            rate = self._extreme("min", self._divide(constant(1), a), constant(1 / b.offset))
            return self._divide(constant(1), rate)  # which its reader inverts again
        size = _size(a)
        a, b = _times(a, 1 / size), _times(b, 1 / size)
        if not b.name:
            magnitude = min(max(abs(b.offset), _TINY), 1 / _TINY) if b.offset else 0.0
            b = constant(math.copysign(magnitude, b.offset))
        return _times(self._emit(f"{which}({_text(a)}, {_text(b)})"), size)

    def _exp(self, x: Value) -> Value:
        if not x.name:
            return constant(math.exp(min(x.offset, 350.0)))
        reach = max(abs(x.scale * V + x.offset) for V in self._voltages)
        argument = _text(x)
        if x.name != "V_safe" or reach >= LARGEST_EXPONENT:
            argument = f"min(max({argument}, {-LARGEST_EXPONENT}), {LARGEST_EXPONENT})"
        found = self._emit(f"exp({self._emit(argument).name})")
        if x.name == "V_safe":
            self._exponentials[found.name] = x.scale, x.offset
        return found

    def _log(self, x: Value) -> Value:
        if not x.name:
            return constant(math.log(max(x.offset, 1e-300)))
        size = _size(x)
        argument = self._emit(f"max({_text(_times(x, 1 / size))}, {_TINY})")
        return Value(1.0, self._emit(f"log({argument.name})").name, math.log(size))

    def _power(self, base: Value, exponent: Value) -> Value:
        if exponent.name or exponent.offset not in range(-8, 9):
            return self._exp(self._multiply(exponent, self._log(base)))
        product = reduce(self._multiply, [base] * abs(int(exponent.offset)), constant(1.0))
        return self._divide(constant(1.0), product) if exponent.offset < 0 else product

    def _function(self, name: str, x: Value, y: Value) -> Value:
        if name in ("min", "max"):
            return self._extreme(name, x, y)
        if name in ("pow", "sqrt"):
            return self._power(x, y if name == "pow" else constant(0.5))
        if name == "abs":
            return self._extreme("max", x, _times(x, -1.0))
        if name in ("log", "log10"):
            return _times(self._log(x), 1.0 if name == "log" else 1 / math.log(10))
        if name in ("exp", "expm1"):
            return self._add(self._exp(x), constant(0.0 if name == "exp" else -1.0))
        if name in ("sinh", "cosh"):
            other = self._divide(constant(1.0 if name == "cosh" else -1.0), self._exp(x))
            return _times(self._add(self._exp(x), other), 0.5)
        if name == "tanh":
            below = self._add(self._exp(_times(x, 2.0)), constant(1.0))
            return self._add(constant(1.0), self._divide(constant(-2.0), below))
        if not x.name:
            return constant(getattr(math, name)(x.offset))
        raise NoFastForm(f"the cell's kinetics use {name}, which the fast form cannot compute")

    def _positive(self, x: Value) -> Value:
        if not x.name:
            return constant(x.offset > 0)
        return self._emit(f"min(max({_SHARP}*({_text(_times(x, 1 / _size(x)))}), 0.0), 1.0)")

    def _not(self, x: Value) -> Value:
        return self._add(constant(1.0), _times(x, -1.0))

    def _compare(self, op: ast.cmpop, a: Value, b: Value) -> Value:
        excess = self._add(a, _times(b, -1.0))
        above, below = self._positive(excess), self._positive(_times(excess, -1.0))
        if isinstance(op, ast.Gt | ast.LtE):
            truth = above
        else:
            truth = below if isinstance(op, ast.Lt | ast.GtE) else self._add(above, below)
        return truth if isinstance(op, ast.Gt | ast.Lt | ast.NotEq) else self._not(truth)

    def _truth(self, node: ast.expr) -> Value:
        match node:
            case ast.Compare():
                terms = [self._value(term) for term in (node.left, *node.comparators)]
                return reduce(self._multiply, map(self._compare, node.ops, terms, terms[1:]))
            case ast.BoolOp(op=ast.And()):
                return reduce(self._multiply, map(self._truth, node.values))
            case ast.BoolOp():
                return self._not(
                    reduce(self._multiply, map(self._not, map(self._truth, node.values)))
                )
            case ast.UnaryOp(op=ast.Not()):
                return self._not(self._truth(node.operand))
        return self._compare(ast.NotEq(), self._value(node), constant(0.0))

    def _needed(self, name: str) -> list[str]:
        """List a definition after those that it reads; a scheme's are too deep for recursion."""
        return in_order(
            [name], {k: v for k, v in self._definitions.items() if k not in self._known}
        )

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() | float() as number):
                return constant(number)
            case ast.Name(id=name):
                for needed in () if name in self._known else self._needed(name):
                    x = self._known[needed] = self._value(parse(self._definitions[needed]))
                    if needed in self._positive_names and not x.offset:
                        self._positive_names.add(x.name)
                return self._known[name]
            case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
                return _times(
                    self._value(node.operand), -1.0 if isinstance(node.op, ast.USub) else 1.0
                )
            case ast.BinOp():
                a, b = self._value(node.left), self._value(node.right)
                if isinstance(node.op, ast.Add | ast.Sub):
                    return self._add(a, _times(b, -1.0) if isinstance(node.op, ast.Sub) else b)
                if isinstance(node.op, ast.Pow):
                    return self._power(a, b)
                return (self._multiply if isinstance(node.op, ast.Mult) else self._divide)(a, b)
            case ast.Call(func=ast.Name(id=name)):
                arguments = [self._value(argument) for argument in node.args]
                return self._function(name, arguments[0], arguments[-1])
            case ast.IfExp():
                truth = self._truth(node.test)
                if not truth.name:
                    return self._value(node.body if truth.offset else node.orelse)
                chosen = self._multiply(truth, self._value(node.body))
                return self._add(chosen, self._multiply(self._not(truth), self._value(node.orelse)))
        return self._truth(node)
