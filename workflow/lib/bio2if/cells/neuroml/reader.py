"""From a NeuroML2 document to a `Cell`."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from bio2if.cells.cell import Cell, reachable
from bio2if.cells.neuroml.document import Document, Element, Undefined
from bio2if.cells.neuroml.membrane import (
    CELLS,
    SETTINGS,
    Membrane,
    biophysics,
    cell_part,
    checked_current,
)
from bio2if.cells.neuroml.morphology import Compartment
from bio2if.cells.neuroml.pools import read_pools
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS
from bio2if.cells.neuroml.whole_cell import WholeCell, whole_cell
from bio2if.errors import Assumption, InputError, finite, unknown

_POINT_CELL = re.compile(r"Cell|^(IF|EIF|HH)_(curr|cond)")
_Read = TypeVar("_Read")


def read_neuroml(
    file: Path,
    temperature: float | None = None,
    cell_id: str | None = None,
    section: str | None = None,
) -> Cell:
    """Read a single compartment. `temperature` (°C) overrides a network's in the file."""
    description, _, notes = _described(file, temperature, cell_id, _one_compartment(section))
    for note in notes:
        warnings.warn(f"{file}: {note}", Assumption, stacklevel=2)
    return Cell.checked(description, file)


def read_whole_cell(file: Path, temperature: float | None, cell_id: str | None) -> WholeCell:
    """Read a cell with all its segments."""
    cell, _, notes = _described(file, temperature, cell_id, whole_cell)
    for note in notes:
        warnings.warn(f"{file}: {note}", Assumption, stacklevel=2)
    return cell


def has_segments(file: Path, cell_id: str | None) -> bool:
    """Tell whether a cell has several segments."""

    def count(document: Document, cell: Element, _: float | None) -> tuple[int, list[str]]:
        return len(cell_part(document, cell, "morphology").find("segment")), []

    with suppress(InputError):
        return _described(file, None, cell_id, count)[0] > 1
    return False


def neuroml_files(file: Path, cell_id: str | None, section: str | None) -> list[Path]:
    """Return every file that a cell is read from."""
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")
        if section is None and has_segments(file, cell_id):
            return _described(file, 20.0, cell_id, whole_cell)[1].files
        return _described(file, 20.0, cell_id, _one_compartment(section))[1].files
    return Document(file).files


def _one_compartment(section: str | None) -> Callable[..., tuple[dict[str, Any], list[str]]]:
    return lambda document, cell, degrees: _Reader(document, cell, degrees, section).describe()


def _described(
    file: Path,
    temperature: float | None,
    cell_id: str | None,
    describe: Callable[[Document, Element, float | None], tuple[_Read, list[str]]],
) -> tuple[_Read, Document, list[str]]:
    """Return a cell's description, the document that has all its parts, and what to tell of it."""
    if temperature is not None:
        temperature = finite("temperature", temperature, above=-ZERO_CELSIUS)
    document = Document(file)
    cell = _pick_cell(document, cell_id)

    def read(source: Document, *notes: str) -> tuple[_Read, Document, list[str]]:
        try:
            description, more = describe(source, cell, temperature)
            return description, source, [*notes, *more]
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
    cells = {item["id"]: item for item in document.elements if item.kind in CELLS}
    points = _other_cells(document)
    for other in (x for x in points if x["id"] == cell_id or not (cell_id or cells)):
        raise other.error(
            f"{other.kind} is a point neuron with equations of its own; bio2if reads cells that "
            f"are made of ion channels: {', '.join(CELLS)}. Write its currents as a YAML cell"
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
        and item.kind not in CELLS
        and any(map(_POINT_CELL.search, reachable(item.kind, parents.items())))
    ]


class _Reader(Membrane):
    """Collects the description of one compartment."""

    def __init__(
        self, document: Document, cell: Element, temperature: float | None, section: str | None
    ) -> None:
        super().__init__(document, cell, temperature)
        self.part = ""
        point = cell.kind == "pointCellCondBased"
        if point and section is not None:
            raise cell.error("it has no sections; leave that option out")
        currents, species = self._point_cell() if point else self._compartment(section)
        self.currents = {
            self.workspace.claim(x["id"], "I_", "g_", "E_", "P_", "vShift_"): checked_current(x)
            for x in currents
        }
        self.models = [self._add_species(element) for element in species]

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
        morphology = cell_part(self.document, self.cell, "morphology")
        try:
            compartment = Compartment(morphology, self.workspace.units, section)
        except InputError as error:
            if section is None and len(morphology.find("segment")) > 1:
                raise InputError(f"{error}. `bio2if reduce` takes the whole cell") from None
            raise
        self.area, self.part = compartment.area, compartment.note
        whole, interior = biophysics(self.document, self.cell)
        membrane = replace(whole, children=list(filter(compartment.holds, whole.children)))
        self.settings = {"initial_voltage": -65.0}
        for tag, (key, dimension, factor) in SETTINGS.items():
            if found := membrane.find(tag)[-1:] if self.part else membrane.find(tag):
                one = found[0] if self.part else membrane.one(tag)
                self.settings[key] = factor * self.read(one, "value", dimension)
        if "capacitance" not in self.settings:
            membrane.one("specificCapacitance")
        species = [x for x in interior if x.tag == "species" and compartment.holds(x)]
        return [item for item in membrane.children if item.tag not in SETTINGS], species

    def describe(self) -> tuple[dict[str, Any], list[str]]:
        """Return the cell as the mapping that a YAML file would hold, and what to tell of it."""
        channels = {name: self._channel(name, item) for name, item in self.currents.items()}
        pools = {name: x for ion in self.models for name, x in read_pools(ion).items()}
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
        }, [self.part] if self.part else []
