"""A cell with all its segments: its shape, and each channel and pool apart from where it lies."""

from dataclasses import dataclass, field, replace
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.biophysics import (
    CURRENT_ATTRIBUTES,
    MEMBRANE_SETTINGS,
    cell_part,
    check_current,
    ion_of,
    membrane_and_interior,
    stated_temperatures,
)
from bio2if.cells.neuroml.cables import CableTree
from bio2if.cells.neuroml.document import Document, Element
from bio2if.cells.neuroml.membrane import IONS, MembraneReader
from bio2if.cells.neuroml.pools import read_pools
from bio2if.cells.neuroml.quantities import NeuromlUnits
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import Expression, symbol
from bio2if.limits import MAX_CHANNELS

SURROUNDINGS = {
    "area": 1000.0,  # µm²
    "cai": 5e-5,  # mM
    "cao": 2.0,  # mM
    "ica": 0.0,  # mA/cm²
    "ca2i": 5e-5,
    "ca2o": 2.0,
    "ica2": 0.0,
}
"""What a compartment offers its mechanisms, in NEURON's names and units, with typical values."""

# The kinds of density that vary along the cell, and the uniform kind that has the same current.
_UNIFORM_KINDS = {
    "channelDensityNonUniform": "channelDensity",
    "channelDensityNonUniformNernst": "channelDensityNernst",
    "channelDensityNonUniformGHK": "channelDensityGHK",
}


@dataclass(frozen=True)
class MechanismKinetics:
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

    Two are equal if they have the same kinetics at the same temperature.

    Attributes
    ----------
    settings
        Its capacitances, resistivities and initial voltages.
    densities, species
        Each element, with the index of its `kinetics`.
    """

    kinetics: list[MechanismKinetics]
    temperature: float | None
    tree: CableTree = field(compare=False)
    units: NeuromlUnits = field(compare=False)
    settings: list[Element] = field(compare=False, default_factory=list)
    densities: list[tuple[Element, int]] = field(compare=False, default_factory=list)
    species: list[tuple[Element, int]] = field(compare=False, default_factory=list)


def describe_whole_cell(
    document: Document, cell: Element, temperature: float | None
) -> tuple[WholeCell, list[str]]:
    """Return a cell with all its segments, and what the user is to be told of it."""
    units = NeuromlUnits(document)
    tree = CableTree(cell_part(document, cell, "morphology"), units)
    membrane, interior = membrane_and_interior(document, cell)
    if temperature is None:
        stated = stated_temperatures(document)
        temperature = stated.pop() if len(stated) == 1 else None
    whole = WholeCell(kinetics=[], temperature=temperature, tree=tree, units=units)
    index_of_kinetics: dict[tuple[str | None, ...], int] = {}
    for element in membrane.children + interior:
        if element.tag in (*MEMBRANE_SETTINGS, "resistivity"):
            whole.settings.append(element)
            continue
        is_pool = element.tag == "species"
        uniform = element if is_pool else _as_uniform_density(element)
        key = _kinetics_key(uniform)
        if key not in index_of_kinetics:
            if len(whole.kinetics) == MAX_CHANNELS:
                raise element.error(f"a cell may have at most {MAX_CHANNELS} channels and pools")
            index_of_kinetics[key] = len(whole.kinetics)
            reader = _KineticsReader(document, cell, temperature)
            read = reader.pool_kinetics if is_pool else reader.channel_kinetics
            whole.kinetics.append(read(uniform))
        placed = whole.species if is_pool else whole.densities
        placed.append((element, index_of_kinetics[key]))
    if not whole.densities:
        raise membrane.error("it has no <channelDensity>")
    return whole, tree.notes


def _kinetics_key(element: Element) -> tuple[str | None, ...]:
    """Return what two species or two uniform densities must agree in, to share their kinetics."""
    if element.tag == "species":
        return (
            element["concentrationModel"],
            ion_of(element),
            element.attributes.get("initialConcentration"),
            element.attributes.get("initialExtConcentration"),
        )
    return element["ionChannel"], element.kind, _calcium_carried_by(element)


def _calcium_carried_by(density: Element) -> str | None:
    ion = density.attributes.get("ion")
    return ion if ion in IONS else None


def _as_uniform_density(density: Element) -> Element:
    """Return a checked density; one that varies along the cell, as a uniform one of 0."""
    if density.kind.startswith("channelPopulation"):
        raise density.error("in a cell with several segments, write it as a <channelDensity>")
    if density.kind in _UNIFORM_KINDS:
        density.allow_only("variableParameter")
        uniform_kind = _UNIFORM_KINDS[density.kind]
        size = CURRENT_ATTRIBUTES[uniform_kind][0]
        for part in density.children or [density.one("variableParameter")]:
            if part["parameter"] != size:
                raise part.error(f"only {size} may vary along the cell, not {part['parameter']!r}")
        attributes = density.attributes | {"type": uniform_kind, size: "0"}
        density = replace(density, attributes=attributes, children=[])
    check_current(density)
    return density


class _KineticsReader(MembraneReader):
    """Reads one channel or pool, with the `SURROUNDINGS` for what differs between compartments."""

    def __init__(self, document: Document, cell: Element, temperature: float | None) -> None:
        super().__init__(document, cell, temperature)
        for name, typical_value in SURROUNDINGS.items():
            self.parameters[self.workspace.take_name(name)] = typical_value
        for ion in IONS:
            self.species[ion] = {
                "concentration": lems.fill(f"max({ion}i, 0)"),
                "extConcentration": symbol(f"{ion}o"),
            }

    def cell_variable(self, name: str) -> Expression | None:
        if name == "surfaceArea":
            return lems.fill("1e-12 * area")
        if name not in ("iCa", "iCa2"):
            return super().cell_variable(name)
        if self.currents:  # only a pool may read an ion's total current
            return None
        return lems.fill(f"-1e-11 * area * {name.lower()}")  # inward and in A

    def channel_kinetics(self, density: Element) -> MechanismKinetics:
        """Return those of a uniform density."""
        name = self.add_current(density["ionChannel"], density)
        cell = self._as_cell({name: self.read_channel(name)}, density)
        return MechanismKinetics(cell, _calcium_carried_by(density), self.workspace.pool_starts)

    def pool_kinetics(self, species: Element) -> MechanismKinetics:
        """Return those of a <species>."""
        ion = ion_of(species)
        self.species.pop(ion, None)  # the pool itself gives this ion's concentrations
        model = self.add_species(species)
        self.pools = read_pools(model)
        levels = (formula_text(model["concentration"]), formula_text(model["extConcentration"]))
        # A cell needs a channel, so it gets one that carries nothing.
        idle_name = self.workspace.take_name("none", prefixes=("I_",))
        cell = self._as_cell({idle_name: {"conductance": 0, "reversal": 0}}, species)
        return MechanismKinetics(cell, ion, self.workspace.pool_starts, levels)

    def _as_cell(self, channels: dict[str, Any], element: Element) -> Cell:
        fields = {
            "parameters": self.parameters,
            "definitions": self.workspace.definitions,
            "channels": channels,
            "pools": self.pools,
        }
        return Cell.checked(fields, element.place)
