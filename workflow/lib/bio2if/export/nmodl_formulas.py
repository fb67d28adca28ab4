"""A cell's formulas as NMODL statements."""

import ast
from itertools import pairwise
from textwrap import fill
from typing import Any

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations
from bio2if.expressions.native import in_order
from bio2if.expressions.parsing import parse

CHOOSE = "FUNCTION choose(test, one, other) { if (test) { choose = one } else { choose = other } }"
"""The function that a mechanism with such statements needs."""

_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.And: "&&", ast.Or: "||"}
_SIGNS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


class Writer:
    """Writes formulas as a modeller would: with units folded away, and whole powers as products.

    `variables` are what stands in NMODL for the cell's states, and for parameters that stay free.
    No name of the cell is written.
    """

    def __init__(self, cell: Cell, variables: dict[str, str]) -> None:
        own = equations(cell)
        self.definitions = own.definitions
        values = zip(own.parameters, cell.parameters.values(), strict=True)
        # A line in V is a polynomial; the shift keeps round voltages off each 0/0.
        self.given: dict[str, Any] = {name: np.poly1d([x]) for name, x in values}
        self.given |= {"V": np.poly1d([1.0, 1e-7]), **variables}

    def block(self, outputs: dict[str, str]) -> str:
        """Return the statements that set `outputs`, with each definition computed once."""
        free = {name: text for name, text in self.definitions.items() if name not in self.given}
        self.known = dict(self.given)
        lines: dict[str, str] = {}
        for name in in_order(list(outputs.values()), free):
            value = self.known[name] = self.value(parse(self.definitions[name]))
            if isinstance(value, str):
                self.known[name] = f"x{len(lines)}"
                lines[self.known[name]] = value
        local = "LOCAL " + ", ".join(lines) if lines else ""
        lines |= {name: self.text(parse(text)) for name, text in outputs.items()}
        statements = [local, *(f"{name} = {text}" for name, text in lines.items())]
        # NEURON's translator refuses long lines.
        return "\n".join(fill(x, 96, break_long_words=False) for x in statements if x)

    def text(self, node: ast.expr) -> str:
        return self.written(self.value(node))

    @staticmethod
    def written(value: Any) -> str:
        if isinstance(value, str):
            return value
        slope, offset = float(value[1]), float(value[0])  # in full, so that a 0/0 still cancels
        return f"({slope!r}*v + {offset!r})" if slope else f"({offset!r})"

    def value(self, node: ast.expr) -> Any:
        """Return a line in V as a polynomial, and all else as text."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.poly1d([float(number)])
            case ast.Name(id=name):
                return self.known[name]
            case ast.UnaryOp(op=ast.Not()):
                return f"(!{self.text(node.operand)})"
            case ast.UnaryOp():
                sign = ast.Constant(-1 if isinstance(node.op, ast.USub) else 1)
                return self.value(ast.BinOp(sign, ast.Mult(), node.operand))
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=1 | 2 | 3 | 4 as power)):
                return f"({' * '.join([self.text(node.left)] * int(power.real))})"
            case ast.BinOp(op=ast.Pow()):
                return f"pow({self.text(node.left)}, {self.text(node.right)})"
            case ast.BinOp():
                return self.arithmetic(
                    _SIGNS[type(node.op)], *map(self.value, (node.left, node.right))
                )
            case ast.Call(func=ast.Name(id="min" | "max" as name), args=[one, other]):
                a, b = self.text(one), self.text(other)
                return f"choose({a} {'<' if name == 'min' else '>'} {b}, {a}, {b})"
            case ast.Call(func=ast.Name(id="expm1"), args=[one]):
                return f"(exp({self.text(one)}) - 1)"
            case ast.Call(func=ast.Name(id=name)):
                return (
                    f"{'fabs' if name == 'abs' else name}({', '.join(map(self.text, node.args))})"
                )
            case ast.IfExp():
                return f"choose({', '.join(map(self.text, (node.test, node.body, node.orelse)))})"
            case ast.Compare():
                terms = pairwise(map(self.text, [node.left, *node.comparators]))
                tests = zip(terms, (_SIGNS[type(op)] for op in node.ops), strict=True)
                return f"({' && '.join(f'({a} {sign} {b})' for (a, b), sign in tests)})"
            case ast.BoolOp():
                return f"({_SIGNS[type(node.op)].join(map(self.text, node.values))})"
        raise ValueError(f"cannot write {ast.unparse(node)} in NMODL")

    def arithmetic(self, sign: str, a: Any, b: Any) -> Any:
        if sign == "/" and not isinstance(b, str) and not b.order and b[0]:
            sign, b = "*", np.poly1d([1 / b[0]])
        lines = sign != "/" and not isinstance(a, str) and not isinstance(b, str)
        if lines and (line := {"+": a + b, "-": a - b, "*": a * b}[sign]).order < 2:
            return line
        return f"({self.written(a)} {sign} {self.written(b)})"
