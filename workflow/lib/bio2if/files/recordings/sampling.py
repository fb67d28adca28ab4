"""The sample interval of a list of times."""

from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.messages import option_name
from bio2if.units import Array

_MAX_ROUNDING_SHARE = 0.55  # of an interval; a time that is further off belongs to another sample
_LONGEST_STEP_IN_SECONDS = 0.002  # as ms, a shorter step would be a rate above 500 kHz


def even_interval(times: Array, lines: Any = None) -> float:
    """Return the step of times that are evenly spaced but for rounding, or refuse them.

    `lines` has the line of each time, if they come from a table.
    """
    if len(times) < 2:
        raise InputError("a sweep has fewer than two samples")
    steps = np.diff(times)
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    is_faulty = ~(np.abs(steps - interval) < _MAX_ROUNDING_SHARE * interval)  # NaN is faulty too
    if not is_faulty.any():
        drift = np.abs(times - np.linspace(times[0], times[-1], len(times)))
        is_faulty = drift[1:] > _MAX_ROUNDING_SHARE * interval
    if not is_faulty.any():
        return interval
    # One long gap shifts the mean step, so the median shows better where the fault is.
    median_step = np.median(steps)
    is_unusual = ~(np.abs(steps - median_step) < _MAX_ROUNDING_SHARE * median_step)
    sample = int((is_unusual if is_unusual.any() else is_faulty).argmax()) + 1
    place = f"sample {sample}" if lines is None else f"line {lines[sample]}"
    raise InputError(
        f"{place}: the times are not evenly spaced; fill in what is missing, or give "
        f"{option_name('sample_interval')} if they are only rounded"
    )


def guess_time_unit(step: float) -> str:
    """Return "s" or "ms", for times without a unit that are `step` apart."""
    return "s" if step < _LONGEST_STEP_IN_SECONDS else "ms"
