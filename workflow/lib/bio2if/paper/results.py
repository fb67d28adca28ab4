"""The stages' files, read back for one set of parameters."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import xarray as xr

from bio2if.analysis.excitability import BISTABLE_FRACTION
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron

# The cell, the neuron as the paper's equations have it, and the neuron with a spike duration.
MODELS = ("biophysical", "reduced", "held")


ALTERNATIVE = "alternative"  # the fit on a case's other test data


@dataclass(frozen=True)
class CaseResults:
    """One case's folder, with its "fitted", "published" or "alternative" parameters.

    The last three fields read the same results under another choice than ours.

    Attributes
    ----------
    inferred
        Whether its test data come from a search against Table 1.
    held
        Whether the neuron with a spike duration takes the place of the one as written.
    currents
        The part of the f-I curves' currents that counts, as fractions of them.
    margin
        The bistable share of the operating range that still counts as Type I.
    """

    folder: Path
    parameter_set: str
    has_alternative: bool = False
    inferred: bool = False
    held: bool = False
    currents: tuple[float, float] = (0.0, 1.0)
    margin: float = BISTABLE_FRACTION

    def read(self, name: str) -> xr.Dataset:
        """Return a dataset of this parameter set, or else one that all sets share."""
        own = (
            self.folder
            / self.parameter_set
            / f"{name}{'_held' * (self.held and name == 'bursting')}.nc"
        )
        dataset = _load(own if own.exists() else self.folder / f"{name}.nc")
        if self.held and dataset.sizes.get("model") == len(MODELS):
            return dataset.isel(model=[0, 2, 2]).assign_coords(model=list(MODELS))
        return dataset

    @cached_property
    def neuron(self) -> ReducedNeuron:
        """The reduced neuron, without a spike duration."""
        return read_neuron(self.folder / self.parameter_set / "neuron.nc")

    @cached_property
    def firing(self) -> xr.Dataset:
        """Bifurcations and f-I curves, along the dimension `model`."""
        firing = self.read("excitability")
        width = (firing["onset_current"] - firing["lowest_current"]) / firing["span"]
        at_fold = xr.where(width > self.margin, "II*", "I")
        return firing.assign(type=at_fold.where(firing["type"].isin(["I", "II*"]), firing["type"]))


Study = Mapping[str, CaseResults]
"""The results of the paper's cases, by role."""


def study(
    folders: Mapping[str, str],
    parameter_set: str,
    refitted: Container[str] = (),
    inferred: Container[str] = (),
) -> Study:
    """Open the folder of each role; name the cases with an alternative, or inferred data."""
    paths = {role: Path(folder) for role, folder in folders.items()}
    return {
        role: CaseResults(p, parameter_set, p.name in refitted, p.name in inferred)
        for role, p in paths.items()
    }


def _load(file: Path) -> xr.Dataset:
    return _cached(file, file.stat().st_mtime_ns)


@lru_cache(maxsize=64)
def _cached(file: Path, _written: int) -> xr.Dataset:
    return xr.load_dataset(file, decode_timedelta=False)
