"""The reductions that a sweep makes, of its base cell or of each point."""

from bio2if.cells.cell import Cell
from bio2if.fitting.data.input_ranges import survey
from bio2if.fitting.paper_method import residual_current
from bio2if.fitting.reduce import Method, reduce
from bio2if.sweeps.point import Reductions


def fit_reductions(cell: Cell, method: Method, threads: int) -> Reductions:
    """Reduce a cell; its portrait has two timescales, or three if the cell has a slow process."""
    neuron, found = reduce(cell, method, threads=threads, fast=False), survey(cell)
    residual = residual_current.automatic_residual(found, neuron.structure.V_max)
    return Reductions(
        neuron, residual_current.fitted_neuron(residual, 3 if found.slow else 2, "none")
    )
