"""Which figures and tables go on the report's pages, and in which order."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bio2if.files import origin
from bio2if.files.netcdf import read_attributes
from bio2if.files.paths import file_names_only
from bio2if.study.paper.catalogue import FIGURES, stage_path
from bio2if.study.pipeline import claim_tables, study_tables
from bio2if.study.pipeline.config import Case, Config
from bio2if.study.pipeline.console import WARNING_PREFIX
from bio2if.study.pipeline.report import (
    PageSummary,
    ReportItem,
    SecondFigure,
    render_caption,
    write_page,
)
from bio2if.study.pipeline.settings import workflow_root
from bio2if.study.sweeps.plan import MAIN_COLUMNS

_TEMPLATES = workflow_root() / "workflow/report"
_PAGE_TEMPLATE = str(_TEMPLATES / "page.html")
_PAPER_TITLE = "From biophysical to integrate-and-fire modelling"
_PAPER = f"Van Pottelbergh, Drion and Sepulchre, {_PAPER_TITLE}, Neural Computation 33(3), 2021"
_PARAMETER_TABLE = "tables/parameters.csv"
_CLAIM_TABLE = "tables/claims.csv"


@dataclass(frozen=True)
class _ResultsFolder:
    """The folder of results, and the part of the config that the report's rule is given."""

    path: Path
    raw_config: dict[str, Any]

    @cached_property
    def config(self) -> Config:
        """The config as an object, without the sweeps, of which the rule has only a few keys."""
        return Config.model_validate(self.raw_config | {"sweeps": {}})

    @cached_property
    def titles(self) -> dict[str, str]:
        return {name: self.config.title(name) for name in self.config.cases}

    @property
    def other_set(self) -> str:
        """The set of parameters that is not the headline."""
        return "published" if self.config.headline == "fitted" else "fitted"

    def read_rows(self, file: str) -> list[study_tables.CsvRow]:
        return study_tables.read_rows(str(self.path / file))

    def item(
        self,
        section: str,
        title: str,
        *,
        caption: str,
        file: str = "",
        wildcards: Mapping[str, str] | None = None,
        **options: Any,
    ) -> ReportItem:
        """Return an `ReportItem` whose caption is workflow/report/<caption>.rst.

        A table links to its CSV file, unless the `options` name other `data_files`.
        """
        config = file_names_only(self.raw_config)
        text = render_caption(_TEMPLATES / f"{caption}.rst", config, **(wildcards or {}))
        if file.endswith(".csv"):
            options.setdefault("data_files", [file])
        return ReportItem(section, title, str(self.path / file), text, **options)


def write_report(
    config: dict[str, Any], path: str, with_search: bool, left_out: Sequence[str]
) -> list[str]:
    """Write the main report into the folder of results, and return its lines for the terminal.

    Parameters
    ----------
    config
        Its `sweeps` are those that the page shows.
    left_out
        The sweeps or the search whose results are there, but of another config.
    """
    results = _ResultsFolder(Path(path).parent, config)
    fit_warnings = study_tables.fit_warnings(results.read_rows(_PARAMETER_TABLE))
    fit_count = sum(len(results.config.settings(name)) for name in results.config.cases)
    notes = [
        f"This page leaves out {name}: its results are not of this config." for name in left_out
    ]
    paragraphs = [study_tables.summarise_fits(fit_count, len(fit_warnings)), *notes]
    terminal_lines = [WARNING_PREFIX + text for text in (*fit_warnings, *notes)]
    test_data_items = _test_data_items(results, with_search)

    if results.config.paper is None:
        title = "Integrate-and-fire reductions"
        subjects = "; ".join(results.titles.values()) or "sweeps"
        introduction = f"A study of {subjects}, by the method of {_PAPER}."
        summary = PageSummary({}, paragraphs)
        items = [*_case_items(results), _parameter_item(results), *test_data_items]
    else:
        title = _PAPER_TITLE
        introduction = (
            f"A reproduction of {_PAPER}. Fitted parameters are our own; published ones are those "
            "of its Table 1. Sections are numbered as in the authors' manuscript."
        )
        claims = results.read_rows(_CLAIM_TABLE)
        verdicts = [claim["verdict"] for claim in claims]
        on_claims = claim_tables.summarise_claims(
            claims, results.config.headline, data_is_inferred=bool(results.config.searched)
        )
        summary = PageSummary(claim_tables.count_verdicts(verdicts), [*on_claims, *paragraphs])
        terminal_lines.append(f"Claims: {claim_tables.tally_in_words(verdicts)}.")
        items = [
            _verdict_item(results),
            _parameter_item(results),
            _deviation_item(results),
            *test_data_items,
            *_figure_items(results),
            *_case_items(results),
        ]
    items += [*_sweep_items(results), _provenance_item(results), _software_item(results)]
    write_page(_PAGE_TEMPLATE, title, introduction, items, path, summary)
    return terminal_lines


