"""KINETIC blocks: as kinetic schemes where they are such, else by the law of mass action."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bio2if.cells.cell import reachable
from bio2if.cells.nmodl.terms import ONE, ZERO, Term, number, symbol, total


class Reaction(NamedTuple):
    """The variables on both sides, the forward and backward rates, and the net flux."""

    left: Sequence[str]
    right: Sequence[str]
    rates: Sequence[Term]
    flux: Term


class Chain(NamedTuple):
    """States that pass their occupancy to each other, by pairs (from, to) with both rates."""

    states: list[str]
    steps: list[tuple[str, str, Term, Term]]


@dataclass
class Network:
    """What a mechanism's KINETIC blocks have stated, in its own names."""

    reactions: list[Reaction] = field(default_factory=list)
    volumes: dict[str, Term] = field(default_factory=dict)
    conserved: list[tuple[list[str], Term]] = field(default_factory=list)

    def add(self, sides: Sequence[Sequence[str]], rates: Sequence[Term], flux: Term) -> None:
        """Take in a reaction."""
        self.reactions.append(Reaction(sides[0], sides[1], rates, flux))

    def groups(self, names: Mapping[str, str]) -> list[list[str]]:
        """Return the states, which are the keys of `names`, in sets that react with each other."""
        members = [[x for x in (*one.left, *one.right) if x in names] for one in self.reactions]
        links = [(a, b) for group in members for a in group for b in group]
        ordered, found = list(dict.fromkeys(a for a, _ in links)), list[list[str]]()
        for state in ordered:
            if not any(state in group for group in found):
                linked = reachable(state, links)
                found.append([x for x in ordered if x in linked])
        return found

    def balanced(self, starts: Mapping[str, float]) -> dict[str, float]:
        """Return initial values as CONSERVE leaves them, which corrects the last that it names."""
        found = dict(starts)
        sizes = {x: self.volumes.get(x, ONE).value or 1.0 for x in starts}
        for (*others, last), amount in self.conserved:
            if amount.value is not None and {last, *others} <= found.keys():
                rest = sum(found[x] * sizes[x] for x in others)
                if abs(amount.value - rest - found[last] * sizes[last]) > 1e-9 * abs(amount.value):
                    found[last] = (amount.value - rest) / sizes[last]
        return found

    def _among(self, group: Sequence[str]) -> list[Reaction]:
        return [one for one in self.reactions if {*one.left, *one.right} & {*group}]

    def chain(self, group: list[str], names: Mapping[str, str]) -> Chain | None:
        """Return a group as a chain, if each of its reactions turns one state into one other."""
        steps = []
        for left, right, (forward, backward), _ in self._among(group):
            if (
                len(left) != 1
                or len(right) != 1
                or not {*left, *right} <= {*group} - {*self.volumes}
            ):
                return None
            steps.append((names[left[0]], names[right[0]], forward, backward))
        return Chain([names[x] for x in group], steps)

    def mass_action(
        self, group: list[str], names: Mapping[str, str], starts: Mapping[str, float]
    ) -> tuple[dict[str, Term], dict[str, Term]]:
        """Return each state's derivative, and formulas for those that conserved totals imply.

        With such a state left in, the others would have no single steady state.
        """
        from sympy import Matrix

        reactions, slopes, implied = self._among(group), {}, {}
        changes = [Counter(one.right) for one in reactions]
        for change, one in zip(changes, reactions, strict=True):
            change.subtract(one.left)
        volumes = {x: self.volumes.get(x, ONE) for x in group}
        for x in group:
            flows = (_scaled(c[x], one.flux) for c, one in zip(changes, reactions, strict=True))
            slopes[names[x]] = total(flows) / volumes[x]
        matrix = Matrix([[change[x] for x in group] for change in changes])
        free = [x for k, x in enumerate(group) if k not in matrix.rref()[1]]
        for last, law in zip(free, matrix.nullspace(), strict=True):
            weights = {x: float(w) for x, w in zip(group, law, strict=True) if w and x != last}
            moved = (
                _scaled(w, volumes[x] * (symbol(names[x]) - number(starts[x])))
                for x, w in weights.items()
            )
            implied[names[last]] = number(starts[last]) - total(moved) / volumes[last]
            del slopes[names[last]]
        return slopes, implied


def _scaled(size: float, term: Term) -> Term:
    return ZERO if not size else number(size) * term if size > 0 else -(number(-size) * term)
