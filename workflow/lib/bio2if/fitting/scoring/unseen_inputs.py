"""The cell's answers to fresh stimuli, against which candidate neurons are judged."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bio2if.analysis.excitability import Excitability, NeverSpikes, excitability, spiking_branch
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.analysis.phasic import phasic
from bio2if.analysis.scores import coincidence_factor, rate_error
from bio2if.cells.cell import Cell
from bio2if.fitting import tuning
from bio2if.fitting.data.input_ranges import SAMPLE_INTERVAL, Survey
from bio2if.fitting.scoring.reference import RECORD_INTERVAL as RECORD_INTERVAL, Reference
from bio2if.reduction.neuron import Neuron
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory
from bio2if.simulation.system import Model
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
        self.noises = [
            stimuli.ornstein_uhlenbeck(mean, sd, duration, [seed, stream, k])
            for k, (mean, sd) in enumerate(self.levels)
        ]
        self.currents, firing = found.steady_firing(currents, extra)
        self.bias = found.first + (0.3 * found.span if found.excitability.type != "III" else 0.0)
        current = np.full(round(duration / SAMPLE_INTERVAL), self.bias)
        self.synapses = found.synaptic_input(
            stimuli.sampled(current, SAMPLE_INTERVAL), 1.0, np.random.default_rng([seed, stream, 9])
        )
        self.truth = self._responses(found.cell, found.excitability, firing)
        self.recorded = self.truth.runs

    @property
    def ceiling(self) -> Array:  # type: ignore[override]
        """The Γ of the `twin`, which is run only if that is asked for."""
        return self.gammas(self.noisy_runs(self.twin))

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
        if found is None:
            probe = FiringProbe(neuron)
            return self._responses(neuron, None, [probe(I) for I in self.currents])
        return self._responses(neuron, found, spiking_branch(neuron, self.currents, found))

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
        found = responses.excitability
        wrong_type = found is None or found.type != self.survey.excitability.type
        runaway = any(run.runaway for run in responses.runs)
        faults = tuning.TYPE_PRICE * wrong_type + tuning.RUNAWAY_PRICE * runaway
        return gamma - tuning.RATE_PRICE * self.steady_error(responses.firing) - faults


def validation(found: Survey, seed: int, duration: float = tuning.VALIDATION_DURATION) -> Trial:
    """Return the trial on which candidates are chosen; its currents crowd toward the onset."""
    currents = found.first + found.span * tuning.VALIDATION_LEVELS
    return Trial(found, seed, VALIDATION, duration, currents, extra=6)
