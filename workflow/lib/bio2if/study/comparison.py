"""The paper's method, the refined one and AdEx, scored on the same unseen currents."""

import math
import time
import timeit
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.methods.adex import fit_adex
from bio2if.population.run import simulate_population
from bio2if.reducing import reduce
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.scoring.scorecard import scorecard
from bio2if.scoring.test_set import TargetTestSet
from bio2if.simulation.system import Model
from bio2if.targets.cell import survey_cell

METHODS = {"paper": "paper", "refined": "refined", "adex": "AdEx"}


def _speed_up(neuron: ReducedNeuron, card: xr.Dataset) -> float:
    """Return how many times faster than its cell a population runs, under the middle noise."""
    mean, sd = (float(card[f"noise_{name}"][1]) for name in ("mean", "sd"))

    def seconds(model: Model, count: int) -> float:
        currents = np.full(count, mean)
        run = partial(simulate_population, model, currents, 1000.0, noise_sd=sd, threads=1)
        # The least of three leaves out the compilation.
        return min(timeit.repeat(run, timer=time.process_time, repeat=3, number=1)) / count

    return seconds(neuron.cell, 32) / seconds(neuron, 1024)


def method_row(cell: Cell, method: Any, threads: int, adex_effort: float) -> dict[str, object]:
    """Fit by one of `METHODS` with default settings, and return its main scores."""
    start, neuron = time.process_time(), None
    if method == "adex":
        found = survey_cell(cell)
        fitted = fit_adex(found, effort=adex_effort)
        card, variables = scorecard(fitted, TargetTestSet.for_scorecard(found, 0), method), 2
    else:
        neuron = reduce(cell, method, threads=threads, fast=method == "refined")
        assert neuron.scorecard is not None
        card, variables = neuron.scorecard, neuron.structure.timescales
    cost = time.process_time() - start
    means = ("gamma", "gamma_twin", "voltage_error", "fi_error")
    return {
        "method": method,
        "variables": variables,
        "states": len(state_names(cell)),
        **{name: float(card[name].mean()) for name in means},
        **{name: card[name].item() for name in ("type_biophysical", "type_reduced")},
        "verdict": card.attrs["verdict"],
        "cpu_seconds": cost,
        "kinetics": "nonlinear" if neuron and not neuron.time_constants else "linear",
        "speed_up": _speed_up(neuron, card) if neuron and method == "refined" else math.nan,
    }


def markdown_table(table: pd.DataFrame) -> str:
    """Return rows from `method_row`, with a `cell` column, as one line a cell."""
    methods = " / ".join(METHODS.values())
    lines = [
        f"| Cell | Γ: {methods} | Γ of the twin | f-I error (%): {methods} | CPU (s): {methods} | "
        "Refined: variables (of the cell's) | Kinetics | Speed-up | Verdict |",
        "| --- " * 9 + "|",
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
            f"{refined['variables']} ({refined['states']}) | {refined['kinetics']} | "
            f"{refined['speed_up']:.0f} | {refined['verdict']} |"
        )
    return "\n".join(lines) + "\n"
