"""The scores of many recorded cells, each beside those of its GIF."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

_SCORES = ("md_star", "gamma", "gamma_twin", "r_squared", "fi_error")
_WORDS = ("verdict", "status", "reasons")
_PREFIXES = {"ridges": "", "gif": "gif_"}
_HEADINGS = {
    "cell": "Cell",
    "md_star": "Md*",
    "gif_md_star": "GIF's Md*",
    "gamma": "Γ",
    "gif_gamma": "GIF's Γ",
    "gamma_twin": "Cell's own Γ",
    "r_squared": "R²",
    "gif_r_squared": "GIF's R²",
    "fi_error": "f-I error (%)",
    "gif_fi_error": "GIF's f-I error (%)",
    "verdict": "Verdict",
    "gif_verdict": "GIF's verdict",
}
_COLUMNS = [*_HEADINGS, "status", "gif_status", "reasons", "gif_reasons"]


def score_row(card: "xr.Dataset") -> dict[str, object]:
    """Return what the table takes from a scorecard."""
    words = {name: card.attrs[name] for name in ("verdict", "reasons")}
    return {"status": "ok", **{name: float(card[name]) for name in _SCORES}, **words}


def cell_table(rows: Iterable[Mapping[str, str]]) -> pd.DataFrame:
    """Return a line a cell, from rows of text with a `name` and a `method`.

    Each is from `score_row`, or has only a `status` that says why there is no fit.
    """
    cells: dict[str, dict[str, Any]] = {}
    for row in rows:
        line, prefix = (
            cells.setdefault(row["name"], {"cell": row["name"]}),
            _PREFIXES[row["method"]],
        )
        for name in (name for name in (*_SCORES, *_WORDS) if row.get(name)):
            column = name if name == "gamma_twin" else prefix + name  # that is the cell's own
            line[column] = float(row[name]) if name in _SCORES else row[name]
    return pd.DataFrame(list(cells.values()), columns=_COLUMNS)


def failures(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each fit that is missing; a cell's two share one if they agree."""
    lines = []
    for cell, own, gif in zip(table["cell"], table["status"], table["gif_status"], strict=True):
        lines += [f"{cell} has no neuron: {own}"] * (own != "ok")
        lines += [f"{cell} has no GIF: {gif}"] * (gif not in ("ok", own))
    return lines


def markdown_table(table: pd.DataFrame) -> str:
    """Return `cell_table` as Markdown, with the reason in place of a missing verdict."""

    def entry(line: Mapping[Any, Any], column: str) -> str:
        if pd.isna(value := line[column]):
            if column == "gif_verdict" and line["gif_status"] == line["status"]:
                return "no fit"
            status = column.replace("verdict", "status")
            return f"no fit: {line[status]}" if status != column else ""
        return value if isinstance(value, str) else f"{value:.{0 if 'error' in column else 2}f}"

    def escaped(text: str) -> str:
        return re.sub(r"[\\|*<\[`]", r"\\\g<0>", " ".join(text.split()))

    rows = [list(_HEADINGS.values()), ["---"] * len(_HEADINGS)]
    rows += [[entry(line, column) for column in _HEADINGS] for line in table.to_dict("records")]
    return "".join(f"| {' | '.join(map(escaped, row))} |\n" for row in rows)
