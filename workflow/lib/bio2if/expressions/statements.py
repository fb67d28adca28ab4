"""Assignments in plain arithmetic, which are compiled here and printed for other simulators."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

from bio2if.errors import InputError, require_identifier, unknown_name
from bio2if.expressions.parsing import parse_statement
from bio2if.expressions.text import statement_text
from bio2if.expressions.tree import (
    ON_ARRAYS,
    Expression,
    operation,
    replace_symbols,
    symbol,
    value_at,
)

Statement = tuple[str, str]
"""A name and an expression of + - * /, min, max, abs, exp and log, in the project's units."""

_LONGEST_SUM = 40  # terms outside brackets; parsers nest a sum as deep as it is long
_CACHED_STATEMENTS = 4096  # a fit builds many neurons, and most of their statements are the same

# Python's own operators, so that statements also run on objects that are no arrays.
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": lambda x: 0.0 - x,
}


def linear(coefficients: Iterable[float | str], names: Sequence[str]) -> str:
    """Write ``c0 + c1*x1 + ...``, without the terms that are 0. A coefficient may be a name.

    Examples
    --------
    >>> linear([1.5, -2.0, 0.0, 0.25], ["x", "y", "z"])
    '1.5 - 2.0*x + 0.25*z'
    """
    offset, *slopes = (c if isinstance(c, str) else repr(float(c)) for c in coefficients)
    terms = [offset]
    for slope, name in zip(slopes, names, strict=True):
        if slope not in ("0.0", "-0.0"):
            terms.append(f"{slope}*{name}")
    text = _sum_text(terms[:_LONGEST_SUM])
    for start in range(_LONGEST_SUM, len(terms), _LONGEST_SUM):
        text += f" + ({_sum_text(terms[start : start + _LONGEST_SUM])})"
    return text


def _sum_text(terms: Sequence[str]) -> str:
    signed = (f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in terms[1:])
    return terms[0] + "".join(signed)


def mean_decay(rate: str, span: str) -> str:
    """Write the mean of ``exp(-rate t)`` over a time `span`: ``(1 - exp(-z)) / z``, z = span rate.

    ``exp(-z)`` is taken as 1 over the series of ``exp(z)`` to third order, which stays between 0
    and 1 for any size of step.
    """
    z = f"({span}*{rate})"
    series = f"(1.0 + {z}*(0.5 + {z}*{1 / 6!r}))"
    return f"({series} / (1.0 + {z}*{series}))"


def replace_names(text: str, names: Mapping[str, str]) -> str:
    """Return an expression with others in place of some names; the same text if it reads none.

    Examples
    --------
    >>> replace_names("2.0*V - V_s", {"V": "V + rise"})
    '2.0*(V + rise) - V_s'
    """
    tree = parse_statement(text)
    trees = {name: parse_statement(names[name]) for name in tree.reads if name in names}
    return statement_text(replace_symbols(tree, trees)) if trees else text


def hoist_numbers(lines: Iterable[Statement], values: dict[str, float]) -> list[Statement]:
    """Return statements with names for their numbers, and add those numbers to `values`.

    Statements that differ only in their numbers and those numbers' signs then need only one
    compilation.

    Examples
    --------
    >>> values = {}
    >>> hoist_numbers([("x1", "0.5*x1 - 2e-05")], values), values
    ([('x1', 'c0_*x1 + c1_')], {'c0_': 0.5, 'c1_': -2e-05})
    """
    result = []
    for target, text in lines:
        without_numbers, numbers = _hoist_text(text, first_index=len(values))
        values.update(numbers)
        result.append((target, without_numbers))
    return result


@lru_cache(maxsize=_CACHED_STATEMENTS)
def _hoist_text(text: str, first_index: int) -> tuple[str, Mapping[str, float]]:
    numbers: dict[str, float] = {}

    def hoist(part: Expression, sign: float = 1.0) -> Expression:
        """Name the numbers from left to right. The first of them is multiplied by `sign`."""
        if part.value is not None:
            name = f"c{first_index + len(numbers)}_"
            numbers[name] = sign * part.value
            return symbol(name)
        if not part.args:
            return part
        first = hoist(part.args[0], sign)
        if part.op == "-" and _starts_with_number(part.args[1]):
            return operation("+", first, hoist(part.args[1], sign=-1.0))
        return part.with_args([first, *map(hoist, part.args[1:])])

    return statement_text(hoist(parse_statement(text))), numbers


def _starts_with_number(product: Expression) -> bool:
    """Tell whether an expression is a number, or a product whose first factor is one."""
    while product.op in ("*", "/"):
        product = product.args[0]
    return product.value is not None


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
        require_identifier(target)
        try:
            missing = parse_statement(text).reads - known
        except InputError as error:
            raise InputError(f"{target}: {error}") from None
        if missing:
            raise InputError(f"{target}: {unknown_name('name', min(missing), known)}")
        known.add(target)


def evaluate(
    lines: Iterable[Statement], scope: dict[str, Any], functions: Mapping[str, Any] = ON_ARRAYS
) -> None:
    """Run statements on arrays, or on whatever `functions` take. They read and assign `scope`."""
    operations = {**functions, **_OPERATORS}
    for target, text in lines:
        scope[target] = value_at(parse_statement(text), scope, operations)


def compile_statements(
    lines: Sequence[Statement],
    outputs: Sequence[str],
    states: Sequence[str],
    parameters: Sequence[str],
) -> int:
    """Return the address of a function that runs `lines`, then writes the variables `outputs`."""
    return _compile_once(tuple(lines), tuple(outputs), tuple(states), tuple(parameters))


@cache
def _compile_once(
    lines: tuple[Statement, ...],
    outputs: tuple[str, ...],
    states: tuple[str, ...],
    parameters: tuple[str, ...],
) -> int:
    from bio2if.expressions.native import compile_trees  # here, so that a dry run needs no numba

    # Going backwards, keep only the statements whose results are read.
    needed = set(outputs)
    assignments = []
    for target, text in reversed(lines):
        if target in needed:
            tree = parse_statement(text)
            assignments.append((target, tree))
            needed.remove(target)
            needed |= tree.reads
    return compile_trees(
        assignments=assignments[::-1],
        outputs=[symbol(name) for name in outputs],
        states=states,
        parameters=parameters,
    )
