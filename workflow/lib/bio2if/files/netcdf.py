"""Reading netCDF files, including those that only say why a result could not be made."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bio2if.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

NO_RESULT_ATTRIBUTE = "missing"
"""The attribute that holds the reason why a file has no result."""


class NoResult(InputError):
    """A file only gives the `reason` why its result could not be made."""

    def __init__(self, path: object, reason: str) -> None:
        super().__init__(f"{path}: holds no result: {reason}")
        self.reason = reason


@contextmanager
def _open_netcdf(path: str | os.PathLike[str]) -> Iterator[Any]:
    """Yield the open file, and turn whatever goes wrong in reading it into an `InputError`."""
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, LookupError, TypeError, AttributeError) as error:
        cause = str(getattr(error, "strerror", None) or error)
        if "HDF error" in cause or "Unknown file format" in cause:
            cause = (
                "it is cut short, damaged or of another format; copy it again from where it came, "
                "or make it anew"
            )
        raise InputError(f"{path}: cannot be read as netCDF: {cause}") from None


def read_attributes(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return a file's global attributes."""
    with _open_netcdf(path) as file:
        return dict(vars(file))


def read_dataset(
    path: str | os.PathLike[str], check_header: Callable[[Any], None] | None = None
) -> "xr.Dataset":
    """Return a whole file, with times as plain numbers, or raise `NoResult`.

    `check_header` is given the open netCDF4 file before any array is read, and may refuse it.
    """
    import xarray as xr

    with _open_netcdf(path) as file:
        if NO_RESULT_ATTRIBUTE in file.ncattrs():
            raise NoResult(path, file.getncattr(NO_RESULT_ATTRIBUTE))
        if check_header is not None:
            check_header(file)
        store = xr.backends.NetCDF4DataStore(file)
        # Given by name, the engine would first be looked for among all installed packages.
        engine = xr.backends.StoreBackendEntrypoint
        dataset = xr.open_dataset(store, engine=engine, decode_timedelta=False).load()
    dataset.set_close(None)  # the file is closed already
    return dataset
