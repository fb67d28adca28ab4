"""Finding a cell by name or path, and handing it to the right reader."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from bio2if.cells.cell import Cell
from bio2if.cells.conversion import cell_file_schema, written_cell
from bio2if.cells.empty_keys import require_values
from bio2if.cells.neuroml.reader import has_segments, neuroml_files, read_neuroml, read_whole_cell
from bio2if.cells.neuroml.whole_cell import WholeCell
from bio2if.errors import InputError, unknown
from bio2if.files.inputs import read_text, read_yaml

BUILTIN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.yaml"))}
_IMPORT = (
    "code for NEURON, which is run only if you ask for that: bio2if reduce {file} --run-model "
    "-o cell.nc, or for a cell file of one compartment, bio2if import {file} -o cell.yaml"
)
_REWRITE = ", which bio2if does not read; write its equations as a YAML cell"
_CODE = dict.fromkeys((".hoc", ".oc", ".tem", ".ses", ".nrn"), f"hoc {_IMPORT}")
_CODE[".py"] = f"Python, perhaps {_IMPORT}"
_FORMATS = (
    (
        ".mod",
        "one NEURON mechanism, and no cell. Import the file that inserts it: "
        "bio2if import MODEL.hoc -o cell.yaml",
    ),
    (".swc .asc", "a morphology, without ion channels"),
    (".zip .gz .tgz .tar", "an archive; unpack it first"),
    (".ode", f"an XPPAUT model{_REWRITE}"),
    (".g .p", f"a GENESIS script{_REWRITE}"),
    (".m .mat", f"a MATLAB file{_REWRITE}"),
    (".cellml", f"a CellML model{_REWRITE}"),
    (".sbml", f"an SBML model{_REWRITE}"),
    (".mmt", f"a Myokit model{_REWRITE}"),
    (".nestml", f"a NESTML model{_REWRITE}"),
    (".h5 .hdf5", "HDF5; NeuroML is read only as XML"),
)
_SIMULATORS = ("Brian2", "Brian", "NEST", "MOOSE", "Arbor", "Jaxley", "BrainPy", "Myokit")


def _locate(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Return the file, and the id that follows it in ``file.nml#id@section``."""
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


def _picked(wanted: str | None) -> tuple[str | None, str | None]:
    """Return the cell and the section in ``id@section``, of which either may be left out."""
    name, _, section = (wanted or "").partition("@")
    return name or None, section or None


def other_format(file: Path) -> str | None:
    """Return what a file is, if it is known to be neither a cell file nor code for NEURON."""
    if (suffix := file.suffix.lower()) == ".py":
        used = set(re.findall(r"(?m)^\s*(?:from|import) +(\w+)", file.read_text("latin-1")))
        found = (name for name in _SIMULATORS if name.lower() in used and "neuron" not in used)
        return next((f"a script for {name}{_REWRITE}" for name in found), None)
    return next((text for ends, text in _FORMATS if suffix in ends.split()), None)


@contextmanager
def _naming_the_format(file: Path) -> Iterator[None]:
    """Say what a file of another format is, rather than why it is no YAML."""
    try:
        yield
    except InputError:
        if not file.is_file():
            raise
        if (what := other_format(file) or _CODE.get(file.suffix.lower())) is None:
            raise
        raise InputError(f"{file}: this is {what.format(file=file)}") from None


def _is_xml(file: Path) -> bool:
    with _naming_the_format(file):
        return read_text(file).lstrip().startswith("<") or file.suffix.lower() in (".nml", ".xml")


def is_written(source: str | os.PathLike[str]) -> bool:
    """Tell whether a cell's file is YAML, as opposed to NeuroML."""
    return not _is_xml(_locate(source)[0])


def cell_files(source: str | os.PathLike[str]) -> list[Path]:
    """Return every file that a cell is read from, includes too."""
    file, wanted = _locate(source)
    return neuroml_files(file, *_picked(wanted)) if _is_xml(file) else [file]


def has_dendrites(source: str | os.PathLike[str]) -> bool:
    """Tell whether a source is a NeuroML cell of several segments, of which it picks none."""
    with suppress(InputError):
        file, wanted = _locate(source)
        name, section = _picked(wanted)
        return section is None and _is_xml(file) and has_segments(file, name)
    return False


def needs_neuron(source: str, section: str | None, run_model: bool) -> bool:
    """Tell whether a source is reduced in NEURON: NeuroML with dendrites, or code that may run."""
    code = run_model and Path(source).suffix.lower() not in (".yaml", ".yml", ".nml", ".xml", ".nc")
    return (code and source not in BUILTIN and "#" not in Path(source).name) or (
        section is None and has_dendrites(source)
    )


def read_with_dendrites(source: str | os.PathLike[str], temperature: float | None) -> WholeCell:
    """Read a NeuroML cell with all its segments."""
    file, wanted = _locate(source)
    return read_whole_cell(file, temperature, _picked(wanted)[0])


def read_cell(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
    section: str | None = None,
) -> Cell:
    """Read a built-in cell or a cell file. Nothing is compiled, so it is quick."""
    file, cell_id = _locate(source)
    if _is_xml(file):
        name, part = _picked(cell_id)
        cell = read_neuroml(file, temperature, name, section or part)
        return cell.with_parameters(parameters or {})
    if section is not None:
        raise InputError(f"{source}: a YAML cell has one compartment, and no sections")
    if cell_id is not None:
        raise InputError(f"{source}: a YAML file holds one cell; leave out #{cell_id}")
    with _naming_the_format(file):
        data, lines = read_yaml(file, cell_file_schema())
        named = {"name": file.stem} | data if isinstance(data, dict) else data
        cell = written_cell(named, file, lines)
    require_values(file, data, cell)
    require_temperature(cell, temperature, source)
    return cell.with_parameters(parameters or {})


def require_temperature(cell: Cell | None, temperature: float | None, source: object) -> None:
    """Refuse a temperature for a cell whose kinetics are already fixed at another."""
    if temperature not in (None, cell and cell.temperature):
        raise InputError(
            f"{source}: its kinetics are fixed and cannot be set to another temperature; "
            "temperature applies to NeuroML cells"
        )
