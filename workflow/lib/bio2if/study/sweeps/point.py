"""Everything that a sweep measures at one point, of the cell and of its reduction."""

import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bio2if import units
from bio2if.analysis.bifurcations import onset
from bio2if.analysis.caveats import FI_POINTS, OK, fi_error_caveats, status
from bio2if.analysis.conductances import TIMESCALES, timescale_curves
from bio2if.analysis.excitability import Excitability, excitability, fi_curves, firing_from_rest
from bio2if.analysis.mqif import singularity_entries
from bio2if.analysis.operating_range import operating_range
from bio2if.analysis.scores import rate_error
from bio2if.cells.cell import Cell
from bio2if.errors import Bio2ifError
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.structure import TIME_CONSTANTS
from bio2if.simulation.system import Model
from bio2if.units import Array

CONDUCTANCE_VOLTAGES = np.arange(-90.0, -39.0, 2.0)
"""The mV, all below threshold, at which the dynamic input conductances are tabulated."""

_BURST_FEATURE_UNITS = {
    "spikes": units.NONE,
    "period": units.TIME,
    "duration": units.TIME,
    "rate": units.RATE,
}


class PointResult(NamedTuple):
    """One result at a point: a number or a text, or a list of them along `dims`."""

    value: Any
    unit: str = units.NONE
    dims: tuple[str, ...] = ()


Row = dict[str, PointResult]
"""All results of a point, by name."""


@dataclass(frozen=True)
class Reductions:
    """The two neurons that stand for a cell in a sweep.

    Attributes
    ----------
    neuron
        The one whose firing is compared with the cell's.
    portrait
        The paper's fit, which gives the transcritical point and the input conductances, or None
        if it failed. A refined neuron's variables are not a fast and a slow one, so it has no
        (V, V_s) plane.
    status
        "ok", or what is doubtful about the fits.
    """

    neuron: ReducedNeuron
    portrait: ReducedNeuron | None
    status: str = OK

    def of(self, cell: Cell) -> "Reductions":
        """Return both neurons with the parameters of `cell` in I_ion, and without a new fit."""
        neuron = self.neuron.with_parameters(cell.parameters)
        if self.portrait is None:
            return Reductions(neuron, None, self.status)
        return Reductions(neuron, self.portrait.with_parameters(cell.parameters), self.status)


def measure_point(
    cell: Cell, reduction: Callable[[Cell], Reductions], currents: Sequence[float]
) -> Row:
    """Analyse a cell and its reduction. What fails goes into `status`, and the rest is kept.

    Parameters
    ----------
    reduction
        Returns the neurons for the cell, by a new fit or from those of a base cell.
    currents
        Where the firing pattern is classified, in µA/cm².
    """
    results = _RowBuilder(currents)
    cell_firing = results.add_firing("biophysical", cell, span=None)

    fi_currents = np.zeros(0)
    cell_rates = np.zeros(0)
    if cell_firing:
        with results.noting_failure("the f-I curve failed"):
            fi_currents = operating_range(cell, cell_firing).spread(FI_POINTS)
            results.add("fi_current", fi_currents, units.CURRENT, along="fi")
            cell_rates = results.add_fi_curve("biophysical", cell, cell_firing, fi_currents)

    with results.noting_failure("the fit failed"):
        reductions = reduction(cell)
        neuron = reductions.neuron
        results.problems.append(reductions.status)
        results.add_structure(neuron)
        span = cell_firing.span if cell_firing else None
        neuron_firing = results.add_firing("reduced", neuron, span)
        if len(cell_rates):
            neuron_rates = results.add_fi_curve("reduced", neuron, neuron_firing, fi_currents)
            fi_error = rate_error(cell_rates, neuron_rates)
            results.add("fi_error", fi_error, "%")
            results.problems += fi_error_caveats(fi_error)
        if reductions.portrait is not None:
            results.add_portrait(reductions.portrait)

    results.add("status", status(results.problems))
    return results.row


