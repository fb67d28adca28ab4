"""Finding a cell by name or path, and handing it to the right reader."""

import os
from collections.abc import Mapping
from pathlib import Path

from bio2if.cells.cell import Cell
from bio2if.cells.neuroml.document import Document
from bio2if.cells.neuroml.reader import read_neuroml
from bio2if.cells.written import written_cell
from bio2if.errors import InputError, unknown
from bio2if.inputs import read_text, read_yaml

BUILTIN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.yaml"))}


def _locate(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Return the file, and the id that follows it in ``file.nml#id``."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a cell is named by text or a path, not by {source!r}")
    text = os.fspath(source)
    if text in BUILTIN:
        return BUILTIN[text], None
    if os.path.exists(text):
        return Path(text), None
    file, _, cell_id = text.rpartition("#")
    if os.path.isfile(file):
        return Path(file), cell_id
    if not Path(text).suffix and Path(text).name == text:
        raise InputError(f"{unknown('cell', text, BUILTIN)} (or give a YAML or NeuroML file)")
    return Path(text), None


def _is_xml(file: Path) -> bool:
    return read_text(file).lstrip().startswith("<") or file.suffix.lower() in (".nml", ".xml")


def cell_files(source: str | os.PathLike[str]) -> list[Path]:
    """Return every file that a cell is read from, includes too."""
    file, _ = _locate(source)
    return Document(file).files if _is_xml(file) else [file]


def read_cell(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
) -> Cell:
    """Read a built-in cell or a cell file. Nothing is compiled, so it is quick."""
    file, cell_id = _locate(source)
    if _is_xml(file):
        return read_neuroml(file, temperature, cell_id).with_parameters(parameters or {})
    if cell_id is not None:
        raise InputError(f"{source}: a YAML file holds one cell; leave out #{cell_id}")
    data, lines = read_yaml(file)
    cell = written_cell({"name": file.stem} | data if isinstance(data, dict) else data, file, lines)
    require_temperature(cell, temperature, source)
    return cell.with_parameters(parameters or {})


def require_temperature(cell: Cell, temperature: float | None, source: object) -> None:
    """Refuse a temperature for a cell whose kinetics are already fixed at another."""
    if temperature not in (None, cell.temperature):
        raise InputError(
            f"{source}: its kinetics are fixed and cannot be set to another temperature; "
            "temperature applies to NeuroML cells"
        )
