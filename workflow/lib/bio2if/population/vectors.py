"""SIMD arithmetic written as ordinary expressions, which emit LLVM vector instructions."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

LANES = 32
SINGLE, DOUBLE, INTEGER, PAIR, FLAG = (
    ir.VectorType(element, LANES)
    for element in (ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64), ir.IntType(1))
)
_FUSED = ("contract",)


def constant(kind: ir.VectorType, value: float) -> ir.Constant:
    """Return a vector with one value in every lane."""
    return ir.Constant(
        kind, [int(value) if isinstance(kind.element, ir.IntType) else float(value)] * kind.count
    )


@dataclass(frozen=True, eq=False)
class Vector:
    """One number a lane. Operators take another vector or a plain number."""

    builder: ir.IRBuilder
    code: Any

    def _lift(self, other: "Vector | float") -> Any:
        return other.code if isinstance(other, Vector) else constant(self.code.type, other)

    def _new(self, code: Any) -> "Vector":
        return Vector(self.builder, code)

    def __add__(self, other: "Vector | float") -> "Vector":
        if self.code.type == INTEGER:
            return self._new(self.builder.add(self.code, self._lift(other)))
        return self._new(self.builder.fadd(self.code, self._lift(other), flags=_FUSED))

    def __mul__(self, other: "Vector | float") -> "Vector":
        if self.code.type == INTEGER:
            return self._new(self.builder.mul(self.code, self._lift(other)))
        return self._new(self.builder.fmul(self.code, self._lift(other), flags=_FUSED))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Vector | float") -> "Vector":
        return self._new(self.builder.fsub(self.code, self._lift(other), flags=_FUSED))

    def __rsub__(self, other: float) -> "Vector":
        return self._new(self._lift(other)) - self

    def __truediv__(self, other: "Vector") -> "Vector":
        return self._new(self.builder.fdiv(self.code, other.code))

    def __lt__(self, other: "Vector | float") -> "Vector":
        return self._new(self.builder.fcmp_ordered("<", self.code, self._lift(other)))

    def __ge__(self, other: "Vector | float") -> "Vector":
        return self._new(self.builder.fcmp_ordered(">=", self.code, self._lift(other)))

    def __and__(self, other: "Vector") -> "Vector":
        return self._new(self.builder.and_(self.code, other.code))

    def __or__(self, other: "Vector") -> "Vector":
        return self._new(self.builder.or_(self.code, other.code))

    def __invert__(self) -> "Vector":
        return self._new(self.builder.xor(self.code, constant(FLAG, 1)))

    def __abs__(self) -> "Vector":
        return self._intrinsic(f"llvm.fabs.v{LANES}f32", SINGLE, self.code)

    def inverse_fourth_root(self, refinements: int) -> "Vector":
        """Return x^(-1/4) for x > 0, several times faster than two roots and a division.

        The float's bits, read as its logarithm, give it to 3 %. Each Newton step squares that.
        """
        quarter = self.builder.lshr(self.cast("bitcast", INTEGER).code, constant(INTEGER, 2))
        y = self._new(self.builder.sub(constant(INTEGER, 0x4F58CAE5), quarter)).cast(
            "bitcast", SINGLE
        )
        scaled = self * 0.25
        for _ in range(refinements):
            square = y * y
            y = y * (1.25 - scaled * square * square)
        return y

    def pick(self, a: "Vector", b: "Vector | float") -> "Vector":
        """Return `a` in the lanes where this flag is set, and `b` elsewhere."""
        return self._new(self.builder.select(self.code, a.code, a._lift(b)))

    def at_most(self, other: "Vector | float") -> "Vector":
        """Return the minimum; `other` where this is NaN."""
        return (self < other).pick(self, other)

    def at_least(self, other: "Vector | float") -> "Vector":
        """Return the maximum; `other` where this is NaN."""
        return (self >= other).pick(self, other)

    def cast(self, instruction: str, kind: ir.Type) -> "Vector":
        """Convert with one of LLVM's cast instructions, such as "fptosi"."""
        return self._new(getattr(self.builder, instruction)(self.code, kind))

    def pairs(self, table: Any, offset: Any) -> tuple["Vector", "Vector"]:
        """Read ``table[offset + self]`` and its successor, in one load a lane."""
        builder, single = self.builder, ir.FloatType()
        base = builder.gep(builder.bitcast(table, single.as_pointer()), [offset])
        places = ir.VectorType(single.as_pointer(), LANES)
        offsets = builder.shl(builder.sext(self.code, PAIR), constant(PAIR, 2))
        first = builder.insert_element(
            constant(PAIR, 0), builder.ptrtoint(base, PAIR.element), INTEGER.element(0)
        )
        addresses = builder.add(builder.shuffle_vector(first, first, constant(INTEGER, 0)), offsets)
        both = self._intrinsic(
            f"llvm.masked.gather.v{LANES}i64.v{LANES}p0",
            PAIR,
            builder.inttoptr(addresses, places),
            INTEGER.element(4),
            constant(FLAG, 1),
            constant(PAIR, 0),
        ).code
        floats = builder.bitcast(both, ir.VectorType(single, 2 * LANES))
        first, second = (
            builder.shuffle_vector(
                floats, floats, ir.Constant(INTEGER, list(range(k, 2 * LANES, 2)))
            )
            for k in (0, 1)
        )
        return self._new(first), self._new(second)

    def _intrinsic(self, name: str, result: ir.Type, *arguments: Any) -> "Vector":
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(result, [a.type for a in arguments]), name)
        return self._new(self.builder.call(module.globals[name], arguments))
