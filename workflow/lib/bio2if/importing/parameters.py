"""A mechanism's parameter over a whole cell."""

from typing import Any

import numpy as np

from bio2if.errors import InputError, unknown_name
from bio2if.units import Array

# Kinds of variables, as MechanismStandard numbers them.
GLOBALS = -1
ALL_VARIABLES = 0
PARAMETERS = 1
STATES = 3


def variable_names(mechanism: str, kind: int) -> list[str]:
    """Return a mechanism's variables of one kind. An array is named once for each element."""
    from neuron import h

    standard = h.MechanismStandard(mechanism, kind)
    name_reference = h.ref("")
    names = []
    for k in range(int(standard.count())):
        size = int(standard.name(name_reference, k))
        names += [name_reference[0]] * size
    return names


def mechanism_names(segments: list[Any]) -> set[str]:
    """Return the density mechanisms in some segments, without the ions."""
    names: set[str] = set()
    for segment in segments:
        names.update(mechanism.name() for mechanism in segment if not mechanism.is_ion())
    return names


class CellParameter:
    """A GLOBAL or RANGE parameter in the `segments` of a cell that is seen from `site`.

    Attributes
    ----------
    holders
        The segments that have it, or hoc itself for a GLOBAL.
    """

    def __init__(self, name: str, site: Any, segments: list[Any]) -> None:
        from neuron import h

        range_parameters: set[str] = set()
        global_parameters: set[str] = set()
        for mechanism in mechanism_names(segments):
            range_parameters.update(variable_names(mechanism, PARAMETERS))
            global_parameters.update(variable_names(mechanism, GLOBALS))
        known = range_parameters | global_parameters
        if name not in known:
            raise InputError(unknown_name("parameter", name, sorted(known)))
        self.name = name
        self._site = site
        if name in global_parameters:
            self.holders = [h]
        else:
            self.holders = [segment for segment in segments if hasattr(segment, name)]

    def values(self) -> Array:
        """Return its value in each of the `holders`."""
        return np.array([getattr(holder, self.name) for holder in self.holders], float)

    def value(self) -> float:
        """Return its value at the site. If it is 0 or absent there, return the largest."""
        return float(getattr(self._site, self.name, 0.0) or max(self.values(), key=abs))

    def profile(self) -> Array:
        """Return its distribution over the cell: `values` as multiples of `value`."""
        value = self.value()
        return self.values() / value if value else np.ones(len(self.holders))

    def set(self, value: float) -> None:
        """Change it. A density keeps its distribution over the cell."""
        for holder, share in zip(self.holders, self.profile().tolist(), strict=True):
            setattr(holder, self.name, value * share)
