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
    """The input ``current - shunt V``. `shunt` has rows of values and of slopes, or none."""

    current: Stimulus
    shunt: Array


NO_SHUNT = np.zeros((0, 0))


def listed(conductances: Conductance | Sequence[Conductance] | None) -> list[Conductance]:
    """Return the argument `conductances` as a list, or refuse it."""
    given = [conductances] if isinstance(conductances, Conductance) else conductances
    if given is None:
        return []
    if not isinstance(given, list | tuple) or not all(isinstance(g, Conductance) for g in given):
        raise InputError("conductances takes a list of bio2if.Conductance(samples, reversal)")
    return list(given)


def require_positive(number: int, lowest: float) -> None:
    """Refuse a negative conductance, which is most often an inhibitory one with a sign."""
    if lowest < 0:
        raise InputError(
            f"conductance {number + 1} falls to {lowest:g} mS/cm²; it must not be negative, since "
            "its reversal alone makes it inhibit. Clip noise at 0"
        )


def combined(current: Stimulus, conductances: Sequence[tuple[Stimulus, float]]) -> Input:
    """Sum a current and pairs of a conductance and its reversal, on the pieces of them all."""
    if not conductances:
        return Input(current, NO_SHUNT)
    stimuli = [current, *(stimulus for stimulus, _ in conductances)]
    times = np.unique(np.concatenate([stimulus.times.round(9) for stimulus in stimuli]))
    total, *parts = (np.array([one.at(times), one.slopes[one.piece(times)]]) for one in stimuli)
    for part, (_, reversal) in zip(parts, conductances, strict=True):
        total += reversal * part
    end = min(stimulus.end for stimulus in stimuli)
    return Input(Stimulus(times, total[0].copy(), total[1].copy(), end), np.sum(parts, axis=0))
