"""What a model settles to once it has stopped crossing its spike threshold: rest, or a cycle."""

import math
from typing import Literal, NamedTuple

import numpy as np

from bio2if.analysis.equilibria import nearby_equilibrium
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, steady_state
from bio2if.units import Array

_AT_REST = 5e-3  # of each variable's scale: 0.05 mV
_PUSH = 0.5  # mV, off an unstable focus
_FLAT = 0.05  # mV from trough to peak
_SMALL = 5.0  # mV; up to this height the equilibrium inside tells where an oscillation is going
_LEVEL = 2 / 3  # of the height, which the lesser waves of a burst or a mixed mode do not reach
_STEADY = 0.05  # the change in height that the trend would make over all the time so far
_SAMPLE, _MOST_SAMPLES = 0.02, 200_000  # ms
_LONGEST_WATCH = 8  # times the wait before it
_LONGEST_CYCLE = 200  # intervals


class Outcome(NamedTuple):
    """How a watch ended, after `elapsed` ms. A "spike" is a crossing of the threshold after all."""

    kind: Literal["rest", "cycle", "irregular", "spike", "runaway"]
    state: Array
    elapsed: float = 0.0
    intervals: Array = np.zeros(0)


def repeated(intervals: Array, precision: float, span: float) -> Array | None:
    """Return the shortest cycle that has repeated over the last `span` ms, and at least twice."""
    recent = intervals[::-1]
    covering = int(np.searchsorted(np.cumsum(recent), span)) + 1
    matches = np.abs(recent[1 : _LONGEST_CYCLE + 1] / recent[:1] - 1) < precision
    for length in (np.flatnonzero(matches) + 1).tolist():
        checked = max(covering, 2 * length, 3)
        expected = recent[np.arange(checked) % length]
        if checked <= len(recent) and np.all(np.abs(recent[:checked] / expected - 1) < precision):
            return intervals[-length:]
    return None


def _crossings(time: Array, V: Array) -> Array:
    """Return the times at which the tallest waves rise."""
    if (height := np.ptp(V)) < _FLAT:
        return np.zeros(0)
    above = V - (V.min() + _LEVEL * height)
    k = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
    return time[k] + (time[1] - time[0]) * above[k] / (above[k] - above[k + 1])


def _growth(time: Array, V: Array, crossings: Array, length: int) -> float:
    """Return the rate per ms at which cycles of `length` intervals grow."""
    first = (len(crossings) - 1) % length
    phases = np.arange(256) / 256
    sizes = [
        np.interp(crossings[k] + phases * (crossings[k + length] - crossings[k]), time, V).std()
        for k in (first, -1 - length)
    ]
    return math.log(sizes[1] / sizes[0]) / (crossings[-1 - length] - crossings[first])


def _linear_growth(model: Model, current: float, V: Array) -> float:
    """Return the growth rate at the equilibrium inside a small oscillation; else NaN."""
    if np.ptp(V) > _SMALL:
        return math.nan
    centre = nearby_equilibrium(model, current, steady_state(model, V.mean()), _SMALL / 10)
    return math.nan if centre is None else float(centre.eigenvalues.real.max())


def watch(
    model: Model,
    current: float,
    state: Array,
    waited: float,
    memory: float,
    precision: float,
    threshold: float | None = None,
) -> Outcome:
    """Follow a model that has not spiked for `waited` ms until it rests, repeats itself or spikes.

    A cycle has to repeat over `memory` ms, with intervals that agree to `precision`. `threshold`
    replaces a cell's own.
    """
    elapsed, length, pushed = 0.0, max(30.0, 2 * memory), False
    crossings, fading = np.zeros(0), True
    while elapsed < _LONGEST_WATCH * waited:
        if point := nearby_equilibrium(model, current, state, _AT_REST):
            leading = max(point.eigenvalues, key=lambda value: value.real)
            if leading.real < 1e-7:  # a state at a standstill has an eigenvalue of 0
                return Outcome("rest", state)
            if leading.imag and not pushed:
                state, pushed = state + _PUSH * (np.arange(len(state)) == 0), True
        run = integrate(
            model,
            current,
            length,
            initial=state,
            record_interval=max(_SAMPLE, length / _MOST_SAMPLES),
            voltage_only=True,
            threshold=threshold,
            max_spikes=1,
        )
        state, elapsed, V = run.final_state, elapsed + run.end, run.states[:, 0]
        if run.runaway or run.diverged:
            return Outcome("runaway", state)
        if len(run.spike_time):
            return Outcome("spike", state, elapsed)
        length = min(2 * length, _LONGEST_WATCH * waited / 2)
        if len(crossings := _crossings(run.time, V)) < 4:
            continue
        cycle = repeated(np.diff(crossings), max(precision, 1e-4), memory)
        growth = _growth(run.time, V, crossings, 1 if cycle is None else len(cycle))
        linear = _linear_growth(model, current, V)
        # Near a Hopf point the height settles slowly. Where it is going is known long before.
        levelling = growth < linear / 2
        if levelling and linear < 0:
            return Outcome("rest", state)
        horizon = run.end if levelling else waited + elapsed
        if cycle is not None and abs(growth) * horizon < _STEADY:
            return Outcome("cycle", state, elapsed, cycle)
        fading = linear < 0 and growth < 0
    if len(crossings) < 4 or fading:
        return Outcome("rest", state)
    return Outcome("irregular", state, elapsed, np.diff(crossings))
