"""What every export shares: a neuron's table, and its lookup as a C function."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from string import Template

import numpy as np

from bio2if.analysis.equilibria import slope_conductance
from bio2if.analysis.excitability import NeverSpikes, excitability
from bio2if.analysis.operating_range import noise_and_span
from bio2if.errors import InputError, unknown
from bio2if.population.axes import NO_PARENT
from bio2if.population.modulation import modulated_table
from bio2if.population.table import Table
from bio2if.reduction.neuron import ReducedNeuron

TABLE_ERROR = 1e-3
_TEMPLATES = Path(__file__).parent / "templates"


def fill(template: str, **values: object) -> str:
    """Return a file of the templates folder with its ``${name}`` fields filled in."""
    return Template((_TEMPLATES / template).read_text(encoding="utf-8")).substitute(values)


@dataclass(frozen=True)
class Tabulated:
    """A neuron with a table whose first component has weight 1, and the others `conductances`.

    Attributes
    ----------
    ranges
        The lowest and highest x that each axis of the table covers.
    example
        A current at which the neuron fires, and a strong synaptic conductance.
    """

    neuron: ReducedNeuron
    conductances: tuple[str, ...]
    table: Table
    ranges: list[tuple[float, float]]
    example: tuple[float, float]

    @property
    def name(self) -> str:
        """The cell's name, cut down to what is safe in any language."""
        return re.sub(r"[^A-Za-z0-9_]", "_", self.neuron.cell.name)[:40]

    def inside(self, voltages: Sequence[str], unit: str = "") -> list[str]:
        """Return the comparisons that all hold while the state is inside the table."""
        coordinates, tests = self.table.axes.coordinates, []
        for k, (low, high) in enumerate(self.ranges):
            parent = coordinates.parents[k]
            shift = coordinates.centre if parent == NO_PARENT else 0.0
            x = voltages[k] if parent == NO_PARENT else f"{voltages[k]} - {voltages[parent]}"
            tests.append(f"{x} > {low + shift:.2f}{unit}")
            tests += [f"{x} < {high + shift:.2f}{unit}"] if k else []
        return tests

    def constants(self) -> dict[str, object]:
        """Return what a lookup needs to know about the table."""
        axes = self.table.axes
        floor = axes.coordinates.centre + self.ranges[0][0]
        return {
            "centre": axes.coordinates.centre,
            "parents": axes.coordinates.parents,
            "softness": axes.coordinates.softness,
            "spacing": axes.spacing,
            "origin": axes.origin,
            "size": axes.size,
            "width": axes.width,
            "floor": floor,
            "slope": max(float(slope_conductance(self.neuron, np.array(floor))), 0.01),
        }

    def c_source(self, function: str) -> str:
        """Return ``double function(const float *table, const double *z, const double *g)``."""
        constants = {
            name: "{" + ", ".join(map(repr, value)) + "}"
            if isinstance(value, tuple)
            else repr(value)
            for name, value in self.constants().items()
        }
        size, components = self.table.axes.size, len(self.table.values)
        return fill(
            "lookup.c",
            function=function,
            axes=len(size),
            nodes=math.prod(size),
            components=components,
            **constants,
        )


def tabulated(neuron: ReducedNeuron, conductances: Sequence[str] = ()) -> Tabulated:
    """Build the table of an export, in which `conductances` stay adjustable."""
    cell, names = neuron.cell, tuple(dict.fromkeys(conductances))
    for name in names:
        if name not in cell.parameters:
            raise InputError(unknown("parameter", name, cell.parameters))
        if not cell.scales_only(name):
            raise InputError(
                f"{name} cannot stay adjustable in an export, because I_ion is not linear in it; "
                "export once for each value with --set, or use simulate_population"
            )
    taken = {name: np.array([0.0, cell.parameters[name]]) for name in names}
    table = modulated_table(neuron, taken, TABLE_ERROR).table
    axes = table.axes
    ends = np.array([axes.origin, np.add(axes.origin, axes.size) - axes.width + 1]) * axes.spacing
    low, high = axes.coordinates.lags(axes.coordinates.voltages(ends)).tolist()
    try:
        found = excitability(neuron)
        noise, span = noise_and_span(neuron, found)
        example = found.first_current + 0.3 * span, noise / 50
    except NeverSpikes:
        example = 0.0, 0.02
    return Tabulated(neuron, names, table, list(zip(low, high, strict=True)), example)
