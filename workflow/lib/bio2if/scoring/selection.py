"""Which candidate to take.

No variable has a price. By default the smallest neuron is taken that passes the scorecard's own
checks on validation inputs, by more than the scatter of those inputs.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bio2if import tuning
from bio2if.reduction.fast_form import FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.scoring.candidates import FAIR, GOOD, Candidate
from bio2if.scoring.checks import FAST_RATE_ERROR, Check, mean_gamma_error
from bio2if.targets.options import Choose

FastFormOf = Callable[[Neuron], FastForm | None]


@dataclass(frozen=True)
class Goal:
    """What the user has asked for with `choose`."""

    choose: Choose = "good"

    @property
    def needs_accuracy(self) -> bool:
        """Whether a neuron with poor spike times cannot be selected."""
        return self.choose in ("good", "best")

    def is_met_by(self, candidate: Candidate) -> bool:
        """Tell whether a candidate passes, so that no larger one need be tried."""
        match self.choose:
            case "good":
                return candidate.is_surely_good
            case "fair":
                return candidate.rank >= FAIR
            case "pattern":
                return all(check.good for check in candidate.checks if check.name == "pattern")
        return False  # a larger one may always be better than the "best" so far

    def smallest_passing_size(self, candidates: Iterable[Candidate]) -> int | None:
        """Return the variables of the smallest candidate that passes, if any does."""
        return min((each.size for each in candidates if self.is_met_by(each)), default=None)

    def select(self, candidates: Sequence[Candidate]) -> Candidate:
        """Return the smallest that passes, or else the smallest of those closest to the cell."""
        passing = [candidate for candidate in candidates if self.is_met_by(candidate)]
        smallest = min(passing or self._closest(candidates), key=_smaller_then_better)
        if self.choose != "good" or not smallest.margins:
            return smallest
        # Where a sensitive cell leaves all borderline, a larger one may have passed by luck alone.
        equals = [candidate for candidate in candidates if candidate.is_as_good_as(smallest)]
        return min([smallest, *equals], key=_smaller_then_better)

    def _closest(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Return those that have the best verdict, and a merit that ties with the best."""
        best = max(candidates, key=lambda each: (min(each.rank, GOOD), each.merit))
        tie = tuning.MERIT_TIE / 4 if self.choose == "best" else tuning.MERIT_TIE
        least_merit = best.merit - max(tie, np.nan_to_num(mean_gamma_error(best.card)) / 2)
        least_rank = min(best.rank, GOOD)
        return [x for x in candidates if x.rank >= least_rank and x.merit >= least_merit]


def _smaller_then_better(candidate: Candidate) -> tuple[int, int, float]:
    return candidate.size, -candidate.rank, -candidate.merit


def fast_form_fault(candidate: Candidate, fast_form_of: FastFormOf) -> Check | None:
    """Return the check that a good candidate fails if its fast form misses its steady rates."""
    form = fast_form_of(candidate.neuron) if candidate.rank >= GOOD else None
    if form is None or not form.rate_error > FAST_RATE_ERROR:
        return None
    text = f"exports (the fast form's rates are {form.rate_error:.1f} % off)"
    return Check("fast form", text, fair=True, good=False)


def check_fast_forms(
    candidates: Sequence[Candidate], goal: Goal, fast_form_of: FastFormOf
) -> list[Candidate]:
    """Return the candidates, with each that would be selected only "fair" if its fast form fails.

    Fitting a fast form takes too long for any candidate that is not about to be selected.
    """
    while True:
        selected = goal.select(candidates)
        fault = fast_form_fault(selected, fast_form_of)
        if fault is None:
            return list(candidates)
        failed = selected._replace(checks=(*selected.checks, fault), margins=())
        candidates = [failed if candidate is selected else candidate for candidate in candidates]
