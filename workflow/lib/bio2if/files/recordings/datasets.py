"""A recording that is a Dataset already."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bio2if.errors import InputError, unknown
from bio2if.files.recordings.contents import Channel, Contents, Notes, Options, option
from bio2if.files.recordings.sampling import interval_of
from bio2if.files.tables.unit_names import CURRENT, TIME, VOLTAGE, named_unit

if TYPE_CHECKING:
    import xarray as xr


def read_variables(dataset: "xr.Dataset", options: Options, notes: Notes) -> Contents:
    """Return `V` and `I`, which are in mV and pA unless they state other `units`."""
    for line in str(dataset.attrs.get("assumed", "")).splitlines():
        notes.add(line)
    for name, done in (("holding", "is added"), ("junction_potential", "is subtracted")):
        if getattr(options, name) and any(done in line for line in notes.lines):
            notes.add(f"It was corrected so before, and {option(name)} is applied on top.", True)
    numbers: Any = (
        np.atleast_1d(dataset["sweep"].values) if "sweep" in dataset.coords else np.empty(0)
    )
    usable = numbers.dtype.kind in "iu" and len(set(numbers)) == dataset.sizes.get("sweep", 1)
    channels = []
    for role, name, usual in (
        (VOLTAGE, options.voltage or "V", "mV"),
        (CURRENT, options.current or "I", "pA"),
    ):
        if name not in dataset.data_vars:
            problem = unknown("variable", name, map(str, dataset.data_vars))
            raise InputError(f"it has no {role}: {problem}; name it with {option(role)}")
        variable = dataset[name]
        if set(variable.dims) - {"sweep"} != {"time"} or variable.dtype.kind not in "fiu":
            raise InputError(f"{name} must be real numbers over the dimensions sweep and time")
        rows = np.atleast_2d(variable.transpose(..., "time").values)
        sweeps = dict(zip(numbers.tolist() if usable else range(len(rows)), rows, strict=False))
        unit = str(variable.attrs.get("units", usual))
        channels.append(Channel(f"the variable {name}", (name,), unit, sweeps, role))
    if "time" not in dataset.coords or options.sample_interval is not None:
        return Contents(channels, None)
    times, unit = dataset["time"].values, str(dataset["time"].attrs.get("units", "ms"))
    if times.dtype.kind in "mM":
        times, unit = (times - times[0]) / np.timedelta64(1, "ms"), "ms"
    if times.dtype.kind not in "fiu":
        raise InputError("time must be numbers, in ms")
    interval = interval_of(times.astype(float)) * named_unit(unit, TIME).size
    return Contents(channels, float(f"{interval:.10g}"))
