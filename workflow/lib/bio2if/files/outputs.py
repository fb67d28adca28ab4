"""Writing results: whole files or none, each with its provenance."""

import csv
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np

from bio2if.errors import InputError
from bio2if.files import origin
from bio2if.files.long_names import long_name

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from bio2if.units import Array

_BLOCK_ROWS = 20_000  # of a CSV file that are held as text at once
_DISK_MARGIN = 1e6  # bytes that a netCDF file needs beyond its arrays
# The start of a text that a spreadsheet would run as a formula. A negative number is none.
_FORMULA_START = r"^(?=[=+@\t\r]|-(?![\d.]+(?:[eE][-+]?\d+)?$))"
_unfinished_files: set[Path] = set()


def remove_unfinished() -> None:
    """Delete the temporary files of all that is being written, before an abrupt exit."""
    for file in list(_unfinished_files):
        with suppress(OSError):
            file.unlink()


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` on success."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder; give a file name")
    temporary = target.with_name(f".{target.stem}.{uuid4().hex[:8]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            _unfinished_files.add(temporary)
            yield temporary
            temporary.replace(target)
        finally:
            _unfinished_files.discard(temporary)
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


def provenance(**settings: Any) -> dict[str, str]:
    """Return dataset attributes that hold the software versions and `settings`, as JSON."""
    return {
        "versions": json.dumps(origin.versions()),
        "settings": json.dumps(settings, default=str),
    }


def write_dataset(dataset: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write a netCDF file atomically, adding what made it, and each variable's `long_name`."""
    dataset = dataset.copy()
    dataset.attrs = origin.JOB | dataset.attrs | origin.software_attributes()
    for name, variable in dataset.variables.items():
        variable.attrs.setdefault("long_name", long_name(str(name)) or f"the cell's {name}")
    with atomic_write(path) as temporary:
        try:
            dataset.to_netcdf(temporary, engine="netcdf4")
        except (RuntimeError, PermissionError) as error:  # HDF5 does not pass the cause on
            size = sum(variable.values.nbytes for variable in dataset.variables.values())
            if shutil.disk_usage(temporary.parent).free < size + _DISK_MARGIN:
                raise OSError("no space is left on the disk") from error
            raise OSError(f"{error}; check the folder's permissions, and any quota") from error


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """Write a UTF-8 file atomically."""
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_table(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a CSV file atomically. Text that a spreadsheet would run gets a ' before it."""
    text_columns = table.select_dtypes(exclude="number")
    escaped = table.assign(**text_columns.replace(_FORMULA_START, "'", regex=True))
    write_text(escaped.to_csv(index=False, float_format="%.10g", lineterminator="\n"), path)


def read_result_table(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Read a table of results, in which a case or a cell may be called 007 or null."""
    import pandas as pd

    text_columns = {"case": str, "cell": str, "at_bounds": str}
    return pd.read_csv(path, dtype=text_columns, keep_default_na=False, na_values=[""])


def write_columns(
    columns: Mapping[str, "Array"], path: str | os.PathLike[str], report: Callable[[float], None]
) -> None:
    """Write numbers as CSV, and `report` the fraction done. Short columns end in empty cells."""
    arrays = list(columns.values())
    lengths = [len(array) for array in arrays]
    row_count = max(lengths)
    # A block ends wherever a column does, so that all its rows have the same cells filled.
    block_edges = sorted({*range(0, row_count, _BLOCK_ROWS), *lengths})
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(columns)
        for start, stop in pairwise(block_edges):
            row_format = ",".join("%.10g" if length > start else "" for length in lengths) + "\n"
            block_format = row_format * (stop - start)
            block = np.column_stack([array[start:stop] for array in arrays if len(array) > start])
            file.write(block_format % tuple(block.ravel().tolist()))
            report(stop / row_count)


def require_writable(path: Path, suffixes: tuple[str, ...], inputs: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or is also an input."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"the output {path} must end in {' or '.join(suffixes)}")
    if path.exists() and any(os.path.exists(file) and path.samefile(file) for file in inputs):
        raise InputError(f"the output {path} is also an input; choose another name, or use --force")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: it is a folder, or {folder} is no writable folder")


def labelled_dataset(entries: Mapping[str, tuple[Any, Any, str]], **settings: Any) -> "xr.Dataset":
    """Return variables that are given as (dimensions, values, units), with their provenance."""
    import xarray as xr

    variables = {
        name: (dims, np.asarray(values), {"units": units})
        for name, (dims, values, units) in entries.items()
    }
    return xr.Dataset(variables, attrs=provenance(**settings) if settings else {})
