"""KINETIC blocks: as kinetic schemes where they are such, else by the law of mass action."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bio2if.cells.dependencies import reachable
from bio2if.expressions.algebra import total
from bio2if.expressions.tree import ONE, ZERO, Expression, number, symbol

_CONSERVED_TOLERANCE = 1e-9  # relative; initial values that miss a total by less are left alone


class Reaction(NamedTuple):
    """The variables on both sides, each as often as it counts, the two rates and the net flux."""

    left: Sequence[str]
    right: Sequence[str]
    forward: Expression
    backward: Expression
    flux: Expression

    def change_of(self, variable: str) -> int:
        """Return how many of a variable one forward reaction makes."""
        return self.right.count(variable) - self.left.count(variable)


class ChainLink(NamedTuple):
    """Two states of a chain, and the rates from `source` to `target` and back."""

    source: str
    target: str
    forward: Expression
    backward: Expression


class MarkovChain(NamedTuple):
    """States that pass their occupancy to each other."""

    states: list[str]
    links: list[ChainLink]

    @property
    def rates(self) -> list[Expression]:
        """Both rates of every link."""
        return [rate for link in self.links for rate in (link.forward, link.backward)]

    def map_rates(self, convert: Callable[[Expression], Expression]) -> "MarkovChain":
        """Return the chain with each rate converted."""
        links = [
            link._replace(forward=convert(link.forward), backward=convert(link.backward))
            for link in self.links
        ]
        return MarkovChain(self.states, links)


@dataclass
class ReactionNetwork:
    """What a mechanism's KINETIC blocks have stated, in the names that it has for its variables.

    In the methods, `names` gives each of its states the name that it has in NEURON.

    Attributes
    ----------
    volumes
        What COMPARTMENT gives for some variables.
    conserved
        The variables of each CONSERVE statement, and their total.
    """

    reactions: list[Reaction] = field(default_factory=list)
    volumes: dict[str, Expression] = field(default_factory=dict)
    conserved: list[tuple[list[str], Expression]] = field(default_factory=list)

    def groups(self, names: Mapping[str, str]) -> list[list[str]]:
        """Return the states in groups that react with each other."""
        partners = []
        for reaction in self.reactions:
            members = [state for state in (*reaction.left, *reaction.right) if state in names]
            partners += [(a, b) for a in members for b in members]
        states = list(dict.fromkeys(state for state, _ in partners))
        groups: list[list[str]] = []
        for state in states:
            if not any(state in group for group in groups):
                linked = reachable(state, partners)
                groups.append([other for other in states if other in linked])
        return groups

    def conserve(self, starts: Mapping[str, float]) -> dict[str, float]:
        """Return initial values as CONSERVE leaves them, which corrects the last that it names."""
        corrected = dict(starts)
        volumes = {state: self.volumes.get(state, ONE).value or 1.0 for state in starts}
        for (*others, last), amount in self.conserved:
            if amount.value is None or not {last, *others} <= corrected.keys():
                continue
            remainder = amount.value - sum(corrected[state] * volumes[state] for state in others)
            mismatch = remainder - corrected[last] * volumes[last]
            if abs(mismatch) > _CONSERVED_TOLERANCE * abs(amount.value):
                corrected[last] = remainder / volumes[last]
        return corrected

    def as_chain(self, group: list[str], names: Mapping[str, str]) -> MarkovChain | None:
        """Return a group as a chain, if each of its reactions turns one state into one other."""
        without_volume = set(group) - self.volumes.keys()
        links = []
        for left, right, forward, backward, _ in self._reactions_of(group):
            if len(left) != 1 or len(right) != 1 or not {*left, *right} <= without_volume:
                return None
            links.append(ChainLink(names[left[0]], names[right[0]], forward, backward))
        return MarkovChain([names[state] for state in group], links)

    def mass_action(
        self, group: list[str], names: Mapping[str, str], starts: Mapping[str, float]
    ) -> tuple[dict[str, Expression], dict[str, Expression]]:
        """Return the derivatives of a group's states, and formulas for those that totals imply.

        Each conserved total fixes one state. With such a state left in, the others would have no
        single steady state.
        """
        from sympy import Matrix

        reactions = self._reactions_of(group)
        volumes = {state: self.volumes.get(state, ONE) for state in group}
        derivatives = {}
        for state in group:
            inflows = (_scaled(reaction.change_of(state), reaction.flux) for reaction in reactions)
            derivatives[names[state]] = total(inflows) / volumes[state]

        # Each vector of the null space holds the weights of a total that no reaction changes.
        stoichiometry = Matrix([list(map(reaction.change_of, group)) for reaction in reactions])
        _, pivots = stoichiometry.rref()
        dependent = [state for column, state in enumerate(group) if column not in pivots]
        implied = {}
        for state, weights in zip(dependent, stoichiometry.nullspace(), strict=True):
            gained_by_others = ZERO
            for other, weight in zip(group, weights, strict=True):
                if weight and other != state:
                    gain = volumes[other] * (symbol(names[other]) - number(starts[other]))
                    gained_by_others += _scaled(float(weight), gain)
            implied[names[state]] = number(starts[state]) - gained_by_others / volumes[state]
            del derivatives[names[state]]
        return derivatives, implied

    def _reactions_of(self, group: Sequence[str]) -> list[Reaction]:
        return [
            reaction
            for reaction in self.reactions
            if not set(group).isdisjoint([*reaction.left, *reaction.right])
        ]


def _scaled(factor: float, expression: Expression) -> Expression:
    """Return a product with its sign in front, so that a sum of such prints with minus signs."""
    product = number(abs(factor)) * expression
    return -product if factor < 0 else product
