"""Statements and formulas in the languages of the simulators.

Each printer walks the tree, so code holds only the tree's operations, numbers and checked names.
"""

from collections.abc import Iterable, Mapping

from bio2if.errors import require_identifier
from bio2if.expressions.parsing import STATEMENT_FUNCTIONS, parse_statement
from bio2if.expressions.statements import Statement
from bio2if.expressions.text import Binding, Printed, StatementPrinter
from bio2if.expressions.tree import Expression, is_negated, operation, walk

# The templates define these macros for single precision.
_C_FLOAT_FUNCTIONS = {
    "min": "LESSER",
    "max": "GREATER",
    "abs": "ABSOLUTE",
    "exp": "EXP",
    "log": "LOG",
}
_C_DOUBLE_FUNCTIONS = {"min": "fmin", "max": "fmax", "abs": "fabs"}


class _CodePrinter(StatementPrinter):
    """Prints for a simulator: every number as a float, and never two signs in a row.

    Parameters
    ----------
    names, functions
        What to print for some symbols, and for some functions.
    name_suffix, number_suffix
        What to append to all other symbols, and to numbers.
    """

    def __init__(
        self,
        names: Mapping[str, str] | None = None,
        functions: Mapping[str, str] | None = None,
        name_suffix: str = "",
        number_suffix: str = "",
    ) -> None:
        super().__init__(names)
        self.functions = functions or {}
        self.name_suffix = name_suffix
        self.number_suffix = number_suffix

    def assignment(self, statement: Statement, declared_type: str = "") -> str:
        """Return ``name = expression``, or with a type ``name type = expression``."""
        target, text = statement
        left = self.symbol(require_identifier(target))
        if declared_type:
            left += f" {declared_type}"
        return f"{left} = {self.text(parse_statement(text))}"

    def symbol(self, name: str) -> str:
        return self.names.get(name, name + self.name_suffix)

    def digits(self, number: Expression) -> str:
        return repr(abs(number.value or 0.0)) + self.number_suffix

    def arithmetic(self, sign: str, expression: Expression, binding: Binding) -> Printed:
        left, right = expression.args
        second = self.operand(right, binding + 1)
        if second.startswith("-"):
            second = f"({second})"
        return self.operand(left, binding) + sign + second, binding

    def negation(self, operand: Expression) -> Printed:
        text = self.operand(operand, Binding.ATOM)
        return (f"-({text})" if text.startswith("-") else f"-{text}"), Binding.SIGN

    def function(self, name: str, args: tuple[Expression, ...]) -> Printed:
        return self.call(self.functions.get(name, name), args)


class NmodlPrinter(_CodePrinter):
    """Prints any formula as NMODL, which lacks min, max, expm1 and choices within a formula.

    The mechanism must define a function ``choose(test, if_true, if_false)``.
    """

    times = " * "  # a long line can then be broken anywhere

    def __init__(self) -> None:
        super().__init__(functions={"abs": "fabs"})

    def printed(self, expression: Expression) -> Printed:
        text, binding = super().printed(expression)
        return (f"({text})", Binding.ATOM) if is_negated(expression) else (text, binding)

    def function(self, name: str, args: tuple[Expression, ...]) -> Printed:
        if name in ("min", "max"):
            takes_first = operation("<" if name == "min" else ">", *args)
            return self.call("choose", (takes_first, *args))
        if name == "expm1":
            return f"exp({self.text(args[0])}) - 1.0", Binding.SUM
        return super().function(name, args)

    def logic(self, expression: Expression) -> Printed:
        if expression.op == "if":
            return self.call("choose", expression.args)
        if expression.op == "not":
            return f"!{self.operand(expression.args[0], Binding.ATOM)}", Binding.NOT
        operands = [self.operand(arg, Binding.SUM) for arg in expression.args]
        if expression.op in ("and", "or"):
            return (" && " if expression.op == "and" else " || ").join(operands), Binding.OR
        links = zip(operands, expression.signs, operands[1:], strict=False)
        comparisons = [f"{left} {sign} {right}" for left, sign, right in links]
        if len(comparisons) == 1:
            return comparisons[0], Binding.COMPARISON
        return " && ".join(f"({comparison})" for comparison in comparisons), Binding.OR


def assigned(lines: Iterable[Statement]) -> list[str]:
    """Return the names that statements assign, each once."""
    return list(dict.fromkeys(target for target, _ in lines))


def inputs(lines: Iterable[Statement]) -> list[str]:
    """Return the names, of functions too, that statements read before they assign them."""
    is_input: dict[str, bool] = {}
    for target, text in lines:
        for part in walk([parse_statement(text)]):
            if part.op == "symbol":
                is_input.setdefault(part.name, True)
            elif part.op in STATEMENT_FUNCTIONS:
                is_input.setdefault(part.op, True)
        is_input.setdefault(target, False)
    return [name for name in is_input if is_input[name]]


def brian2(lines: Iterable[Statement]) -> list[str]:
    """Write ``name = expression`` in Python's syntax, as Brian2 reads it."""
    printer = _CodePrinter()
    return [printer.assignment(line) for line in lines]


def c_floats(lines: Iterable[Statement], numbers: Mapping[str, str]) -> list[str]:
    """Write C in single precision, with `numbers` in place of some names.

    Other names end in _, which keeps them clear of NEURON's macros.

    Examples
    --------
    >>> c_floats([("x0", "min(V, 1e-05) / C")], {"C": "1.5"})
    ['x0_ = LESSER(V_, 1e-05f) / 1.5f;']
    """
    printer = _CodePrinter(
        names={name: f"{digits}f" for name, digits in numbers.items()},
        functions=_C_FLOAT_FUNCTIONS,
        name_suffix="_",
        number_suffix="f",
    )
    return [f"{printer.assignment(line)};" for line in lines]


def c_doubles(lines: Iterable[Statement], names: Mapping[str, str]) -> list[str]:
    """Write C in double precision. All but the given `names` end in _."""
    printer = _CodePrinter(names, functions=_C_DOUBLE_FUNCTIONS, name_suffix="_")
    return [f"{printer.assignment(line)};" for line in lines]


def nestml(lines: Iterable[Statement], names: Mapping[str, str], known: Iterable[str]) -> list[str]:
    """Write NESTML, which declares each name but the `known` where it is first assigned.

    `names` renames functions too.
    """
    printer = _CodePrinter(names, functions=names)
    declared = set(known)
    code = []
    for target, text in lines:
        declared_type = "" if target in declared else "real"
        code.append(printer.assignment((target, text), declared_type))
        declared.add(target)
    return code
