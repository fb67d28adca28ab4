"""The expression tree on random formulas: whatever prints or rewrites it must keep its value."""

import ctypes
import random
import shutil
import subprocess

import numpy as np
import pytest

from bio2if import InputError
from bio2if.expressions import printers
from bio2if.expressions.algebra import split_linear
from bio2if.expressions.parsing import parse_formula, parse_statement, substitute_formulas
from bio2if.expressions.statements import evaluate, hoist_numbers, replace_names
from bio2if.expressions.text import formula_text, statement_text
from bio2if.expressions.tree import value_at

VALUES = {"x": 0.7, "y": -1.3, "e1": 2.1}
LEAVES = [*VALUES, "2", "0.1", "3e-05", "1.7"]
ARITHMETIC = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / (0.5 + abs({})))", "({} / 3)", "(-{})"),
    *("min({}, {})", "max({}, {})", "exp(min({}, 2))", "log(1 + abs({}))"),
]
FORMULAS = [
    *ARITHMETIC,
    *("({}^2)", "((1 + abs({}))^tanh({}))", "expm1(min({}, 2))", "({} if {} else {})"),
    *("({} < {})", "({} >= {})", "({} != {})", "({} < {} <= {})", "(not {})"),
    *("({} and {})", "({} or {})", "({} and {} and {})"),
]


def random_texts(forms, count=200):
    """Return fully bracketed formulas, the same ones each time."""
    rng = random.Random(0)

    def text(depth):
        if depth == 0 or rng.random() < 0.15:
            return rng.choice(LEAVES)
        form = rng.choice(forms)
        return form.format(*(text(depth - 1) for _ in range(form.count("{}"))))

    return [text(4) for _ in range(count)]


def shape(tree):
    return tree.op, tree.name, tree.value, [shape(arg) for arg in tree.args]


def statement_value(text, **more):
    scope = VALUES | more
    evaluate([("result", text)], scope)
    return scope["result"]


def run_in_c(folder, head, lines, real="double"):
    """Return `result_` after each line of C, in which every variable of `VALUES` ends in _."""
    if shutil.which("cc") is None:
        pytest.skip("needs a C compiler")
    variables = ", ".join(f"{name}_ = {value}" for name, value in VALUES.items())
    body = "\n".join(f"{line} out[{k}] = result_;" for k, line in enumerate(lines))
    function = f"void run(double *out) {{ {real} {variables}, result_;\n{body}\n}}"
    (folder / "a.c").write_text(f"#include <math.h>\n{head}\n{function}\n")
    options = ["-shared", "-fPIC", "-ffp-contract=off"]
    subprocess.run(["cc", *options, "a.c", "-o", "a.so", "-lm"], cwd=folder, check=True)
    out = (ctypes.c_double * len(lines))()
    ctypes.CDLL(str(folder / "a.so")).run(out)
    return list(out)


@pytest.mark.parametrize("power", [" ** ", "^"])
def test_a_printed_formula_is_read_as_the_same_tree(power):
    for tree in map(parse_formula, random_texts(FORMULAS)):
        assert shape(parse_formula(formula_text(tree, power))) == shape(tree)


def test_a_printed_statement_is_read_as_the_same_tree():
    for tree in map(parse_statement, random_texts(ARITHMETIC)):
        assert shape(parse_statement(statement_text(tree))) == shape(tree)


def test_printed_python_computes_what_the_tree_does_to_the_last_bit():
    functions = {"exp": np.exp, "log": np.log}
    for text in random_texts(ARITHMETIC):
        (line,) = printers.brian2([("result", text)])
        scope = VALUES | functions
        exec(line, scope)
        assert scope["result"] == statement_value(text) == value_at(parse_formula(text), VALUES)


def test_printed_c_computes_what_the_tree_does(tmp_path):
    lines = [("result", text) for text in random_texts(ARITHMETIC)]
    expected = [statement_value(text) for _, text in lines]
    assert run_in_c(tmp_path, "", printers.c_doubles(lines, {})) == pytest.approx(expected, 1e-12)


