"""Stimuli: piecewise-linear functions of time, as currents or as clamp voltages."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bio2if.errors import InputError
from bio2if.limits import MAX_SAMPLES
from bio2if.simulation.arguments import as_array, as_number
from bio2if.units import Array

_TIME_ROUNDING = 1e-9  # ms; a time that falls this little short of a jump counts as at the jump


class Stimulus(NamedTuple):
    """A function of time that is made of linear pieces.

    Piece k starts at ``times[k]``, and has the value ``values[k] + slopes[k] * (t - times[k])``.
    `times` starts at 0 and increases. `end` is the time at which the stimulus runs out, if it does.
    """

    times: Array
    values: Array
    slopes: Array
    end: float = math.inf

    def piece(self, time: ArrayLike) -> NDArray[np.intp]:
        """Return the index of the piece that holds at each time; at a jump, the one after it."""
        pieces_begun = np.searchsorted(self.times, np.add(time, _TIME_ROUNDING), side="right")
        return np.maximum(pieces_begun - 1, 0)

    def at(self, time: ArrayLike) -> Array:
        """Return the value at each time; at a jump, the value after it."""
        t = as_array("the time", time)
        piece = self.piece(t)
        return self.values[piece] + self.slopes[piece] * (t - self.times[piece])


def _finite_row(name: str, values: ArrayLike) -> Array:
    """Return a copy of an argument that has to be one row of finite numbers."""
    numbers = as_array(name, values).copy()
    if numbers.ndim != 1 or not 0 < len(numbers) <= MAX_SAMPLES:
        raise InputError(
            f"{name} must be one row of 1 to {MAX_SAMPLES:,} numbers, not of shape {numbers.shape}"
        )
    not_finite = np.flatnonzero(~np.isfinite(numbers))
    if len(not_finite):
        index = not_finite[0]
        raise InputError(f"{name} must be finite, but number {index + 1} is {numbers[index]}")
    return numbers


def steps(times: ArrayLike, values: ArrayLike, end: float = math.inf) -> Stimulus:
    """Hold each value from its time to the next.

    Parameters
    ----------
    times
        In ms. They start at 0 and increase.
    values
        One for each time, in µA/cm² as a current, mS/cm² as a conductance, or mV as a clamp.
    end
        The time in ms at which the stimulus runs out; by default never.

    Returns
    -------
    Stimulus
        A run lasts until its `end` by default, if that is finite.

    Examples
    --------
    >>> steps([0, 20, 70], [0, 10, -2], end=100).at([10, 20, 90]).tolist()
    [0.0, 10.0, -2.0]
    """
    starts = _finite_row("the stimulus times", times)
    levels = _finite_row("the stimulus values", values)
    if len(starts) != len(levels):
        raise InputError(f"the stimulus has {len(starts)} times and {len(levels)} values")
    if starts[0] != 0 or np.any(np.diff(starts) <= 0):
        raise InputError("the stimulus times must start at 0 and increase")
    end = math.inf if end == math.inf else as_number("the stimulus end", end, above=0)
    return Stimulus(times=starts, values=levels, slopes=np.zeros(len(starts)), end=end)


def constant(value: float) -> Stimulus:
    """Hold one value.

    Parameters
    ----------
    value
        The value, in µA/cm² as a current, mS/cm² as a conductance, or mV as a clamp.

    Returns
    -------
    Stimulus
        It has no end, so a run needs a duration.

    Examples
    --------
    >>> constant(10).at([0, 500]).tolist()
    [10.0, 10.0]
    """
    return steps([0.0], [as_number("the current", value)])


def step(before: float, after: float, at: float) -> Stimulus:
    """Jump from one value to another.

    Parameters
    ----------
    before, after
        The two values, in µA/cm² as a current, mS/cm² as a conductance, or mV as a clamp.
    at
        The time of the jump in ms, from 0 on.

    Returns
    -------
    Stimulus
        It has no end, so a run needs a duration.

    Examples
    --------
    >>> step(0, 10, at=50).at([49, 50]).tolist()
    [0.0, 10.0]
    """
    at = as_number("the time of the step", at)
    if at == 0:
        return constant(after)
    return steps([0.0, at], [before, after])


def ramp(start: float, stop: float, duration: float, delay: float = 0.0) -> Stimulus:
    """Hold `start` for `delay`, move linearly to `stop` within `duration`, and stay there.

    Parameters
    ----------
    start, stop
        The first and the last value, in µA/cm² as a current, mS/cm² as a conductance, or mV as a
        clamp.
    duration
        The length of the change, in ms.
    delay
        The time at which it begins, in ms.

    Returns
    -------
    Stimulus
        It has no end, so a run needs a duration.

    Examples
    --------
    >>> ramp(0, 20, duration=100, delay=50).at([50, 100, 200]).tolist()
    [0.0, 10.0, 20.0]
    """
    duration = as_number("duration", duration, above=0)
    delay = as_number("delay", delay, least=0)
    slope = (as_number("stop", stop) - as_number("start", start)) / duration
    if delay > 0:
        stimulus = steps([0.0, delay, delay + duration], [start, start, stop])
    else:
        stimulus = steps([0.0, duration], [start, stop])
    stimulus.slopes[-2] = slope  # the last piece stays at `stop`
    return stimulus


def sampled(samples: ArrayLike | Sequence[float], interval: float) -> Stimulus:
    """Hold each sample for `interval`.

    Parameters
    ----------
    samples
        One row of values, in µA/cm² as a current, mS/cm² as a conductance, or mV as a clamp.
    interval
        In ms.

    Returns
    -------
    Stimulus
        It ends after the last sample, as a run does by default.

    Examples
    --------
    >>> stimulus = sampled([1, 2, 3], interval=0.5)
    >>> stimulus.at([0.4, 0.5]).tolist(), stimulus.end
    ([1.0, 2.0], 1.5)
    """
    values = _finite_row("the samples", samples)
    interval = as_number("sample_interval", interval, above=0)
    return steps(np.arange(len(values)) * interval, values, end=len(values) * interval)


def ornstein_uhlenbeck(
    mean: float,
    sd: float,
    duration: float,
    seed: int | Sequence[int] | np.random.Generator,
    tau: float = 5.0,
    interval: float = 0.1,
) -> Stimulus:
    """Sample stationary Gaussian noise with correlation time `tau`, exactly.

    Parameters
    ----------
    mean, sd
        The mean and the standard deviation, in µA/cm² as a current, mS/cm² as a conductance, or mV
        as a clamp.
    duration
        In ms. It is rounded up to whole samples.
    seed
        What `numpy.random.default_rng` takes. The same number gives the same noise.
    tau
        The correlation time, in ms.
    interval
        The ms for which each sample is held.

    Returns
    -------
    Stimulus
        It ends after the last sample, as a run does by default.

    Examples
    --------
    >>> noise = ornstein_uhlenbeck(mean=8, sd=2, duration=5000, seed=0)
    >>> round(noise.values.mean()), round(noise.values.std()), noise.end
    (8, 2, 5000.0)
    """
    from scipy.linalg import solve_banded

    interval = as_number("interval", interval, above=0)
    count = math.ceil(as_number("duration", duration, above=0) / interval)
    if count > MAX_SAMPLES:
        raise InputError(f"noise may have at most {MAX_SAMPLES:,} samples; shorten it")
    # x[n] = correlation * x[n - 1] + kicks[n], with a variance of 1 from the first sample on.
    correlation = math.exp(-interval / as_number("tau", tau, above=0))
    kicks = np.random.default_rng(seed).standard_normal(count)
    kicks[1:] *= math.sqrt(1 - correlation**2)
    # That recurrence is a linear system with two diagonals, which SciPy solves in compiled code.
    diagonals = np.stack([np.ones(count), np.full(count, -correlation)])
    unit_noise = solve_banded((1, 0), diagonals, kicks)
    samples = as_number("mean", mean) + as_number("sd", sd, least=0) * unit_noise
    return sampled(samples, interval)


def from_protocol(kind: str, start: float, stop: float, at: float, duration: float) -> Stimulus:
    """Return a protocol of the config: `start` until `at`, then a step or a ramp to `stop`."""
    if kind == "step":
        return step(start, stop, at)
    return ramp(start, stop, duration=duration - at, delay=at)
