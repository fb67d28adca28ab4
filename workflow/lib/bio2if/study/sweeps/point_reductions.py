"""Fitting the reductions of a sweep: once for its base cell, or again at each point."""

from collections.abc import Mapping

from bio2if.analysis.caveats import OK
from bio2if.cells.cell import Cell
from bio2if.errors import ReductionError
from bio2if.methods.paper.choice import portrait_fit
from bio2if.reducing import reduce
from bio2if.runtime.threads import stoppable_pool
from bio2if.study.sweeps.point import Reductions
from bio2if.targets.cell import survey_cell
from bio2if.targets.options import Method


def fit_reductions(
    cell: Cell, method: Method, threads: int, vary: Mapping[str, tuple[float, float]] | None = None
) -> Reductions:
    """Reduce a cell by `method`, and by the paper's method for its phase portrait.

    A portrait needs a slow linear filter V_s, which a refined neuron as a rule does not have.
    If `method` is the paper's, one neuron serves for both.
    """
    neuron = reduce(cell, method, vary=vary, threads=threads, fast=False)
    if method == "paper":
        status = neuron.scorecard.attrs.get("doubts", OK)
        return Reductions(neuron, portrait=neuron, status=status)
    try:
        with stoppable_pool(threads) as pool:
            paper_fit = portrait_fit(survey_cell(neuron.cell), each=pool.map)
    except ReductionError as error:
        return Reductions(neuron, portrait=None, status=f"no phase portrait: {error}")
    return Reductions(neuron, portrait=paper_fit.neuron(neuron.cell))
