"""What goes on the report's pages."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bio2if.paper.catalogue import FIGURES
from bio2if.pipeline.report import Item, caption, write_page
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


def _figure_items(config: dict[str, Any], parameter_set: str) -> Iterator[Item]:
    for number, name in enumerate(FIGURES, 1):
        file = f"results/figures/{parameter_set}/{name}.png"
        yield Item(
            f"Figures, {parameter_set} parameters", f"Figure {number}", file, _caption(name, config)
        )


def write_report(config: dict[str, Any], sweeps: Sequence[str], path: str) -> None:
    """Write the reproduction, with the headline set of parameters first, and finished sweeps."""
    first = config["headline"]
    other = "published" if first == "fitted" else "fitted"
    items = [
        Item("Claims", "Verdicts", "results/tables/claims.csv", _caption("claims", config)),
        Item(
            "Parameters", "Table 1", "results/tables/parameters.csv", _caption("parameters", config)
        ),
        Item(
            "Parameters",
            "Dependence on the ramp",
            "results/figures/ramps.png",
            _caption("ramps", config),
        ),
        *_figure_items(config, first),
        *(
            Item(
                "Cases",
                name,
                f"results/figures/cases/{name}.png",
                _caption("case", config, case=name),
            )
            for name in config["cases"]
        ),
        *_sweep_items(config, sweeps),
        Item(
            f"Claims, {other} parameters",
            "Verdicts",
            f"results/tables/claims_{other}.csv",
            _caption("claims", config | {"headline": other}),
        ),
        *_figure_items(config, other),
    ]
    introduction = (
        f"A reproduction of {_PAPER}. Fitted parameters are our own; published ones are those of "
        "its Table 1."
    )
    write_page(
        str(_TEMPLATES / "page.html"),
        "From biophysical to integrate-and-fire modelling",
        introduction,
        items,
        path,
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
