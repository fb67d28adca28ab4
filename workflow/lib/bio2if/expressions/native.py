"""Expressions as machine code, through the LLVM that numba ships.

Each function is ``int f(double *state, double *parameters, double *out)``. Kernels call it by
address, so they compile once for all cells, and a new cell costs milliseconds. Names from a file
never reach the generated code: they become positions in the two input arrays.

A function returns 1 where a denominator that depends on V has cancelled to nearly nothing. Its
caller (`bio2if.cells.kernels.evaluate`) then takes the limit from neighbouring voltages.
"""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from graphlib import TopologicalSorter
from typing import Any

from llvmlite import ir

from bio2if.expressions.parsing import parse, reads
from bio2if.runtime.compiling import link, native_function

_DOUBLE = ir.DoubleType()
_CANCELLED = 1e-7  # a denominator this small, relative to its terms, has lost half its digits
_LARGEST_EXPONENT = 350.0  # the product of two exponentials stays finite
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_INTRINSICS = {"abs": "llvm.fabs.f64", "sqrt": "llvm.sqrt.f64"}


@dataclass(frozen=True)
class _Value:
    """A computed number, and the means to tell that it has cancelled at this voltage."""

    code: Any
    varies: bool = False
    # Pairs (x, y): the value vanishes where x does, and y is the size of x's terms (None for 1).
    zeros: tuple[tuple[Any, Any], ...] = ()


