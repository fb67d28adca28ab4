"""The numbers behind a bifurcation diagram of a cell and its reduced neuron."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bio2if import units
from bio2if.analysis.bifurcations import bifurcations
from bio2if.analysis.branches import CycleBranch, cycle_branches
from bio2if.analysis.equilibria import eigenvalues, voltage_scan
from bio2if.analysis.excitability import Excitability
from bio2if.simulation.system import Model, resets, steady_current

Entries = dict[str, tuple[Any, Any, str]]
"""The variables of a dataset by name, each as its dimensions, its values and its unit."""

_CYCLE_UNITS = {
    "current": units.CURRENT,
    "lowest": units.VOLTAGE,
    "highest": units.VOLTAGE,
    "period": units.TIME,
    "stable": units.NONE,
}


def diagram_entries(
    models: Sequence[tuple[Model, Excitability | None]], low: float, high: float
) -> Entries:
    """Return equilibria, their bifurcations, and the cycles between two currents.

    `models` are a cell and perhaps its neuron, each with its excitability if it fires. They lie
    along the dimension `side`. A NaN ends each branch of cycles.
    """
    bare_models = [model for model, _ in models]
    sides = ["reduced" if resets(model) else "biophysical" for model in bare_models]
    return {
        "side": ("side", sides, units.NONE),
        "diagram_currents": ("bound", [low, high], units.CURRENT),
        **_equilibrium_entries(bare_models),
        **_bifurcation_entries(bare_models),
        **_cycle_entries(models, low, high),
    }


def pad_with_nan(rows: Sequence[Any], length: int | None = None) -> list[Any]:
    """Return rows of numbers, filled with NaN up to the longest or to a `length`."""
    if length is None:
        length = max(map(len, rows))
    return [
        np.pad(np.asarray(row, float), (0, length - len(row)), constant_values=np.nan)
        for row in rows
    ]


def _equilibrium_entries(models: Sequence[Model]) -> Entries:
    voltages = []
    currents = []
    stable = []
    for model in models:
        V = voltage_scan(model)
        voltages.append(V)
        currents.append(steady_current(model, V))
        stable.append(eigenvalues(model, V).real.max(axis=-1) < 0)
    dimensions = ("side", "equilibrium")
    return {
        "branch_voltage": (dimensions, pad_with_nan(voltages), units.VOLTAGE),
        "branch_current": (dimensions, pad_with_nan(currents), units.CURRENT),
        "branch_stable": (dimensions, pad_with_nan(stable), units.NONE),
    }


def _bifurcation_entries(models: Sequence[Model]) -> Entries:
    points_by_side = [bifurcations(model) for model in models]
    length = max(1, *map(len, points_by_side))  # a dimension may not be empty
    names = []
    currents = []
    voltages = []
    for points in points_by_side:
        blanks = [""] * (length - len(points))
        names.append([point.name for point in points] + blanks)
        currents.append([point.current for point in points])
        voltages.append([point.V for point in points])
    dimensions = ("side", "bifurcation_point")
    return {
        "point_name": (dimensions, names, units.NONE),
        "point_current": (dimensions, pad_with_nan(currents, length), units.CURRENT),
        "point_voltage": (dimensions, pad_with_nan(voltages, length), units.VOLTAGE),
    }


def _cycle_entries(
    models: Sequence[tuple[Model, Excitability | None]], low: float, high: float
) -> Entries:
    branches_by_side = [
        cycle_branches(model, excitability, low, high) if excitability else []
        for model, excitability in models
    ]
    entries: Entries = {}
    for quantity, unit in _CYCLE_UNITS.items():
        rows = [_join_branches(branches, quantity) for branches in branches_by_side]
        length = max(1, *map(len, rows))
        entries[f"cycle_{quantity}"] = (("side", "cycle"), pad_with_nan(rows, length), unit)
    return entries


def _join_branches(branches: list[CycleBranch], quantity: str) -> list[float]:
    """Return one quantity along all branches, with a NaN after each."""
    values: list[float] = []
    for branch in branches:
        values.extend(getattr(branch, quantity))
        values.append(np.nan)
    return values
