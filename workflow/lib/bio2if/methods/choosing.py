"""Which methods are tried on a target, and which of their neurons is taken."""

from typing import Any

from bio2if import tuning
from bio2if.errors import ReductionError
from bio2if.methods.filters.search import filter_candidates
from bio2if.methods.job import ReductionJob, Selection
from bio2if.methods.kinetic.building import possible_sizes
from bio2if.methods.kinetic.search import kinetic_candidates, require_size
from bio2if.methods.paper.search import paper_candidates, select_by_paper_method
from bio2if.methods.traces.search import select_by_traces
from bio2if.scoring.candidates import Candidate
from bio2if.scoring.selection import check_fast_forms
from bio2if.scoring.size_comparison import kind_of
from bio2if.targets.cell import CellTarget
from bio2if.targets.whole_cell import WholeCellTarget


def fit_and_select(job: ReductionJob[Any]) -> Selection:
    """Fit neurons by the methods that suit the target and the options, and select one."""
    if isinstance(job.target, WholeCellTarget):
        return select_by_traces(job)
    if job.options.method == "paper":
        return select_by_paper_method(job)

    candidates = _fit_candidates(job)
    job.report("Choosing on validation data", 0.78)
    candidates = check_fast_forms(candidates, job.goal, job.fast_form_of)
    selected = job.goal.select(candidates)
    method = "paper" if kind_of(selected.neuron) == "paper" else "refined"
    if job.options.timescales is not None:
        return Selection(selected.neuron, method)
    return Selection(selected.neuron, method, candidates, selected)


def _fit_candidates(job: ReductionJob[CellTarget]) -> list[Candidate]:
    """Return the refined method's candidates, and the paper's neuron unless it is ruled out."""
    options = job.options
    if options.asks_for_kinetics:
        require_size(job.target.cell, options.timescales)
    job.report("Simulating validation data", 0.05)
    _ = job.validation_sets

    if options.asks_for_kinetics:
        return kinetic_candidates(job)
    if options.timescales is not None or options.precompensation is not None:
        return _refined_candidates(job)
    of_paper = job.pool.submit(paper_candidates, job)
    return _refined_candidates(job) + of_paper.result()


def _refined_candidates(job: ReductionJob[CellTarget]) -> list[Candidate]:
    """Return neurons with nonlinear kinetics; with filters only if asked, or if those fail."""
    candidates = [] if job.options.asks_for_filters else _kinetic_candidates_if_any(job)
    if any(candidate.merit > tuning.FAILED_KINETICS_MERIT for candidate in candidates):
        return candidates
    return candidates + filter_candidates(job)


def _kinetic_candidates_if_any(job: ReductionJob[CellTarget]) -> list[Candidate]:
    sizes = possible_sizes(job.target.cell)
    if not sizes or job.options.timescales not in (None, *sizes):
        return []
    try:
        return kinetic_candidates(job)
    except ReductionError:  # spikes that no reset can stand in for
        return []