class _Writer:
    """Writes one function's instructions."""

    def __init__(self, function: ir.Function) -> None:
        self.module = function.module
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.scope: dict[str, _Value] = {}
        self.singular = ir.Constant(ir.IntType(1), 0)

    def slot(self, array: Any, index: int) -> Any:
        return self.builder.gep(array, [ir.Constant(ir.IntType(32), index)])

    def write(self, node: ast.expr) -> _Value:
        match node:
            case ast.Constant(value=int() | float() as number):
                return _Value(_DOUBLE(float(number)))
            case ast.Name(id=name):
                return self.scope[name]
            case ast.UnaryOp(op=ast.UAdd()):
                return self.write(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                x = self.write(node.operand)
                return _Value(self.builder.fneg(x.code), x.varies, x.zeros)
            case (
                ast.BinOp(left=base, op=ast.Pow(), right=exponent)
                | ast.Call(func=ast.Name(id="pow"), args=[base, exponent])
            ):
                return self._power(self.write(base), exponent)
            case ast.BinOp():
                return self._arithmetic(node.op, self.write(node.left), self.write(node.right))
            case ast.Call(func=ast.Name(id=name)):
                return self._function(name, [self.write(argument) for argument in node.args])
            case ast.IfExp():
                a, b = self.write(node.body), self.write(node.orelse)
                chosen = self.builder.select(self._truth(node.test), a.code, b.code)
                return _Value(chosen, a.varies or b.varies, _joined(a, b))
        return _Value(self.builder.uitofp(self._truth(node), _DOUBLE))

    def _truth(self, node: ast.expr) -> Any:
        builder = self.builder
        match node:
            case ast.Compare():
                terms = [self.write(term).code for term in (node.left, *node.comparators)]
                tests = [
                    builder.fcmp_ordered(_COMPARISONS[type(op)], a, b)
                    for op, a, b in zip(node.ops, terms, terms[1:], strict=False)
                ]
                return reduce(builder.and_, tests)
            case ast.BoolOp():
                join = builder.and_ if isinstance(node.op, ast.And) else builder.or_
                return reduce(join, [self._truth(value) for value in node.values])
            case ast.UnaryOp(op=ast.Not()):
                return builder.not_(self._truth(node.operand))
        return builder.fcmp_ordered("!=", self.write(node).code, _DOUBLE(0.0))

    def _arithmetic(self, op: ast.operator, a: _Value, b: _Value) -> _Value:
        varies = a.varies or b.varies
        if isinstance(op, ast.Mult):
            return _Value(self.builder.fmul(a.code, b.code), varies, _joined(a, b))
        if isinstance(op, ast.Div):
            if isinstance(b.code, ir.Constant) and 1e-100 < abs(b.code.constant) < 1e100:
                return self._arithmetic(ast.Mult(), a, _Value(_DOUBLE(1 / b.code.constant)))
            self._watch(b)
            return _Value(self.builder.fdiv(a.code, b.code), varies, a.zeros)
        add = self.builder.fadd if isinstance(op, ast.Add) else self.builder.fsub
        total = add(a.code, b.code)
        # Both terms may vanish together, as in V - shift with a shift of 0.
        shared = _joined(a, b) if not (a.varies and b.varies) or (a.zeros and b.zeros) else ()
        return _Value(total, varies, ((total, a.code), *shared[:4]) if varies else ())

    def _power(self, base: _Value, exponent: ast.expr) -> _Value:
        if isinstance(exponent, ast.Constant) and exponent.value in range(1, 9):
            factors = [base.code] * int(float(ast.unparse(exponent)))
            return _Value(reduce(self.builder.fmul, factors), base.varies, base.zeros)
        power = self.write(exponent)
        if not isinstance(exponent, ast.Constant):  # it may be negative
            self._watch(base)
        code = self._library("pow", base.code, power.code)
        return _Value(code, base.varies or power.varies, base.zeros)

    def _function(self, name: str, arguments: list[_Value]) -> _Value:
        x, last = arguments[0], arguments[-1]
        varies = x.varies or last.varies
        if name in ("min", "max"):
            return _Value(self._pick(name, x.code, last.code), varies, _joined(x, last))
        argument = x.code
        if name in ("exp", "expm1", "sinh", "cosh"):
            argument = self._pick("min", argument, _DOUBLE(_LARGEST_EXPONENT))
        if name in ("sinh", "cosh"):
            argument = self._pick("max", argument, _DOUBLE(-_LARGEST_EXPONENT))
        code = self._library(name, argument)
        if name in ("abs", "sqrt"):
            return _Value(code, varies, x.zeros)
        never_cancels = name in ("exp", "cosh", "floor", "ceil") or not varies
        return _Value(code, varies, () if never_cancels else ((code, None),))

    def _pick(self, which: str, a: Any, b: Any) -> Any:
        """Write min or max so that a NaN in `a` passes through."""
        beyond = self.builder.fcmp_ordered(">" if which == "min" else "<", a, b)
        return self.builder.select(beyond, b, a)

    def _library(self, name: str, *arguments: Any) -> Any:
        symbol = _INTRINSICS.get(name, name)
        if symbol not in self.module.globals:
            prototype = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
            ir.Function(self.module, prototype, symbol).attributes.add("readnone")
        return self.builder.call(self.module.globals[symbol], arguments)

    def _watch(self, denominator: _Value) -> None:
        for value, size in denominator.zeros:
            bound = _DOUBLE(_CANCELLED)
            if size is not None:
                bound = self.builder.fmul(bound, self._library("abs", size))
            small = self.builder.fcmp_ordered("<=", self._library("abs", value), bound)
            self.singular = self.builder.or_(self.singular, small)


def _joined(a: _Value, b: _Value) -> tuple[tuple[Any, Any], ...]:
    return tuple({id(zero[0]): zero for zero in a.zeros + b.zeros}.values())[:16]


def compile_formulas(
    outputs: Sequence[str],
    states: Sequence[str],
    parameters: Sequence[str],
    definitions: Mapping[str, str] | None = None,
) -> int:
    """Return the address of a function that writes `outputs`. The first state is the voltage."""
    return _compile(
        tuple(outputs), tuple(states), tuple(parameters), tuple((definitions or {}).items())
    )


def in_order(outputs: Sequence[str], definitions: Mapping[str, str]) -> list[str]:
    """List the definitions that `outputs` read, each after those that it reads itself."""
    graph: dict[str, list[str]] = {}
    pending = [name for text in outputs for name in sorted(reads(text))]
    while pending:
        name = pending.pop()
        if name in definitions and name not in graph:
            graph[name] = sorted(reads(definitions[name]) & definitions.keys())
            pending += graph[name]
    return list(TopologicalSorter(graph).static_order())


@cache
def _compile(
    outputs: tuple[str, ...],
    states: tuple[str, ...],
    parameters: tuple[str, ...],
    definitions: tuple[tuple[str, str], ...],
) -> int:
    function = native_function("formulas")
    state, values, out = function.args
    writer = _Writer(function)
    for array, labels in ((state, states), (values, parameters)):
        for index, name in enumerate(labels):
            writer.scope[name] = _Value(writer.builder.load(writer.slot(array, index)))
    voltage = writer.scope[states[0]].code
    writer.scope[states[0]] = _Value(voltage, varies=True, zeros=((voltage, None),))
    texts = dict(definitions)
    for name in in_order(outputs, texts):
        writer.scope[name] = writer.write(parse(texts[name]))
    for index, text in enumerate(outputs):
        writer.builder.store(writer.write(parse(text)).code, writer.slot(out, index))
    writer.builder.ret(writer.builder.zext(writer.singular, ir.IntType(32)))
    return link(function)
