"""The cell's answers to fresh stimuli, against which candidate neurons are judged."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import Self

import numpy as np

from bio2if import tuning
from bio2if.analysis.excitability import Excitability, excitability, spiking_branch
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.phasic import phasic
from bio2if.analysis.scores import coincidence_factor, rate_error
from bio2if.cells.cell import Cell
from bio2if.reduction.base import Neuron
from bio2if.scoring.rebound import SCORED, VALIDATED, Rebound
from bio2if.scoring.reference import Reference
from bio2if.simulation import stimuli
from bio2if.simulation.conductances import Input
from bio2if.simulation.integrate import Trajectory
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.system import Model
from bio2if.targets.input_ranges import SAMPLE_INTERVAL, Survey
from bio2if.units import Array

VALIDATION, TEST = 5, 6  # random streams; those of the training data are lower
_FEWEST_SPIKES = 10  # under conductances, for a Γ that means anything


@dataclass(frozen=True)
class Responses:
    """What a model does under a `Trial`'s noisy and constant currents, and its conductances."""

    runs: list[Trajectory]
    excitability: Excitability | None
    firing: list[Firing]
    synaptic: Array  # spike times

    @property
    def rates(self) -> Array:
        """The steady rates."""
        return np.array([firing.rate for firing in self.firing])

    @property
    def runaway(self) -> bool:
        """Whether V ever rose straight from a reset."""
        return any(run.runaway for run in self.runs)


def cycle_length(firing: Firing) -> float:
    """Return the period of a burst, or of a tonic spike."""
    if firing.pattern == "bursting":
        return firing.bursts.period
    return 1000 / firing.rate if firing.fires else math.nan


def same_pattern(a: Firing, b: Firing) -> bool:
    """Tell whether two models fire alike, down to the spikes in a burst (to a tenth of them)."""
    if a.pattern == b.pattern == "bursting":
        return abs(a.bursts.spikes - b.bursts.spikes) <= max(0.3, 0.1 * a.bursts.spikes)
    return a.pattern == b.pattern


def synaptic_gamma(truth: Array, spikes: Array, duration: float) -> float:
    """Return Γ, or NaN if neither train has enough spikes."""
    enough = max(len(truth), len(spikes)) >= _FEWEST_SPIKES
    return coincidence_factor(truth, spikes, duration) if enough else math.nan


def steady_firing(model: Model, currents: Array, found: Excitability | None) -> list[Firing]:
    """Return the firing at each current; `found` is None for a model without any of its own."""
    if found is None:
        return list(map(FiringProbe(model), currents))
    return spiking_branch(model, currents, found)


