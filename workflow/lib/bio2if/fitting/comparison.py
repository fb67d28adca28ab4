"""The paper's method, the refined one and AdEx, scored on the same unseen currents."""

import time
from typing import Any

import pandas as pd

from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.fitting.baselines.adex import fit_adex
from bio2if.fitting.data.input_ranges import survey
from bio2if.fitting.reduce import reduce
from bio2if.fitting.scoring.scorecard import final_trial, scorecard

METHODS = {"paper": "paper", "refined": "refined", "adex": "AdEx"}


def method_row(cell: Cell, method: Any, threads: int, adex_effort: float) -> dict[str, object]:
    """Fit by one of `METHODS` with default settings, and return its main scores."""
    start = time.process_time()
    if method == "adex":
        found = survey(cell)
        card, variables = (
            scorecard(fit_adex(found, effort=adex_effort), final_trial(found, 0), method),
            2,
        )
    else:
        neuron = reduce(cell, method, threads=threads, fast=method == "refined")
        assert neuron.scorecard is not None
        card, variables = neuron.scorecard, neuron.structure.timescales
    return {
        "method": method,
        "variables": variables,
        "states": len(state_names(cell)),
        **{
            name: float(card[name].mean())
            for name in ("gamma", "gamma_twin", "voltage_error", "fi_error")
        },
        **{name: card[name].item() for name in ("type_biophysical", "type_reduced")},
        "verdict": card.attrs["verdict"],
        "cpu_seconds": time.process_time() - start,
    }


def markdown_table(table: pd.DataFrame) -> str:
    """Return rows from `method_row`, with a `cell` column, as one line a cell."""
    methods = " / ".join(METHODS.values())
    lines = [
        f"| Cell | Γ: {methods} | Γ of the twin | f-I error (%): {methods} | CPU (s): {methods} | "
        "Refined: variables (of the cell's) | Refined verdict |",
        "| --- " * 7 + "|",
    ]
    for name, group in table.groupby("cell", sort=False):
        rows = group.set_index("method").loc[list(METHODS)]
        gamma, error, cost = (
            " / ".join(format(x, form) for x in rows[key])
            for key, form in (("gamma", ".2f"), ("fi_error", ".1f"), ("cpu_seconds", ".0f"))
        )
        refined = rows.loc["refined"]
        lines.append(
            f"| {name} | {gamma} | {refined['gamma_twin']:.2f} | {error} | {cost} | "
            f"{refined['variables']} ({refined['states']}) | {refined['verdict']} |"
        )
    return "\n".join(lines) + "\n"
