"""Where a branch of stable cycles ends along the current, and in which bifurcation.

This works by continuation, so it needs a smooth cycle with one spike. `simulated_ends` does the
same for bursts and for neurons with a reset. "Units" are an orbit's `current_unit`.
"""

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

_NEAR_INFINITE_PERIOD = 1e-5  # units; so little is left of a branch whose period grows forever
_AT_THE_SADDLE = 0.02  # of each variable's scale, so 0.2 mV: how close a homoclinic orbit comes
_SAME_VOLTAGE = 2.0  # mV within which an orbit is at a fold or a Hopf point
_REACHED = 3e-5  # units from the end of a branch; what is left then is extrapolated
_SAME_END = 1e-3  # units; a fold this soon after another bifurcation is taken for the end
_FARTHEST = 100.0  # units over which a branch is followed
_MAX_STEPS = 40  # toward a halt, or a fold
_CAREFUL_STEP = 0.2  # the longest step toward an end that is to be named
_TELLING_STEP = 0.05  # a longer step that leaves the current as it was shows that it has halted
_REAL_MULTIPLIER = 0.05  # of its size; a multiplier with a smaller imaginary part is real


@dataclass(frozen=True)
class CycleEnd:
    """Where a limit cycle ends, and the evidence for how.

    Attributes
    ----------
    kind
        "Hopf", "SNIC", "homoclinic", "fold of cycles", "period doubling" or "torus". A neuron's
        orbit may also end by "grazing" V_max. It is "undetermined" if firing is irregular at its
        end, or was not found again.
    parameter
        The value there of what was varied: the current in µA/cm², or V_us in mV.
    period
        That of the last orbit, in ms.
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


def kind_by_multiplier(multiplier: complex) -> str:
    """Name the bifurcation in which this multiplier leaves the unit circle."""
    if abs(multiplier.imag) > _REAL_MULTIPLIER * abs(multiplier):
        return "torus"
    return "fold of cycles" if multiplier.real > 0 else "period doubling"


def tonic_orbit(
    model: Model, current: float, firing: Firing, span: float, rising: bool
) -> Orbit | None:
    """Return the stable orbit of periodic firing with one interval; None for any other firing."""
    if not firing.periodic or len(firing.intervals) > 1:
        return None
    orbit = continuation.orbit_from_firing(model, current, firing, span, rising)
    return orbit if orbit is not None and orbit.stable else None


def hopf_end(model: Model, V: float) -> CycleEnd | None:
    """Return the Hopf point to which a small orbit round `V` shrinks, if there is one."""
    nearby = [
        point
        for point in bifurcations(model)
        if point.kind == "Hopf" and abs(point.V - V) < _SAME_VOLTAGE
    ]
    if not nearby:
        return None
    nearest = min(nearby, key=lambda point: abs(point.V - V))
    return CycleEnd("Hopf", nearest.current, nearest.period(model), multiplier=1.0)


def infinite_period_end(before: Orbit, orbit: Orbit) -> CycleEnd | None:
    """Return the SNIC or the homoclinic orbit that two successive orbits have all but reached."""
    period_grows = min(before.tangent.log_period, orbit.tangent.log_period) > 0
    if not period_grows:
        return None
    slope = _current_per_log_period(orbit)
    if abs(slope) > 10 * _NEAR_INFINITE_PERIOD * orbit.current_unit:
        return None
    model = orbit.equations.model
    equilibrium = nearby_equilibrium(model, orbit.current, orbit.slowest_state, _AT_THE_SADDLE)
    if equilibrium is None:
        return _snic_end(before, orbit)
    if not equilibrium.saddle or abs(slope) > _NEAR_INFINITE_PERIOD * orbit.current_unit:
        return None

    # Toward a saddle, the current that is left is proportional to d(current)/d(period).
    repelling, attracting = equilibrium.leading
    left_before = _current_per_log_period(before) / before.period
    left_now = slope / orbit.period
    growth = (orbit.period - before.period) * repelling / math.log(abs(left_before / left_now))
    # Where the saddle repels more than it attracts, the last orbits are unstable (Andronov and
    # Leontovich; Shilnikov), so a stable one has met them in a fold, however close.
    kind = "homoclinic" if repelling + attracting < 0 else "fold of cycles"
    return CycleEnd(
        kind,
        parameter=orbit.current,
        period=orbit.period,
        growth=growth,
        multiplier=orbit.multiplier,
        saddle=equilibrium,
    )


def _snic_end(before: Orbit, orbit: Orbit) -> CycleEnd | None:
    """Return the fold of equilibria at which these orbits are about to end, if they are.

    Toward a SNIC the current that is left falls as 1/period², so it is half of the current's slope
    against the period's logarithm.
    """
    model = orbit.equations.model
    slope = _current_per_log_period(orbit)
    slope_ratio = abs(_current_per_log_period(before) / slope)
    exponent = math.log(slope_ratio, orbit.period / before.period)
    if not 1.5 < exponent < 2.5:
        return None
    predicted_end = orbit.current + slope / 2
    for V in folds(model):
        fold_current = float(steady_current(model, V))
        lingers_there = abs(V - orbit.slowest_state[0]) < _SAME_VOLTAGE
        if lingers_there and abs(predicted_end - fold_current) < abs(slope):
            return CycleEnd("SNIC", fold_current, math.inf, multiplier=orbit.multiplier)
    return None


def _current_per_log_period(orbit: Orbit) -> float:
    """Return the derivative of the current by the period's logarithm, along the branch."""
    return orbit.current_unit * orbit.tangent.current / orbit.tangent.log_period


