"""The fit of linear filters from many starts: a first look at each, then the best ones in full."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from bio2if import tuning
from bio2if.cells.equations import state_names
from bio2if.limits import MAX_TIMESCALES
from bio2if.methods.filters import descent
from bio2if.methods.filters.polish import polish_periods
from bio2if.methods.filters.starts import fit_closed_form, time_constant_guesses
from bio2if.methods.job import ReductionJob
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation
from bio2if.scoring.candidates import Candidate
from bio2if.targets.cell import CellTarget


def filter_candidates(job: ReductionJob[CellTarget]) -> list[Candidate]:
    """Return neurons with linear filters, of the size that was asked for or of several.

    The largest size costs the most, and is tried only if no smaller one passes.
    """
    job.report("Simulating training data", 0.08)
    search = _FilterSearch(job)
    smaller = [size for size in search.sizes if size < MAX_TIMESCALES]
    search.fit_sizes(smaller or search.sizes)
    has_largest_left = bool(smaller) and MAX_TIMESCALES in search.sizes
    if has_largest_left and job.goal.smallest_passing_size(search.candidates) is None:
        search.fit_sizes([MAX_TIMESCALES])
    best = job.goal.select(search.candidates)
    others = [candidate for candidate in search.candidates if candidate is not best]
    return [search.with_polished_periods(best), *others]


class _FilterSearch:
    """The starts of the fit, and the candidates that have come of them so far."""

    def __init__(self, job: ReductionJob[CellTarget]) -> None:
        self._job = job
        self._training = job.filter_training
        self.candidates: list[Candidate] = []
        if job.options.timescales is None:
            largest = min(MAX_TIMESCALES, max(len(state_names(job.target.cell)), 2))
            self.sizes = list(range(2, largest + 1))
        else:
            self.sizes = [job.options.timescales]
        self._starts = [
            (tau, precompensation)
            for size in self.sizes
            for tau in time_constant_guesses(self._training, size)
            for precompensation in self._precompensations(size)
        ]

    def _precompensations(self, size: int) -> tuple[Precompensation, ...]:
        if self._job.options.precompensation is not None:
            return (self._job.options.precompensation,)
        if size == 2 and len(self.sizes) > 1:  # with one filter it hardly changes anything
            return ("none",)
        return ("none", "full")

    @property
    def _best_merit(self) -> float:
        return max((candidate.merit for candidate in self.candidates), default=-np.inf)

    def _needs_more_of(self, size: int) -> bool:
        """Tell whether another neuron of that size might still be selected."""
        goal = self._job.goal
        passing = goal.smallest_passing_size(self.candidates)
        if passing is not None and passing < size:
            return False
        has_one = passing is not None or goal.choose == "best"
        return not (has_one and self._best_merit >= tuning.SUFFICIENT_FILTER_MERIT)

    def _first_look(self, start: int) -> descent.FilterFit:
        training, seed = self._training, self._job.options.seed
        rng = np.random.default_rng([seed, 7, start])
        tau, precompensation = self._starts[start]
        fit = descent.start_fit(fit_closed_form(training, tau, precompensation, rng), training, rng)
        return descent.fit_currents(fit, training, tuning.FIRST_LOOK, seed)

    def _fit_in_full(self, fit: descent.FilterFit) -> Candidate:
        training, seed = self._training, self._job.options.seed
        fit = descent.fit_currents(fit, training, tuning.CURRENT_FIT, seed)
        fit = descent.fit_voltage(fit, training, tuning.VOLTAGE_ITERATIONS, seed)
        return self._job.validate(fit.neuron)

    def fit_sizes(self, sizes: Sequence[int]) -> None:
        """Take a first look at the starts of these sizes, and fit the best of each in full."""
        job = self._job
        done = 0.65 if self.candidates else 0.12
        job.report("Trying time constants", done)
        starts = [index for index, (tau, _) in enumerate(self._starts) if len(tau) + 1 in sizes]
        fits = sorted(job.pool.map(self._first_look, starts), key=lambda fit: fit.error)
        for size in sizes:
            finalists = _alternating([fit for fit in fits if fit.timescales == size])
            if size < sizes[-1]:
                most_error = tuning.DROPPED_START_ERROR * fits[0].error
                finalists = [fit for fit in finalists if fit.error < most_error]
            job.report(f"Refining {size} variables", done + 0.1)
            if self._needs_more_of(size):
                self.candidates += job.pool.map(self._fit_in_full, finalists[:2])
            is_promising = self._best_merit > tuning.SECOND_CHANCE_MERIT or len(self.sizes) == 1
            if self._needs_more_of(size) and is_promising:
                self.candidates += job.pool.map(self._fit_in_full, finalists[2:4])

    def with_polished_periods(self, candidate: Candidate) -> Candidate:
        """Return a candidate with its steady periods adjusted, unless that costs too much else."""
        job = self._job
        neuron = cast(ReducedNeuron, candidate.neuron)
        adjusted = polish_periods(neuron, job.validation_sets[0], candidate.firing, job.pool)
        if adjusted is neuron:
            return candidate
        polished = job.validate(adjusted)
        least = candidate.rank, candidate.merit - tuning.POLISH_MERIT_LOSS
        still_passes = job.goal.is_met_by(polished) or not job.goal.is_met_by(candidate)
        return polished if (polished.rank, polished.merit) > least and still_passes else candidate


def _alternating(fits: list[descent.FilterFit]) -> list[descent.FilterFit]:
    """Let the pre-compensations take turns, since a first look tends to underrate one of them."""
    kinds = [fit.parameters.base.structure.precompensation for fit in fits]
    turns = [kinds[:index].count(kind) for index, kind in enumerate(kinds)]
    return [fits[index] for index in np.argsort(turns, kind="stable")]
