"""The refined method's search: linear filters where they suffice, else nonlinear kinetics."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from bio2if import tuning
from bio2if.errors import ReductionError
from bio2if.limits import MAX_TIMESCALES
from bio2if.methods.filters.search import FilterSearch
from bio2if.methods.filters.training import Training
from bio2if.methods.kinetic.search import possible_sizes, search_kinetic
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.scoring.choice import Candidate, Search


def candidates(
    job: Search,
    training: Callable[[], Training],
    V_max: float | None,
    size: int | None,
    linear_only: bool,
) -> list[Candidate]:
    """Return neurons of that `size`, or of as many sizes as it takes to choose."""
    found = job.trial.survey

    def kinetic(rivals: Iterable[Candidate] = ()) -> list[Candidate]:
        sizes, enough = () if linear_only else possible_sizes(found.cell), job.smallest(rivals)
        if sizes and size in (None, *sizes) and not (size and enough):
            with suppress(ReductionError):  # spikes that no reset can stand in for
                return search_kinetic(job, found.cell, [found], {}, V_max, size, enough)
        return []

    # Filters take long to fail on a slow cell or on kinetic schemes, and nearly always do.
    kinetic_first = found.needs_kinetics and size is None
    others = kinetic() if kinetic_first else []
    if any(one.merit > tuning.FAILED for one in others):
        return others

    filters = FilterSearch(job, training())
    filters.pursue([n for n in job.timescales if n < MAX_TIMESCALES] or job.timescales)
    others = others if kinetic_first else kinetic(filters.candidates)
    if size is None and MAX_TIMESCALES in job.timescales:
        enough = job.smallest([*filters.candidates, *others]) or MAX_TIMESCALES + 1
        hopeful = not others or filters.merit + tuning.FOURTH_GAIN > tuning.BEST_FILTERS
        if enough > MAX_TIMESCALES and hopeful:
            filters.pursue([MAX_TIMESCALES])
    best = job.chosen([*filters.candidates, *others])
    rest = [one for one in (*filters.candidates, *others) if one is not best]
    return [filters.improved(best) if best.neuron.time_constants else best, *rest]


def search_refined(
    job: Search,
    training: Callable[[], Training],
    V_max: float | None,
    size: int | None,
    linear_only: bool,
) -> ReducedNeuron:
    """Return the neuron that the job chooses among the `candidates`."""
    return job.worthiest(candidates(job, training, V_max, size, linear_only)).neuron
