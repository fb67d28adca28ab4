"""What goes on the report's pages."""

import csv
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bio2if.files import origin
from bio2if.files.netcdf import read_attributes
from bio2if.files.paths import file_names_only
from bio2if.study.paper.catalogue import FIGURES, SHARED
from bio2if.study.pipeline import study_tables
from bio2if.study.pipeline.config import Config
from bio2if.study.pipeline.console import WARNING, tally
from bio2if.study.pipeline.report import Item, Summary, caption, rounded, write_page
from bio2if.study.pipeline.settings import workflow_root
from bio2if.study.sweeps.plan import MAIN_COLUMNS

_TEMPLATES = workflow_root() / "workflow/report"
_PAPER = (
    "Van Pottelbergh, Drion and Sepulchre, From biophysical to integrate-and-fire modelling, "
    "Neural Computation 33(3), 2021"
)


@dataclass(frozen=True)
class _Results:
    """The folder of results, and the config that made them."""

    folder: Path
    config: dict[str, Any]

    @cached_property
    def settings(self) -> Config:
        return Config.model_validate(self.config | {"sweeps": {}})

    @cached_property
    def titles(self) -> dict[str, str]:
        return {name: self.settings.title(name) for name in self.settings.cases}

    @property
    def sets(self) -> list[str]:
        """The headline parameters, then the others."""
        return sorted(("fitted", "published"), key=lambda name: name != self.settings.headline)

    def rows(self, file: str) -> study_tables.Rows:
        return study_tables.read_rows(str(self.folder / file))

    def item(self, section: str, title: str, file: str, text: str, **more: Any) -> Item:
        """Return a figure or a table with the caption `text`; a table links to its file."""
        shown = file_names_only(self.config)
        words = caption(_TEMPLATES / f"{text}.rst", shown, **more.pop("wildcards", {}))
        more.setdefault("data", [file] * file.endswith(".csv"))
        return Item(section, title, str(self.folder / file), words, **more)


def _sweep_items(results: _Results, names: Sequence[str]) -> Iterator[Item]:
    for name in names:
        folder, section = f"sweeps/{name}", f"Sweep {name}"
        header = list(results.rows(f"{folder}/summary.csv")[0])
        made = {"rule": "sweep_summary", "wildcards": {"sweep": name}}
        data = [f"{folder}/settings.nc"]
        yield results.item(section, "Map", f"{folder}/summary.png", "sweep", data=data, **made)
        if results.config["sweeps"][name]["refit_at"]:
            title, file = "One neuron against a refit", f"{folder}/refit_cost.csv"
            yield results.item(section, title, file, "refit_cost", rule="sweep_refit")
        columns = [*header[: header.index("status")], *MAIN_COLUMNS]
        file = f"{folder}/summary.csv"
        yield results.item(section, "Points", file, "sweep_table", columns=columns, **made)


def _search_items(results: _Results) -> Iterator[Item]:
    file, section, rule = "search/chosen.csv", "Test data", "search_summary"
    yield results.item(section, "The search", "search/distances.png", "search", rule=rule)
    header = ["Case", "Role", "Current (µA/cm²)", "Data (ms)", "Difference (%)", "In use"]
    rows = [
        [
            results.titles[row["case"]],
            row["role"],
            f"{row['kind']} from {rounded(row['start'])} to {rounded(row['stop'])} "
            f"at {rounded(row['at'])} ms",
            f"{rounded(row['transient'])} to {rounded(row['duration'])}",
            rounded(row["distance"], 2),
            "yes" if row["in_use"] == "True" else "no",
        ]
        for row in results.rows(file)
    ]
    yield results.item(
        section, "Its result", file, "search_table", table=[header, *rows], rule=rule
    )


def _verdicts(results: _Results) -> Item:
    other = results.sets[1]
    claims, others = (results.rows(f"tables/claims{end}.csv") for end in ("", f"_{other}"))
    table = study_tables.claim_rows(claims, others, other, results.titles)
    return results.item(
        "Claims", "Verdicts", "tables/claims.csv", "claims", table=table, rule="claims"
    )


def _deviations(results: _Results) -> Item:
    with (_TEMPLATES / "deviations.csv").open(encoding="utf-8", newline="") as file:
        table = list(csv.reader(file))
    return results.item("Deviations", "Deviations from the paper", "", "deviations", table=table)


def _parameters(results: _Results) -> Item:
    file, paper = "tables/parameters.csv", results.settings.paper
    table = study_tables.parameter_rows(
        results.rows(file), results.titles, results.settings.borrowed
    )
    title, text = ("Table 1", "table_1") if paper else ("Structural parameters", "parameters")
    more = {"anchor": "table1", "table": table, "grouped": True, "rule": "optimise"}
    return results.item("Parameters", title, file, text, **more)


