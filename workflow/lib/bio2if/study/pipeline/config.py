"""The workflow's config, a class for each kind of entry.

workflow/schemas/config.schema.json is generated from it, with these docstrings as its help.
"""

import math
import os
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from bio2if.errors import InputError, unknown_name
from bio2if.files.validation import Number, StrictModel
from bio2if.limits import MAX_PROTOCOLS, MAX_SETTINGS, MAX_SWEEP_POINTS, MAX_VARIED
from bio2if.reduction.structure import Precompensation
from bio2if.study.pipeline.config_values import (
    Commit,
    Files,
    Label,
    NumberOrValues,
    Positive,
    RecordedChannel,
    RecordedSweeps,
    RecordedUnit,
    Timescales,
    Values,
)
from bio2if.study.sweeps.plan import Point, grid_points

OWN_STUDY_ADVICE = "for a study of your own cells, write `paper: null` instead"


def _check_grid(parameters: dict[str, list[float]], limit: int, members: str) -> None:
    """Refuse a grid with a value twice, or with more than `limit` of its `members`."""
    size = math.prod(len(values) for values in parameters.values())
    if size > limit:
        raise InputError(f"parameters: the grid has {size:,} {members}, and the limit is {limit:,}")
    for name, values in parameters.items():
        if len(set(values)) < len(values):
            raise InputError(f"parameters.{name}: a value is listed twice")


def _stays_inside(path: str) -> bool:
    """True if a path cannot lead out of the folder that it starts from."""
    return not os.path.isabs(path) and ".." not in Path(path).parts


class CurrentProtocol(StrictModel):
    """A current that is `start` until the time `at`, then steps or ramps to `stop`."""

    kind: Literal["ramp", "step"] = "ramp"
    start: Number
    stop: Number
    at: Number = Field(default=0.0, ge=0)
    duration: Positive = Field(le=100_000)

    @model_validator(mode="after")
    def _require_change_before_end(self) -> Self:
        if self.at >= self.duration:
            raise InputError("at: must come before the end of the duration")
        return self


class TestProtocol(CurrentProtocol):
    """A protocol whose first `transient` ms a fit skips."""

    transient: Number = Field(default=50.0, ge=0)


class ProtocolSearch(StrictModel):
    """The protocols to try: every combination of these values, with the case's for the rest."""

    start: Values | None = None
    stop: Values | None = None
    at: Values | None = None
    duration: Values | None = None
    transient: Values | None = None

    @model_validator(mode="after")
    def _check_size_and_times(self) -> Self:
        size = math.prod(len(values) for _, values in self if values)
        if size > MAX_PROTOCOLS:
            raise InputError(
                f"the family has {size:,} protocols, and the limit is {MAX_PROTOCOLS:,}"
            )
        for times in (self.at, self.transient, self.duration):
            if times and min(times) < 0:
                raise InputError("times must not be negative")
        return self


class CellChoice(StrictModel):
    """A built-in cell or a cell file, with the values to change in it."""

    model: str
    parameters: dict[str, Number] = {}
    temperature: Number | None = None


class ComparedCell(CellChoice):
    """A cell of the comparison. With a `repository`, `model` is a path in it at `commit`."""

    repository: str | None = Field(default=None, description="A git URL or a local folder.")
    commit: Commit | None = None

    @model_validator(mode="after")
    def _check_repository(self) -> Self:
        if (self.repository is None) != (self.commit is None):
            raise InputError("a public cell takes both a repository and a commit")
        if self.repository and not _stays_inside(self.model):
            raise InputError("model: must be a path inside the repository")
        return self


