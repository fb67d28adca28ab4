"""The expression tree that every reader of formulas builds, and every writer of code walks.

There are two ways to build an operation. `operation` keeps it as it is written, so that it is
computed in the writer's order. `make` and the operators ``+ - * /`` simplify it, and return one
object for equal results, so that `is` compares them. Equal numbers and symbols are always one
object.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

FUNCTIONS = {
    **dict.fromkeys(("exp", "expm1", "log", "log10", "sqrt", "abs", "floor", "ceil"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "sinh", "cosh", "tanh"), 1),
    **dict.fromkeys(("min", "max", "pow"), 2),
}
"""The functions that an expression may call, each with its number of arguments."""

ARITHMETIC = ("+", "-", "*", "/")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_NO_NAMES: frozenset[str] = frozenset()


@dataclass(eq=False, repr=False, slots=True, weakref_slot=True)
class Expression:
    """A number, a symbol, or an operation on other expressions. Only `label` is ever changed.

    Attributes
    ----------
    op
        One of:

        - "number" or "symbol";
        - a sign of `ARITHMETIC` or `COMPARISONS`, or a name of `FUNCTIONS` (``a^b`` is "pow");
        - "neg", "not", "and" or "or", where true is 1 and false is 0;
        - "if", whose `args` are the condition, the value if it holds, and the value if not;
        - "chain", for comparisons in a row such as ``a < b <= c``.
    args
        The operands.
    name
        A symbol's name, the signs of a "chain", or the digits that a number is to be printed with.
    value
        The value of a number or a parameter, or of what `make` has built from those alone.
    reads
        The names of all symbols in it.
    varying
        Those of them that are not parameters.
    label
        For a reader that runs code: a rank, and the variable that the expression was assigned to.
        A name of higher rank suits it better, and rank 0 means that it has none.
    """

    op: str
    args: tuple["Expression", ...] = ()
    name: str = ""
    value: float | None = None
    reads: frozenset[str] = _NO_NAMES
    varying: frozenset[str] = _NO_NAMES
    label: tuple[int, str] = (0, "")

    @property
    def signs(self) -> list[str]:
        """The signs between the operands of a comparison or a "chain"; else an empty list."""
        if self.op == "chain":
            return self.name.split()
        return [self.op] if self.op in COMPARISONS else []

    def with_args(self, args: Iterable["Expression"]) -> "Expression":
        """Return the same operation on other operands, without simplifying it."""
        return operation(self.op, *args, name=self.name)

    def __add__(self, other: "Expression") -> "Expression":
        return make("+", self, other)

    def __sub__(self, other: "Expression") -> "Expression":
        return make("-", self, other)

    def __mul__(self, other: "Expression") -> "Expression":
        return make("*", self, other)

    def __truediv__(self, other: "Expression") -> "Expression":
        return make("/", self, other)

    def __neg__(self) -> "Expression":
        return make("neg", self)


# Every number, symbol and simplified operation that is still in use.
_SHARED: WeakValueDictionary[tuple[Any, ...], Expression] = WeakValueDictionary()


def number(value: float, digits: str = "") -> Expression:
    """Return a number. It is printed as `digits` if those are given, which must have no sign."""
    value = float(value) + 0.0  # turns -0.0 into 0.0
    key = ("number", repr(value), digits)
    return _SHARED.setdefault(key, Expression("number", name=digits, value=value))


def symbol(name: str, value: float | None = None) -> Expression:
    """Return a variable, or with a `value` a parameter."""
    key = ("symbol", name, value)
    if (known := _SHARED.get(key)) is not None:
        return known
    reads = frozenset([name])
    varying = reads if value is None else _NO_NAMES
    leaf = Expression("symbol", name=name, value=value, reads=reads, varying=varying)
    return _SHARED.setdefault(key, leaf)


ZERO = number(0)
ONE = number(1)


def operation(op: str, *args: Expression, name: str = "") -> Expression:
    """Return an operation exactly as it is written. A number with a minus sign has a `value`."""
    first = args[0]
    reads = first.reads
    varying = first.varying
    for arg in args[1:]:
        if arg.reads:
            reads = reads | arg.reads
            varying = varying | arg.varying
    value = None
    if op == "neg" and first.op == "number" and first.value is not None:
        value = -first.value
    return Expression(op, args, name, value, reads, varying)


def make(op: str, *args: Expression) -> Expression:
    """Return an operation in its simplest form, with arithmetic on numbers carried out.

    Examples
    --------
    >>> x = symbol("x")
    >>> (x * ONE + ZERO) is x, (number(2) * number(3)).value
    (True, 6.0)
    """
    if op in (">", ">="):
        op = op.replace(">", "<")
        args = args[::-1]
    simpler = _simplify_choice(*args) if op == "if" else _simplify_arithmetic(op, args[0], args[-1])
    if simpler is not None:
        return simpler
    result = operation(op, *args)
    if all(arg.value is not None for arg in args):
        with np.errstate(all="ignore"):
            result.value = float(ON_ARRAYS[op](*(arg.value for arg in args)))
        if not result.reads:
            return number(result.value)
    return _SHARED.setdefault((op, *map(id, args)), result)


def _simplify_arithmetic(op: str, a: Expression, b: Expression) -> Expression | None:
    """Apply a rule such as ``a + 0 = a`` or ``a - -b = a + b``, or return None if none fits."""
    if (op in ("+", "-") and b is ZERO) or (op in ("*", "/", "pow") and b is ONE):
        return a
    if (op == "+" and a is ZERO) or (op == "*" and a is ONE):
        return b
    if (op in ("*", "/") and a is ZERO) or (op == "*" and b is ZERO) or (op == "-" and a is b):
        return ZERO
    if op == "-" and a is ZERO:
        return -b
    if op in ("+", "-") and is_negated(b):
        return make("-" if op == "+" else "+", a, -b)
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "pow" and b is ZERO:
        return ONE
    return None


def _simplify_choice(
    condition: Expression, if_true: Expression, if_false: Expression
) -> Expression | None:
    """Return the branch that is certain, or the min or max that a choice amounts to, or None."""
    if condition.op == "number" or if_true is if_false:
        return if_true if condition.value else if_false
    if condition.op in ("<", "<=") and set(condition.args) == {if_true, if_false}:
        takes_larger = if_true is condition.args[1]
        constant_last = sorted(condition.args, key=lambda arg: not arg.varying)
        return make("max" if takes_larger else "min", *constant_last)
    return None


def is_negated(expression: Expression) -> bool:
    """Tell whether an expression is ``-x`` or a negative number."""
    return expression.op == "neg" or (expression.op == "number" and (expression.value or 0) < 0)


def walk(roots: Iterable[Expression]) -> Iterator[Expression]:
    """Yield every part of some expressions once, from left to right and after its operands."""
    seen = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        part, operands_done = pending.pop()
        if operands_done:
            yield part
        elif part not in seen:
            seen.add(part)
            pending.append((part, True))
            for arg in reversed(part.args):
                pending.append((arg, False))


def replace_symbols(root: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """Return an expression with others in place of some symbols, and all else as it is written."""
    if root.reads.isdisjoint(replacements):
        return root
    if root.op == "symbol":
        return replacements[root.name]
    return root.with_args([replace_symbols(arg, replacements) for arg in root.args])


def _as_float(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function give 1.0 and 0.0 for true and false."""
    return lambda *arguments: 1.0 * function(*arguments)


ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name, count in FUNCTIONS.items() if count == 1},
    "min": np.minimum,
    "max": np.maximum,
    "pow": np.power,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "neg": np.negative,
    "<": _as_float(np.less),
    "<=": _as_float(np.less_equal),
    ">": _as_float(np.greater),
    ">=": _as_float(np.greater_equal),
    "==": _as_float(np.equal),
    "!=": _as_float(np.not_equal),
    "not": _as_float(np.logical_not),
    "and": _as_float(lambda *truths: reduce(np.logical_and, truths)),
    "or": _as_float(lambda *truths: reduce(np.logical_or, truths)),
    "if": _as_float(np.where),
}
"""How each operation is computed on numbers and numpy arrays."""


def value_at(
    root: Expression,
    variables: Mapping[str, Any],
    operations: Mapping[str, Callable[..., Any]] = ON_ARRAYS,
) -> Any:
    """Return an expression's value, given numbers or arrays for its `variables`.

    With other `operations`, the variables may be whatever those take.

    Examples
    --------
    >>> float(value_at(symbol("x") * symbol("k", 3.0), {"x": 2.0}))
    6.0
    """
    parts = list(walk([root]))
    readers_left = Counter(arg for part in parts for arg in part.args)
    values: dict[Expression, Any] = {}
    with np.errstate(all="ignore"):
        for part in parts:
            operands = [values[arg] for arg in part.args]
            if part.value is not None:
                values[part] = part.value
            elif not operands:
                values[part] = variables[part.name]
            elif part.op == "chain":
                links = zip(part.signs, operands, operands[1:], strict=False)
                values[part] = operations["and"](*(operations[sign](a, b) for sign, a, b in links))
            else:
                values[part] = operations[part.op](*operands)
            for arg in part.args:
                readers_left[arg] -= 1
                if not readers_left[arg]:
                    del values[arg]  # it may be a large array
    return values[root]
