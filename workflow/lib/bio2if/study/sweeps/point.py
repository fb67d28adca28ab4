"""Everything that a sweep measures at one point, for the cell and for its reduction."""

import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from bio2if import units
from bio2if.analysis.bifurcations import onset
from bio2if.analysis.conductances import TIMESCALES, timescale_curves
from bio2if.analysis.doubts import FI_POINTS, OK, rate_doubts, status
from bio2if.analysis.excitability import Excitability, excitability, fi_curves, firing_from_rest
from bio2if.analysis.mqif import singularity_entries
from bio2if.analysis.operating_range import operating_range
from bio2if.analysis.scores import rate_error
from bio2if.cells.cell import Cell
from bio2if.errors import Bio2ifError
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import TIME_CONSTANTS
from bio2if.simulation.system import Model
from bio2if.units import Array

Row = dict[str, tuple[Any, str, tuple[str, ...]]]
"""Value, units and dimensions, by name."""

VOLTAGES = np.arange(-90.0, -39.0, 2.0)  # of the dynamic input conductances
_BURSTS = {"spikes": units.NONE, "period": units.TIME, "duration": units.TIME, "rate": units.RATE}


@dataclass(frozen=True)
class Reductions:
    """The `neuron` whose firing is judged, and the paper's closed form for its phase `portrait`.

    The refined neuron's filters are not ordered by speed, so it has no meaningful (V, V_s) plane.
    A `portrait` that could not be fitted is None. `doubts` is the status of the fits.
    """

    neuron: ReducedNeuron
    portrait: ReducedNeuron | None
    doubts: str = OK

    def of(self, cell: Cell) -> "Reductions":
        """Re-identify I_ion for the cell's parameters, keeping everything else."""
        return Reductions(
            self.neuron.with_parameters(cell.parameters),
            self.portrait and self.portrait.with_parameters(cell.parameters),
            self.doubts,
        )


class _Measurement:
    def __init__(self, currents: Sequence[float]) -> None:
        self.currents = currents
        self.row: Row = {}
        self.problems: list[str] = []

    def put(self, name: str, value: Any, unit: str = units.NONE, *dims: str) -> None:
        self.row[name] = (np.asarray(value).tolist(), unit, dims)

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Turn any failure into a reason, so that one point cannot stop a sweep."""
        try:
            yield
        except Exception as error:
            if not isinstance(error, Bio2ifError):
                traceback.print_exc()
            self.problems.append(f"{what}: {error}")

    def firing(self, side: str, model: Model, span: float | None) -> Excitability | None:
        found = None
        with self.attempt(f"the {side} model never spikes"):
            found = excitability(model, span)
        with self.attempt(f"the {side} model cannot be analysed"):
            point = found.onset if found else onset(model)
            self.put(f"type_{side}", found.type if found else "none")
            self.put(f"bifurcation_{side}", point.name if point else "none")
            self.put(f"onset_current_{side}", point.current if point else math.nan, units.CURRENT)
            self.put(f"onset_voltage_{side}", point.V if point else math.nan, units.VOLTAGE)
            width = found.bistable_width if found else math.nan
            self.put(f"bistable_width_{side}", width, units.CURRENT)
            steady = [firing_from_rest(model, current, found) for current in self.currents]
            self.put(f"pattern_{side}", [one.pattern for one in steady], units.NONE, "current")
            self.put(f"rate_{side}", [one.rate for one in steady], units.RATE, "current")
            for feature, unit in _BURSTS.items():
                values = [getattr(one.bursts, feature) for one in steady]
                self.put(f"burst_{feature}_{side}", values, unit, "current")
        return found

    def rates(self, side: str, model: Model, found: Excitability | None, currents: Array) -> Array:
        rates = fi_curves(model, currents, found)[0] if found else np.zeros(len(currents))
        self.put(f"fi_rate_{side}", rates, units.RATE, "fi")
        return rates

    def portrait(self, neuron: ReducedNeuron) -> None:
        entries, outcome, holding = singularity_entries(neuron)
        self.problems.append(outcome)
        for name, (value, unit) in entries.items():
            self.put(name, value, unit)
        conductances = timescale_curves(neuron, [holding, *VOLTAGES], holding)["conductance"].values
        for name, values in zip(TIMESCALES, conductances, strict=False):
            self.put(f"dic_{name}_at_onset", values[0], units.CONDUCTANCE)
            self.put(f"dic_{name}", values[1:], units.CONDUCTANCE, "V")


def measure(cell: Cell, reduction: Callable[[Cell], Reductions], currents: Sequence[float]) -> Row:
    """Analyse a cell and its reduction. What fails goes into `status`, and the rest is kept."""
    result = _Measurement(currents)
    found = result.firing("biophysical", cell, None)
    levels, truth = np.zeros(0), np.zeros(0)
    if found:
        with result.attempt("the f-I curve failed"):
            levels = operating_range(cell, found).spread(FI_POINTS)
            result.put("fi_current", levels, units.CURRENT, "fi")
            truth = result.rates("biophysical", cell, found, levels)
    with result.attempt("the fit failed"):
        reduced = reduction(cell)
        s = reduced.neuron.structure
        result.problems.append(reduced.doubts)
        result.put("C_reduced", s.C, units.CAPACITANCE)
        for name, tau in zip(TIME_CONSTANTS[1:], s.tau[1:], strict=False):
            result.put(f"{name}_reduced", tau, units.TIME)
        own = result.firing("reduced", reduced.neuron, found.span if found else None)
        if len(truth):
            error = rate_error(truth, result.rates("reduced", reduced.neuron, own, levels))
            result.put("fi_error", error, "%")
            result.problems += rate_doubts(error)
        if reduced.portrait is not None:
            result.portrait(reduced.portrait)
    result.put("status", status(result.problems))
    return result.row
