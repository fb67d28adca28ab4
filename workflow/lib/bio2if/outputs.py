"""Writing results: whole files or none, each with its provenance."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from bio2if import __version__
from bio2if.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` on success."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder; give a file name")
    temporary = target.with_name(f".{target.stem}.{uuid4().hex[:8]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "xarray")}
    return json.dumps({"bio2if": __version__, **libraries})


def provenance(**settings: Any) -> dict[str, str]:
    """Return dataset attributes that hold the software versions and `settings`, as JSON."""
    return {"versions": _versions(), "settings": json.dumps(settings, default=str)}


def write_dataset(dataset: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write a netCDF file atomically, adding the software versions to its attributes."""
    with atomic(path) as temporary:
        dataset.assign_attrs(versions=_versions()).to_netcdf(temporary, engine="netcdf4")


def write_text(text: str, path: str | os.PathLike[str]) -> None:
    """Write a UTF-8 file atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_table(table: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a CSV file atomically. Text that a spreadsheet would run as a formula is quoted."""
    texts = table.select_dtypes(exclude="number")
    safe = texts.replace(r"^(?=[=+@\t]|-[^\d.])", "'", regex=True)
    write_text(
        table.assign(**safe).to_csv(index=False, float_format="%.10g", lineterminator="\n"), path
    )


def require_writable(path: Path, suffixes: tuple[str, ...], inputs: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, an output that cannot be written or is also an input."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"the output {path} must end in {' or '.join(suffixes)}")
    if any(os.path.realpath(path) == os.path.realpath(source) for source in inputs):
        raise InputError(f"the output {path} is also an input; choose another name")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: it is a folder, or {folder} is no writable folder")


def labelled(entries: Mapping[str, tuple[Any, Any, str]], **settings: Any) -> "xr.Dataset":
    """Return a dataset of (dimensions, values, units) entries, with its provenance."""
    import xarray as xr

    variables = {
        name: (dims, values, {"units": unit}) for name, (dims, values, unit) in entries.items()
    }
    return xr.Dataset(variables, attrs=provenance(**settings) if settings else {})
