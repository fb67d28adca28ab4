"""Writing results: whole files or none, each with its provenance."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from bio2if import __version__
from bio2if.errors import InputError

if TYPE_CHECKING:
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