class Case(CellChoice):
    """A reduction by the paper's method at each setting. What is left out is found from the cell.

    A list or a range among its `parameters` gives a setting for each value, and several a grid.
    """

    parameters: dict[str, NumberOrValues] = {}
    timescales: Literal[2, 3] | None = None
    precompensation: Precompensation | None = None
    V_max: Number | None = None
    data: CurrentProtocol | None = Field(default=None, description="The test data's current.")
    transient: Number = Field(
        default=50.0, ge=0, description="The ms of `data` that the fit skips."
    )
    other_ramps: list[tuple[Number, Number]] = Field(default=[], description="Also fit on these.")
    simulation: CurrentProtocol | None = Field(
        default=None, description="The current of the traces shown."
    )
    currents: Values | None = Field(default=None, description="The currents of the f-I curves.")
    published: str | None = Field(default=None, description="A row of `published` to compare with.")
    title: str | None = Field(default=None, description="The case in words, for the report.")
    alternative: TestProtocol | None = Field(
        default=None, description="Other data, to try verdicts on."
    )
    search: ProtocolSearch | None = Field(
        default=None, description="The protocols that `search` tries."
    )

    @model_validator(mode="before")
    @classmethod
    def _default_to_the_papers_choices(cls, data: Any) -> Any:
        """A fit that is compared with Table 1 chooses neither timescales nor pre-compensation."""
        if isinstance(data, dict) and data.get("published") is not None:
            return {"timescales": 2, "precompensation": "none"} | data
        return data

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        _check_grid(self.listed, MAX_SETTINGS, "settings (a sweep takes more)")
        for key in ("published", "search", "other_ramps", "alternative"):
            if self.listed and getattr(self, key):
                raise InputError(f"{key}: is for a case of one setting, and this has a list")
        return self

    @property
    def listed(self) -> dict[str, list[float]]:
        """The parameters that are given as lists or ranges."""
        return {name: given for name, given in self.parameters.items() if isinstance(given, list)}

    def cell(self, point: Point | None = None) -> CellChoice:
        """Return the cell at a setting. Without one, listed parameters keep their defaults."""
        fixed = {name: value for name, value in self.parameters.items() if name not in self.listed}
        parameters = fixed | (point or {})
        return CellChoice(model=self.model, parameters=parameters, temperature=self.temperature)


class PublishedRow(StrictModel):
    """A row of the paper's Table 1."""

    C: Positive
    tau: list[Positive] = Field(min_length=2, max_length=3)
    V_max: Number
    V_s_reset: Number
    delta_V_us: Number = 0.0


class PaperRoles(StrictModel):
    """The case that plays each part in the paper's figures and claims."""

    type_II: str
    type_I: str
    type_II_star: str
    three_timescales: str
    three_timescales_star: str
    bursting: str


class Reduction(CellChoice):
    """An automatic reduction, with the options of `bio2if.reduce`."""

    # The keys that say what is reduced. All others but `files` are options of `reduce`.
    MODEL_KEYS: ClassVar[set[str]] = {
        *CellChoice.model_fields,
        "run_model",
        "soma",
        "mechanisms",
        "initial_voltage",
    }

    method: Literal["refined", "paper"] = "refined"
    timescales: Timescales | None = None
    V_max: Number | None = None
    spike_duration: Number | None = Field(default=None, ge=0)
    precompensation: Precompensation | None = None
    operating_range: tuple[Number, Number] | None = None
    voltage_range: tuple[Number, Number] | None = None
    seed: int = Field(default=0, ge=0)
    vary: dict[str, tuple[Number, Number]] = Field(default={}, max_length=MAX_VARIED)
    kinetics: Literal["linear", "nonlinear"] | None = None
    choose: Literal["good", "fair", "pattern", "best"] = "good"
    run_model: bool = Field(default=False, description="Whether a NEURON model's code may run.")
    soma: str | None = None
    mechanisms: str | None = None
    initial_voltage: Number | None = None
    files: list[str] = Field(default=[], description="What such a model reads beyond its folder.")


