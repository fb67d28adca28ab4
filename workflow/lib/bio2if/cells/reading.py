"""Finding a cell by name or path, and handing it to the right reader."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from bio2if.cells.cell import Cell
from bio2if.cells.conversion import cell_file_schema, cell_from_file_data
from bio2if.cells.empty_keys import require_values
from bio2if.cells.neuroml.reader import has_segments, neuroml_files, read_neuroml, read_whole_cell
from bio2if.cells.neuroml.whole_cell import WholeCell
from bio2if.cells.other_formats import explaining_other_formats
from bio2if.errors import InputError, unknown_name
from bio2if.files.inputs import read_text, read_yaml

BUILTIN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.yaml"))}
DATA_SUFFIXES = (".yaml", ".yml", ".nml", ".xml", ".nc")  # of files that are never run as code


class _CellLocation(NamedTuple):
    """A `file`, and the `selector` that follows it in ``file.nml#id@section``, if there is one."""

    file: Path
    selector: str | None = None

    @property
    def cell_id(self) -> str | None:
        return (self.selector or "").partition("@")[0] or None

    @property
    def section(self) -> str | None:
        return (self.selector or "").partition("@")[2] or None


def _locate(source: str | os.PathLike[str]) -> _CellLocation:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a cell is named by text or a path, not by {source!r}")
    text = os.fspath(source)
    if text in BUILTIN:
        return _CellLocation(BUILTIN[text])
    if os.path.exists(text):
        return _CellLocation(Path(text))
    file, _, selector = text.rpartition("#")
    if os.path.isfile(file):
        return _CellLocation(Path(file), selector)
    is_bare_name = not Path(text).suffix and Path(text).name == text
    if is_bare_name:
        raise InputError(f"{unknown_name('cell', text, BUILTIN)} (or give a YAML or NeuroML file)")
    return _CellLocation(Path(text))  # whoever reads it reports that it is missing


def _is_xml(file: Path) -> bool:
    with explaining_other_formats(file):
        return read_text(file).lstrip().startswith("<") or file.suffix.lower() in (".nml", ".xml")


def is_yaml(source: str | os.PathLike[str]) -> bool:
    """Tell whether a cell's file is YAML, as opposed to NeuroML."""
    return not _is_xml(_locate(source).file)


def cell_files(source: str | os.PathLike[str]) -> list[Path]:
    """Return every file that a cell is read from, includes too."""
    location = _locate(source)
    if _is_xml(location.file):
        return neuroml_files(location.file, location.cell_id, location.section)
    return [location.file]


def has_dendrites(source: str | os.PathLike[str]) -> bool:
    """Tell whether a source is a NeuroML cell of several segments, of which it picks none."""
    try:
        location = _locate(source)
        if location.section is not None or not _is_xml(location.file):
            return False
        return has_segments(location.file, location.cell_id)
    except InputError:
        return False


def needs_neuron(source: str, section: str | None, run_model: bool) -> bool:
    """Tell whether a source is reduced in NEURON: NeuroML with dendrites, or code that may run."""
    path = Path(source)
    is_data = source in BUILTIN or path.suffix.lower() in DATA_SUFFIXES or "#" in path.name
    if run_model and not is_data:
        return True
    return section is None and has_dendrites(source)


def read_with_dendrites(source: str | os.PathLike[str], temperature: float | None) -> WholeCell:
    """Read a NeuroML cell with all its segments."""
    location = _locate(source)
    return read_whole_cell(location.file, temperature, location.cell_id)


def read_cell(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
    section: str | None = None,
) -> Cell:
    """Read a built-in cell or a cell file. Nothing is compiled, so it is quick."""
    location = _locate(source)
    if _is_xml(location.file):
        section = section or location.section
        cell = read_neuroml(location.file, temperature, location.cell_id, section)
    elif section is not None:
        raise InputError(f"{source}: a YAML cell has one compartment, and no sections")
    elif location.selector is not None:
        raise InputError(f"{source}: a YAML file holds one cell; leave out #{location.selector}")
    else:
        cell = _read_yaml_cell(location.file)
        require_temperature(cell, temperature, source)
    return cell.with_parameters(parameters or {})


def _read_yaml_cell(file: Path) -> Cell:
    with explaining_other_formats(file):
        data, lines = read_yaml(file, cell_file_schema())
        if isinstance(data, dict):
            data = {"name": file.stem} | data
        cell = cell_from_file_data(data, file, lines)
    require_values(file, data, cell)
    return cell


def require_temperature(cell: Cell | None, temperature: float | None, source: object) -> None:
    """Refuse a temperature for a cell whose kinetics are already fixed at another."""
    fixed_temperature = None if cell is None else cell.temperature
    if temperature is not None and temperature != fixed_temperature:
        raise InputError(
            f"{source}: its kinetics are fixed and cannot be set to another temperature; "
            "temperature applies to NeuroML cells"
        )
