"""The results of the paper's cases, as the figures and the claims read them back."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import xarray as xr

from bio2if.analysis.excitability import BISTABLE_FRACTION
from bio2if.files.netcdf import read_dataset
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron
from bio2if.study.paper.catalogue import MODELS, input_name

ALL_CURRENTS = (0.0, 1.0)


@dataclass(frozen=True)
class CaseResults:
    """One case's results with one set of parameters.

    The last three attributes show the same results under another of the choices that the paper
    leaves open.

    Attributes
    ----------
    name, role
        The case, and the part that it plays in the paper.
    parameter_set
        "fitted", "published" or "alternative".
    files
        A rule's inputs by their `input_name`. Only these are read, so none escapes Snakemake.
    has_alternative
        Whether the case was also fitted on other test data.
    data_is_inferred
        Whether its test data come from a search against Table 1.
    holds_reset
        Whether the neuron with a spike duration takes the place of the one that the paper writes.
    current_range
        The part of the f-I curves that counts, from one fraction of their currents to another.
    type_margin
        The bistable share of the operating range that still counts as Type I.
    """

    name: str
    role: str
    parameter_set: str
    files: Mapping[str, str]
    has_alternative: bool = False
    data_is_inferred: bool = False
    holds_reset: bool = False
    current_range: tuple[float, float] = ALL_CURRENTS
    type_margin: float = BISTABLE_FRACTION

    def file(self, stage: str) -> Path:
        """Return the file of a stage."""
        return Path(self.files[input_name(self.role, stage, self.parameter_set)])

    def read(self, stage: str) -> xr.Dataset:
        """Return a stage's dataset. With `holds_reset`, its model "reduced" is the held one."""
        if self.holds_reset and stage == "bursting":
            stage = "bursting_held"
        file = self.file(stage)
        dataset = _read_cached(file, file.stat().st_mtime_ns)
        if self.holds_reset and dataset.sizes.get("model") == len(MODELS):
            substituted = dataset.sel(model=["biophysical", "held", "held"])
            return substituted.assign_coords(model=list(MODELS))
        return dataset

    @cached_property
    def neuron(self) -> ReducedNeuron:
        """The reduced neuron, without a spike duration."""
        return read_neuron(self.file("neuron"))

    @cached_property
    def firing(self) -> xr.Dataset:
        """Each model's onset and f-I curves, with Types I and II* told apart by `type_margin`."""
        firing = self.read("excitability")
        bistable_share = (firing["onset_current"] - firing["lowest_current"]) / firing["span"]
        type_at_fold = xr.where(bistable_share > self.type_margin, "II*", "I")
        starts_at_fold = firing["type"].isin(["I", "II*"])
        return firing.assign(type=type_at_fold.where(starts_at_fold, firing["type"]))


Study = Mapping[str, CaseResults]
"""The results of the paper's cases, by role."""


def open_study(
    case_of_role: Mapping[str, str],
    parameter_set: str,
    files: Mapping[str, str],
    with_alternative: Container[str] = (),
    with_inferred_data: Container[str] = (),
) -> Study:
    """Return the results of each role. The last two arguments hold names of cases."""
    return {
        role: CaseResults(
            name=name,
            role=role,
            parameter_set=parameter_set,
            files=files,
            has_alternative=name in with_alternative,
            data_is_inferred=name in with_inferred_data,
        )
        for role, name in case_of_role.items()
    }


@lru_cache(maxsize=64)
def _read_cached(file: Path, _modified: int) -> xr.Dataset:
    """Read a file once for each time that it was written; every claim is judged seven times."""
    return read_dataset(file)
