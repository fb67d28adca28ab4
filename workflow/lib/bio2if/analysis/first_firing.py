"""The search for a current at which a model fires, and for the onset that leads there."""

from itertools import pairwise, product

import numpy as np

from bio2if.analysis.bifurcations import Bifurcation, bifurcations, departure, rests
from bio2if.analysis.continuation import follow, from_hopf
from bio2if.analysis.ends import endless_period
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.orbits import Orbit
from bio2if.errors import ReductionError
from bio2if.simulation.system import Model, resets, steady_current, steady_state, voltage_shift
from bio2if.units import Array

_STEPS = 0.02 * 4.0 ** np.arange(7)  # µA/cm² above an onset


class NeverSpikes(ReductionError):
    """The model does not fire repetitively at any constant current."""


def _kicked(model: Model, V: float) -> Array:
    """Return the steady state at `V` with the voltage alone raised, which starts a spike."""
    state = steady_state(model, V)
    state[0] += 10.0
    return state


def _stable_stretch(model: Model) -> list[Orbit]:
    """Return the first stable orbits in a row on a branch that begins at a Hopf point."""
    stable: list[Orbit] = []
    for point in bifurcations(model):
        if point.kind != "Hopf" or (start := from_hopf(model, point.V, 0.0)) is None:
            continue
        for last, orbit in pairwise(follow(start)):
            if endless_period(last, orbit) or (stable and not orbit.stable):
                break
            stable += [orbit] * orbit.stable
        if len(stable) > 1:
            return stable
        stable = []
    return stable


def first_firing(probe: FiringProbe) -> tuple[Bifurcation | None, float, float, Firing]:
    """Return the onset, the current it has, and a step above that at which the model fires.

    Firing that reaches the threshold is preferred.
    """
    model = probe.model
    stretches = rests(model)
    losses, onset = [rest.end for rest in stretches if rest.end], departure(model, stretches)
    later = losses[losses.index(onset) :] if onset else losses
    outcomes = set()
    for attempt, points in ((probe.of_spikes(), later[:2]), (probe, later[:1] if onset else [])):
        for point, step in product(points, _STEPS):
            firing = attempt(point.current + step, _kicked(model, point.V))
            outcomes.add(firing.pattern)
            if firing.fires:
                first = (onset or point).current
                return onset, first, point.current + step - first, firing
        if "runaway" in outcomes:
            break
    # Firing may also coexist with a rest that is never left.
    voltages = np.arange(-70.0, -34.0, 3.0) + voltage_shift(model)
    for V, current in zip(voltages, steady_current(model, voltages), strict=True):
        if not losses and (firing := probe(current, _kicked(model, voltages[0]))).fires:
            return None, current, abs(current - float(steady_current(model, V - 1))), firing
    if not resets(model) and "runaway" in outcomes:
        raise NeverSpikes("past its onset its states grow without bound")
    if "runaway" in outcomes:
        raise NeverSpikes("past its onset it fires without end: V rises straight from its reset")
    if not resets(model) and losses and (orbits := _stable_stretch(model)):
        low, high = (extreme(orbit.current for orbit in orbits) for extreme in (min, max))
        above = (one for one in orbits if one.current >= 0.9 * low + 0.1 * high)
        orbit = min(above, key=lambda one: one.current)
        if (firing := probe(orbit.current, orbit.state)).fires:
            onset = onset if onset and onset.current < orbit.current else None
            first = onset.current if onset else low
            return onset, first, orbit.current - first, firing
    cause = "loses stability, but no spikes follow" if losses else "is stable at every current"
    raise NeverSpikes(f"it does not fire repetitively at any constant current: its rest {cause}")
