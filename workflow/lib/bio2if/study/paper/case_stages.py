"""The fitting stages of a case: test data, initialisation, optimisation and their studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bio2if import units
from bio2if.analysis.doubts import status
from bio2if.cells.cell import Cell
from bio2if.files.arrays import Arrays, as_dataset
from bio2if.files.outputs import labelled_arrays
from bio2if.methods.paper import residual_current
from bio2if.methods.paper.choice import choose_fit, possible_timescales
from bio2if.methods.paper.residual_current import PaperFit, ResidualCurrent
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import TIME_CONSTANTS, Precompensation, Structure
from bio2if.simulation.integrate import integrate
from bio2if.simulation.stimuli import Stimulus, from_protocol, sampled
from bio2if.targets.spike_threshold import survey_counting_all_spikes

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from bio2if.files.arrays import Data
_LANDSCAPES = {"wide": 2.0, "close": 1.1}  # the factor by which tau_f and tau_s vary


def case_data(
    cell: Cell, protocol: Mapping[str, Any] | None, transient: float, V_max: float | None
) -> "xr.Dataset":
    """Simulate the test data. Its attributes hold the V_max, transient and spike duration.

    Without a `protocol` they suit the cell, and have a transient of their own.
    """
    if protocol is None:
        data = residual_current.automatic_data(survey_counting_all_spikes(cell, V_max), V_max)
    else:
        if V_max is None:
            V_max = residual_current.automatic_V_max(survey_counting_all_spikes(cell))
        data = residual_current.clamp_data(cell, from_protocol(**protocol), protocol["duration"])
        words = residual_current.in_words(protocol, transient)
        data = data.assign_attrs(V_max=V_max, transient=transient, test_data=words)
    return data.assign_attrs(spike_duration=residual_of(cell, data).spike_duration)


def initialised(
    cell: Cell, V_max: float, timescales: int | None, precompensation: Precompensation | None
) -> tuple[ReducedNeuron, Arrays]:
    """Return the paper's start with the most timescales that may be used, and each realisation."""
    counts = possible_timescales(cell, V_max) if timescales is None else (timescales,)
    starts = residual_current.initial_structures(cell, counts, V_max, precompensation or "none")
    structure, found = starts[counts[-1]]
    realised = [[*starts[n][0].tau, *[np.nan] * (counts[-1] - n)] for n in counts]
    entries = {
        "singular_value": ("order", found.singular_values, units.NONE),
        "tau": ("timescale", list(found.tau), units.TIME),
        "timescales": ("timescales", list(counts), units.NONE),
        "realised": (("timescales", "timescale"), realised, units.TIME),
    }
    hankel = labelled_arrays(entries, model=cell.name, **cell.parameters)
    return ReducedNeuron(structure, cell), hankel


class Optimised(NamedTuple):
    """The fitted neuron with its spike duration, and the table's rows for its start and for it."""

    held: ReducedNeuron
    start: dict[str, object]
    row: dict[str, object]


def optimised_by_cost(initial: ReducedNeuron, data: "Data", stride: int = 1) -> Optimised:
    """Fit as the paper does, to the lowest cost."""
    residual = residual_of(initial.cell, data)
    fit = residual_current.fit_structure(residual, initial.structure, stride, restarts=True)
    return _optimised(residual, initial.structure, fit, fit.doubts)


def optimised_by_firing(
    initial: ReducedNeuron,
    hankel: "Data",
    data: "Data",
    precompensation: Precompensation | None,
    V_max: float | None,
) -> Optimised:
    """Fit from the starts in `hankel`, and choose by firing. The options are a case's."""
    s, found = initial.structure, survey_counting_all_spikes(initial.cell, V_max)
    realised = zip(hankel["timescales"].values.tolist(), hankel["realised"].values, strict=True)
    starts = {n: Structure.paper(tau[:n], s.C, s.V_max, s.V_s_reset) for n, tau in realised}
    chosen = choose_fit(found, data, starts, precompensation, V_max is None)
    own, margin = chosen.fit.structure, s.V_s_reset - s.V_max
    start = Structure.paper(starts[own.timescales].tau, s.C, own.V_max, own.V_max + margin)
    start = replace(start, precompensation=own.precompensation)
    residual = residual_of(found.cell, data.assign_attrs(V_max=own.V_max))
    return _optimised(residual, start, chosen.fit, chosen.doubts)