class Trial(Reference):
    """Currents and conductances that no fit has seen, and the cell's responses."""

    def __init__(
        self,
        found: Survey,
        seed: int,
        stream: int,
        duration: float,
        currents: Array,
        extra: int = 0,
    ) -> None:
        self.survey, self.duration, self.streams = found, duration, (seed, stream)
        self.levels = found.test_levels()
        self.currents, firing = found.steady_firing(currents, extra)
        self.bias = found.first + (0.3 * found.span if found.excitability.type != "III" else 0.0)
        self._inputs: dict[tuple[int, int], Input | Stimulus] = {}
        *self.noises, self.synapses = (self.input(0, k) for k in range(len(self.levels) + 1))
        self.truth = self._responses(found.cell, found.excitability, firing)
        self.recorded = self.truth.runs
        self._takes: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._between: dict[float, tuple[Array, list[Firing]]] = {}
        self._locks: dict[object, Lock] = {}

    def input(self, take: int, k: int) -> Input | Stimulus:
        """Return the noisy current at level `k`, or after those the conductances, in any take."""
        if (take, k) not in self._inputs:
            self._inputs[take, k] = self._drawn(k, [take] * (take > 0))
        return self._inputs[take, k]

    def _drawn(self, k: int, again: list[int]) -> Input | Stimulus:
        if k < len(self.levels):
            key = [*self.streams, k, *again]
            return stimuli.ornstein_uhlenbeck(*self.levels[k], self.duration, key)
        current = np.full(round(self.duration / SAMPLE_INTERVAL), self.bias)
        rng = np.random.default_rng([*self.streams, 9, *again])
        return self.survey.synaptic_input(stimuli.sampled(current, SAMPLE_INTERVAL), 1.0, rng)

    def take(self, take: int, k: int) -> tuple[Array, Array]:
        """Return the spikes of the cell and of its twin under that `input`; each is run once."""
        with self._locks.setdefault((take, k), Lock()):
            if (take, k) not in self._takes:
                drive = self.input(take, k)
                first = [*(run.spike_time for run in self.recorded), self.truth.synaptic]
                truth = self.run(self.survey.cell, drive).spike_time if take else first[k]
                self._takes[take, k] = truth, self.run(self.twin, drive).spike_time
        return self._takes[take, k]

    def prepared(self) -> Self:
        """Run the twin under the noisy currents now, as a thread with time to spare may."""
        for k in range(len(self.levels)):
            self.take(0, k)
        return self

    @cached_property
    def rebound(self) -> Rebound:
        """The steps below rest."""
        return Rebound(self.survey, SCORED if self.streams[1] == TEST else VALIDATED)

    @property
    def ceiling(self) -> Array:  # type: ignore[override]
        """The Γ of the `twin`, which is run only if that is asked for."""
        takes = (self.take(0, k) for k in range(len(self.levels)))
        return np.array([coincidence_factor(*trains, self.duration) for trains in takes])

    @property
    def twin(self) -> Cell:
        """The cell with 1 % more capacitance, which shows how sensitive its spike times are."""
        cell = self.survey.cell
        return cell.model_copy(update={"capacitance": 1.01 * cell.capacitance})

    def _responses(
        self, model: Model, found: Excitability | None, firing: list[Firing]
    ) -> Responses:
        synaptic = self.run(model, self.synapses).spike_time
        return Responses(self.noisy_runs(model), found, firing, synaptic)

    def respond(self, neuron: Neuron) -> Responses:
        """Put a neuron through the trial."""
        found = None
        if self.survey.excitability.type == "III":  # the currents show any steady firing
            found = phasic(neuron)
        else:
            with suppress(NeverSpikes):
                found = excitability(neuron, self.survey.excitability.span)
        return self._responses(neuron, found, steady_firing(neuron, self.currents, found))

    def respond_roughly(self, neuron: Neuron) -> Responses:
        """Do the same with short steps for steady firing, and take the type for the cell's."""
        probe = FiringProbe(neuron, *tuning.ROUGH_PROBE, spikes_only=True)
        return self._responses(neuron, self.survey.excitability, list(map(probe, self.currents)))

    def between(self, share: float) -> tuple[Array, list[Firing]]:
        """Return currents that share of the way from each to the next, and the cell's firing."""
        with self._locks.setdefault(share, Lock()):
            if share not in self._between:
                own, found = np.sort(self.currents), self.survey
                currents = own[:-1] + share * np.diff(own)
                self._between[share] = (
                    currents,
                    steady_firing(found.cell, currents, found.excitability),
                )
        return self._between[share]

    def synaptic_gamma(self, spikes: Array) -> float:
        """Return Γ under the conductances; NaN if neither model fires enough."""
        return synaptic_gamma(self.truth.synaptic, spikes, self.duration)

    def steady_error(self, firing: list[Firing]) -> float:
        """Return the mean error of the steady rates, plus a charge for wrong patterns."""
        rates = rate_error(self.truth.rates, [one.rate for one in firing])
        wrong = [not same_pattern(a, b) for a, b in zip(self.truth.firing, firing, strict=True)]
        return float(np.nan_to_num(rates) / 100 + tuning.PATTERN_PRICE * np.mean(wrong))

    def merit(self, responses: Responses) -> float:
        """Return one figure for choosing among neurons: mean Γ, less what else is wrong."""
        gammas = np.nan_to_num(self.gammas(responses.runs))
        gamma = float(np.nanmean([*gammas, self.synaptic_gamma(responses.synaptic)]))
        return gamma - self.faults(responses)

    def faults(self, responses: Responses) -> float:
        """Return what a merit loses for errors of rates, patterns and type, and for a runaway."""
        found = responses.excitability
        wrong_type = found is None or found.type != self.survey.excitability.type
        faults = tuning.TYPE_PRICE * wrong_type + tuning.RUNAWAY_PRICE * responses.runaway
        return tuning.RATE_PRICE * self.steady_error(responses.firing) + faults


def validation(found: Survey, seed: int, duration: float = tuning.VALIDATION_DURATION) -> Trial:
    """Return the trial on which candidates are chosen; its currents crowd toward the onset."""
    currents = found.first + found.span * tuning.VALIDATION_LEVELS
    return Trial(found, seed, VALIDATION, duration, currents, extra=6)
