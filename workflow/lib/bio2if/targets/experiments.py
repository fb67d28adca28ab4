"""One current-clamp experiment, which a target and its neuron undergo alike."""

from typing import NamedTuple

from bio2if.reduction.dynamics import dynamics
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model, steady_state

RECORD_INTERVAL = 0.2  # ms between the samples of V
TWIN_CAPACITANCE = 1.01
"""The twin is the target with 1 % more capacitance. It shows how sensitive spike times are."""

_PRECISE_TOLERANCE = 1e-4
_TOLERANCE = 3e-4
_FILTER_TOLERANCE = 3e-3  # linear filters are smooth, and as accurate with this


class Experiment(NamedTuple):
    """An input, and how a model is run under it.

    Attributes
    ----------
    twin
        Whether the target's twin is run in its place.
    start_voltage
        The mV at whose steady state the run starts; by default it starts as the model does.
    precise
        Whether a tight tolerance and the exact rates are needed, rather than tables of them.
    """

    input: Input
    duration: float
    twin: bool = False
    start_voltage: float | None = None
    precise: bool = False


def run_model(model: Model, experiment: Experiment) -> Trajectory:
    """Return the spikes of a cell or a neuron, and its V every `RECORD_INTERVAL`."""
    if experiment.precise:
        tolerance = _PRECISE_TOLERANCE
        code = None
    else:
        tolerance = _FILTER_TOLERANCE if dynamics(model).time_constants else _TOLERANCE
        code = dynamics(model).tabulated(())
    initial = None
    if experiment.start_voltage is not None:
        initial = steady_state(model, experiment.start_voltage)
    return integrate(
        model,
        experiment.input,
        experiment.duration,
        initial=initial,
        record_interval=RECORD_INTERVAL,
        voltage_only=True,
        tolerance=tolerance,
        max_spikes=round(experiment.duration),  # a mean of 1 kHz is wrong enough to stop
        code=code,
    )
