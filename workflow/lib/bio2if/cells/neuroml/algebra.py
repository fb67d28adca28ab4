"""The formula of a density that varies along a cell, for callers that take Python's syntax."""

import ast
from collections.abc import Callable

from bio2if.cells.neuroml import lems
from bio2if.expressions.parsing import parse, parse_formula
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import Expression

read = lems.parse_lems


def substitute(tree: Expression, lookup: Callable[[str], ast.expr]) -> ast.expr:
    """Do what `lems.substitute` does, with Python's syntax for the names and the result."""
    result = lems.substitute(tree, lambda name: parse_formula(ast.unparse(lookup(name))))
    return parse(formula_text(result))
