"""A mechanism's parameter over a whole cell."""

from typing import Any

import numpy as np

from bio2if.errors import InputError, unknown
from bio2if.units import Array

# Kinds of variables, as MechanismStandard numbers them.
GLOBALS, EVERYTHING, PARAMETERS, STATES = -1, 0, 1, 3


def variable_names(mechanism: str, kind: int) -> list[str]:
    """Return a mechanism's variables of one kind, once for each element."""
    from neuron import h

    standard, name = h.MechanismStandard(mechanism, kind), h.ref("")
    return [
        name[0] for k in range(int(standard.count())) for _ in range(int(standard.name(name, k)))
    ]


def mechanism_names(segments: list[Any]) -> set[str]:
    """Return the density mechanisms in some segments."""
    return {one.name() for segment in segments for one in segment if not one.is_ion()}


class CellParameter:
    """A GLOBAL or RANGE parameter in the `segments` of a cell that is seen from `site`.

    Attributes
    ----------
    holders
        The segments that have it, or hoc itself for a GLOBAL.
    """

    def __init__(self, name: str, site: Any, segments: list[Any]) -> None:
        from neuron import h

        mechanisms = mechanism_names(segments)
        local = {x for mechanism in mechanisms for x in variable_names(mechanism, PARAMETERS)}
        shared = {x for mechanism in mechanisms for x in variable_names(mechanism, GLOBALS)}
        if name not in local | shared:
            raise InputError(unknown("parameter", name, sorted(local | shared)))
        self.name = name
        self._site = site
        self.holders = [h] if name in shared else [x for x in segments if hasattr(x, name)]

    def values(self) -> Array:
        """Return its value in each of the `holders`."""
        return np.array([getattr(holder, self.name) for holder in self.holders], float)

    def value(self) -> float:
        """Return its value at the site, or else the largest."""
        return float(getattr(self._site, self.name, 0.0) or max(self.values(), key=abs))

    def profile(self) -> Array:
        """Return `values` as multiples of `value`."""
        value = self.value()
        return self.values() / value if value else np.ones(len(self.holders))

    def set(self, value: float) -> None:
        """Change it. A density keeps its distribution over the cell."""
        for holder, share in zip(self.holders, self.profile().tolist(), strict=True):
            setattr(holder, self.name, value * share)