def _optimised(
    residual: ResidualCurrent, start: Structure, fit: PaperFit, doubts: list[str]
) -> Optimised:
    held = replace(fit.structure, spike_duration=residual.spike_duration)
    notes = {"at_bounds": " ".join(fit.at_bounds), "status": status(doubts)}
    row = table_row(fit.structure, residual) | notes
    return Optimised(ReducedNeuron(held, residual.cell), table_row(start, residual), row)


def residual_of(cell: Cell, data: "Data") -> ResidualCurrent:
    """Return the residual current on a case's test data."""
    return ResidualCurrent(cell, data, data.attrs["V_max"], data.attrs["transient"])


def table_row(
    structure: Structure, residual: ResidualCurrent, **labels: object
) -> dict[str, object]:
    """Return a row of the parameter table, with the structure's cost on the test data."""
    taus = dict(zip(TIME_CONSTANTS, structure.tau, strict=False))
    return {
        **labels,
        "C": structure.C,
        **dict.fromkeys(TIME_CONSTANTS[:3], np.nan) | taus,
        "V_r": structure.V_r,
        "V_s_reset": structure.V_s_reset,
        "delta_V_us": structure.delta_V_us if structure.timescales > 2 else np.nan,
        "precompensation": structure.precompensation,
        "spike_duration": residual.spike_duration,
        "cost": residual.cost(structure),
    }


def ramp_study(
    initial: ReducedNeuron,
    protocol: Mapping[str, Any],
    transient: float,
    ramps: Sequence[Sequence[float]],
) -> "pd.DataFrame":
    """Fit from the same initialisation on ramps with other ends."""
    import pandas as pd

    rows = []
    for start, stop in ramps:
        ramp = {**protocol, "start": start, "stop": stop}
        data = case_data(initial.cell, ramp, transient, initial.structure.V_max)
        residual = residual_of(initial.cell, data)
        fit = residual_current.fit_structure(residual, initial.structure, stride=5, restarts=True)
        row = table_row(fit.structure, residual, start=start, stop=stop)
        rows.append(row | {"at_bounds": " ".join(fit.at_bounds)})
    return pd.DataFrame(rows)


@as_dataset
def cost_landscape(neuron: ReducedNeuron, data: "Data", points: int, close: bool = True) -> Arrays:
    """Return both costs on grids of tau_f and tau_s around the neuron's own: wide, and `close`.

    The voltage cost compares a free run with the data, both cut off at V_max. Its neuron holds
    the reset for the spike's duration, so that the rates can agree at all.
    """
    s = neuron.structure
    residual = residual_of(neuron.cell, data.assign_attrs(V_max=s.V_max))
    time, I_app, V = (data[name].values[::10] for name in ("time", "I_app", "V"))
    interval, duration = float(time[1]), float(time[-1])
    current: Stimulus = sampled(I_app[::5], 5 * interval)
    counted, target = time >= data.attrs["transient"], np.minimum(V, s.V_max)

    def voltage_cost(tau: tuple[float, ...]) -> float:
        model = neuron.with_structure(tau=tau, spike_duration=residual.spike_duration)
        run = integrate(
            model, current, duration, record_interval=interval, voltage_only=True, tolerance=1e-3
        )
        if run.end != duration:
            return np.nan
        return float(np.mean((run.states[:, 0] - target)[counted] ** 2))

    views = list(_LANDSCAPES)[: 1 + close]
    factors = np.array([np.geomspace(1 / _LANDSCAPES[v], _LANDSCAPES[v], points) for v in views])
    taus = [
        [[(f * s.tau[0], g * s.tau[1], *s.tau[2:]) for f in row] for g in row] for row in factors
    ]
    dims = ("view", "row", "column")
    current_cost = [
        [np.mean(residual(neuron.with_structure(tau=tau).structure, 10) ** 2) for tau in row]
        for row in taus[0]
    ]
    voltage_costs = [[[voltage_cost(tau) for tau in row] for row in view] for view in taus]
    entries = {
        "view": ("view", views, units.NONE),
        "tau_f": (("view", "column"), factors * s.tau[0], units.TIME),
        "tau_s": (("view", "row"), factors * s.tau[1], units.TIME),
        "current_cost": (dims[1:], current_cost, f"({units.CURRENT})²"),
        "voltage_cost": (dims, voltage_costs, "mV²"),
    }
    return labelled_arrays(entries, **neuron.describe())