def test_printed_c_in_single_precision_does_so_too(tmp_path):
    lines = [("result", text) for text in random_texts(ARITHMETIC)]
    macros = {"LESSER": "fmin", "GREATER": "fmax", "ABSOLUTE": "fabs", "EXP": "exp", "LOG": "log"}
    head = "\n".join(f"#define {macro} {function}f" for macro, function in macros.items())
    computed = run_in_c(tmp_path, head, printers.c_floats(lines, {}), real="float")
    assert computed == pytest.approx([statement_value(text) for _, text in lines], 1e-4, 1e-5)


def test_printed_nmodl_computes_what_the_tree_does(tmp_path):
    """NEURON passes a formula on to C as it stands."""
    trees = [parse_formula(text) for text in random_texts(FORMULAS)]
    head = "double choose(double test, double a, double b) { return test ? a : b; }\n"
    head += "\n".join(f"#define {name} {name}_" for name in VALUES)
    lines = [f"result_ = {printers.NmodlPrinter().text(tree)};" for tree in trees]
    expected = [value_at(tree, VALUES) for tree in trees]
    assert run_in_c(tmp_path, head, lines) == pytest.approx(expected, 1e-12)


def test_nestml_declares_a_name_once_and_renames_functions():
    lines = [("x", "log(V) - -2"), ("x", "x / (h * 3)"), ("V", "x")]
    assert printers.nestml(lines, {"log": "ln", "h": "h_"}, known=["V"]) == [
        "x real = ln(V) - (-2.0)",
        "x = x / (h_*3.0)",
        "V = x",
    ]


def test_hoisting_keeps_every_bit():
    for text in random_texts(ARITHMETIC):
        numbers = {}
        ((_, without_numbers),) = hoist_numbers([("result", text)], numbers)
        assert statement_value(without_numbers, **numbers) == statement_value(text)


def test_statements_that_differ_in_their_numbers_signs_hoist_to_one():
    lines = [[("z", "1.0 + 2.0*x - 3.0*y")], [("z", "-4.0 - 5.0*x + 6.0*y")]]
    assert hoist_numbers(lines[0], {}) == hoist_numbers(lines[1], {})


def test_what_replaces_a_name_is_computed_first():
    for text in random_texts(ARITHMETIC):
        expected = statement_value(text, x=VALUES["y"] - 1)
        assert statement_value(replace_names(text, {"x": "y - 1"})) == expected
        assert (
            value_at(parse_formula(substitute_formulas(text, {"x": "y - 1"})), VALUES) == expected
        )


def test_a_linear_formula_is_its_offset_plus_its_slope_times_the_variable():
    lines = 0
    for tree in map(parse_formula, random_texts(FORMULAS, count=600)):
        if "x" in tree.reads and (line := split_linear(tree, "x")):
            lines += 1
            offset, slope = (value_at(part, {"y": -1.3, "e1": 2.1}) for part in line)
            for x in (-2.0, 0.7):
                assert offset + slope * x == pytest.approx(value_at(tree, VALUES | {"x": x}))
    assert lines > 20


@pytest.mark.parametrize("text", ["x * x", "1 / x", "exp(x)", "x^2", "1 if x > 0 else 2"])
def test_what_is_not_linear(text):
    assert split_linear(parse_formula(text), "x") is None


@pytest.mark.parametrize(
    "line", [("x", "y; z"), ("x", "other(y)"), ("x", "y /* z */"), ("x; y", "z"), ("x", "y\nz")]
)
def test_no_printer_lets_more_than_arithmetic_through(line):
    for write in (printers.c_floats, printers.c_doubles):
        with pytest.raises(InputError):
            write([line], {})
    with pytest.raises(InputError):
        printers.nestml([line], {}, known=[])
    with pytest.raises(InputError):
        printers.brian2([line])
