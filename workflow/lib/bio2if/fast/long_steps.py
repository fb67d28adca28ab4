"""How long a step a fast form can take, beyond the one that it was made for."""

from collections.abc import Sequence

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.fixed_step import FixedStep
from bio2if.reduction.fast_form import EXPORT_STEP
from bio2if.simulation import stimuli
from bio2if.units import Array

_LONGER_STEPS = (0.125, 0.2, 0.25)  # ms; past these, synapses of a few ms are lost as well
_DURATION = 5000.0  # ms of each run
_CONSTANT_LEVELS = (0.05, 0.3, 0.6, 1.0)  # spans of the operating range above its start
_NOISY_LEVELS = (0.0, 0.3)  # the same for the means of noisy currents
_MISCOUNTED_SHARE = 0.015  # of all spikes, from which a step is too long


def longest_step(
    run: FixedStep, start: Array, values: Sequence[float], operating: OperatingRange
) -> float:
    """Return the longest step in ms that keeps the spike counts of `EXPORT_STEP`.

    The counts are those under constant and noisy currents across the `operating` range, from the
    state `start`, and with the adjustable parameters at `values`.
    """
    currents = []
    for level in _CONSTANT_LEVELS:
        currents.append(stimuli.constant(operating.start + level * operating.span))
    for seed, level in enumerate(_NOISY_LEVELS):
        mean = operating.start + level * operating.span
        currents.append(stimuli.ornstein_uhlenbeck(mean, 2 * operating.noise, _DURATION, seed))

    def spike_counts(step: float) -> Array:
        return np.array([len(run(current, _DURATION, start, values, step)) for current in currents])

    usual_counts = spike_counts(EXPORT_STEP)
    longest = EXPORT_STEP
    for step in _LONGER_STEPS:
        miscounted = np.abs(spike_counts(step) - usual_counts).sum()
        if miscounted >= _MISCOUNTED_SHARE * usual_counts.sum():
            break
        longest = step
    return longest
