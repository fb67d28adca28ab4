"""The workflow's configuration. workflow/schemas/config.schema.json is generated from it."""

import math
import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from bio2if.errors import InputError, unknown
from bio2if.files.recordings.options import checked
from bio2if.files.validation import Number, Strict
from bio2if.limits import MAX_PROTOCOLS, MAX_SETTINGS, MAX_STATES, MAX_SWEEP_POINTS, MAX_VARIED
from bio2if.reduction.structure import Precompensation
from bio2if.study.sweeps.plan import Point, grid_points


def _matching(pattern: str, advice: str) -> Any:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise InputError(f"{text!r:.70} {advice}")
        return text

    return AfterValidator(check)


Label = Annotated[
    str,
    _matching(
        r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}",
        "cannot name a folder of results; use up to 64 letters, digits, _ and -",
    ),
]
Commit = Annotated[str, _matching(r"[0-9a-f]{40}", "is no whole commit; give all 40 hex digits")]
Positive = Annotated[Number, Field(gt=0)]
Timescales = Annotated[int, Field(ge=2, le=MAX_STATES)]
OWN_STUDY = "for a study of your own cells, write `paper: null` instead"
ParameterSet = Literal["fitted", "published"]


class Range(Strict):
    """`num` evenly spaced values from `start` to `stop`, both included."""

    start: Number
    stop: Number
    num: int = Field(ge=1, le=MAX_SWEEP_POINTS)

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if (self.num == 1) != (self.start == self.stop):
            raise InputError(
                "the range is empty or repeats itself: give different ends and num >= 2, or a list"
            )
        return self

    def values(self) -> list[float]:
        """Return the values, rounded so that a longer range on the same steps shares them."""
        step = (self.stop - self.start) / max(self.num - 1, 1)
        digits = 11 - math.floor(math.log10(max(abs(self.start), abs(self.stop), 1e-300)))
        return [round(self.start + k * step, digits) + 0.0 for k in range(self.num)]


def _listed(values: Any) -> Any:
    if isinstance(values, dict):
        return Range.checked(values, None).values()
    if values == []:
        raise InputError("the list is empty; give at least one value")
    return values if isinstance(values, list) else [values]


Values = Annotated[
    list[Number], BeforeValidator(_listed, json_schema_input_type=list[float] | Range | float)
]


def _one_or_several(given: Any) -> Any:
    return TypeAdapter(Values if isinstance(given, list | dict) else Number).validate_python(given)


OneOrSeveral = Annotated[
    Any, PlainValidator(_one_or_several, json_schema_input_type=float | list[float] | Range)
]


def _require_grid(parameters: dict[str, list[float]], limit: int, what: str) -> None:
    if (size := math.prod(map(len, parameters.values()))) > limit:
        raise InputError(f"parameters: the grid has {size:,} {what}, and the limit is {limit:,}")
    for name, values in parameters.items():
        if len(set(values)) < len(values):
            raise InputError(f"parameters.{name}: a value is listed twice")


class Protocol(Strict):
    """A current that is `start` until the time `at`, then steps or ramps to `stop`."""

    kind: Literal["ramp", "step"] = "ramp"
    start: Number
    stop: Number
    at: Number = Field(default=0.0, ge=0)
    duration: Positive = Field(le=100_000)

    @model_validator(mode="after")
    def _changes_in_time(self) -> Self:
        if self.at >= self.duration:
            raise InputError("at: must come before the end of the duration")
        return self


class TestData(Protocol):
    """A protocol whose first `transient` ms a fit skips."""

    transient: Number = Field(default=50.0, ge=0)


class Family(Strict):
    """Protocols: every combination of these values, with a case's own for the keys left out."""

    start: Values | None = None
    stop: Values | None = None
    at: Values | None = None
    duration: Values | None = None
    transient: Values | None = None

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if (size := math.prod(len(values or [0]) for _, values in self)) > MAX_PROTOCOLS:
            raise InputError(
                f"the family has {size:,} protocols, and the limit is {MAX_PROTOCOLS:,}"
            )
        if min([*(self.at or []), *(self.transient or []), *(self.duration or []), 0]) < 0:
            raise InputError("times must not be negative")
        return self


class CellChoice(Strict):
    """A built-in cell or a cell file, with its settings."""

    model: str
    parameters: dict[str, Number] = {}
    temperature: Number | None = None


def _is_inside(path: str) -> bool:
    return not os.path.isabs(path) and ".." not in Path(path).parts


