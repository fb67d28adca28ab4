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

FLUCTUATION = 4.0  # mV; the sd of V that one unit of noise should give
_TYPICAL_NOISE = 0.7  # mV/ms; moves a passive 10 ms membrane by FLUCTUATION
_WIDEST_SPAN = 15.0  # units of noise

# The impedance of a model that fires steadily is measured with weak noise, below its onset.
_TEST_NOISE = 0.02  # mV/ms; its sd over the capacitance
_TEST_DURATION = 1000.0  # ms
_BELOW_ONSET = 8.0  # mV below the last rest, so that the noise meets no spike
_USUAL_ONSET = -60.0  # mV; stands for that rest if there is none

_PHASIC_RATE = 8.0  # Hz that one unit of noise drives in a phasic model
_PHASIC_DURATION = 2000.0  # ms
_PHASIC_BISECTIONS = 7  # these narrow a factor of 64 down to 3 %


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


def operating_range(model: Model, excitability: Excitability) -> OperatingRange:
    """Measure a model's operating range."""
    start = excitability.working_current
    if excitability.type == "III":
        noise = _phasic_noise(model, rheobase=excitability.first_current)
        return OperatingRange(start, excitability.span, noise)
    noise = _subthreshold_noise(model, excitability)
    return OperatingRange(start, min(excitability.span, _WIDEST_SPAN * noise), noise)


def _subthreshold_noise(model: Model, excitability: Excitability) -> float:
    """Return the sd of a current that moves V by about `FLUCTUATION` below the threshold."""
    last_rest = resting_state(model, excitability.first_current - 1e-3 * excitability.span)
    holding_V = (_USUAL_ONSET if last_rest is None else last_rest.V) - _BELOW_ONSET
    holding_current = float(steady_current(model, holding_V))
    test_sd = _TEST_NOISE * capacitance(model)
    current = stimuli.ornstein_uhlenbeck(holding_current, test_sd, _TEST_DURATION, seed=0)
    run = integrate(
        model,
        current,
        current.end,
        initial=steady_state(model, holding_V),
        record_interval=1.0,
        voltage_only=True,
    )
    measured = test_sd * FLUCTUATION / max(float(run.states.std()), 1e-6)
    # The impedance at rest misleads where it is extreme, since it differs near threshold. So this
    # is a weighted geometric mean with a typical membrane's value.
    typical = _TYPICAL_NOISE * capacitance(model)
    return float(measured ** (2 / 3) * typical ** (1 / 3))


def _phasic_noise(model: Model, rheobase: float) -> float:
    """Return the sd of a current with mean 0 that makes a phasic model fire at `_PHASIC_RATE`."""
    unit_noise = stimuli.ornstein_uhlenbeck(0.0, 1.0, _PHASIC_DURATION, seed=0)
    wanted_spikes = round(_PHASIC_RATE * unit_noise.end / 1000)
    low = rheobase / 16
    high = rheobase * 4
    for _ in range(_PHASIC_BISECTIONS):
        sd = math.sqrt(low * high)
        current = unit_noise._replace(values=sd * unit_noise.values)
        run = integrate(model, current, current.end, max_spikes=wanted_spikes, tolerance=1e-2)
        if len(run.spike_time) == wanted_spikes:
            high = sd
        else:
            low = sd
    return math.sqrt(low * high)
