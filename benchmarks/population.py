"""1,000 Connor-Stevens neurons for 1 s: bio2if beside Brian2 and NEURON, in one run."""

import json
import os
import subprocess
import tempfile
from dataclasses import dataclass
from typing import Any

# An empty cache, so that compile times are real.
_CACHE = tempfile.TemporaryDirectory()
os.environ["BIO2IF_CACHE"] = _CACHE.name

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

import bio2if  # noqa: E402
from bio2if.fitting.adex import fit_adex  # noqa: E402
from bio2if.fitting.survey import survey  # noqa: E402
from bio2if.loading import load_cell  # noqa: E402
from bio2if.plots import style  # noqa: E402
from bio2if.simulation.system import Model, initial_state  # noqa: E402
from bio2if.units import Array  # noqa: E402
from measuring import RESULTS, ROOT, report, timed  # noqa: E402

CURRENTS, DURATION, THREADS = np.linspace(8.5, 20, 1000), 1000.0, 2
ALLOWED = 3.0  # % that any neuron's rate may be off at a peer's step
SEARCHED = slice(None, None, 37)


@dataclass(frozen=True)
class Spikes:
    """Each neuron's count, and its rate from the first spike to the last."""

    counts: Array
    rates: Array

    @classmethod
    def of(cls, neuron: Any, time: Any, size: int) -> "Spikes":
        """Gather a list of spikes."""
        table = (
            pd.Series(time, dtype=float)
            .groupby(np.asarray(neuron))
            .agg(["count", "min", "max"])
            .reindex(range(size))
        )
        rates = 1000 * (table["count"] - 1) / (table["max"] - table["min"])
        return cls(table["count"].fillna(0).to_numpy(), rates.fillna(0).to_numpy())

    def errors(self, truth: "Spikes", among: slice = slice(None)) -> Array:
        """Return the error in % of each rate that should be 5 Hz or more."""
        fires = truth.rates[among] >= 5
        return 100 * np.abs(self.rates[fires] / truth.rates[among][fires] - 1)


@dataclass(frozen=True)
class Result:
    """One contestant: its spikes, and those of its own model's converged solution."""

    name: str
    threads: int
    step: str
    seconds: float
    compiling: float
    spikes: Spikes
    converged: Spikes


def ours(model: Model, **options: Any) -> Spikes:
    """Run the population."""
    runs = bio2if.simulate_population(model, CURRENTS, DURATION, threads=THREADS, **options)
    return Spikes.of(runs["spike_neuron"].values, runs["spike_time"].values, len(CURRENTS))


def our_result(name: str, model: Model, repeats: int) -> Result:
    """Time the default path; its first call also builds kernels and tables."""
    spikes, first = timed(lambda: ours(model))
    _, seconds = timed(
        lambda: bio2if.simulate_population(model, CURRENTS, DURATION, threads=THREADS), repeats
    )
    return Result(
        name,
        THREADS,
        "adaptive",
        seconds,
        first - seconds,
        spikes,
        ours(model, method="exact", tolerance=1e-4),
    )


def peer(
    script: str, currents: Array, steps: list[float], threads: int, **job: Any
) -> tuple[dict[str, Any], list[Spikes]]:
    """Run a script of the peers folder in the simulators' environment."""
    job |= {"currents": currents.tolist(), "steps": steps, "threads": threads, "duration": DURATION}
    command = [ROOT / ".venv-simulators/bin/python", ROOT / "benchmarks/peers" / script]
    done = subprocess.run(
        command, input=json.dumps(job), stdout=subprocess.PIPE, text=True, check=True
    )
    answer = json.loads(done.stdout.splitlines()[-1])
    return answer, [
        Spikes.of(one["neuron"], one["time"], len(currents)) for one in answer["spikes"]
    ]


def peer_result(
    name: str,
    script: str,
    steps: list[float],
    threads: tuple[int, ...],
    converged: Spikes,
    **job: Any,
) -> Result:
    """Take the largest of `steps` that keeps the rates, and the faster number of threads."""
    if len(steps) > 1:
        trials = zip(steps, peer(script, CURRENTS[SEARCHED], steps, 1, **job)[1], strict=True)
        steps = [
            max(
                (
                    step
                    for step, spikes in trials
                    if spikes.errors(converged, SEARCHED).max() <= ALLOWED
                ),
                default=min(steps),
            )
        ]
    runs = {count: peer(script, CURRENTS, steps, count, **job) for count in threads}
    count = min(runs, key=lambda count: runs[count][0]["seconds"])
    answer, (spikes,) = runs[count]
    return Result(
        name, count, f"{steps[0]:g} ms", answer["seconds"], answer["compile"], spikes, converged
    )


