"""The branches of a bifurcation diagram: equilibria and cycles along the applied current."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.bifurcations import Bifurcation, bifurcations
from bio2if.analysis.continuation import follow, from_hopf, shrinks_to_a_point, turned
from bio2if.analysis.ends import simple_orbit
from bio2if.analysis.excitability import Excitability, spiking_branch
from bio2if.analysis.firing import Firing
from bio2if.analysis.orbits import Orbit
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, resets
from bio2if.units import Array

_POINTS = 25  # simulated currents; continued ones lie at least as densely
_SMOOTH = 0.1  # the longest step along a branch, within the currents that are shown
_ENDLESS = 2e-4  # of the currents shown: what is left of a branch whose period grows forever
_MOST_WORK = 80_000  # intervals times variables over the orbits of a branch; twice that for all


@dataclass(frozen=True)
class CycleBranch:
    """Cycles in their order along one branch: each one's current, range of V and period."""

    current: Array
    lowest: Array
    highest: Array
    period: Array
    stable: NDArray[np.bool_]


class _Cycle(NamedTuple):
    current: float
    lowest: float
    highest: float
    period: float
    stable: bool


def _simulated(model: Model, current: float, firing: Firing) -> _Cycle:
    period = float(firing.intervals.sum())
    options = {"record_interval": max(0.01, period / 100_000), "voltage_only": True}
    V = integrate(model, current, 1.05 * period, initial=firing.state, **options).states  # type: ignore[arg-type]
    top = model.spike_threshold if resets(model) and firing.counted else -math.inf
    return _Cycle(current, V.min(), max(V.max(), top), period, True)


class _Diagram:
    """The branches that have been continued so far, each as its cycles in order."""

    def __init__(self, model: Model, found: Excitability, low: float, high: float) -> None:
        self.model, self.span, self.low, self.high = model, max(found.span, high - low), low, high
        self.hopfs = [point for point in bifurcations(model) if point.kind == "Hopf"]
        currents = [low, high, found.firing_current, *(point.current for point in self.hopfs)]
        self.reach = min(currents) - found.span, max(currents) + found.span
        self.top = model.spike_threshold if resets(model) else math.inf
        self.branches: list[list[_Cycle]] = []
        self.work = 0

    def _longest(self, orbit: Orbit) -> float:
        outside = max(self.low - orbit.current, orbit.current - self.high, 0.0)
        allowed = (outside + (self.high - self.low) / _POINTS) / orbit.field.unit
        length = allowed / (abs(orbit.direction.current) + 1e-12)
        if self.top < math.inf:  # a neuron's small cycles end where they touch V_max
            length = min(length, (self.top - orbit.extent[1] + 0.3) / orbit.field.scale[0] / 2)
        return length if outside else min(length, _SMOOTH)

    def _at(self, point: Bifurcation, stable: bool) -> _Cycle:
        self.hopfs.remove(point)
        return _Cycle(point.current, point.V, point.V, point.period(self.model), stable)

    def _known(self, cycle: _Cycle) -> bool:
        """Tell whether a cycle lies on a branch that has been continued before."""
        return any(
            other.stable == cycle.stable
            and abs(other.period / cycle.period - 1) < 0.03
            and abs(other.highest - cycle.highest) < 0.03 * (cycle.highest - cycle.lowest)
            for other in self._cycles_at(cycle.current)
        )

    def _cycles_at(self, current: float) -> Iterator[_Cycle]:
        for a, b in (pair for branch in self.branches for pair in pairwise(branch)):
            if (a.current - current) * (b.current - current) <= 0 and a.current != b.current:
                yield _between(a, b, current)

    def _along(self, start: Orbit) -> list[_Cycle]:
        cycles: list[_Cycle] = []
        flat, enough = 0, self.work + _MOST_WORK
        for orbit in follow(start, self._longest):
            cycle = _Cycle(orbit.current, *orbit.extent, orbit.period, orbit.stable)
            if cycle.highest > self.top:
                break
            if shrinks_to_a_point(orbit, 5):
                V = (cycle.lowest + cycle.highest) / 2
                near = [point for point in self.hopfs if abs(point.V - V) < 1][:1]
                return cycles + [self._at(point, (cycles or [cycle])[-1].stable) for point in near]
            cycles.append(cycle)
            if len(cycles) > 2 and all(map(self._known, cycles[-2:])):
                break
            # In a canard the current stands still too, but the orbit goes on changing its size.
            slope = abs(orbit.direction.current) * orbit.field.unit / (self.high - self.low)
            flat = flat + 1 if slope < _ENDLESS and orbit.direction.period > 0.99 else 0
            self.work += orbit.nodes.size
            if flat > 2 or self.work > enough or not self.reach[0] < orbit.current < self.reach[1]:
                break
        return cycles

    def add_hopf_branches(self) -> None:
        """Continue the cycles from each Hopf point, unless another branch has led to it."""
        while self.hopfs:
            point = self.hopfs[0]
            first = self._at(point, point.lyapunov < 0)
            orbit = from_hopf(self.model, point.V, self.span)
            # The smallest orbit's multiplier is too close to 1 to tell its stability.
            if orbit and (cycles := self._along(orbit)[1:]):
                self.branches.append([first._replace(stable=cycles[0].stable), *cycles])

    def add_branch_through(self, current: float, firing: Firing) -> bool:
        """Continue tonic firing in both directions; tell whether that could be done."""
        if (resets(self.model) and firing.counted) or self.work > 2 * _MOST_WORK:
            return False
        if orbit := simple_orbit(self.model, current, firing, self.span, rising=True):
            self.branches.append(self._along(turned(orbit))[:0:-1] + self._along(orbit))
        return orbit is not None

    def covers(self, current: float, period: float | None = None) -> bool:
        """Tell whether a stable cycle is known at a current, with about this period if given."""
        return any(
            cycle.stable and (period is None or abs(cycle.period / period - 1) < 0.03)
            for cycle in self._cycles_at(current)
        )


