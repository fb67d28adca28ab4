"""One compartment of a NeuroML cell, as the mapping that a cell file would hold."""

from dataclasses import replace
from typing import Any

from bio2if.cells.neuroml.biophysics import (
    MEMBRANE_SETTINGS,
    cell_part,
    check_current,
    membrane_and_interior,
)
from bio2if.cells.neuroml.document import Document, Element
from bio2if.cells.neuroml.membrane import MembraneReader
from bio2if.cells.neuroml.morphology import ChosenSegments
from bio2if.cells.neuroml.pools import read_pools
from bio2if.errors import InputError

_DEFAULT_INITIAL_VOLTAGE = -65.0  # mV, as in NEURON


def describe_compartment(
    document: Document, cell: Element, temperature: float | None, section: str | None
) -> tuple[dict[str, Any], list[str]]:
    """Return the fields of a `Cell`, and what the user is to be told of it."""
    reader = _CompartmentReader(document, cell, temperature)
    if cell.kind != "pointCellCondBased":
        currents, species = reader.read_segments(section)
    elif section is None:
        currents, species = reader.read_point_cell(), []
    else:
        raise cell.error("it has no sections; leave that option out")
    for current in currents:
        reader.add_current(current["id"], current)
        check_current(current)
    models = [reader.add_species(element) for element in species]
    channels = {name: reader.read_channel(name) for name in reader.currents}
    pools: dict[str, Any] = {}
    for model in models:
        pools |= read_pools(model)

    warnings = [reader.part_note] if reader.part_note else []
    fields = {
        **reader.settings,
        "name": cell["id"],
        "description": " ".join([*warnings, *sorted(reader.notes)]),
        "area": reader.area,
        "temperature": reader.temperature,
        "parameters": reader.parameters,
        "parameter_units": reader.parameter_units,
        "definitions": reader.workspace.definitions,
        "channels": channels,
        "pools": pools | reader.pools,
    }
    return fields, warnings


class _CompartmentReader(MembraneReader):
    """Also reads a compartment's area and `settings`, such as its capacitance.

    Attributes
    ----------
    part_note
        A sentence if the compartment is not the whole cell, and else "".
    """

    def __init__(self, document: Document, cell: Element, temperature: float | None) -> None:
        super().__init__(document, cell, temperature)
        self.settings = {"initial_voltage": _DEFAULT_INITIAL_VOLTAGE}
        self.part_note = ""

    def read_point_cell(self) -> list[Element]:
        """Give a cell without a shape the area that has 1 µF/cm², and return its currents."""
        cell = self.cell
        capacitance = self.units.read(cell, "C", "capacitance")
        self.area = float(f"{1e14 * capacitance:.14g}")  # 1 µF/cm² is 1e-14 F/µm²
        if self.area <= 0:
            raise cell.error("its capacitance C must be above 0")
        for child in cell.children:
            if not child.kind.startswith("channelPopulation"):
                raise child.error("a point cell has no area, and takes only <channelPopulation>")
        self.settings["initial_voltage"] = 1e3 * self.units.read(cell, "v0", "voltage")
        self.settings["spike_threshold"] = 1e3 * self.units.read(cell, "thresh", "voltage")
        return cell.children

    def read_segments(self, section: str | None) -> tuple[list[Element], list[Element]]:
        """Take the area and settings of a `section`, and return its currents and its species."""
        morphology = cell_part(self.document, self.cell, "morphology")
        try:
            segments = ChosenSegments(morphology, self.units, section)
        except InputError as error:
            if section is None and len(morphology.find("segment")) > 1:
                raise InputError(f"{error}. `bio2if reduce` takes the whole cell") from None
            raise
        self.area = segments.area
        self.part_note = segments.note
        membrane, interior = membrane_and_interior(self.document, self.cell)
        membrane = replace(
            membrane, children=list(filter(segments.has_property, membrane.children))
        )
        self._read_settings(membrane)
        currents = [child for child in membrane.children if child.tag not in MEMBRANE_SETTINGS]
        species = [
            item for item in interior if item.tag == "species" and segments.has_property(item)
        ]
        return currents, species

    def _read_settings(self, membrane: Element) -> None:
        for tag, setting in MEMBRANE_SETTINGS.items():
            given = membrane.find(tag)
            if given:
                # In a larger cell, one for a group may follow one for all, and then the last holds.
                element = given[-1] if self.part_note else membrane.one(tag)
                value = self.units.read(element, "value", setting.dimension)
                self.settings[setting.key] = setting.factor * value
        if "capacitance" not in self.settings:
            raise membrane.error("it needs one <specificCapacitance>, and has 0")
