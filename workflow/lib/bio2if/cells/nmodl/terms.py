"""Formulas as graphs in which equal parts are one object, so that `is` compares them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from bio2if.expressions.parsing import FUNCTIONS

COMPARISONS = {"<": np.less, "<=": np.less_equal, "==": np.equal, "!=": np.not_equal}
_NUMERIC: dict[str, Any] = {
    **{name: getattr(np, name) for name in FUNCTIONS},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "neg": np.negative},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not, "if": np.where},
    **{"min": np.minimum, "max": np.maximum, **COMPARISONS},
}


@dataclass(eq=False, repr=False)
class Term:
    """A number, a symbol, or an operation on terms.

    Attributes
    ----------
    op
        "number", "symbol", an operator or a function. A "fault" stands for what cannot be
        translated, with the reason as its `name`; it does no harm unless a result needs it.
    value
        Its value, if it reads nothing but parameters.
    label
        The variable that it was assigned to, with how well that name would suit it.
    """

    op: str
    args: tuple["Term", ...] = ()
    name: str = ""
    value: float | None = None
    reads: frozenset[str] = frozenset()
    varying: frozenset[str] = frozenset()
    label: tuple[int, str] = (0, "")

    def __add__(self, other: "Term") -> "Term":
        return make("+", self, other)

    def __sub__(self, other: "Term") -> "Term":
        return make("-", self, other)

    def __mul__(self, other: "Term") -> "Term":
        return make("*", self, other)

    def __truediv__(self, other: "Term") -> "Term":
        return make("/", self, other)

    def __neg__(self) -> "Term":
        return make("neg", self)


_KNOWN: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()


def number(value: float) -> Term:
    """Return a number."""
    return _KNOWN.setdefault(("number", repr(value + 0.0)), Term("number", value=value + 0.0))


def symbol(name: str, value: float | None = None) -> Term:
    """Return a variable, or with a `value` a parameter."""
    own = frozenset([name])
    term = Term("symbol", (), name, value, own, own if value is None else frozenset())
    return _KNOWN.setdefault(("symbol", name, value), term)


def fault(reason: str) -> Term:
    """Return a term that may not reach a result."""
    return Term("fault", name=reason, reads=frozenset("?"), varying=frozenset("?"))


ZERO, ONE, V, DT = number(0), number(1), symbol("V"), symbol("dt")


def _simpler(op: str, args: tuple[Term, ...]) -> Term | None:
    a, b = args[0], args[-1]
    if (op in "+-" and b is ZERO) or (op in ("*", "/", "pow") and b is ONE):
        return a
    if (op == "+" and a is ZERO) or (op == "*" and a is ONE):
        return b
    if (op in "*/" and a is ZERO) or (op == "*" and b is ZERO) or (op == "-" and a is b):
        return ZERO
    if op == "-" and a is ZERO:
        return -b
    if op in "+-" and (b.op == "neg" or (b.op == "number" and (b.value or 0) < 0)):
        return make("-" if op == "+" else "+", a, -b)
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "pow" and b is ZERO:
        return ONE
    if op == "if" and (a.op == "number" or args[1] is b):
        return args[1] if a.value else b
    if op == "if" and a.op in ("<", "<=") and {*a.args} == {*args[1:]}:
        larger = args[1] is a.args[1]
        return make("max" if larger else "min", *sorted(a.args, key=lambda x: not x.varying))
    return None


def make(op: str, *args: Term) -> Term:
    """Return an operation on terms, with numbers folded."""
    if op in (">", ">="):
        op, args = op.replace(">", "<"), args[::-1]
    if (simpler := _simpler(op, args)) is not None:
        return simpler
    value = None
    if all(arg.value is not None for arg in args):
        with np.errstate(all="ignore"):
            value = float(_NUMERIC[op](*(arg.value for arg in args)))
    reads = frozenset().union(*(arg.reads for arg in args))
    if value is not None and not reads:
        return number(value)
    varying = frozenset().union(*(arg.varying for arg in args))
    return _KNOWN.setdefault((op, *map(id, args)), Term(op, args, "", value, reads, varying))


def total(terms: Iterable[Term]) -> Term:
    """Return a sum."""
    return sum(terms, ZERO)


def walk(roots: Iterable[Term]) -> Iterator[Term]:
    """Yield every part once, after its own parts."""
    seen, pending = set(), [(root, False) for root in reversed(list(roots))]
    while pending:
        term, ready = pending.pop()
        if ready:
            yield term
        elif term not in seen:
            seen.add(term)
            pending += [(term, True), *((arg, False) for arg in reversed(term.args))]


def rewritten(root: Term, replace: Callable[[Term], Term | None]) -> Term:
    """Return a term with other terms for some of its parts. Labels carry over."""
    new: dict[Term, Term] = {}
    for term in walk([root]):
        if (found := replace(term)) is None:
            args = tuple(new[arg] for arg in term.args)
            found = term if args == term.args else make(term.op, *args)
        if found.args and term.label[0] > found.label[0]:
            found.label = term.label
        new[term] = found
    return new[root]


def substituted(root: Term, values: Mapping[str, Term]) -> Term:
    """Return a term with other terms for some symbols."""
    if root.reads.isdisjoint(values):
        return root
    return rewritten(root, lambda term: values.get(term.name) if term.op == "symbol" else None)


def evaluate(root: Term, values: Mapping[str, Any]) -> Any:
    """Return a term's value, given numbers or arrays for its variables."""
    found: dict[Term, Any] = {}
    with np.errstate(all="ignore"):
        for term in walk([root]):
            if term.value is not None or not term.args:
                found[term] = values[term.name] if term.value is None else term.value
            else:
                found[term] = 1.0 * _NUMERIC[term.op](*(found[arg] for arg in term.args))
    return found[root]
