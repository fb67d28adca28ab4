"""Several datasets in one flat netCDF file, each under a prefix such as ``score_``."""

import numpy as np
import xarray as xr


def nest(outer: xr.Dataset, prefix: str, inner: xr.Dataset) -> xr.Dataset:
    """Return `outer` with `inner`, whose variables, dimensions and attributes get the prefix."""
    variables = {
        f"{prefix}{name}": ([f"{prefix}{dim}" for dim in each.dims], each.values, each.attrs)
        for name, each in inner.variables.items()
    }
    attrs = {f"{prefix}{name}": value for name, value in inner.attrs.items()}
    return outer.assign(variables).assign_attrs(attrs)


def nested(outer: xr.Dataset, prefix: str) -> xr.Dataset:
    """Return what `nest` put in under a prefix, as it was before it went through a file."""
    variables = {
        str(name).removeprefix(prefix): _as_before_nesting(variable, prefix)
        for name, variable in outer.variables.items()
        if str(name).startswith(prefix)
    }
    attrs = {
        name.removeprefix(prefix): value
        for name, value in outer.attrs.items()
        if name.startswith(prefix)
    }
    return xr.Dataset(variables, attrs=attrs)


def _as_before_nesting(variable: xr.Variable, prefix: str) -> xr.Variable:
    dims = [str(dim).removeprefix(prefix) for dim in variable.dims]
    values = np.asarray(variable.values)
    if values.dtype == object:  # which is how netCDF4 returns text
        values = values.astype(str)
    attrs = {name: value for name, value in variable.attrs.items() if name != "long_name"}
    return xr.Variable(dims, values, attrs)
