"""The refined fit from many starts: a first look at each, then the best of each size in full."""

from collections.abc import Sequence

import numpy as np

from bio2if import tuning
from bio2if.methods.filters import descent
from bio2if.methods.filters.polish import polish
from bio2if.methods.filters.starts import closed_form_fit, time_constant_guesses
from bio2if.methods.filters.training import Training
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.scoring.choice import Candidate, Search


class FilterSearch:
    """The neurons with linear filters that have been fitted so far."""

    def __init__(self, job: Search, training: Training) -> None:
        self.job, self.training = job, training
        self.candidates: list[Candidate] = []
        self._starts = [
            (tau, form)
            for count in job.timescales
            for tau in time_constant_guesses(training, count)
            for form in job.precompensations[: 1 if count == 2 < job.timescales[-1] else None]
        ]

    @property
    def merit(self) -> float:
        """The best merit so far."""
        return max((one.merit for one in self.candidates), default=-np.inf)

    def _suffice(self, count: int) -> bool:
        """Tell whether no more neurons of so many variables need be fitted."""
        enough = self.job.smallest(self.candidates)
        ample = self.merit >= tuning.FILTERS_SUFFICE and (enough or self.job.choose == "best")
        return bool(ample) or (enough or count) < count

    def _explore(self, k: int) -> descent.Fit:
        training, rng = self.training, np.random.default_rng([self.job.seed, 7, k])
        fit = descent.begin(closed_form_fit(training, *self._starts[k], rng), training, rng)
        return descent.fit_currents(fit, training, *tuning.FIRST_LOOK, self.job.seed)

    def _finish(self, fit: descent.Fit) -> Candidate:
        training, seed = self.training, self.job.seed
        fit = descent.fit_currents(fit, training, *tuning.CURRENT_FIT, seed)
        fit = descent.fit_voltage(fit, training, tuning.VOLTAGE_ITERATIONS, seed)
        return self.job.judged(fit.neuron)

    def pursue(self, counts: Sequence[int]) -> None:
        """Take a first look at the starts with so many variables, and fit the best in full."""
        job, done = self.job, 0.12 if not self.candidates else 0.65
        job.progress("Trying time constants", done)
        chosen = [k for k, (tau, _) in enumerate(self._starts) if len(tau) + 1 in counts]
        fits = sorted(job.pool.map(self._explore, chosen), key=lambda fit: fit.error)
        for count in counts:
            own = _alternating([fit for fit in fits if fit.timescales == count])
            if count < counts[-1]:
                own = [fit for fit in own if fit.error < tuning.HOPELESS * fits[0].error]
            job.progress(f"Refining {count} variables", done + 0.1)
            for first in (0, 2):
                if not self._suffice(count) and (
                    not first or self.merit > tuning.SECOND_CHANCE or len(job.timescales) == 1
                ):
                    self.candidates += job.pool.map(self._finish, own[first : first + 2])

    def chosen(self) -> Candidate:
        """Return the candidate that the job chooses."""
        return self.job.chosen(self.candidates)

    def improved(self, chosen: Candidate) -> Candidate:
        """Return a candidate, with its steady periods adjusted if that pays."""
        job = self.job
        better = polish(chosen.neuron, job.trial, chosen.responses.firing, job.pool.map)
        if better is chosen.neuron:
            return chosen
        other = job.judged(better)
        pays = (other.rank, other.merit) > (chosen.rank, chosen.merit - tuning.POLISH_LOSS)
        return other if pays and job.adequate(other) >= job.adequate(chosen) else chosen

    def polished(self, chosen: Candidate) -> ReducedNeuron:
        """Return the neuron of `improved`."""
        return self.improved(chosen).neuron


def _alternating(fits: list[descent.Fit]) -> list[descent.Fit]:
    """Let the pre-compensations take turns, since a first look tends to underrate one of them."""
    forms = [fit.parameters.base.structure.precompensation for fit in fits]
    order = sorted(range(len(fits)), key=lambda k: forms[:k].count(forms[k]))
    return [fits[k] for k in order]
