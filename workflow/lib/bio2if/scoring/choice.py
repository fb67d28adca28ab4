"""What a search for a neuron is given, and how it chooses among its candidates.

A candidate takes the scorecard's own checks, on validation inputs. So no variable has a price: the
default is the smallest neuron that passes them by more than the scatter of those inputs.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from bio2if import tuning
from bio2if.files.outputs import labelled
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation
from bio2if.scoring.scorecard import across_settings, measures
from bio2if.scoring.spike_times import CONDUCTANCES, CURRENTS, Margin, SpikeTimes
from bio2if.scoring.unseen_inputs import Responses, Trial
from bio2if.scoring.verdict import (
    FAST_RATES,
    GOOD_REBOUND,
    Check,
    checks,
    grade,
    mean_error,
)

Choose = Literal["good", "fair", "pattern", "best"]
"""The smallest neuron with that verdict or with the right firing patterns, or the most accurate."""
CHOICES: tuple[Choose, ...] = ("good", "fair", "pattern", "best")
_RANKS = ("poor", "fair", "good")


class Candidate(NamedTuple):
    """A fitted neuron, with its responses to the first validation trial and its scores on all.

    Attributes
    ----------
    gamma, steady_error
        The mean Γ under noisy currents, and the error of steady firing in the worst trial.
    card, checks
        A scorecard's entries from the validation inputs, and what a verdict makes of them.
    margins
        Those of its spike times, if nothing else keeps it from being "good".
    """

    neuron: ReducedNeuron
    responses: Responses
    merit: float
    gamma: float
    steady_error: float
    card: xr.Dataset = xr.Dataset()
    checks: tuple[Check, ...] = ()
    margins: tuple[Margin, ...] = ()

    @property
    def sure(self) -> bool:
        """Whether it is "good" by more than the scatter."""
        return bool(self.margins) and all(one.exceeds(tuning.SURE) for one in self.margins)

    def as_good_as(self, other: "Candidate") -> bool:
        """Tell whether it may be "good", and where that is in doubt, is as close as another."""
        return bool(self.margins) and all(
            own.exceeds(tuning.SURE)
            or not theirs.size - own.size > tuning.CLEAR * math.hypot(own.error, theirs.error)
            for own, theirs in zip(self.margins, other.margins, strict=False)
        )

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.neuron.structure.timescales

    @property
    def rank(self) -> int:
        """0 if it is "poor", 1 if "fair", 2 if "good", and 3 if it is so for sure."""
        return 3 if self.sure else _RANKS.index(grade(self.checks))

    @property
    def worth(self) -> float:
        """The merit, less a price for the variables. No choice reads it."""
        price = tuning.VARIABLE_PRICE * self.size + tuning.MANY_PRICE * (self.size > tuning.FEW)
        return min(self.merit, tuning.AMPLE_MERIT) - price


def _margins(times: SpikeTimes) -> tuple[Margin, ...]:
    """Return the margins under currents and conductances, or none if one is short of its limit."""
    found = []
    for inputs in (CURRENTS, CONDUCTANCES):
        found.append(times.settle(inputs, tuning.SURE_AT_ONCE))
        if not found[-1].exceeds(-tuning.SHORT):
            return ()
    return tuple(found)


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
    choose: Choose = "good"
    form_of: Callable[[ReducedNeuron], FastForm | None] = lambda _: None

    @property
    def exacting(self) -> bool:
        """Whether it asks for so much that a neuron which is far off cannot be chosen."""
        return self.choose in ("good", "best")

    def judged(self, neuron: ReducedNeuron, rough: bool = False) -> Candidate:
        """Put a neuron through the trials, with the spike duration that was asked for.

        They go on with fresh inputs while those might change the outcome, unless they are `rough`.
        """
        if self.spike_duration is not None:
            neuron = neuron.with_structure(spike_duration=float(self.spike_duration))
        trials = (self.trial, *self.variants)
        models = [neuron.with_parameters(t.survey.cell.parameters) for t in trials]
        respond = Trial.respond_roughly if rough else Trial.respond
        answers = [respond(t, model) for t, model in zip(trials, models, strict=True)]
        pairs, runaway = list(zip(trials, answers, strict=True)), answers[0].runaway
        times = SpikeTimes(self.trial, models[0], answers[0])
        hopeful = not self.exacting or not times.margin(CURRENTS).size < -tuning.HOPELESS_MARGIN
        entries = measures(self.trial, models[0], answers[0], hopeful and not rough)
        entries |= across_settings(pairs[1:])
        card = labelled(entries | times.measures())
        others = all(one.good for one in checks(card, runaway) if not one.of_spike_times)
        rebound = float(card["rebound_error"]) <= tuning.SURE_REBOUND * GOOD_REBOUND
        margins = _margins(times) if others and rebound and not rough else ()
        card = labelled(entries | times.measures())
        found = tuple(checks(card, runaway))
        gammas = np.nan_to_num(card["gamma"].values)
        merits = [np.nanmean([*gammas, card["conductance_gamma"]]) - self.trial.faults(answers[0])]
        merit = float(np.mean(merits + [t.merit(one) for t, one in pairs[1:]]))
        error = max(t.steady_error(one.firing) for t, one in pairs)
        return Candidate(
            neuron, answers[0], merit, float(gammas.mean()), error, card, found, margins
        )

    def chosen(self, candidates: list[Candidate]) -> Candidate:
        """Return `worthiest`, and say that the search has come to its choice."""
        self.progress("Choosing on validation data", 0.78)
        return self.worthiest(candidates)

    def adequate(self, candidate: Candidate) -> bool:
        """Tell whether a candidate is what was asked for, so that no larger one need be tried."""
        if self.choose == "pattern":
            return all(one.good for one in candidate.checks if one.of_patterns)
        return {"good": candidate.sure, "fair": candidate.rank > 0, "best": False}[self.choose]

    def smallest(self, candidates: Iterable[Candidate]) -> int | None:
        """Return the size of the smallest adequate candidate, if there is one."""
        return min((one.size for one in candidates if self.adequate(one)), default=None)

    def worthiest(self, candidates: list[Candidate]) -> Candidate:
        """Return the smallest adequate one, or else the smallest that is as good as any."""
        if not (fit := [one for one in candidates if self.adequate(one)]):
            best = max(candidates, key=lambda one: (min(one.rank, 2), one.merit))
            scatter = tuning.AS_WELL if self.choose != "best" else tuning.AS_WELL / 4
            least = best.merit - max(scatter, np.nan_to_num(mean_error(best.card)) / 2)
            fit = [x for x in candidates if x.rank >= min(best.rank, 2) and x.merit >= least]
        first = min(fit, key=_order)
        if self.choose != "good" or not first.margins:
            return first
        # A larger neuron may have passed only by luck, where a sensitive cell leaves all in doubt.
        return min([first, *(one for one in candidates if one.as_good_as(first))], key=_order)

    def vetted(self, one: Candidate) -> Candidate:
        """Return a candidate, and only as "fair" if its fast form misses its steady rates.

        Fitting that form takes too long for any candidate that is not about to be chosen.
        """
        form = self.form_of(one.neuron) if one.rank > 1 else None
        if form is None or not form.rate_error > FAST_RATES:
            return one
        text = f"exports (the fast form's rates are {form.rate_error:.1f} % off)"
        return one._replace(checks=(*one.checks, Check("fast form", text, True, False)), margins=())

    def all_vetted(self, candidates: list[Candidate]) -> list[Candidate]:
        """Return the candidates, of which the `worthiest` has been `vetted`."""
        while (vetted := self.vetted(one := self.worthiest(candidates))) is not one:
            candidates = [vetted if other is one else other for other in candidates]
        return candidates


def _order(one: Candidate) -> tuple[int, int, float]:
    return one.size, -one.rank, -one.merit