def _figures(results: _Results) -> Iterator[Item]:
    (first, other), roles = results.sets, results.settings.roles
    labels = [f"{own.capitalize()} parameters" for own in results.sets]
    for number, (name, entry) in enumerate(FIGURES.items(), 1):
        data = [
            f"cases/{roles[role]}/{'' if stage in SHARED else f'{first}/'}{stage}.nc"
            for role in entry.roles
            for stage in entry.stages
        ]
        beside = (*labels, str(results.folder / f"figures/{other}/{name}.png"))
        more = {"anchor": f"figure{number}", "beside": beside, "rule": "figure", "data": data}
        yield results.item(
            "Figures", f"Figure {number}", f"figures/{first}/{name}.png", name, **more
        )


def _cases(results: _Results) -> Iterator[Item]:
    file = "tables/parameters.csv"
    table = study_tables.setting_rows(results.rows(file), results.titles)
    yield results.item(
        "Cases", "Each fit", file, "fits", table=table, anchor="fits", rule="settings"
    )
    for name, title in results.titles.items():
        data = [f"cases/{name}/settings.{suffix}" for suffix in ("nc", "csv", "pdf")]
        file = f"cases/{name}/settings.png"
        yield results.item("Cases", title, file, "case", rule="settings", data=data)


def _origins(results: _Results) -> Iterator[Item]:
    rows = [["Case", "Cell and settings", "Test data", "Commit"]]
    for name, case in results.settings.cases.items():
        made = read_attributes(results.folder / f"cases/{name}/settings.nc")
        given = case.model_dump(include={"model", "parameters", "temperature", "timescales"})
        given |= case.model_dump(include={"precompensation", "V_max"})
        shown = (
            f"{key}: {json.dumps(x)}".replace('"', "")
            for key, x in file_names_only(given).items()
            if x
        )
        rows.append(
            [results.titles[name], ", ".join(shown), made["test_data"], made["commit"][:12]]
        )
    yield results.item("Provenance", "Settings and test data", "", "origins", table=rows)
    yield _software(results)


def _software(results: _Results) -> Item:
    table = [["Package", "Version"], *map(list, origin.versions().items())]
    return results.item("Provenance", "Software", "", "software", table=table)


def write_report(
    config: dict[str, Any],
    sweeps: Sequence[str],
    path: str,
    searched: bool = False,
    left_out: Sequence[str] = (),
) -> list[str]:
    """Write the study with any finished sweeps or search; return its outcome for the terminal.

    The page goes into the folder of results. `left_out` names results there of another config.
    """
    results = _Results(
        Path(path).parent if Path(path).with_name("tables").is_dir() else Path("results"), config
    )
    settings, doubts = results.settings, study_tables.doubts(results.rows("tables/parameters.csv"))
    notes = [f"This page leaves out {one}: its results are not of this config." for one in left_out]
    fits = sum(len(settings.settings(name)) for name in settings.cases)
    status = study_tables.fits_summary(fits, len(doubts))
    data = list(_search_items(results)) if searched else []
    if any(case.other_ramps for case in settings.cases.values()):
        more = {"rule": "ramp_study", "data": ["tables/ramps.csv"]}
        data.append(results.item("Test data", "Other ramps", "figures/ramps.png", "ramps", **more))
    lines = [WARNING + text for text in (*doubts, *notes)]
    if settings.paper is None:
        title, summary = "Integrate-and-fire reductions", Summary({}, [status, *notes])
        subjects = "; ".join(results.titles.values()) or "sweeps"
        introduction = f"A study of {subjects}, by the method of {_PAPER}."
        items = [*_cases(results), _parameters(results), *data]
    else:
        claims, title = results.rows("tables/claims.csv"), _PAPER.split(", ")[2]
        summary = study_tables.summary(claims, settings.headline, bool(settings.searched))
        summary = summary._replace(paragraphs=[*summary.paragraphs, status, *notes])
        introduction = (
            f"A reproduction of {_PAPER}. Fitted parameters are our own; published ones are those "
            "of its Table 1. Sections are numbered as in the authors' manuscript."
        )
        items = [_verdicts(results), _parameters(results), _deviations(results), *data]
        items += [*_figures(results), *_cases(results)]
        lines.append(f"Claims: {tally(row['verdict'] for row in claims)}.")
    items += [*_sweep_items(results, sweeps), *_origins(results)]
    write_page(str(_TEMPLATES / "page.html"), title, introduction, items, path, summary)
    return lines


def write_sweep_report(config: dict[str, Any], path: str) -> None:
    """Write all sweeps of the config, into the folder of their results."""
    folder = Path(path).parent
    results = _Results(folder.parent if folder.name == "sweeps" else Path("results"), config)
    items = [*_sweep_items(results, list(config["sweeps"])), _software(results)]
    write_page(
        str(_TEMPLATES / "page.html"),
        "Neuromodulation maps",
        "How a cell and its reduction change with the cell's parameters.",
        [replace(one, data=[f"../{file}" for file in one.data]) for one in items],
        path,
    )
