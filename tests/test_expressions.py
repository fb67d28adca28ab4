import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

from bio2if import InputError
from bio2if.cells import kernels
from bio2if.expressions.native import compile_formulas
from bio2if.expressions.parsing import parse_formula
from bio2if.expressions.tree import ON_ARRAYS, walk


def value(text, V, **parameters):
    address = compile_formulas([text], ["V"], list(parameters))
    values = np.array(list(parameters.values()), dtype=float)
    return kernels.evaluate_rows(address, np.array([[float(V)]]), values, 1)[0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-V^2", -9),
        ("2^V^2", 512),
        ("V**-1", 1 / 3),
        ("1e-3 * V", 0.003),
        ("1/2", 0.5),
        ("10 if 1 < V <= 3 and not V == 2 else 20", 10),
        ("max(V, 4) + min(V, 4) + abs(−V)", 10),
        ("log10(10^V) + floor(V / 2) + (V > 0)", 5),
    ],
)
def test_arithmetic(text, expected):
    assert value(text, 3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "limit", "slope"),
    [
        ("(V - c) / (1 - exp(-(V - c) / 10))", 10, 0.5),
        ("(c - V) / (exp((c - V) / 10) - 1)", 10, 0.5),
        ("(V - c) * (1 - exp(-0.1 * V + 0.1 * c))^-1", 10, 0.5),
        ("(V - c) * exp(V / 10) / (exp(V / 10) - exp(c / 10))", 10, 0.5),
        ("(V - c) / -expm1((c - V) / 10)", 10, 0.5),
        ("(V - c) / (2 * (1 - 1 / exp((V - c) / 10)))", 5, 0.25),
        ("(exp((V - c) / 10) - 1) / (V - c)", 0.1, 0.005),
        ("(V - c) / sinh((V - c) / 10)", 10, 0),
        ("(V - c)^2 / (cosh((V - c) / 10) - 1)", 200, 0),
    ],
)
@pytest.mark.parametrize("centre", [-45.7, 0.0])
def test_removable_singularities_give_their_limit(text, limit, slope, centre):
    for distance in (0, 1e-14, -1e-12, 1e-9, 1e-7, -1e-5, 1e-4, 1e-3):
        assert value(text, centre + distance, c=centre) == pytest.approx(
            limit + slope * distance, rel=1e-6
        )


def test_huge_exponents_stay_finite():
    assert value("exp(V) / (1 + exp(V))", 5000) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not allowed"),
        ("V.real", "a dot before"),
        ("V # note", "column 3"),
        ("epx(V)", "did you mean 'exp'"),
        ("exp(V, 2)", "takes 1"),
        ("0,5 * V", "decimals with a point"),
        ("V^2 + * 3", "column 7"),
        ("2(V + 1)", "write products with"),
        ("1e999", "finite"),
        ("", "empty"),
        ("-" * 5000 + "V", "nested"),
        ("V+" * 9000 + "V", "longer"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text)


TOKENS = [
    "V",
    "1",
    "2.5",
    "1e-3",
    "exp",
    "max",
    *"()+-*/^,<. ",
    " if ",
    " else ",
    "not ",
    "==",
    "j",
    "lambda",
    "True",
    "é",
]


@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)))
def test_any_text_gives_a_tree_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        for part in walk([parse_formula(text)]):
            assert part.op in ("number", "symbol", "chain", *ON_ARRAYS)
            assert part.op != "symbol" or (part.name.isascii() and part.name.isidentifier())


TREES = st.recursive(
    st.sampled_from([("V", 0.7), ("2", 2.0), ("0.3", 0.3)]),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"{p[0][0]} * {p[1][0]}", p[0][1] * p[1][1])),
        inner.map(lambda x: (f"(1 / (3 + tanh({x[0]})))", 1 / (3 + math.tanh(x[1])))),
    ),
    max_leaves=8,
)


@given(TREES)
def test_compiled_code_agrees_with_python(tree):
    assert value(tree[0], 0.7) == pytest.approx(tree[1], abs=1e-12)
