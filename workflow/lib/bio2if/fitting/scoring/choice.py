"""What a search for a neuron is given, and how it chooses among its candidates."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

from bio2if.fitting import tuning
from bio2if.fitting.scoring.unseen_inputs import Responses, Trial
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation


class Candidate(NamedTuple):
    """A fitted neuron, with its responses and its merit on the validation inputs."""

    neuron: ReducedNeuron
    responses: Responses
    merit: float


@dataclass(frozen=True)
class Search:
    """The validation `trial`, what may be tried, and the means to try it."""

    trial: Trial
    timescales: tuple[int, ...]
    precompensations: tuple[Precompensation, ...]
    spike_duration: float | None
    seed: int
    pool: Executor
    progress: Callable[[str, float], None]

    def judged(self, neuron: ReducedNeuron) -> Candidate:
        """Put a neuron through the trial, with the spike duration that was asked for."""
        if self.spike_duration is not None:
            neuron = neuron.with_structure(spike_duration=float(self.spike_duration))
        responses = self.trial.respond(neuron)
        return Candidate(neuron, responses, self.trial.merit(responses))

    def chosen(self, candidates: list[Candidate]) -> Candidate:
        """Return the best of those that tie with the best and have the fewest variables."""
        self.progress("Choosing on validation data", 0.78)
        least = max(one.merit for one in candidates) - tuning.AS_WELL
        return min(
            (one for one in candidates if one.merit >= least),
            key=lambda one: (one.neuron.structure.timescales, -one.merit),
        )
