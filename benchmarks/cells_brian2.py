"""A neuron's default export beside its cell in Brian2, on one thread.

Usage: python cells_brian2.py [--cython] NEURON.nc ...

The constant currents span the fitted ones. Under synaptic input each neuron has a current below
them, and a conductance synapse with its own Poisson spikes. Every model gets the same spikes.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bio2if
from bio2if.cells.cell import Cell
from bio2if.reduction.filter_neuron import ReducedNeuron
from cell_as_brian2 import cell_equations
from measuring import (
    ACCEPTED_COUNT_ERROR,
    CELL_STEPS,
    EXPORT_STEP,
    PEERS,
    SYNAPSE_RATE,
    SYNAPSE_TAU,
    USUAL_CELL_STEP,
    count_error,
    mean_conductances,
    run_in_simulators,
)

SIZE = 200  # neurons with different inputs
COPIES = 5  # of those; all times are given for SIZE * COPIES neurons
DURATION = 1000.0  # ms


class Drive(NamedTuple):
    """Each neuron's constant current in µA/cm², and its synapse's weight in mS/cm²."""

    currents: list[float]
    weight: float


class Outcome(NamedTuple):
    """A run's CPU seconds, and the error of its spike count in %."""

    seconds: float
    error: float


class Brian2Runs:
    """A neuron's two inputs with its cell's true spike counts, and runs of models under them."""

    def __init__(self, neuron: ReducedNeuron, target: str) -> None:
        assert neuron.fitted is not None
        low, high = neuron.fitted.currents_for(neuron.varied, neuron.used({}))
        self.target = target
        self.inputs = {
            "constant": Drive(np.linspace(low, high, SIZE).tolist(), weight=0.0),
            "synaptic": Drive([low - 0.25 * (high - low)] * SIZE, weight=(high - low) / 90),
        }
        draws = np.random.default_rng(0).random((SIZE, round(DURATION / EXPORT_STEP)))
        self._arrivals = draws < 1e-3 * SYNAPSE_RATE * EXPORT_STEP
        self._true_counts = {
            name: self._true_count(neuron.cell, drive) for name, drive in self.inputs.items()
        }

    def _true_count(self, cell: Cell, drive: Drive) -> int:
        synapse = bio2if.Conductance(mean_conductances(self._arrivals, drive.weight), reversal=0)
        runs = bio2if.simulate_population(
            cell,
            np.repeat(np.array(drive.currents)[:, None], self._arrivals.shape[1], axis=1),
            sample_interval=EXPORT_STEP,
            conductances=[synapse] if drive.weight else None,
            method="exact",
            threads=1,
        )
        return int(runs["spike_time"].size)

    def run(self, input_names: list[str], copies: int, **model: Any) -> dict[str, Outcome]:
        """Run a model, as `peers/brian2_cells.py` takes it, under each of these inputs."""
        neurons, steps = np.nonzero(self._arrivals)
        job = {
            "target": self.target,
            "duration": DURATION,
            "tau": SYNAPSE_TAU,
            "events": [neurons.tolist(), (EXPORT_STEP * steps).tolist()],
            "copies": copies,
            "inputs": {name: self.inputs[name] for name in input_names},
            **model,
        }
        results = json.loads(run_in_simulators("python", PEERS / "brian2_cells.py", job=job))
        outcomes = {}
        for name, (seconds, count) in results.items():
            error = count_error(count / copies, self._true_counts[name])
            outcomes[name] = Outcome(seconds * COPIES / copies, error)
        return outcomes


def measure(neuron: ReducedNeuron, target: str = "standalone") -> list[dict[str, Any]]:
    """Return a row for each input: speed-ups in CPU time, and errors of the spike count in %.

    `equal_step` is the longest at which the cell is as accurate as the export, or good enough.
    With the `target` "cython", Brian2 runs in its default mode, which takes far longer.
    """
    runs = Brian2Runs(neuron, target)
    names = list(runs.inputs)
    equations, start = cell_equations(neuron.cell)
    with tempfile.TemporaryDirectory() as folder:
        neuron.export("brian2", folder)
        of_export = runs.run(
            names, COPIES, export=folder, step=EXPORT_STEP, repeats=5, build=f"{folder}/export"
        )
        cell: dict[str, Any] = {
            "cell": equations,
            "start": start,
            "threshold": neuron.cell.spike_threshold,
            "repeats": 1,
            "build": f"{folder}/cell",
            # In C++ a cell's time is proportional to their number, so one copy is enough.
            "copies": 1 if target == "standalone" else COPIES,
        }
        at_usual_step = runs.run(names, step=USUAL_CELL_STEP, **cell)

        # Every step costs the same, so seconds × step is a constant; its least estimate counts.
        seconds_times_step = USUAL_CELL_STEP * min(run.seconds for run in at_usual_step.values())
        equal_steps: dict[str, float] = {}
        for step in CELL_STEPS:
            undecided = [name for name in names if name not in equal_steps]
            if not undecided:
                break
            is_usual = step == USUAL_CELL_STEP
            of_cell = at_usual_step if is_usual else runs.run(undecided, step=step, **cell)
            for name in undecided:
                seconds_times_step = min(seconds_times_step, step * of_cell[name].seconds)
                allowed_error = max(abs(of_export[name].error), ACCEPTED_COUNT_ERROR)
                if abs(of_cell[name].error) <= allowed_error or step == CELL_STEPS[-1]:
                    equal_steps[name] = step
    return [
        {
            "simulator": "Brian2" if target == "standalone" else "Brian2, Cython",
            "input": name,
            "speed_up": seconds_times_step / USUAL_CELL_STEP / export.seconds,
            "count_error": export.error,
            "cell_count_error": at_usual_step[name].error,
            "equal_step": equal_steps[name],
            "equal_speed_up": seconds_times_step / equal_steps[name] / export.seconds,
            "seconds": export.seconds,
        }
        for name, export in of_export.items()
    ]


def main() -> None:
    """Print the rows of each neuron."""
    parser = argparse.ArgumentParser(description="Time exports beside their cells in Brian2.")
    parser.add_argument("neurons", nargs="+", type=Path, help="files from `bio2if reduce`")
    parser.add_argument("--cython", action="store_true", help="in place of C++ standalone")
    options = parser.parse_args()
    for file in options.neurons:
        neuron = bio2if.load(file)
        assert isinstance(neuron, ReducedNeuron)
        for row in measure(neuron, "cython" if options.cython else "standalone"):
            shown = [
                f"{value:.3g}" if isinstance(value, float) else value for value in row.values()
            ]
            print(file.stem, *shown, sep="\t", flush=True)


if __name__ == "__main__":
    main()
