"""The inputs of an export's examples: strong enough to fire it, and within its fitted currents."""

from collections.abc import Sequence

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.fixed_step import FixedStep
from bio2if.fast.visits import operating
from bio2if.reduction.base import Neuron
from bio2if.simulation import stimuli

DRIVING_FORCE = 50.0  # mV, at which the examples' synapses pass their current
_DURATION = 500.0  # ms of an example
_EXAMPLE_LEVEL = 0.3  # operating ranges above the onset of firing
_LEAST_ROOM = 0.1  # of the fitted currents' range, that the onset leaves below their top
_TRIED_CURRENTS = 16


def firing_range(neuron: Neuron, run: FixedStep, values: Sequence[float]) -> OperatingRange:
    """Return the part of the neuron's operating range that was fitted, and in which it fires.

    `run` is its fast form, with the adjustable parameters at `values`.
    """
    onset, span, noise = operating(neuron)
    if neuron.fitted is None:
        return OperatingRange(onset, span, noise)
    low, high = neuron.fitted.currents_for(neuron.varied, neuron.used())
    highest_onset = high - _LEAST_ROOM * (high - low)
    onset = min(onset, highest_onset)
    span = min(span, high - onset)

    def fires(current: float) -> bool:
        return len(run(stimuli.constant(current), _DURATION, neuron.initial_state(), values)) > 2

    # A neuron from recordings may need far more current than its steady states suggest.
    if not fires(onset + _EXAMPLE_LEVEL * span):
        tried = np.linspace(onset, highest_onset, _TRIED_CURRENTS).tolist()
        onset = next(filter(fires, tried), highest_onset)
        span = high - onset
        noise = max(noise, 0.5 * span)
    return OperatingRange(onset, span, min(noise, high - onset))


def example_inputs(firing: OperatingRange) -> tuple[float, float]:
    """Return a current at which a neuron fires, and a strong synaptic conductance."""
    return firing.start + _EXAMPLE_LEVEL * firing.span, firing.noise / DRIVING_FORCE
