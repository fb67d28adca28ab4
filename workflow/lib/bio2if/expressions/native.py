"""Expressions as machine code, through the LLVM that numba ships.

Each function is ``int f(double *state, double *parameters, double *out)``. Kernels call it by
address, so they compile once for all cells, and a new cell costs milliseconds. Names from a file
never reach the generated code: they become positions in the two input arrays.

A function returns 1 where a denominator that depends on V has cancelled to nearly nothing. Its
caller (`bio2if.cells.kernels.evaluate`) then takes the limit from neighbouring voltages.
"""

from collections.abc import Mapping, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

from llvmlite import ir

from bio2if.expressions.parsing import in_order, parse_formula
from bio2if.expressions.tree import ARITHMETIC, FUNCTIONS, Expression
from bio2if.runtime.compiling import native_function, to_machine_code

_DOUBLE = ir.DoubleType()
_CANCELLED = 1e-7  # a denominator this small, relative to its terms, has lost half its digits
_LARGEST_EXPONENT = 350.0  # the product of two exponentials stays finite
_PRODUCT_POWERS = range(1, 9)  # the exponents for which repeated products are quicker than pow
_INVERTIBLE = (1e-100, 1e100)  # sizes of a constant divisor whose inverse is far from overflow
# Each zero costs a comparison at run time, so only so many are followed.
_MOST_ZEROS = 16
_MOST_ZEROS_OF_SUMMANDS = 4
_INTRINSICS = {"abs": "llvm.fabs.f64", "sqrt": "llvm.sqrt.f64"}


class _Zero(NamedTuple):
    """A number whose vanishing makes another vanish, with the size of its terms (None for 1)."""

    code: Any
    size: Any = None


class _Register(NamedTuple):
    """A computed number, whether it depends on V, and how to tell that it has cancelled."""

    code: Any
    varies: bool = False
    zeros: tuple[_Zero, ...] = ()


def _zeros_of_either(a: _Register, b: _Register) -> tuple[_Zero, ...]:
    distinct = {id(zero.code): zero for zero in a.zeros + b.zeros}
    return tuple(distinct.values())[:_MOST_ZEROS]


