"""The netCDF file of a reduced neuron; docs/neuron-files.md describes it."""

import os

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.outputs import write_dataset
from bio2if.reduction.correction import Correction, no_correction
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Structure

FORMAT = "bio2if reduced neuron"
FORMAT_VERSION = 1

_SCORE = "score_"
_STRUCTURE = {
    "C": ((), units.CAPACITANCE),
    "tau": (("timescale",), units.TIME),
    "clamp_tau": (("timescale",), units.TIME),
    "V_max": ((), units.VOLTAGE),
    "V_r": ((), units.VOLTAGE),
    "reset_retention": (("filter",), units.NONE),
    "reset_offset": (("filter",), units.VOLTAGE),
    "spike_duration": ((), units.TIME),
}


def write_neuron(neuron: ReducedNeuron, path: str | os.PathLike[str]) -> None:
    """Write the cell, structure, correction and scorecard, and a grid for other programs."""
    dataset = neuron.grid()
    for name, (dims, unit) in _STRUCTURE.items():
        if (value := getattr(neuron.structure, name)) is not None:
            dataset[name] = (dims, np.array(value, dtype=float), {"units": unit})
    if neuron.ranges is not None:
        dataset["ranges"] = (("timescale", "bound"), np.array(neuron.ranges), {"units": "mV"})
    weights, gains = neuron.correction
    if len(weights):
        dataset["correction_weights"] = (("unit", "term"), weights, {"units": "1, then 1/mV"})
        dataset["correction_gains"] = (("unit", "channel"), gains, {"units": units.NONE})
    if (card := neuron.scorecard) is not None:
        dataset = dataset.merge(
            card.rename({n: f"{_SCORE}{n}" for n in {*card.variables, *card.dims}})
        )
        dataset.attrs |= {f"{_SCORE}{name}": value for name, value in card.attrs.items()}
    dataset.attrs |= {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "precompensation": neuron.structure.precompensation,
        "cell": neuron.cell.model_dump_json(exclude_none=True),
    }
    write_dataset(dataset, path)


def read_neuron(path: str | os.PathLike[str]) -> ReducedNeuron:
    """Read a file from `write_neuron`."""
    try:
        dataset = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as netCDF: {cause}") from None
    if str(dataset.attrs.get("format")) != FORMAT:
        raise InputError(f"{path}: holds no reduced neuron; make one with `bio2if reduce`")
    if (found := str(dataset.attrs.get("format_version"))) != str(FORMAT_VERSION):
        raise InputError(
            f"{path}: has format version {found}, and this bio2if reads {FORMAT_VERSION}; "
            "upgrade bio2if"
        )
    try:
        return _neuron(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the reduced neuron is damaged: {error}") from None


def _neuron(dataset: xr.Dataset) -> ReducedNeuron:
    values = {name: dataset[name].values.tolist() for name in _STRUCTURE if name in dataset}
    fields = {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}
    structure = Structure(**fields, precompensation=dataset.attrs["precompensation"])  # type: ignore[arg-type]
    cell = Cell.model_validate_json(dataset.attrs["cell"])
    correction = no_correction()
    if "correction_weights" in dataset or "correction_gains" in dataset:
        weights, gains = (dataset[f"correction_{name}"].values for name in Correction._fields)
        expected = (len(gains), structure.timescales + 1), (len(weights), len(cell.channels))
        if (weights.shape, gains.shape) != expected:
            raise InputError("its correction does not fit its channels and timescales")
        correction = Correction(
            np.array(weights, float, order="C"), np.array(gains, float, order="C")
        )
    ranges = None
    if "ranges" in dataset:
        ranges = tuple((low, high) for low, high in dataset["ranges"].values.tolist())
    return ReducedNeuron(structure, cell, correction, ranges, _scorecard(dataset))


def _scorecard(dataset: xr.Dataset) -> xr.Dataset | None:
    names = [str(name) for name in dataset.data_vars if str(name).startswith(_SCORE)]
    if not names:
        return None
    card = dataset[names]
    card.attrs = {k.removeprefix(_SCORE): v for k, v in card.attrs.items() if k.startswith(_SCORE)}
    return card.rename({n: str(n).removeprefix(_SCORE) for n in {*card.variables, *card.dims}})
