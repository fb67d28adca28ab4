"""LEMS formulas: reading them, and filling in names while arithmetic on numbers is carried out.

The results keep the shape in which they were written, so that a cell file stays recognisable.
"""

import keyword
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterator, Mapping

from bio2if.errors import Assumption, InputError
from bio2if.expressions.parsing import parse_formula
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import ARITHMETIC, Expression, number, operation, symbol

_LEMS_TOKEN = re.compile(
    r"\.(?P<word>gt|lt|geq|leq|eq|neq|and|or)\."
    r"|(?P<number>(?:\d+(?:\.(?![a-z]{2,3}\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[A-Za-z_]\w*)(?P<call>\s*\()?",
    re.ASCII,
)
_COMPARISON_WORDS = {"gt": ">", "lt": "<", "geq": ">=", "leq": "<=", "eq": "==", "neq": "!="}
# The step function H passes the parser as expm1, which LEMS lacks.
_FUNCTION_NAMES = {"ln": "log", "H": "expm1"}
_STEP_FUNCTION = "0.5 * ((x > 0) + (x >= 0))"
_KEYWORD_SUFFIX = "__"  # lets a name such as `if` pass the parser

_FORMULA_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+\(?|[<>=!]=|\*\*|\S")
_OPERATORS = {"+", "-", "*", "/", "^", "**", "<", ">", "<=", ">=", "==", "!=", "and", "or"}

# What is carried out on numbers. These raise an error where the result is undefined.
_FOLDED: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "pow": math.pow,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
}
_MOST_PARTS = 1400  # of one formula; names that each read the last twice would double it endlessly


def parse_lems(text: str, place: str = "") -> Expression:
    """Return the tree of a formula in LEMS syntax, whose names `substitute` is then to replace.

    Where simulators group its operators differently, it follows jNeuroML and warns of the `place`.
    """
    if "expm1" in text:
        raise InputError("unknown function 'expm1'")
    formula = _LEMS_TOKEN.sub(_translate_token, text)
    as_in_python = _restore_names(parse_formula(formula))
    bracketed = _bracket_as_jlems(iter(_FORMULA_TOKEN.findall(formula)))
    as_in_jlems = _restore_names(parse_formula(bracketed))
    reading = formula_text(as_in_jlems, power="^")
    if reading != formula_text(as_in_python, power="^"):
        warnings.warn(
            f"{place}simulators differ on {text!r:.120}; it is read as jNeuroML reads it, as "
            f"{reading:.160}. Add brackets to be sure",
            Assumption,
            stacklevel=2,
        )
    return as_in_jlems


def _translate_token(token: re.Match[str]) -> str:
    """Return a token of LEMS as a cell file spells it."""
    if token["word"]:
        return f" {_COMPARISON_WORDS.get(token['word'], token['word'])} "
    if token["number"]:  # as a float, which may also start with a 0
        return token["number"] + ("." if token["number"].isdigit() else "")
    if token["call"]:
        return _FUNCTION_NAMES.get(token["name"], token["name"]) + "("
    return token["name"] + (_KEYWORD_SUFFIX if keyword.iskeyword(token["name"]) else "")


def _restore_names(tree: Expression) -> Expression:
    """Undo what `_translate_token` did to names for the parser's sake."""
    if tree.op == "symbol":
        word = tree.name.removesuffix(_KEYWORD_SUFFIX)
        return symbol(word) if keyword.iskeyword(word) else tree
    args = [_restore_names(arg) for arg in tree.args]
    if tree.op == "expm1":
        return operation("H", *args)
    return tree.with_args(args) if args else tree


def _bracket_as_jlems(tokens: Iterator[str]) -> str:
    """Add the brackets that jLEMS implies and Python does not, up to a closing one.

    A minus after an operator binds first, powers group from the left, and so do `and` and `or`.
    """
    items: list[str] = []
    for token in tokens:
        if token == ")":
            break
        item = f"{token}{_bracket_as_jlems(tokens)})" if token.endswith("(") else token
        if item not in _OPERATORS:
            while len(items) >= 2 and items[-1] == "-" and items[-2] in _OPERATORS:
                items.pop()
                item = f"(-{item})"
            if items and items[-1] in ("^", "**"):
                items.pop()
                item = f"({items.pop()}**{item})"
        if (item == "and" and "or" in items) or (item == "or" and "and" in items):
            items = [f"({' '.join(items)})"]
        items.append(item)
    return " ".join(items)


def rounded(value: float) -> Expression:
    """Return a number without the rounding errors of a change of units."""
    return number(float(f"{value:.15g}"))


def substitute(tree: Expression, lookup: Callable[[str], Expression]) -> Expression:
    """Return a tree with each name replaced, and arithmetic on numbers carried out."""
    result = _substitute(tree, lookup)
    parts = [result]
    for part in parts:  # grows by each one's operands
        parts += part.args
        if len(parts) > _MOST_PARTS:
            raise InputError("the expression is too large")
    return result


def bind(tree: Expression, values: Mapping[str, Expression]) -> Expression:
    """Do what `substitute` does for some names, and leave the others."""
    return substitute(tree, lambda name: values.get(name) or symbol(name))


def fill(template: str, **parts: Expression | float) -> Expression:
    """Return a formula with trees or numbers for some of its names.

    Examples
    --------
    >>> formula_text(fill("V / (2 * k) + shift", k=5.0, shift=0.0))
    'V / 10.0'
    """
    values = {
        name: part if isinstance(part, Expression) else rounded(part)
        for name, part in parts.items()
    }
    return bind(parse_formula(template), values)


def _substitute(tree: Expression, lookup: Callable[[str], Expression]) -> Expression:
    if tree.op == "symbol":
        return lookup(tree.name)
    if tree.op == "number":
        return tree
    first = _substitute(tree.args[0], lookup)
    if tree.op == "H":
        return fill(_STEP_FUNCTION, x=first)
    if tree.op == "pow" and first.value == 1:
        return first  # without a look at the exponent, since a Q10 of 1 needs no temperature
    args = [first, *(_substitute(arg, lookup) for arg in tree.args[1:])]
    if (folded := _fold(tree.op, args)) is not None:
        return folded
    if tree.op in (*ARITHMETIC, "pow"):
        neutral = 0 if tree.op in ("+", "-") else 1
        if args[1].value == neutral:
            return first
        if tree.op == "*" and first.value == 1:
            return args[1]
    return tree.with_args(args)


def _fold(op: str, args: list[Expression]) -> Expression | None:
    """Return the result of an operation on numbers, or None unless that is a finite number."""
    values = [arg.value for arg in args]
    if op not in _FOLDED or None in values:
        return None
    try:
        result = _FOLDED[op](*values)
    except (ArithmeticError, ValueError):
        return None  # left for run time, where 1 / (1 + x / 0) is 0
    return rounded(result) if math.isfinite(result) else None
