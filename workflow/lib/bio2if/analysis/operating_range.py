"""The operating range: the currents at which a model fires, and the noise that suits it."""

import math
from typing import NamedTuple

import numpy as np

from bio2if.analysis.bifurcations import resting_state
from bio2if.analysis.excitability import Excitability
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, capacitance, steady_current, steady_state
from bio2if.units import Array

FLUCTUATION = 4.0  # mV
_PLAIN_NOISE = 0.7  # mV/ms; moves a passive 10 ms membrane by FLUCTUATION
_PHASIC_RATE = 8.0  # Hz
_WIDEST_SPAN = 15.0  # units of noise


class OperatingRange(NamedTuple):
    """The inputs that a model is fitted and scored on, in µA/cm². Stimuli are scaled to it.

    Attributes
    ----------
    start
        The constant current at which firing starts; 0 for a phasic model.
    span
        How far above `start` the range ends.
    noise
        The unit of noise: roughly the sd of a 5 ms Ornstein-Uhlenbeck current that moves V by
        `FLUCTUATION` below threshold. For a phasic model, the sd that drives `_PHASIC_RATE`.
    """

    start: float
    span: float
    noise: float

    @property
    def end(self) -> float:
        """The highest constant current."""
        return self.start + self.span

    def spread(self, count: int) -> Array:
        """Return so many currents evenly across the range, from a little above its start."""
        return self.start + self.span * np.linspace(0.05, 1.0, count)


def operating_range(model: Model, found: Excitability) -> OperatingRange:
    """Measure a model's operating range."""
    start = found.working_current
    if found.type == "III":
        return OperatingRange(start, found.span, _phasic_noise(model, found))
    rest = resting_state(model, found.first_current - 1e-3 * found.span)
    holding = (-60.0 if rest is None else rest.V) - 8.0
    mean, sd = float(steady_current(model, holding)), 0.02 * capacitance(model)
    noise = stimuli.ornstein_uhlenbeck(mean, sd, 1000.0, seed=0)
    initial = steady_state(model, holding)
    run = integrate(
        model, noise, noise.end, initial=initial, record_interval=1.0, voltage_only=True
    )
    own = sd * FLUCTUATION / max(float(run.states.std()), 1e-6)
    # The impedance at rest misleads where it is extreme, since it differs near threshold.
    unit = float(own ** (2 / 3) * (_PLAIN_NOISE * capacitance(model)) ** (1 / 3))
    return OperatingRange(start, min(found.span, _WIDEST_SPAN * unit), unit)


def _phasic_noise(model: Model, found: Excitability) -> float:
    unit = stimuli.ornstein_uhlenbeck(0.0, 1.0, 2000.0, seed=0)
    enough = round(_PHASIC_RATE * unit.end / 1000)
    low, high = found.first_current / 16, found.first_current * 4
    for _ in range(7):
        sd = math.sqrt(low * high)
        noise = unit._replace(values=sd * unit.values)
        run = integrate(model, noise, unit.end, max_spikes=enough, tolerance=1e-2)
        low, high = (low, sd) if len(run.spike_time) == enough else (sd, high)
    return math.sqrt(low * high)
