"""The paper's fit as a search of `reduce`."""

from bio2if.errors import ReductionError
from bio2if.methods.paper.choice import Chosen, paper_fit
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.scoring.choice import Candidate, Search


def searched(job: Search, V_max: float | None) -> tuple[ReducedNeuron, Chosen]:
    """Return the neuron of `paper_fit`, with the options of a search, and the fit itself."""
    job.progress("Fitting the residual current", 0.2)
    counts, forms, found = job.timescales, job.precompensations, job.trial.survey
    chosen = paper_fit(
        found,
        counts[0] if len(counts) == 1 else None,
        forms[0] if len(forms) == 1 else None,
        V_max,
        job.pool.map,
    )
    neuron = chosen.neuron(found.cell)
    if job.spike_duration is not None:
        neuron = neuron.with_structure(spike_duration=float(job.spike_duration))
    return neuron, chosen


def rival(job: Search, V_max: float | None) -> list[Candidate]:
    """Return the paper's neuron for the trade, or none if the cell does not allow its fit.

    The fit is brief, unless the job asks for so little that this neuron may well be chosen.
    """
    found, brief = job.trial.survey, job.exacting
    try:
        fit = paper_fit(found, V_max=V_max, brief=brief)
    except (ReductionError, ValueError):  # or its numerics fail, which must cost no other neuron
        return []
    return [job.judged(fit.neuron(found.cell), rough=brief)]


def search_paper(job: Search, V_max: float, lower_too: bool) -> ReducedNeuron:
    """Return the best fit at `V_max` or, if `lower_too`, at the cell's own or below it."""
    return searched(job, None if lower_too else V_max)[0]
