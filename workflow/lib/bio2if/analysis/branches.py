"""The branches of cycles in a bifurcation diagram along the applied current."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.bifurcations import Bifurcation, bifurcations
from bio2if.analysis.continuation import (
    follow_branch,
    orbit_from_hopf,
    shrinks_to_a_point,
    with_reversed_tangent,
)
from bio2if.analysis.ends import tonic_orbit
from bio2if.analysis.excitability import Excitability, spiking_branch
from bio2if.analysis.firing import Firing
from bio2if.analysis.orbits import Orbit
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, resets
from bio2if.units import Array

_SIMULATED_CURRENTS = 25  # across the diagram; continued cycles lie at least as densely
_SAMPLE_INTERVAL = 0.01  # ms, of a simulated cycle
_MAX_SAMPLES = 100_000  # a longer cycle is sampled less often
_SMOOTH_STEP = 0.1  # the longest step along a branch, within the currents that are shown
_THRESHOLD_OVERSHOOT = 0.3  # mV; lets the steps of a neuron's growing cycles get past V_max
_NEAR_INFINITE_PERIOD = 2e-4  # of the currents shown: what is left of such a branch when it is cut
_SAME_CYCLE = 0.03  # the relative difference in period and height within which two cycles are one
_AT_HOPF = 1.0  # mV between a vanishing cycle and the Hopf point at which it ends
_MAX_WORK = 80_000  # nodes times variables, summed over the orbits of a branch; twice that for all


@dataclass(frozen=True)
class CycleBranch:
    """Cycles in their order along one branch.

    Attributes
    ----------
    current
        In µA/cm².
    lowest, highest
        Each cycle's range of V, in mV.
    period
        In ms.
    """

    current: Array
    lowest: Array
    highest: Array
    period: Array
    stable: NDArray[np.bool_]


class _BranchPoint(NamedTuple):
    """One cycle of a `CycleBranch`."""

    current: float
    lowest: float
    highest: float
    period: float
    stable: bool


def cycle_branches(model: Model, found: Excitability, low: float, high: float) -> list[CycleBranch]:
    """Return the cycles between two currents, stable and unstable.

    Branches are continued from every Hopf point and from tonic firing. Bursts, and a neuron's
    cycles that pass through its reset, are simulated, so only their stable ones are found.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    found
        The result of `excitability` for this model.
    low, high
        The range of currents, in µA/cm².

    Returns
    -------
    list of CycleBranch
        Each has arrays along its cycles: `current` in µA/cm², the `lowest` and `highest` V in mV,
        `period` in ms, and `stable`.

    Examples
    --------
    >>> import bio2if
    >>> from bio2if.analysis.excitability import excitability
    >>> cell = bio2if.load("connor_stevens", parameters={"g_A": 0})
    >>> branch = cycle_branches(cell, excitability(cell), -10, 0)[0]
    >>> print(branch.current.min().round(1), branch.stable[[0, -1]])
    -8.1 [False  True]
    """
    if not low < high:
        return []
    finder = _BranchFinder(model, found, low, high)
    finder.add_hopf_branches()
    finder.add_firing_branches()
    branches = []
    for points in finder.branches:
        for part in _parts_between(points, low, high):
            current, lowest, highest, period, stable = np.array(part).T
            branches.append(CycleBranch(current, lowest, highest, period, stable > 0))
    return branches


class _BranchFinder:
    """Collects the branches of cycles for a diagram of the currents from `low` to `high`."""

    def __init__(self, model: Model, excitability: Excitability, low: float, high: float) -> None:
        self.model = model
        self.excitability = excitability
        self.low = low
        self.high = high
        self.span = max(excitability.span, high - low)
        self.highest_V = model.spike_threshold if resets(model) else math.inf
        self.unvisited_hopfs = [point for point in bifurcations(model) if point.kind == "Hopf"]
        # A branch can leave the diagram and come back, so it is followed over a wider range.
        landmarks = [low, high, excitability.firing_current]
        landmarks += [point.current for point in self.unvisited_hopfs]
        self.lowest_followed = min(landmarks) - excitability.span
        self.highest_followed = max(landmarks) + excitability.span
        self.branches: list[list[_BranchPoint]] = []
        self.work = 0

    def add_hopf_branches(self) -> None:
        """Continue the cycles from each Hopf point, unless another branch has led to it."""
        while self.unvisited_hopfs:
            hopf = self.unvisited_hopfs.pop(0)
            orbit = orbit_from_hopf(self.model, hopf.V, self.span)
            if orbit is None:
                continue
            # The smallest orbit's multiplier is too close to 1 to tell its stability.
            points = self._follow(orbit)[1:]
            if points:
                self.branches.append([self._point_at_hopf(hopf, points[0].stable), *points])

    def add_firing_branches(self) -> None:
        """Add the firing that no branch covers yet: continued if it can be, or else simulated."""
        excitability = self.excitability
        start = max(self.low, excitability.lowest_current + 1e-3 * excitability.span)
        if not (excitability.firing.fires and start < self.high):
            return
        if not self._has_stable_cycle(excitability.firing_current, excitability.firing.period):
            self._add_branch_through(excitability.firing_current, excitability.firing)

        # The currents lie closest at the start, where the firing changes fastest.
        grid = start + (self.high - start) * np.linspace(0, 1, _SIMULATED_CURRENTS) ** 2
        # A neuron's spiking cycles can lie beside the small ones that continuation has found.
        currents = [I for I in grid if resets(self.model) or not self._has_stable_cycle(I)]
        firings = spiking_branch(self.model, currents, excitability)
        simulated = {}
        for current, firing in zip(currents[::-1], firings[::-1], strict=True):
            if not firing.fires or self._has_stable_cycle(current, firing.period):
                continue
            if not self._add_branch_through(current, firing):
                simulated[current] = _simulated_point(self.model, current, firing)
        for is_simulated, neighbours in groupby(grid, key=lambda current: current in simulated):
            if is_simulated:
                self.branches.append([simulated[current] for current in neighbours])

    def _add_branch_through(self, current: float, firing: Firing) -> bool:
        """Continue tonic firing in both directions; tell whether that could be done."""
        has_resets = resets(self.model) and firing.counted
        if has_resets or self.work > 2 * _MAX_WORK:
            return False
        orbit = tonic_orbit(self.model, current, firing, self.span, rising=True)
        if orbit is None:
            return False
        downward = self._follow(with_reversed_tangent(orbit))
        upward = self._follow(orbit)
        self.branches.append([*reversed(downward[1:]), *upward])  # both begin with `orbit`
        return True

    def _follow(self, start: Orbit) -> list[_BranchPoint]:
        """Return the cycles from an orbit on, until the branch ends, joins another or goes far."""
        points: list[_BranchPoint] = []
        work_limit = self.work + _MAX_WORK
        steps_near_infinite_period = 0
        for orbit in follow_branch(start, self._step_limit):
            lowest, highest = orbit.voltage_range
            point = _BranchPoint(orbit.current, lowest, highest, orbit.period, orbit.stable)
            if highest > self.highest_V:
                break
            if shrinks_to_a_point(orbit, within=5):
                stable = points[-1].stable if points else point.stable
                hopf = self._visit_hopf_near((lowest + highest) / 2)
                if hopf is not None:
                    points.append(self._point_at_hopf(hopf, stable))
                break
            points.append(point)
            if len(points) > 2 and all(map(self._is_known, points[-2:])):
                break
            if self._nears_infinite_period(orbit):
                steps_near_infinite_period += 1
            else:
                steps_near_infinite_period = 0
            self.work += orbit.nodes.size
            is_in_reach = self.lowest_followed < orbit.current < self.highest_followed
            if steps_near_infinite_period > 2 or self.work > work_limit or not is_in_reach:
                break
        return points

    def _nears_infinite_period(self, orbit: Orbit) -> bool:
        """Tell whether only the period still changes along the branch.

        In a canard the current stands still too, but the orbit goes on changing its size.
        """
        current_slope = abs(orbit.tangent.current) * orbit.current_unit / (self.high - self.low)
        return current_slope < _NEAR_INFINITE_PERIOD and orbit.tangent.log_period > 0.99

    def _step_limit(self, orbit: Orbit) -> float:
        """Return the longest step from an orbit that draws a smooth curve within the diagram."""
        outside = max(self.low - orbit.current, orbit.current - self.high, 0.0)
        current_change = outside + (self.high - self.low) / _SIMULATED_CURRENTS
        length = current_change / orbit.current_unit / (abs(orbit.tangent.current) + 1e-12)
        if self.highest_V < math.inf:  # a neuron's small cycles end where they touch V_max
            _, peak = orbit.voltage_range
            headroom = self.highest_V - peak + _THRESHOLD_OVERSHOOT
            length = min(length, headroom / orbit.equations.scale[0] / 2)
        return length if outside else min(length, _SMOOTH_STEP)

    def _visit_hopf_near(self, V: float) -> Bifurcation | None:
        """Return the unvisited Hopf point at about this voltage, and note it as visited."""
        for hopf in self.unvisited_hopfs:
            if abs(hopf.V - V) < _AT_HOPF:
                self.unvisited_hopfs.remove(hopf)
                return hopf
        return None

    def _point_at_hopf(self, hopf: Bifurcation, stable: bool) -> _BranchPoint:
        period = hopf.period(self.model)
        return _BranchPoint(hopf.current, hopf.V, hopf.V, period, stable)

    def _is_known(self, point: _BranchPoint) -> bool:
        """Tell whether a cycle lies on a branch that has been found before."""
        return any(
            known.stable == point.stable
            and abs(known.period / point.period - 1) < _SAME_CYCLE
            and abs(known.highest - point.highest) < _SAME_CYCLE * (point.highest - point.lowest)
            for known in self._known_at(point.current)
        )

    def _has_stable_cycle(self, current: float, period: float | None = None) -> bool:
        """Tell whether a stable cycle is known at a current, with about this period if given."""
        return any(
            known.stable and (period is None or abs(known.period / period - 1) < _SAME_CYCLE)
            for known in self._known_at(current)
        )

    def _known_at(self, current: float) -> Iterator[_BranchPoint]:
        """Yield a cycle wherever one of the branches so far passes a current."""
        for branch in self.branches:
            for a, b in pairwise(branch):
                if (a.current - current) * (b.current - current) <= 0 and a.current != b.current:
                    yield _interpolate(a, b, current)


def _simulated_point(model: Model, current: float, firing: Firing) -> _BranchPoint:
    """Return the cycle of some steady firing, with its range of V from one more turn."""
    V = integrate(
        model,
        current,
        1.05 * firing.period,
        initial=firing.state,
        record_interval=max(_SAMPLE_INTERVAL, firing.period / _MAX_SAMPLES),
        voltage_only=True,
    ).states
    highest = V.max()
    if resets(model) and firing.counted:  # it reaches V_max between two samples
        highest = max(highest, model.spike_threshold)
    return _BranchPoint(current, V.min(), highest, firing.period, stable=True)


def _interpolate(a: _BranchPoint, b: _BranchPoint, current: float) -> _BranchPoint:
    """Return the cycle at a current between those of two neighbours on a branch."""
    share = (current - a.current) / (b.current - a.current)
    return _BranchPoint(
        current=current,
        lowest=a.lowest + share * (b.lowest - a.lowest),
        highest=a.highest + share * (b.highest - a.highest),
        period=a.period + share * (b.period - a.period),
        stable=a.stable and b.stable,
    )


def _parts_between(branch: list[_BranchPoint], low: float, high: float) -> list[list[_BranchPoint]]:
    """Return the parts of a branch between two currents, cut exactly at those."""
    with_cuts = branch[:1]
    for a, b in pairwise(branch):
        limits_in_order = (low, high) if a.current < b.current else (high, low)
        for limit in limits_in_order:
            if (a.current - limit) * (b.current - limit) < 0:
                with_cuts.append(_interpolate(a, b, limit))
        with_cuts.append(b)
    parts = groupby(with_cuts, key=lambda point: low <= point.current <= high)
    return [list(part) for is_inside, part in parts if is_inside]
