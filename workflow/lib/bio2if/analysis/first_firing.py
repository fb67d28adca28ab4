"""The search for a current at which a model fires, and for the onset that leads there."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from bio2if.analysis.bifurcations import Bifurcation, bifurcations, onset_of_firing, rest_ranges
from bio2if.analysis.continuation import follow_branch, orbit_from_hopf
from bio2if.analysis.ends import infinite_period_end
from bio2if.analysis.equilibria import with_voltage_raised
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.orbits import Orbit
from bio2if.errors import ReductionError
from bio2if.simulation.system import Model, resets, steady_current, steady_state, voltage_shift
from bio2if.units import Array

_TRIAL_OFFSETS = 0.02 * 4.0 ** np.arange(7)  # µA/cm² above the end of a rest, from 0.02 to 82
_HOLDING_VOLTAGES = np.arange(-70.0, -34.0, 3.0)  # mV; rests beside which firing is looked for
_KICK = 10.0  # mV by which V is raised from rest, to start a spike


class NeverSpikes(ReductionError):
    """The model does not fire repetitively at any constant current."""


class FirstFiring(NamedTuple):
    """The first steady firing that the search came upon.

    Attributes
    ----------
    onset
        Where a rising current leaves rest for it; None if it only coexists with rest.
    base_current
        The onset's current or, without an onset, a current near the firing, in µA/cm².
    offset
        The model shows the `firing` at ``base_current + offset``.
    """

    onset: Bifurcation | None
    base_current: float
    offset: float
    firing: Firing


def find_first_firing(probe: FiringProbe) -> FirstFiring:
    """Return steady firing near the onset, preferring spikes that reach the threshold.

    Raises `NeverSpikes` if there is none.
    """
    model = probe.model
    rests = rest_ranges(model)
    ends_of_rest = [rest.end for rest in rests if rest.end]
    if not ends_of_rest:
        beside_rest = _firing_beside_rest(probe)
        if beside_rest is not None:
            return beside_rest
        raise _never_fires("is stable at every current")

    # Look just past the first two ends of rest for spikes, and then past the onset for any cycle.
    onset = onset_of_firing(model, rests)
    from_onset_on = ends_of_rest[ends_of_rest.index(onset) :] if onset else ends_of_rest
    searches = [(probe.with_spikes_only(), from_onset_on[:2])]
    if onset:
        searches.append((probe, from_onset_on[:1]))
    for search_probe, points in searches:
        ran_away = False
        for point, offset in product(points, _TRIAL_OFFSETS):
            current = point.current + offset
            firing = search_probe(current, _kicked_state(model, point.V))
            if firing.fires:
                base_current = (onset or point).current
                return FirstFiring(onset, base_current, current - base_current, firing)
            ran_away |= firing.pattern == "runaway"
        if ran_away and resets(model):
            raise NeverSpikes(
                "past its onset it fires without end: V rises straight from its reset"
            )
        if ran_away:
            raise NeverSpikes("past its onset its states grow without bound")

    on_hopf_branch = None if resets(model) else _firing_on_a_hopf_branch(probe, onset)
    if on_hopf_branch is not None:
        return on_hopf_branch
    raise _never_fires("loses stability, but no spikes follow")


def _never_fires(what_rest_does: str) -> NeverSpikes:
    return NeverSpikes(
        f"it does not fire repetitively at any constant current: its rest {what_rest_does}"
    )


def _kicked_state(model: Model, V: float) -> Array:
    return with_voltage_raised(steady_state(model, V), _KICK)


def _firing_beside_rest(probe: FiringProbe) -> FirstFiring | None:
    """Look for firing that coexists with a rest which is stable at every current."""
    model = probe.model
    voltages = _HOLDING_VOLTAGES + voltage_shift(model)
    for V, current in zip(voltages, steady_current(model, voltages), strict=True):
        firing = probe(current, _kicked_state(model, voltages[0]))
        if firing.fires:
            current_of_1_mV = abs(current - float(steady_current(model, V - 1)))
            return FirstFiring(None, base_current=current, offset=current_of_1_mV, firing=firing)
    return None


def _firing_on_a_hopf_branch(probe: FiringProbe, onset: Bifurcation | None) -> FirstFiring | None:
    """Look for firing that no run from rest reaches, among the cycles that a Hopf point starts."""
    orbits = _first_stable_orbits(probe.model)
    if not orbits:
        return None
    lowest = min(orbit.current for orbit in orbits)
    highest = max(orbit.current for orbit in orbits)
    # A tenth of the way in, a cycle is stable enough for a run to stay on it.
    well_inside = [orbit for orbit in orbits if orbit.current >= 0.9 * lowest + 0.1 * highest]
    orbit = min(well_inside, key=lambda candidate: candidate.current)
    firing = probe(orbit.current, orbit.state)
    if not firing.fires:
        return None
    if onset is not None and onset.current < orbit.current:
        return FirstFiring(onset, onset.current, orbit.current - onset.current, firing)
    return FirstFiring(None, lowest, orbit.current - lowest, firing)


def _first_stable_orbits(model: Model) -> list[Orbit]:
    """Return the first two or more stable orbits in a row, on a branch from a Hopf point."""
    for point in bifurcations(model):
        start = orbit_from_hopf(model, point.V, span=0.0) if point.kind == "Hopf" else None
        if start is None:
            continue
        stable: list[Orbit] = []
        for previous, orbit in pairwise(follow_branch(start)):
            if infinite_period_end(previous, orbit) or (stable and not orbit.stable):
                break
            if orbit.stable:
                stable.append(orbit)
        if len(stable) > 1:
            return stable
    return []
