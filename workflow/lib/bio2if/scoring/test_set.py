"""The test set of a target: noise, conductances, constant currents and steps below rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Lock
from typing import Self

import numpy as np

from bio2if import tuning, units
from bio2if.analysis.excitability import Excitability
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.scoring import entries as card_entries
from bio2if.scoring.checks import PATTERN_AGREEMENT
from bio2if.scoring.measures import fi_error, pattern_agreement
from bio2if.scoring.rebound import SCORED_STEPS, VALIDATED_STEPS, Rebound, StepDown
from bio2if.scoring.scorecard import Scores, TestSet
from bio2if.scoring.spike_times import CONDUCTANCES, CURRENTS, Inputs, Observation, SpikeTimes
from bio2if.simulation.integrate import Trajectory
from bio2if.targets import protocols
from bio2if.targets.experiments import Experiment
from bio2if.targets.target import Entries, Target
from bio2if.units import Array

# Random streams. Those of the training data are others.
_VALIDATION_STREAM = 5
_SCORECARD_STREAM = 6
_CONDUCTANCE_STREAM = 9
_BLOCK_REMARK = (
    "Under one noisy input the cell or its twin goes into block, where the neuron may fire on; "
    "only the time before is scored."
)


@dataclass(frozen=True)
class Responses:
    """What a neuron does in a test set. `firing` is that at each of its constant currents."""

    neuron: Neuron
    spike_times: SpikeTimes
    excitability: Excitability | None
    firing: list[Firing]

    @property
    def runaway(self) -> bool:
        """Whether V ever rose straight from a reset."""
        return any(run.runaway for run in self.spike_times.first_runs(CURRENTS))


class TargetTestSet(TestSet):
    """Inputs that no fit has seen, and a target's responses. Each of its runs is made only once.

    Attributes
    ----------
    currents, true_firing
        The constant currents, and the target's steady firing at each.
    """

    def __init__(
        self,
        target: Target,
        *,
        stream: tuple[int, int],
        duration: float,
        currents: Array,
        burst_currents: int,
        steps_down: Sequence[StepDown],
    ) -> None:
        self.target = target
        self.currents, self.true_firing = target.firing_curve(currents, burst_currents)
        self._stream = stream
        self._duration = duration
        self._steps_down = steps_down
        self._observations: dict[tuple[Inputs, int], list[Observation]] = {}
        self._intermediate: dict[float, tuple[Array, list[Firing]]] = {}
        self._locks: dict[object, Lock] = {}  # candidates are scored in several threads

    @classmethod
    def for_validation(cls, target: Target, seed: int, duration_share: float = 1.0) -> Self:
        """Return the set on which candidates are selected. Its currents crowd toward the onset."""
        start, span, _ = target.operating_range
        return cls(
            target,
            stream=(seed, _VALIDATION_STREAM),
            duration=duration_share * target.noise_duration,
            currents=start + span * tuning.VALIDATION_LEVELS,
            burst_currents=6,
            steps_down=VALIDATED_STEPS,
        )

    @classmethod
    def for_scorecard(cls, target: Target, seed: int, duration_share: float = 1.0) -> Self:
        """Return the set behind a scorecard, which the selection has not seen either."""
        return cls(
            target,
            stream=(seed, _SCORECARD_STREAM),
            duration=duration_share * target.noise_duration,
            currents=target.scored_currents(),
            burst_currents=3,
            steps_down=SCORED_STEPS,
        )

    # The target's responses

    def prepared(self) -> Self:
        """Run the target under its first noises now, as a thread with time to spare may."""
        self.observe(CURRENTS, 0)
        self.observe(CONDUCTANCES, 0)
        return self

    def observe(self, inputs: Inputs, repeat: int) -> list[Observation]:
        """Return what the target and its twin do under a group of inputs, in one repeat."""
        key = inputs, repeat
        with self._locks.setdefault(key, Lock()):
            if key not in self._observations:
                experiments = self._experiments(inputs, repeat)
                of_twin = [experiment._replace(twin=True) for experiment in experiments]
                runs = self.target.run(experiments + of_twin)
                count = len(experiments)
                triples = zip(experiments, runs[:count], runs[count:], strict=True)
                self._observations[key] = [_up_to_block(*triple) for triple in triples]
        return self._observations[key]

    def _observe_start(self, inputs: Inputs, repeat: int) -> list[Observation]:
        observations = self.observe(inputs, repeat)
        return [_up_to(observed, tuning.ROUGH_NOISE_DURATION) for observed in observations]

    def _experiments(self, inputs: Inputs, repeat: int) -> list[Experiment]:
        def seed(stream: int) -> list[int]:
            return [*self._stream, stream, repeat] if repeat else [*self._stream, stream]

        target, duration = self.target, self._duration
        if inputs == CONDUCTANCES:
            noises = [protocols.noisy_conductances(target, duration, seed(_CONDUCTANCE_STREAM))]
        else:
            noises = [protocols.noisy_current(target, k, duration, seed(k)) for k in inputs]
        return [Experiment(noise, duration) for noise in noises]

    @cached_property
    def rebound(self) -> Rebound:
        """The steps below rest."""
        return Rebound(self.target, self._steps_down)

    def _intermediate_firing(self, share: float) -> tuple[Array, list[Firing]]:
        """Return currents that share of the way from each to the next, and the firing at them."""
        with self._locks.setdefault(share, Lock()):
            if share not in self._intermediate:
                rising = np.sort(self.currents)
                currents = rising[:-1] + share * np.diff(rising)
                self._intermediate[share] = currents, self.target.steady_firing(currents)
        return self._intermediate[share]

    # A neuron's responses

    def respond(self, neuron: Neuron, rough: bool = False) -> Responses:
        """Run a neuron. If `rough`, all its runs are short, and its type is the target's."""
        if rough:
            probe = FiringProbe(
                neuron, tuning.ROUGH_RATE_PRECISION, tuning.ROUGH_SPIKES, spikes_only=True
            )
            excitability = self.target.excitability
            firing = [probe(current) for current in self.currents]
        else:
            excitability = self.target.neuron_excitability(neuron)
            firing = self.target.neuron_firing(neuron, self.currents, excitability)
        observe = self._observe_start if rough else self.observe
        spike_times = SpikeTimes(neuron, observe, can_repeat=not self.target.is_costly)
        return Responses(neuron, spike_times, excitability, firing)

    def steady_entries(self, responses: Responses, refine: bool = True) -> Entries:
        """Return a scorecard's entries on steady firing, the type and the rebound.

        With `refine`, more currents are added while the share of right patterns is borderline.
        """
        currents, truth, firing = self.currents, self.true_firing, responses.firing
        for share in tuning.INTERMEDIATE_SHARES:
            if refine and not self.target.is_costly and _patterns_are_borderline(truth, firing):
                added, added_truth = self._intermediate_firing(share)
                currents = np.append(currents, added)
                truth = truth + added_truth
                firing = firing + self.target.neuron_firing(
                    responses.neuron, added, responses.excitability
                )
        entries = card_entries.of_steady_firing(currents, truth, firing)
        if self.target.excitability is not None:
            entries |= card_entries.of_excitability(
                self.target.excitability, responses.excitability
            )
        return entries | self.rebound.entries(responses.neuron)

    def score(self, neuron: Neuron, form: FastForm | None) -> Scores:
        responses = self.respond(neuron)
        spike_times = responses.spike_times
        noises = self.observe(CURRENTS, 0)
        (synapses,) = self.observe(CONDUCTANCES, 0)
        (synaptic_run,) = spike_times.first_runs(CONDUCTANCES)
        of_target, attributes = self.target.describe()
        entries = {
            **of_target,
            **self.target.size_entries(),
            **self.steady_entries(responses),
            **card_entries.of_noise(self.target, noises, spike_times.first_runs(CURRENTS)),
            **card_entries.of_conductances(self.target, synapses, synaptic_run),
        }
        spike_times.repeat_until_decided(CURRENTS)
        spike_times.repeat_until_decided(CONDUCTANCES)
        if form is not None:
            entries |= card_entries.of_fast_form(neuron, form, spike_times)
        entries |= spike_times.entries()

        shortest = min(observed.experiment.duration for observed in (*noises, synapses))
        remarks = (_BLOCK_REMARK,) if shortest < self._duration - 1 else ()
        return Scores(entries, attributes, responses.runaway, remarks=remarks)


