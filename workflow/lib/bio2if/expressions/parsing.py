"""From text to the tree. Text is parsed against a whitelist, and never evaluated.

Python's own parser reads the syntax. What it gives is checked, and becomes an `Expression`.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from graphlib import TopologicalSorter

from bio2if.errors import InputError, unknown_name
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import (
    ARITHMETIC,
    FUNCTIONS,
    Expression,
    number,
    operation,
    replace_symbols,
    symbol,
    walk,
)
from bio2if.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

RESERVED = ("if", "else", "and", "or", "not")
"""The words that cannot be names."""

STATEMENT_FUNCTIONS = ("abs", "min", "max", "exp", "log")
"""The functions that every simulator has, and so the only ones that a statement may call."""

_CACHED_TEXTS = 4096  # more than the formulas of a large cell and the statements of its neuron
_QUOTED_LENGTH = 80  # characters of a formula that an error shows
_LARGEST_INTEGER_BITS = 1000  # a float holds up to 1024

_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "pow",
    ast.USub: "neg",
    ast.UAdd: "plus",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
}
_ALLOWED_NODES = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, *_OPERATORS)

# Python's other reserved words, such as lambda, are names here. To pass its parser, they have their
# first letter replaced by one that no formula can hold.
_KEYWORD = re.compile(rf"\b({'|'.join(word for word in keyword.kwlist if word not in RESERVED)})\b")
_KEYWORD_MARK = "\N{LATIN SMALL LETTER SHARP S}"

# Formulas are pasted from Python, C and MATLAB: with a library's prefix, the dot of an elementwise
# operator, or another name for a function.
_PREFIX = re.compile(r"\b(?:np|numpy|math|scipy|sp|jnp)\.(?=(\w+) *\()|(?<![\d.])\.(?=[*/^])")
_SYNONYMS = {"ln": "log", "fabs": "abs", "power": "pow", "minimum": "min", "maximum": "max"}
_FORBIDDEN_CHARACTER = re.compile(r"[^A-Za-z0-9_.,+\-*/^()<>=! ]")

# Names, numbers and signs, spelled as all the languages of the exports spell them.
_STATEMENT_SPELLING = re.compile(
    r"(?:[A-Za-z_]\w*+|\d+\.?\d*(?:e[-+]?\d+)?(?![\w.])|[-+*/(), ])*+", re.ASCII
)
_STATEMENT_OPS = {"number", "symbol", "neg", *ARITHMETIC, *STATEMENT_FUNCTIONS}


@lru_cache(maxsize=_CACHED_TEXTS)
def parse_formula(text: str) -> Expression:
    """Return the tree of a formula in a cell file, or raise an `InputError` that says why not.

    Examples
    --------
    >>> formula_text(parse_formula("-np.exp(x)^2"))
    '-exp(x) ** 2'
    """
    return _to_tree(_python_syntax(text))


@lru_cache(maxsize=_CACHED_TEXTS)
def parse_statement(text: str) -> Expression:
    """Return the tree of a statement's right-hand side, which may hold only plain arithmetic."""
    if _STATEMENT_SPELLING.fullmatch(text):
        with suppress(InputError, SyntaxError, RecursionError, MemoryError):
            syntax = ast.parse(text.strip(), mode="eval").body
            _check_syntax(syntax, text, depth=1)
            tree = _to_tree(syntax)
            if all(part.op in _STATEMENT_OPS for part in walk([tree])):
                return tree
    raise InputError(
        f"{text!a:.80} is not plain arithmetic: use finite numbers, names, + - * / and "
        f"{', '.join(STATEMENT_FUNCTIONS)}"
    )


def reads(text: str) -> frozenset[str]:
    """Return the variables that a formula reads."""
    return parse_formula(text).reads


def in_order(outputs: Sequence[str], definitions: Mapping[str, str]) -> list[str]:
    """List the definitions that the formulas `outputs` need, each after those that it reads."""
    needs: dict[str, list[str]] = {}
    pending = [name for text in outputs for name in sorted(reads(text))]
    while pending:
        name = pending.pop()
        if name in definitions and name not in needs:
            needs[name] = sorted(
                other for other in reads(definitions[name]) if other in definitions
            )
            pending += needs[name]
    return list(TopologicalSorter(needs).static_order())


def is_multiple(text: str, name: str) -> bool:
    """Tell whether a formula is the variable `name`, times or over numbers."""
    part = parse_formula(text)
    while part.op in ("*", "/"):
        left, right = part.args
        if not right.reads:
            part = left
        elif part.op == "*" and not left.reads:
            part = right
        else:
            return False
    return part.op == "symbol" and part.name == name


def substitute_formulas(text: str, replacements: Mapping[str, str]) -> str:
    """Return a formula with other formulas in place of some variables.

    Examples
    --------
    >>> substitute_formulas("2 * x^2", {"x": "V - 1"})
    '2 * (V - 1) ** 2'
    """
    tree = parse_formula(text)
    trees = {name: parse_formula(replacements[name]) for name in tree.reads if name in replacements}
    return formula_text(replace_symbols(tree, trees)) if trees else text


