"""The elements that a NeuroML cell consists of, and those of them that are supported."""

from typing import NamedTuple

from bio2if.cells.neuroml.document import Document, Element, resolve_reference
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS, NeuromlUnits
from bio2if.errors import unknown_name

CELL_TYPES = ("cell", "cell2CaPools", "pointCellCondBased")

CURRENT_ATTRIBUTES = {
    "channelDensity": ("condDensity", "erev"),
    "channelDensityVShift": ("condDensity", "erev", "vShift"),
    "channelDensityNernst": ("condDensity",),
    "channelDensityNernstCa2": ("condDensity",),
    "channelDensityGHK": ("permeability",),
    "channelDensityGHK2": ("condDensity",),
    "channelPopulation": ("number", "erev"),
    "channelPopulationNernst": ("number",),
}
"""The attributes that each kind of current takes, beside those that all take. Its size is first."""

_COMMON_ATTRIBUTES = (
    "id",
    "type",
    "ionChannel",
    "ion",
    "segmentGroup",
    "segment",
    "metaid",
    "neuroLexId",
)
_BIOPHYSICS_TAGS = ("biophysicalProperties", "biophysicalProperties2CaPools")
_MEMBRANE_TAGS = ("membraneProperties", "membraneProperties2CaPools")
_INTERIOR_TAGS = ("intracellularProperties", "intracellularProperties2CaPools")


class MembraneSetting(NamedTuple):
    """The cell's key for a membrane's property, its dimension, and its factor from SI units."""

    key: str
    dimension: str
    factor: float


MEMBRANE_SETTINGS = {
    "specificCapacitance": MembraneSetting("capacitance", "specificCapacitance", 100.0),
    "initMembPotential": MembraneSetting("initial_voltage", "voltage", 1e3),
    "spikeThresh": MembraneSetting("spike_threshold", "voltage", 1e3),
}


def cell_part(document: Document, cell: Element, *tags: str) -> Element:
    """Return a part of the cell, which may also stand outside it under an id."""
    if tags[0] in cell.attributes and not cell.find(*tags):
        return resolve_reference(cell, tags[0], document.find(tags[0]))
    return cell.one(*tags)


def membrane_and_interior(document: Document, cell: Element) -> tuple[Element, list[Element]]:
    """Return a cell's <membraneProperties>, and its species and resistivities."""
    cell.allow_only("morphology", *_BIOPHYSICS_TAGS)
    properties = cell_part(document, cell, *_BIOPHYSICS_TAGS)
    properties.allow_only(*_MEMBRANE_TAGS, *_INTERIOR_TAGS, "extracellularProperties")
    for exterior in properties.find("extracellularProperties"):
        exterior.allow_only()
    contents = []
    for interior in properties.find(*_INTERIOR_TAGS):
        interior.allow_only("species", "resistivity")
        contents += interior.children
    return properties.one(*_MEMBRANE_TAGS), contents


def stated_temperatures(document: Document) -> set[float]:
    """Return the temperatures of a document's networks, in °C."""
    return {
        round(NeuromlUnits(document).read(network, "temperature", "temperature") - ZERO_CELSIUS, 9)
        for network in document.find("network")
        if "temperature" in network.attributes
    }


def check_current(current: Element) -> None:
    """Refuse a current of an unknown kind, or with an unknown attribute or any child."""
    if current.kind not in CURRENT_ATTRIBUTES:
        valid = [*CURRENT_ATTRIBUTES, *MEMBRANE_SETTINGS]
        raise current.error(f"not supported: {unknown_name('element', current.kind, valid)}")
    allowed = _COMMON_ATTRIBUTES + CURRENT_ATTRIBUTES[current.kind]
    for name in current.attributes:
        if name not in allowed:
            raise current.error(unknown_name("attribute", name, allowed))
    current.allow_only()


def ion_of(species: Element) -> str:
    """Return the ion of a <species>."""
    return species.attributes.get("ion") or species["id"]
