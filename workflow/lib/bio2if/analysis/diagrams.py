"""The numbers behind a bifurcation diagram of a cell and its reduction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bio2if import units
from bio2if.analysis.bifurcations import bifurcations
from bio2if.analysis.branches import cycle_branches
from bio2if.analysis.equilibria import eigenvalues, voltage_scan
from bio2if.analysis.excitability import Excitability
from bio2if.simulation.system import Model, resets, steady_current

Entries = dict[str, tuple[Any, Any, str]]
_CYCLES = {
    "current": units.CURRENT,
    "lowest": units.VOLTAGE,
    "highest": units.VOLTAGE,
    "period": units.TIME,
    "stable": units.NONE,
}


def padded(rows: Sequence[Any], length: int | None = None) -> list[Any]:
    """Fill rows of numbers with NaN, up to the longest or to a `length`."""
    size = max(map(len, rows)) if length is None else length
    return [
        np.pad(np.asarray(row, float), (0, size - len(row)), constant_values=np.nan) for row in rows
    ]


def diagram_entries(
    models: Sequence[tuple[Model, Excitability | None]], low: float, high: float
) -> Entries:
    """Return equilibria, their bifurcations, and the cycles between two currents.

    `models` are a cell and perhaps its neuron, each with how it fires if it does. They lie along
    `side`. A NaN ends each branch of cycles.
    """
    scans = [(model, voltage_scan(model)) for model, _ in models]
    points = [bifurcations(model) for model, _ in models]
    cycles = [cycle_branches(model, found, low, high) if found else [] for model, found in models]
    count = max(1, *map(len, points))
    names = [[one.name for one in row] + [""] * (count - len(row)) for row in points]
    branch, point = ("side", "equilibrium"), ("side", "bifurcation_point")
    stable = [eigenvalues(*scan).real.max(axis=-1) < 0 for scan in scans]
    sides = ["reduced" if resets(model) else "biophysical" for model, _ in models]
    currents = padded([[one.current for one in row] for row in points], count)
    voltages = padded([[one.V for one in row] for row in points], count)
    entries: Entries = {
        "side": ("side", sides, units.NONE),
        "diagram_currents": ("bound", [low, high], units.CURRENT),
        "branch_voltage": (branch, padded([V for _, V in scans]), units.VOLTAGE),
        "branch_current": (branch, padded([steady_current(*x) for x in scans]), units.CURRENT),
        "branch_stable": (branch, padded(stable), units.NONE),
        "point_name": (point, names, units.NONE),
        "point_current": (point, currents, units.CURRENT),
        "point_voltage": (point, voltages, units.VOLTAGE),
    }
    for name, unit in _CYCLES.items():
        joined = [[x for one in row for x in (*getattr(one, name), np.nan)] for row in cycles]
        entries[f"cycle_{name}"] = (("side", "cycle"), padded([*joined, [0]])[:-1], unit)
    return entries
