"""The report's summary, its table of claims and its Table 1, from the workflow's CSV files."""

import csv
from collections.abc import Iterable, Mapping
from typing import Any

from markupsafe import Markup

from bio2if.study.paper.catalogue import CLAIM_FIGURES
from bio2if.study.pipeline.console import VERDICTS, counted, tally
from bio2if.study.pipeline.report import Summary, rounded
from bio2if.study.pipeline.symbols import typeset

Rows = list[dict[str, str]]
_CHOICES = {
    "protocol": "other test data",
    "spike_duration": "the spike duration",
    "currents": "the range of currents",
    "type_margin": "the margin of Type I",
}
_PARAMETERS = ("C", "tau_f", "tau_s", "tau_us", "V_r", "V_s_reset", "delta_V_us")


def read_rows(file: str) -> Rows:
    """Return a CSV file's rows."""
    with open(file, encoding="utf-8", newline="") as table:
        return list(csv.DictReader(table))


def _number(row: Mapping[str, str]) -> str:
    return row["claim"].partition(".")[0]


def _links(rows: Iterable[Mapping[str, str]]) -> Markup:
    return Markup(", ").join(Markup('<a href="#claim{0}">{0}</a>').format(_number(r)) for r in rows)


def _changes(row: Mapping[str, str]) -> dict[str, str]:
    return {words: row[c] for c, words in _CHOICES.items() if row[c] not in ("same", "unaffected")}


def summary(claims: Rows, parameter_set: str, searched: bool) -> Summary:
    """Return the tally, and what a reader should know before the details."""
    table_1 = [row for row in claims if _number(row).startswith("15")]
    text = Markup("We put {} of the paper's claims to the test, with the {} parameters.").format(
        len(claims), parameter_set
    )
    for verdict in VERDICTS[1:]:
        if own := [row for row in claims if row["verdict"] == verdict]:
            text += Markup(" {}: claims {}.").format(verdict.capitalize(), _links(own))
    if near := [row for row in claims if row["near_miss"]]:
        text += Markup(" Near misses: {}.").format(_links(near))
    inferred = (
        " The paper does not state its test data. Ours are inferred from that table, which shows "
        "that it can be reached, and not what the authors did."
    )
    choices = Markup(
        "The paper leaves some choices open, and {} of the verdicts survive them all."
    ).format(sum(row["survives"] == "yes" for row in claims))
    for words in _CHOICES.values():
        if own := [row for row in claims if words in _changes(row)]:
            choices += Markup(" {} would change {}.").format(
                words[0].upper() + words[1:], _links(own)
            )
    rows = Markup('The rows of <a href="#table1">Table 1</a>: {}.').format(
        tally(r["verdict"] for r in table_1)
    )
    shown = counted(row["verdict"] for row in claims)
    return Summary(shown, [text, rows + inferred * searched, choices])


def _verdict(row: Mapping[str, str]) -> Markup:
    near = Markup("<small>near miss: {}</small>").format(typeset(row["near_miss"]))
    plain = Markup('<span data-verdict="{0}">{0}</span>').format(row["verdict"])
    return plain + near if row["near_miss"] else plain


def claim_rows(
    claims: Rows, others: Rows, other_set: str, titles: Mapping[str, str]
) -> list[list[str]]:
    """Return the table of claims: each with its evidence, both verdicts and its open choices."""
    header = ["Claim", "Measured", "Verdict", "Under other choices", f"With {other_set} parameters"]
    rows = [header]
    for row, other in zip(claims, others, strict=True):
        number, (statement, colon, case) = _number(row), row["claim"].rpartition(": ")
        words = statement + colon + titles.get(case, case) if colon else row["claim"]
        figures = CLAIM_FIGURES.get(number, ())
        links = Markup(", ").join(
            Markup('<a href="#figure{0}">Figure {0}</a>').format(k) for k in figures
        )
        claim = Markup('<span id="claim{}">{}</span> ({}{})<small>Criterion: {}.</small>').format(
            number,
            typeset(words),
            f"section {row['section']}; " if "section" in row else "",
            links or Markup('<a href="#table1">Table 1</a>'),
            typeset(row["criterion"]),
        )
        changes = "; ".join(f"{words}: {verdict}" for words, verdict in _changes(row).items())
        beside = _verdict(other) if figures else ""
        rows.append([claim, row["measured"], _verdict(row), changes or "survives all", beside])
    return rows


def _setting(row: Mapping[str, str]) -> list[str]:
    """Return the listed parameters of a row of the table, which stand before its results."""
    names = list(row)[2 : list(row).index("C")]
    return [f"{name.removeprefix('parameter_')} = {row[name]}" for name in names if row[name]]


def doubts(table: Rows) -> list[str]:
    """Return a line for each fit of the table whose status is not "ok"."""
    fits = (row for row in table if row["parameters"] == "fitted" and row["status"] != "ok")
    return [f"{', '.join([row['case'], *_setting(row)])}: {row['status']}" for row in fits]


def fits_summary(fits: int, doubtful: int) -> Markup:
    """Return a sentence on how many fits have something to say."""
    return Markup(
        '{} of the {} <a href="#fits">fits</a> have the status ok. Any other is missing, lies on a '
        "bound, has no transcritical point, or fires more than 30 % off its cell, and says which."
    ).format(fits - doubtful, fits)


def setting_rows(table: Rows, titles: Mapping[str, str]) -> list[list[str]]:
    """Return what was measured of each fit, and its status."""
    numbers = ("fi_error", "V0", "Vs0", "mqif_g_f", "mqif_g_s")
    header = ["Case", "Type of the cell", "Of its neuron", "f-I error (%)", "V⁰", "V_s⁰"]
    return [[*header, "g_f", "g_s", "Status"]] + [
        [
            ", ".join([titles[row["case"]], *_setting(row)]),
            row["type_biophysical"],
            row["type_reduced"],
            *(rounded(row[name], 3) for name in numbers),
            row["status"],
        ]
        for row in table
        if row["parameters"] == "fitted"
    ]


def parameter_rows(
    table: Rows, titles: Mapping[str, str], borrowed: Iterable[str]
) -> list[list[str]]:
    """Return Table 1 with our values; a case that borrows another's row has no published one."""
    rows: list[list[Any]] = [["Case", "Values", *_PARAMETERS, "Spike duration", "Cost"]]
    last, left_out = None, {(name, "published") for name in borrowed}
    for row in (row for row in table if (row["case"], row["parameters"]) not in left_out):
        values = (
            rounded(row[name] and f"{float(row[name]):.6f}", 3)
            for name in (*_PARAMETERS, "spike_duration", "cost")
        )
        bounds = f" (at a bound: {row['at_bounds']})" if row.get("at_bounds") else ""
        own = ", ".join([titles[row["case"]], *_setting(row)])
        title, last = own * (own != last), own
        rows.append([title, row["parameters"] + bounds, *values])
    return rows
