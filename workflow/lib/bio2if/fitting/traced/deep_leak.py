"""The leak of a whole cell below the voltages that its neuron was fitted at."""

from dataclasses import replace

import numpy as np

from bio2if.fitting.traced import inputs
from bio2if.fitting.traced.survey import Range, Runner
from bio2if.reduction.traced_neuron import TracedNeuron

_DEPTH = 30.0  # mV below the fitted voltages, at which the step aims
_LEAST_DEPTH = 5.0  # mV; a step that ends above this tells nothing of the leak


def with_measured_leak(neuron: TracedNeuron, run: Runner, cell_range: Range) -> TracedNeuron:
    """Return the neuron that settles where the cell does under a strong hyperpolarising step.

    That is ``leak = (I_ion(lowest) - I_step) / (lowest - V_end)``.
    """
    estimate = neuron.fitted_leak()
    lowest_current = float(neuron.steady_current(np.array([neuron.lowest]))[0])
    (voltage,) = run([inputs.step(cell_range, lowest_current - _DEPTH * estimate)])
    depth = neuron.lowest - float(voltage[-1])
    if not _LEAST_DEPTH < depth < np.inf:  # as where the model diverges so far down
        return replace(neuron, leak=estimate)
    return replace(neuron, leak=_DEPTH * estimate / depth)
