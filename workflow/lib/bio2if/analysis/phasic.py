"""Phasic models, which fire at the start of a step or to noise, and never to a constant current."""

import numpy as np

from bio2if.analysis.bifurcations import resting_state
from bio2if.analysis.excitability import Excitability, excitability
from bio2if.analysis.firing import Firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model, capacitance, resets
from bio2if.units import Array

_STEP_DURATION = 100.0  # ms
_SAMPLE_INTERVAL = 0.05  # ms
_STRONGEST_STEP = 300.0  # mV/ms at which it starts to charge the membrane
_STEP_SIZES = 2.0 ** np.arange(-12, 1)  # that are tried, as shares of the strongest
_BISECTIONS = 10  # these give the rheobase to 0.1 %
# A membrane without spikes crosses the threshold too under a large enough step, but gradually. A
# spike is all or none: a slightly weaker step than the rheobase stays far below the threshold.
_SLIGHTLY_WEAKER = 0.02  # of the rheobase
_FAR_BELOW = 8.0  # mV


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
        tonic = excitability(model, span)
        only_oscillates = resets(model) and not tonic.firing.counted
        if only_oscillates:
            return phasic(model) or tonic
        return tonic
    except NeverSpikes:
        type_III = phasic(model)
        if type_III is None:
            raise
        return type_III


def phasic(model: Model) -> Excitability | None:
    """Return Type III excitability, or None if no step from rest gives an all-or-none spike.

    Each of its currents, and its span, is the rheobase: the smallest step that gives a spike.
    """
    rest = resting_state(model)
    if rest is None:
        return None
    rheobase = _rheobase(model, rest.state)
    if rheobase is None:
        return None
    weaker = _step_response(model, rest.state, (1 - _SLIGHTLY_WEAKER) * rheobase)
    if not resets(model) and weaker.states.max() > model.spike_threshold - _FAR_BELOW:
        return None
    return Excitability(
        onset=None,
        first_current=rheobase,
        lowest_current=rheobase,
        span=rheobase,
        firing_current=rheobase,
        firing=Firing.silent(rest.state),
        last_state=rest.state,
    )


def _rheobase(model: Model, rest: Array) -> float | None:
    """Return the smallest step from rest under which V crosses the threshold, in µA/cm²."""
    for current in capacitance(model) * _STRONGEST_STEP * _STEP_SIZES:
        if len(_step_response(model, rest, current).spike_time):
            high = float(current)
            break
    else:
        return None
    low = high / 2
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if len(_step_response(model, rest, middle).spike_time):
            high = middle
        else:
            low = middle
    return high


def _step_response(model: Model, rest: Array, current: float) -> Trajectory:
    """Return V under a current step, up to the first spike."""
    return integrate(
        model,
        current,
        _STEP_DURATION,
        initial=rest,
        record_interval=_SAMPLE_INTERVAL,
        voltage_only=True,
        max_spikes=1,
    )
