"""Driving NEURON and a translated cell with the same currents, to see whether they agree."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.importing.rig import SAMPLE
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.spikes import spike_times
from bio2if.units import Array

DURATION = 500.0  # ms
SPIKE_TOLERANCE, VOLTAGE_TOLERANCE = 1.0, 0.5  # ms and mV
_STEPS = [SAMPLE / n for n in (5, 10, 40, 160)]  # ms; NEURON's error is in proportion to its step
_SLOPES = np.geomspace(0.02, 200.0, 25)  # mV/ms at which steps start to charge the membrane
_GRAZE = 3.0  # mV; where peaks come this near the threshold, their count tells nothing
_SHORTEST = 50.0  # ms for which NEURON must agree with itself, for a trial to count


class CurrentStep(NamedTuple):
    """A step of `current` µA/cm² from time 0 that lasts `length` ms."""

    current: float
    length: float = DURATION


class Agreement(NamedTuple):
    """How two runs compare over the first `span` ms.

    `timing` is the largest difference of a spike's time. `voltage` is the difference that nine
    samples in ten stay within, once the spikes are aligned. `method` says how NEURON ran.
    """

    spikes: tuple[int, int]
    timing: float
    voltage: float
    span: float = DURATION
    method: str = ""

    def holds(self, share: float = 1.0) -> bool:
        """Tell whether the runs agree within a share of the tolerances."""
        close = self.timing <= share * SPIKE_TOLERANCE and self.voltage <= share * VOLTAGE_TOLERANCE
        return close and self.spikes[0] == self.spikes[1] and self.span >= _SHORTEST

    def __str__(self) -> str:
        ours, theirs = self.spikes
        timing = f", at most {self.timing:.2g} ms apart" * bool(min(self.spikes))
        limit = f" Compared for {self.span:.0f} ms; later spikes depend on NEURON's step."
        return (
            f"{ours} spike{'s' * (ours != 1)}, and {theirs} in NEURON {self.method}{timing}; "
            f"V within {self.voltage:.2g} mV." + limit * (self.span < DURATION)
        )


def voltages(cell: Cell, trial: CurrentStep, tolerance: float = 1e-7) -> Array:
    """Return a cell's V at each `SAMPLE`; it is NaN from where the run diverged."""
    parts = round(DURATION / trial.length)
    drive = stimuli.sampled([trial.current, *[0.0] * (parts - 1)], trial.length)
    run = integrate(
        cell, drive, DURATION, record_interval=SAMPLE, voltage_only=True, tolerance=tolerance
    )
    V = run.states[:, 0]
    return np.pad(V, (0, max(round(DURATION / SAMPLE) + 1 - len(V), 0)), constant_values=np.nan)


def trials(cell: Cell) -> list[CurrentStep]:
    """Choose a step that hyperpolarises and ends, and two that fire the cell if any does."""
    currents = [float(f"{x:.2g}") for x in cell.capacitance * _SLOPES]
    counts: list[int] = []
    for current in currents:
        V = voltages(cell, CurrentStep(current), 1e-3)
        if counts and not np.median(V) < cell.spike_threshold + 20:
            break
        low, count, high = (
            len(spike_times(V, SAMPLE, cell.spike_threshold + x)) for x in (-_GRAZE, 0, _GRAZE)
        )
        if low != high and max(counts, default=0) >= 5:
            break
        counts.append(count)
        firing = [count for count in counts if count >= 5]
        if len(firing) > 2 and counts[-1] > 2 * firing[1]:
            break
    # The very weakest that fires is left out: there the timing is too delicate to tell much.
    enough = [k for k, count in enumerate(counts) if count >= min(max(counts), 5)]
    chosen = sorted({enough[:2][-1], max(enough, key=lambda k: (counts[k], k))})
    for current in currents:
        below = CurrentStep(-current, DURATION / 2)
        if not voltages(cell, below, 1e-4)[round(below.length / SAMPLE)] > cell.voltage_shift - 80:
            break
    return [below, *(CurrentStep(currents[k]) for k in chosen)]


def compared(ours: Array, theirs: Array, threshold: float, span: float = DURATION) -> Agreement:
    """Compare two runs. A spike that the end of the span parts from its partner is left out."""
    a, b = spike_times(ours, SAMPLE, threshold), spike_times(theirs, SAMPLE, threshold)
    a, b = a[a <= span], b[b <= span]
    paired = min(len(a), len(b))
    a, b = (x[(np.arange(len(x)) < paired) | (x < span - SPIKE_TOLERANCE)] for x in (a, b))
    time = SAMPLE * np.arange(len(ours))
    within = time <= span
    shift = np.interp(time, [0, *a[:paired]], [0, *(b[:paired] - a[:paired])])
    errors = np.abs(np.interp(time + shift, time, theirs) - ours)[within]
    timing = np.abs(a[:paired] - b[:paired]).max(initial=0.0)
    voltage = np.quantile(errors, 0.9) if np.isfinite(errors).all() else np.inf
    return Agreement((len(a), len(b)), float(timing), float(voltage), span)


def extrapolated(coarse: Array, fine: Array, ratio: float, threshold: float) -> Array:
    """Return the finer of two runs, with its spikes moved to where a step of 0 would put them."""
    a, b = spike_times(coarse, SAMPLE, threshold), spike_times(fine, SAMPLE, threshold)
    a, b = a[: len(b)], b[: len(a)]
    shift, time = (b - a) / (ratio - 1), SAMPLE * np.arange(len(fine))
    return np.interp(time - np.interp(time, [0, *(b + shift)], [0, *shift]), time, fine)


def agreement(cell: Cell, trial: CurrentStep, in_neuron: Callable[[float], Array]) -> Agreement:
    """Compare a cell with NEURON at its variable step, else at ever shorter fixed ones.

    Where NEURON's two last runs part, as in chaos, only the time before that counts.
    """
    ours, level = voltages(cell, trial), cell.spike_threshold
    if len(theirs := in_neuron(0.0)):
        found = compared(ours, theirs, level)._replace(method="with its variable step")
        if found.holds(0.5):
            return found
    run = cache(in_neuron)  # the longest step is run only if it is extrapolated from
    for coarse, dt in pairwise(_STEPS):
        method = f"at a step of {dt:.2g} ms"
        found = compared(ours, run(dt), level)._replace(method=method)
        if found.holds(0.5) or np.isnan(ours).any():
            return found
        limit = compared(ours, extrapolated(run(coarse), run(dt), coarse / dt, level), level)
        if limit.holds(0.5):
            return limit._replace(method=f"{method}, extrapolated to 0")
        if coarse < _STEPS[0] and compared(run(coarse), run(dt), level).holds(0.75):
            return found
    a, b = (np.append(spike_times(run(step), SAMPLE, level), DURATION) for step in (coarse, dt))
    pairs = list(zip(a, b, strict=False))
    parted = [min(pair) for pair in pairs if abs(pair[0] - pair[1]) > 2 * SPIKE_TOLERANCE]
    if found.holds() or not parted:
        return found
    span = max((y for x, y in pairs if max(x, y) < parted[0]), default=0.0)
    return compared(ours, run(dt), level, float(span) + SPIKE_TOLERANCE)._replace(method=method)
