"""The netCDF file of a neuron of any kind; docs/reducing.md describes it."""

import os
from dataclasses import replace
from typing import Any

from bio2if.errors import InputError, unknown
from bio2if.files.arrays import Arrays
from bio2if.files.netcdf import read_arrays
from bio2if.files.outputs import write_dataset
from bio2if.reduction.base import KINDS, Neuron
from bio2if.reduction.fitted import Fitted, lowest_scored
from bio2if.reduction.kinetic_neuron import holds_kinetics
from bio2if.reduction.recorded_neuron import RecordedNeuron  # noqa: F401 (that enters its kind)
from bio2if.reduction.traced_neuron import TracedNeuron  # noqa: F401

FORMAT = "bio2if reduced neuron"
FORMAT_VERSION = 3
# Format 1 is format 2 without a fast form. Format 3 has the other kinds, and gates with a pace or
# from a scheme's factors.
_SCORE = "score_"


def to_arrays(neuron: Neuron) -> Arrays:
    """Return all that the neuron has, and a grid for other programs."""
    grid, own = neuron.grid_arrays(), neuron.stored()
    arrays = grid.assign(own.variables).assign_attrs(
        **own.attrs, format=FORMAT, format_version=neuron.format_version
    )
    if neuron.fitted is not None:
        arrays.attrs["fitted"] = neuron.fitted.to_json()
        # Apart from the rest, since a reader of format 2 refuses a key that it does not know.
        arrays.attrs["fitted_lowest"] = neuron.fitted.lowest
    if neuron.scorecard is None and neuron.earlier_verdict:
        arrays.attrs["earlier_verdict"] = neuron.earlier_verdict
    if form := neuron.fast_forms.get(()):
        arrays = arrays.assign(form.stored().variables)
    return arrays if neuron.scorecard is None else arrays.nest(_SCORE, neuron.scorecard)


def from_arrays(arrays: Arrays) -> Neuron:
    """Return the neuron of `to_arrays`. What an older file does not state is inferred."""
    kind = arrays.attrs.get("kind", "kinetic" if holds_kinetics(arrays) else "filters")
    if kind not in KINDS:
        raise InputError(f"{unknown('kind', kind, KINDS)}, or import the module that defines it")
    neuron, card = KINDS[kind].restored(arrays), arrays.nested(_SCORE)
    scorecard = card.dataset() if card.variables else None
    fitted = Fitted.from_json(arrays.attrs["fitted"]) if "fitted" in arrays.attrs else None
    if scorecard is not None or fitted:
        fitted = fitted or Fitted.of(card.dataset(), neuron.parameters)
        inferred = lowest_scored(scorecard) if scorecard is not None else fitted.lowest
        fitted = replace(fitted, lowest=float(arrays.attrs.get("fitted_lowest", inferred)))
        neuron = replace(neuron, scorecard=scorecard, fitted=fitted)  # type: ignore[call-arg]
    if "earlier_verdict" in arrays.attrs:
        neuron = replace(neuron, earlier_verdict=str(arrays.attrs["earlier_verdict"]))
    if arrays.nested("fast_").variables:
        neuron.fast_forms[()] = neuron.bare_form({}).restored(arrays)
    return neuron


def write_neuron(neuron: Neuron, path: str | os.PathLike[str], **notes: str) -> None:
    """Write a neuron, with `notes` as attributes. Unlike `Neuron.save`, it fits no fast form."""
    write_dataset(to_arrays(neuron).assign_attrs(**notes), path)


def read_neuron(path: str | os.PathLike[str]) -> Any:
    """Read a file from `write_neuron`, as the kind of `Neuron` that it holds."""
    arrays = read_arrays(path)
    if str(arrays.attrs.get("format")) != FORMAT:
        raise InputError(f"{path}: holds no reduced neuron; make one with `bio2if reduce`")
    found = str(arrays.attrs.get("format_version"))
    if found not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path}: has format version {found}, and this bio2if reads up to {FORMAT_VERSION}; "
            "upgrade bio2if"
        )
    try:
        return from_arrays(arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the reduced neuron is damaged: {error}") from None
