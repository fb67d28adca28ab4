"""The netCDF file of a reduced neuron; docs/reducing.md describes it."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bio2if import units
from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.fast.program import bare_form
from bio2if.files.arrays import Variable
from bio2if.files.netcdf import read_arrays, read_dataset
from bio2if.files.outputs import write_dataset
from bio2if.reduction import kinetic_storage
from bio2if.reduction.correction import Correction, no_correction
from bio2if.reduction.fast_form import FastForm, Part
from bio2if.reduction.fitted import Fitted
from bio2if.reduction.kinetic_neuron import KineticNeuron, KineticStructure
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Structure

if TYPE_CHECKING:
    import xarray as xr

    from bio2if.files.arrays import Data

FORMAT = "bio2if reduced neuron"
FORMAT_VERSION = 2
_READABLE = ("1", "2")  # format 1 is format 2 without a fast form

_SCORE = "score_"
_IN_MV = {"comment": "factors of 1 and of each voltage in mV"}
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


def write_neuron(neuron: ReducedNeuron, path: str | os.PathLike[str], **notes: str) -> None:
    """Write all that the neuron has, a grid for other programs, and `notes` as attributes.

    Unlike `ReducedNeuron.save`, it fits no fast form for a neuron that has none yet.
    """
    arrays = neuron.grid_arrays().assign_attrs(**notes)
    stored = arrays.variables
    for name, (dims, unit) in _STRUCTURE.items():
        if (value := getattr(neuron.structure, name)) is not None:
            stored[name] = Variable(dims, np.array(value, dtype=float), {"units": unit})
    if neuron.ranges is not None:
        ranges = np.array(neuron.ranges)
        stored["ranges"] = Variable(("timescale", "bound"), ranges, {"units": units.VOLTAGE})
    weights, gains = neuron.correction
    if len(weights):
        plain = {"units": units.NONE}
        stored["correction_weights"] = Variable(("unit", "term"), weights, plain | _IN_MV)
        stored["correction_gains"] = Variable(("unit", "channel"), gains, plain)
    if neuron.fitted is not None:
        arrays.attrs["fitted"] = neuron.fitted.to_json()
    arrays.attrs |= {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "precompensation": neuron.structure.precompensation,
        "cell": neuron.cell.model_dump_json(exclude_none=True),
    }
    form, card = neuron.fast_forms.get(()), neuron.scorecard
    if not isinstance(neuron, KineticNeuron) and form is None and card is None:
        write_dataset(arrays, path)
        return
    dataset = arrays.dataset()
    if isinstance(neuron, KineticNeuron):
        dataset = kinetic_storage.with_kinetics(dataset, neuron)
    if form is not None:
        dataset = dataset.assign(_fast_variables(form))
    if card is not None:
        dataset = dataset.merge(
            card.rename({n: f"{_SCORE}{n}" for n in {*card.variables, *card.dims}})
        )
        dataset.attrs |= {f"{_SCORE}{name}": value for name, value in card.attrs.items()}
    write_dataset(dataset, path)


def read_neuron(path: str | os.PathLike[str]) -> ReducedNeuron:
    """Read a file from `write_neuron`."""
    dataset: Data = read_arrays(path)
    if any(str(name).startswith((_SCORE, "fast_", "kinetics")) for name in dataset.variables):
        dataset = read_dataset(path)
    if str(dataset.attrs.get("format")) != FORMAT:
        raise InputError(f"{path}: holds no reduced neuron; make one with `bio2if reduce`")
    if (found := str(dataset.attrs.get("format_version"))) not in _READABLE:
        raise InputError(
            f"{path}: has format version {found}, and this bio2if reads up to {FORMAT_VERSION}; "
            "upgrade bio2if"
        )
    try:
        return _neuron(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the reduced neuron is damaged: {error}") from None


def _neuron(dataset: Any) -> ReducedNeuron:
    """Take a Dataset, or `Arrays` if the file has no scorecard, fast form or kinetics."""
    values = {name: dataset[name].values.tolist() for name in _STRUCTURE if name in dataset}
    fields = {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}
    kind = KineticStructure if kinetic_storage.holds_kinetics(dataset) else Structure
    structure = kind(**fields, precompensation=dataset.attrs["precompensation"])  # type: ignore[arg-type]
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
    card = _scorecard(dataset)
    fitted = None if card is None else Fitted.of(card, cell.parameters)
    if "fitted" in dataset.attrs:
        fitted = Fitted.from_json(dataset.attrs["fitted"])
    neuron = ReducedNeuron(structure, cell, correction, ranges, card, fitted)
    if kind is KineticStructure:
        neuron = kinetic_storage.read_kinetics(dataset, neuron)
    if any(str(name).startswith("fast_") for name in dataset.variables):
        neuron.fast_forms[()] = _fast_form(dataset, neuron)
    return neuron


def _fast_variables(form: FastForm) -> dict[str, tuple[object, ...]]:
    """A program is not stored: it follows from the kinetics, and a file holds no code."""
    jumps = units.NONE if form.program else units.VOLTAGE
    common: dict[str, tuple[object, ...]] = {
        "fast_hold_bias": ((), form.step_bias[0], {"units": units.TIME}),
        "fast_reset_bias": ("filter", list(form.step_bias[1:]), {"units": jumps}),
        "fast_error": ((), form.error, {"units": units.NONE}),
        "fast_rate_error": ((), form.rate_error, {"units": "%"}),
        "fast_trusted": ((), np.int8(form.trusted), {"units": units.NONE}),
    }
    if form.program:
        return common | {"fast_reset_speed": ((), form.reset_speed, {"units": "mV/ms"})}
    (part,), table = form.parts, ("fast_unit", "term")
    return common | {
        "fast_weights": (table, part.weights, {"units": units.NONE, **_IN_MV}),
        "fast_amplitudes": (table, part.amplitudes, {"units": units.CURRENT, **_IN_MV}),
        "fast_bounds": (("timescale", "bound"), form.bounds, {"units": units.VOLTAGE}),
        "fast_leak": ((), form.leak, {"units": units.CONDUCTANCE}),
    }


def _fast_form(dataset: "xr.Dataset", neuron: ReducedNeuron) -> FastForm:
    size = neuron.structure.timescales
    bias = np.append(dataset["fast_hold_bias"], dataset["fast_reset_bias"])
    if isinstance(neuron, KineticNeuron):
        numbers = [np.array(dataset["fast_reset_speed"], float)]
        form = replace(bare_form(neuron, {}), reset_speed=float(numbers[0]))
    else:
        names = ("weights", "amplitudes", "bounds", "leak")
        weights, amplitudes, bounds, leak = numbers = [
            np.array(dataset[f"fast_{name}"], float) for name in names
        ]
        shapes = weights.shape[1:], amplitudes.shape, bounds.shape
        if shapes != ((size + 1,), weights.shape, (size, 2)) or not len(weights):
            raise InputError("its fast form does not fit its timescales")
        form = FastForm((Part(weights, amplitudes),), bounds, float(leak))
    if not all(np.isfinite(one).all() for one in (*numbers, bias)):
        raise InputError("its fast form holds a value that is not finite")
    return replace(
        form,
        step_bias=tuple(bias.tolist()),
        error=float(dataset["fast_error"]),
        rate_error=float(dataset["fast_rate_error"]),
        trusted=bool(dataset["fast_trusted"]),
    )


def _scorecard(dataset: "xr.Dataset") -> "xr.Dataset | None":
    if not any(str(name).startswith(_SCORE) for name in dataset.variables):
        return None
    card = dataset[[name for name in dataset.data_vars if str(name).startswith(_SCORE)]]
    for variable in card.variables.values():  # those are the file's, and name the prefix
        variable.attrs.pop("long_name", None)
    card.attrs = {k.removeprefix(_SCORE): v for k, v in card.attrs.items() if k.startswith(_SCORE)}
    return card.rename({n: str(n).removeprefix(_SCORE) for n in {*card.variables, *card.dims}})
