"""Traces that are computed only when somebody reads them.

Recording a neuron's variables other than V costs more than its whole run, and most users never look
at them. So `simulate` records V alone, and the first read of another trace repeats the run.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from bio2if.units import Array


class DeferredTraces:
    """A table with a row for each sample and a column for each variable, computed on first use.

    Parameters
    ----------
    compute
        Returns the whole table.
    samples
        The number of its rows.
    last_sample
        Its last row, which is known from the end of the run.
    """

    def __init__(self, compute: Callable[[], Array], samples: int, last_sample: Array) -> None:
        self.compute = compute
        self.samples = samples
        self.last_sample = last_sample

    @cached_property
    def values(self) -> Array:
        """The whole table."""
        values = self.compute()
        values[-1] = self.last_sample
        return values

    def __getstate__(self) -> dict[str, Any]:
        # `compute` holds addresses of compiled code, which mean nothing in another process.
        return {"values": self.values, "samples": self.samples, "last_sample": self.last_sample}

    def column(self, index: int) -> Any:
        """Return one trace, wrapped as xarray wraps a variable of a file that it has not read."""
        lazy: Any = indexing.LazilyIndexedArray(_DeferredColumn(self, index))
        return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


class _DeferredColumn(BackendArray):
    """One column of `DeferredTraces`, with the interface that xarray asks of a lazy array."""

    def __init__(self, traces: DeferredTraces, index: int) -> None:
        self.traces = traces
        self.index = index
        self.shape = (traces.samples,)
        self.dtype = np.dtype(float)

    def _read(self, key: tuple[Any, ...]) -> Array:
        (selection,) = key
        all_rows = range(self.traces.samples)
        # A run that continues this one reads only the last sample, and should not repeat it.
        if all_rows[selection] == all_rows[-1:]:
            return self.traces.last_sample[None, self.index].copy()
        return np.array(self.traces.values[selection, self.index])

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)
