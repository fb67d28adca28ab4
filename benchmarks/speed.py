"""What a user gets from default `reduce` and `export`, beside each simulator's own models."""

import json
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bio2if
from bio2if.analysis.scores import coincidence_factor
from bio2if.cells.cell import Cell
from bio2if.loading import load_cell
from bio2if.methods.adex import fit_adex
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.simulation import stimuli
from bio2if.simulation.system import Model, initial_state
from bio2if.targets.cell import survey_cell
from measuring import RESULTS, ROOT, report, timed

SIZE, DURATION = 1000, 1000.0
CURRENTS = {"constant": np.linspace(8.5, 20, SIZE), "synaptic": np.full(SIZE, 4.0)}
SYNAPSE = {"rate": 200.0, "weight": 0.1, "tau": 5.0}  # Hz, mS/cm², ms; it reverses at 0 mV
NOISE = (7.0, 6.0)  # mean and sd
LONG = 20_000.0  # ms of noise behind each Γ
SIMULATORS, PEERS = ROOT / ".venv-simulators/bin", ROOT / "benchmarks/peers"
Rows = list[list[object]]


def call(*command: object, folder: Path | None = None, job: object = None) -> str:
    """Run a program of the simulators' environment, and return its last line."""
    program, *arguments = map(str, command)
    done = subprocess.run(
        [SIMULATORS / program, *arguments],
        cwd=folder,
        input=json.dumps(job),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return done.stdout.splitlines()[-1]


@dataclass
class Bench:
    """Connor-Stevens, its default reduction, and the folder of its exports."""

    cell: Cell
    neuron: ReducedNeuron
    folder: Path

    def __post_init__(self) -> None:
        for simulator in ("brian2", "neuron", "nest"):
            self.neuron.export(simulator, self.folder / simulator)
        shutil.copy(PEERS / "connor_stevens.mod", self.folder / "neuron")
        call("nrnivmodl", folder=self.folder / "neuron")
        converged = bio2if.simulate_population(
            self.cell, CURRENTS["constant"], DURATION, method="exact"
        )
        self.spikes = converged["spike_time"].size
        self.start = dict(zip("vmhnab", initial_state(self.cell).tolist(), strict=True))

    def peer(self, simulator: str, model: str, kind: str, **options: Any) -> dict[str, Any]:
        """Run a model in a simulator under one kind of input."""
        job = {
            "model": model,
            "input": kind,
            "export": str(self.folder / simulator),
            "currents": CURRENTS.get(kind, np.zeros(1)).tolist(),
            "synapse": SYNAPSE,
            "initial": self.start,
            "duration": DURATION,
            "step": 0.1,
            "threads": 1,
            "repeats": 3,
        }
        return dict(json.loads(call("python", PEERS / f"{simulator}_peer.py", job=job | options)))

    def error(self, spikes: int) -> str:
        """Return the error of a total of spikes at the constant currents."""
        return f"{100 * (spikes / self.spikes - 1):+.2f}"


def _adex(cell: Cell) -> dict[str, Any]:
    adex = fit_adex(survey_cell(cell))
    s, p = adex.structure, adex.parameters
    reset = {"b": p["a"] * s.V_s_reset, "V_max": s.V_max, "V_r": s.V_r, "hold": s.spike_duration}
    return {
        "adex": {**p, **reset, "C": s.C, "tau_w": s.tau[1]},
        "initial": {"v": adex.start, "w": p["a"] * (adex.start - p["E_L"])},
    }


def simulators(bench: Bench) -> tuple[Rows, float]:
    """Time each export after the models that it is compared with; also return Brian2's cell."""
    usual = {"step": 0.025, "repeats": 2}
    contests: list[tuple[str, str, int, list[tuple[str, str, dict[str, Any]]]]] = [
        ("Brian2", "brian2", 1, [("cell", "cell", usual), ("AdEx", "adex", _adex(bench.cell))]),
        (
            "NEURON",
            "neuron",
            1,
            [("cell", "cell", usual), ("cell", "cell", {"step": 0.05}), ("cell", "cell", {})],
        ),
        ("NEURON", "neuron", 2, [("cell", "cell", usual)]),
        ("NEST", "nest", 1, [("`aeif_cond_exp`", "aeif", {})]),
        ("NEST", "nest", 2, [("`aeif_cond_exp`", "aeif", {})]),
    ]
    rows: Rows = []
    times = {}
    for title, simulator, threads, others in contests:
        base: list[float] = []
        for label, model, options in [*others, ("**reduced**", "reduced", {})]:
            runs = [bench.peer(simulator, model, k, threads=threads, **options) for k in CURRENTS]
            seconds = times[simulator, model] = [run["seconds"] for run in runs]
            base = base or seconds
            rows.append(
                [
                    f"{title}, {label}",
                    threads,
                    options.get("step", 0.1),
                    *(f"{a:.3g} ({b / a:.3g}×)" for a, b in zip(seconds, base, strict=True)),
                    "" if model == "aeif" else bench.error(len(runs[0]["spikes"])),
                    " / ".join(f"{len(run['spikes']) / SIZE:.1f}" for run in runs),
                ]
            )
    return rows, times["brian2", "cell"][0]


def timing(bench: Bench) -> Rows:
    """Score each way to run the neuron against the cell, on the same noise."""
    noise = stimuli.ornstein_uhlenbeck(*NOISE, LONG, seed=2021)

    def alone(model: Model, method: Any) -> Any:
        return bio2if.simulate(model, noise, record_interval=None, method=method)["spike_time"]

    many = bio2if.simulate_population(bench.neuron, noise.values[None], sample_interval=0.1)
    trains = {
        "closed form": alone(bench.neuron, "exact"),
        "`simulate`": alone(bench.neuron, "compiled"),
        "`simulate_population`": many["spike_time"],
    }
    options = {"samples": noise.values.tolist(), "duration": LONG, "repeats": 1}
    for title in ("Brian2", "NEURON", "NEST"):
        trains[title] = bench.peer(title.lower(), "reduced", "samples", **options)["spikes"]
    truth = alone(bench.cell, "exact")
    return [[name, f"{coincidence_factor(truth, one, LONG):.3f}"] for name, one in trains.items()]


def ours(bench: Bench, brian2: float) -> Rows:
    """Time bio2if's own runners, after a first call has compiled them."""
    noise = stimuli.ornstein_uhlenbeck(*NOISE, DURATION, seed=0)
    inputs = [(CURRENTS["constant"], 0.0), (np.full(SIZE, NOISE[0]), NOISE[1])]
    rows: Rows = []
    for label, model, repeats in (("cell", bench.cell, 2), ("**reduced**", bench.neuron, 20)):
        for threads in (1, 2):
            many = partial(bio2if.simulate_population, model, duration=DURATION, threads=threads)
            runs = [timed(partial(many, mean, noise_sd=sd), repeats) for mean, sd in inputs]
            times = [f"{seconds:.3g} ({brian2 / seconds:.3g}×)" for _, seconds in runs]
            error = bench.error(runs[0][0]["spike_time"].size)
            rows.append([f"`simulate_population`, {label}", threads, *times, error])
        alone = [timed(partial(bio2if.simulate, model, x, DURATION), 10)[1] for x in (12.0, noise)]
        rows.append([f"`simulate`, one {label}", 1, *(f"{x:.3g}" for x in alone), ""])
    return rows


def cobahh(folder: Path) -> Rows:
    """Run the example, which also draws its figure."""
    example = ROOT / "examples/cobahh"
    bio2if.reduce(load_cell(example / "cell.yaml")).export("brian2", folder / "cobahh")
    found = json.loads(call("python", example / "network.py", folder / "cobahh", RESULTS))
    labels = {
        "converged": "cells, Runge-Kutta at 0.025 ms",
        "usual": "cells, exponential Euler at 0.1 ms",
        "reduced": "**reduced**, 0.1 ms",
    }
    return [
        [
            labels[name],
            *(
                f"{run[key]:.3g} ({100 * (run[key] / found['converged'][key] - 1):+.1f} %)"
                for key in ("rate", "cv")
            ),
            f"{run['seconds']:.3g} ({found['usual']['seconds'] / run['seconds']:.3g}×)",
        ]
        for name, run in found.items()
    ]


def main() -> None:
    """Measure, and write the tables."""
    cell = load_cell("connor_stevens")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(cell, bio2if.reduce(cell), Path(folder))
        rows, brian2 = simulators(bench)
        constant, error = "Constant: s (speed-up)", "Error of the spikes (%)"
        header = ["Model", "Threads", "Step (ms)", constant, "Synaptic: s (speed-up)", error]
        report("simulators", [*header, "Rates (Hz)"], rows)
        report("timing", ["Run by", "Γ against the cell"], timing(bench))
        header = ["Runner", "Threads", constant, "Noise: s (speed-up)", error]
        report("population", header, ours(bench, brian2))
        report("cobahh", ["Network", "Rate (Hz)", "CV", "s (speed-up)"], cobahh(Path(folder)))


if __name__ == "__main__":
    main()
