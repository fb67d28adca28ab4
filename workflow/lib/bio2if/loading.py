"""One entry point for every kind of model file."""

import os
from collections.abc import Mapping
from pathlib import Path

from bio2if.cells.cell import Cell
from bio2if.cells.reading import read_cell
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron


def load(
    source: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    temperature: float | None = None,
) -> Cell | ReducedNeuron:
    """Load a built-in cell, a YAML or NeuroML2 cell file, or a saved reduced neuron."""
    if Path(source).suffix == ".nc":
        return read_neuron(source).with_parameters(parameters or {})
    return read_cell(source, parameters, temperature)
