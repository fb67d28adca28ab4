"""The branches of a bifurcation diagram: equilibria and cycles along the applied current."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from bio2if.analysis.excitability import Excitability, spiking_branch
from bio2if.analysis.firing import Firing
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model
from bio2if.units import Array

_POINTS = 25


@dataclass(frozen=True)
class CycleBranch:
    """Cycles in their order along one branch: each one's current, range of V and period."""

    current: Array
    lowest: Array
    highest: Array
    period: Array
    stable: NDArray[np.bool_]


def _extent(model: Model, current: float, firing: Firing) -> tuple[float, float, float, float]:
    period = float(firing.intervals.sum())
    options = {"record_interval": max(0.01, period / 100_000), "voltage_only": True}
    V = integrate(model, current, 1.05 * period, initial=firing.state, **options).states  # type: ignore[arg-type]
    return current, V.min(), V.max(), period


def cycle_branches(model: Model, found: Excitability, low: float, high: float) -> list[CycleBranch]:
    """Return the cycles between two currents. A neuron's hybrid cycles reach up to V_max."""
    start = max(low, found.lowest_current + 1e-3 * found.span)
    if not found.firing.fires or start >= high:
        return []
    currents = start + (high - start) * np.linspace(0, 1, _POINTS) ** 2
    steady = zip(currents, spiking_branch(model, currents, found), strict=True)
    pieces = (
        np.array([_extent(model, *one) for one in piece])
        for fires, piece in groupby(steady, key=lambda one: one[1].fires)
        if fires
    )
    return [CycleBranch(*rows.T, stable=np.ones(len(rows), bool)) for rows in pieces]
