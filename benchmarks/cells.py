"""Default exports of all compared cells, each beside its cell in the same simulator.

Usage: python benchmarks/cells.py [CONFIG.yaml... | NEURON.nc...]

Without neurons' files, it reduces the cells under `comparison` in the config.
"""

import sys
import time
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import bio2if
import cells_brian2
import cells_nest
import cells_neuron
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.storage import read_neuron
from bio2if.simulation import stimuli
from bio2if.targets.cost import cell_cost, export_cost
from measuring import RESULTS, compared_cells, report

DURATION = 2000.0  # ms of each run of `simulate`
AGAINST = {"NEST": "`aeif_cond_exp`", "`simulate`": "the cell"}


def neurons(files: list[Path]) -> Iterator[tuple[str, ReducedNeuron]]:
    """Yield each neuron after its name."""
    if files and all(file.suffix == ".nc" for file in files):
        yield from ((file.stem, read_neuron(file)) for file in files)
        return
    yield from ((name, bio2if.reduce(cell)) for name, cell in compared_cells(files))


def simulate_rows(neuron: ReducedNeuron) -> list[dict[str, Any]]:
    """Time `simulate` with its defaults, in the middle of the fitted currents and under noise."""
    card, rows = neuron.scorecard, []
    assert card is not None
    noise = (float(card[f"noise_{name}"][1]) for name in ("mean", "sd"))
    inputs = {
        "constant": stimuli.constant(float(card["current"].median())),
        "noise": stimuli.ornstein_uhlenbeck(next(noise), next(noise), DURATION, seed=1),
    }
    for kind, current in inputs.items():
        runs = [partial(bio2if.simulate, one, current, DURATION) for one in (neuron.cell, neuron)]
        turns = [
            [timeit.timeit(x, timer=time.process_time, number=1) for x in runs] for _ in range(15)
        ]
        cell, own = map(min, zip(*turns, strict=True))
        rows.append({"simulator": "`simulate`", "input": kind, "speed_up": cell / own})
    return rows


def _spread(values: pd.Series) -> str:
    return f"{values.median():.3g} ({values.min():.3g} to {values.max():.3g})"


def write_tables(table: pd.DataFrame) -> None:
    """Write the median and the range for each simulator and input, and then each cell's figures."""
    rows = []
    for (simulator, kind), part in table.groupby(["simulator", "input"], sort=False):
        errors, equal = part["count_error"].abs().dropna(), part["equal_speed_up"].dropna()
        rows.append(
            [
                simulator,
                kind,
                AGAINST.get(simulator, "the cell at 0.025 ms"),
                _spread(part["speed_up"]),
                _spread(equal) if len(equal) else "",
                f"{errors.max():.2f}" if len(errors) else "",
            ]
        )
    header = ["Run by", "Input", "Against", "Speed-up", "At the cell's equally accurate step"]
    report("summary", [*header, "Largest error of the spikes (%)"], rows)

    names, rows = list(dict.fromkeys(table["simulator"])), []
    for name, part in table.groupby("cell", sort=False):
        both = part.groupby("simulator")["speed_up"].agg(
            lambda x: " / ".join(f"{v:.3g}" for v in x)
        )
        steps = (
            part.dropna(subset="equal_step").groupby("simulator", sort=False)["equal_step"].min()
        )
        facts = part["variables"].iloc[0], f"{part['operations'].iloc[0]:.1f}"
        rows.append([name, *facts, *both[names], " / ".join(f"{step:g}" for step in steps)])
    header = ["Cell", "Variables", "Fewer operations", *names]
    report("cells", [*header, "Equally accurate step (ms): Brian2 / NEURON"], rows)


def main() -> None:
    """Measure, and write the tables."""
    rows = []
    for name, neuron in neurons([Path(one) for one in sys.argv[1:]]):
        fewer = cell_cost(neuron.cell) / export_cost(neuron.structure, neuron.fast_forms[()])
        facts = {"cell": name, "variables": len(neuron.state_names), "operations": fewer}
        for measure in (
            cells_brian2.measure,
            cells_neuron.measure,
            cells_nest.measure,
            simulate_rows,
        ):
            for row in measure(neuron):
                rows.append(facts | row)
                print(rows[-1], flush=True)
    write_tables(table := pd.DataFrame(rows))
    table.to_csv(RESULTS / "cells.csv", index=False)


if __name__ == "__main__":
    main()
