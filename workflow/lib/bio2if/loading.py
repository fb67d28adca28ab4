"""One entry point for every kind of model file."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from bio2if.analysis.thresholds import with_threshold
from bio2if.cells.cell import Cell
from bio2if.cells.equations import check_kinetics
from bio2if.cells.plausibility import doubts
from bio2if.cells.reading import BUILTIN, is_written, read_cell, require_temperature
from bio2if.errors import Assumption, InputError
from bio2if.files.inputs import require_file
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import dynamics

_NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_LEAST_CAPACITANCE = 1e-3  # µF/cm²; with less, trial runs would only crawl


def load(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
    section: str | None = None,
) -> Cell | Neuron:
    """Load a built-in cell, a YAML or NeuroML2 cell file, or a saved reduced neuron.

    Parameters
    ----------
    source
        "connor_stevens", "drion2018" or a path. ``"file.nml#id"`` picks one of several cells.
    parameters
        Other values for some parameters, each in its own units, such as ``{"g_A": 200}``.
    temperature
        In °C, for a NeuroML cell whose kinetics depend on it.
    section
        The segment, or group of segments, to take alone from a NeuroML cell that has several.

    Returns
    -------
    Cell or Neuron
        A neuron from a netCDF file, and else a cell.

    Examples
    --------
    >>> load("connor_stevens", parameters={"g_A": 200}).parameters["g_A"]
    200.0
    """
    if not _is_netcdf(source):
        return load_cell(source, parameters, temperature, section)
    if section is not None:
        raise InputError(f"{source}: a reduced neuron has no sections")
    from bio2if.reduction.storage import read_neuron

    neuron = read_neuron(require_file(source))
    require_temperature(neuron.source, temperature, source)
    return neuron.with_parameters(parameters or {})


def load_cell(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
    section: str | None = None,
) -> Cell:
    """Do what `load` does where a biophysical cell is needed; a neuron's file gives its cell."""
    if _is_netcdf(source):
        if cell := dynamics(load(source, parameters, temperature, section)).source:
            return cell
        raise InputError(f"{source}: this neuron has no cell; give a biophysical one")
    cell = read_cell(source, parameters, temperature, section)
    if os.fspath(source) not in BUILTIN:
        return checked(cell, source, is_written(source))
    check_kinetics(cell, source)
    return cell


def checked(cell: Cell, source: object, written: bool = False) -> Cell:
    """Refuse broken kinetics, warn of implausible values, and find a threshold if need be."""
    check_kinetics(cell, source)
    for doubt in doubts(cell, written):
        warnings.warn(f"{source}: {doubt}", Assumption, stacklevel=4)
    return with_threshold(cell, source) if cell.capacitance > _LEAST_CAPACITANCE else cell


def _is_netcdf(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    if os.path.isfile(source) and os.access(source, os.R_OK):
        with open(source, "rb") as file:
            if file.read(4) in _NETCDF_MARKS:
                return True
    return Path(source).suffix == ".nc"
