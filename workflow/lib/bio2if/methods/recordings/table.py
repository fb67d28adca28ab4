"""The scores of many recorded cells, each beside those of its GIF."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

_SCORES = ("md_star", "gamma", "gamma_twin", "r_squared", "fi_error")
_TEXTS = ("verdict", "status", "reasons")
_COLUMN_PREFIXES = {"ridges": "", "gif": "gif_"}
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
    return {
        "status": "ok",
        **{name: float(card[name]) for name in _SCORES},
        "verdict": card.attrs["verdict"],
        "reasons": card.attrs["reasons"],
    }


def cell_table(rows: Iterable[Mapping[str, str]]) -> pd.DataFrame:
    """Return a line a cell, from rows of text with a `name` and a `method`.

    Each is from `score_row`, or has only a `status` that says why there is no fit.
    """
    lines: dict[str, dict[str, Any]] = {}
    for row in rows:
        line = lines.setdefault(row["name"], {"cell": row["name"]})
        prefix = _COLUMN_PREFIXES[row["method"]]
        for name in (*_SCORES, *_TEXTS):
            if row.get(name):
                # That Γ is between the cell's own repeats, whatever the method.
                column = name if name == "gamma_twin" else prefix + name
                line[column] = float(row[name]) if name in _SCORES else row[name]
    return pd.DataFrame(list(lines.values()), columns=_COLUMNS)


def failures(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each fit that is missing; a cell's two share one if they agree."""
    sentences = []
    for line in table.to_dict("records"):
        if line["status"] != "ok":
            sentences.append(f"{line['cell']} has no neuron: {line['status']}")
        if line["gif_status"] not in ("ok", line["status"]):
            sentences.append(f"{line['cell']} has no GIF: {line['gif_status']}")
    return sentences


def markdown_table(table: pd.DataFrame) -> str:
    """Return `cell_table` as Markdown, with the reason in place of a missing verdict."""
    rows = [list(_HEADINGS.values()), ["---"] * len(_HEADINGS)]
    for line in table.to_dict("records"):
        rows.append([_entry_text(line, column) for column in _HEADINGS])
    return "".join(f"| {' | '.join(map(_escape_markdown, row))} |\n" for row in rows)


def _entry_text(line: Mapping[Any, Any], column: str) -> str:
    value = line[column]
    if isinstance(value, str):
        return value
    if not pd.isna(value):
        return f"{value:.0f}" if "error" in column else f"{value:.2f}"
    if column == "verdict":
        return f"no fit: {line['status']}"
    if column == "gif_verdict":
        return "no fit" if line["gif_status"] == line["status"] else f"no fit: {line['gif_status']}"
    return ""


def _escape_markdown(text: str) -> str:
    """Return text on one line, in which nothing is markup."""
    return re.sub(r"[\\|*<\[`]", r"\\\g<0>", " ".join(text.split()))
