"""The netCDF file of a neuron of any kind; docs/reducing.md describes it.

Format 1 is format 2 without a fast form. Format 3 adds the kinds other than "filters" and
"kinetic", and gates that have a rate factor or come from a scheme's factors.
"""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bio2if import limits
from bio2if.errors import InputError, printable, unknown_name
from bio2if.files.nesting import nest, nested
from bio2if.files.netcdf import read_dataset
from bio2if.files.outputs import write_dataset
from bio2if.files.paths import without_folders

# Importing a kind's module enters it in KINDS, and so lets its files be read.
from bio2if.reduction import formula_neuron, kinetic_neuron, recorded_neuron, traced_neuron  # noqa: F401
from bio2if.reduction.fitted import Fitted, lowest_scored
from bio2if.reduction.neuron import Neuron, restore
from bio2if.reduction.schema.fits import FitEntries
from bio2if.reduction.schema.scores import check_scorecard

FORMAT = "bio2if reduced neuron"
FORMAT_VERSION = 3
_SCORE_PREFIX = "score_"


def write_neuron(neuron: Neuron, path: str | os.PathLike[str], **notes: str) -> None:
    """Write a neuron, with `notes` as attributes. Unlike `Neuron.save`, it fits no fast form."""
    dataset = to_dataset(neuron).assign_attrs(**notes)
    try:
        _require_small({str(name): variable.values for name, variable in dataset.variables.items()})
        from_dataset(dataset)
    except InputError as error:
        raise InputError(f"cannot write {path}, since it would not load: {error}") from None
    write_dataset(dataset, path)


def read_neuron(path: str | os.PathLike[str]) -> Any:
    """Read a file from `write_neuron`, as the kind of `Neuron` that it holds."""
    if os.path.isfile(path) and os.path.getsize(path) > limits.MAX_NEURON_BYTES:
        megabytes = limits.MAX_NEURON_BYTES // 1_000_000
        raise InputError(f"{path}: is larger than the {megabytes} MB that a neuron's file may have")
    dataset = read_dataset(path, partial(_check_header, path))
    try:
        return from_dataset(dataset)
    except KeyError as error:  # as the `restored` of a kind without a schema of its own may raise
        raise _damaged(path, f"{error.args[0]}: this key is required") from None
    except (TypeError, ValueError, ArithmeticError, AttributeError, IndexError) as error:
        raise _damaged(path, error) from None


def to_dataset(neuron: Neuron) -> xr.Dataset:
    """Return all that the neuron has, and I_ion on a grid for other programs."""
    grid = neuron.grid()
    stored = neuron.stored()
    dataset = grid.assign(stored.variables).assign_attrs(
        **stored.attrs, format=FORMAT, format_version=neuron.format_version
    )
    if neuron.fitted is not None:
        dataset.attrs["fitted"] = neuron.fitted.to_json()
        # Apart from the rest, since a reader of format 2 refuses a key that it does not know.
        dataset.attrs["fitted_lowest"] = neuron.fitted.lowest
    if () in neuron.fast_forms:
        dataset = dataset.assign(neuron.fast_forms[()].stored().variables)
    if neuron.scorecard is not None:
        return nest(dataset, _SCORE_PREFIX, _without_folders(neuron.scorecard))
    if neuron.earlier_verdict:
        dataset.attrs["earlier_verdict"] = neuron.earlier_verdict
    return dataset


def _without_folders(scorecard: xr.Dataset) -> xr.Dataset:
    """Shorten the paths in a scorecard's notes. An older file names its recordings in full."""
    notes = {key: text for key, text in scorecard.attrs.items() if isinstance(text, str)}
    return scorecard.assign_attrs({key: without_folders(text) for key, text in notes.items()})


def from_dataset(dataset: xr.Dataset) -> Neuron:
    """Check the arrays of `to_dataset`, and return their neuron. Infer what an old file lacks."""
    neuron = _with_scorecard_and_fit(restore(dataset, _kind_of(dataset)), dataset)
    form = neuron.checked_form()
    if nested(dataset, "fast_").variables:
        if form is None:
            raise InputError("fast_error: a neuron with these kinetics cannot have a fast form")
        neuron.fast_forms[()] = form.restored(dataset)
    return neuron


