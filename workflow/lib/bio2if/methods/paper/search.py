"""The paper's fit as a method of `reduce`."""

from bio2if.errors import ReductionError
from bio2if.methods.job import ReductionJob, Selection
from bio2if.methods.paper.choice import paper_fit
from bio2if.scoring.candidates import Candidate
from bio2if.targets.cell import CellTarget


def select_by_paper_method(job: ReductionJob[CellTarget]) -> Selection:
    """Return the neuron of `paper_fit`, under the job's options."""
    target, options = job.target, job.options
    if target.is_phasic:
        raise ReductionError(
            f"{target.cell.name} fires only phasically, and the paper's fit needs steady firing; "
            "use the refined method"
        )
    job.report("Fitting the residual current", 0.2)
    fit = paper_fit(
        target, options.timescales, options.precompensation, options.V_max, job.pool.map
    )
    return Selection(job.with_given_duration(fit.neuron(target.cell)), "paper", doubts=fit.doubts)


def paper_candidates(job: ReductionJob[CellTarget]) -> list[Candidate]:
    """Return the paper's neuron for the size comparison, or none if the cell does not allow it.

    The fit is brief, unless the goal asks for so little that this neuron may well be selected.
    """
    brief = job.goal.needs_accuracy
    try:
        fit = paper_fit(job.target, V_max=job.options.V_max, brief=brief)
    except (ReductionError, ValueError):  # or its numerics fail, which must cost no other neuron
        return []
    return [job.validate(fit.neuron(job.target.cell), rough=brief)]
