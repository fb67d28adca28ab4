"""An export in NEURON, beside its cell written as an ordinary mechanism."""

import json
import os
import subprocess
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import bio2if
from bio2if.cells.cell import Cell
from bio2if.cells.equations import equations, initial_state
from bio2if.export.nmodl_formulas import CHOOSE, Writer
from bio2if.fast.visits import operating
from bio2if.reduction.neuron import ReducedNeuron
from measuring import ROOT

SIMULATORS = ROOT / ".venv-simulators/bin"
SIZE, DURATION, PIECE = 256, 1000.0, 50.0
STEPS = (0.1, 0.05, 0.025, 0.0125)
RATE, TAU = 200.0, 5.0  # Hz and ms of each neuron's Poisson synapse, which reverses at 0 mV
_MECHANISM = """
NEURON {{ THREADSAFE SUFFIX cell NONSPECIFIC_CURRENT i }}
ASSIGNED {{ v i {rates} }}
STATE {{ {states} }}
INITIAL {{
{initial}
}}
BREAKPOINT {{
SOLVE advance METHOD cnexp
currents(v)
}}
PROCEDURE currents(v) {{
{current}
}}
DERIVATIVE advance {{
rates(v)
{changes}
}}
PROCEDURE rates(v) {{
{kinetics}
}}
{choose}
"""


def side_by_side(peer: str, folder: Path, *jobs: dict[str, Any]) -> tuple[float, list[Any]]:
    """Return how many times faster the first of two jobs runs, and their results.

    They take turns, so that whatever else the machine does slows both alike.
    """

    def answer(process: Any) -> Any:
        for line in process.stdout:
            if line.startswith("result "):
                return json.loads(line.removeprefix("result "))
        raise SystemExit(f"{peer} has failed")

    def piece(process: Any, end: float) -> float:
        print(end, file=process.stdin, flush=True)
        return float(answer(process))

    command = [SIMULATORS / "python", ROOT / "benchmarks/peers" / peer]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    quiet = os.environ | {"NEURON_MODULE_OPTIONS": "-nogui", "PYNEST_QUIET": "1"}
    with ExitStack() as stack:
        both: list[Any] = []
        for job in jobs:
            both.append(
                stack.enter_context(subprocess.Popen(command, cwd=folder, env=quiet, **pipes))
            )
            print(json.dumps(job), file=both[-1].stdin)
            piece(both[-1], PIECE)  # it includes the start, and is not timed
        ends = np.arange(2 * PIECE, DURATION + 1, PIECE)
        seconds = np.array([[piece(process, end) for process in both] for end in ends])
        for process in both:
            process.stdin.close()
        return float(np.median(seconds[:, 1] / seconds[:, 0])), [answer(one) for one in both]


def inputs(neuron: ReducedNeuron) -> dict[str, dict[str, Any]]:
    """Return currents across the neuron's range, and lower ones with a synapse on top."""
    first, span, _ = operating(neuron)
    shares, common = np.linspace(0, 1, SIZE), {"rate": RATE, "tau": TAU}
    constant = {"currents": (first + span * (0.05 + 0.9 * shares)).tolist(), "weight": 0.0}
    synaptic = {"currents": (first - span * 0.3 * shares).tolist(), "weight": span / 120}
    return {"constant": constant | common, "synaptic": synaptic | common}


def true_count(cell: Cell, job: dict[str, Any], events: list[list[float]]) -> int:
    """Return the cell's spikes by bio2if's adaptive steps, given each synapse's event times."""
    if not job["weight"]:
        return bio2if.simulate_population(cell, job["currents"], DURATION)["spike_time"].size
    step = 0.1
    edges = np.arange(-0.5 * step, DURATION, step)
    arrivals = np.array([np.histogram(times, edges)[0] for times in events])
    decay = np.exp(-step / TAU)
    means = lfilter([job["weight"] * (1 - decay) * TAU / step], [1, -decay], arrivals)
    currents = np.broadcast_to(np.array(job["currents"])[:, None], means.shape)
    synapses = [bio2if.Conductance(means, reversal=0)]
    run = bio2if.simulate_population(cell, currents, sample_interval=step, conductances=synapses)
    return run["spike_time"].size


def nmodl(cell: Cell) -> str:
    """Return all of a cell's channels and pools as one mechanism, which cnexp integrates."""
    own = equations(cell)
    if own.schemes:
        raise ValueError("cnexp cannot integrate a kinetic scheme")
    states = {name: f"s{k}x" for k, name in enumerate(own.states[1:])}
    kinetics, changes = {}, []
    for name, x in states.items():
        if name in cell.pools:  # a pool's own decay is slow beside the step
            kinetics[f"{x}change"] = f"_change_{name}"
            changes.append(f"{x}' = {x}change")
            continue
        total, tau = f"_a_{name} + _b_{name}", own.gates[name].alpha is None
        kinetics[f"{x}inf"] = f"_steady_{name}" if tau else f"_a_{name} / ({total})"
        kinetics[f"{x}tau"] = f"_a_{name}" if tau else f"1 / ({total})"
        changes.append(f"{x}' = ({x}inf - {x}) / {x}tau")
    writer = Writer(cell, {f"_state_{name}": x for name, x in states.items()})
    starts = zip(states.values(), initial_state(cell)[1:].tolist(), strict=True)
    return _MECHANISM.format(
        rates="\n".join(kinetics),
        states=" ".join(states.values()),
        initial="\n".join(f"{x} = {value!r}" for x, value in starts),
        current=writer.block({"i": f"0.001 * ({' + '.join(cell.current_names)})"}),
        changes="\n".join(changes),
        kinetics=writer.block(kinetics),
        choose=CHOOSE,
    )


def _compare(cell: Cell, job: dict[str, Any], folder: Path) -> dict[str, Any]:
    own = {"C": cell.capacitance, "V": cell.initial_voltage, "threshold": cell.spike_threshold}

    @cache
    def race(step: float) -> tuple[float, list[Any]]:
        jobs = job | {"cell": None, "step": 0.1}, job | {"cell": own, "step": step}
        return side_by_side("neuron_cells.py", folder, *jobs)

    def error(result: dict[str, Any]) -> float:
        return 100 * (result["spikes"] / truth - 1)

    speed_up, (export, usual) = race(0.025)
    truth = true_count(cell, job, export["events"])
    allowed = max(abs(error(export)), 0.5)
    step = next((dt for dt in STEPS if abs(error(race(dt)[1][1])) <= allowed), STEPS[-1])
    return {
        "speed_up": speed_up,
        "count_error": error(export),
        "cell_count_error": error(usual),
        "equal_step": step,
        "equal_speed_up": race(step)[0],
    }


def measure(neuron: ReducedNeuron) -> list[dict[str, Any]]:
    """Return a row for each input: the export's speed-ups over its cell, and errors in %."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        neuron.export("neuron", folder)
        (folder / "cell.mod").write_text(nmodl(neuron.cell), encoding="utf-8")
        subprocess.run(SIMULATORS / "nrnivmodl", cwd=folder, check=True, capture_output=True)
        return [
            {"simulator": "NEURON", "input": kind, **_compare(neuron.cell, job, folder)}
            for kind, job in inputs(neuron).items()
        ]
