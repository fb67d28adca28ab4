"""The reductions that a sweep makes, of its base cell or of each point."""

from collections.abc import Mapping

from bio2if.cells.cell import Cell
from bio2if.fitting.data.input_ranges import survey
from bio2if.fitting.paper_method import residual_current
from bio2if.fitting.reduce import Method, reduce
from bio2if.fitting.refined.training import collect
from bio2if.reduction.kinetic_neuron import KineticNeuron
from bio2if.sweeps.point import Reductions


def fit_reductions(
    cell: Cell, method: Method, threads: int, vary: Mapping[str, tuple[float, float]] | None = None
) -> Reductions:
    """Reduce a cell; its portrait has two timescales, or three if the cell has a slow process."""
    neuron = reduce(cell, method, vary=vary, threads=threads, fast=False)
    found = survey(neuron.cell)
    # A kinetic neuron may be cut far up its spikes, where the paper's closed form does not hold.
    V_max = (
        collect(found, 0).shape.V_max
        if isinstance(neuron, KineticNeuron)
        else neuron.structure.V_max
    )
    residual = residual_current.automatic_residual(found, V_max)
    return Reductions(
        neuron, residual_current.fitted_neuron(residual, 3 if found.slow else 2, "none")
    )
