"""A recording that is an xarray Dataset already."""

from typing import TYPE_CHECKING

import numpy as np

from bio2if.errors import InputError, unknown_name
from bio2if.files.recordings.contents import ReadingNotes, RecordedChannel, RecordedFile
from bio2if.files.recordings.messages import option_name
from bio2if.files.recordings.options import ReadingOptions
from bio2if.files.recordings.sampling import even_interval
from bio2if.files.tables.unit_names import CURRENT, TIME, VOLTAGE, require_unit

if TYPE_CHECKING:
    import xarray as xr

_DEFAULT_UNITS = {VOLTAGE: "mV", CURRENT: "pA"}
# The words in the attribute `assumed` that show that an option was applied before.
_TRACES_OF_OPTIONS = {"holding": "is added", "junction_potential": "is subtracted"}


def read_variables(
    dataset: "xr.Dataset", options: ReadingOptions, notes: ReadingNotes
) -> RecordedFile:
    """Return `V` and `I`, which are in mV and pA unless they state other `units`."""
    for sentence in str(dataset.attrs.get("assumed", "")).splitlines():
        notes.add(sentence)
    for name, words in _TRACES_OF_OPTIONS.items():
        if getattr(options, name) and any(words in sentence for sentence in notes.sentences):
            notes.add(
                f"It was corrected so before, and {option_name(name)} is applied on top.",
                doubt=True,
            )
    channels = [
        _read_variable(dataset, options.voltage or "V", VOLTAGE),
        _read_variable(dataset, options.current or "I", CURRENT),
    ]
    if "time" not in dataset.coords or options.sample_interval is not None:
        return RecordedFile(channels, interval=None)
    return RecordedFile(channels, _sample_interval(dataset["time"]))


def _read_variable(dataset: "xr.Dataset", name: str, quantity: str) -> RecordedChannel:
    if name not in dataset.data_vars:
        problem = unknown_name("variable", name, map(str, dataset.data_vars))
        raise InputError(f"it has no {quantity}: {problem}; name it with {option_name(quantity)}")
    variable = dataset[name]
    if set(variable.dims) - {"sweep"} != {"time"} or variable.dtype.kind not in "fiu":
        raise InputError(f"{name} must be real numbers over the dimensions sweep and time")
    rows = np.atleast_2d(variable.transpose(..., "time").values)
    return RecordedChannel(
        label=f"the variable {name}",
        names=(name,),
        unit=str(variable.attrs.get("units", _DEFAULT_UNITS[quantity])),
        sweeps=dict(zip(_sweep_numbers(dataset), rows, strict=False)),
        named_quantity=quantity,
    )


def _sweep_numbers(dataset: "xr.Dataset") -> list[int]:
    """Return the coordinate `sweep` if it has distinct whole numbers, or else count from 0."""
    sweep_count = dataset.sizes.get("sweep", 1)
    if "sweep" in dataset.coords:
        numbers = np.atleast_1d(dataset["sweep"].values)
        if numbers.dtype.kind in "iu" and len(set(numbers)) == sweep_count:
            return numbers.tolist()
    return list(range(max(sweep_count, 1)))


def _sample_interval(time: "xr.DataArray") -> float:
    """Return the step of a coordinate in ms."""
    times = time.values
    unit = str(time.attrs.get("units", "ms"))
    if times.dtype.kind in "mM":  # timedeltas or dates
        times = (times - times[0]) / np.timedelta64(1, "ms")
        unit = "ms"
    if times.dtype.kind not in "fiu":
        raise InputError("time must be numbers, in ms")
    interval = even_interval(times.astype(float)) * require_unit(unit, TIME).size
    return float(f"{interval:.10g}")
