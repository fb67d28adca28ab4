"""Arithmetic in cell files: parsed against a whitelist, never evaluated as text."""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Mapping
from copy import deepcopy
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
RESERVED = ("if", "else", "and", "or", "not")
# Python's other reserved words, such as lambda, are names here. They pass its parser behind this.
_DISGUISE = "\N{LATIN SMALL LETTER SHARP S}"
_KEYWORD = re.compile(rf"\b({'|'.join(w for w in keyword.kwlist if w not in RESERVED)})\b")
# What code in Python, C or MATLAB has: a library's prefix, elementwise operators and other names.
_PREFIX = re.compile(r"\b(?:np|numpy|math|scipy|sp|jnp)\.(?=(\w+) *\()|(?<![\d.])\.(?=[*/^])")
_SPELLINGS = {"ln": "log", "fabs": "abs", "power": "pow", "minimum": "min", "maximum": "max"}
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
    source = _PREFIX.sub(lambda found: " " * len(found[0]), line).replace("^", "**")
    margin = len(source) - len(source := source.lstrip())
    source = _KEYWORD.sub(lambda found: _DISGUISE + found[0][1:], source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            tree = ast.parse(source, mode="eval").body
    except SyntaxError as error:
        column = _column(line, margin + (error.offset or len(source)))
        raise InputError(f"cannot read {_short(line)} at column {column}: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    words = {_DISGUISE + word[1:]: word for word in _KEYWORD.findall(line)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = words.get(node.id, node.id)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            node.func.id = _SPELLINGS.get(node.func.id, node.func.id)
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


def is_multiple(text: str, name: str) -> bool:
    """Tell whether an expression is a variable times or over numbers."""

    def multiple(node: ast.expr) -> bool:
        match node:
            case ast.BinOp(left, ast.Mult() | ast.Div(), right) if not names(right):
                return multiple(left)
            case ast.BinOp(left, ast.Mult(), right) if not names(left):
                return multiple(right)
        return isinstance(node, ast.Name) and node.id == name

    return multiple(parse(text))


def substituted(text: str, replacements: Mapping[str, str]) -> str:
    """Return an expression with other expressions in place of some variables.

    Examples
    --------
    >>> substituted("2 * x^2", {"x": "V - 1"})
    '2 * (V - 1) ** 2'
    """

    class Replace(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return parse(replacements[node.id]) if node.id in replacements else node

        def visit_Call(self, node: ast.Call) -> ast.expr:
            return ast.Call(node.func, [self.visit(argument) for argument in node.args], [])

    if not reads(text) & replacements.keys():
        return text
    return ast.unparse(Replace().visit(deepcopy(parse(text))))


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
    elif isinstance(dotted := getattr(node, "func", node), ast.Attribute):
        raise InputError(
            f"{_short(line)} has a dot before {dotted.attr!r}; write functions without a prefix, "
            "and constants as numbers"
        )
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
