"""The netCDF file of a neuron of any kind; docs/reducing.md describes it."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bio2if import limits
from bio2if.errors import InputError, printable, unknown
from bio2if.files.arrays import Arrays
from bio2if.files.netcdf import read_arrays
from bio2if.files.outputs import write_dataset
from bio2if.files.paths import without_folders
from bio2if.reduction.base import Neuron, restore
from bio2if.reduction.fitted import Fitted, lowest_scored
from bio2if.reduction.kinetic_neuron import holds_kinetics
from bio2if.reduction.recorded_neuron import RecordedNeuron  # noqa: F401 (that enters its kind)
from bio2if.reduction.schema.fits import FitEntries
from bio2if.reduction.schema.scores import check_scorecard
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
    if (card := neuron.scorecard) is None:
        return arrays
    # The notes of an older file name its recordings by their whole paths.
    notes = {key: without_folders(x) for key, x in card.attrs.items() if isinstance(x, str)}
    return arrays.nest(_SCORE, card.assign_attrs(notes))


def from_arrays(arrays: Arrays) -> Neuron:
    """Check the arrays of `to_arrays`, and return their neuron. What is older is inferred."""
    kind = arrays.attrs.get("kind", "kinetic" if holds_kinetics(arrays) else "filters")
    neuron = _with_fit(restore(arrays, kind), arrays)
    form = neuron.checked_form()
    if arrays.nested("fast_").variables:
        if form is None:
            raise InputError("fast_error: a neuron with these kinetics cannot have a fast form")
        neuron.fast_forms[()] = form.restored(arrays)
    return neuron


def _with_fit(neuron: Neuron, arrays: Arrays) -> Neuron:
    """Return the neuron with any scorecard, and with what it was fitted for."""
    entries, card = FitEntries.of(arrays), arrays.nested(_SCORE)
    if entries.earlier_verdict:
        neuron = replace(neuron, earlier_verdict=entries.earlier_verdict)
    scorecard = None
    if card.variables or card.attrs:
        check_scorecard(card, _SCORE)
        scorecard = card.dataset()
    if entries.fitted is not None:
        fitted = Fitted(**dict(entries.fitted))
    elif scorecard is not None and "current" in scorecard:
        fitted = Fitted.of(scorecard, neuron.parameters)
    elif scorecard is not None:
        raise InputError("fitted: this key is required")
    else:
        return neuron
    for name in sorted(fitted.parameters.keys() - neuron.parameters.keys()):
        raise InputError(f"fitted.parameters: {unknown('parameter', name, neuron.parameters)}")
    if any(len(row) != len(neuron.varied) + 2 for row in fitted.settings):
        raise InputError(f"fitted.settings: each row should hold {len(neuron.varied) + 2} numbers")
    if entries.fitted_lowest is not None:
        fitted = replace(fitted, lowest=entries.fitted_lowest)
    elif scorecard is not None:
        fitted = replace(fitted, lowest=lowest_scored(scorecard))
    if "fitted" not in vars(neuron):
        raise InputError(f"fitted: a neuron of the kind {neuron.kind} has no fit of its own")
    return replace(neuron, scorecard=scorecard, fitted=fitted)  # type: ignore[call-arg]


def write_neuron(neuron: Neuron, path: str | os.PathLike[str], **notes: str) -> None:
    """Write a neuron, with `notes` as attributes. Unlike `Neuron.save`, it fits no fast form."""
    arrays = to_arrays(neuron).assign_attrs(**notes)
    try:
        _require_small({name: one.values for name, one in arrays.variables.items()})
        from_arrays(arrays)
    except InputError as error:
        raise InputError(f"cannot write {path}, since it would not load: {error}") from None
    write_dataset(arrays, path)


def read_neuron(path: str | os.PathLike[str]) -> Any:
    """Read a file from `write_neuron`, as the kind of `Neuron` that it holds."""
    if os.path.isfile(path) and os.path.getsize(path) > limits.MAX_NEURON_BYTES:
        most = limits.MAX_NEURON_BYTES // 1_000_000
        raise InputError(f"{path}: is larger than the {most} MB that a neuron's file may have")
    arrays = read_arrays(path, partial(_check_header, path))
    try:
        return from_arrays(arrays)
    except KeyError as error:  # as the `restored` of a kind without a schema of its own may raise
        raise _damaged(path, f"{error.args[0]}: this key is required") from None
    except (TypeError, ValueError, ArithmeticError, AttributeError, IndexError) as error:
        raise _damaged(path, error) from None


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
            chunk = variable.chunking()  # which is unpacked whole, however little of it is used
            if isinstance(chunk, list) and math.prod(chunk) > limits.MAX_NEURON_VALUES:
                raise InputError(f"{name}: is stored in chunks of {math.prod(chunk):,} values")
    except InputError as error:
        raise _damaged(path, error) from None


def _require_small(variables: Mapping[str, Any]) -> None:
    """Refuse variables by their shapes alone."""
    if len(variables) > limits.MAX_NEURON_VARIABLES:
        raise InputError(f"it has more than {limits.MAX_NEURON_VARIABLES:,} variables")
    values = texts = 0
    for name, variable in variables.items():
        size = math.prod(max(side, 1) for side in variable.shape)
        values += size
        texts += size if np.dtype(variable.dtype).kind in "OU" else 0
        if values > limits.MAX_NEURON_VALUES or texts > limits.MAX_NEURON_TEXTS:
            raise InputError(
                f"{name}: has the shape {variable.shape}, and a neuron's file may hold "
                f"{limits.MAX_NEURON_VALUES:,} numbers and {limits.MAX_NEURON_TEXTS:,} texts in all"
            )