class Sweep(StrictModel):
    """A grid over parameters of one cell."""

    model: str
    parameters: dict[str, Values] = Field(min_length=1)
    fixed: dict[str, Number] = Field(default={}, description="Other values of the base cell.")
    temperature: Number | None = None
    mode: Literal["keep", "refit", "vary"] = "keep"
    method: Literal["refined", "paper"] = "refined"
    base: str | None = Field(default=None, description="A case whose fitted structure is kept.")
    currents: list[Number] = Field(default=[], max_length=50, description="Classify firing here.")
    refit_at: list[dict[str, Number]] = Field(default=[], description="Compare both modes here.")
    points_per_job: int | None = Field(default=None, ge=1, le=10_000)

    @model_validator(mode="after")
    def _check_grid_and_mode(self) -> Self:
        _check_grid(self.parameters, MAX_SWEEP_POINTS, "points")
        if len(set(self.currents)) < len(self.currents):
            raise InputError("currents: a value is listed twice")
        if self.mode == "refit" and (self.base or self.refit_at):
            raise InputError("mode: base and refit_at do not go with the mode refit")
        if self.mode == "vary" and (self.base or self.method == "paper"):
            raise InputError("mode: vary makes its own refined fit, so it takes no base or method")
        if len(self.varied) > MAX_VARIED:
            raise InputError(f"parameters: the mode vary takes at most {MAX_VARIED} that change")
        return self

    @property
    def varied(self) -> dict[str, tuple[float, float]]:
        """The ranges across which one neuron is fitted; none unless the mode is "vary"."""
        if self.mode != "vary":
            return {}
        return {
            name: (min(values), max(values))
            for name, values in self.parameters.items()
            if min(values) < max(values)
        }

    @property
    def cell(self) -> CellChoice:
        """The base cell. In the mode "vary", a parameter with a single value is set in it."""
        parameters = dict(self.fixed)
        for name, values in self.parameters.items():
            if self.mode == "vary" and len(values) == 1:
                parameters[name] = values[0]
        return CellChoice(model=self.model, parameters=parameters, temperature=self.temperature)


class RecordedCell(StrictModel):
    """A cell's recordings, with the options of `bio2if.read_recording`.

    Files may be patterns. With a `repository`, they are paths in it at `commit`.
    """

    training: Files
    test: Files | None = Field(default=None, description="By default a quarter is held out.")
    repository: str | None = Field(
        default=None, min_length=1, description="A git URL or a local folder."
    )
    commit: Commit | None = None
    threshold: Number | None = Field(default=None, description="The mV at which a spike is timed.")
    voltage: RecordedChannel = None
    current: RecordedChannel = None
    voltage_units: RecordedUnit | None = None
    current_units: RecordedUnit | None = None
    sample_interval: Positive | None = None
    sweeps: RecordedSweeps = None
    holding: Number | None = None
    junction_potential: Number | None = None

    @model_validator(mode="after")
    def _check_repository(self) -> Self:
        if (self.repository is None) != (self.commit is None):
            raise InputError("public recordings take both a repository and a commit")
        for part, files in self.files.items():
            if self.repository and not all(map(_stays_inside, files)):
                raise InputError(f"{part}: must be paths inside the repository")
        return self

    @property
    def files(self) -> dict[str, list[str]]:
        """The files or patterns of the training data and of the test."""
        return {"training": self.training, "test": self.test or []}

    @property
    def options(self) -> dict[str, Any]:
        """The options of `bio2if.read_recording` that are given."""
        not_options = {*self.files, "repository", "commit", "threshold"}
        return self.model_dump(mode="json", exclude=not_options, exclude_none=True)


