"""The paper's fit with nothing to tune: each structure is tried, and one is chosen."""

from contextlib import suppress
from itertools import product

from bio2if.errors import ReductionError
from bio2if.fitting import tuning
from bio2if.fitting.paper_method.residual_current import (
    ResidualCurrent,
    automatic_residual,
    fitted_neuron,
)
from bio2if.fitting.scoring.choice import Candidate, Search
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.structure import Precompensation


def search_paper(job: Search, V_max: float, lower_too: bool) -> ReducedNeuron:
    """Return the best fit at `V_max` or, if `lower_too`, a little below it."""
    job.progress("Fitting the residual current", 0.2)
    residuals = [automatic_residual(job.trial.survey, V_max)]
    if lower_too:
        with suppress(ReductionError):
            residuals.append(automatic_residual(job.trial.survey, V_max - tuning.LOWER_V_MAX))
    # With two timescales, pre-compensation hardly changes anything.
    forms = [
        (n, form) for n in job.timescales for form in job.precompensations[: 1 if n == 2 else None]
    ]

    def fit(choice: tuple[ResidualCurrent, tuple[int, Precompensation]]) -> Candidate:
        return job.judged(fitted_neuron(choice[0], *choice[1]))

    return job.chosen(list(job.pool.map(fit, product(residuals, forms)))).neuron