def _python_syntax(text: str) -> ast.expr:
    """Return Python's syntax tree of a formula, once it is known to hold only what is allowed."""
    line = _as_one_line(text)
    # Blanks take the place of prefixes, so that an error's column is still the user's.
    padded = _PREFIX.sub(lambda prefix: " " * len(prefix[0]), line).replace("^", "**")
    source = _KEYWORD.sub(lambda word: _marked(word[0]), padded.lstrip())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            syntax = ast.parse(source, mode="eval").body
    except SyntaxError as error:
        margin = len(padded) - len(source)
        column = _users_column(line, margin + (error.offset or len(source)))
        raise InputError(f"cannot read {_quoted(line)} at column {column}: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    keywords = {_marked(word): word for word in _KEYWORD.findall(line)}
    for node in ast.walk(syntax):
        if isinstance(node, ast.Name):
            node.id = keywords.get(node.id, node.id)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            node.func.id = _SYNONYMS.get(node.func.id, node.func.id)
    _check_syntax(syntax, line, depth=1)
    return syntax


def _as_one_line(text: str) -> str:
    """Return a formula with plain blanks and minus signs, or refuse its length or a character."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"the expression is longer than {MAX_EXPRESSION_LENGTH} characters")
    line = re.sub(r"\s", " ", text).strip()
    line = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", line)
    if not line:
        raise InputError("the expression is empty")
    if character := _FORBIDDEN_CHARACTER.search(line):
        raise InputError(
            f"{character[0]!r} at column {character.start() + 1} of {_quoted(line)} is not allowed"
        )
    return line


def _marked(word: str) -> str:
    return _KEYWORD_MARK + word[1:]


def _check_syntax(node: ast.AST, line: str, depth: int) -> None:
    """Refuse all that is not on the whitelist, with advice for the usual mistakes."""
    if depth > MAX_EXPRESSION_DEPTH:
        raise _too_deep()
    if isinstance(node, ast.Name):
        return
    if isinstance(node, ast.Constant):
        if not _is_finite_number(node.value):
            raise InputError(f"{_quoted(line)} holds a constant that is not a finite real number")
        return
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        name = node.func.id
        if name not in FUNCTIONS:
            raise InputError(f"{unknown_name('function', name, FUNCTIONS)} (in {_quoted(line)})")
        if node.keywords or len(node.args) != FUNCTIONS[name]:
            raise InputError(f"{name} takes {FUNCTIONS[name]} argument(s) in {_quoted(line)}")
    elif not isinstance(node, _ALLOWED_NODES):
        raise InputError(f"{_quoted(line)} {_describe_mistake(node)}")
    for child in ast.iter_child_nodes(node):
        _check_syntax(child, line, depth + 1)


def _describe_mistake(node: ast.AST) -> str:
    if isinstance(node, ast.Tuple):
        return "has a stray comma; write decimals with a point"
    dotted = node.func if isinstance(node, ast.Call) else node
    if isinstance(dotted, ast.Attribute):
        return (
            f"has a dot before {dotted.attr!r}; write functions without a prefix, "
            "and constants as numbers"
        )
    if isinstance(node, ast.Call):
        return "lacks an operator before a bracket; write products with *"
    return (
        "is not plain arithmetic: use numbers, names, + - * / ^, "
        "comparisons, 'a if condition else b' and the listed functions"
    )


def _to_tree(node: ast.expr) -> Expression:
    """Return checked Python syntax as an `Expression`."""
    match node:
        case ast.BinOp():
            return operation(_OPERATORS[type(node.op)], _to_tree(node.left), _to_tree(node.right))
        case ast.Name():
            return symbol(node.id)
        case ast.Constant(value=float() as value):
            return number(value)
        case ast.Constant(value=int() as value):
            return number(value, digits=str(value))
        case ast.Call(func=ast.Name(id=name)):
            return operation(name, *map(_to_tree, node.args))
        case ast.UnaryOp(op=ast.UAdd()):
            return _to_tree(node.operand)
        case ast.UnaryOp():
            return operation(_OPERATORS[type(node.op)], _to_tree(node.operand))
        case ast.BoolOp():
            return operation(_OPERATORS[type(node.op)], *map(_to_tree, node.values))
        case ast.IfExp():
            return operation("if", *map(_to_tree, (node.test, node.body, node.orelse)))
    assert isinstance(node, ast.Compare)
    signs = [_OPERATORS[type(op)] for op in node.ops]
    operands = map(_to_tree, (node.left, *node.comparators))
    if len(signs) == 1:
        return operation(signs[0], *operands)
    return operation("chain", *operands, name=" ".join(signs))


def _is_finite_number(value: object) -> bool:
    if type(value) is int:
        return value.bit_length() < _LARGEST_INTEGER_BITS
    return type(value) is float and math.isfinite(value)


def _users_column(line: str, offset: int) -> int:
    """Map a column of the parsed text, where ^ is two characters wide, back to the user's."""
    for column, character in enumerate(line, start=1):
        offset -= 2 if character == "^" else 1
        if offset <= 0:
            return column
    return len(line)


def _quoted(line: str) -> str:
    return repr(line if len(line) <= _QUOTED_LENGTH else f"{line[: _QUOTED_LENGTH - 3]}...")


def _too_deep() -> InputError:
    return InputError(f"the expression is nested more than {MAX_EXPRESSION_DEPTH} levels deep")
