"""SIMD arithmetic written as ordinary expressions, which emit LLVM vector instructions."""

import math
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

LANES = 64
SINGLE = ir.VectorType(ir.FloatType(), LANES)
_WHOLE = ir.VectorType(ir.IntType(32), LANES)
_FRACTION_BITS, _BIAS = 23, 127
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

    def exp(self) -> "Vector":
        """Return the exponential of numbers within ±80, as 2^n times a series in the rest."""
        builder = self.builder
        biased = builder.fptosi((self * (1 / math.log(2)) + (_BIAS + 0.5)).code, _WHOLE)
        n = self._new(builder.sitofp(biased, SINGLE)) - _BIAS
        rest = self - n * 0.693359375 - n * (math.log(2) - 0.693359375)  # the first is exact
        series = rest * (1 / 720) + 1 / 120
        for factor in (1 / 24, 1 / 6, 1 / 2, 1, 1):
            series = series * rest + factor
        power = builder.shl(biased, _WHOLE([_FRACTION_BITS] * LANES))
        return series * self._new(builder.bitcast(power, SINGLE))

    def log(self) -> "Vector":
        """Return the logarithm of positive numbers, as n log 2 plus a series in the rest."""
        builder, shift = self.builder, _WHOLE([_FRACTION_BITS] * LANES)
        bits = builder.bitcast(self.code, _WHOLE)
        root_half = builder.bitcast(self._lift(math.sqrt(0.5)), _WHOLE)
        n = builder.ashr(builder.sub(bits, root_half), shift)
        rest = self._new(builder.bitcast(builder.sub(bits, builder.shl(n, shift)), SINGLE))
        z = (rest - 1) / (rest + 1)
        series = z * (2 + z * z * (2 / 3 + z * z * (2 / 5 + z * z * (2 / 7))))
        return series + self._new(builder.sitofp(n, SINGLE)) * math.log(2)

    def bits(self) -> Any:
        """Return these flags as an integer, a bit a lane."""
        return self.builder.bitcast(self.code, ir.IntType(LANES))


Value = Vector | float
FUNCTIONS = {
    "abs": abs,
    "min": Vector.at_most,
    "max": Vector.at_least,
    "exp": Vector.exp,
    "log": Vector.log,
}
"""What `bio2if.expressions.statements.evaluate` needs to emit statements as instructions."""
