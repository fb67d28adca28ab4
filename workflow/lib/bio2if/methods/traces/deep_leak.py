"""The leak of a whole cell below the voltages that its neuron was fitted at."""

from dataclasses import replace

import numpy as np

from bio2if.reduction.traced_neuron import TracedNeuron
from bio2if.targets.whole_cell import WholeCellTarget, constant_step

_DEPTH = 30.0  # mV below the fitted voltages, at which the step aims
_MOST_STEPS = 5
_MOST_CHANGE = 4.0  # the factor by which one step's extra current may differ from the last one's


def with_measured_leak(neuron: TracedNeuron, target: WholeCellTarget) -> TracedNeuron:
    """Return the neuron that settles where the cell does under a strong hyperpolarising step.

    That is ``leak = (I_ion(lowest) - I_step) / (lowest - V_end)``. The step is adjusted until it
    ends about `_DEPTH` below the fitted voltages. If none does, the slope of the fit is kept.
    """
    lowest_current = float(neuron.steady_current(np.array([neuron.lowest]))[0])
    extra_current = _DEPTH * max(neuron.fitted_leak(), neuron.leak)
    for _ in range(_MOST_STEPS):
        (voltage,) = target.runner([target.job(constant_step(lowest_current - extra_current))])
        reached = (neuron.lowest - float(voltage[-1])) / _DEPTH
        if 0.5 < reached < 2:
            return replace(neuron, leak=extra_current / (reached * _DEPTH))
        reached = np.nan_to_num(reached, nan=np.inf)
        extra_current /= float(np.clip(reached, 1 / _MOST_CHANGE, _MOST_CHANGE))
    return replace(neuron, leak=neuron.fitted_leak())
