"""Finding the cell in a NeuroML2 file, and the files that define its parts."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from bio2if.cells.cell import Cell
from bio2if.cells.dependencies import reachable
from bio2if.cells.neuroml.biophysics import CELL_TYPES, cell_part
from bio2if.cells.neuroml.document import Document, Element, MissingDefinition
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS
from bio2if.cells.neuroml.single_compartment import describe_compartment
from bio2if.cells.neuroml.whole_cell import WholeCell, describe_whole_cell
from bio2if.errors import Assumption, InputError, require_finite, unknown_name

_POINT_NEURON_TYPE = re.compile(r"Cell|^(IF|EIF|HH)_(curr|cond)")  # the standard's, and PyNN's
_ANY_TEMPERATURE = 20.0  # °C; which files a cell needs does not depend on it

Description = TypeVar("Description")
Describe = Callable[[Document, Element, float | None], tuple[Description, list[str]]]
"""Takes a document, a cell and a temperature, and gives a description and notes for the user."""


class _DescribedCell(NamedTuple, Generic[Description]):
    """A cell's description, the files that it comes from, and what the user is to be told."""

    description: Description
    files: list[Path]
    notes: list[str]


def read_neuroml(
    file: Path,
    temperature: float | None = None,
    cell_id: str | None = None,
    section: str | None = None,
) -> Cell:
    """Read a single compartment. `temperature` (°C) overrides a network's in the file."""
    cell = _read(file, temperature, cell_id, partial(describe_compartment, section=section))
    for note in cell.notes:
        warnings.warn(f"{file}: {note}", Assumption, stacklevel=2)
    return Cell.checked(cell.description, file)


def read_whole_cell(file: Path, temperature: float | None, cell_id: str | None) -> WholeCell:
    """Read a cell with all its segments."""
    cell = _read(file, temperature, cell_id, describe_whole_cell)
    for note in cell.notes:
        warnings.warn(f"{file}: {note}", Assumption, stacklevel=2)
    return cell.description


def has_segments(file: Path, cell_id: str | None) -> bool:
    """Tell whether a cell has several segments. One that cannot be read has not."""
    with suppress(InputError):
        return _read(file, None, cell_id, _count_segments).description > 1
    return False


def neuroml_files(file: Path, cell_id: str | None, section: str | None) -> list[Path]:
    """Return every file that a cell is read from."""
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")
        if section is None and has_segments(file, cell_id):
            return _read(file, _ANY_TEMPERATURE, cell_id, describe_whole_cell).files
        describe = partial(describe_compartment, section=section)
        return _read(file, _ANY_TEMPERATURE, cell_id, describe).files
    return Document(file).files


def _count_segments(document: Document, cell: Element, _: float | None) -> tuple[int, list[str]]:
    return len(cell_part(document, cell, "morphology").find("segment")), []


def _read(
    file: Path, temperature: float | None, cell_id: str | None, describe: Describe[Description]
) -> _DescribedCell[Description]:
    """Describe a file's cell. Definitions that it lacks may come from a file that includes it."""
    if temperature is not None:
        temperature = require_finite("temperature", temperature, above=-ZERO_CELSIUS)
    document = Document(file)
    cell = _pick_cell(document, cell_id)

    def describe_with(definitions: Document) -> _DescribedCell[Description]:
        try:
            description, notes = describe(definitions, cell, temperature)
        except RecursionError:
            raise InputError(f"{file}: its variables depend on each other too deeply") from None
        return _DescribedCell(description, definitions.files, notes)

    try:
        return describe_with(document)
    except MissingDefinition as error:
        cells_by_file = {}
        for including in document.including_documents():
            with suppress(MissingDefinition):
                cells_by_file[including.files[1]] = describe_with(including)
        if not cells_by_file:
            raise
        including_file, first = next(iter(cells_by_file.items()))
        others = [other for other in cells_by_file.values() if other is not first]
        if any(other.description != first.description for other in others):
            names = ", ".join(map(str, cells_by_file))
            raise InputError(
                f"{error} These files include it and make different cells of it, by their "
                f"definitions or temperatures; read one of them: {names}"
            ) from None
        note = f"It lacks some definitions, which are taken from {including_file}."
        return first._replace(notes=[note, *first.notes])


def _pick_cell(document: Document, cell_id: str | None) -> Element:
    """Return the cell with an id, or else the only one, where the file's own come first."""
    file = document.files[0]
    cells = {element["id"]: element for element in document.elements if element.kind in CELL_TYPES}
    for point_cell in _point_neurons(document):
        if point_cell["id"] == cell_id or not (cell_id or cells):
            raise point_cell.error(
                f"{point_cell.kind} is a point neuron with equations of its own; bio2if reads "
                f"cells that are made of ion channels: {', '.join(CELL_TYPES)}. Write its "
                "currents as a YAML cell"
            )
    if cell_id is not None:
        if cell_id not in cells:
            raise InputError(f"{file}: {unknown_name('cell', cell_id, cells)}")
        return cells[cell_id]
    own_cells = [cell for cell in cells.values() if cell in document.own_elements]
    candidates = own_cells or list(cells.values())
    if len(candidates) > 1:
        raise InputError(
            f"{file}: holds several cells ({', '.join(cells)}); pick one, as in "
            f"{file}#{candidates[0]['id']}"
        )
    if not candidates:
        kinds = ", ".join(sorted({element.kind for element in document.elements})) or "nothing"
        raise InputError(f"{file}: holds no conductance-based <cell>, only: {kinds}")
    return candidates[0]


def _point_neurons(document: Document) -> list[Element]:
    """Return the components that are cells of a type that cannot be read."""
    parent_types = {
        definition["name"]: definition.attributes.get("extends", "")
        for definition in document.find("ComponentType")
    }
    neurons = []
    for element in document.elements:
        if "id" in element.attributes and element.kind not in CELL_TYPES:
            ancestors = reachable(element.kind, parent_types.items())
            if any(_POINT_NEURON_TYPE.search(name) for name in ancestors):
                neurons.append(element)
    return neurons
