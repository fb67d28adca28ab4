"""The paper's two modulations, applied live to a population of cells and of reduced neurons."""

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.analysis.bifurcations import onset
from bio2if.population.run import Schedule, simulate_population
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.units import Array

_NEURONS = 30


def _both(
    neuron: ReducedNeuron,
    title: str,
    name: str,
    times: Array,
    values: Array,
    currents: Array,
    level: Array,
    label: str,
) -> dict[str, xr.Dataset]:
    """Run both models; `currents` has a row of samples a neuron, over the schedule's time."""
    runs = {}
    for side, model in (("biophysical", neuron.cell), ("reduced", neuron)):
        interval = times[-1] / currents.shape[1]
        run = simulate_population(
            model, currents, sample_interval=interval, parameters={name: Schedule(times, values)}
        )
        runs[side] = run.assign(
            change_time=("change", times, {"units": units.TIME}),
            conductance=("change", values, {"units": units.CONDUCTANCE}),
            level=("neuron", level, {"units": units.CURRENT, "label": label}),
        ).assign_attrs(title=title, parameter=name)
    return runs


def tonic_to_bursting(neuron: ReducedNeuron) -> dict[str, xr.Dataset]:
    """Raise the Drion cell's g_CaT, which feeds its calcium pool, to about twice its start."""
    times = np.arange(0.0, 4001.0, 50.0)
    values = neuron.cell.parameters["g_CaT"] * np.interp(times, [1200, 2000], [0.6, 1.15])
    currents = np.linspace(-1.2, -0.95, _NEURONS)
    title, label = "Tonic firing to bursting", r"$I_\mathrm{app}$ (µA/cm²)"
    return _both(neuron, title, "g_CaT", times, values, currents[:, None], currents, label)


def type_II_to_type_I(neuron: ReducedNeuron) -> dict[str, xr.Dataset]:
    """Switch on the Connor-Stevens A-current, with the currents kept around the moving onset."""
    values = np.array([0.0, 1.0, 1.0]) * neuron.cell.parameters["g_A"]
    onsets = [onset(neuron.cell.with_parameters({"g_A": value})) for value in values[:2]]
    above = np.linspace(-0.5, 2.5, _NEURONS)
    currents = above[:, None] + [point.current if point else 0.0 for point in onsets]
    times, label = np.array([0.0, 400.0, 800.0]), "Current above onset (µA/cm²)"
    return _both(neuron, "Type II to Type I", "g_A", times, values, currents, above, label)
