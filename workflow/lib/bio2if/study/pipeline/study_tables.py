"""What the report says about the fits, from the rows of parameters.csv and of the search."""

import csv
from collections.abc import Container, Mapping

from markupsafe import Markup

from bio2if.study.pipeline.report import round_text

CsvRow = dict[str, str]

_STRUCTURAL_PARAMETERS = ("C", "tau_f", "tau_s", "tau_us", "V_r", "V_s_reset", "delta_V_us")
_MEASURE_HEADINGS = {
    "fi_error": "f-I error (%)",
    "V0": "V⁰",
    "Vs0": "V_s⁰",
    "mqif_g_f": "g_f",
    "mqif_g_s": "g_s",
}
_SHOWN_DIGITS = 3


def read_rows(file: str) -> list[CsvRow]:
    """Return a CSV file's rows as text, by the names of their columns."""
    with open(file, encoding="utf-8", newline="") as table:
        return list(csv.DictReader(table))


def _name_setting(case: str, row: CsvRow) -> str:
    """Return the name or title of a `case`, followed by the values of its listed parameters."""
    columns = list(row)
    listed = columns[columns.index("parameters") + 1 : columns.index("C")]
    values = [f"{name.removeprefix('parameter_')} = {row[name]}" for name in listed if row[name]]
    return ", ".join([case, *values])


def fit_warnings(parameters: list[CsvRow]) -> list[str]:
    """Return a line for each fit whose status is not "ok"."""
    return [
        f"{_name_setting(row['case'], row)}: {row['status']}"
        for row in parameters
        if row["parameters"] == "fitted" and row["status"] != "ok"
    ]


def summarise_fits(fits: int, warnings: int) -> Markup:
    """Return a paragraph on how many fits have the status "ok"."""
    return Markup(
        '{} of the {} <a href="#fits">fits</a> have the status ok. Any other is missing, lies on a '
        "bound, has no transcritical point, or fires more than 30 % off its cell, and says which."
    ).format(fits - warnings, fits)


def fit_rows(parameters: list[CsvRow], titles: Mapping[str, str]) -> list[list[str]]:
    """Return a header, and for each fit what was measured of it and its status."""
    rows = [["Case", "Type of the cell", "Of its neuron", *_MEASURE_HEADINGS.values(), "Status"]]
    for row in parameters:
        if row["parameters"] != "fitted":
            continue
        setting = _name_setting(titles[row["case"]], row)
        measures = [round_text(row[name], _SHOWN_DIGITS) for name in _MEASURE_HEADINGS]
        types = [row["type_biophysical"], row["type_reduced"]]
        rows.append([setting, *types, *measures, row["status"]])
    return rows


def parameter_rows(
    parameters: list[CsvRow], titles: Mapping[str, str], borrowed: Container[str]
) -> list[list[str]]:
    """Return Table 1 with our values. A case with a `borrowed` row shows no published values."""
    rows = [["Case", "Values", *_STRUCTURAL_PARAMETERS, "Spike duration", "Cost"]]
    columns = (*_STRUCTURAL_PARAMETERS, "spike_duration", "cost")
    previous_setting = None
    for row in parameters:
        if row["case"] in borrowed and row["parameters"] == "published":
            continue
        setting = _name_setting(titles[row["case"]], row)
        heading = "" if setting == previous_setting else setting
        previous_setting = setting
        label = row["parameters"]
        if row.get("at_bounds"):
            label += f" (at a bound: {row['at_bounds']})"
        rows.append([heading, label, *(_parameter_text(row[name]) for name in columns)])
    return rows


def _parameter_text(text: str) -> str:
    """Round a value, first to six decimals, so that one on the bound 0 does not show as 1e-12."""
    return round_text(f"{float(text):.6f}", _SHOWN_DIGITS) if text else ""


def search_rows(chosen: list[CsvRow], titles: Mapping[str, str]) -> list[list[str]]:
    """Return a header, and the protocol that the search has found for each case."""
    rows = [["Case", "Role", "Current (µA/cm²)", "Data (ms)", "Difference (%)", "In use"]]
    for row in chosen:
        short = {name: round_text(text) for name, text in row.items()}
        rows.append(
            [
                titles[row["case"]],
                row["role"],
                f"{row['kind']} from {short['start']} to {short['stop']} at {short['at']} ms",
                f"{short['transient']} to {short['duration']}",
                round_text(row["distance"], digits=2),
                "yes" if row["in_use"] == "True" else "no",
            ]
        )
    return rows
