"""The sample interval of a list of times."""

from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.contents import option
from bio2if.units import Array


def interval_of(times: Array, lines: Any = None) -> float:
    """Return the step of times that are even but for rounding; a fault is told by its line."""
    if len(times) < 2:
        raise InputError("a sweep has fewer than two samples")
    steps, interval = np.diff(times), float(times[-1] - times[0]) / (len(times) - 1)
    faults = ~(np.abs(steps - interval) < 0.55 * interval)
    if not faults.any():
        faults = np.abs(times - np.linspace(times[0], times[-1], len(times)))[1:] > 0.55 * interval
    if faults.any():
        odd = ~(np.abs(steps - np.median(steps)) < 0.55 * np.median(steps))
        k = int((odd if odd.any() else faults).argmax()) + 1
        place = f"sample {k}" if lines is None else f"line {lines[k]}"
        raise InputError(
            f"{place}: the times are not evenly spaced; fill in what is missing, or give "
            f"{option('sample_interval')} if they are only rounded"
        )
    return interval
