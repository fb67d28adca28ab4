"""Copy current results into the docs: figures, and text between ``<!-- name -->`` marks.

Results that have not been computed leave their place in the docs as it is. The README's figures are
then read from the tables of these pages.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
from headlines import findings, headlines

from bio2if.study.paper.choices import CHOICES, UNAFFECTED
from bio2if.study.paper.protocol_search import KEYS

DOCS, ROOT = Path(__file__).parent, Path(__file__).parents[1]
RESULTS = ROOT / "results"
FIGURES = {
    "search/distances.png": "search.png",
    "example/results/cases/a_current/settings.png": "a_current.png",
    "figures/modulation.png": "modulation.png",
    "reductions/connor_stevens.png": "scorecard.png",
    "recordings/DRN157/ridges/scorecard.png": "recording.png",
    "speed/cobahh.png": "cobahh.png",
    "sweeps/a_current/summary.png": "sweep_a_current.png",
    "sweeps/bursting/summary.png": "sweep_bursting.png",
}
TABLES = {
    "claims": "tables/claims.csv",
    "parameters": "tables/parameters.csv",
    "deviations": "../workflow/report/deviations.csv",
    "search": "search/chosen.csv",
    "comparison": "tables/comparison.md",
    "recordings": "tables/recordings.md",
    "refit": "sweeps/a_current/refit_cost.csv",
    **{name: f"speed/{name}.md" for name in ("simulators", "timing", "population", "cobahh")},
    **{name: f"speed/{name}.md" for name in ("summary", "cells", "costs", "seeds")},
}
_LEFT_OUT = ["precompensation", "at_bounds", "status"]
_MARK = re.compile(r"<!-- (\w+) -->.*?<!-- end -->", re.DOTALL)


def markdown(file: Path) -> str:
    """Return a table's file as Markdown."""
    if file.suffix == ".md":
        return file.read_text(encoding="utf-8")
    table = pd.read_csv(file).drop(columns=_LEFT_OUT, errors="ignore").round(6)
    if "survives" in table:  # only the choices that change a verdict
        changes = table[list(CHOICES)].replace(["same", UNAFFECTED], None)
        words = (
            ", ".join(f"{k}: {v}" for k, v in row.dropna().items()) for _, row in changes.iterrows()
        )
        table = table.drop(columns=[*CHOICES, "survives"]).assign(
            **{"under other choices": list(words)}
        )
    if "in_use" in table:
        table = table[["case", "role", "kind", *KEYS, "distance"]]
    elif "cost" in table:
        table = table.loc[:, :"cost"]
    table = table.dropna(axis="columns", how="all")
    cells = table.map(lambda x: "" if pd.isna(x) else f"{x:.4g}" if isinstance(x, float) else x)
    rows = [table.columns.str.replace("_(biophysical|reduced)", r", \1", regex=True)]
    rows += [["---"] * table.shape[1], *cells.to_numpy()]
    return "".join("| " + " | ".join(map(str, row)).replace("*", r"\*") + " |\n" for row in rows)


def filled(page: Path, texts: dict[str, str]) -> str:
    """Return a page with those of its marks filled in that have a text."""

    def fill(mark: re.Match[str]) -> str:
        return f"<!-- {mark[1]} -->\n{texts[mark[1]]}<!-- end -->" if mark[1] in texts else mark[0]

    return _MARK.sub(fill, page.read_text(encoding="utf-8"))


def readme() -> str:
    """Return the README with the figures that the pages have."""
    return filled(ROOT / "README.md", {"findings": findings(DOCS), "headlines": headlines(DOCS)})


def draw_rules() -> None:
    """Draw the rules of the default target, if Graphviz is installed."""
    if not shutil.which("dot"):
        print("Graphviz is not installed, so the picture of the rules stays as it is.")
        return
    command = [sys.executable, "-m", "snakemake", "--rulegraph"]
    graph = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    graph = re.sub(r'color = "[^"]*"', 'color = "#0072B2"', graph)
    options = ["-Tpng", "-Gdpi=110", "-Gnodesep=0.15", "-Granksep=0.3", "-Nheight=0.3"]
    subprocess.run(
        ["dot", *options, "-o", DOCS / "figures/rules.png"], input=graph.encode(), check=True
    )


def main() -> None:
    """Update every page."""
    paper = {f"figures/{file.name}": file.name for file in RESULTS.glob("figures/fig*.png")}
    for source, name in (FIGURES | paper).items():
        if (RESULTS / source).exists():
            shutil.copyfile(RESULTS / source, DOCS / "figures" / name)
    draw_rules()
    tables = {name: markdown(RESULTS / x) for name, x in TABLES.items() if (RESULTS / x).exists()}
    for page in DOCS.glob("*.md"):
        page.write_text(filled(page, tables), encoding="utf-8")
    (ROOT / "README.md").write_text(readme(), encoding="utf-8")


if __name__ == "__main__":
    main()
