"""`Arrays`: the little of xarray's Dataset that is needed to read and write netCDF files.

Stored neurons are `Arrays`, so that loading one imports neither xarray nor pandas, which take about
0.3 s.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import update_wrapper
from inspect import signature
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, ParamSpec

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

Arguments = ParamSpec("Arguments")

_ATTRIBUTES_ADDED_ON_WRITING = ("long_name", "_FillValue")


class Variable(NamedTuple):
    """An array with the names of its dimensions, and its attributes."""

    dims: tuple[str, ...]
    values: Any
    attrs: dict[str, Any]


@dataclass
class Arrays:
    """Variables and attributes. A variable named like its dimension is that one's coordinate."""

    variables: dict[str, Variable]
    attrs: dict[str, Any]

    def __getitem__(self, name: str) -> Variable:
        return self.variables[name]

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def assign(self, variables: Mapping[str, tuple[Any, Any, dict[str, Any]]]) -> "Arrays":
        """Return a copy with further variables, each as its dimensions, values and attributes."""
        added = {
            name: Variable(dims, np.asarray(values), attrs)
            for name, (dims, values, attrs) in variables.items()
        }
        return Arrays(self.variables | added, self.attrs)

    def assign_attrs(self, **attrs: Any) -> "Arrays":
        """Return a copy with further attributes."""
        return Arrays(self.variables, self.attrs | attrs)

    def nest(self, prefix: str, inner: "Data") -> "Arrays":
        """Return a copy that also holds `inner`, so that one file can store several datasets.

        The `prefix` goes before the name of each variable, dimension and attribute of `inner`.
        """
        variables = {}
        for name, variable in inner.variables.items():
            dims = tuple(f"{prefix}{dim}" for dim in variable.dims)
            variables[f"{prefix}{name}"] = (dims, variable.values, variable.attrs)
        attrs = {prefix + name: value for name, value in inner.attrs.items()}
        return self.assign(variables).assign_attrs(**attrs)

    def nested(self, prefix: str) -> "Arrays":
        """Return what `nest` put in under `prefix`, as it was before it went through a file."""
        variables = {
            name.removeprefix(prefix): _as_before_nesting(variable, prefix)
            for name, variable in self.variables.items()
            if name.startswith(prefix)
        }
        attrs = {
            name.removeprefix(prefix): value
            for name, value in self.attrs.items()
            if name.startswith(prefix)
        }
        return Arrays(variables, attrs)

    def dataset(self) -> "xr.Dataset":
        """Return the same data as an xarray Dataset."""
        import xarray as xr

        variables = {name: tuple(variable) for name, variable in self.variables.items()}
        return xr.Dataset(variables, attrs=self.attrs)


def _as_before_nesting(variable: Variable, prefix: str) -> Variable:
    dims = tuple(dim.removeprefix(prefix) for dim in variable.dims)
    values = np.asarray(variable.values)
    if values.dtype == object:  # which is how netCDF4 returns text
        values = values.astype(str)
    attrs = {
        name: value
        for name, value in variable.attrs.items()
        if name not in _ATTRIBUTES_ADDED_ON_WRITING
    }
    return Variable(dims, values, attrs)


if TYPE_CHECKING:
    Data = xr.Dataset | Arrays


class as_dataset(Generic[Arguments]):
    """A decorator that makes a function of `Arrays` return an xarray Dataset.

    The undecorated function stays available as the attribute `arrays`.
    """

    def __init__(self, function: Callable[Arguments, Arrays]) -> None:
        self.arrays = function
        update_wrapper(self, function)
        self.__signature__ = signature(function).replace(return_annotation="xarray.Dataset")

    def __call__(self, *arguments: Arguments.args, **options: Arguments.kwargs) -> "xr.Dataset":
        return self.arrays(*arguments, **options).dataset()

    def __reduce__(self) -> str:
        """Let pickle store it by its name, as it stores a plain function."""
        return self.arrays.__name__
