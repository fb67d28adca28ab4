"""A dataset without xarray, whose import would take a third of a short job of the workflow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import update_wrapper
from inspect import signature
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, ParamSpec

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

P = ParamSpec("P")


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
        added = {k: Variable(dims, np.asarray(x), more) for k, (dims, x, more) in variables.items()}
        return Arrays(self.variables | added, self.attrs)

    def nest(self, prefix: str, inner: "Data") -> "Arrays":
        """Return a copy that also holds `inner`, with a prefix on each of its names."""
        added = {
            f"{prefix}{name}": (tuple(f"{prefix}{d}" for d in one.dims), one.values, one.attrs)
            for name, one in inner.variables.items()
        }
        return self.assign(added).assign_attrs(**{prefix + k: x for k, x in inner.attrs.items()})

    def nested(self, prefix: str) -> "Arrays":
        """Return what `nest` put in, without the attributes that writing a file has added."""
        variables = {
            name.removeprefix(prefix): Variable(
                tuple(dim.removeprefix(prefix) for dim in dims),
                np.asarray(x, str if np.asarray(x).dtype == object else None),
                {k: v for k, v in attrs.items() if k not in ("long_name", "_FillValue")},
            )
            for name, (dims, x, attrs) in self.variables.items()
            if name.startswith(prefix)
        }
        attrs = {k.removeprefix(prefix): x for k, x in self.attrs.items() if k.startswith(prefix)}
        return Arrays(variables, attrs)

    def assign_attrs(self, **attrs: Any) -> "Arrays":
        """Return a copy with further attributes."""
        return Arrays(self.variables, self.attrs | attrs)

    def dataset(self) -> "xr.Dataset":
        """Return the same as xarray's."""
        import xarray as xr

        return xr.Dataset({k: tuple(one) for k, one in self.variables.items()}, attrs=self.attrs)


if TYPE_CHECKING:
    Data = xr.Dataset | Arrays


class as_dataset(Generic[P]):
    """Lets a function of `Arrays` return an xarray Dataset, and keeps it as `arrays`."""

    def __init__(self, function: Callable[P, Arrays]) -> None:
        self.arrays = function
        update_wrapper(self, function)
        self.__signature__ = signature(function).replace(return_annotation="xarray.Dataset")

    def __call__(self, *arguments: P.args, **options: P.kwargs) -> "xr.Dataset":
        return self.arrays(*arguments, **options).dataset()

    def __reduce__(self) -> str:
        return self.arrays.__name__
