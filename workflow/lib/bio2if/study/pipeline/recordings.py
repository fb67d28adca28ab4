"""The one file in which a cell's recordings pass from one job of the workflow to the next."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import xarray as xr

from bio2if.errors import InputError, ReductionError
from bio2if.files.nesting import nest, nested
from bio2if.files.netcdf import read_dataset
from bio2if.files.outputs import labelled_dataset
from bio2if.files.paths import file_names_only
from bio2if.files.recordings.reading import read_recordings
from bio2if.study.pipeline.patterns import local_files


def bundle_recordings(
    patterns: Mapping[str, Sequence[str]], folder: str, options: Mapping[str, Any]
) -> xr.Dataset:
    """Read the "training" and "test" files, each recording under a prefix such as ``test0_``."""
    bundle = labelled_dataset({}, **options)
    for part, patterns_of_part in patterns.items():
        if not patterns_of_part:
            continue
        files = local_files(patterns_of_part, folder)
        for index, recording in enumerate(read_recordings(files, **options)):
            _refuse_unnamed_files(recording, files)
            print(f"{recording.attrs['source']}:\n{recording.attrs['assumed']}")
            bundle = nest(bundle, f"{part}{index}_", recording)
    test_files = ", ".join(file_names_only(patterns["test"]))
    return bundle.assign_attrs(test_data=test_files or "held out of the training")


def _refuse_unnamed_files(recording: xr.Dataset, named_files: Sequence[str]) -> None:
    """Refuse a file that a reader found for itself, since a change to it would rerun nothing."""
    for file in recording.encoding["files"]:
        if file not in named_files:
            raise InputError(f"{file} belongs to these recordings; name it in the config too")


def read_bundle(path: str | os.PathLike[str]) -> tuple[list[xr.Dataset], list[xr.Dataset]]:
    """Return the training recordings and the test recordings in a file of `bundle_recordings`."""
    bundle = read_dataset(path)
    return _recordings_of(bundle, "training"), _recordings_of(bundle, "test")


def _recordings_of(bundle: xr.Dataset, part: str) -> list[xr.Dataset]:
    voltages = [name for name in bundle if re.fullmatch(rf"{part}\d+_V", str(name))]
    return [nested(bundle, f"{part}{index}_") for index in range(len(voltages))]


@contextmanager
def refusal_as_failed_fit() -> Iterator[None]:
    """Turn a refusal of the data, as for too few spikes, into a `ReductionError`.

    That becomes the cell's status and stops no other cell, whereas an `InputError` ends the run.
    """
    try:
        yield
    except InputError as error:
        raise ReductionError(str(error)) from error
