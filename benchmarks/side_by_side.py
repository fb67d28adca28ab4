"""What the benchmarks in NEURON and NEST share: their inputs, and timing two models in turns."""

import json
import os
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import bio2if
from bio2if.cells.cell import Cell
from bio2if.fast.training_states import operating_range_or_guess
from bio2if.reduction.filter_neuron import ReducedNeuron
from measuring import (
    EXPORT_STEP,
    PEERS,
    SIMULATORS,
    SYNAPSE_RATE,
    SYNAPSE_TAU,
    mean_conductances,
)

SIZE = 256  # neurons
DURATION = 1000.0  # ms
_TURN = 50.0  # ms that one model runs before the other does

Job = dict[str, Any]
"""What a script of `peers` is to run. It gets that as JSON."""


def input_jobs(neuron: ReducedNeuron) -> dict[str, Job]:
    """Return currents across the neuron's range, and lower ones with a synapse on top."""
    onset, span, _ = operating_range_or_guess(neuron)
    shares = np.linspace(0, 1, SIZE)
    constant = onset + span * (0.05 + 0.9 * shares)
    below_onset = onset - span * 0.3 * shares
    synapse = {"rate": SYNAPSE_RATE, "tau": SYNAPSE_TAU}
    return {
        "constant": {"currents": constant.tolist(), "weight": 0.0, **synapse},
        "synaptic": {"currents": below_onset.tolist(), "weight": span / 120, **synapse},
    }


def true_count(cell: Cell, job: Job, events: list[list[float]]) -> int:
    """Return the cell's spikes by bio2if's adaptive steps, given each synapse's event times."""
    if not job["weight"]:
        return bio2if.simulate_population(cell, job["currents"], DURATION)["spike_time"].size
    edges = np.arange(-0.5 * EXPORT_STEP, DURATION, EXPORT_STEP)
    arrivals = np.array([np.histogram(times, edges)[0] for times in events])
    conductances = mean_conductances(arrivals, job["weight"])
    runs = bio2if.simulate_population(
        cell,
        np.broadcast_to(np.array(job["currents"])[:, None], conductances.shape),
        sample_interval=EXPORT_STEP,
        conductances=[bio2if.Conductance(conductances, reversal=0)],
    )
    return runs["spike_time"].size


def _next_result(process: Any) -> Any:
    for line in process.stdout:
        if line.startswith("result "):  # the simulators print other lines too
            return json.loads(line.removeprefix("result "))
    raise SystemExit(f"{process.args[-1]} has failed")


def _run_until(process: Any, end: float) -> float:
    """Let a model run on to the time `end`, and return the CPU seconds that this took."""
    print(end, file=process.stdin, flush=True)
    return float(_next_result(process))


def time_in_turns(script: str, folder: Path, export: Job, baseline: Job) -> tuple[float, Any, Any]:
    """Return how many times faster `export` runs than `baseline`, and the result of each.

    They take turns, so that whatever else the machine does slows both alike.
    """
    quiet = os.environ | {"NEURON_MODULE_OPTIONS": "-nogui", "PYNEST_QUIET": "1"}
    with ExitStack() as stack:
        processes: list[Any] = []
        for job in (export, baseline):
            process = subprocess.Popen(
                [SIMULATORS / "python", PEERS / script],
                cwd=folder,
                env=quiet,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            processes.append(stack.enter_context(process))
            print(json.dumps(job), file=process.stdin)
            _run_until(process, _TURN)  # it includes the start, and is not timed
        of_export, of_baseline = processes

        ratios = []
        for end in np.arange(2 * _TURN, DURATION + 1, _TURN):
            export_seconds = _run_until(of_export, end)
            ratios.append(_run_until(of_baseline, end) / export_seconds)
        of_export.stdin.close()
        of_baseline.stdin.close()
        return float(np.median(ratios)), _next_result(of_export), _next_result(of_baseline)
