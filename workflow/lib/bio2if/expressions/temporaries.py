"""The intermediate results of lowered formulas, and which of them get a statement of their own."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bio2if.expressions.statements import Statement
from bio2if.expressions.text import statement_text
from bio2if.expressions.tree import FUNCTIONS, Expression, replace_symbols, symbol, walk

Assignment = tuple[str, Expression]

_LONGEST_INLINED = 44  # characters; two such operands still fit on a line


class Temporaries:
    """Names expressions e0, e1 and so on. An equal one gets the same name, and is computed once.

    Attributes
    ----------
    assignments
        Each name with its expression, in the order in which they were added.
    """

    def __init__(self) -> None:
        self.assignments: list[Assignment] = []
        self._name_of_text: dict[str, str] = {}

    def add(self, expression: Expression) -> Expression:
        """Return the symbol that holds an expression's value."""
        text = statement_text(expression)
        if text not in self._name_of_text:
            name = f"e{len(self.assignments)}"
            self._name_of_text[text] = name
            self.assignments.append((name, expression))
        return symbol(self._name_of_text[text])

    def statements(self) -> list[Statement]:
        """Return `assignments` as text."""
        return [(name, text) for text, name in self._name_of_text.items()]


def count_uses(steps: Sequence[Assignment], results: Sequence[Assignment]) -> Counter[str]:
    """Count how often the name of each of `steps` is read on the way to the `results`."""
    uses = Counter(name for _, expression in results for name in _readings(expression))
    for name, expression in reversed(steps):
        if uses[name]:
            uses.update(_readings(expression))
    return uses


def inline_single_uses(
    steps: Sequence[Assignment], results: Sequence[Assignment]
) -> list[Statement]:
    """Return the statements for the `results`. A short step that is read once moves to its reader.

    A step with a call never moves: some simulators' min and max are macros, which would compute
    a call within them twice.
    """
    uses = count_uses(steps, results)
    inlined: dict[str, Expression] = {}
    added_length: Counter[str] = Counter()  # characters by which inlining a step lengthens a line
    lines = []
    for name, step in steps:
        if not uses[name]:
            continue
        expression = replace_symbols(step, inlined)
        if uses[name] == 1 and not any(part.op in FUNCTIONS for part in walk([step])):
            length = len(statement_text(step)) + sum(added_length[read] for read in step.reads)
            if length <= _LONGEST_INLINED:
                inlined[name] = expression
                added_length[name] = length + len("()") - len(name)
                continue
        lines.append((name, statement_text(expression)))
    for name, result in results:
        lines.append((name, statement_text(replace_symbols(result, inlined))))
    return lines


def _readings(expression: Expression) -> Iterator[str]:
    """Yield each symbol's name as often as it is read."""
    if expression.op == "symbol":
        yield expression.name
    for arg in expression.args:
        yield from _readings(arg)
