"""Arithmetic in cell files: parsed against a whitelist, never evaluated as text."""

import ast
import math
import re
import warnings
from functools import lru_cache

from bio2if.errors import InputError, unknown
from bio2if.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

FUNCTIONS = {
    **dict.fromkeys(("exp", "expm1", "log", "log10", "sqrt", "abs", "floor", "ceil"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "sinh", "cosh", "tanh"), 1),
    **dict.fromkeys(("min", "max", "pow"), 2),
}
"""The functions that an expression may call, each with its number of arguments."""

_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub),
    *(ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq, ast.And, ast.Or, ast.Not),
)
_COMPOUNDS = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp)
_FOREIGN = re.compile(r"[^A-Za-z0-9_.,+\-*/^()<>=! ]")


@lru_cache(maxsize=4096)
def parse(text: str) -> ast.expr:
    """Parse an expression into a syntax tree that holds only whitelisted nodes.

    The tree is shared between callers, who must not change it.

    Examples
    --------
    >>> ast.unparse(parse("-x^2"))
    '-x ** 2'
    """
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"the expression is longer than {MAX_EXPRESSION_LENGTH} characters")
    line = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", re.sub(r"\s", " ", text)).strip()
    if not line:
        raise InputError("the expression is empty")
    if foreign := _FOREIGN.search(line):
        raise InputError(
            f"{foreign.group()!r} at column {foreign.start() + 1} of {_short(line)} is not allowed"
        )
    source = line.replace("^", "**")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            tree = ast.parse(source, mode="eval").body
    except SyntaxError as error:
        column = _column(line, error.offset or len(source))
        raise InputError(f"cannot read {_short(line)} at column {column}: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    _check(tree, line, depth=1)
    return tree


def names(tree: ast.expr) -> set[str]:
    """Return the variables that an expression reads."""
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called}


@lru_cache(maxsize=4096)
def reads(text: str) -> frozenset[str]:
    """Return the variables that an expression's text reads."""
    return frozenset(names(parse(text)))


def _check(node: ast.AST, line: str, depth: int) -> None:
    if depth > MAX_EXPRESSION_DEPTH:
        raise _too_deep()
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name | ast.Constant):
        if isinstance(node, ast.Constant) and not _is_finite_number(node.value):
            raise InputError(f"{_short(line)} holds a constant that is not a finite real number")
        return
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        name = node.func.id
        if name not in FUNCTIONS:
            raise InputError(f"{unknown('function', name, FUNCTIONS)} (in {_short(line)})")
        if node.keywords or len(node.args) != FUNCTIONS[name]:
            raise InputError(f"{name} takes {FUNCTIONS[name]} argument(s) in {_short(line)}")
    elif isinstance(node, ast.Tuple):
        raise InputError(f"{_short(line)} has a stray comma; write decimals with a point")
    elif isinstance(node, ast.Call):
        raise InputError(
            f"{_short(line)} lacks an operator before a bracket; write products with *"
        )
    elif not isinstance(node, _COMPOUNDS + _OPERATORS):
        raise InputError(
            f"{_short(line)} is not plain arithmetic: use numbers, names, + - * / ^, "
            "comparisons, 'a if condition else b' and the listed functions"
        )
    for child in children:
        _check(child, line, depth + 1)


def _is_finite_number(value: object) -> bool:
    if type(value) is int:
        return value.bit_length() < 1000
    return type(value) is float and math.isfinite(value)


def _column(line: str, offset: int) -> int:
    """Map a column of the parsed text, where ^ is two characters wide, back to the user's."""
    for column, character in enumerate(line, start=1):
        offset -= 2 if character == "^" else 1
        if offset <= 0:
            return column
    return len(line)


def _short(line: str) -> str:
    return repr(line if len(line) <= 80 else f"{line[:77]}...")


def _too_deep() -> InputError:
    return InputError(f"the expression is nested more than {MAX_EXPRESSION_DEPTH} levels deep")