class ComparedCell(CellChoice):
    """A cell of the comparison. With a `repository`, `model` is a path in it at `commit`."""

    repository: str | None = Field(default=None, description="A git URL or a local folder.")
    commit: Commit | None = None

    @model_validator(mode="after")
    def _pinned(self) -> Self:
        if (self.repository is None) != (self.commit is None):
            raise InputError("a public cell takes both a repository and a commit")
        if self.repository and not _is_inside(self.model):
            raise InputError("model: must be a path inside the repository")
        return self


class Case(CellChoice):
    """A reduction by the paper's method at each setting. What is left out is found from the cell.

    A list or a range among its `parameters` gives a setting for each value, and several a grid.
    """

    parameters: dict[str, OneOrSeveral] = {}
    timescales: Literal[2, 3] | None = None
    precompensation: Precompensation | None = None
    V_max: Number | None = None
    data: Protocol | None = Field(default=None, description="The test data's current.")
    transient: Number = Field(
        default=50.0, ge=0, description="The ms of `data` that the fit skips."
    )
    other_ramps: list[tuple[Number, Number]] = Field(default=[], description="Also fit on these.")
    simulation: Protocol | None = Field(
        default=None, description="The current of the traces shown."
    )
    currents: Values | None = Field(default=None, description="The currents of the f-I curves.")
    published: str | None = Field(default=None, description="A row of `published` to compare with.")
    title: str | None = Field(default=None, description="The case in words, for the report.")
    alternative: TestData | None = Field(
        default=None, description="Other data, to try verdicts on."
    )
    search: Family | None = Field(default=None, description="The protocols that `search` tries.")

    @model_validator(mode="before")
    @classmethod
    def _as_published(cls, data: Any) -> Any:
        """A fit that is held against Table 1 chooses nothing for itself."""
        compared = isinstance(data, dict) and data.get("published") is not None
        return {"timescales": 2, "precompensation": "none"} | data if compared else data

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        _require_grid(self.listed, MAX_SETTINGS, "settings (a sweep takes more)")
        for key in ("published", "search", "other_ramps", "alternative") if self.listed else ():
            if getattr(self, key):
                raise InputError(f"{key}: is for a case of one setting, and this has a list")
        return self

    @property
    def listed(self) -> dict[str, list[float]]:
        """The parameters that are given as lists or ranges."""
        return {name: x for name, x in self.parameters.items() if isinstance(x, list)}

    def cell(self, point: Point | None = None) -> CellChoice:
        """Return the cell at a setting, or with the listed parameters as its file has them."""
        fixed = {name: x for name, x in self.parameters.items() if name not in self.listed}
        values = fixed | (point or {})
        return CellChoice(model=self.model, parameters=values, temperature=self.temperature)


class PublishedRow(Strict):
    """A row of the paper's Table 1."""

    C: Positive
    tau: list[Positive] = Field(min_length=2, max_length=3)
    V_max: Number
    V_s_reset: Number
    delta_V_us: Number = 0.0


class Paper(Strict):
    """The case behind each part of the paper."""

    type_II: str
    type_I: str
    type_II_star: str
    three_timescales: str
    three_timescales_star: str
    bursting: str


