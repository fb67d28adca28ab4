"""Terms as the formulas of a cell file. What is long or is used twice becomes a definition."""

import ast
from collections import Counter
from collections.abc import Iterable, Mapping

from bio2if.cells.nmodl.terms import Term, walk

_BINARY = {"+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div, "pow": ast.Pow}
_COMPARISONS = {"<": ast.Lt, "<=": ast.LtE, "==": ast.Eq, "!=": ast.NotEq}
_SHORT, _LINE, _LONGEST = 24, 70, 400  # characters


def unique(name: str, taken: set[str]) -> str:
    """Return a name that is not taken, and take it."""
    found = next(x for k in range(1, 10**6) if (x := name + f"_{k}" * (k > 1)) not in taken)
    taken.add(found)
    return found


class Printer:
    """Writes formulas, given all of them beforehand, and gathers `definitions` as it goes.

    `names` renames symbols, and `taken` holds the names that no definition may have.
    """

    def __init__(self, roots: Iterable[Term], names: Mapping[str, str], taken: set[str]) -> None:
        roots = list(roots)
        self.names, self.taken = names, taken
        self.definitions: dict[str, str] = {}
        self._uses = Counter([*roots, *(arg for term in walk(roots) for arg in term.args)])
        self._trees: dict[Term, ast.expr] = {}

    def text(self, root: Term, owner: str) -> str:
        """Return a formula. Definitions that it brings along end in the name of its `owner`."""
        for term in walk([root]):
            if term not in self._trees:
                self._trees[term] = tree = self._tree(term)
                size, shared = len(text := _unparse(tree)), self._uses[term] > 1
                named = term.label[0] > 0
                if (shared and size > (_SHORT if not named else 12)) or (
                    term is not root and size > (_LINE if named else _LONGEST)
                ):
                    name = unique(f"{term.label[1].lstrip('_') or 'x'}_{owner}", self.taken)
                    self.definitions[name], self._trees[term] = text, ast.Name(name)
        return _unparse(self._trees[root])

    def _tree(self, term: Term) -> ast.expr:
        args = [self._trees[arg] for arg in term.args]
        match term.op:
            case "number":
                size = float(f"{abs(term.value or 0):.13g}")
                digits = ast.Constant(int(size) if size.is_integer() and size < 1e7 else size)
                return ast.UnaryOp(ast.USub(), digits) if (term.value or 0) < 0 else digits
            case "symbol":
                return ast.Name(self.names.get(term.name, term.name))
            case "neg" | "not":
                return ast.UnaryOp(ast.USub() if term.op == "neg" else ast.Not(), args[0])
            case "and" | "or":
                return ast.BoolOp(ast.And() if term.op == "and" else ast.Or(), args)
            case "if":
                return ast.IfExp(*args)
            case op if op in _BINARY:
                return ast.BinOp(args[0], _BINARY[op](), args[1])
            case op if op in _COMPARISONS:
                return ast.Compare(args[0], [_COMPARISONS[op]()], args[1:])
        return ast.Call(ast.Name(term.op), args, [])


def _unparse(tree: ast.expr) -> str:
    return ast.unparse(tree).replace(" ** ", "^")