def contestants() -> list[Result]:
    """Return the results, the Brian2 run that others are compared with first."""
    cell = load_cell("connor_stevens")
    biophysical = our_result("bio2if, biophysical", cell, 2)
    table_1 = bio2if.identify(
        cell, (0.037, 1.7, 2.8), 1.2, -40, -20, spike_duration=1.2, precompensation="full"
    )
    reduced = [
        our_result("bio2if, Table 1, 3 variables", table_1, 20),
        our_result("bio2if, refined, 3 variables", bio2if.reduce(cell, timescales=3), 20),
        our_result("bio2if, refined, 4 variables", bio2if.reduce(cell, timescales=4), 10),
    ]
    truth, start = (
        biophysical.converged,
        dict(zip("vmhnab", initial_state(cell).tolist(), strict=True)),
    )
    adex = fit_adex(survey(cell))
    s, p = adex.structure, adex.parameters
    constants = {
        **p,
        "C": s.C,
        "tau_w": s.tau[1],
        "b": p["a"] * s.V_s_reset,
        "V_max": s.V_max,
        "V_r": s.V_r,
        "hold": s.spike_duration,
    }
    adex_start = {"v": adex.start, "w": p["a"] * (adex.start - p["E_L"])}
    return [
        peer_result(
            "Brian2, biophysical, usual step", "brian2_peer.py", [0.025], (1,), truth, initial=start
        ),
        peer_result(
            "Brian2, biophysical",
            "brian2_peer.py",
            [0.02, 0.025, 0.03, 0.04],
            (2,),
            truth,
            initial=start,
        ),
        peer_result(
            "NEURON, biophysical",
            "neuron_peer.py",
            [0.05, 0.1, 0.125, 0.15, 0.175, 0.2, 0.25],
            (1, 2),
            truth,
            initial=start,
        ),
        peer_result(
            "Brian2, AdEx",
            "brian2_peer.py",
            [0.025, 0.05, 0.1, 0.2, 0.3, 0.5],
            (1, 2),
            ours(adex, method="exact"),
            initial=adex_start,
            adex=constants,
        ),
        biophysical,
        *reduced,
    ]


def draw(results: list[Result], truth: Spikes) -> None:
    """Plot each contestant's time against the error of its rates."""
    figure = style.page(3.6)
    ax = figure.subplots()
    for result, marker in zip(results, "sDv^oPXo", strict=True):
        ours_reduced = "variables" in result.name
        colour = (
            style.REDUCED if ours_reduced else style.CELL if "bio2if" in result.name else style.GREY
        )
        ax.loglog(
            result.spikes.errors(truth).mean(),
            result.seconds,
            marker,
            color=colour,
            markersize=7,
            label=result.name,
        )
    ax.set(
        xlabel="Mean error of the rates against the converged biophysical cell (%)",
        ylabel="Time for 1,000 neurons × 1 s (s)",
    )
    ax.margins(0.1)
    ax.grid(linewidth=0.3)
    figure.legend(loc="outside right center")
    style.save(figure, RESULTS / "population.png")


def main() -> None:
    """Measure, and write the table and the plot."""
    results = contestants()
    base, rows = results[0], []
    for one in results:
        off = np.abs(one.spikes.counts - one.converged.counts)
        kept = np.mean(off <= np.maximum(1, 0.02 * one.converged.counts))
        errors = one.spikes.errors(one.converged).max(), one.spikes.errors(base.converged).mean()
        speed = base.seconds / one.seconds
        rows.append(
            [
                one.name,
                one.threads,
                one.step,
                f"{one.seconds:.3g}",
                f"{speed:.3g}",
                f"{errors[0]:.2f}",
                f"{kept:.0%}",
                f"{errors[1]:.2f}",
                f"{one.compiling:.1f}",
            ]
        )
    header = [
        "Simulator and model",
        "Threads",
        "Step",
        "Time (s)",
        "Speed-up",
        "Largest solver error (%)",
        "Counts kept",
        "Mean error against the cell (%)",
        "Compile (s)",
    ]
    report("population", header, rows)
    draw(results, base.converged)


if __name__ == "__main__":
    main()