def _up_to_block(experiment: Experiment, truth: Trajectory, twin: Trajectory) -> Observation:
    """Return an observation that ends where the run of the target or of its twin has ended."""
    return _up_to(Observation(experiment, truth, twin.spike_time), min(truth.end, twin.end))


def _up_to(observed: Observation, time: float) -> Observation:
    """Return the first ms of an observation."""
    experiment, truth, twin_spikes = observed
    end = min(experiment.duration, time)
    return Observation(
        experiment._replace(duration=end),
        replace(truth, spike_time=truth.spike_time[truth.spike_time <= end], end=end),
        twin_spikes[twin_spikes <= end],
    )


def _patterns_are_borderline(truth: list[Firing], firing: list[Firing]) -> bool:
    """Tell whether other currents might put the share of right patterns across its limit.

    A burst gains a spike at many currents, and a neuron may miss any one that lies close to those.
    """
    agreement = pattern_agreement(truth, firing)
    if agreement == 100 and not any(each.pattern == "bursting" for each in truth):
        return False
    limit = PATTERN_AGREEMENT.good
    standard_error = math.sqrt(limit * (100 - limit) / len(truth))
    return abs(agreement - limit) < tuning.PATTERN_DECIDED_SE * standard_error


def entries_across_settings(results: Sequence[tuple[TargetTestSet, Responses]]) -> Entries:
    """Return a scorecard's entries on test sets at other settings of the varied parameters."""
    if not results:
        return {}
    gammas, twin_gammas, fi_errors, agreements = [], [], [], []
    for test_set, responses in results:
        gammas.append(np.nan_to_num(responses.spike_times.gammas(CURRENTS)).mean())
        twin_gammas.append(np.nan_to_num(responses.spike_times.twin_gammas(CURRENTS)).mean())
        fi_errors.append(fi_error(test_set.true_firing, responses.firing))
        agreements.append(pattern_agreement(test_set.true_firing, responses.firing))
    return {
        "varied_gamma": (("setting",), gammas, units.NONE),
        "varied_gamma_twin": (("setting",), twin_gammas, units.NONE),
        "varied_fi_error": (("setting",), fi_errors, "%"),
        "varied_pattern_agreement": (("setting",), agreements, "%"),
    }
