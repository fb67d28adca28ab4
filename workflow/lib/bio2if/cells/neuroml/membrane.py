"""A cell's currents and concentration models, as the parts of a cell file."""

import ast
from typing import Any

from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.components import Component, Workspace
from bio2if.cells.neuroml.document import Document, Element
from bio2if.cells.neuroml.gates import read_gating
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS, Units
from bio2if.cells.neuroml.types import FARADAY, GAS_CONSTANT
from bio2if.errors import unknown

CELLS = ("cell", "cell2CaPools", "pointCellCondBased")
_BIOPHYSICS = ("biophysicalProperties", "biophysicalProperties2CaPools")
# The attributes that each kind of current takes, beside those that all take.
CURRENTS = {
    "channelDensity": ("condDensity", "erev"),
    "channelDensityVShift": ("condDensity", "erev", "vShift"),
    "channelDensityNernst": ("condDensity",),
    "channelDensityNernstCa2": ("condDensity",),
    "channelDensityGHK": ("permeability",),
    "channelDensityGHK2": ("condDensity",),
    "channelPopulation": ("number", "erev"),
    "channelPopulationNernst": ("number",),
}
_COMMON = ("id", "type", "ionChannel", "ion", "segmentGroup", "segment", "metaid", "neuroLexId")
# The cell's key for each setting, with its dimension and its factor from SI units.
SETTINGS = {
    "specificCapacitance": ("capacitance", "specificCapacitance", 100.0),
    "initMembPotential": ("initial_voltage", "voltage", 1e3),
    "spikeThresh": ("spike_threshold", "voltage", 1e3),
}
_CONCENTRATIONS = {
    "caConc": ("ca", "concentration"),
    "caConcExt": ("ca", "extConcentration"),
    "caConc2": ("ca2", "concentration"),
    "caConcExt2": ("ca2", "extConcentration"),
}


def cell_part(document: Document, cell: Element, *tags: str) -> Element:
    """Return a part of the cell, which may also stand outside it under an id."""
    if tags[0] in cell.attributes and not cell.find(*tags):
        return document.referenced(cell, tags[0], document.find(tags[0]))
    return cell.one(*tags)


def biophysics(document: Document, cell: Element) -> tuple[Element, list[Element]]:
    """Return a cell's membrane properties, and its species and resistivities."""
    cell.only("morphology", *_BIOPHYSICS)
    properties = cell_part(document, cell, *_BIOPHYSICS)
    outside, inside = (
        (name, f"{name}2CaPools") for name in ("membraneProperties", "intracellularProperties")
    )
    properties.only(*outside, *inside, "extracellularProperties")
    for element in properties.find("extracellularProperties"):
        element.only()
    for interior in properties.find(*inside):
        interior.only("species", "resistivity")
    return properties.one(*outside), [x for one in properties.find(*inside) for x in one.children]


def stated_temperatures(document: Document) -> set[float]:
    """Return the temperatures of a document's networks, in °C."""
    return {
        round(Units(document).read(network, "temperature", "temperature") - ZERO_CELSIUS, 9)
        for network in document.find("network")
        if "temperature" in network.attributes
    }


def checked_current(element: Element) -> Element:
    """Return a current, having refused an unknown kind, attribute or child."""
    if element.kind not in CURRENTS:
        valid = [*CURRENTS, *SETTINGS]
        raise element.error(f"not supported: {unknown('element', element.kind, valid)}")
    attributes = _COMMON + CURRENTS[element.kind]
    for name in element.attributes.keys() - set(attributes):
        raise element.error(unknown("attribute", name, attributes))
    element.only()
    return element