class _RowBuilder:
    """Collects a point's results and problems. A `side` is "biophysical" or "reduced"."""

    def __init__(self, currents: Sequence[float]) -> None:
        self.currents = currents
        self.row: Row = {}
        self.problems: list[str] = []

    def add(self, name: str, value: Any, unit: str = units.NONE, along: str | None = None) -> None:
        """Add a result as plain Python values, which JSON can hold."""
        dims = () if along is None else (along,)
        self.row[name] = PointResult(np.asarray(value).tolist(), unit, dims)

    @contextmanager
    def noting_failure(self, problem: str) -> Iterator[None]:
        """Turn any exception into a problem, so that one point cannot stop a sweep."""
        try:
            yield
        except Exception as error:
            if not isinstance(error, Bio2ifError):
                traceback.print_exc()
            self.problems.append(f"{problem}: {error}")

    def add_firing(self, side: str, model: Model, span: float | None) -> Excitability | None:
        """Add how a model starts to fire, and its patterns. Return None if it never spikes."""
        firing = None
        with self.noting_failure(f"the {side} model never spikes"):
            firing = excitability(model, span)
        with self.noting_failure(f"the {side} model cannot be analysed"):
            self._add_onset(side, model, firing)
            self._add_patterns(side, model, firing)
        return firing

    def _add_onset(self, side: str, model: Model, firing: Excitability | None) -> None:
        # A model that never spikes may still lose its rest.
        bifurcation = firing.onset if firing else onset(model)
        current = bifurcation.current if bifurcation else math.nan
        voltage = bifurcation.V if bifurcation else math.nan
        bistable_width = firing.bistable_width if firing else math.nan
        self.add(f"type_{side}", firing.type if firing else "none")
        self.add(f"bifurcation_{side}", bifurcation.name if bifurcation else "none")
        self.add(f"onset_current_{side}", current, units.CURRENT)
        self.add(f"onset_voltage_{side}", voltage, units.VOLTAGE)
        self.add(f"bistable_width_{side}", bistable_width, units.CURRENT)

    def _add_patterns(self, side: str, model: Model, firing: Excitability | None) -> None:
        responses = [firing_from_rest(model, current, firing) for current in self.currents]
        patterns = [response.pattern for response in responses]
        rates = [response.rate for response in responses]
        self.add(f"pattern_{side}", patterns, along="current")
        self.add(f"rate_{side}", rates, units.RATE, along="current")
        for feature, unit in _BURST_FEATURE_UNITS.items():
            values = [getattr(response.bursts, feature) for response in responses]
            self.add(f"burst_{feature}_{side}", values, unit, along="current")

    def add_fi_curve(
        self, side: str, model: Model, firing: Excitability | None, currents: Array
    ) -> Array:
        """Add and return the steady rates under a rising current."""
        rates = fi_curves(model, currents, firing)[0] if firing else np.zeros(len(currents))
        self.add(f"fi_rate_{side}", rates, units.RATE, along="fi")
        return rates

    def add_structure(self, neuron: ReducedNeuron) -> None:
        """Add the capacitance, and the time constant of each filter of V."""
        structure = neuron.structure
        self.add("C_reduced", structure.C, units.CAPACITANCE)
        for name, tau in zip(TIME_CONSTANTS[1:], structure.tau[1:], strict=False):
            self.add(f"{name}_reduced", tau, units.TIME)

    def add_portrait(self, neuron: ReducedNeuron) -> None:
        """Add the transcritical point, the MQIF parameters and the dynamic input conductances."""
        entries, mqif_status, onset_voltage = singularity_entries(neuron)
        self.problems.append(mqif_status)
        for name, (value, unit) in entries.items():
            self.add(name, value, unit)

        curves = timescale_curves(neuron, [onset_voltage, *CONDUCTANCE_VOLTAGES], onset_voltage)
        for timescale, conductance in zip(TIMESCALES, curves["conductance"].values, strict=False):
            self.add(f"dic_{timescale}_at_onset", conductance[0], units.CONDUCTANCE)
            self.add(f"dic_{timescale}", conductance[1:], units.CONDUCTANCE, along="V")
