"""The refined method's search: linear filters where they suffice, else nonlinear kinetics."""

from collections.abc import Callable
from functools import cache

from bio2if.errors import ReductionError
from bio2if.fitting import tuning
from bio2if.fitting.kinetic.search import possible_sizes, search_kinetic
from bio2if.fitting.refined.search import FilterSearch
from bio2if.fitting.refined.training import Training
from bio2if.fitting.scoring.choice import Candidate, Search
from bio2if.limits import MAX_TIMESCALES
from bio2if.reduction.neuron import ReducedNeuron


def search_refined(
    job: Search,
    training: Callable[[], Training],
    V_max: float | None,
    size: int | None,
    linear_only: bool,
) -> ReducedNeuron:
    """Return the neuron that is worth most on validation data, of that `size` if one is given."""
    found = job.trial.survey

    @cache
    def kinetic() -> list[Candidate]:
        sizes = () if linear_only else possible_sizes(found.cell)
        if not sizes or size not in (None, *sizes):
            return []
        try:
            return search_kinetic(job, found.cell, [found], {}, V_max, size)
        except ReductionError:  # spikes that no reset can stand in for leave it to the filters
            return []

    # Filters take long to fail on a slow cell or on kinetic schemes, and nearly always do.
    kinetic_first = found.needs_kinetics and size is None
    if kinetic_first and any(one.merit > tuning.FAILED for one in kinetic()):
        return job.worthiest(kinetic()).neuron

    filters = FilterSearch(job, training())
    filters.pursue([n for n in job.timescales if n < MAX_TIMESCALES] or job.timescales)
    others = kinetic() if filters.merit < tuning.FILTERS_SUFFICE else []
    if size is None and MAX_TIMESCALES in job.timescales and filters.merit < tuning.FILTERS_SUFFICE:
        hope = min(filters.merit + tuning.FOURTH_GAIN, tuning.BEST_FILTERS)
        hope -= MAX_TIMESCALES * tuning.VARIABLE_PRICE
        if not others or job.worthiest(others).worth < hope:
            filters.pursue([MAX_TIMESCALES])
    best = filters.chosen()
    if others and (rival := job.worthiest([best, *others])) is not best:
        return rival.neuron
    return filters.polished(best)
