"""A neuron's traces other than V, which cost more than its run and are made when first read."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from bio2if.units import Array


class Traces:
    """So many rows that `make` returns, of which the `last` is known."""

    def __init__(self, make: Callable[[], Array], rows: int, last: Array) -> None:
        self.make, self.rows, self.last = make, rows, last

    @cached_property
    def values(self) -> Array:
        """All rows."""
        values = self.make()
        values[-1] = self.last
        return values

    def __getstate__(self) -> dict[str, Any]:
        # A run's compiled addresses mean nothing in another process.
        return {"values": self.values, "rows": self.rows, "last": self.last}

    def column(self, k: int) -> Any:
        """Return a column as xarray holds a variable of a file that it has not read yet."""
        lazy: Any = indexing.LazilyIndexedArray(_Column(self, k))
        return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


class _Column(BackendArray):
    def __init__(self, traces: Traces, k: int) -> None:
        self.traces, self.k, self.shape, self.dtype = traces, k, (traces.rows,), np.dtype(float)

    def _read(self, key: tuple[Any, ...]) -> Array:
        traces = self.traces
        if range(traces.rows)[key[0]] == range(traces.rows)[-1:]:  # all that a later run needs
            return traces.last[None, self.k].copy()
        return np.array(traces.values[key[0], self.k])

    def __getitem__(self, key: Any) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)