def write_sweep_report(config: dict[str, Any], path: str) -> None:
    """Write the page of all sweeps, at a `path` in the folder `sweeps` of the results."""
    results = _ResultsFolder(Path(path).parent.parent, config)
    items = []
    for item in (*_sweep_items(results), _software_item(results)):
        links_from_page = [f"../{file}" for file in item.data_files]
        items.append(replace(item, data_files=links_from_page))
    introduction = "How a cell and its reduction change with the cell's parameters."
    write_page(_PAGE_TEMPLATE, "Neuromodulation maps", introduction, items, path)


def _verdict_item(results: _ResultsFolder) -> ReportItem:
    claims = results.read_rows(_CLAIM_TABLE)
    other_claims = results.read_rows(f"tables/claims_{results.other_set}.csv")
    table = claim_tables.claim_rows(claims, other_claims, results.other_set, results.titles)
    return results.item(
        "Claims", "Verdicts", file=_CLAIM_TABLE, caption="claims", table=table, rule="claims"
    )


def _parameter_item(results: _ResultsFolder) -> ReportItem:
    parameters = results.read_rows(_PARAMETER_TABLE)
    has_paper = results.config.paper is not None
    return results.item(
        "Parameters",
        "Table 1" if has_paper else "Structural parameters",
        file=_PARAMETER_TABLE,
        caption="table_1" if has_paper else "parameters",
        anchor="table1",
        table=study_tables.parameter_rows(parameters, results.titles, results.config.borrowed),
        grouped=True,
        rule="optimise",
    )


def _deviation_item(results: _ResultsFolder) -> ReportItem:
    with (_TEMPLATES / "deviations.csv").open(encoding="utf-8", newline="") as file:
        table = list(csv.reader(file))
    title = "Deviations from the paper"
    return results.item("Deviations", title, caption="deviations", table=table)


def _test_data_items(results: _ResultsFolder, with_search: bool) -> list[ReportItem]:
    """Return the search for the test data and the fits on other ramps, where there are any."""
    items = []
    if with_search:
        distances = results.item(
            "Test data",
            "The search",
            file="search/distances.png",
            caption="search",
            rule="search_summary",
        )
        chosen = results.item(
            "Test data",
            "Its result",
            file="search/chosen.csv",
            caption="search_table",
            table=study_tables.search_rows(results.read_rows("search/chosen.csv"), results.titles),
            rule="search_summary",
        )
        items += [distances, chosen]
    if any(case.other_ramps for case in results.config.cases.values()):
        ramps = results.item(
            "Test data",
            "Other ramps",
            file="figures/ramps.png",
            caption="ramps",
            rule="ramp_study",
            data_files=["tables/ramps.csv"],
        )
        items.append(ramps)
    return items


