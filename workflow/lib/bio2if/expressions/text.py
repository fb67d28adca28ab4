"""From the tree to text: the formulas of a cell file, and the base of the other printers."""

from collections.abc import Mapping
from enum import IntEnum

from bio2if.expressions.tree import Expression, is_negated


class Binding(IntEnum):
    """How tightly an operation holds its operands, from the loosest to the tightest."""

    CHOICE = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    SIGN = 7
    POWER = 8
    ATOM = 9


Printed = tuple[str, Binding]
"""Some text, and the binding of its outermost operation."""


class FormulaPrinter:
    """Prints in the syntax of cell files, which is Python's. Subclasses print other languages.

    Brackets stand wherever the text would else be read as another tree, as in ``a + (b + c)``. So
    printed code computes in the tree's order, and rounds as it does.

    Parameters
    ----------
    names
        What to print for some symbols.
    power
        The sign between a base and its exponent.
    """

    times = " * "

    def __init__(self, names: Mapping[str, str] | None = None, power: str = " ** ") -> None:
        self.names = names or {}
        self.power = power

    def text(self, expression: Expression) -> str:
        """Return an expression as text."""
        return self.printed(expression)[0]

    def operand(self, expression: Expression, least: int) -> str:
        """Return an operand's text, in brackets if its binding is below `least`."""
        text, binding = self.printed(expression)
        return text if binding >= least else f"({text})"

    def printed(self, expression: Expression) -> Printed:
        """Return an expression's text and binding."""
        op = expression.op
        if op == "symbol":
            return self.symbol(expression.name), Binding.ATOM
        if op == "number":
            digits = self.digits(expression)
            return (
                (f"-{digits}", Binding.SIGN) if is_negated(expression) else (digits, Binding.ATOM)
            )
        if op in ("+", "-"):
            return self.arithmetic(f" {op} ", expression, Binding.SUM)
        if op in ("*", "/"):
            return self.arithmetic(self.times if op == "*" else " / ", expression, Binding.PRODUCT)
        if op == "neg":
            return self.negation(expression.args[0])
        if op in ("if", "and", "or", "not") or expression.signs:
            return self.logic(expression)
        return self.function(op, expression.args)

    def symbol(self, name: str) -> str:
        """Return what stands for a symbol."""
        return self.names.get(name, name)

    def digits(self, number: Expression) -> str:
        """Return a number without its sign, in full precision."""
        return number.name or repr(abs(number.value or 0.0))

    def arithmetic(self, sign: str, expression: Expression, binding: Binding) -> Printed:
        """Print one of ``+ - * /``, which group from the left."""
        left, right = expression.args
        return self.operand(left, binding) + sign + self.operand(right, binding + 1), binding

    def negation(self, operand: Expression) -> Printed:
        """Print ``-operand``."""
        return "-" + self.operand(operand, Binding.SIGN), Binding.SIGN

    def function(self, name: str, args: tuple[Expression, ...]) -> Printed:
        """Print a function's call, or a power."""
        if name == "pow":
            base = self.operand(args[0], Binding.ATOM)
            exponent = self.operand(args[1], Binding.POWER)
            return base + self.power + exponent, Binding.POWER
        return self.call(name, args)

    def call(self, name: str, args: tuple[Expression, ...]) -> Printed:
        """Print ``name(args)``."""
        return f"{name}({', '.join([self.text(arg) for arg in args])})", Binding.ATOM

    def logic(self, expression: Expression) -> Printed:
        """Print a choice, a comparison, or `and`, `or` or `not`."""
        first, *others = expression.args
        if expression.op == "if":
            condition = self.operand(first, Binding.OR)
            if_true = self.operand(others[0], Binding.OR)
            return f"{if_true} if {condition} else {self.text(others[1])}", Binding.CHOICE
        if expression.op == "not":
            return "not " + self.operand(first, Binding.NOT), Binding.NOT
        if expression.signs:
            text = self.operand(first, Binding.SUM)
            for sign, other in zip(expression.signs, others, strict=True):
                text += f" {sign} {self.operand(other, Binding.SUM)}"
            return text, Binding.COMPARISON
        binding = Binding.AND if expression.op == "and" else Binding.OR
        # Later operands get one more level of brackets, as in "a or (b and c)", for the reader.
        texts = [self.operand(first, binding + 1)]
        texts += [self.operand(other, binding + 2) for other in others]
        return f" {expression.op} ".join(texts), binding


class StatementPrinter(FormulaPrinter):
    """Prints products without spaces, since statements are mostly long sums of them."""

    times = "*"


def formula_text(expression: Expression, power: str = " ** ") -> str:
    """Return an expression as a cell file has it. `parse_formula` reads that as the same tree."""
    return FormulaPrinter(power=power).text(expression)


def statement_text(expression: Expression) -> str:
    """Return an expression as a statement has it."""
    return StatementPrinter().text(expression)
