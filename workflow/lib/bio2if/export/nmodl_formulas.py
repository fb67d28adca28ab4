"""A cell's formulas as NMODL statements."""

from textwrap import fill

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.expressions.algebra import split_linear
from bio2if.expressions.parsing import in_order, parse_formula
from bio2if.expressions.printers import NmodlPrinter
from bio2if.expressions.tree import ARITHMETIC, ZERO, Expression, make, number, operation, symbol

CHOOSE = "FUNCTION choose(test, one, other) { if (test) { choose = one } else { choose = other } }"
"""The function that a mechanism with such statements needs."""

_VOLTAGE = "v"
_VOLTAGE_SHIFT = 1e-7  # mV; it keeps round voltages off each 0/0
_PRODUCT_POWERS = (1, 2, 3, 4)  # the exponents that are written as repeated products
_LONGEST_LINE = 96  # characters; NEURON's translator refuses long lines


class NmodlBlockWriter:
    """Writes formulas as a modeller would: with units folded away, and whole powers as products.

    No name of the cell is written.

    Parameters
    ----------
    variables
        The formulas in NMODL's names that stand for the cell's states, and for the parameters that
        stay adjustable. The other parameters become numbers.
    """

    def __init__(self, cell: Cell, variables: dict[str, str]) -> None:
        cell_equations = equations(cell)
        values = zip(cell_equations.parameters, cell.parameters.values(), strict=True)
        self._given = {name: number(value) for name, value in values}
        self._given["V"] = _line(offset=number(_VOLTAGE_SHIFT), slope=number(1))
        self._given |= {name: parse_formula(text) for name, text in variables.items()}
        self._definitions = {
            name: text
            for name, text in cell_equations.definitions.items()
            if name not in self._given
        }

    def block(self, outputs: dict[str, str]) -> str:
        """Return the statements that set `outputs`, with each definition computed once."""
        known = dict(self._given)
        local_variables: dict[str, Expression] = {}
        for name in in_order(list(outputs.values()), self._definitions):
            known[name] = _fold(parse_formula(self._definitions[name]), known)
            if not _is_line(known[name]):
                local_name = f"x{len(local_variables)}"
                local_variables[local_name] = known[name]
                known[name] = symbol(local_name)
        results = {name: _fold(parse_formula(text), known) for name, text in outputs.items()}

        lines = ["LOCAL " + ", ".join(local_variables)] if local_variables else []
        printer = NmodlPrinter()
        for name, expression in (local_variables | results).items():
            lines.append(f"{name} = {printer.text(expression)}")
        return "\n".join(fill(line, _LONGEST_LINE, break_long_words=False) for line in lines)


def _line(offset: Expression, slope: Expression) -> Expression:
    """Return ``slope * v + offset``. Its numbers keep all digits, so that a 0/0 still cancels."""
    if slope is ZERO:
        return offset
    return operation("+", operation("*", slope, symbol(_VOLTAGE)), offset)


def _is_line(expression: Expression) -> bool:
    """Tell whether a folded expression is a number, or was made by `_line`."""
    if expression.op != "+":
        return expression.op == "number"
    product, offset = expression.args
    return product.op == "*" and product.args[1].name == _VOLTAGE and offset.op == "number"


def _fold(expression: Expression, known: dict[str, Expression]) -> Expression:
    """Return an expression in NMODL's names, with each part that is linear in v as one `_line`."""
    if expression.op == "number":
        return number(expression.value or 0.0)
    if expression.op == "symbol":
        return known[expression.name]
    args = [_fold(arg, known) for arg in expression.args]
    if expression.op == "neg":
        return _fold_arithmetic("*", number(-1), args[0])
    if expression.op in ARITHMETIC:
        return _fold_arithmetic(expression.op, *args)
    if expression.op == "pow" and expression.args[1].value in _PRODUCT_POWERS:
        base, exponent = args
        product = base
        for _ in range(1, int(exponent.value or 0)):
            product = operation("*", product, base)
        return product
    return expression.with_args(args)


def _fold_arithmetic(sign: str, a: Expression, b: Expression) -> Expression:
    if sign == "/" and b.op == "number" and b.value:
        sign = "*"
        b = number(1 / b.value)
    result = operation(sign, a, b)
    if sign == "/" or not (_is_line(a) and _is_line(b)):
        return result
    if not result.reads:
        return make(sign, a, b)
    line = split_linear(result, _VOLTAGE)
    return result if line is None else _line(*line)
