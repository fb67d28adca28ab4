"""A recorded cell between the workflow's stages: all its recordings in one file."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import xarray as xr

from bio2if.errors import InputError, ReductionError
from bio2if.files.arrays import Arrays
from bio2if.files.netcdf import read_arrays
from bio2if.files.outputs import labelled_arrays
from bio2if.files.paths import file_names_only
from bio2if.files.recordings.reading import read_recordings
from bio2if.study.pipeline.patterns import local_files


def _require_named(recording: xr.Dataset, files: Sequence[str]) -> None:
    """Refuse a file that a reader found for itself, since a change to it would rerun nothing."""
    for file in (x for x in recording.encoding["files"] if x not in files):
        raise InputError(f"{file} belongs to these recordings; name it in the config too")


def gathered(
    patterns: Mapping[str, Sequence[str]], folder: str, options: Mapping[str, Any]
) -> Arrays:
    """Read the "training" and "test" files, each recording under a prefix such as ``test0_``."""
    arrays = labelled_arrays({}, **options)
    for part in (part for part in patterns if patterns[part]):
        files = local_files(patterns[part], folder)
        for k, recording in enumerate(read_recordings(files, **options)):
            _require_named(recording, files)
            print(f"{recording.attrs['source']}:\n{recording.attrs['assumed']}")
            arrays = arrays.nest(f"{part}{k}_", recording)
    test = ", ".join(file_names_only(patterns["test"]))
    return arrays.assign_attrs(test_data=test or "held out of the training")


def training_and_test(path: str | os.PathLike[str]) -> tuple[list[xr.Dataset], list[xr.Dataset]]:
    """Return the recordings in a file of `gathered`."""
    arrays = read_arrays(path)

    def recordings(part: str) -> list[xr.Dataset]:
        count = sum(bool(re.fullmatch(rf"{part}\d+_V", name)) for name in arrays.variables)
        return [arrays.nested(f"{part}{k}_").dataset() for k in range(count)]

    return recordings("training"), recordings("test")


@contextmanager
def blaming_the_cell() -> Iterator[None]:
    """Take a refusal of data that were read, as for too few spikes, for the cell's result."""
    try:
        yield
    except InputError as error:
        raise ReductionError(str(error)) from error
