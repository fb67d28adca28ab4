"""The comparison of methods: the paper's, the refined one and AdEx, on the same unseen currents."""

import math
import time
import timeit
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bio2if.cells.cell import Cell
from bio2if.cells.equations import state_names
from bio2if.methods.adex import fit_adex
from bio2if.population.run import simulate_population
from bio2if.reducing import reduce
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.scoring.scorecard import scorecard
from bio2if.scoring.test_set import TargetTestSet
from bio2if.simulation.system import Model
from bio2if.targets.cell import survey_cell

METHOD_TITLES = {"paper": "paper", "refined": "refined", "adex": "AdEx"}

_ADEX_VARIABLES = 2  # V and w
_DEFAULT_SEED = 0  # that of `reduce`, so that AdEx is scored on the same currents
_MIDDLE_NOISE = 1  # the index of the scorecard's noisy current on which speed is measured
_TIMED_DURATION = 1000.0  # ms
_TIMED_CELLS = 32  # cells are slow, so few suffice
_TIMED_NEURONS = 1024
_TIMED_REPEATS = 3  # the fastest counts, which leaves out the compilation


def score_method(
    cell: Cell, method: Literal["paper", "refined", "adex"], threads: int, adex_effort: float
) -> dict[str, object]:
    """Fit a cell by one method with its default options, and return a row of its main scores.

    The column `kinetics` is "nonlinear" for a neuron that keeps gates of the cell, and "linear"
    for one whose further variables are filters of V. Only the refined neuron's speed is measured.
    """
    started = time.process_time()
    if method == "adex":
        card = _fit_and_score_adex(cell, adex_effort)
        variables = _ADEX_VARIABLES
        kinetics = "linear"
    else:
        neuron = reduce(cell, method, threads=threads, fast=method == "refined")
        card = neuron.scorecard
        variables = neuron.structure.timescales
        kinetics = "linear" if neuron.time_constants else "nonlinear"
    cpu_seconds = time.process_time() - started

    return {
        "method": method,
        "variables": variables,
        "states": len(state_names(cell)),
        "gamma": float(card["gamma"].mean()),
        "gamma_twin": float(card["gamma_twin"].mean()),
        "voltage_error": float(card["voltage_error"].mean()),
        "fi_error": float(card["fi_error"].mean()),
        "type_biophysical": card["type_biophysical"].item(),
        "type_reduced": card["type_reduced"].item(),
        "verdict": card.attrs["verdict"],
        "cpu_seconds": cpu_seconds,
        "kinetics": kinetics,
        "speed_up": _speed_up(neuron, card) if method == "refined" else math.nan,
    }


def _fit_and_score_adex(cell: Cell, effort: float) -> xr.Dataset:
    target = survey_cell(cell)
    neuron = fit_adex(target, effort=effort)
    return scorecard(neuron, TargetTestSet.for_scorecard(target, _DEFAULT_SEED), "adex")


def _speed_up(neuron: ReducedNeuron, card: xr.Dataset) -> float:
    """Return how many times faster a population of the neuron runs than one of its cell."""
    mean = float(card["noise_mean"][_MIDDLE_NOISE])
    sd = float(card["noise_sd"][_MIDDLE_NOISE])
    cell_seconds = _seconds_per_member(neuron.cell, _TIMED_CELLS, mean, sd)
    neuron_seconds = _seconds_per_member(neuron, _TIMED_NEURONS, mean, sd)
    return cell_seconds / neuron_seconds


def _seconds_per_member(model: Model, count: int, mean: float, sd: float) -> float:
    """Return the CPU time that one of `count` copies takes under a noisy current."""
    currents = np.full(count, mean)
    run = partial(simulate_population, model, currents, _TIMED_DURATION, noise_sd=sd, threads=1)
    seconds = timeit.repeat(run, timer=time.process_time, repeat=_TIMED_REPEATS, number=1)
    return min(seconds) / count


def markdown_table(table: pd.DataFrame) -> str:
    """Return rows of `score_method`, which have gained the column `cell`, as one line a cell."""
    methods = " / ".join(METHOD_TITLES.values())
    header = [
        "Cell",
        f"Γ: {methods}",
        "Γ of the twin",
        f"f-I error (%): {methods}",
        f"CPU (s): {methods}",
        "Refined: variables (of the cell's)",
        "Kinetics",
        "Speed-up",
        "Verdict",
    ]
    lines = [header, ["---"] * len(header)]
    for name, rows in table.groupby("cell", sort=False):
        by_method = rows.set_index("method").loc[list(METHOD_TITLES)]
        refined = by_method.loc["refined"]
        lines.append(
            [
                str(name),
                " / ".join(f"{gamma:.2f}" for gamma in by_method["gamma"]),
                f"{refined['gamma_twin']:.2f}",
                " / ".join(f"{error:.1f}" for error in by_method["fi_error"]),
                " / ".join(f"{seconds:.0f}" for seconds in by_method["cpu_seconds"]),
                f"{refined['variables']} ({refined['states']})",
                f"{refined['kinetics']}",
                f"{refined['speed_up']:.0f}",
                f"{refined['verdict']}",
            ]
        )
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
