"""The paper's two modulations, applied while populations of cells and of reduced neurons run."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.bifurcations import onset
from bio2if.cells.cell import Cell
from bio2if.population.drive import Schedule
from bio2if.population.run import simulate_population
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.units import Array

_POPULATION_SIZE = 30


class _ConductanceChange(NamedTuple):
    """An experiment in which one conductance changes during the run.

    Attributes
    ----------
    parameter, times, conductances
        The conductance's name, and its value in mS/cm² from each time on. The last time is the end.
    currents
        A row a neuron, whose samples divide the run evenly.
    levels, level_label
        The number by which the figure places each neuron, and what that number is.
    """

    title: str
    parameter: str
    times: Array
    conductances: Array
    currents: Array
    levels: Array
    level_label: str


def simulate_tonic_to_bursting(neuron: ReducedNeuron) -> dict[str, xr.Dataset]:
    """Raise the Drion cell's g_CaT, which feeds its calcium pool, to about twice its start."""
    times = np.arange(0.0, 4001.0, 50.0)
    share_of_default = np.interp(times, [1200, 2000], [0.6, 1.15])
    currents = np.linspace(-1.2, -0.95, _POPULATION_SIZE)
    change = _ConductanceChange(
        title="Tonic firing to bursting",
        parameter="g_CaT",
        times=times,
        conductances=neuron.cell.parameters["g_CaT"] * share_of_default,
        currents=currents[:, None],
        levels=currents,
        level_label=r"$I_\mathrm{app}$ (µA/cm²)",
    )
    return _simulate_both(neuron, change)


def simulate_type_II_to_type_I(neuron: ReducedNeuron) -> dict[str, xr.Dataset]:
    """Switch on the Connor-Stevens A-current. The applied currents move with the onset."""
    g_A = neuron.cell.parameters["g_A"]
    onsets = [_onset_current(neuron.cell, 0.0), _onset_current(neuron.cell, g_A)]
    above_onset = np.linspace(-0.5, 2.5, _POPULATION_SIZE)
    change = _ConductanceChange(
        title="Type II to Type I",
        parameter="g_A",
        times=np.array([0.0, 400.0, 800.0]),
        conductances=np.array([0.0, g_A, g_A]),
        currents=above_onset[:, None] + onsets,
        levels=above_onset,
        level_label="Current above onset (µA/cm²)",
    )
    return _simulate_both(neuron, change)


def _onset_current(cell: Cell, g_A: float) -> float:
    bifurcation = onset(cell.with_parameters({"g_A": g_A}))
    return bifurcation.current if bifurcation else 0.0


def _simulate_both(neuron: ReducedNeuron, change: _ConductanceChange) -> dict[str, xr.Dataset]:
    """Return the runs of the "biophysical" and of the "reduced" population."""
    sample_interval = change.times[-1] / change.currents.shape[1]
    runs = {}
    for side, model in (("biophysical", neuron.cell), ("reduced", neuron)):
        run = simulate_population(
            model,
            change.currents,
            sample_interval=sample_interval,
            parameters={change.parameter: Schedule(change.times, change.conductances)},
        )
        run = run.assign(
            change_time=("change", change.times, {"units": units.TIME}),
            conductance=("change", change.conductances, {"units": units.CONDUCTANCE}),
            level=("neuron", change.levels, {"units": units.CURRENT, "label": change.level_label}),
        )
        runs[side] = run.assign_attrs(title=change.title, parameter=change.parameter)
    return runs