def _kind_of(dataset: xr.Dataset) -> object:
    """Return the kind that a file states. An older one states none, and has one of two."""
    if "kind" in dataset.attrs:
        return dataset.attrs["kind"]
    return "kinetic" if "kinetics" in dataset.attrs or "kinetics_links" in dataset else "filters"


def _with_scorecard_and_fit(neuron: Neuron, dataset: xr.Dataset) -> Neuron:
    """Return the neuron with any scorecard, and with what it was fitted for."""
    entries = FitEntries.of(dataset)
    if entries.earlier_verdict:
        neuron = replace(neuron, earlier_verdict=entries.earlier_verdict)
    scores = nested(dataset, _SCORE_PREFIX)
    scorecard = None
    if scores.variables or scores.attrs:
        check_scorecard(scores, _SCORE_PREFIX)
        scorecard = scores

    if entries.fitted is not None:
        fitted = Fitted(**dict(entries.fitted))
    elif scorecard is None:
        return neuron
    elif "current" in scorecard:
        fitted = Fitted.of(scorecard, neuron.parameters)
    else:
        raise InputError("fitted: this key is required")
    _require_fit_of(neuron, fitted)
    if entries.fitted_lowest is not None:
        fitted = replace(fitted, lowest=entries.fitted_lowest)
    elif scorecard is not None:
        fitted = replace(fitted, lowest=lowest_scored(scorecard))
    return replace(neuron, scorecard=scorecard, fitted=fitted)  # type: ignore[call-arg]


def _require_fit_of(neuron: Neuron, fitted: Fitted) -> None:
    """Refuse a record of a fit that cannot be this neuron's."""
    strangers = fitted.parameters.keys() - neuron.parameters.keys()
    if strangers:
        complaint = unknown_name("parameter", min(strangers), neuron.parameters)
        raise InputError(f"fitted.parameters: {complaint}")
    row_length = len(neuron.varied) + 2
    if any(len(row) != row_length for row in fitted.settings):
        raise InputError(f"fitted.settings: each row should hold {row_length} numbers")
    if "fitted" not in vars(neuron):
        raise InputError(f"fitted: a neuron of the kind {neuron.kind} has no fit of its own")


def _damaged(path: str | os.PathLike[str], cause: object) -> InputError:
    return InputError(f"{path}: the reduced neuron is damaged: {printable(f'{cause!s:.1000}')}")


def _check_header(path: str | os.PathLike[str], file: Any) -> None:
    """Refuse an open file that holds something else, or too much, before its arrays are read."""
    if str(getattr(file, "format", "")) != FORMAT:
        raise InputError(f"{path}: holds no reduced neuron; make one with `bio2if reduce`")
    version = str(getattr(file, "format_version", None))
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path}: has format version {printable(version):.40}, and this bio2if reads up to "
            f"{FORMAT_VERSION}; upgrade bio2if"
        )
    try:
        _require_small(file.variables)
        for name, variable in file.variables.items():
            if variable.dtype is not str and not isinstance(variable.datatype, np.dtype):
                raise InputError(f"{name}: should hold plain numbers or text")
            if name in file.dimensions and not variable.dimensions:
                raise InputError(f"{name}: should lie along the dimension of its name")
            chunk = variable.chunking()  # which is unpacked whole, however little of it is used
            if isinstance(chunk, list) and math.prod(chunk) > limits.MAX_NEURON_VALUES:
                raise InputError(f"{name}: is stored in chunks of {math.prod(chunk):,} values")
    except InputError as error:
        raise _damaged(path, error) from None


def _require_small(variables: Mapping[str, Any]) -> None:
    """Refuse variables that are too many or too large, by their shapes alone."""
    if len(variables) > limits.MAX_NEURON_VARIABLES:
        raise InputError(f"it has more than {limits.MAX_NEURON_VARIABLES:,} variables")
    value_count = 0
    text_count = 0
    for name, variable in variables.items():
        size = math.prod(max(side, 1) for side in variable.shape)
        value_count += size
        if np.dtype(variable.dtype).kind in "OU":
            text_count += size
        if value_count > limits.MAX_NEURON_VALUES or text_count > limits.MAX_NEURON_TEXTS:
            raise InputError(
                f"{name}: has the shape {variable.shape}, and a neuron's file may hold "
                f"{limits.MAX_NEURON_VALUES:,} numbers and {limits.MAX_NEURON_TEXTS:,} texts in all"
            )