class Config(StrictModel):
    """Everything that the workflow does."""

    headline: Literal["fitted", "published"] = "fitted"
    cases: dict[Label, Case] = {}
    paper: PaperRoles | None = Field(default=None, description="null leaves the paper out.")
    published: dict[str, PublishedRow]
    landscape_points: int = Field(
        default=25, ge=5, le=200, description="A side of Figure 6's grids."
    )
    reductions: dict[Label, Reduction] = {}
    sweeps: dict[Label, Sweep] = {}
    comparison: dict[Label, ComparedCell] = {}
    recordings: dict[Label, RecordedCell] = {}
    mirrors: dict[str, str] = Field(default={}, description="What stands in for each repository.")
    adex_effort: Positive = Field(default=1.0, description="Scales the search for AdEx parameters.")

    def title(self, name: str) -> str:
        """Return a case in words: its own title, or its cell and what sets it apart."""
        case = self.cases[name]
        if case.title:
            return case.title
        words = [Path(case.model).name.split(".")[0]]
        words += [f"{key} = {value:g}" for key, value in case.cell().parameters.items()]
        if case.listed:
            words.append(f"along {' and '.join(case.listed)}")
        if case.timescales:
            words.append("two timescales" if case.timescales == 2 else "three timescales")
        return ", ".join(words)

    def settings(self, name: str) -> dict[str, Point]:
        """Return a case's settings by their folders under results/cases."""
        points = grid_points(self.cases[name].listed)
        return {_setting_folder(name, point): point for point in points}

    @property
    def roles(self) -> dict[str, str]:
        """The case that plays each part in the paper; none if the paper is left out."""
        return dict(self.paper or {})

    @property
    def searched(self) -> list[str]:
        """The cases whose test data can be searched for."""
        return [
            name
            for name, case in self.cases.items()
            if case.search and case.data and case.published
        ]

    @property
    def predicted(self) -> dict[str, str]:
        """The three-timescale case with the Type I case, if that one's search chooses its data."""
        if self.paper is None:
            return {}
        three = self.cases[self.paper.three_timescales]
        two = self.cases[self.paper.type_I]
        is_same_cell = three.model == two.model and three.parameters == two.parameters
        if is_same_cell and three.data and not three.search and self.paper.type_I in self.searched:
            return {self.paper.three_timescales: self.paper.type_I}
        return {}

    @property
    def borrowed(self) -> list[str]:
        """The case of claim 9, if it borrows its row of Table 1 from the case of claim 8."""
        if self.paper is None:
            return []
        lender = self.paper.three_timescales
        borrower = self.paper.three_timescales_star
        if lender != borrower and self.cases[lender].published == self.cases[borrower].published:
            return [borrower]
        return []

    @model_validator(mode="after")
    def _check_published_rows(self) -> Self:
        for name, case in self.cases.items():
            if case.published is None:
                continue
            key = f"cases.{name}.published"
            if case.published not in self.published:
                raise InputError(f"{key}: {unknown_name('row', case.published, self.published)}")
            row = self.published[case.published]
            if len(row.tau) != case.timescales or row.V_max != case.V_max:
                raise InputError(
                    f"{key}: that row has {len(row.tau)} timescales and V_max = {row.V_max:g}; "
                    "costs compare only if the case has the same"
                )
        return self

    @model_validator(mode="after")
    def _check_cases_of_roles(self) -> Self:
        for role, name in self.roles.items():
            if name not in self.cases:
                raise InputError(f"paper.{role}: {unknown_name('case', name, self.cases)}")
            if self.cases[name].published is None:
                raise InputError(
                    f"paper.{role}: the case {name} needs a published row; {OWN_STUDY_ADVICE}"
                )
        return self

    @model_validator(mode="after")
    def _check_bases_of_sweeps(self) -> Self:
        for name, sweep in self.sweeps.items():
            if sweep.base is None:
                continue
            key = f"sweeps.{name}.base"
            if sweep.base not in self.cases:
                raise InputError(f"{key}: {unknown_name('case', sweep.base, self.cases)}")
            if self.cases[sweep.base].model != sweep.model:
                raise InputError(f"{key}: the case {sweep.base} is of another model")
            if self.cases[sweep.base].listed:
                raise InputError(f"{key}: the case {sweep.base} has several settings")
        return self


def _setting_folder(case: str, point: Point) -> str:
    """Return a folder such as "case/g_A~47.7/g_K~20".

    It is named after its values alone, so that other settings may come and go.
    """
    parts = []
    for name, value in point.items():
        text = repr(value + 0.0).removesuffix(".0")  # adding 0.0 turns -0.0 into 0.0
        parts.append(f"{name}~{text}")
    return "/".join([case, *sorted(parts)])
