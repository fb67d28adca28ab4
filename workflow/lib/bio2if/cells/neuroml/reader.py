"""From a NeuroML2 document to a `Cell`."""

import ast
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bio2if.cells.cell import Cell, reachable
from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.components import Component, Workspace
from bio2if.cells.neuroml.document import Document, Element, Undefined
from bio2if.cells.neuroml.gates import read_gating
from bio2if.cells.neuroml.morphology import Compartment
from bio2if.cells.neuroml.pools import read_pools
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS
from bio2if.cells.neuroml.types import FARADAY, GAS_CONSTANT
from bio2if.errors import Assumption, InputError, finite, unknown

_CELLS = ("cell", "cell2CaPools", "pointCellCondBased")
_POINT_CELL = re.compile(r"Cell|^(IF|EIF|HH)_(curr|cond)")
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
# The cell's key for each setting, with its dimension and its factor from SI units.
_SETTINGS = {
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


def read_neuroml(
    file: Path,
    temperature: float | None = None,
    cell_id: str | None = None,
    section: str | None = None,
) -> Cell:
    """Read a single compartment. `temperature` (°C) overrides a network's in the file."""
    if temperature is not None:
        temperature = finite("temperature", temperature, above=-ZERO_CELSIUS)
    description, _, notes = _described(file, temperature, cell_id, section)
    for note in notes:
        warnings.warn(f"{file}: {note}", Assumption, stacklevel=2)
    return Cell.checked(description, file)


def neuroml_files(file: Path, cell_id: str | None, section: str | None) -> list[Path]:
    """Return every file that a cell is read from."""
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")
        return _described(file, 20.0, cell_id, section)[1].files
    return Document(file).files


def _described(
    file: Path, temperature: float | None, cell_id: str | None, section: str | None
) -> tuple[dict[str, Any], Document, list[str]]:
    """Return a cell's description, the document that has all its parts, and what to tell of it."""
    document = Document(file)
    cell = _pick_cell(document, cell_id)

    def read(source: Document, *notes: str) -> tuple[dict[str, Any], Document, list[str]]:
        try:
            reader = _Reader(source, cell, temperature, section)
            return reader.describe(), source, [*notes, *filter(None, [reader.part])]
        except RecursionError:
            raise InputError(f"{file}: its variables depend on each other too deeply") from None

    try:
        return read(document)
    except Undefined as error:
        found = {}
        for other in document.neighbours():
            with suppress(Undefined):
                note = f"It lacks some definitions, which are taken from {other.files[1]}."
                found[other.files[1]] = read(other, note)
        if not found:
            raise
        first, *others = found.values()
        if any(other[0] != first[0] for other in others):
            raise InputError(
                f"{error} These files include it and make different cells of it, by their "
                f"definitions or temperatures; read one of them: {', '.join(map(str, found))}"
            ) from None
        return first


def _pick_cell(document: Document, cell_id: str | None) -> Element:
    file = document.files[0]
    cells = {item["id"]: item for item in document.elements if item.kind in _CELLS}
    points = _other_cells(document)
    for other in (x for x in points if x["id"] == cell_id or not (cell_id or cells)):
        raise other.error(
            f"{other.kind} is a point neuron with equations of its own; bio2if reads cells that "
            f"are made of ion channels: {', '.join(_CELLS)}. Write its currents as a YAML cell"
        )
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


def _other_cells(document: Document) -> list[Element]:
    """Return the components that are cells of a kind that cannot be read."""
    parents = {x["name"]: x.attributes.get("extends", "") for x in document.find("ComponentType")}
    return [
        item
        for item in document.elements
        if "id" in item.attributes
        and item.kind not in _CELLS
        and any(map(_POINT_CELL.search, reachable(item.kind, parents.items())))
    ]


class _Reader:
    """Collects one cell's description, and answers what its components require of the cell."""

    def __init__(
        self, document: Document, cell: Element, temperature: float | None, section: str | None
    ) -> None:
        self.document, self.cell, self.temperature = document, cell, temperature
        self.workspace = Workspace(document)
        self.read = self.workspace.units.read
        self.parameters: dict[str, float] = {}
        self.parameter_units: dict[str, str] = {}
        self.pools: dict[str, dict[str, Any]] = {}
        self.notes: set[str] = set()
        self.species: dict[str, Component] = {}
        self.part = ""
        point = cell.kind == "pointCellCondBased"
        if point and section is not None:
            raise cell.error("it has no sections; leave that option out")
        currents, species = self._point_cell() if point else self._compartment(section)
        self.currents = {
            self.workspace.claim(item["id"], "I_", "g_", "E_", "P_", "vShift_"): self._current(item)
            for item in currents
        }
        for element in species:
            self._add_species(element)

    def _point_cell(self) -> tuple[list[Element], list[Element]]:
        """Take a cell without a shape, and give it the area that has 1 µF/cm²."""
        cell = self.cell
        self.area = float(f"{1e14 * self.read(cell, 'C', 'capacitance'):.14g}")
        if self.area <= 0:
            raise cell.error("its capacitance C must be above 0")
        for item in (x for x in cell.children if not x.kind.startswith("channelPopulation")):
            raise item.error("a point cell has no area, and takes only <channelPopulation>")
        start, threshold = (1e3 * self.read(cell, key, "voltage") for key in ("v0", "thresh"))
        self.settings = {"initial_voltage": start, "spike_threshold": threshold}
        return cell.children, []

    def _compartment(self, section: str | None) -> tuple[list[Element], list[Element]]:
        """Take a compartment's area and settings, and return its currents and its species."""
        biophysics = ("biophysicalProperties", "biophysicalProperties2CaPools")
        self.cell.only("morphology", *biophysics)
        compartment = Compartment(self._part("morphology"), self.workspace.units, section)
        self.area, self.part = compartment.area, compartment.note
        properties = self._part(*biophysics)
        outside, inside = (
            (name, f"{name}2CaPools") for name in ("membraneProperties", "intracellularProperties")
        )
        properties.only(*outside, *inside, "extracellularProperties")
        for element in properties.find("extracellularProperties"):
            element.only()
        whole = properties.one(*outside)
        membrane = replace(whole, children=list(filter(compartment.holds, whole.children)))
        self.settings = {"initial_voltage": -65.0}
        for tag, (key, dimension, factor) in _SETTINGS.items():
            if found := membrane.find(tag)[-1:] if self.part else membrane.find(tag):
                one = found[0] if self.part else membrane.one(tag)
                self.settings[key] = factor * self.read(one, "value", dimension)
        if "capacitance" not in self.settings:
            membrane.one("specificCapacitance")
        species = []
        for interior in properties.find(*inside):
            interior.only("species", "resistivity")
            species += list(filter(compartment.holds, interior.find("species")))
        return [item for item in membrane.children if item.tag not in _SETTINGS], species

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
        area = self.area * 1e-12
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

    def describe(self) -> dict[str, Any]:
        """Return the cell as the mapping that a YAML file would hold."""
        channels = {name: self._channel(name, item) for name, item in self.currents.items()}
        pools = {name: x for ion in self.species.values() for name, x in read_pools(ion).items()}
        return self.settings | {
            "name": self.cell["id"],
            "description": " ".join([self.part, *sorted(self.notes)]).strip(),
            "area": self.area,
            "temperature": self.temperature,
            "parameters": self.parameters,
            "parameter_units": self.parameter_units,
            "definitions": self.workspace.definitions,
            "channels": channels,
            "pools": pools | self.pools,
        }
