"""LEMS expressions as syntax trees: reading them, substituting names and folding constants."""

import ast
import keyword
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from bio2if.errors import Assumption, InputError
from bio2if.expressions.parsing import names, parse

_TOKEN = re.compile(
    r"\.(?P<word>gt|lt|geq|leq|eq|neq|and|or)\."
    r"|(?P<number>(?:\d+(?:\.(?![a-z]{2,3}\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[A-Za-z_]\w*)(?P<call>\s*\()?",
    re.ASCII,
)
_PART = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+\(?|[<>=!]=|\*\*|\S")
_OPERATORS = {"+", "-", "*", "/", "^", "**", "<", ">", "<=", ">=", "==", "!=", "and", "or"}
_WORDS = {"gt": ">", "lt": "<", "geq": ">=", "leq": "<=", "eq": "==", "neq": "!="}
_FOLDS: dict[object, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
}
# The step function H passes the parser as expm1, which LEMS lacks; `substitute` writes it out.
_FUNCTIONS = {"ln": "log", "H": "expm1"}
_LARGEST_TREE = 2000


def read(text: str, place: str = "") -> ast.expr:
    """Parse LEMS syntax. Names that Python reserves, such as lambda, get a trailing ``__``.

    Where simulators group its operators differently, it follows jNeuroML and warns of the `place`.
    """

    def translate(token: re.Match[str]) -> str:
        if token["word"]:
            return f" {_WORDS.get(token['word'], token['word'])} "
        if token["number"]:
            return token["number"] + ("." if token["number"].isdigit() else "")
        if token["call"]:
            return _FUNCTIONS.get(token["name"], token["name"]) + "("
        return token["name"] + ("__" if keyword.iskeyword(token["name"]) else "")

    if "expm1" in text:
        raise InputError("unknown function 'expm1'")
    translated = _TOKEN.sub(translate, text)
    usual = parse(translated)
    grouped = _grouped(iter(_PART.findall(translated)))
    if ast.dump(tree := parse(grouped)) == ast.dump(usual):
        return usual
    warnings.warn(
        f"{place}simulators differ on {text!r:.120}; it is read as jNeuroML reads it, as "
        f"{ast.unparse(tree).replace(' ** ', '^'):.160}. Add brackets to be sure",
        Assumption,
        stacklevel=2,
    )
    return tree


def _grouped(parts: Iterator[str]) -> str:
    """Add the brackets that jLEMS implies and Python does not, up to a closing one.

    A minus after an operator binds first, powers group from the left, and so do `and` and `or`.
    """
    items: list[str] = []
    for part in parts:
        if part == ")":
            break
        item = f"{part}{_grouped(parts)})" if part.endswith("(") else part
        if item not in _OPERATORS:
            while items[-1:] == ["-"] and items[-2:-1] and items[-2] in _OPERATORS:
                item = f"({items.pop()}{item})"
            if items[-1:] in (["^"], ["**"]):
                item = f"({items.pop(-2)}{items.pop()}{item})"
        if item in ("and", "or") and {"and", "or"} & set(items) - {item}:
            items = [f"({' '.join(items)})"]
        items.append(item)
    return " ".join(items)


def number(value: float) -> ast.expr:
    """Return a tree for a number; a negative one is a negation, so that it prints in brackets."""
    magnitude = ast.Constant(abs(float(f"{value:.15g}")))
    return ast.UnaryOp(ast.USub(), magnitude) if value < 0 else magnitude


def value_of(tree: ast.AST) -> float | None:
    """Return the number that a tree is, or None."""
    match tree:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
            return -float(value)
    return None


def substitute(tree: ast.expr, lookup: Callable[[str], ast.expr]) -> ast.expr:
    """Return a copy with each name replaced, and arithmetic on numbers carried out."""
    result = _substitute(tree, lookup)
    if any(count > _LARGEST_TREE for count, _ in enumerate(ast.walk(result))):
        raise InputError("the expression is too large")
    return result


def _substitute(tree: ast.expr, lookup: Callable[[str], ast.expr]) -> ast.expr:
    def again(child: Any) -> Any:
        if isinstance(child, list):
            return [again(item) for item in child]
        return _substitute(child, lookup) if isinstance(child, ast.expr) else child

    match tree:
        case ast.Name(id=name):
            return lookup(name.removesuffix("__") if keyword.iskeyword(name[:-2]) else name)
        case ast.Call(func=ast.Name(id="expm1"), args=[argument]):
            x = again(argument)
            return combine("0.5 * ((x > 0) + (x >= 0))", x=x)
        case ast.Call(func=ast.Name(id=name)):
            arguments = again(tree.args)
            return _fold(name, arguments) or ast.Call(tree.func, arguments, [])
        case ast.UnaryOp():
            operand = again(tree.operand)
            return _fold(type(tree.op), [operand]) or ast.UnaryOp(tree.op, operand)
        case ast.BinOp():
            left = again(tree.left)
            if isinstance(tree.op, ast.Pow) and value_of(left) == 1:
                return left  # a Q10 of 1 needs no temperature
            return _binary(left, tree.op, again(tree.right))
    return type(tree)(**{name: again(child) for name, child in ast.iter_fields(tree)})


def _binary(left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
    if folded := _fold(type(op), [left, right]):
        return folded
    if value_of(right) == (0 if isinstance(op, ast.Add | ast.Sub) else 1):
        return left
    if value_of(left) == 1 and isinstance(op, ast.Mult):
        return right
    return ast.BinOp(left, op, right)


def _fold(operation: object, arguments: list[ast.expr]) -> ast.expr | None:
    values = [value_of(argument) for argument in arguments]
    if operation not in _FOLDS or None in values:
        return None
    try:
        result = _FOLDS[operation](*values)
    except (ArithmeticError, ValueError):
        return None  # left for run time, where 1 / (1 + x / 0) is 0
    return number(result) if math.isfinite(result) else None


def combine(template: str, **parts: ast.expr | float) -> ast.expr:
    """Fill trees or numbers into an expression; its other names stay."""
    trees = {k: part if isinstance(part, ast.expr) else number(part) for k, part in parts.items()}
    return bind(parse(template), trees)


def bind(tree: ast.expr, values: dict[str, ast.expr]) -> ast.expr:
    """Replace some names of a tree."""
    return substitute(tree, lambda name: values.get(name) or ast.Name(name))


def is_linear(tree: ast.expr, name: str) -> bool:
    """Tell whether a tree has the form ``a + b * name``."""
    if name not in names(tree):
        return True
    match tree:
        case ast.Name():
            return True
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return is_linear(tree.operand, name)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return is_linear(tree.left, name) and is_linear(tree.right, name)
        case ast.BinOp(op=ast.Mult() | ast.Div()) if name not in names(tree.right):
            return is_linear(tree.left, name)
        case ast.BinOp(op=ast.Mult()) if name not in names(tree.left):
            return is_linear(tree.right, name)
        case ast.IfExp() if name not in names(tree.test):
            return is_linear(tree.body, name) and is_linear(tree.orelse, name)
    return False
