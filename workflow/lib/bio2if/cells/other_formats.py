"""Telling the user what a file is, when it is no cell file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bio2if.errors import InputError

_REWRITE = ", which bio2if does not read; write its equations as a YAML cell"
_FORMATS = {
    (".mod",): (
        "one NEURON mechanism, and no cell. Import the file that inserts it: "
        "bio2if import MODEL.hoc -o cell.yaml"
    ),
    (".swc", ".asc"): "a morphology, without ion channels",
    (".zip", ".gz", ".tgz", ".tar"): "an archive; unpack it first",
    (".ode",): f"an XPPAUT model{_REWRITE}",
    (".g", ".p"): f"a GENESIS script{_REWRITE}",
    (".m", ".mat"): f"a MATLAB file{_REWRITE}",
    (".cellml",): f"a CellML model{_REWRITE}",
    (".sbml",): f"an SBML model{_REWRITE}",
    (".mmt",): f"a Myokit model{_REWRITE}",
    (".nestml",): f"a NESTML model{_REWRITE}",
    (".h5", ".hdf5"): "HDF5; NeuroML is read only as XML",
}
_HOC_SUFFIXES = (".hoc", ".oc", ".tem", ".ses", ".nrn")
_OTHER_SIMULATORS = ("Brian2", "Brian", "NEST", "MOOSE", "Arbor", "Jaxley", "BrainPy", "Myokit")
_PYTHON_IMPORT = re.compile(r"(?m)^\s*(?:from|import) +(\w+)")


def describe_other_format(file: Path) -> str | None:
    """Return what a file is, if it is known to be neither a cell file nor code for NEURON."""
    suffix = file.suffix.lower()
    if suffix == ".py":
        imported = set(_PYTHON_IMPORT.findall(file.read_text("latin-1")))
        for simulator in _OTHER_SIMULATORS:
            if simulator.lower() in imported and "neuron" not in imported:
                return f"a script for {simulator}{_REWRITE}"
    for suffixes, description in _FORMATS.items():
        if suffix in suffixes:
            return description
    return None


def _describe_neuron_code(file: Path) -> str | None:
    """Return what a hoc or Python file is, with the commands that run it."""
    code = (
        f"code for NEURON, which is run only if you ask for that: bio2if reduce {file} --run-model "
        f"-o cell.nc, or for a cell file of one compartment, bio2if import {file} -o cell.yaml"
    )
    suffix = file.suffix.lower()
    if suffix in _HOC_SUFFIXES:
        return f"hoc {code}"
    if suffix == ".py":
        return f"Python, perhaps {code}"
    return None


@contextmanager
def explaining_other_formats(file: Path) -> Iterator[None]:
    """If reading fails on a file of another format, say what it is, and not why it is no YAML."""
    try:
        yield
    except InputError:
        if not file.is_file():
            raise
        description = describe_other_format(file) or _describe_neuron_code(file)
        if description is None:
            raise
        raise InputError(f"{file}: this is {description}") from None
