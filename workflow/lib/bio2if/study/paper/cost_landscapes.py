"""The paper's two cost functions over tau_f and tau_s, for its Figure 6 and claim 10."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.files.outputs import labelled_dataset
from bio2if.methods.paper.residual_current import ResidualCurrent
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.simulation.integrate import integrate
from bio2if.simulation.stimuli import sampled
from bio2if.study.paper.case_stages import residual_on
from bio2if.units import Array

# The factor by which tau_f and tau_s vary, each way, in each view.
_VIEW_FACTORS = {"wide": 2.0, "close": 1.1}
# A grid has hundreds of points, so each cost is taken coarsely.
_DATA_STRIDE = 10  # both costs use every tenth sample
_CURRENT_STRIDE = 5  # and a free run is driven by every fifth of those
_RUN_TOLERANCE = 1e-3


def map_costs(
    neuron: ReducedNeuron, data: xr.Dataset, points: int, close_up: bool = True
) -> xr.Dataset:
    """Return both costs on grids of tau_f and tau_s around the neuron's, with `points` a side.

    The residual current is mapped in the wide view, and the residual voltage in the `close_up` too.
    """
    structure = neuron.structure
    residual = residual_on(neuron.cell, data.assign_attrs(V_max=structure.V_max))
    current_cost = partial(_current_cost, neuron, residual)
    voltage_cost = _VoltageCost(neuron, data, residual.spike_duration)

    views = ["wide", "close"] if close_up else ["wide"]
    factors = np.array(
        [np.geomspace(1 / _VIEW_FACTORS[view], _VIEW_FACTORS[view], points) for view in views]
    )
    current_costs = _on_grid(current_cost, structure.tau, factors[0])
    voltage_costs = [_on_grid(voltage_cost, structure.tau, of_view) for of_view in factors]
    entries = {
        "view": ("view", views, units.NONE),
        "tau_f": (("view", "column"), factors * structure.tau[0], units.TIME),
        "tau_s": (("view", "row"), factors * structure.tau[1], units.TIME),
        "current_cost": (("row", "column"), current_costs, f"({units.CURRENT})²"),
        "voltage_cost": (("view", "row", "column"), voltage_costs, "mV²"),
    }
    return labelled_dataset(entries, **neuron.describe())


def _on_grid(
    cost: Callable[[tuple[float, ...]], float], tau: tuple[float, ...], factors: Array
) -> Array:
    """Return the cost with tau_s scaled by each factor down the rows, and tau_f along them."""
    tau_f, tau_s, *slower = tau
    costs = np.empty((len(factors), len(factors)))
    for row, slow_factor in enumerate(factors):
        for column, fast_factor in enumerate(factors):
            costs[row, column] = cost((fast_factor * tau_f, slow_factor * tau_s, *slower))
    return costs


def _current_cost(
    neuron: ReducedNeuron, residual: ResidualCurrent, tau: tuple[float, ...]
) -> float:
    """Return the mean square of the residual current with these time constants."""
    structure = neuron.with_structure(tau=tau).structure
    return float(np.mean(residual(structure, _DATA_STRIDE) ** 2))


class _VoltageCost:
    """The mean square of the difference in V between a free run and the data, both cut at V_max.

    The neuron holds its reset for the spike's duration, so that the rates can agree at all.
    """

    def __init__(self, neuron: ReducedNeuron, data: xr.Dataset, spike_duration: float) -> None:
        time = data["time"].values[::_DATA_STRIDE]
        I_app = data["I_app"].values[::_DATA_STRIDE]
        V = data["V"].values[::_DATA_STRIDE]
        self.neuron = neuron
        self.spike_duration = spike_duration
        self.interval = float(time[1])
        self.duration = float(time[-1])
        self.current = sampled(I_app[::_CURRENT_STRIDE], _CURRENT_STRIDE * self.interval)
        self.is_counted = time >= data.attrs["transient"]
        self.cell_V = np.minimum(V, neuron.structure.V_max)

    def __call__(self, tau: tuple[float, ...]) -> float:
        """Return the cost with these time constants, or NaN if the run breaks off."""
        run = integrate(
            self.neuron.with_structure(tau=tau, spike_duration=self.spike_duration),
            self.current,
            self.duration,
            record_interval=self.interval,
            voltage_only=True,
            tolerance=_RUN_TOLERANCE,
        )
        if run.end != self.duration:
            return np.nan
        difference = run.states[:, 0] - self.cell_V
        return float(np.mean(difference[self.is_counted] ** 2))
