"""Branches of periodic orbits along the applied current, by pseudo-arclength continuation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bio2if.analysis.equilibria import jacobian
from bio2if.analysis.firing import Firing
from bio2if.analysis.orbits import Direction, Field, Guess, Orbit, corrected
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, steady_current, steady_state

_SMALLEST = 2e-3  # the size of an orbit that has just left a Hopf point: about 0.1 mV
FIRST_STEP, _SHORTEST, _LONGEST = 0.12, 1e-5, 0.5  # lengths along a branch
_MOST_STEPS = 200
_STRAIGHT = 0.85  # the least cosine between two tangents; a sharper turn may be another branch
_SAMPLE = 0.02  # ms
_MOST_NARROWINGS = 10
_MARGINAL = 0.01  # a multiplier this close to the unit circle is on it


def from_firing(
    model: Model, current: float, firing: Firing, span: float, rising: bool
) -> Orbit | None:
    """Return the orbit that a simulation has settled on, headed up or down in the current."""
    period = float(firing.intervals.sum())
    interval = period / min(max(round(period / _SAMPLE), 400), 50_000)
    run = integrate(model, current, period, initial=firing.state, record_interval=interval)
    if run.end < period:
        return None
    field = Field(model, run.states, span)
    samples = run.states / field.scale
    shares = np.abs(np.diff(samples, 3, axis=0)).max(axis=1) ** (1 / 3)
    total = np.append(0.0, np.cumsum(np.pad(shares, 1, "edge") + 0.2 * shares.mean()))
    for count in (70, 200, 450):
        rows = np.unique(np.searchsorted(total, np.linspace(0, total[-1], count + 1)))
        nodes = samples[rows[:-1]]
        along = Direction(0 * nodes, 0.0, 1.0 if rising else -1.0)
        if orbit := corrected(field, Guess(nodes, np.diff(run.time[rows]), current, along)):
            return orbit
    return None


def from_hopf(model: Model, V: float, span: float) -> Orbit | None:
    """Return a small orbit round the Hopf point at `V`, headed away from it."""
    state = steady_state(model, V)
    field = Field(model, state[None], span)
    values, vectors = np.linalg.eig(jacobian(model, state))
    k = np.argmin(np.where(values.imag > 0, np.abs(values.real), np.inf))
    phases = np.linspace(0, 2 * math.pi, 32, endpoint=False)
    along = Direction(np.outer(np.exp(1j * phases), vectors[:, k] / field.scale).real, 0.0, 0.0)
    along = along.times(along.dot(along) ** -0.5)
    nodes, steps = state / field.scale + _SMALLEST * along.nodes, 0 * phases + phases[1]
    current = float(steady_current(model, V))
    return corrected(field, Guess(nodes, steps / values[k].imag, current, along))


def _growth(orbit: Orbit) -> float:
    centred = Direction(orbit.nodes - orbit.nodes.mean(axis=0), 0.0, 0.0)
    return orbit.direction.dot(centred) / centred.dot(centred)


def shrinks_to_a_point(orbit: Orbit, times: float) -> bool:
    """Tell whether an orbit is shrinking, and within so many `times` the size of the smallest."""
    return orbit.size < times * _SMALLEST and _growth(orbit) < 0


def longest_step(orbit: Orbit) -> float:
    """Return the step that neither triples an orbit's size nor passes through a Hopf point."""
    growth = _growth(orbit)
    return min((2.0 if growth > 0 else 0.7) / max(abs(growth), 1e-9), _LONGEST)


def next_step(orbit: Orbit, length: float) -> float:
    """Return the step to try from an orbit that a step of `length` has reached."""
    return length * {1: 2.5, 2: 2.0, 3: 1.3}.get(orbit.iterations, 0.8)


def step(orbit: Orbit, length: float) -> Orbit | None:
    """Return the orbit so far along the branch, or None if the step is too long."""
    stop_if_abandoned()
    guess = orbit.ahead(length)
    new = corrected(orbit.field, guess)
    return new if new and new.direction.dot(guess.direction) > _STRAIGHT else None


def _last_stable(before: Orbit, after: Orbit, length: float) -> Orbit:
    """Narrow down where stability changes within a step; return the stable orbit next to it."""
    for _ in range(_MOST_NARROWINGS):
        # The multiplier's logarithm is close to linear along a branch, even through a canard.
        a, b = (math.log(min(abs(one.multiplier) + 1e-30, 1e30)) for one in (before, after))
        if min(a, b) > -_MARGINAL or length < 100 * _SHORTEST:
            break
        share = min(max((a + _MARGINAL / 2) / (a - b), 0.05), 0.95)
        if (middle := step(before, share * length)) is None:
            share /= 3
            if (middle := step(before, share * length)) is None:
                break
        if middle.stable == before.stable:
            before, length = middle, (1 - share) * length
        else:
            after, length = middle, share * length
    return before if before.stable else after


def follow(orbit: Orbit, longest: Callable[[Orbit], float] = lambda _: _LONGEST) -> Iterator[Orbit]:
    """Yield the orbits along a branch, until it shrinks to a point or cannot be followed.

    Where stability changes, the stable orbit next to the change is among them. `longest` limits
    the step from an orbit.
    """
    length = FIRST_STEP
    yield orbit
    for _ in range(_MOST_STEPS):
        length = min(length, longest(orbit), longest_step(orbit))
        if length < _SHORTEST or shrinks_to_a_point(orbit, 1.5):
            return
        if (new := step(orbit, length)) is None:
            length /= 2.5
            continue
        if new.stable != orbit.stable and not shrinks_to_a_point(new, 5):
            edge = _last_stable(orbit, new, length)
            if edge is not orbit and edge is not new:
                yield edge
        yield (orbit := new)
        length = next_step(orbit, length)


def turned(orbit: Orbit) -> Orbit:
    """Return the orbit, headed the other way along its branch."""
    return replace(orbit, direction=orbit.direction.times(-1.0))
