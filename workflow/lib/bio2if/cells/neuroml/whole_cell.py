"""A cell with all its segments: its shape, and each channel and pool apart from where it lies."""

import ast
from dataclasses import dataclass, field, replace
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.cables import Tree
from bio2if.cells.neuroml.document import Document, Element
from bio2if.cells.neuroml.membrane import (
    CURRENTS,
    SETTINGS,
    Membrane,
    biophysics,
    cell_part,
    checked_current,
    stated_temperatures,
)
from bio2if.cells.neuroml.pools import read_pools
from bio2if.cells.neuroml.quantities import Units
from bio2if.limits import MAX_CHANNELS

IONS = ("ca", "ca2")
SURROUNDINGS = {"area": 1000.0} | {
    name: value
    for ion in IONS
    for name, value in ((f"{ion}i", 5e-5), (f"{ion}o", 2.0), (f"i{ion}", 0.0))
}
"""What a compartment offers its mechanisms, in NEURON's names and units, with typical values."""

_UNIFORM = {f"channelDensityNonUniform{x}": f"channelDensity{x}" for x in ("", "Nernst", "GHK")}


@dataclass(frozen=True)
class Kinetics:
    """One channel or one pool, as a cell that has the `SURROUNDINGS` among its parameters.

    Attributes
    ----------
    ion
        The calcium that a channel carries or a pool holds, if any.
    starts
        The formula for the first value of each of the cell's pools.
    levels
        The formulas for a pool's inner and outer concentration. A channel has none.
    """

    cell: Cell
    ion: str | None
    starts: dict[str, str]
    levels: tuple[str, ...] = ()


@dataclass
class WholeCell:
    """What a NeuroML file says of a cell with several segments.

    Attributes
    ----------
    settings
        Its capacitances, resistivities and initial voltages.
    densities, species
        Each element, with the index of its `kinetics`.
    """

    kinetics: list[Kinetics]
    temperature: float | None
    tree: Tree = field(compare=False)
    units: Units = field(compare=False)
    settings: list[Element] = field(compare=False)
    densities: list[tuple[Element, int]] = field(compare=False)
    species: list[tuple[Element, int]] = field(compare=False)


class _Alone(Membrane):
    """Reads one channel or pool, and leaves open what differs between compartments."""

    def __init__(self, document: Document, cell: Element, temperature: float | None) -> None:
        super().__init__(document, cell, temperature)
        self.parameters |= {self.workspace.claim(name): x for name, x in SURROUNDINGS.items()}
        for ion in IONS:
            inside, outside = algebra.combine(f"max({ion}i, 0)"), ast.Name(f"{ion}o")
            self.species[ion] = {"concentration": inside, "extConcentration": outside}

    def _of_cell(self, name: str) -> ast.expr | None:
        if name == "surfaceArea":
            return algebra.combine("1e-12 * area")
        if name in ("iCa", "iCa2") and not self.currents:  # inward and in A, for a pool
            return algebra.combine(f"-1e-11 * area * {name.lower()}")
        return None if name in ("iCa", "iCa2") else super()._of_cell(name)

    def _cell(self, element: Element, channels: dict[str, Any]) -> Cell:
        parts = {"parameters": self.parameters, "definitions": self.workspace.definitions}
        return Cell.checked(parts | {"channels": channels, "pools": self.pools}, element.place)

    def channel(self, element: Element) -> Kinetics:
        name = self.workspace.claim(element["ionChannel"], "I_", "g_", "E_", "P_", "vShift_")
        self.currents[name], ion = element, element.attributes.get("ion")
        cell = self._cell(element, {name: self._channel(name, element)})
        return Kinetics(cell, ion if ion in IONS else None, self.workspace.starts)

    def pool(self, element: Element) -> Kinetics:
        self.species.pop(ion := _ion(element), None)
        self.pools = read_pools(model := self._add_species(element))
        levels = tuple(ast.unparse(model[key]) for key in ("concentration", "extConcentration"))
        idle = {self.workspace.claim("none", "I_"): {"conductance": 0, "reversal": 0}}
        return Kinetics(self._cell(element, idle), ion, self.workspace.starts, levels)


def _ion(species: Element) -> str:
    return species.attributes.get("ion") or species["id"]


def _uniform(element: Element) -> Element:
    """Return a checked density; one that varies along the cell, as a uniform one of 0."""
    if element.kind.startswith("channelPopulation"):
        raise element.error("in a cell with several segments, write it as a <channelDensity>")
    if element.kind not in _UNIFORM:
        return checked_current(element)
    element.only("variableParameter")
    size = CURRENTS[_UNIFORM[element.kind]][0]
    for part in element.children or [element.one("variableParameter")]:
        if part["parameter"] != size:
            raise part.error(f"only {size} may vary along the cell, not {part['parameter']!r}")
    attributes = element.attributes | {"type": _UNIFORM[element.kind], size: "0"}
    return checked_current(replace(element, attributes=attributes, children=[]))


def whole_cell(
    document: Document, cell: Element, temperature: float | None
) -> tuple[WholeCell, list[str]]:
    """Return a cell with all its segments, and what to tell of it."""
    units = Units(document)
    tree = Tree(cell_part(document, cell, "morphology"), units)
    membrane, interior = biophysics(document, cell)
    if temperature is None and len(stated := stated_temperatures(document)) == 1:
        temperature = stated.pop()
    whole, known = WholeCell([], temperature, tree, units, [], [], []), dict[object, int]()
    for element in membrane.children + interior:
        if element.tag in (*SETTINGS, "resistivity"):
            whole.settings.append(element)
            continue
        if is_pool := element.tag == "species":
            plain, keys = element, ("initialConcentration", "initialExtConcentration")
            key = (element["concentrationModel"], _ion(element), *map(element.attributes.get, keys))
        else:
            plain, ion = _uniform(element), element.attributes.get("ion")
            key = (element["ionChannel"], plain.kind, ion if ion in IONS else None)
        if key not in known:
            if len(known) == MAX_CHANNELS:
                raise element.error(f"a cell may have at most {MAX_CHANNELS} channels and pools")
            known[key], reader = len(known), _Alone(document, cell, temperature)
            whole.kinetics.append(reader.pool(plain) if is_pool else reader.channel(plain))
        (whole.species if is_pool else whole.densities).append((element, known[key]))
    if not whole.densities:
        raise membrane.error("it has no <channelDensity>")
    return whole, tree.notes