def _between(a: _Cycle, b: _Cycle, current: float) -> _Cycle:
    share = (current - a.current) / (b.current - a.current)
    lowest, highest, period = (x + share * (y - x) for x, y in zip(a[1:4], b[1:4], strict=True))
    return _Cycle(current, lowest, highest, period, a.stable and b.stable)


def _clipped(cycles: list[_Cycle], low: float, high: float) -> list[list[_Cycle]]:
    """Return the parts of a branch between two currents, cut exactly at those."""
    whole = cycles[:1]
    for a, b in pairwise(cycles):
        limits = (low, high) if a.current < b.current else (high, low)
        whole += [_between(a, b, x) for x in limits if (a.current - x) * (b.current - x) < 0] + [b]
    parts = groupby(whole, key=lambda cycle: low <= cycle.current <= high)
    return [list(part) for inside, part in parts if inside]


def cycle_branches(model: Model, found: Excitability, low: float, high: float) -> list[CycleBranch]:
    """Return the cycles between two currents, stable and unstable.

    Branches are continued from every Hopf point and from tonic firing. Bursts, and a neuron's
    hybrid cycles, which reach up to V_max, are simulated, so only their stable ones are found.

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
    diagram, simulated = _Diagram(model, found, low, high), {}
    diagram.add_hopf_branches()
    start = max(low, found.lowest_current + 1e-3 * found.span)
    if found.firing.fires and start < high:
        if not diagram.covers(found.firing_current, found.firing.intervals.sum()):
            diagram.add_branch_through(found.firing_current, found.firing)
        grid = start + (high - start) * np.linspace(0, 1, _POINTS) ** 2
        # Hybrid cycles can lie beside the small ones that continuation has found.
        currents = [x for x in grid if resets(model) or not diagram.covers(x)]
        steady = dict(zip(currents, spiking_branch(model, currents, found), strict=True))
        for current, firing in reversed(steady.items()):
            known = not firing.fires or diagram.covers(current, firing.intervals.sum())
            if not known and not diagram.add_branch_through(current, firing):
                simulated[current] = _simulated(model, current, firing)
        runs = groupby(grid, key=lambda x: x in simulated)
        diagram.branches += [[simulated[x] for x in run] for has, run in runs if has]
    parts = (np.array(part).T for one in diagram.branches for part in _clipped(one, low, high))
    return [CycleBranch(I, a, b, T, stable > 0) for I, a, b, T, stable in parts]
