"""The inputs of an export's examples: strong enough to fire it, and within its fitted currents."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.fixed_step import FixedStep
from bio2if.fast.training_states import operating_range_or_guess
from bio2if.reduction.neuron import Neuron
from bio2if.simulation import stimuli

_DRIVING_FORCE = 50.0  # mV, at which the examples' synapses pass their current
_EXAMPLE_DURATION = 500.0  # ms
_EXAMPLE_LEVEL = 0.3  # operating ranges above the onset of firing
_FEWEST_SPIKES = 3  # in an example, for the neuron to count as firing
_LEAST_HEADROOM = 0.1  # share of the fitted currents that must lie above the onset
_ONSET_CANDIDATES = 16  # currents that are tried if the expected onset does not fire the neuron


class ExampleInputs(NamedTuple):
    """A `current` at which a neuron fires, and a strong synaptic `conductance`."""

    current: float
    conductance: float

    def scaled(self, factor: float) -> "ExampleInputs":
        """Return both in other units, such as pA and nS instead of µA/cm² and mS/cm²."""
        return ExampleInputs(factor * self.current, factor * self.conductance)

    def formatted(self) -> dict[str, str]:
        """Return the numbers as the templates of the examples print them."""
        return {
            "current": f"{self.current:.4g}",
            "conductance": f"{self.conductance:.2g}",
            "synaptic_current": f"{_DRIVING_FORCE * self.conductance:.2g}",
        }


def firing_range(neuron: Neuron, run: FixedStep, values: Sequence[float]) -> OperatingRange:
    """Return the part of the neuron's operating range that was fitted, and in which it fires.

    `run` is its fast form, with the adjustable parameters at `values`.
    """
    onset, span, noise = operating_range_or_guess(neuron)
    if neuron.fitted is None:
        return OperatingRange(onset, span, noise)
    low, high = neuron.fitted.currents_for(neuron.varied, neuron.used())
    highest_onset = high - _LEAST_HEADROOM * (high - low)
    onset = min(onset, highest_onset)
    span = min(span, high - onset)

    def fires(current: float) -> bool:
        spikes = run(stimuli.constant(current), _EXAMPLE_DURATION, neuron.initial_state(), values)
        return len(spikes) >= _FEWEST_SPIKES

    # A neuron from recordings may need far more current than its steady states suggest.
    if not fires(onset + _EXAMPLE_LEVEL * span):
        candidates = np.linspace(onset, highest_onset, _ONSET_CANDIDATES).tolist()
        onset = next(filter(fires, candidates), highest_onset)
        span = high - onset
        noise = max(noise, 0.5 * span)
    return OperatingRange(onset, span, min(noise, high - onset))


def example_inputs(firing: OperatingRange) -> ExampleInputs:
    """Return the inputs of the examples, in µA/cm² and mS/cm²."""
    return ExampleInputs(
        current=firing.start + _EXAMPLE_LEVEL * firing.span,
        conductance=firing.noise / _DRIVING_FORCE,
    )
