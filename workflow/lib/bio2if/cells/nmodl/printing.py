"""Expressions as the formulas of a cell file. A long or repeated part becomes a definition."""

from collections import Counter
from collections.abc import Iterable, Mapping

from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import Expression, number, symbol, walk

# The most characters that a part may have without becoming a definition. The limits are lower for
# a part that the mechanism itself gave a name.
_LONGEST_REPEATED = 24
_LONGEST_REPEATED_NAMED = 12
_LONGEST_PART = 400
_LONGEST_PART_NAMED = 70
_LARGEST_WHOLE_NUMBER = 1e7  # from here on, a whole number is printed as a float


def take_free_name(wish: str, taken: set[str]) -> str:
    """Return the first of ``wish``, ``wish_2``, ... that is not `taken`, and add it to those."""
    name = wish
    count = 1
    while name in taken:
        count += 1
        name = f"{wish}_{count}"
    taken.add(name)
    return name


class DefinitionWriter:
    """Writes formulas, and gathers the `definitions` that they read.

    Parameters
    ----------
    roots
        All formulas that will be written, which tells the parts that are repeated.
    names
        The cell's name for some symbols.
    taken
        The names that no definition may have.
    """

    def __init__(
        self, roots: Iterable[Expression], names: Mapping[str, str], taken: set[str]
    ) -> None:
        roots = list(roots)
        self.definitions: dict[str, str] = {}
        self._names = names
        self._taken = taken
        self._uses = Counter(roots)
        self._uses.update(arg for part in walk(roots) for arg in part.args)
        self._written: dict[Expression, Expression] = {}

    def text(self, root: Expression, mechanism: str) -> str:
        """Return a formula. The names of new definitions end in that of its `mechanism`."""
        for part in walk([root]):
            if part in self._written:
                continue
            self._written[part] = self._in_cell_names(part)
            text = formula_text(self._written[part], power="^")
            if self._needs_definition(part, len(text), is_root=part is root):
                stem = part.label[1].lstrip("_") or "x"
                name = take_free_name(f"{stem}_{mechanism}", self._taken)
                self.definitions[name] = text
                self._written[part] = symbol(name)
        return formula_text(self._written[root], power="^")

    def _needs_definition(self, part: Expression, length: int, is_root: bool) -> bool:
        named = part.label[0] > 0
        if self._uses[part] > 1:
            return length > (_LONGEST_REPEATED_NAMED if named else _LONGEST_REPEATED)
        return not is_root and length > (_LONGEST_PART_NAMED if named else _LONGEST_PART)

    def _in_cell_names(self, part: Expression) -> Expression:
        """Return a part as it is to be printed, once its operands have been."""
        if part.op == "symbol":
            return symbol(self._names.get(part.name, part.name))
        if part.op != "number":
            return part.with_args(self._written[arg] for arg in part.args)
        value = float(f"{part.value:.13g}")
        is_whole = value.is_integer() and abs(value) < _LARGEST_WHOLE_NUMBER
        return number(value, digits=str(abs(int(value))) if is_whole else "")
