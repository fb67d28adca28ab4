"""The stages' files, read back for one set of parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import xarray as xr

from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron

# The cell, the neuron as the paper's equations have it, and the neuron with a spike duration.
MODELS = ("biophysical", "reduced", "held")


@dataclass(frozen=True)
class CaseResults:
    """One case's folder, with its "fitted" or its "published" parameters."""

    folder: Path
    parameter_set: str

    def read(self, name: str) -> xr.Dataset:
        """Return a dataset of this parameter set, or else one that both sets share."""
        own = self.folder / self.parameter_set / f"{name}.nc"
        return xr.load_dataset(
            own if own.exists() else self.folder / f"{name}.nc", decode_timedelta=False
        )

    @cached_property
    def neuron(self) -> ReducedNeuron:
        """The reduced neuron, without a spike duration."""
        return read_neuron(self.folder / self.parameter_set / "neuron.nc")

    @cached_property
    def firing(self) -> xr.Dataset:
        """Bifurcations and f-I curves, along the dimension `model`."""
        return self.read("excitability")


Study = Mapping[str, CaseResults]
"""The results of the paper's cases, by role."""


def study(folders: Mapping[str, str], parameter_set: str) -> Study:
    """Open the folder of each role."""
    return {role: CaseResults(Path(folder), parameter_set) for role, folder in folders.items()}
