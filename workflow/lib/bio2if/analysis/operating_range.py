"""The currents that suit a model: a unit of noise, and a span above the onset."""

import math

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


def noise_and_span(model: Model, found: Excitability) -> tuple[float, float]:
    """Return the unit of noise and the span of the operating range, both in µA/cm².

    The unit is roughly the sd of a 5 ms Ornstein-Uhlenbeck current that moves V by `FLUCTUATION`
    below threshold. For a phasic model it is the sd that makes it fire at `_PHASIC_RATE`.
    """
    if found.type == "III":
        return _phasic_noise(model, found), found.span
    rest = resting_state(model, found.first_current - 1e-3 * found.span)
    holding = (-60.0 if rest is None else rest.V) - 8.0
    mean, sd = float(steady_current(model, holding)), 0.02 * capacitance(model)
    noise = stimuli.ornstein_uhlenbeck(mean, sd, 1000.0, seed=0)
    start = steady_state(model, holding)
    run = integrate(model, noise, noise.end, initial=start, record_interval=1.0, voltage_only=True)
    own = sd * FLUCTUATION / max(float(run.states.std()), 1e-6)
    # The impedance at rest misleads where it is extreme, since it differs near threshold.
    unit = float(own ** (2 / 3) * (_PLAIN_NOISE * capacitance(model)) ** (1 / 3))
    return unit, min(found.span, _WIDEST_SPAN * unit)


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


def spread_currents(first: float, span: float, count: int) -> Array:
    """Return currents across an operating range, from a little above the onset."""
    return first + span * np.linspace(0.05, 1.0, count)
