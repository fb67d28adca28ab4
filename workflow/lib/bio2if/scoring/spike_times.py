"""Γ beside the twin's, on as much fresh noise as it takes to tell on which side of a limit it is.

One take of 10 s leaves a sensitive cell's Γ uncertain by 0.1, which would decide a verdict by lot.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bio2if import tuning, units
from bio2if.analysis.scores import coincidence_error, coincidence_factor, without_each_block
from bio2if.reduction.base import Neuron
from bio2if.scoring.reference import Entries
from bio2if.scoring.unseen_inputs import Responses, Trial, synaptic_gamma
from bio2if.scoring.verdict import GOOD_GAMMA, LOWEST_TWIN
from bio2if.simulation.conductances import Input
from bio2if.simulation.stimuli import Stimulus
from bio2if.units import Array

CURRENTS, CONDUCTANCES = (0, 1, 2), (3,)
"""The inputs of a take that the verdict judges together."""
_BLOCKS = 10  # of a take, which the jackknife leaves out in turn


class Margin(NamedTuple):
    """By how much Γ exceeds what is "good", with its standard error. NaN without enough spikes."""

    size: float
    error: float

    def exceeds(self, errors: float) -> bool:
        """Tell whether it is at least so many of its errors, or there is nothing to judge."""
        return not self.size < errors * self.error


class SpikeTimes:
    """A neuron's spikes under each input of a trial, in one take after another."""

    def __init__(self, trial: Trial, neuron: Neuron, first: Responses) -> None:
        self.trial, self._neuron = trial, neuron
        self._own = [[run.spike_time] for run in first.runs] + [[first.synaptic]]
        self._broken = [run.end < trial.duration for run in first.runs] + [False]

    def _joined(self, takes: Sequence[Array]) -> Array:
        return np.concatenate([x + n * self.trial.duration for n, x in enumerate(takes)])

    def _trains(self, k: int) -> tuple[Array, Array, Array, float]:
        """Return the spikes of the cell, the twin and the neuron, take after take, and the ms."""
        takes = len(self._own[k])
        truth, twin = zip(*(self.trial.take(n, k) for n in range(takes)), strict=True)
        trains = self._joined(truth), self._joined(twin), self._joined(self._own[k])
        return *trains, takes * self.trial.duration

    def _gammas(self, k: int, *trains: Array, duration: float) -> tuple[float, float]:
        truth, twin, own = trains
        score = synaptic_gamma if k in CONDUCTANCES else coincidence_factor
        gamma = 0.0 if self._broken[k] else score(truth, own, duration)
        return gamma, coincidence_factor(truth, twin, duration)

    def margin(self, inputs: Sequence[int]) -> Margin:
        """Return the margin of the mean Γ, with an error by the jackknife over stretches."""
        means, without, blocks = [], [], _BLOCKS * len(self._own[inputs[0]])
        for k in inputs:
            truth, twin, own, duration = self._trains(k)
            if not np.isnan((gammas := self._gammas(k, truth, twin, own, duration=duration))[0]):
                means.append(gammas)
                without.append(
                    [without_each_block(truth, x, duration, blocks) for x in (own, twin)]
                )
        if not means:
            return Margin(np.nan, 0.0)
        gamma, ceiling = np.nan_to_num(means).mean(axis=0)
        weights = [1, -GOOD_GAMMA * (ceiling > LOWEST_TWIN)]
        variance = (blocks - 1) * (weights @ np.nan_to_num(without)).var(axis=1).sum()
        size = gamma - GOOD_GAMMA * max(ceiling, LOWEST_TWIN)
        return Margin(float(size), float(np.sqrt(variance)) / len(means))

    def extend(self, inputs: Sequence[int]) -> bool:
        """Add a take of these inputs, unless they have had the most; tell whether it did."""
        if (n := len(self._own[inputs[0]])) * len(inputs) >= tuning.MOST_RUNS:
            return False
        for k in inputs:
            self._own[k].append(self.trial.run(self._neuron, self.trial.input(n, k)).spike_time)
        return True

    def settle(self, inputs: Sequence[int], enough: float = tuning.CLEAR) -> Margin:
        """Add takes until the margin is clearly negative, or `enough` of its errors."""
        while True:
            margin = self.margin(inputs)
            decided = margin.exceeds(enough) or not margin.exceeds(-tuning.CLEAR)
            if decided or not self.extend(inputs):
                return margin

    def gammas_of(self, run: Callable[[Input | Stimulus], Array]) -> list[float]:
        """Return Γ under each noisy current of another runner, which gives a take's spikes."""
        found = []
        for k in CURRENTS:
            truth, *_, duration = self._trains(k)
            own = [run(self.trial.input(n, k)) for n in range(len(self._own[k]))]
            found.append(coincidence_factor(truth, self._joined(own), duration))
        return found

    def measures(self) -> Entries:
        """Return a scorecard's entries on spike times, from all takes."""
        rows = []
        for k, takes in enumerate(self._own):
            truth, twin, own, duration = self._trains(k)
            error = coincidence_error(truth, own, duration, _BLOCKS * len(takes))
            rows.append((*self._gammas(k, truth, twin, own, duration=duration), error, duration))
        entries: Entries = {}
        names = {"gamma": units.NONE, "gamma_twin": units.NONE, "gamma_error": units.NONE}
        names["scored_time"] = units.TIME
        for (name, unit), (*levels, last) in zip(names.items(), np.array(rows).T, strict=True):
            entries |= {name: (("level",), levels, unit), f"conductance_{name}": ((), last, unit)}
        return entries