class Reduction(CellChoice):
    """An automatic reduction, with the options of `bio2if.reduce`. `MODEL` says of what."""

    MODEL: ClassVar[set[str]] = {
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


class Sweep(Strict):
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
    def _sensible(self) -> Self:
        _require_grid(self.parameters, MAX_SWEEP_POINTS, "points")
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
        """The ranges that one neuron is fitted for in the mode vary."""
        ranges = {name: (min(values), max(values)) for name, values in self.parameters.items()}
        return {n: span for n, span in ranges.items() if self.mode == "vary" and span[0] < span[1]}

    @property
    def cell(self) -> CellChoice:
        """The base cell."""
        single = {
            n: v[0] for n, v in self.parameters.items() if self.mode == "vary" and len(v) == 1
        }
        values = self.fixed | single
        return CellChoice(model=self.model, parameters=values, temperature=self.temperature)


def _files(given: Any) -> list[str]:
    files = given if isinstance(given, list) else [given]
    if not files:
        raise InputError("the list is empty; give at least one file")
    for file in files:
        if not (isinstance(file, str) and Path(file).name and file.isprintable()):
            raise InputError(f"should be a file or a list of files, not {file!r:.60}")
    if len(set(map(Path, files))) < len(files):
        raise InputError("a file is listed twice")
    return files


def _reading_option(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, bool | dict):
        raise InputError(f"should be a number or text, not {given!r:.60}")
    checked({str(info.field_name): given})
    return given


Files = Annotated[list[str], BeforeValidator(_files, json_schema_input_type=list[str] | str)]
Channel = Annotated[Any, PlainValidator(_reading_option, json_schema_input_type=str | int)]
Sweeps = Annotated[
    Any, PlainValidator(_reading_option, json_schema_input_type=str | int | list[int])
]
Unit = Annotated[str, AfterValidator(_reading_option)]


class RecordedCell(Strict):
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
    voltage: Channel = None
    current: Channel = None
    voltage_units: Unit | None = None
    current_units: Unit | None = None
    sample_interval: Positive | None = None
    sweeps: Sweeps = None
    holding: Number | None = None
    junction_potential: Number | None = None

    @model_validator(mode="after")
    def _pinned(self) -> Self:
        if (self.repository is None) != (self.commit is None):
            raise InputError("public recordings take both a repository and a commit")
        for part, files in self.files.items():
            if self.repository and not all(map(_is_inside, files)):
                raise InputError(f"{part}: must be paths inside the repository")
        return self

    @property
    def files(self) -> dict[str, list[str]]:
        """The files or patterns of the training data and of the test."""
        return {"training": self.training, "test": self.test or []}

    @property
    def options(self) -> dict[str, Any]:
        """Those of `bio2if.read_recording` that are given."""
        others = {*self.files, "repository", "commit", "threshold"}
        return self.model_dump(mode="json", exclude=others, exclude_none=True)


class Config(Strict):
    """Everything that the workflow does."""

    headline: ParameterSet = "fitted"
    cases: dict[Label, Case] = {}
    paper: Paper | None = Field(default=None, description="null leaves the paper out.")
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
        words = [Path(case.model).name.split(".")[0]]
        words += [f"{key} = {value:g}" for key, value in case.cell().parameters.items()]
        words += [f"along {' and '.join(case.listed)}"] * bool(case.listed)
        if case.timescales:
            words.append(f"{('two', 'three')[case.timescales - 2]} timescales")
        return case.title or ", ".join(words)

    def settings(self, name: str) -> dict[str, Point]:
        """Return a case's settings by their folders under results/cases.

        A folder is named after its values alone, so that other settings may come and go.
        """

        def folder(point: Point) -> str:
            values = (f"{key}~{repr(x + 0.0).removesuffix('.0')}" for key, x in point.items())
            return "/".join([name, *sorted(values)])

        return {folder(point): point for point in grid_points(self.cases[name].listed)}

    @property
    def roles(self) -> dict[str, str]:
        """The case that plays each part in the paper; none if that is left out."""
        return dict(self.paper or {})

    @property
    def searched(self) -> list[str]:
        """The cases with a family of protocols, and with data and a row of Table 1."""
        return [name for name, c in self.cases.items() if c.search and c.data and c.published]

    @property
    def predicted(self) -> dict[str, str]:
        """The three-timescale case, with the searched case that chooses its data."""
        if self.paper is None:
            return {}
        name, chooser = self.paper.three_timescales, self.paper.type_I
        one, other = self.cases[name], self.cases[chooser]
        same = (one.model, one.parameters) == (other.model, other.parameters) and one.data
        return {name: chooser} if same and chooser in self.searched and not one.search else {}

    @property
    def borrowed(self) -> list[str]:
        """The case of claim 9, if its published row is that of another case."""
        if self.paper is None:
            return []
        own, star = self.paper.three_timescales, self.paper.three_timescales_star
        same = self.cases[own].published == self.cases[star].published
        return [star] if own != star and same else []

    @model_validator(mode="after")
    def _references_hold(self) -> Self:
        for name, case in self.cases.items():
            if case.published is None:
                continue
            if case.published not in self.published:
                raise InputError(
                    f"cases.{name}.published: {unknown('row', case.published, self.published)}"
                )
            row = self.published[case.published]
            if (len(row.tau), row.V_max) != (case.timescales, case.V_max):
                raise InputError(
                    f"cases.{name}.published: that row has {len(row.tau)} timescales and V_max = "
                    f"{row.V_max:g}; costs compare only if the case has the same"
                )
        for role, name in self.roles.items():
            if name not in self.cases:
                raise InputError(f"paper.{role}: {unknown('case', name, self.cases)}")
            if self.cases[name].published is None:
                raise InputError(
                    f"paper.{role}: the case {name} needs a published row; {OWN_STUDY}"
                )
        for name, sweep in self.sweeps.items():
            if sweep.base is not None and sweep.base not in self.cases:
                raise InputError(f"sweeps.{name}.base: {unknown('case', sweep.base, self.cases)}")
            if sweep.base is not None and self.cases[sweep.base].model != sweep.model:
                raise InputError(f"sweeps.{name}.base: the case {sweep.base} is of another model")
            if sweep.base is not None and self.cases[sweep.base].listed:
                raise InputError(f"sweeps.{name}.base: the case {sweep.base} has several settings")
        return self
