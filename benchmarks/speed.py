"""What a user gets from default `reduce` and `export`, beside each simulator's own models.

The cell is Connor-Stevens. docs/speed.md explains the four tables.
"""

import json
import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bio2if
from bio2if.analysis.scores import coincidence_factor
from bio2if.cells.cell import Cell
from bio2if.loading import load_cell
from bio2if.methods.adex import fit_adex
from bio2if.simulation import stimuli
from bio2if.simulation.system import Model, initial_state
from bio2if.targets.cell import survey_cell
from measuring import (
    EXPORT_STEP,
    PEERS,
    RESULTS,
    ROOT,
    SYNAPSE_RATE,
    SYNAPSE_TAU,
    USUAL_CELL_STEP,
    count_error,
    report,
    run_in_simulators,
    timed,
)

SIZE = 1000  # neurons
DURATION = 1000.0  # ms
CURRENTS = {"constant": np.linspace(8.5, 20, SIZE), "synaptic": np.full(SIZE, 4.0)}  # µA/cm²
SYNAPSE_WEIGHT = 0.1  # mS/cm²
NOISE_MEAN = 7.0  # µA/cm²
NOISE_SD = 6.0  # µA/cm²
GAMMA_DURATION = 20_000.0  # ms of noise behind each Γ
Rows = list[list[object]]


class Entrant(NamedTuple):
    """A model in a simulator: its label, and what the simulator's script is told of it."""

    label: str
    job: dict[str, Any]


class Bench:
    """The cell, its default reduction, and that neuron's exports in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.cell = load_cell("connor_stevens")
        self.neuron = bio2if.reduce(self.cell)
        for simulator in ("brian2", "neuron", "nest"):
            self.neuron.export(simulator, folder / simulator)
        shutil.copy(PEERS / "connor_stevens.mod", folder / "neuron")
        run_in_simulators("nrnivmodl", folder=folder / "neuron")
        converged = bio2if.simulate_population(
            self.cell, CURRENTS["constant"], DURATION, method="exact"
        )
        self._true_count = converged["spike_time"].size

    def run(self, simulator: str, input_name: str, **changes: Any) -> dict[str, Any]:
        """Return the seconds and the spikes of a run; by default of the export, on one thread."""
        job = {
            "model": "reduced",
            "input": input_name,
            "export": str(self.folder / simulator.lower()),
            "currents": CURRENTS.get(input_name, np.zeros(1)).tolist(),
            "synapse": {"rate": SYNAPSE_RATE, "weight": SYNAPSE_WEIGHT, "tau": SYNAPSE_TAU},
            "initial": dict(zip("vmhnab", initial_state(self.cell).tolist(), strict=True)),
            "duration": DURATION,
            "step": EXPORT_STEP,
            "threads": 1,
            "repeats": 3,
        }
        script = PEERS / f"{simulator.lower()}_peer.py"
        return dict(json.loads(run_in_simulators("python", script, job=job | changes)))

    def error_text(self, count: int) -> str:
        """Return the error in % of a total of spikes at the constant currents."""
        return f"{count_error(count, self._true_count):+.2f}"


def _fitted_adex(cell: Cell) -> Entrant:
    adex = fit_adex(survey_cell(cell))
    structure = adex.structure
    parameters = adex.parameters
    constants = {
        **parameters,
        "b": parameters["a"] * structure.V_s_reset,
        "V_max": structure.V_max,
        "V_r": structure.V_r,
        "hold": structure.spike_duration,
        "C": structure.C,
        "tau_w": structure.tau[1],
    }
    initial = {"v": adex.start, "w": parameters["a"] * (adex.start - parameters["E_L"])}
    return Entrant("AdEx", {"model": "adex", "adex": constants, "initial": initial})


def _with_speed_up(seconds: float, baseline_seconds: float) -> str:
    return f"{seconds:.3g} ({baseline_seconds / seconds:.3g}×)"


def measure_simulators(bench: Bench) -> tuple[Rows, float]:
    """Time each export after the models that it is compared with.

    Also return the seconds of Brian2's cell at constant currents.
    """
    usual_cell = Entrant("cell", {"model": "cell", "step": USUAL_CELL_STEP, "repeats": 2})
    coarser_cells = [Entrant("cell", {"model": "cell", "step": step}) for step in (0.05, 0.1)]
    nest_adex = Entrant("`aeif_cond_exp`", {"model": "aeif"})
    export = Entrant("**reduced**", {"model": "reduced"})
    # By simulator and threads. Speed-ups refer to the first model of each.
    comparisons = {
        ("Brian2", 1): [usual_cell, _fitted_adex(bench.cell), export],
        ("NEURON", 1): [usual_cell, *coarser_cells, export],
        ("NEURON", 2): [usual_cell, export],
        ("NEST", 1): [nest_adex, export],
        ("NEST", 2): [nest_adex, export],
    }
    rows: Rows = []
    baselines: dict[tuple[str, int], list[float]] = {}
    for (simulator, threads), entrants in comparisons.items():
        for entrant in entrants:
            runs = [bench.run(simulator, name, threads=threads, **entrant.job) for name in CURRENTS]
            seconds = [run["seconds"] for run in runs]
            counts = [len(run["spikes"]) for run in runs]
            baseline = baselines.setdefault((simulator, threads), seconds)
            rows.append(
                [
                    f"{simulator}, {entrant.label}",
                    threads,
                    entrant.job.get("step", EXPORT_STEP),
                    *map(_with_speed_up, seconds, baseline),
                    "" if entrant is nest_adex else bench.error_text(counts[0]),  # it is not fitted
                    " / ".join(f"{count / SIZE:.1f}" for count in counts),
                ]
            )
    return rows, baselines["Brian2", 1][0]


def measure_spike_times(bench: Bench) -> Rows:
    """Score each way to run the neuron against the cell, on the same noise."""
    noise = stimuli.ornstein_uhlenbeck(NOISE_MEAN, NOISE_SD, GAMMA_DURATION, seed=2021)

    def spikes_of(model: Model, method: Any) -> Any:
        return bio2if.simulate(model, noise, record_interval=None, method=method)["spike_time"]

    population = bio2if.simulate_population(bench.neuron, noise.values[None], sample_interval=0.1)
    trains = {
        "closed form": spikes_of(bench.neuron, "exact"),
        "`simulate`": spikes_of(bench.neuron, "compiled"),
        "`simulate_population`": population["spike_time"],
    }
    samples = noise.values.tolist()
    for simulator in ("Brian2", "NEURON", "NEST"):
        run = bench.run(simulator, "samples", samples=samples, duration=GAMMA_DURATION, repeats=1)
        trains[simulator] = run["spikes"]
    truth = spikes_of(bench.cell, "exact")
    return [
        [runner, f"{coincidence_factor(truth, train, GAMMA_DURATION):.3f}"]
        for runner, train in trains.items()
    ]


def measure_bio2if(bench: Bench, brian2_seconds: float) -> Rows:
    """Time bio2if's own runners. The shortest run counts, so that compiling does not."""
    noise = stimuli.ornstein_uhlenbeck(NOISE_MEAN, NOISE_SD, DURATION, seed=0)
    rows: Rows = []
    for label, model, repeats in (("cell", bench.cell, 2), ("**reduced**", bench.neuron, 20)):
        for threads in (1, 2):
            run = partial(bio2if.simulate_population, model, duration=DURATION, threads=threads)
            result, constant_seconds = timed(partial(run, CURRENTS["constant"]), repeats)
            noisy_run = partial(run, np.full(SIZE, NOISE_MEAN), noise_sd=NOISE_SD)
            _, noise_seconds = timed(noisy_run, repeats)
            rows.append(
                [
                    f"`simulate_population`, {label}",
                    threads,
                    _with_speed_up(constant_seconds, brian2_seconds),
                    _with_speed_up(noise_seconds, brian2_seconds),
                    bench.error_text(result["spike_time"].size),
                ]
            )
        _, constant_seconds = timed(partial(bio2if.simulate, model, 12.0, DURATION), repeats=10)
        _, noise_seconds = timed(partial(bio2if.simulate, model, noise, DURATION), repeats=10)
        times = f"{constant_seconds:.3g}", f"{noise_seconds:.3g}"
        rows.append([f"`simulate`, one {label}", 1, *times, ""])
    return rows


