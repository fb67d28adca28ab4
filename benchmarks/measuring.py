"""What the benchmarks share: the compared cells, timing, the simulators, and Markdown tables."""

import json
import os
import platform
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.signal import lfilter

from bio2if.cells.cell import Cell
from bio2if.files.outputs import write_text
from bio2if.loading import load_cell
from bio2if.study.pipeline.repositories import fetch_model_files
from bio2if.study.pipeline.settings import load_config

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "results/speed"
SIMULATORS = ROOT / ".venv-simulators/bin"
PEERS = ROOT / "benchmarks/peers"  # the scripts that run in the simulators' own environment

EXPORT_STEP = 0.1  # ms
USUAL_CELL_STEP = 0.025  # ms, NEURON's default
CELL_STEPS = (0.1, 0.05, 0.025, 0.0125)  # ms, tried in turn for the equally accurate one
ACCEPTED_COUNT_ERROR = 0.5  # % of the spikes within which a cell counts as accurate in any case
# Each neuron's Poisson synapse, which reverses at 0 mV
SYNAPSE_RATE = 200.0  # Hz
SYNAPSE_TAU = 5.0  # ms

Result = TypeVar("Result")


def compared_cells(configs: list[Path]) -> Iterator[tuple[str, Cell]]:
    """Yield the name and the cell of each entry under `comparison`."""
    config = load_config(configs)
    for name, entry in config.comparison.items():
        with tempfile.TemporaryDirectory() as folder:
            if entry.repository and entry.commit:
                source = config.mirrors.get(entry.repository, entry.repository)
                fetch_model_files(source, entry.commit, entry.model, folder)
            path = f"{folder}/{entry.model}" if entry.repository else entry.model
            cell = load_cell(path, entry.parameters, entry.temperature)
        yield name, cell


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[Result, float]:
    """Return the result of `work`, and the shortest of several times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def run_in_simulators(
    program: str, *arguments: str | Path, folder: Path | None = None, job: object = None
) -> str:
    """Run a program of the simulators' environment on a job in JSON, and return its last line."""
    finished = subprocess.run(
        [SIMULATORS / program, *arguments],
        cwd=folder,
        input=json.dumps(job),
        capture_output=True,
        text=True,
    )
    if finished.returncode:
        raise SystemExit(finished.stdout + finished.stderr)
    return finished.stdout.splitlines()[-1]


def mean_conductances(arrivals: np.ndarray, weight: float) -> np.ndarray:
    """Return a synapse's mean conductance in each `EXPORT_STEP`, given the spikes at its start."""
    decay = np.exp(-EXPORT_STEP / SYNAPSE_TAU)
    first_mean = weight * (1 - decay) * SYNAPSE_TAU / EXPORT_STEP
    return lfilter([first_mean], [1, -decay], arrivals)


def count_error(count: float, true_count: int) -> float:
    """Return the error of a number of spikes, in %."""
    return 100 * (count / true_count - 1)


def machine() -> str:
    """Return the processor and its cores."""
    cpuinfo = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{os.cpu_count()} cores of {match[1] if match else platform.processor()}"


def report(name: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, and write it for the docs."""
    rule = ["---"] * len(header)
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, rule, *rows)]
    text = "\n".join(lines) + f"\n\nMeasured in one run on {machine()}.\n"
    print(text)
    write_text(text, RESULTS / f"{name}.md")
