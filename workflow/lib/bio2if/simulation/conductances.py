"""Synaptic input: conductances with reversal potentials, beside the applied current."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bio2if.errors import InputError
from bio2if.simulation.arguments import as_number
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array


@dataclass(frozen=True, eq=False)
class Conductance:
    """A synaptic input, which passes the current ``samples * (reversal - V)``.

    Parameters
    ----------
    samples
        In mS/cm², and never negative. It is whatever the current may be in the same call: a
        constant, samples that are each held for `sample_interval`, or, except in a population, a
        stimulus.
    reversal
        In mV.

    Examples
    --------
    >>> import bio2if
    >>> drive = [Conductance(0.3, reversal=0)]
    >>> run = bio2if.simulate(bio2if.load("connor_stevens"), 0.0, 100, conductances=drive)
    >>> run["spike_time"].size > 0
    True
    """

    samples: ArrayLike | Stimulus
    reversal: float

    def __post_init__(self) -> None:
        as_number("a conductance's reversal", self.reversal)


class Input(NamedTuple):
    """All input to a model, as the integrator takes it: the current ``current(t) - shunt(t) V``.

    Attributes
    ----------
    current
        The applied current plus ``g E`` of each conductance g with reversal E, in µA/cm².
    shunt
        The sum of the conductances, in mS/cm². It has a row of values and a row of slopes, with a
        column for each piece of `current`. Without conductances it is `NO_SHUNT`.
    """

    current: Stimulus
    shunt: Array


NO_SHUNT = np.zeros((0, 0))
_TIME_DECIMALS = 9  # times in ms that agree to so many decimals differ only by rounding


def as_conductance_list(
    conductances: Conductance | Sequence[Conductance] | None,
) -> list[Conductance]:
    """Return the argument `conductances` as a list, or refuse it."""
    if conductances is None:
        return []
    if isinstance(conductances, Conductance):
        return [conductances]
    is_sequence = isinstance(conductances, list | tuple)
    if not (is_sequence and all(isinstance(item, Conductance) for item in conductances)):
        raise InputError("conductances takes a list of bio2if.Conductance(samples, reversal)")
    return list(conductances)


def require_non_negative(number: int, lowest: float) -> None:
    """Refuse conductance `number`, counted from 0, if its `lowest` value is negative.

    That is most often an inhibitory conductance that was given a minus sign.
    """
    if lowest < 0:
        raise InputError(
            f"conductance {number + 1} falls to {lowest:g} mS/cm²; it must not be negative, since "
            "its reversal alone makes it inhibit. Clip noise at 0"
        )


def combine_inputs(current: Stimulus, conductances: Sequence[tuple[Stimulus, float]]) -> Input:
    """Return the sum of a current and of conductances, each paired with its reversal in mV.

    The sum starts a new piece wherever any of them does, and ends with the first that ends.
    """
    if not conductances:
        return Input(current, NO_SHUNT)
    stimuli = [current, *(conductance for conductance, _ in conductances)]
    all_times = [stimulus.times.round(_TIME_DECIMALS) for stimulus in stimuli]
    times = np.unique(np.concatenate(all_times))
    total_current = _values_and_slopes(current, times)
    shunts = []
    for conductance, reversal in conductances:
        shunt = _values_and_slopes(conductance, times)
        total_current += reversal * shunt
        shunts.append(shunt)
    summed_current = Stimulus(
        times=times,
        values=total_current[0].copy(),
        slopes=total_current[1].copy(),
        end=min(stimulus.end for stimulus in stimuli),
    )
    return Input(summed_current, np.sum(shunts, axis=0))


def _values_and_slopes(stimulus: Stimulus, times: Array) -> Array:
    return np.array([stimulus.at(times), stimulus.slopes[stimulus.piece(times)]])
