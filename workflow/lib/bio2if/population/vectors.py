"""SIMD arithmetic written as ordinary expressions, which emit LLVM vector instructions."""

import math
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

LANES = 64  # neurons that are stepped together; a 64-bit mask has a bit for each
SINGLE = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FRACTION_BITS = 23  # of a number in single precision
_EXPONENT_BIAS = 127
_LOG_2_HEAD = 0.693359375  # log 2 to so few bits that its whole multiples are exact
_FUSED = ("contract",)  # lets LLVM fuse a multiplication and an addition


@dataclass(frozen=True, eq=False)
class Vector:
    """A number or a flag in each lane. Operators take another vector or a plain number.

    `code` is the LLVM value, and `builder` is where new instructions go.
    """

    builder: ir.IRBuilder
    code: Any

    def _code_of(self, other: "Operand") -> Any:
        return other.code if isinstance(other, Vector) else SINGLE([float(other)] * LANES)

    def _wrap(self, code: Any) -> "Vector":
        return Vector(self.builder, code)

    def __add__(self, other: "Operand") -> "Vector":
        return self._wrap(self.builder.fadd(self.code, self._code_of(other), flags=_FUSED))

    def __mul__(self, other: "Operand") -> "Vector":
        return self._wrap(self.builder.fmul(self.code, self._code_of(other), flags=_FUSED))

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: "Operand") -> "Vector":
        return self._wrap(self.builder.fsub(self.code, self._code_of(other), flags=_FUSED))

    def __rsub__(self, other: float) -> "Vector":
        return self._wrap(self._code_of(other)) - self

    def __truediv__(self, other: "Operand") -> "Vector":
        if not isinstance(other, Vector):
            return self * (1 / other)
        return self._wrap(self.builder.fdiv(self.code, other.code))

    def __rtruediv__(self, other: float) -> "Vector":
        return self._wrap(self._code_of(other)) / self

    def __lt__(self, other: "Operand") -> "Vector":
        return self._wrap(self.builder.fcmp_ordered("<", self.code, self._code_of(other)))

    def __gt__(self, other: "Operand") -> "Vector":
        return self._wrap(self.builder.fcmp_ordered(">", self.code, self._code_of(other)))

    def __and__(self, other: "Vector") -> "Vector":
        return self._wrap(self.builder.and_(self.code, other.code))

    def __abs__(self) -> "Vector":
        name = f"llvm.fabs.v{LANES}f32"
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(SINGLE, [SINGLE]), name)
        return self._wrap(self.builder.call(module.globals[name], [self.code]))

    def pick(self, a: "Operand", b: "Operand") -> "Vector":
        """Return `a` in the lanes where this flag is set, and `b` elsewhere."""
        return self._wrap(self.builder.select(self.code, self._code_of(a), self._code_of(b)))

    def at_most(self, other: "Operand") -> "Vector":
        """Return the minimum; `other` where this is NaN."""
        return (self < other).pick(self, other)

    def at_least(self, other: "Operand") -> "Vector":
        """Return the maximum; `other` where this is NaN."""
        return (self > other).pick(self, other)

    def exp(self) -> "Vector":
        """Return the exponential of numbers within ±80, as ``2^n exp(rest)`` by Taylor's series."""
        builder = self.builder
        biased = builder.fptosi((self * (1 / math.log(2)) + (_EXPONENT_BIAS + 0.5)).code, _INTEGERS)
        n = self._wrap(builder.sitofp(biased, SINGLE)) - _EXPONENT_BIAS
        rest = self - n * _LOG_2_HEAD - n * (math.log(2) - _LOG_2_HEAD)
        series = rest * (1 / 720) + 1 / 120
        for factor in (1 / 24, 1 / 6, 1 / 2, 1, 1):
            series = series * rest + factor
        power = builder.shl(biased, _INTEGERS([_FRACTION_BITS] * LANES))
        return series * self._wrap(builder.bitcast(power, SINGLE))

    def log(self) -> "Vector":
        """Return the logarithm of positive numbers, as ``n log 2 + log(rest)``.

        The rest lies between √½ and √2. Its logarithm is the series of ``2 artanh(z)``.
        """
        builder = self.builder
        shift = _INTEGERS([_FRACTION_BITS] * LANES)
        bits = builder.bitcast(self.code, _INTEGERS)
        root_half = builder.bitcast(self._code_of(math.sqrt(0.5)), _INTEGERS)
        n = builder.ashr(builder.sub(bits, root_half), shift)
        rest = self._wrap(builder.bitcast(builder.sub(bits, builder.shl(n, shift)), SINGLE))
        z = (rest - 1) / (rest + 1)
        series = z * (2 + z * z * (2 / 3 + z * z * (2 / 5 + z * z * (2 / 7))))
        return series + self._wrap(builder.sitofp(n, SINGLE)) * math.log(2)

    def bits(self) -> Any:
        """Return these flags as an integer, with a bit for each lane."""
        return self.builder.bitcast(self.code, ir.IntType(LANES))


Operand = Vector | float
FUNCTIONS = {
    "abs": abs,
    "min": Vector.at_most,
    "max": Vector.at_least,
    "exp": Vector.exp,
    "log": Vector.log,
}
"""What `bio2if.expressions.statements.evaluate` needs to emit statements as instructions."""
