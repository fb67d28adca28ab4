"""SIMD arithmetic written as ordinary expressions, which emit LLVM vector instructions."""

import ast
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from bio2if.fast.statements import Statement

LANES = 64
SINGLE = ir.VectorType(ir.FloatType(), LANES)
_FUSED = ("contract",)


@dataclass(frozen=True, eq=False)
class Vector:
    """One number a lane. Operators take another vector or a plain number."""

    builder: ir.IRBuilder
    code: Any

    def _lift(self, other: "Value") -> Any:
        return other.code if isinstance(other, Vector) else SINGLE([float(other)] * LANES)

    def _new(self, code: Any) -> "Vector":
        return Vector(self.builder, code)

    def __add__(self, other: "Value") -> "Vector":
        return self._new(self.builder.fadd(self.code, self._lift(other), flags=_FUSED))

    def __mul__(self, other: "Value") -> "Vector":
        return self._new(self.builder.fmul(self.code, self._lift(other), flags=_FUSED))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Value") -> "Vector":
        return self._new(self.builder.fsub(self.code, self._lift(other), flags=_FUSED))

    def __rsub__(self, other: float) -> "Vector":
        return self._new(self._lift(other)) - self

    def __truediv__(self, other: "Value") -> "Vector":
        if not isinstance(other, Vector):
            return self * (1 / other)
        return self._new(self.builder.fdiv(self.code, other.code))

    def __rtruediv__(self, other: float) -> "Vector":
        return self._new(self._lift(other)) / self

    def __lt__(self, other: "Value") -> "Vector":
        return self._new(self.builder.fcmp_ordered("<", self.code, self._lift(other)))

    def __gt__(self, other: "Value") -> "Vector":
        return self._new(self.builder.fcmp_ordered(">", self.code, self._lift(other)))

    def __and__(self, other: "Vector") -> "Vector":
        return self._new(self.builder.and_(self.code, other.code))

    def __abs__(self) -> "Vector":
        name, module = f"llvm.fabs.v{LANES}f32", self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(SINGLE, [SINGLE]), name)
        return self._new(self.builder.call(module.globals[name], [self.code]))

    def pick(self, a: "Value", b: "Value") -> "Vector":
        """Return `a` in the lanes where this flag is set, and `b` elsewhere."""
        return self._new(self.builder.select(self.code, self._lift(a), self._lift(b)))

    def at_most(self, other: "Value") -> "Vector":
        """Return the minimum; `other` where this is NaN."""
        return (self < other).pick(self, other)

    def at_least(self, other: "Value") -> "Vector":
        """Return the maximum; `other` where this is NaN."""
        return (self > other).pick(self, other)

    def bits(self) -> Any:
        """Return these flags as an integer, a bit a lane."""
        return self.builder.bitcast(self.code, ir.IntType(LANES))


Value = Vector | float
_OPERATIONS: dict[object, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    "abs": abs,
    "min": Vector.at_most,
    "max": Vector.at_least,
}


def execute(lines: Iterable[Statement], scope: dict[str, Any]) -> None:
    """Emit the statements' instructions. They read `scope`, and assign into it."""

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return scope[name]
            case ast.BinOp():
                return _OPERATIONS[type(node.op)](value(node.left), value(node.right))
            case ast.Call(func=ast.Name(id=name)):
                return _OPERATIONS[name](*map(value, node.args))
        return float(ast.literal_eval(node))

    for name, text in lines:
        scope[name] = value(ast.parse(text, mode="eval").body)
