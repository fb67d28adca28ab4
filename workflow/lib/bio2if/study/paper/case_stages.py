"""The stages that fit a case's neuron: test data, initialisation and optimisation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.caveats import status
from bio2if.cells.cell import Cell
from bio2if.files.outputs import labelled_dataset
from bio2if.methods.paper import residual_current
from bio2if.methods.paper.choice import choose_fit, possible_timescales
from bio2if.methods.paper.residual_current import PaperFit, ResidualCurrent
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.structure import TIME_CONSTANTS, Precompensation, Structure
from bio2if.simulation.stimuli import from_protocol
from bio2if.targets.spike_threshold import survey_counting_all_spikes

SIDE_STUDY_STRIDE = 5
"""Fits on other test data than a case's own use every fifth sample, to save time."""

TableRow = dict[str, object]
"""A row of the table of parameters."""


def simulate_test_data(
    cell: Cell, protocol: Mapping[str, Any] | None, transient: float, V_max: float | None
) -> xr.Dataset:
    """Simulate the test data, whose attributes hold `V_max`, `transient` and `spike_duration`.

    Parameters
    ----------
    protocol
        The applied current. Without it, the current and the transient are chosen for the cell.
    transient
        The ms at the start that a fit skips.
    V_max
        The mV at which spikes are cut, or None to find that from the cell.
    """
    if protocol is None:
        data = residual_current.automatic_data(survey_counting_all_spikes(cell, V_max), V_max)
    else:
        if V_max is None:
            V_max = residual_current.automatic_V_max(survey_counting_all_spikes(cell))
        data = residual_current.clamp_data(cell, from_protocol(**protocol), protocol["duration"])
        description = residual_current.describe_test_data(protocol, transient)
        data = data.assign_attrs(V_max=V_max, transient=transient, test_data=description)
    return data.assign_attrs(spike_duration=residual_on(cell, data).spike_duration)


def residual_on(cell: Cell, data: xr.Dataset) -> ResidualCurrent:
    """Return the residual current on test data, whose mean square the paper's fit minimises."""
    return ResidualCurrent(cell, data, data.attrs["V_max"], data.attrs["transient"])


def initialise_neuron(
    cell: Cell, V_max: float, timescales: int | None, precompensation: Precompensation | None
) -> tuple[ReducedNeuron, xr.Dataset]:
    """Return the neuron from which the paper's fit starts, and the Hankel realisations behind it.

    Without `timescales`, time constants are realised for each number of them that suits the cell,
    and the neuron has the most.
    """
    counts = possible_timescales(cell, V_max) if timescales is None else (timescales,)
    starts = residual_current.initial_structures(cell, counts, V_max, precompensation or "none")
    most = counts[-1]
    structure, realisation = starts[most]

    realised_tau = np.full((len(counts), most), np.nan)
    for row, count in enumerate(counts):
        start, _ = starts[count]
        realised_tau[row, :count] = start.tau
    entries = {
        "singular_value": ("order", realisation.singular_values, units.NONE),
        "tau": ("timescale", list(realisation.tau), units.TIME),
        "timescales": ("timescales", list(counts), units.NONE),
        "realised": (("timescales", "timescale"), realised_tau, units.TIME),
    }
    hankel = labelled_dataset(entries, model=cell.name, **cell.parameters)
    return ReducedNeuron(structure, cell), hankel


class CaseFit(NamedTuple):
    """The fitted neuron with its reset `held` for the spike's duration, and its table's rows."""

    held: ReducedNeuron
    initial_row: TableRow
    fitted_row: TableRow


def optimise_by_cost(initial: ReducedNeuron, data: xr.Dataset, stride: int = 1) -> CaseFit:
    """Fit as the paper does, to the lowest cost, on every `stride`-th sample."""
    residual = residual_on(initial.cell, data)
    fit = residual_current.fit_structure(residual, initial.structure, stride, restarts=True)
    return _case_fit(residual, initial.structure, fit, fit.doubts)


def optimise_by_firing(
    initial: ReducedNeuron,
    hankel: xr.Dataset,
    data: xr.Dataset,
    precompensation: Precompensation | None,
    V_max: float | None,
) -> CaseFit:
    """Fit from each realisation in `hankel`, and take the minimum that fires most like the cell.

    `precompensation` and `V_max` are as the config gives them, so None leaves them to the choice.
    """
    first = initial.structure
    target = survey_counting_all_spikes(initial.cell, V_max)
    counts = hankel["timescales"].values.tolist()
    starts = {
        count: Structure.paper(tau[:count], first.C, first.V_max, first.V_s_reset)
        for count, tau in zip(counts, hankel["realised"].values, strict=True)
    }
    may_lower_V_max = V_max is None
    chosen = choose_fit(target, data, starts, precompensation, may_lower_V_max)

    # The table shows the start that belongs to the chosen timescales, V_max and pre-compensation.
    fitted = chosen.fit.structure
    V_s_reset = fitted.V_max + (first.V_s_reset - first.V_max)
    start = Structure.paper(starts[fitted.timescales].tau, first.C, fitted.V_max, V_s_reset)
    start = replace(start, precompensation=fitted.precompensation)
    residual = residual_on(target.cell, data.assign_attrs(V_max=fitted.V_max))
    return _case_fit(residual, start, chosen.fit, chosen.doubts)


def _case_fit(
    residual: ResidualCurrent, start: Structure, fit: PaperFit, doubts: list[str]
) -> CaseFit:
    held = replace(fit.structure, spike_duration=residual.spike_duration)
    fitted_row = table_row(fit.structure, residual)
    fitted_row["at_bounds"] = " ".join(fit.at_bounds)
    fitted_row["status"] = status(doubts)
    return CaseFit(ReducedNeuron(held, residual.cell), table_row(start, residual), fitted_row)


def table_row(structure: Structure, residual: ResidualCurrent, **labels: object) -> TableRow:
    """Return the `labels`, the structural parameters, and their cost on the test data."""
    time_constants = dict.fromkeys(TIME_CONSTANTS[:3], np.nan)
    time_constants.update(zip(TIME_CONSTANTS, structure.tau, strict=False))
    return {
        **labels,
        "C": structure.C,
        **time_constants,
        "V_r": structure.V_r,
        "V_s_reset": structure.V_s_reset,
        "delta_V_us": structure.delta_V_us if structure.timescales > 2 else np.nan,
        "precompensation": structure.precompensation,
        "spike_duration": residual.spike_duration,
        "cost": residual.cost(structure),
    }


def fit_on_other_ramps(
    initial: ReducedNeuron,
    protocol: Mapping[str, Any],
    transient: float,
    ramps: Sequence[Sequence[float]],
) -> list[TableRow]:
    """Return a row for each of the `ramps`, whose first and last current replace `protocol`'s."""
    rows = []
    for start, stop in ramps:
        ramp = {**protocol, "start": start, "stop": stop}
        data = simulate_test_data(initial.cell, ramp, transient, initial.structure.V_max)
        residual = residual_on(initial.cell, data)
        fit = residual_current.fit_structure(
            residual, initial.structure, stride=SIDE_STUDY_STRIDE, restarts=True
        )
        row = table_row(fit.structure, residual, start=start, stop=stop)
        row["at_bounds"] = " ".join(fit.at_bounds)
        rows.append(row)
    return rows
