"""Copy current results into the docs: figures, and tables between ``<!-- name -->`` marks.

Results that have not been computed leave their place in the docs as it is.
"""

import re
import shutil
from pathlib import Path

import pandas as pd

from bio2if.paper.choices import CHOICES, UNAFFECTED
from bio2if.paper.protocol_search import KEYS

DOCS, RESULTS = Path(__file__).parent, Path(__file__).parents[1] / "results"
FIGURES = {
    "search/distances.png": "search.png",
    "figures/modulation.png": "modulation.png",
    "reductions/connor_stevens.png": "scorecard.png",
    "speed/cobahh.png": "cobahh.png",
    "sweeps/a_current/summary.png": "sweep_a_current.png",
    "sweeps/bursting/summary.png": "sweep_bursting.png",
}
TABLES = {
    "claims": "tables/claims.csv",
    "parameters": "tables/parameters.csv",
    "search": "search/chosen.csv",
    "comparison": "tables/comparison.md",
    "refit": "sweeps/a_current/refit_cost.csv",
    **{name: f"speed/{name}.md" for name in ("simulators", "timing", "population", "cobahh")},
    "costs": "speed/costs.md",
}
_LEFT_OUT = ["precompensation", "at_bounds", "status"]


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
    table = table.dropna(axis="columns", how="all")
    cells = table.map(lambda x: "" if pd.isna(x) else f"{x:.4g}" if isinstance(x, float) else x)
    rows = [table.columns.str.replace("_(biophysical|reduced)", r", \1", regex=True)]
    rows += [["---"] * table.shape[1], *cells.to_numpy()]
    return "".join("| " + " | ".join(map(str, row)).replace("*", r"\*") + " |\n" for row in rows)


def main() -> None:
    """Update every page."""
    paper = {f"figures/{file.name}": file.name for file in RESULTS.glob("figures/fig*.png")}
    (DOCS / "figures").mkdir(exist_ok=True)
    for source, name in (FIGURES | paper).items():
        if (RESULTS / source).exists():
            shutil.copyfile(RESULTS / source, DOCS / "figures" / name)

    def table(mark: re.Match[str]) -> str:
        file = RESULTS / TABLES[mark[1]]
        return f"<!-- {mark[1]} -->\n{markdown(file)}<!-- end -->" if file.exists() else mark[0]

    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        text = re.sub(r"<!-- (\w+) -->.*?<!-- end -->", table, text, flags=re.DOTALL)
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