class _LlvmPrinter:
    """Writes one function's instructions.

    Attributes
    ----------
    scope
        The register that holds each name.
    singular
        The flag that some denominator has cancelled.
    """

    def __init__(self, function: ir.Function) -> None:
        self.module = function.module
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.scope: dict[str, _Register] = {}
        self.singular = ir.Constant(ir.IntType(1), 0)

    def address(self, array: Any, index: int) -> Any:
        """Return a pointer to an element of an array."""
        return self.builder.gep(array, [ir.Constant(ir.IntType(32), index)])

    def write(self, expression: Expression) -> _Register:
        """Write the instructions that compute an expression."""
        op = expression.op
        args = expression.args
        if op == "number":
            return _Register(_DOUBLE(expression.value))
        if op == "symbol":
            return self.scope[expression.name]
        if op in ARITHMETIC:
            return self._arithmetic(op, self.write(args[0]), self.write(args[1]))
        if op == "neg":
            operand = self.write(args[0])
            return operand._replace(code=self.builder.fneg(operand.code))
        if op == "pow":
            return self._power(self.write(args[0]), args[1])
        if op in ("min", "max"):
            a, b = map(self.write, args)
            extreme = self._extreme(op, a.code, b.code)
            return _Register(extreme, a.varies or b.varies, _zeros_of_either(a, b))
        if op in FUNCTIONS:
            return self._function(op, self.write(args[0]))
        if op == "if":
            a, b = map(self.write, args[1:])
            chosen = self.builder.select(self._truth(args[0]), a.code, b.code)
            return _Register(chosen, a.varies or b.varies, _zeros_of_either(a, b))
        return _Register(self.builder.uitofp(self._truth(expression), _DOUBLE))

    def _truth(self, expression: Expression) -> Any:
        """Write a condition, as a single bit."""
        builder = self.builder
        if expression.signs:
            operands = [self.write(arg).code for arg in expression.args]
            links = zip(expression.signs, operands, operands[1:], strict=False)
            return reduce(builder.and_, [builder.fcmp_ordered(sign, a, b) for sign, a, b in links])
        if expression.op in ("and", "or"):
            join = builder.and_ if expression.op == "and" else builder.or_
            return reduce(join, [self._truth(arg) for arg in expression.args])
        if expression.op == "not":
            return builder.not_(self._truth(expression.args[0]))
        return builder.fcmp_ordered("!=", self.write(expression).code, _DOUBLE(0.0))

    def _arithmetic(self, sign: str, a: _Register, b: _Register) -> _Register:
        varies = a.varies or b.varies
        if sign == "*":
            return _Register(self.builder.fmul(a.code, b.code), varies, _zeros_of_either(a, b))
        if sign == "/":
            is_number = isinstance(b.code, ir.Constant)
            if is_number and _INVERTIBLE[0] < abs(b.code.constant) < _INVERTIBLE[1]:
                return self._arithmetic("*", a, _Register(_DOUBLE(1 / b.code.constant)))
            self._flag_if_cancelled(b)
            return _Register(self.builder.fdiv(a.code, b.code), varies, a.zeros)
        add = self.builder.fadd if sign == "+" else self.builder.fsub
        total = add(a.code, b.code)
        if not varies:
            return _Register(total)
        zeros: tuple[_Zero, ...] = (_Zero(total, size=a.code),)
        # Both terms may vanish together, as in V - shift with a shift of 0.
        if not (a.varies and b.varies) or (a.zeros and b.zeros):
            zeros += _zeros_of_either(a, b)[:_MOST_ZEROS_OF_SUMMANDS]
        return _Register(total, varies, zeros)

    def _power(self, base: _Register, exponent: Expression) -> _Register:
        if exponent.op == "number" and exponent.value in _PRODUCT_POWERS:
            factors = [base.code] * int(exponent.value or 0)
            return base._replace(code=reduce(self.builder.fmul, factors))
        power = self.write(exponent)
        if exponent.op != "number":  # it may be negative, which makes the base a denominator
            self._flag_if_cancelled(base)
        code = self._call("pow", base.code, power.code)
        return _Register(code, base.varies or power.varies, base.zeros)

    def _function(self, name: str, x: _Register) -> _Register:
        argument = x.code
        if name in ("exp", "expm1", "sinh", "cosh"):
            argument = self._extreme("min", argument, _DOUBLE(_LARGEST_EXPONENT))
        if name in ("sinh", "cosh"):
            argument = self._extreme("max", argument, _DOUBLE(-_LARGEST_EXPONENT))
        code = self._call(name, argument)
        if name in ("abs", "sqrt"):
            return x._replace(code=code)
        if name in ("exp", "cosh", "floor", "ceil") or not x.varies:  # these never cancel
            return _Register(code, x.varies)
        return _Register(code, x.varies, (_Zero(code),))

    def _extreme(self, which: str, a: Any, b: Any) -> Any:
        """Write min or max so that a NaN in `a` passes through."""
        beyond = self.builder.fcmp_ordered(">" if which == "min" else "<", a, b)
        return self.builder.select(beyond, b, a)

    def _call(self, name: str, *arguments: Any) -> Any:
        """Write a call to C's mathematical library."""
        linked_name = _INTRINSICS.get(name, name)
        if linked_name not in self.module.globals:
            prototype = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments))
            ir.Function(self.module, prototype, linked_name).attributes.add("readnone")
        return self.builder.call(self.module.globals[linked_name], arguments)

    def _flag_if_cancelled(self, denominator: _Register) -> None:
        for zero in denominator.zeros:
            bound = _DOUBLE(_CANCELLED)
            if zero.size is not None:
                bound = self.builder.fmul(bound, self._call("abs", zero.size))
            is_small = self.builder.fcmp_ordered("<=", self._call("abs", zero.code), bound)
            self.singular = self.builder.or_(self.singular, is_small)


def compile_formulas(
    outputs: Sequence[str],
    states: Sequence[str],
    parameters: Sequence[str],
    definitions: Mapping[str, str] | None = None,
) -> int:
    """Return the address of a function that writes `outputs`. The first state is the voltage."""
    named_formulas = tuple((definitions or {}).items())
    return _compile_once(tuple(outputs), tuple(states), tuple(parameters), named_formulas)


@cache
def _compile_once(
    outputs: tuple[str, ...],
    states: tuple[str, ...],
    parameters: tuple[str, ...],
    named_formulas: tuple[tuple[str, str], ...],
) -> int:
    definitions = dict(named_formulas)
    needed = in_order(outputs, definitions)
    return compile_trees(
        assignments=[(name, parse_formula(definitions[name])) for name in needed],
        outputs=[parse_formula(text) for text in outputs],
        states=states,
        parameters=parameters,
    )


def compile_trees(
    assignments: Sequence[tuple[str, Expression]],
    outputs: Sequence[Expression],
    states: Sequence[str],
    parameters: Sequence[str],
) -> int:
    """Return the address of a new function that runs `assignments`, then writes `outputs`."""
    function = native_function("formulas")
    state_array, parameter_array, output_array = function.args
    printer = _LlvmPrinter(function)
    builder = printer.builder
    for array, names in ((state_array, states), (parameter_array, parameters)):
        for index, name in enumerate(names):
            printer.scope[name] = _Register(builder.load(printer.address(array, index)))
    voltage = printer.scope[states[0]].code
    printer.scope[states[0]] = _Register(voltage, varies=True, zeros=(_Zero(voltage),))
    for name, expression in assignments:
        printer.scope[name] = printer.write(expression)
    for index, expression in enumerate(outputs):
        builder.store(printer.write(expression).code, printer.address(output_array, index))
    builder.ret(builder.zext(printer.singular, ir.IntType(32)))
    return to_machine_code(function)
