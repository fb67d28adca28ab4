"""Where a stable cycle ends along the applied current, named from the orbit and its multipliers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from bio2if.analysis import continuation
from bio2if.analysis.bifurcations import bifurcations
from bio2if.analysis.equilibria import Equilibrium, folds, nearby_equilibrium
from bio2if.analysis.firing import Firing
from bio2if.analysis.orbits import Orbit
from bio2if.simulation.system import Model, steady_current

_FLAT = 1e-5  # of the unit of current: so little is left of a branch whose period grows forever
_BY_THE_SADDLE = 0.02  # of each variable's scale: 0.2 mV
_REACHED = 3e-5  # of the unit of current; what is left then is extrapolated
_SAME_END = 1e-3  # of the unit of current
_MOST_STEPS = 40
_CAREFUL = 0.2  # the longest step toward an end that is to be named
_FARTHEST = 100.0  # units of current


@dataclass(frozen=True)
class CycleEnd:
    """Where a limit cycle ends, and the evidence for how.

    Attributes
    ----------
    kind
        "Hopf", "SNIC", "homoclinic", "fold of cycles", "period doubling" or "torus". A neuron's
        orbit may also end by "grazing" V_max. It is "undetermined" if firing is irregular at its
        end, or was not found again.
    growth
        How much the period grows toward the end, over what a passage by the saddle with unstable
        eigenvalue λ would add, which is ln(10)/λ for each decade of approach. It tends to 1 for a
        homoclinic orbit and to 0 for a fold of cycles, and is NaN where there is no saddle.
    multiplier
        The largest Floquet multiplier of the last orbit.
    saddle
        The saddle nearest to the last orbit, if any.
    """

    kind: str
    parameter: float
    period: float
    growth: float = math.nan
    multiplier: complex = math.nan
    saddle: Equilibrium | None = field(default=None, compare=False, repr=False)


def by_multiplier(multiplier: complex) -> str:
    """Name the bifurcation in which a multiplier leaves the unit circle."""
    if abs(multiplier.imag) > 0.05 * abs(multiplier):
        return "torus"
    return "fold of cycles" if multiplier.real > 0 else "period doubling"


def _slope(orbit: Orbit) -> float:
    """Return the change of the current with the logarithm of the period."""
    return orbit.field.unit * orbit.direction.current / orbit.direction.period


def endless_period(before: Orbit, orbit: Orbit) -> CycleEnd | None:
    """Return the SNIC or the homoclinic orbit that two successive orbits have all but reached."""
    model, unit = orbit.field.model, orbit.field.unit
    if min(before.direction.period, orbit.direction.period) <= 0:
        return None
    if abs(slope := _slope(orbit)) > 10 * _FLAT * unit:
        return None
    saddle = nearby_equilibrium(model, orbit.current, orbit.slowest, _BY_THE_SADDLE)
    if saddle is None:  # toward a SNIC, the current that is left falls as 1/period²
        if not 1.5 < math.log(abs(_slope(before) / slope), orbit.period / before.period) < 2.5:
            return None
        for V in folds(model):
            fold = float(steady_current(model, V))
            if abs(V - orbit.slowest[0]) < 2 and abs(orbit.current + slope / 2 - fold) < abs(slope):
                return CycleEnd("SNIC", fold, math.inf, multiplier=orbit.multiplier)
        return None
    if not saddle.saddle or abs(slope) > _FLAT * unit:
        return None
    escape, attraction = saddle.leading
    decades = math.log(abs(_slope(before) / before.period / (slope / orbit.period)))
    growth = (orbit.period - before.period) * escape / decades
    # Where the saddle repels more than it attracts, the last orbits are unstable (Andronov and
    # Leontovich; Shilnikov), so a stable one has met them in a fold, however close.
    kind = "homoclinic" if escape + attraction < 0 else "fold of cycles"
    return CycleEnd(kind, orbit.current, orbit.period, growth, orbit.multiplier, saddle)


def hopf_end(model: Model, V: float) -> CycleEnd | None:
    """Return the Hopf point to which a small orbit round `V` shrinks."""
    points = [one for one in bifurcations(model) if one.kind == "Hopf" and abs(one.V - V) < 2]
    point = min(points, key=lambda one: abs(one.V - V), default=None)
    return CycleEnd("Hopf", point.current, point.period(model), multiplier=1.0) if point else None


def simple_orbit(
    model: Model, current: float, firing: Firing, span: float, rising: bool
) -> Orbit | None:
    """Return the stable orbit of firing with one interval; None for any other firing."""
    if not firing.periodic or len(firing.intervals) > 1:
        return None
    orbit = continuation.from_firing(model, current, firing, span, rising)
    return orbit if orbit and orbit.stable else None


def stable_limit(start: Orbit) -> tuple[float, Orbit] | None:
    """Return the current at which a stable orbit's branch comes to a halt, and its last orbit.

    At a fold, a homoclinic orbit and a Hopf point alike, the current's slope along the branch
    falls to 0. Stepping toward that zero takes far fewer orbits than `stable_end` needs for a name.
    The halt may also be a pause, as in a canard explosion.
    """
    last, length = start, continuation.FIRST_STEP
    for _ in range(_MOST_STEPS):
        if continuation.shrinks_to_a_point(last, 10):
            break
        length = min(length, continuation.longest_step(last))
        if (orbit := continuation.step(last, length)) is None:
            length /= 2.5
            continue
        slope, before = orbit.direction.current, last.direction.current
        moved = abs(orbit.current - last.current) / orbit.field.unit
        if length > 0.05 and moved + abs(slope) * length < _REACHED:  # too flat to tell a slope
            return orbit.current, orbit if orbit.stable else last
        turned = slope * before < 0
        if orbit.stable == turned:  # only at a fold do both change together
            break
        ahead = math.inf
        if turned or abs(slope) < abs(before):
            # What is left if the slope falls along a line, as at a fold, and if it only decays.
            ahead = length * slope / (before - slope)
            linear = slope * ahead / 2
            decaying = linear if turned else slope * length / math.log(before / slope)
            if abs(decaying) < _REACHED:
                return orbit.current + linear * orbit.field.unit, last if turned else orbit
        if turned:
            length = 0.9 * (length + ahead)
        else:
            beyond = ahead if abs(orbit.multiplier) > 0.3 else max(1.5 * ahead, length / 2)
            last, length = orbit, min(continuation.next_step(orbit, length), beyond)
    end = stable_end(last)
    return None if end is None else (end.parameter, last)


def _turns_at_once(last: Orbit, following: Iterable[Orbit]) -> bool:
    """Tell whether the branch folds so soon after its `last` stable orbit that that is the end."""
    for orbit in islice(following, _MOST_STEPS):
        beyond = (orbit.current - last.current) * np.sign(last.direction.current)
        if beyond > _SAME_END * orbit.field.unit:
            break
        if orbit.direction.current * last.direction.current < 0:
            return True
    return False


def stable_end(start: Orbit) -> CycleEnd | None:
    """Continue a stable orbit until it ends, and name that end; None if it cannot be followed."""
    last, model = start, start.field.model
    branch = continuation.follow(start, lambda _: _CAREFUL)
    for orbit in branch:
        if continuation.shrinks_to_a_point(orbit, 5):
            return hopf_end(model, float(np.mean(orbit.extent)))
        if end := endless_period(last, orbit):
            return end
        if not orbit.stable:
            # Past a fold the multipliers can part as a pair, so the last stable one counts first.
            telling = last if abs(last.multiplier) > 0.9 else orbit
            kind = by_multiplier(telling.multiplier)
            if kind != "fold of cycles" and _turns_at_once(last, chain([orbit], branch)):
                kind = "fold of cycles"
            return CycleEnd(kind, last.current, last.period, math.nan, last.multiplier)
        if abs(orbit.current - start.current) > _FARTHEST * orbit.field.unit:
            break
        last = orbit
    return None
