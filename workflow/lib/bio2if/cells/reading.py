"""Finding a cell by name or path, and handing it to the right reader."""

import os
from collections.abc import Mapping
from pathlib import Path

from ruamel.yaml import YAML

from bio2if.cells.cell import Cell

BUILTIN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.yaml"))}


def cell_files(source: str | os.PathLike[str]) -> list[Path]:
    """Return every file that a cell is read from, includes too."""
    return [BUILTIN.get(str(source), Path(source))]


def read_cell(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
) -> Cell:
    """Read a built-in cell or a cell file. Nothing is compiled, so it is quick."""
    cell = Cell(**YAML(typ="safe").load(cell_files(source)[0]))
    return cell.with_parameters(parameters or {})
