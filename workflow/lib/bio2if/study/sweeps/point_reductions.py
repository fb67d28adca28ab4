"""The reductions that a sweep makes, of its base cell or of each point."""

from collections.abc import Mapping

from bio2if.analysis.doubts import OK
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
    """Reduce a cell. Its portrait is the paper's fit, which under that method is the neuron."""
    neuron = reduce(cell, method, vary=vary, threads=threads, fast=False)
    if method == "paper":
        assert neuron.scorecard is not None
        return Reductions(neuron, neuron, neuron.scorecard.attrs.get("doubts", OK))
    try:
        with stoppable_pool(threads) as pool:
            chosen = portrait_fit(survey_cell(neuron.cell), each=pool.map)
    except ReductionError as error:
        return Reductions(neuron, None, f"no phase portrait: {error}")
    return Reductions(neuron, chosen.neuron(neuron.cell))
