"""Copy current results into the docs: figures, and text between ``<!-- name -->`` marks.

Results that have not been computed leave their place in the docs as it is. The README's figures are
then read from the tables of these pages. The tutorial's pictures have a script of their own,
`draw_tutorial.py`.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
from headlines import findings, headlines, markdown_table

from bio2if.study.paper.choices import CHOICES, UNAFFECTED
from bio2if.study.paper.protocol_search import PROTOCOL_KEYS

DOCS = Path(__file__).parent
ROOT = DOCS.parent
RESULTS = ROOT / "results"
# Each picture in `results`, and its name in the docs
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
# Each mark's name, and its table in `results`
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
_HIDDEN_COLUMNS = ["precompensation", "at_bounds", "status"]
_MARK = re.compile(r"<!-- (\w+) -->.*?<!-- end -->", re.DOTALL)


def _with_choices_in_words(claims: pd.DataFrame) -> pd.DataFrame:
    """Replace the column of each open choice by one that lists those which change a verdict."""
    other_verdicts = claims[list(CHOICES)].replace(["same", UNAFFECTED], None)
    texts = []
    for _, row in other_verdicts.iterrows():
        texts.append(", ".join(f"{choice}: {verdict}" for choice, verdict in row.dropna().items()))
    claims = claims.drop(columns=[*CHOICES, "survives"])
    claims["under other choices"] = texts
    return claims


def _cell_text(value: object) -> str:
    if pd.isna(value):
        return ""
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return text.replace("*", r"\*")


def as_markdown(file: Path) -> str:
    """Return a table's file as Markdown, with the columns that the docs show."""
    if file.suffix == ".md":
        return file.read_text(encoding="utf-8")
    table = pd.read_csv(file).drop(columns=_HIDDEN_COLUMNS, errors="ignore").round(6)
    if "survives" in table:  # the claims
        table = _with_choices_in_words(table)
    if "in_use" in table:  # the search for the paper's test data
        table = table[["case", "role", "kind", *PROTOCOL_KEYS, "distance"]]
    elif "cost" in table:  # the fitted parameters
        table = table.loc[:, :"cost"]
    table = table.dropna(axis="columns", how="all")
    header = table.columns.str.replace("_(biophysical|reduced)", r", \1", regex=True)
    return markdown_table(list(header), table.map(_cell_text).to_numpy())


def with_marks_filled(page: Path, texts: dict[str, str]) -> str:
    """Return a page with those of its marks filled in that have a text."""

    def fill(mark: re.Match[str]) -> str:
        name = mark[1]
        return f"<!-- {name} -->\n{texts[name]}<!-- end -->" if name in texts else mark[0]

    return _MARK.sub(fill, page.read_text(encoding="utf-8"))


def readme() -> str:
    """Return the README with the figures that the pages have."""
    texts = {"findings": findings(DOCS), "headlines": headlines(DOCS)}
    return with_marks_filled(ROOT / "README.md", texts)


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
    tables = {}
    for name, source in TABLES.items():
        if (RESULTS / source).exists():
            tables[name] = as_markdown(RESULTS / source)
    for page in DOCS.glob("*.md"):
        page.write_text(with_marks_filled(page, tables), encoding="utf-8")
    (ROOT / "README.md").write_text(readme(), encoding="utf-8")


if __name__ == "__main__":
    main()
