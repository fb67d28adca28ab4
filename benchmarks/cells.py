"""Default exports of all compared cells, each beside its cell in the same simulator.

Usage: python benchmarks/cells.py [CONFIG.yaml... | NEURON.nc...]

Without neurons' files, it reduces the cells under `comparison` in the config.
"""

import sys
import time
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import bio2if
import cells_brian2
import cells_nest
import cells_neuron
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron
from bio2if.simulation import stimuli
from bio2if.simulation.system import Model
from bio2if.targets.cost import cell_cost, export_cost
from measuring import RESULTS, compared_cells, report

DURATION = 2000.0  # ms of each run of `simulate`
REPEATS = 15  # of those, of which the shortest counts
# What a speed-up refers to, where that is not the cell at its usual step
BASELINES = {"NEST": "`aeif_cond_exp`", "`simulate`": "the cell"}


def named_neurons(files: list[Path]) -> Iterator[tuple[str, ReducedNeuron]]:
    """Yield the neurons of these files, or else the reductions of the cells in these configs."""
    if files and all(file.suffix == ".nc" for file in files):
        for file in files:
            yield file.stem, read_neuron(file)
    else:
        for name, cell in compared_cells(files):
            yield name, bio2if.reduce(cell)


def _cpu_seconds(model: Model, current: stimuli.Stimulus) -> float:
    return timeit.timeit(
        lambda: bio2if.simulate(model, current, DURATION), timer=time.process_time, number=1
    )


def measure_simulate(neuron: ReducedNeuron) -> list[dict[str, Any]]:
    """Time `simulate` with its defaults, in the middle of the fitted currents and under noise."""
    card = neuron.scorecard
    assert card is not None
    middle_mean = float(card["noise_mean"][1])
    middle_sd = float(card["noise_sd"][1])
    inputs = {
        "constant": stimuli.constant(float(card["current"].median())),
        "noise": stimuli.ornstein_uhlenbeck(middle_mean, middle_sd, DURATION, seed=1),
    }
    rows = []
    for input_name, current in inputs.items():
        cell_times = []
        neuron_times = []
        for _ in range(REPEATS):  # in turns, so that a busy machine slows both alike
            cell_times.append(_cpu_seconds(neuron.cell, current))
            neuron_times.append(_cpu_seconds(neuron, current))
        speed_up = min(cell_times) / min(neuron_times)
        rows.append({"simulator": "`simulate`", "input": input_name, "speed_up": speed_up})
    return rows


def _median_and_range(values: pd.Series) -> str:
    values = values.dropna()
    if values.empty:
        return ""
    return f"{values.median():.3g} ({values.min():.3g} to {values.max():.3g})"


def report_summary(table: pd.DataFrame) -> None:
    """Write the median and the range over all cells, for each simulator and input."""
    rows = []
    for (simulator, input_name), results in table.groupby(["simulator", "input"], sort=False):
        errors = results["count_error"].abs().dropna()
        rows.append(
            [
                simulator,
                input_name,
                BASELINES.get(simulator, "the cell at 0.025 ms"),
                _median_and_range(results["speed_up"]),
                _median_and_range(results["equal_speed_up"]),
                f"{errors.max():.2f}" if len(errors) else "",
            ]
        )
    header = [
        "Run by",
        "Input",
        "Against",
        "Speed-up",
        "At the cell's equally accurate step",
        "Largest error of the spikes (%)",
    ]
    report("summary", header, rows)


def report_each_cell(table: pd.DataFrame) -> None:
    """Write each cell's speed-ups in each simulator, under both inputs."""
    simulators = list(dict.fromkeys(table["simulator"]))
    rows = []
    for name, results in table.groupby("cell", sort=False):
        row = [name, results["variables"].iloc[0], f"{results['operations'].iloc[0]:.1f}"]
        for simulator in simulators:
            speed_ups = results.loc[results["simulator"] == simulator, "speed_up"]
            row.append(" / ".join(f"{speed_up:.3g}" for speed_up in speed_ups))
        with_steps = results.dropna(subset="equal_step")
        steps = with_steps.groupby("simulator", sort=False)["equal_step"].min()
        row.append(" / ".join(f"{step:g}" for step in steps))
        rows.append(row)
    header = ["Cell", "Variables", "Fewer operations", *simulators]
    report("cells", [*header, "Equally accurate step (ms): Brian2 / NEURON"], rows)


def main() -> None:
    """Measure, and write the tables."""
    measurements = [
        cells_brian2.measure,
        cells_neuron.measure,
        cells_nest.measure,
        measure_simulate,
    ]
    rows = []
    for name, neuron in named_neurons([Path(argument) for argument in sys.argv[1:]]):
        cost_ratio = cell_cost(neuron.cell) / export_cost(neuron.structure, neuron.fast_forms[()])
        facts = {"cell": name, "variables": len(neuron.state_names), "operations": cost_ratio}
        for measure in measurements:
            for row in measure(neuron):
                rows.append(facts | row)
                print(rows[-1], flush=True)
    table = pd.DataFrame(rows)
    report_summary(table)
    report_each_cell(table)
    table.to_csv(RESULTS / "cells.csv", index=False)


if __name__ == "__main__":
    main()
