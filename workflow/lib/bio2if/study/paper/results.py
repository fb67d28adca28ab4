"""The stages' files, read back for one set of parameters."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import xarray as xr

from bio2if.analysis.excitability import BISTABLE_FRACTION
from bio2if.files.netcdf import read_dataset
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.catalogue import MODELS, SHARED


@dataclass(frozen=True)
class CaseResults:
    """One case's folder, with its "fitted", "published" or "alternative" parameters.

    `held`, `currents` and `margin` read the same results under another choice than ours.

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
    files
        The only files that may be read, by `<parameter set>_<stage>`, or by a shared stage's name.
    """

    folder: Path
    parameter_set: str
    has_alternative: bool = False
    inferred: bool = False
    held: bool = False
    currents: tuple[float, float] = (0.0, 1.0)
    margin: float = BISTABLE_FRACTION
    files: Mapping[str, str] | None = None

    def file(self, stage: str) -> Path:
        """Return the file of a stage."""
        parts = (stage,) if stage in SHARED else (self.parameter_set, stage)
        if self.files is None:
            return self.folder / f"{'/'.join(parts)}.nc"
        return Path(self.files["_".join(parts)])

    def read(self, name: str) -> xr.Dataset:
        """Return a stage's dataset."""
        dataset = _load(self.file(name + "_held" * (self.held and name == "bursting")))
        if self.held and dataset.sizes.get("model") == len(MODELS):
            return dataset.isel(model=[0, 2, 2]).assign_coords(model=list(MODELS))
        return dataset

    @cached_property
    def neuron(self) -> ReducedNeuron:
        """The reduced neuron, without a spike duration."""
        return read_neuron(self.file("neuron"))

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
    files: Mapping[str, str] | None = None,
) -> Study:
    """Open the folder of each role; name the cases with an alternative, or inferred data.

    With `files`, a rule's named inputs, a role reads those that start with its name and two `_`.
    """

    def own(role: str) -> dict[str, str] | None:
        if files is None:
            return None
        prefix = f"{role}__"
        return {key.removeprefix(prefix): f for key, f in files.items() if key.startswith(prefix)}

    paths = {role: Path(folder) for role, folder in folders.items()}
    return {
        role: CaseResults(p, parameter_set, p.name in refitted, p.name in inferred, files=own(role))
        for role, p in paths.items()
    }


def _load(file: Path) -> xr.Dataset:
    return _cached(file, file.stat().st_mtime_ns)


@lru_cache(maxsize=64)
def _cached(file: Path, _written: int) -> xr.Dataset:
    return read_dataset(file)
