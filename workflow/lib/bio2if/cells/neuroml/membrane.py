"""A cell's currents and concentration models, as the channels and pools of a cell file."""

from typing import Any

from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.biophysics import (
    CELL_TYPES,
    CURRENT_ATTRIBUTES,
    ion_of,
    stated_temperatures,
)
from bio2if.cells.neuroml.components import Component, Lookup, Workspace
from bio2if.cells.neuroml.core_types import FARADAY, GAS_CONSTANT
from bio2if.cells.neuroml.document import Document, Element, resolve_reference
from bio2if.cells.neuroml.gates import ChannelGating
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import ZERO, Expression

IONS = ("ca", "ca2")
"""The ions that may have a pool. NeuroML's ca2 is a second pool of calcium."""

_CHANNEL_PREFIXES = ("I_", "g_", "E_", "P_", "vShift_")  # of the names that a channel may need
# The ion and the pool's variable behind each concentration that a gate may read.
_CONCENTRATIONS = {
    "caConc": ("ca", "concentration"),
    "caConcExt": ("ca", "extConcentration"),
    "caConc2": ("ca2", "concentration"),
    "caConcExt2": ("ca2", "extConcentration"),
}
# The role that each reference must have, and a word that the tags of such elements usually hold.
_REFERENCES = {"ionChannel": ("Channel", "channel"), "concentrationModel": ("Pool", "onmodel")}

# Calcium's driving forces and reversal potential. kT stands for R T / (2 F), in mV.
_GHK = f"{2 * FARADAY} * (V / kT) * (inside - outside * exp(-V / kT)) / (1 - exp(-V / kT))"
_GHK2 = "-V * (1 - inside / outside * exp(V / kT)) / (exp(V / kT) - 1)"
_NERNST = "kT * log(outside / max(inside, 1e-30))"


