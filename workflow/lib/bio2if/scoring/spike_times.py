"""Γ beside the twin's, from as many repeats as it takes to tell on which side of a limit it lies.

A *repeat* is a run under fresh noise of the same statistics. One of 10 s leaves a sensitive cell's
Γ uncertain by 0.1, which would decide a verdict by chance.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bio2if import tuning, units
from bio2if.analysis.scores import coincidence_error, coincidence_factor, jackknife_gammas
from bio2if.reduction.neuron import Neuron
from bio2if.scoring.checks import GAMMA_SHARE, LOWEST_TWIN_GAMMA
from bio2if.simulation.integrate import Trajectory
from bio2if.targets.experiments import Experiment, run_model
from bio2if.targets.target import Entries
from bio2if.units import Array

# The inputs of a test set, in the two groups that a verdict checks.
Inputs = tuple[int, ...]
CURRENTS: Inputs = (0, 1, 2)  # the three levels of noise
CONDUCTANCES: Inputs = (3,)

_BLOCKS = 10  # stretches of a repeat, which the jackknife leaves out in turn
_FEWEST_SPIKES = 10  # under conductances, for a Γ that means anything


class Observation(NamedTuple):
    """What a target and its twin did in one experiment."""

    experiment: Experiment
    truth: Trajectory
    twin_spikes: Array


Observe = Callable[[Inputs, int], list[Observation]]
"""Returns the observations under a group of inputs, in the repeat of that number."""


class Margin(NamedTuple):
    """``Γ - GAMMA_SHARE.good * Γ_twin``, and its standard error. NaN without enough spikes."""

    size: float
    error: float

    def exceeds(self, standard_errors: float) -> bool:
        """Tell whether it is at least so many standard errors, or there is nothing to score."""
        return not self.size < standard_errors * self.error


@dataclass(frozen=True)
class _Trains:
    """The spikes under one input, with the repeats laid end to end."""

    truth: Array
    twin: Array
    neuron: Array
    duration: float
    blocks: int

    @cached_property
    def gamma(self) -> float:
        return coincidence_factor(self.truth, self.neuron, self.duration)

    @cached_property
    def twin_gamma(self) -> float:
        return coincidence_factor(self.truth, self.twin, self.duration)

    @cached_property
    def gamma_error(self) -> float:
        return coincidence_error(self.truth, self.neuron, self.duration, self.blocks)

    def margin_variance(self, twin_weight: float) -> float:
        """Return the variance of ``Γ - twin_weight * Γ_twin``, by the jackknife."""
        of_neuron = jackknife_gammas(self.truth, self.neuron, self.duration, self.blocks)
        of_twin = jackknife_gammas(self.truth, self.twin, self.duration, self.blocks)
        margins = np.nan_to_num(of_neuron) - twin_weight * np.nan_to_num(of_twin)
        return (self.blocks - 1) * float(margins.var())


class SpikeTimes:
    """A neuron's runs under the noisy inputs of a test set. Each is made when first needed."""

    def __init__(self, neuron: Neuron, observe: Observe, can_repeat: bool) -> None:
        self._neuron = neuron
        self._observe = observe
        self._can_repeat = can_repeat
        self._runs: dict[Inputs, list[list[Trajectory]]] = {CURRENTS: [], CONDUCTANCES: []}
        self._joined: dict[Inputs, list[_Trains]] = {}

    def first_runs(self, inputs: Inputs) -> list[Trajectory]:
        """Return its run under each input, in the first repeat."""
        if not self._runs[inputs]:
            self._run_repeat(inputs)
        return self._runs[inputs][0]

    def _run_repeat(self, inputs: Inputs) -> None:
        repeats = self._runs[inputs]
        observations = self._observe(inputs, len(repeats))
        repeats.append([run_model(self._neuron, observed.experiment) for observed in observations])
        self._joined[inputs] = [
            self._join(inputs, place, [runs[place].spike_time for runs in repeats])
            for place in range(len(inputs))
        ]

    def add_repeat(self, inputs: Inputs) -> bool:
        """Add a repeat of these inputs, unless they have had the most. Tell whether it did."""
        self.first_runs(inputs)
        runs = len(self._runs[inputs]) * len(inputs)
        if not self._can_repeat or runs >= tuning.MOST_NOISE_RUNS:
            return False
        self._run_repeat(inputs)
        return True

    def _join(self, inputs: Inputs, place: int, spikes_of_repeats: Sequence[Array]) -> _Trains:
        """Lay the repeats of one input end to end, with these spikes as the neuron's."""
        truth, twin, neuron = [], [], []
        elapsed = 0.0
        for repeat, spikes in enumerate(spikes_of_repeats):
            observed = self._observe(inputs, repeat)[place]
            truth.append(elapsed + observed.truth.spike_time)
            twin.append(elapsed + observed.twin_spikes)
            neuron.append(elapsed + spikes)
            elapsed += observed.experiment.duration
        return _Trains(
            truth=np.concatenate(truth),
            twin=np.concatenate(twin),
            neuron=np.concatenate(neuron),
            duration=elapsed,
            blocks=_BLOCKS * len(spikes_of_repeats),
        )

    def _trains(self, inputs: Inputs) -> list[_Trains]:
        self.first_runs(inputs)
        return self._joined[inputs]

    def _gamma(self, inputs: Inputs, place: int, trains: _Trains) -> float:
        """Return Γ: 0 if its run under a current broke off, NaN with too few synaptic spikes."""
        if inputs == CONDUCTANCES:
            has_enough_spikes = max(len(trains.truth), len(trains.neuron)) >= _FEWEST_SPIKES
            return trains.gamma if has_enough_spikes else math.nan
        first_duration = self._observe(inputs, 0)[place].experiment.duration
        broke_off = self.first_runs(inputs)[place].end < first_duration
        return 0.0 if broke_off else trains.gamma

    def gammas(self, inputs: Inputs) -> Array:
        """Return the neuron's Γ under each input."""
        all_trains = enumerate(self._trains(inputs))
        return np.array([self._gamma(inputs, place, trains) for place, trains in all_trains])

    def twin_gammas(self, inputs: Inputs) -> Array:
        """Return the twin's Γ under each input."""
        return np.array([trains.twin_gamma for trains in self._trains(inputs)])

    def gammas_of(self, runner: Callable[[Experiment], Array]) -> list[float]:
        """Return Γ under the same noisy currents of another runner, such as the fast form."""
        self.first_runs(CURRENTS)
        repeats = [self._observe(CURRENTS, k) for k in range(len(self._runs[CURRENTS]))]
        gammas = []
        for place in range(len(CURRENTS)):
            spikes = [runner(observations[place].experiment) for observations in repeats]
            gammas.append(self._join(CURRENTS, place, spikes).gamma)
        return gammas

    def margin(self, inputs: Inputs) -> Margin:
        """Return the margin of the mean Γ, with its error by the jackknife over stretches."""
        gammas, twin_gammas, scored = [], [], []
        for place, trains in enumerate(self._trains(inputs)):
            gamma = self._gamma(inputs, place, trains)
            if not math.isnan(gamma):
                gammas.append(gamma)
                twin_gammas.append(np.nan_to_num(trains.twin_gamma))
                scored.append(trains)
        if not scored:
            return Margin(math.nan, 0.0)
        twin_gamma = float(np.mean(twin_gammas))
        size = np.mean(gammas) - GAMMA_SHARE.good * max(twin_gamma, LOWEST_TWIN_GAMMA)
        # Below the floor the limit is a constant, so the twin's scatter does not count.
        twin_weight = GAMMA_SHARE.good if twin_gamma > LOWEST_TWIN_GAMMA else 0.0
        variance = sum(trains.margin_variance(twin_weight) for trains in scored)
        return Margin(float(size), math.sqrt(variance) / len(scored))

    def repeat_until_decided(self, inputs: Inputs, accept: float = tuning.DECIDED_SE) -> Margin:
        """Add repeats until the margin is clearly negative, or `accept` standard errors."""
        while True:
            margin = self.margin(inputs)
            is_decided = margin.exceeds(accept) or not margin.exceeds(-tuning.DECIDED_SE)
            if is_decided or not self.add_repeat(inputs):
                return margin

    def entries(self) -> Entries:
        """Return a scorecard's entries on spike times, from all repeats so far."""
        entries: Entries = {}
        for name, (values, unit) in self._scores(CURRENTS).items():
            entries[name] = ("level",), values, unit
        for name, (values, unit) in self._scores(CONDUCTANCES).items():
            entries[f"conductance_{name}"] = (), values[0], unit
        return entries

    def _scores(self, inputs: Inputs) -> dict[str, tuple[Sequence[float] | Array, str]]:
        all_trains = self._trains(inputs)
        return {
            "gamma": (self.gammas(inputs), units.NONE),
            "gamma_twin": (self.twin_gammas(inputs), units.NONE),
            "gamma_error": ([trains.gamma_error for trains in all_trains], units.NONE),
            "scored_time": ([trains.duration for trains in all_trains], units.TIME),
        }
