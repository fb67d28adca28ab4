"""Turning the current, conductances and duration that a user gives into the integrator's input."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bio2if.errors import InputError, require_finite
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import (
    Conductance,
    Input,
    as_conductance_list,
    combine_inputs,
    require_non_negative,
)
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

_RAMP_ROUNDING = 1e-12  # mS/cm²; a ramp down to 0 may end this far below it
_DURATION_ROUNDING = 1e-9  # the share by which a run may outlast its samples


class AppliedInput(NamedTuple):
    """The input of a run in current clamp.

    Attributes
    ----------
    current
        The applied current, in µA/cm².
    synapses
        Each conductance in mS/cm², with its reversal in mV.
    total
        Their sum, as the integrator takes it.
    """

    current: Stimulus
    synapses: list[tuple[Stimulus, float]]
    total: Input

    def synaptic_current(self, time: Array, V: Array) -> Array:
        """Return the sum of ``g (reversal - V)`` at each time, in µA/cm²."""
        currents = [g.at(time) * (reversal - V) for g, reversal in self.synapses]
        return np.sum(currents, axis=0)


def applied_input(
    current: Any, conductances: Sequence[Conductance] | None, sample_interval: float | None
) -> AppliedInput:
    """Check these arguments of `simulate`, and return the input that they describe."""
    stimulus = as_stimulus(current, sample_interval)
    synapses = []
    for index, conductance in enumerate(as_conductance_list(conductances)):
        time_course = _conductance_time_course(conductance, index, sample_interval)
        synapses.append((time_course, float(conductance.reversal)))
    return AppliedInput(stimulus, synapses, total=combine_inputs(stimulus, synapses))


def as_stimulus(argument: Any, sample_interval: float | None) -> Stimulus:
    """Return a stimulus, a constant or an array of samples as a stimulus."""
    if isinstance(argument, Stimulus):
        return argument
    if not isinstance(argument, list | tuple) and np.ndim(argument) == 0:
        return stimuli.constant(argument)
    if sample_interval is None:
        raise InputError("an array of samples needs sample_interval, the ms that each is held")
    return stimuli.sampled(argument, sample_interval)


def run_duration(stimulus: Stimulus, duration: float | None) -> float:
    """Return the ms that a run lasts: `duration`, checked, or else the length of the stimulus."""
    if duration is None:
        if stimulus.end == np.inf:
            raise InputError("give a duration in ms; only a sampled stimulus has its own")
        duration = stimulus.end
    duration = require_finite("duration", duration, above=0)
    if duration > stimulus.end * (1 + _DURATION_ROUNDING):
        raise InputError(
            f"the samples last {stimulus.end:g} ms, less than the duration of {duration:g} ms"
        )
    return duration


def _conductance_time_course(
    conductance: Conductance, index: int, sample_interval: float | None
) -> Stimulus:
    """Return a conductance's samples as a stimulus, which must nowhere be negative."""
    try:
        g = as_stimulus(conductance.samples, sample_interval)
    except InputError as error:
        problem = str(error).replace("current", "value")
        raise InputError(f"conductance {index + 1}: {problem}") from None
    at_piece_ends = g.values[:-1] + g.slopes[:-1] * np.diff(g.times)
    lowest = min(g.values.min(), (at_piece_ends + _RAMP_ROUNDING).min(initial=0.0))
    require_non_negative(index, lowest)
    return g
