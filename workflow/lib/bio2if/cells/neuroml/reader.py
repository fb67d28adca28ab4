"""From a NeuroML2 document to a `Cell`."""

import ast
from pathlib import Path
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.components import Component, Workspace
from bio2if.cells.neuroml.document import Document, Element
from bio2if.cells.neuroml.gates import read_gates
from bio2if.cells.neuroml.morphology import Compartment
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS
from bio2if.cells.neuroml.types import FARADAY, GAS_CONSTANT
from bio2if.errors import InputError, finite, unknown

_CELLS = ("cell", "cell2CaPools")
# The attributes that each kind of current takes, beside those that all take.
_CURRENTS = {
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
_SETTINGS = ("specificCapacitance", "initMembPotential", "spikeThresh")
_CONCENTRATIONS = {
    "caConc": ("ca", "concentration"),
    "caConcExt": ("ca", "extConcentration"),
    "caConc2": ("ca2", "concentration"),
    "caConcExt2": ("ca2", "extConcentration"),
}


def read_neuroml(file: Path, temperature: float | None = None, cell_id: str | None = None) -> Cell:
    """Read a single-compartment cell. `temperature` (°C) overrides a network's in the file."""
    document = Document(file)
    if temperature is not None:
        temperature = finite("temperature", temperature, above=-ZERO_CELSIUS)
    try:
        description = _Reader(document, _pick_cell(document, cell_id), temperature).describe()
    except RecursionError:
        raise InputError(f"{file}: its variables depend on each other too deeply") from None
    return Cell.checked(description, file)


def _pick_cell(document: Document, cell_id: str | None) -> Element:
    file = document.files[0]
    cells = {item["id"]: item for item in document.elements if item.kind in _CELLS}
    if cell_id is not None:
        if cell_id not in cells:
            raise InputError(f"{file}: {unknown('cell', cell_id, cells)}")
        return cells[cell_id]
    candidates = [cell for cell in cells.values() if cell in document.own] or list(cells.values())
    if len(candidates) > 1:
        raise InputError(
            f"{file}: holds several cells ({', '.join(cells)}); pick one, as in "
            f"{file}#{candidates[0]['id']}"
        )
    if not candidates:
        kinds = ", ".join(sorted({element.kind for element in document.elements})) or "nothing"
        raise InputError(f"{file}: holds no conductance-based <cell>, only: {kinds}")
    return candidates[0]


class _Reader:
    """Collects one cell's description, and answers what its components require of the cell."""

    def __init__(self, document: Document, cell: Element, temperature: float | None) -> None:
        self.document, self.cell, self.temperature = document, cell, temperature
        self.workspace = Workspace(document)
        self.read = self.workspace.units.read
        self.parameters: dict[str, float] = {}
        self.parameter_units: dict[str, str] = {}
        self.notes: set[str] = set()
        biophysics = ("biophysicalProperties", "biophysicalProperties2CaPools")
        cell.only("morphology", *biophysics)
        self.compartment = Compartment(self._part("morphology"), self.workspace.units)
        properties = self._part(*biophysics)
        outside, inside = (
            (name, f"{name}2CaPools") for name in ("membraneProperties", "intracellularProperties")
        )
        properties.only(*outside, *inside, "extracellularProperties")
        for element in properties.find("extracellularProperties"):
            element.only()
        self.membrane = properties.one(*outside)
        self.currents = {
            self.workspace.claim(item["id"], "I_", "g_", "E_", "P_", "vShift_"): self._current(item)
            for item in self.membrane.children
            if item.tag not in _SETTINGS
        }
        self.species: dict[str, Component] = {}
        for interior in properties.find(*inside):
            interior.only("species", "resistivity")
            for element in interior.find("species"):
                self._add_species(element)

    def _part(self, *tags: str) -> Element:
        """Return a part of the cell, which may also stand outside it under an id."""
        if tags[0] in self.cell.attributes and not self.cell.find(*tags):
            return self.document.referenced(self.cell, tags[0], self.document.find(tags[0]))
        return self.cell.one(*tags)

    def _current(self, element: Element) -> Element:
        if element.kind not in _CURRENTS:
            valid = [*_CURRENTS, *_SETTINGS]
            raise element.error(f"not supported: {unknown('element', element.kind, valid)}")
        attributes = _COMMON + _CURRENTS[element.kind]
        for name in element.attributes.keys() - set(attributes):
            raise element.error(unknown("attribute", name, attributes))
        element.only()
        self.compartment.require_on_segment(element)
        return element

    def _component(
        self, user: Element, attribute: str, role: str, label: str, outer: Any
    ) -> Component:
        # Cells and inputs often share a channel's id, so elements named for the role come first.
        word = attribute[-7:].lower()
        elements = [e for e in self.document.elements if e.kind not in (*_CELLS, "network")]
        named = [e for e in elements if word in (e.tag + e.kind).lower()]
        is_named = any(e.attributes.get("id") == user[attribute] for e in named)
        element = self.document.referenced(user, attribute, named if is_named else elements)
        component = Component(element, label, outer, self.workspace)
        if component.type.role != role:
            raise user.error(f"its {attribute} {user[attribute]!r} is a {element.kind}")
        return component

    def _add_species(self, element: Element) -> None:
        ion = element.attributes.get("ion") or element["id"]
        if ion not in ("ca", "ca2") or ion in self.species:
            raise element.error(f"a pool of {ion!r} is not supported: one of ca and one of ca2 are")
        self.compartment.require_on_segment(element)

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

    def _kelvin(self) -> float:
        if self.temperature is None:
            stated = {
                round(self.read(network, "temperature", "temperature") - ZERO_CELSIUS, 9)
                for network in self.document.find("network")
                if "temperature" in network.attributes
            }
            if len(stated) != 1:
                raise self.cell.error(
                    "its kinetics depend on the temperature, which NeuroML keeps in the network, "
                    f"and the file states {'several' if stated else 'none'}; give it in °C "
                    "(--temperature 36, or temperature=36)"
                )
            self.temperature = stated.pop()
        return self.temperature + ZERO_CELSIUS

    def _of_cell(self, name: str) -> ast.expr | None:
        area = self.compartment.area * 1e-12
        if name == "v":
            return algebra.combine("V / 1000")
        if name == "temperature":
            return algebra.number(self._kelvin())
        if name in ("surfaceArea", "vShift"):
            return algebra.number(area if name == "surfaceArea" else 0)
        if name in ("iCa", "iCa2"):  # inward and in A, from outward and in µA/cm²
            ion = name[1:].lower()
            parts = [f"I_{k}" for k, e in self.currents.items() if e.attributes.get("ion") == ion]
            return algebra.combine(f"factor * ({' + '.join(parts) or 0})", factor=-0.01 * area)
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
        takes = _CURRENTS[element.kind]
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
            value = 1e11 * single * self.read(element, "number", "none") / self.compartment.area
            size = self._parameter(f"g_{name}", value, "mS/cm²")
        else:
            value = 0.1 * self.read(element, "condDensity", "conductanceDensity")
            size = self._parameter(f"g_{name}", value, "mS/cm²")
        if value < 0:
            raise element.error(f"its {takes[0]} is negative")
        gates = read_gates(channel, name, self.workspace)
        return {"conductance": size, **self._drive(name, element), "gates": gates}

    def _drive(self, name: str, element: Element) -> dict[str, str]:
        """Return the reversal potential, or the Goldman-Hodgkin-Katz driving force."""
        if "erev" in _CURRENTS[element.kind]:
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

    def _setting(self, tag: str, dimension: str, default: float | None = None) -> float:
        if default is not None and not self.membrane.find(tag):
            return default
        element = self.membrane.one(tag)
        self.compartment.require_on_segment(element)
        return self.read(element, "value", dimension)

    def describe(self) -> dict[str, Any]:
        """Return the cell as the mapping that a YAML file would hold."""
        channels = {name: self._channel(name, item) for name, item in self.currents.items()}
        pools = {name: pool for ion in self.species.values() for name, pool in _pools(ion).items()}
        threshold = 1e3 * self._setting("spikeThresh", "voltage", 0.0)
        return {
            "name": self.cell["id"],
            "description": " ".join(sorted(self.notes)),
            "capacitance": 100 * self._setting("specificCapacitance", "specificCapacitance"),
            "initial_voltage": 1e3 * self._setting("initMembPotential", "voltage", -0.065),
            **({"spike_threshold": threshold} if self.membrane.find("spikeThresh") else {}),
            "area": self.compartment.area,
            "temperature": self.temperature,
            "parameters": self.parameters,
            "parameter_units": self.parameter_units,
            "definitions": self.workspace.definitions,
            "channels": channels,
            "pools": pools,
        }


def _pools(model: Component) -> dict[str, dict[str, Any]]:
    """Return a pool for each state of a concentration model, in mM."""
    dynamics, pools = model.type.dynamics, {}
    for variable, name in model.states.items():
        initial = algebra.value_of(model.expression(dynamics.start.get(variable, "0")))
        if initial is None:
            raise model.error(f"{variable} must start at a fixed value")
        change = algebra.combine("f / 1000", f=model.expression(str(dynamics.states[variable])))
        pools[name] = {"derivative": ast.unparse(change), "initial": initial, "units": "mM"}
    for test, assignments in dynamics.conditions:
        if not assignments.keys() & model.states.keys() and model.type.source is None:
            continue
        values = {model.states.get(k): model.expression(v) for k, v in assignments.items()}
        match model.expression(test):
            case ast.Compare(ast.Name(id=name), [ast.Lt() | ast.LtE()], [bound]) if (
                list(values) == [name]
                and (floor := algebra.value_of(bound)) is not None
                and floor == algebra.value_of(values[name])
            ):
                pools[name]["minimum"] = floor
            case _:
                raise model.error(f"<OnCondition> {test!r} is not supported: only a lower bound is")
    return pools