class Membrane:
    """Collects channels and pools, and answers what their components require of the cell."""

    area: float  # µm²

    def __init__(self, document: Document, cell: Element, temperature: float | None) -> None:
        self.document, self.cell, self.temperature = document, cell, temperature
        self.workspace = Workspace(document)
        self.read = self.workspace.units.read
        self.parameters: dict[str, float] = {}
        self.parameter_units: dict[str, str] = {}
        self.pools: dict[str, dict[str, Any]] = {}
        self.notes: set[str] = set()
        self.currents: dict[str, Element] = {}
        self.species: dict[str, Component | dict[str, ast.expr]] = {}

    def _component(
        self, user: Element, attribute: str, role: str, label: str, outer: Any
    ) -> Component:
        # Cells and inputs often share a channel's id, so elements named for the role come first.
        word = attribute[-7:].lower()
        elements = [e for e in self.document.elements if e.kind not in (*CELLS, "network")]
        named = [e for e in elements if word in (e.tag + e.kind).lower()]
        is_named = any(e.attributes.get("id") == user[attribute] for e in named)
        element = self.document.referenced(user, attribute, named if is_named else elements)
        component = Component(element, label, outer, self.workspace)
        if component.type.role != role:
            raise user.error(f"its {attribute} {user[attribute]!r} is a {element.kind}")
        return component

    def _add_species(self, element: Element) -> Component:
        ion = element.attributes.get("ion") or element["id"]
        if ion not in ("ca", "ca2") or ion in self.species:
            raise element.error(f"a pool of {ion!r} is not supported: one of ca and one of ca2 are")

        def outer(name: str) -> ast.expr | None:
            if name in ("initialConcentration", "initialExtConcentration"):
                return algebra.number(self.read(element, name, "concentration"))
            return self._of_cell(name)

        pool = self._component(element, "concentrationModel", "Pool", ion, outer)
        main = pool.type.dynamics.exposures.get("concentration", "concentration")
        for variable, derivative in pool.type.dynamics.states.items():
            if derivative is not None:
                wish = ion if variable == main else f"{ion}_{variable}"
                pool.states[variable] = self.workspace.claim(wish)
        self.species[ion] = pool
        return pool

    def _kelvin(self) -> float:
        if self.temperature is None:
            stated = stated_temperatures(self.document)
            if len(stated) != 1:
                raise self.cell.error(
                    "its kinetics depend on the temperature, which NeuroML keeps in the network, "
                    f"and the file states {'several' if stated else 'none'}; give it in °C "
                    "(--temperature 36, or temperature=36)"
                )
            self.temperature = stated.pop()
        return self.temperature + ZERO_CELSIUS

    def _of_cell(self, name: str) -> ast.expr | None:
        if name == "v":
            return algebra.combine("V / 1000")
        if name == "temperature":
            return algebra.number(self._kelvin())
        if name in ("surfaceArea", "vShift"):
            return algebra.number(self.area * 1e-12 if name == "surfaceArea" else 0)
        if name in ("iCa", "iCa2"):  # inward and in A, from outward and in µA/cm²
            ion = name[1:].lower()
            parts = [f"I_{k}" for k, e in self.currents.items() if e.attributes.get("ion") == ion]
            factor = -0.01 * (self.area * 1e-12)
            return algebra.combine(f"factor * ({' + '.join(parts) or 0})", factor=factor)
        if name not in _CONCENTRATIONS:
            return None
        ion, variable = _CONCENTRATIONS[name]
        if ion not in self.species:
            self.notes.add(f"The cell declares no {ion} species, so its gates see {name} = 0.")
            return algebra.number(0)
        return self.species[ion][variable]

    def _parameter(self, name: str, value: float, units: str) -> str:
        self.parameters[name], self.parameter_units[name] = float(f"{value:.15g}"), units
        return name

    def _channel(self, name: str, element: Element) -> dict[str, Any]:
        takes = CURRENTS[element.kind]
        if "vShift" in takes:
            self._parameter(f"vShift_{name}", 1e3 * self.read(element, "vShift", "voltage"), "mV")

        def outer(required: str) -> ast.expr | None:
            if required == "vShift" and "vShift" in takes:
                return algebra.combine(f"vShift_{name} / 1000")
            if required == "erev" and "erev" in takes:
                return algebra.combine(f"E_{name} / 1000")
            return self._of_cell(required)

        channel = self._component(element, "ionChannel", "Channel", name, outer)
        if "permeability" in takes:
            value = 100 * self.read(element, "permeability", "permeability")
            size = self._parameter(f"P_{name}", value, "cm/s")
        elif "number" in takes:
            single = self.read(channel.element, "conductance", "conductance")
            value = 1e11 * single * self.read(element, "number", "none") / self.area
            size = self._parameter(f"g_{name}", value, "mS/cm²")
        else:
            value = 0.1 * self.read(element, "condDensity", "conductanceDensity")
            size = self._parameter(f"g_{name}", value, "mS/cm²")
        if value < 0:
            raise element.error(f"its {takes[0]} is negative")
        gating = read_gating(channel, name, self.workspace)
        self.pools |= gating.pop("pools")
        return {"conductance": size, **self._drive(name, element), **gating}

    def _drive(self, name: str, element: Element) -> dict[str, str]:
        """Return the reversal potential, or the Goldman-Hodgkin-Katz driving force."""
        if "erev" in CURRENTS[element.kind]:
            reversal = 1e3 * self.read(element, "erev", "voltage")
            return {"reversal": self._parameter(f"E_{name}", reversal, "mV")}
        ion = "ca2" if element.kind.endswith("Ca2") else "ca"
        if element.attributes.get("ion", ion) not in ("ca", "ca2"):
            raise element.error(f"NeuroML defines it for calcium only, not for {element['ion']!r}")
        if ion not in self.species:
            raise element.error(f"it needs the concentrations of a <species> with ion={ion!r}")
        inside, outside = (self.species[ion][key] for key in ("concentration", "extConcentration"))
        if (level := algebra.value_of(outside)) is not None and level <= 0:
            if element.kind == "channelPopulationNernst":
                raise element.error(f"it needs an external concentration of {ion} above 0")
            self.notes.add(f"There is no {ion} outside, so {name} passes no current.")
            return {"driving_force": "0"}
        kT, key = 1e3 * GAS_CONSTANT * self._kelvin() / (2 * FARADAY), "driving_force"  # mV
        if element.kind == "channelDensityGHK":
            form = (
                f"{2 * FARADAY} * (V / kT) * (inside - outside * exp(-V / kT)) / (1 - exp(-V / kT))"
            )
        elif element.kind == "channelDensityGHK2":
            kT = 25 * self._kelvin() / (2 * 293.15)
            form = "-V * (1 - inside / outside * exp(V / kT)) / (exp(V / kT) - 1)"
        else:
            key, form = "reversal", "kT * log(outside / max(inside, 1e-30))"
        return {key: ast.unparse(algebra.combine(form, kT=kT, inside=inside, outside=outside))}