def _figure_items(results: _ResultsFolder) -> list[ReportItem]:
    """Return the paper's figures, each with both sets of parameters."""
    headline_set = results.config.headline
    items = []
    for number, (name, source) in enumerate(FIGURES.items(), start=1):
        data_files = []
        for role in source.roles:
            folder = f"cases/{results.config.roles[role]}"
            data_files += [f"{folder}/{stage_path(stage, headline_set)}" for stage in source.stages]
        with_other_set = SecondFigure(
            file=str(results.path / f"figures/{results.other_set}/{name}.png"),
            label=f"{results.other_set.capitalize()} parameters",
            label_of_first=f"{headline_set.capitalize()} parameters",
        )
        item = results.item(
            "Figures",
            f"Figure {number}",
            file=f"figures/{headline_set}/{name}.png",
            caption=name,
            anchor=f"figure{number}",
            second_figure=with_other_set,
            rule="figure",
            data_files=data_files,
        )
        items.append(item)
    return items


def _case_items(results: _ResultsFolder) -> list[ReportItem]:
    """Return the table of all fits, and each case's figure."""
    fits = results.item(
        "Cases",
        "Each fit",
        file=_PARAMETER_TABLE,
        caption="fits",
        table=study_tables.fit_rows(results.read_rows(_PARAMETER_TABLE), results.titles),
        anchor="fits",
        rule="settings",
    )
    figures = [
        results.item(
            "Cases",
            title,
            file=f"cases/{name}/settings.png",
            caption="case",
            rule="settings",
            data_files=[f"cases/{name}/settings.{suffix}" for suffix in ("nc", "csv", "pdf")],
        )
        for name, title in results.titles.items()
    ]
    return [fits, *figures]


def _sweep_items(results: _ResultsFolder) -> list[ReportItem]:
    items = []
    for name, sweep in results.raw_config["sweeps"].items():
        items.append(_sweep_map_item(results, name))
        if sweep["refit_at"]:
            items.append(_sweep_refit_item(results, name))
        items.append(_sweep_table_item(results, name))
    return items


def _sweep_map_item(results: _ResultsFolder, sweep: str) -> ReportItem:
    return results.item(
        f"Sweep {sweep}",
        "Map",
        file=f"sweeps/{sweep}/summary.png",
        caption="sweep",
        wildcards={"sweep": sweep},
        rule="sweep_summary",
        data_files=[f"sweeps/{sweep}/settings.nc"],
    )


def _sweep_refit_item(results: _ResultsFolder, sweep: str) -> ReportItem:
    return results.item(
        f"Sweep {sweep}",
        "One neuron against a refit",
        file=f"sweeps/{sweep}/refit_cost.csv",
        caption="refit_cost",
        rule="sweep_refit",
    )


def _sweep_table_item(results: _ResultsFolder, sweep: str) -> ReportItem:
    file = f"sweeps/{sweep}/summary.csv"
    header = list(results.read_rows(file)[0])
    swept_parameters = header[: header.index("status")]
    return results.item(
        f"Sweep {sweep}",
        "Points",
        file=file,
        caption="sweep_table",
        columns=[*swept_parameters, *MAIN_COLUMNS],
        rule="sweep_summary",
    )


def _provenance_item(results: _ResultsFolder) -> ReportItem:
    table = [["Case", "Cell and settings", "Test data", "Commit"]]
    for name, case in results.config.cases.items():
        attributes = read_attributes(results.path / f"cases/{name}/settings.nc")
        short_commit = attributes["commit"][:12]
        table.append(
            [results.titles[name], _given_in_words(case), attributes["test_data"], short_commit]
        )
    return results.item("Provenance", "Settings and test data", caption="origins", table=table)


def _given_in_words(case: Case) -> str:
    """Return what the config gives of a case's cell and structure, much as it is written there."""
    keys = {"model", "parameters", "temperature", "timescales", "precompensation", "V_max"}
    given = file_names_only(case.model_dump(include=keys))
    entries = [f"{key}: {json.dumps(value)}" for key, value in given.items() if value]
    return ", ".join(entries).replace('"', "")


def _software_item(results: _ResultsFolder) -> ReportItem:
    table = [["Package", "Version"]]
    table += [[package, version] for package, version in origin.versions().items()]
    return results.item("Provenance", "Software", caption="software", table=table)
