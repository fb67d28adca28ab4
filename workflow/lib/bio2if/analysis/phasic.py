"""Phasic models, which fire at the start of a step or to noise, and never to a constant current."""

from functools import partial

import numpy as np

from bio2if.analysis.bifurcations import resting_state
from bio2if.analysis.excitability import Excitability, excitability
from bio2if.analysis.firing import Firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, capacitance, resets

_STEP_DURATION = 100.0  # ms
_STRONGEST = 300.0  # mV/ms at which the strongest step that is tried starts to charge the membrane
# A step this much weaker than the rheobase must fall short of the threshold by so many mV. A
# membrane without spikes crosses it too under a large enough step, but gradually.
_WEAKER, _ALL_OR_NONE = 0.02, 8.0


def phasic(model: Model) -> Excitability | None:
    """Return Type III excitability, from the smallest step from rest that gives a spike.

    The result is None if no step does.
    """
    if (rest := resting_state(model)) is None:
        return None
    run = partial(integrate, model, duration=_STEP_DURATION, initial=rest.state, max_spikes=1)
    step = partial(run, record_interval=0.05, voltage_only=True)
    trials = capacitance(model) * _STRONGEST * 2.0 ** np.arange(-12, 1)
    if (high := next((float(I) for I in trials if len(step(I).spike_time)), None)) is None:
        return None
    low = high / 2
    for _ in range(10):
        middle = (low + high) / 2
        low, high = (low, middle) if len(step(middle).spike_time) else (middle, high)
    peak = step((1 - _WEAKER) * high).states.max()
    if not resets(model) and peak > model.spike_threshold - _ALL_OR_NONE:
        return None
    silent = Firing("silent", np.zeros(0), rest.state)
    return Excitability(None, high, high, high, high, silent, rest.state)


def tonic_or_phasic(model: Model, span: float | None = None) -> Excitability:
    """Return `excitability`, or `phasic` for a model that never fires steadily.

    A neuron that only oscillates below V_max is phasic too, if a step makes it spike.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    span
        The width of the operating range in µA/cm², as for `excitability`. A phasic model ignores
        it.

    Returns
    -------
    Excitability
        For a phasic model its `type` is "III", and its `first_current` is the smallest step from
        rest that gives a spike.

    Raises
    ------
    NeverSpikes
        If it neither fires steadily nor spikes at a step.

    Examples
    --------
    >>> import bio2if
    >>> cell = bio2if.load("connor_stevens")
    >>> tonic_or_phasic(cell).type
    'I'
    """
    try:
        steady = excitability(model, span)
        spikes = steady.firing.counted or not resets(model)
        return steady if spikes else phasic(model) or steady
    except NeverSpikes:
        if (found := phasic(model)) is None:
            raise
        return found
