"""One entry point for every kind of model file."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

from bio2if.analysis.thresholds import with_suitable_threshold
from bio2if.cells.cell import Cell
from bio2if.cells.equations import check_kinetics
from bio2if.cells.plausibility import implausible_values
from bio2if.cells.reading import BUILTIN, is_yaml, read_cell, require_temperature
from bio2if.errors import Assumption, InputError
from bio2if.files.inputs import require_file
from bio2if.reduction.dynamics import dynamics
from bio2if.reduction.neuron import Neuron

_NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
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
    from bio2if.reduction.storage import read_neuron  # slow to import, and no cell needs it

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
        cell = dynamics(load(source, parameters, temperature, section)).source
        if cell is None:
            raise InputError(f"{source}: this neuron has no cell; give a biophysical one")
        return cell
    cell = read_cell(source, parameters, temperature, section)
    if os.fspath(source) in BUILTIN:
        check_kinetics(cell, source)
        return cell
    return check_user_cell(cell, source, from_yaml=is_yaml(source))


def check_user_cell(cell: Cell, source: object, from_yaml: bool = False) -> Cell:
    """Refuse broken kinetics, and warn of implausible values. Messages name the `source`.

    Returns the cell with a spike threshold, which trial runs find if it states none.
    """
    check_kinetics(cell, source)
    for message in implausible_values(cell, with_remedy=from_yaml):
        warnings.warn(f"{source}: {message}", Assumption, stacklevel=4)
    if cell.capacitance <= _LEAST_CAPACITANCE:
        return cell
    return with_suitable_threshold(cell, source)


def _is_netcdf(source: object) -> bool:
    """Tell a netCDF file by its first bytes, or else by its name."""
    if not isinstance(source, str | os.PathLike):
        return False
    if os.path.isfile(source) and os.access(source, os.R_OK):
        with open(source, "rb") as file:
            if file.read(4) in _NETCDF_SIGNATURES:
                return True
    return Path(source).suffix == ".nc"