class MembraneReader:
    """Reads channels and pools, and answers what their components require of the cell.

    Attributes
    ----------
    area
        In µm². A subclass sets it, or else answers for all that depends on it.
    temperature
        In °C. If none is given, it is taken from the file once something needs it.
    currents
        The element of each of the cell's channels.
    species
        What gives each ion's `concentration` and `extConcentration`.
    pools
        The fields of the pools that have been read so far.
    notes
        What the cell's description is to say.
    """

    area: float

    def __init__(self, document: Document, cell: Element, temperature: float | None) -> None:
        self.document = document
        self.cell = cell
        self.temperature = temperature
        self.workspace = Workspace(document)
        self.units = self.workspace.units
        self.parameters: dict[str, float] = {}
        self.parameter_units: dict[str, str] = {}
        self.currents: dict[str, Element] = {}
        self.species: dict[str, Component | dict[str, Expression]] = {}
        self.pools: dict[str, dict[str, Any]] = {}
        self.notes: set[str] = set()

    def add_current(self, wish: str, current: Element) -> str:
        """Take in a current, and return the name of its channel."""
        name = self.workspace.take_name(wish, _CHANNEL_PREFIXES)
        self.currents[name] = current
        return name

    def add_species(self, species: Element) -> Component:
        """Take in a <species>, and return its concentration model, whose states now have names."""
        ion = ion_of(species)
        if ion not in IONS or ion in self.species:
            raise species.error(f"a pool of {ion!r} is not supported: one of ca and one of ca2 are")

        def outer(name: str) -> Expression | None:
            if name in ("initialConcentration", "initialExtConcentration"):
                return lems.rounded(self.units.read(species, name, "concentration"))
            return self.cell_variable(name)

        model = self._referenced_component(species, "concentrationModel", ion, outer)
        concentration = model.type.dynamics.variable_behind("concentration")
        for variable in model.type.dynamics.derivatives:
            wish = ion if variable == concentration else f"{ion}_{variable}"
            model.states[variable] = self.workspace.take_name(wish)
        self.species[ion] = model
        return model

    def read_channel(self, name: str) -> dict[str, Any]:
        """Return the fields of one of the `currents`, and add its parameters and pools."""
        current = self.currents[name]
        attributes = CURRENT_ATTRIBUTES[current.kind]
        if "vShift" in attributes:
            shift = 1e3 * self.units.read(current, "vShift", "voltage")
            self._add_parameter(f"vShift_{name}", shift, "mV")

        def outer(variable: str) -> Expression | None:
            if variable == "vShift" and "vShift" in attributes:
                return lems.fill(f"vShift_{name} / 1000")
            if variable == "erev" and "erev" in attributes:
                return lems.fill(f"E_{name} / 1000")
            return self.cell_variable(variable)

        channel = self._referenced_component(current, "ionChannel", name, outer)
        conductance = self._add_conductance(name, channel)
        gating = ChannelGating(channel, name)
        self.pools |= gating.pools
        return {
            "conductance": conductance,
            **self._read_drive(name),
            "gates": gating.gates,
            "schemes": gating.schemes,
        }

    def cell_variable(self, name: str) -> Expression | None:
        """Return what the cell offers its components under a name, in SI units, or None."""
        if name == "v":
            return lems.fill("V / 1000")
        if name == "temperature":
            return lems.rounded(self._kelvin())
        if name == "surfaceArea":
            return lems.rounded(self.area * 1e-12)
        if name == "vShift":
            return ZERO
        if name in ("iCa", "iCa2"):
            ion = name[1:].lower()
            carriers = [
                f"I_{channel}"
                for channel, current in self.currents.items()
                if current.attributes.get("ion") == ion
            ]
            factor = -0.01 * (self.area * 1e-12)  # inward and in A, from outward and in µA/cm²
            return lems.fill(f"factor * ({' + '.join(carriers) or 0})", factor=factor)
        if name not in _CONCENTRATIONS:
            return None
        ion, variable = _CONCENTRATIONS[name]
        if ion not in self.species:
            self.notes.add(f"The cell declares no {ion} species, so its gates see {name} = 0.")
            return ZERO
        return self.species[ion][variable]

    def _referenced_component(
        self, user: Element, attribute: str, label: str, outer: Lookup
    ) -> Component:
        """Return the channel or the concentration model that an attribute names."""
        role, word = _REFERENCES[attribute]
        candidates = [
            element
            for element in self.document.elements
            if element.kind not in (*CELL_TYPES, "network")
        ]
        # Cells and inputs often share a channel's id, so elements named for the role come first.
        likely = [element for element in candidates if word in (element.tag + element.kind).lower()]
        if any(element.attributes.get("id") == user[attribute] for element in likely):
            candidates = likely
        element = resolve_reference(user, attribute, candidates)
        component = Component(element, label, outer, self.workspace)
        if component.type.role != role:
            raise user.error(f"its {attribute} {user[attribute]!r} is a {element.kind}")
        return component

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

    def _add_parameter(self, name: str, value: float, unit: str) -> str:
        self.parameters[name] = float(f"{value:.15g}")
        self.parameter_units[name] = unit
        return name

    def _add_conductance(self, name: str, channel: Component) -> str:
        """Add the parameter for a channel's conductance or permeability, and return its name."""
        current = self.currents[name]
        size_attribute = CURRENT_ATTRIBUTES[current.kind][0]
        if size_attribute == "permeability":
            size = 100 * self.units.read(current, "permeability", "permeability")  # from m/s
        elif size_attribute == "number":
            single = self.units.read(channel.element, "conductance", "conductance")
            count = self.units.read(current, "number", "none")
            size = 1e11 * single * count / self.area  # from S/µm²
        else:
            size = 0.1 * self.units.read(current, "condDensity", "conductanceDensity")  # from S/m²
        if size < 0:
            raise current.error(f"its {size_attribute} is negative")
        if size_attribute == "permeability":
            return self._add_parameter(f"P_{name}", size, "cm/s")
        return self._add_parameter(f"g_{name}", size, "mS/cm²")

    def _read_drive(self, name: str) -> dict[str, str]:
        """Return a channel's `reversal`, or its `driving_force` after Goldman, Hodgkin and Katz."""
        current = self.currents[name]
        if "erev" in CURRENT_ATTRIBUTES[current.kind]:
            reversal = 1e3 * self.units.read(current, "erev", "voltage")
            return {"reversal": self._add_parameter(f"E_{name}", reversal, "mV")}
        ion = "ca2" if current.kind.endswith("Ca2") else "ca"
        if current.attributes.get("ion", ion) not in IONS:
            raise current.error(f"NeuroML defines it for calcium only, not for {current['ion']!r}")
        if ion not in self.species:
            raise current.error(f"it needs the concentrations of a <species> with ion={ion!r}")
        inside = self.species[ion]["concentration"]
        outside = self.species[ion]["extConcentration"]
        if outside.value is not None and outside.value <= 0:
            if current.kind == "channelPopulationNernst":
                raise current.error(f"it needs an external concentration of {ion} above 0")
            self.notes.add(f"There is no {ion} outside, so {name} passes no current.")
            return {"driving_force": "0"}

        key = "driving_force"
        kT = 1e3 * GAS_CONSTANT * self._kelvin() / (2 * FARADAY)
        if current.kind == "channelDensityGHK":
            template = _GHK
        elif current.kind == "channelDensityGHK2":
            template = _GHK2
            kT = 25 * self._kelvin() / (2 * 293.15)  # this type takes R T / F as 25 mV at 20 °C
        else:
            template = _NERNST
            key = "reversal"
        return {key: formula_text(lems.fill(template, kT=kT, inside=inside, outside=outside))}
