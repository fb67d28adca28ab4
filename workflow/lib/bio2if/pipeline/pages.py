"""What goes on the report's pages."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bio2if.paper.catalogue import FIGURES
from bio2if.pipeline import study_tables
from bio2if.pipeline.config import Config
from bio2if.pipeline.report import Item, caption, rounded, write_page
from bio2if.pipeline.settings import workflow_root
from bio2if.sweeps.plan import MAIN_COLUMNS

_TEMPLATES = workflow_root() / "workflow/report"
_PAPER = (
    "Van Pottelbergh, Drion and Sepulchre, From biophysical to integrate-and-fire modelling, "
    "Neural Computation 33(3), 2021"
)


def _caption(name: str, config: dict[str, Any], **wildcards: str) -> str:
    return caption(_TEMPLATES / f"{name}.rst", config, **wildcards)


def _sweep_items(config: dict[str, Any], names: Sequence[str]) -> Iterator[Item]:
    for name in names:
        folder, section = f"results/sweeps/{name}", f"Sweep {name}"
        header = (
            Path(folder, "summary.csv").read_text(encoding="utf-8").partition("\n")[0].split(",")
        )
        columns = [*header[: header.index("status")], *MAIN_COLUMNS]
        yield Item(section, "Map", f"{folder}/summary.png", _caption("sweep", config, sweep=name))
        if config["sweeps"][name]["refit_at"]:
            yield Item(
                section,
                "One neuron against a refit",
                f"{folder}/refit_cost.csv",
                _caption("refit_cost", config),
            )
        yield Item(
            section, "Points", f"{folder}/summary.csv", _caption("sweep_table", config), columns
        )


def _search_items(config: dict[str, Any], titles: dict[str, str]) -> Iterator[Item]:
    file, section = "results/search/chosen.csv", "Test data"
    yield Item(section, "The search", "results/search/distances.png", _caption("search", config))
    header = ["Case", "Role", "Current (µA/cm²)", "Data (ms)", "Difference (%)", "In use"]
    rows = [
        [
            titles[row["case"]],
            row["role"],
            f"{row['kind']} from {rounded(row['start'])} to {rounded(row['stop'])} "
            f"at {rounded(row['at'])} ms",
            f"{rounded(row['transient'])} to {rounded(row['duration'])}",
            rounded(row["distance"], 2),
            "yes" if row["in_use"] == "True" else "no",
        ]
        for row in study_tables.read_rows(file)
    ]
    yield Item(section, "Its result", file, _caption("search_table", config), table=[header, *rows])


def write_report(
    config: dict[str, Any], sweeps: Sequence[str], path: str, searched: bool = False
) -> None:
    """Write the reproduction with both sets of parameters, and any finished sweeps or search."""
    settings = Config.model_validate(config | {"sweeps": {}})
    first, other = sorted(("fitted", "published"), key=lambda name: name != settings.headline)
    titles = {name: settings.title(name) for name in settings.cases}
    claims, others, parameters = (
        study_tables.read_rows(f"results/tables/{name}.csv")
        for name in ("claims", f"claims_{other}", "parameters")
    )
    verdicts = study_tables.claim_rows(claims, others, other, titles)
    table_1 = study_tables.parameter_rows(parameters, titles, settings.borrowed)
    items = [
        Item("Claims", "Verdicts", "", _caption("claims", config), table=verdicts),
        Item(
            "Parameters",
            "Table 1",
            "",
            _caption("parameters", config),
            anchor="table1",
            table=table_1,
            grouped=True,
        ),
    ]
    items += _search_items(config, titles) if searched else []
    if any(case.other_ramps for case in settings.cases.values()):
        items.append(
            Item("Test data", "Other ramps", "results/figures/ramps.png", _caption("ramps", config))
        )
    for number, name in enumerate(FIGURES, 1):
        file, beside = (f"results/figures/{own}/{name}.png" for own in (first, other))
        labels = [f"{own.capitalize()} parameters" for own in (first, other)]
        items.append(
            Item(
                "Figures",
                f"Figure {number}",
                file,
                _caption(name, config),
                anchor=f"figure{number}",
                beside=(labels[0], labels[1], beside),
            )
        )
    for name, title in titles.items():
        items.append(
            Item(
                "Cases",
                title,
                f"results/figures/cases/{name}.png",
                _caption("case", config, case=name),
            )
        )
    introduction = (
        f"A reproduction of {_PAPER}. Fitted parameters are our own; published ones are those of "
        "its Table 1."
    )
    write_page(
        str(_TEMPLATES / "page.html"),
        "From biophysical to integrate-and-fire modelling",
        introduction,
        [*items, *_sweep_items(config, sweeps)],
        path,
        study_tables.summary(claims, first, bool(settings.searched)),
    )


def write_sweep_report(config: dict[str, Any], path: str) -> None:
    """Write all sweeps of the config."""
    introduction = "How a cell and its reduction change with the cell's parameters."
    write_page(
        str(_TEMPLATES / "page.html"),
        "Neuromodulation maps",
        introduction,
        list(_sweep_items(config, list(config["sweeps"]))),
        path,
    )