def find_halt(start: Orbit) -> tuple[float, Orbit] | None:
    """Return the current at which a stable orbit's branch comes to a halt, and its last orbit.

    At a fold, a homoclinic orbit and a Hopf point alike, the current's slope along the branch
    falls to 0. Stepping toward that zero takes far fewer orbits than `find_stable_end` needs for a
    name. The branch may also go on after the halt, as in a canard explosion.
    """
    last = start
    length = continuation.FIRST_STEP_LENGTH
    for _ in range(_MAX_STEPS):
        if continuation.shrinks_to_a_point(last, within=10):
            break
        length = min(length, continuation.longest_safe_step(last))
        orbit = continuation.step_along(last, length)
        if orbit is None:
            length /= continuation.FAILED_STEP_DIVISOR
            continue
        slope = orbit.tangent.current
        last_slope = last.tangent.current
        moved = abs(orbit.current - last.current) / orbit.current_unit
        if length > _TELLING_STEP and moved + abs(slope) * length < _REACHED:
            return orbit.current, orbit if orbit.stable else last  # too flat to tell a slope
        turned_back = slope * last_slope < 0
        if orbit.stable == turned_back:  # only at a fold do both change together
            break

        length_to_halt = math.inf  # negative once the halt has been passed
        if turned_back or abs(slope) < abs(last_slope):
            length_to_halt = length * slope / (last_slope - slope)
            # The current that is left if the slope falls along a line, as at a fold, and if it
            # decays exponentially, as toward a homoclinic orbit.
            left_if_linear = slope * length_to_halt / 2
            left = left_if_linear if turned_back else slope * length / math.log(last_slope / slope)
            if abs(left) < _REACHED:
                current = orbit.current + left_if_linear * orbit.current_unit
                return current, last if turned_back else orbit
        if turned_back:  # step from `last` again, to just short of the fold
            length = 0.9 * (length + length_to_halt)
            continue
        may_be_fold = abs(orbit.multiplier) > 0.3  # if not, there is nothing to overshoot
        longest = length_to_halt if may_be_fold else max(1.5 * length_to_halt, length / 2)
        length = min(continuation.next_step_length(orbit, length), longest)
        last = orbit
    end = find_stable_end(last)
    return None if end is None else (end.parameter, last)


def find_stable_end(start: Orbit) -> CycleEnd | None:
    """Continue a stable orbit until it ends, and name that end; None if it cannot be followed."""
    last = start
    branch = continuation.follow_branch(start, step_limit=lambda _: _CAREFUL_STEP)
    for orbit in branch:
        if continuation.shrinks_to_a_point(orbit, within=5):
            return hopf_end(start.equations.model, float(np.mean(orbit.voltage_range)))
        end = infinite_period_end(last, orbit)
        if end is not None:
            return end
        if not orbit.stable:
            # Past a fold two multipliers can become a complex pair. So the last stable orbit
            # decides, if its multiplier is near the unit circle.
            deciding = last if abs(last.multiplier) > 0.9 else orbit
            kind = kind_by_multiplier(deciding.multiplier)
            if kind != "fold of cycles" and _folds_at_once(last, chain([orbit], branch)):
                kind = "fold of cycles"
            return CycleEnd(kind, last.current, last.period, multiplier=last.multiplier)
        if abs(orbit.current - start.current) > _FARTHEST * orbit.current_unit:
            break
        last = orbit
    return None


def _folds_at_once(last_stable: Orbit, following: Iterable[Orbit]) -> bool:
    """Tell whether the branch folds so soon after its last stable orbit that that is the end."""
    heading = last_stable.tangent.current
    for orbit in islice(following, _MAX_STEPS):
        beyond = (orbit.current - last_stable.current) * np.sign(heading)
        if beyond > _SAME_END * orbit.current_unit:
            break
        if orbit.tangent.current * heading < 0:
            return True
    return False
