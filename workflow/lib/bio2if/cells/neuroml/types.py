"""What a LEMS component type consists of. All its formulas are in LEMS syntax and SI units."""

from dataclasses import dataclass, field
from typing import NamedTuple

from bio2if.cells.neuroml.document import Element


class ChildSelection(NamedTuple):
    """A child's variable, as "rate/r", or one of each child in a list, as "gates[*]/q".

    Those of a list are combined as `reduce` says: "add" or "multiply".
    """

    path: str
    reduce: str | None = None


class ConditionalValue(NamedTuple):
    """A <Case>. One without a condition is the default."""

    condition: str | None
    value: str


class OnCondition(NamedTuple):
    """The values that some states are given whenever a test holds."""

    test: str
    assignments: dict[str, str]


DerivedVariables = dict[str, str | ChildSelection | list[ConditionalValue]]


@dataclass(frozen=True)
class LemsDynamics:
    """A type's equations.

    Attributes
    ----------
    derived
        How each variable that is no state is computed.
    states
        Each state's derivative, or None if it has none.
    starts
        The first values of the states that do not start at 0.
    exposures
        The variable behind each name that other components read.
    """

    derived: DerivedVariables = field(default_factory=dict)
    states: dict[str, str | None] = field(default_factory=dict)
    starts: dict[str, str] = field(default_factory=dict)
    exposures: dict[str, str] = field(default_factory=dict)
    conditions: list[OnCondition] = field(default_factory=list)

    @property
    def derivatives(self) -> dict[str, str]:
        """Those of the states that have one."""
        return {name: formula for name, formula in self.states.items() if formula is not None}

    def variable_behind(self, exposure: str) -> str:
        """Return the variable that is exposed under a name, which by default is its own."""
        return self.exposures.get(exposure, exposure)


@dataclass(frozen=True)
class ComponentType:
    """A type with all that it inherits.

    Attributes
    ----------
    role
        What its ancestor in the standard is for, such as "Gate" or "Rate".
    parameters
        The dimension of each.
    children, lists
        The role of each single child, and of each list of children.
    constants
        The elements whose `value` they are.
    source
        Its <ComponentType>, unless it is one of the standard's.
    """

    role: str
    parameters: dict[str, str] = field(default_factory=dict)
    dynamics: LemsDynamics = field(default_factory=LemsDynamics)
    children: dict[str, str] = field(default_factory=dict)
    lists: dict[str, str] = field(default_factory=dict)
    constants: dict[str, Element] = field(default_factory=dict)
    derived_parameters: dict[str, str] = field(default_factory=dict)
    source: Element | None = None

    @property
    def variables(self) -> set[str]:
        """The names of all its parameters, constants and variables."""
        declared = {*self.parameters, *self.constants, *self.derived_parameters}
        return declared | {*self.dynamics.derived, *self.dynamics.states}
