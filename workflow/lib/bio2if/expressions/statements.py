"""Formulas as plain assignments, which are compiled here and translated for other simulators."""

import ast
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, cast

import numpy as np

from bio2if.errors import InputError, identifier, unknown

Statement = tuple[str, str]
"""A name and an expression of + - * /, min, max, abs, exp and log, in the project's units."""

_NAME = re.compile(r"\b[A-Za-z_]\w*")
_NUMBER = re.compile(r"(- ?)?(?<![\w.])(\d[\d.]*(?:e[-+]?\d+)?)")
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ON_ARRAYS = {"abs": np.abs, "min": np.minimum, "max": np.maximum, "exp": np.exp, "log": np.log}
_ARGUMENTS = {"abs": 1, "min": 2, "max": 2, "exp": 1, "log": 1}
# Names, numbers and signs, spelled as all the languages of the exports spell them.
_WORDS = re.compile(r"(?:[A-Za-z_]\w*+|\d+\.?\d*(?:e[-+]?\d+)?(?![\w.])|[-+*/(), ])*+", re.ASCII)
_LONGEST_SUM = 40  # terms outside brackets; parsers nest a sum as deep as it is long


def linear(coefficients: Iterable[float | str], names: Sequence[str]) -> str:
    """Write ``c0 + c1*x1 + ...``. A coefficient is a number or a name.

    Examples
    --------
    >>> linear([1.5, -2.0, 0.0, 0.25], ["x", "y", "z"])
    '1.5 - 2.0*x + 0.25*z'
    """
    first, *others = (c if isinstance(c, str) else repr(float(c)) for c in coefficients)
    pairs = zip(others, names, strict=True)
    terms = [first, *(f"{c}*{x}" for c, x in pairs if c not in ("0.0", "-0.0"))]
    sums = [" + ".join(terms[k : k + _LONGEST_SUM]) for k in range(0, len(terms), _LONGEST_SUM)]
    return " + ".join([sums[0], *(f"({part})" for part in sums[1:])]).replace("+ -", "- ")


def mean_decay(rate: str, span: str) -> str:
    """Write the mean of ``exp(-rate t)`` over a time `span`.

    The exponential is 1 over its series to third order, which holds for any size of step.
    """
    z = f"({span}*{rate})"
    series = f"(1.0 + {z}*(0.5 + {z}*{1 / 6!r}))"
    return f"({series} / (1.0 + {z}*{series}))"


def renamed(text: str, names: Mapping[str, str]) -> str:
    """Return an expression with others in the place of some names."""
    return _NAME.sub(lambda found: names.get(found[0], found[0]), text)


def hoisted(lines: Iterable[Statement], values: dict[str, float]) -> list[Statement]:
    """Move the numbers of statements into `values`, so that other numbers need no compilation.

    Examples
    --------
    >>> values = {}
    >>> hoisted([("x1", "0.5*x1 - 2e-05")], values), values
    ([('x1', 'c0_*x1 + c1_')], {'c0_': 0.5, 'c1_': -2e-05})
    """

    def named(found: re.Match[str]) -> str:
        values[name := f"c{len(values)}_"] = -float(found[2]) if found[1] else float(found[2])
        return f"+ {name}" if found[1] else name

    return [(name, _NUMBER.sub(named, text)) for name, text in lines]


@lru_cache(maxsize=4096)
def _parsed(text: str) -> tuple[ast.expr, frozenset[str]]:
    """Return the tree of a statement's expression and the names that it reads, or refuse it."""
    names: set[str] = set()

    def allowed(node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name):
                names.add(name)
                return True
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return math.isfinite(number)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return allowed(node.operand)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return allowed(node.left) and allowed(node.right)
            case ast.Call(func=ast.Name(id=name)) if _ARGUMENTS.get(name) == len(node.args):
                return all(map(allowed, node.args))
        return False

    with suppress(SyntaxError, RecursionError, MemoryError, OverflowError):
        if _WORDS.fullmatch(text) and allowed(tree := ast.parse(text.strip(), mode="eval").body):
            return tree, frozenset(names)
    raise InputError(
        f"{text!a:.80} is not plain arithmetic: use finite numbers, names, + - * / and "
        f"{', '.join(_ARGUMENTS)}"
    )


def check_statements(lines: Iterable[Statement], given: Iterable[str]) -> None:
    """Refuse statements that hold more than arithmetic on what is `given` or set before them.

    Examples
    --------
    >>> check_statements([("x", "0.5*V"), ("y", "x + z")], ["V"])
    Traceback (most recent call last):
    bio2if.errors.InputError: y: unknown name 'z'; choose from V, x
    """
    known = set(given)
    for target, text in lines:
        identifier(target)
        try:
            for name in sorted(_parsed(text)[1] - known):
                raise InputError(unknown("name", name, known))
        except InputError as error:
            raise InputError(f"{target}: {error}") from None
        known.add(target)


def evaluate(
    lines: Iterable[Statement], scope: dict[str, Any], functions: Mapping[str, Any] = _ON_ARRAYS
) -> None:
    """Run statements on arrays, or on whatever `functions` take. They read and assign `scope`."""

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return scope[name]
            case ast.BinOp():
                return _OPERATORS[type(node.op)](value(node.left), value(node.right))
            case ast.Call(func=ast.Name(id=name)):
                return functions[name](*map(value, node.args))
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant()):
                return -value(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return 0.0 - value(node.operand)
            case ast.UnaryOp():
                return value(node.operand)
        return float(cast(Any, node).value)

    with np.errstate(all="ignore"):
        for name, text in lines:
            scope[name] = value(_parsed(text)[0])


def compile_statements(
    lines: Sequence[Statement],
    outputs: Sequence[str],
    states: Sequence[str],
    parameters: Sequence[str],
) -> int:
    """Return the address of a function that runs `lines`, then writes `outputs`."""
    from bio2if.expressions.native import (
        compile_formulas,  # not before, so that a dry run needs no numba
    )

    latest: dict[str, str] = {}
    definitions = {}
    for k, (name, text) in enumerate(lines):
        definitions[f"_{k}"] = renamed(text, latest)
        latest[name] = f"_{k}"
    return compile_formulas([latest[name] for name in outputs], states, parameters, definitions)
