"""What a search for a neuron is given, and how it chooses among its candidates."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bio2if.fitting import tuning
from bio2if.fitting.scoring.unseen_inputs import Responses, Trial
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation


class Candidate(NamedTuple):
    """A fitted neuron, with its responses to the first validation trial and its scores on all.

    `gamma` is the mean Γ under noisy currents, and `steady_error` that of the worst trial.
    """

    neuron: ReducedNeuron
    responses: Responses
    merit: float
    gamma: float
    steady_error: float

    @property
    def worth(self) -> float:
        """The merit, less the price of the variables."""
        count = self.neuron.structure.timescales
        price = tuning.VARIABLE_PRICE * count + tuning.MANY_PRICE * (count > tuning.FEW)
        return min(self.merit, tuning.AMPLE_MERIT) - price


@dataclass(frozen=True)
class Search:
    """The validation `trial`, what may be tried, and the means to try it.

    Where parameters vary, `variants` are further trials, each of another setting of the cell.
    """

    trial: Trial
    timescales: tuple[int, ...]
    precompensations: tuple[Precompensation, ...]
    spike_duration: float | None
    seed: int
    pool: Executor
    progress: Callable[[str, float], None]
    variants: tuple[Trial, ...] = ()

    def judged(self, neuron: ReducedNeuron) -> Candidate:
        """Put a neuron through the trials, with the spike duration that was asked for."""
        if self.spike_duration is not None:
            neuron = neuron.with_structure(spike_duration=float(self.spike_duration))
        trials = (self.trial, *self.variants)
        answers = [t.respond(neuron.with_parameters(t.survey.cell.parameters)) for t in trials]
        merits, gammas, errors = zip(
            *(
                (t.merit(one), np.nan_to_num(t.gammas(one.runs)), t.steady_error(one.firing))
                for t, one in zip(trials, answers, strict=True)
            ),
            strict=True,
        )
        merit, gamma = float(np.mean(merits)), float(np.mean(gammas))
        return Candidate(neuron, answers[0], merit, gamma, max(errors))

    def chosen(self, candidates: list[Candidate]) -> Candidate:
        """Return the best of those that tie with the best and have the fewest variables."""
        self.progress("Choosing on validation data", 0.78)
        least = max(one.merit for one in candidates) - tuning.AS_WELL
        return min(
            (one for one in candidates if one.merit >= least),
            key=lambda one: (one.neuron.structure.timescales, -one.merit),
        )

    @cached_property
    def _twin(self) -> float:
        trials = (self.trial, *self.variants)
        gammas = self.pool.map(lambda t: t.ceiling, trials)
        return float(np.nan_to_num(list(gammas)).mean())

    def adequate(self, candidate: Candidate) -> bool:
        """Tell whether a candidate is about as close to the cell as its twin, with right rates."""
        return (
            candidate.gamma >= tuning.ADEQUATE_GAMMA * self._twin
            and candidate.steady_error <= tuning.ADEQUATE_RATES
        )

    def worthiest(self, candidates: list[Candidate]) -> Candidate:
        """Return the candidate that is worth most; variables never buy off an inadequate one."""
        best = max(one.merit for one in candidates)
        if fit := [one for one in candidates if self.adequate(one)]:
            return max(fit, key=lambda one: one.worth)
        close = [one for one in candidates if one.merit >= best - tuning.AS_WELL]
        return max(close, key=lambda one: one.worth)