def measure_network(folder: Path) -> Rows:
    """Run the network of examples/cobahh, which also draws its figure."""
    example = ROOT / "examples/cobahh"
    bio2if.reduce(load_cell(example / "cell.yaml")).export("brian2", folder / "cobahh")
    printed = run_in_simulators("python", example / "network.py", folder / "cobahh", RESULTS)
    networks = json.loads(printed)
    labels = {
        "converged": "cells, Runge-Kutta at 0.025 ms",
        "usual": "cells, exponential Euler at 0.1 ms",
        "reduced": "**reduced**, 0.1 ms",
    }
    rows: Rows = []
    for name, network in networks.items():
        row: list[object] = [labels[name]]
        for statistic in ("rate", "cv"):
            error = 100 * (network[statistic] / networks["converged"][statistic] - 1)
            row.append(f"{network[statistic]:.3g} ({error:+.1f} %)")
        row.append(_with_speed_up(network["seconds"], networks["usual"]["seconds"]))
        rows.append(row)
    return rows


def main() -> None:
    """Measure, and write the tables."""
    constant = "Constant: s (speed-up)"
    error = "Error of the spikes (%)"
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        rows, brian2_seconds = measure_simulators(bench)
        header = ["Model", "Threads", "Step (ms)", constant, "Synaptic: s (speed-up)", error]
        report("simulators", [*header, "Rates (Hz)"], rows)
        report("timing", ["Run by", "Γ against the cell"], measure_spike_times(bench))
        header = ["Runner", "Threads", constant, "Noise: s (speed-up)", error]
        report("population", header, measure_bio2if(bench, brian2_seconds))
        header = ["Network", "Rate (Hz)", "CV", "s (speed-up)"]
        report("cobahh", header, measure_network(Path(folder)))


if __name__ == "__main__":
    main()
