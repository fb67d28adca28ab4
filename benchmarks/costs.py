"""The solver against SciPy, and how time and memory grow with neurons and sweep points.

Usage: python benchmarks/costs.py [solver] [neurons] [reduction] [imports] [sweeps]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from math import exp
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import bio2if
from bio2if.simulation.system import initial_state
from measuring import ROOT, report, timed

Rows = list[tuple[str, str]]
SETTLING_SPIKES = 5  # that a steady rate leaves out
# Prints the shortest of four times for a population of the size that it is given.
POPULATION_SCRIPT = """
import sys, time, numpy, bio2if
cell = bio2if.load("connor_stevens")
neuron = bio2if.identify(
    cell, tau=(0.037, 1.7, 2.8), C=1.2, V_max=-40, V_s_reset=-20, delta_V_us=0,
    spike_duration=1.2, precompensation="full",
)
currents = numpy.linspace(8.5, 20, int(sys.argv[1]))
times = []
for _ in range(4):
    start = time.perf_counter()
    bio2if.simulate_population(neuron, currents, duration=1000)
    times.append(time.perf_counter() - start)
print(min(times))
"""


class FinishedProcess(NamedTuple):
    """What a process printed, how long it took, and its peak memory."""

    printed: str
    seconds: float
    megabytes: float


def run_python(*arguments: str, folder: str | None = None, **environment: str) -> FinishedProcess:
    """Run Python in a new process, with these further environment variables."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        child = subprocess.Popen(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | environment,
            stdout=output,
            stderr=output,
        )
        _, child.returncode, usage = os.wait4(child.pid, 0)
        output.seek(0)
        printed = output.read()
    if child.returncode:
        raise SystemExit(printed)
    return FinishedProcess(printed, time.perf_counter() - start, usage.ru_maxrss / 1024)


def _connor_stevens(_t: float, y: Any) -> list[float]:
    """Return the cell's derivatives at 12 µA/cm², as a user of SciPy would write them."""
    V, m, h, n, a, b = y.tolist()
    a_inf = (0.0761 * exp((V + 94.22) / 31.84) / (1 + exp((V + 1.17) / 28.93))) ** (1 / 3)
    return [
        12
        - 120 * m**3 * h * (V - 55)
        - 20 * n**4 * (V + 72)
        - 47.7 * a**3 * b * (V + 75)
        - 0.3 * (V + 17),
        0.38 * (V + 29.7) / (1 - exp(-(V + 29.7) / 10)) * (1 - m)
        - 15.2 * exp(-(V + 54.7) / 18) * m,
        0.266 * exp(-(V + 48) / 20) * (1 - h) - 3.8 / (1 + exp(-(V + 18) / 10)) * h,
        0.019 * (V + 45.7) / (1 - exp(-(V + 45.7) / 10)) * (1 - n)
        - 0.2375 * exp(-(V + 55.7) / 80) * n,
        (a_inf - a) / (0.3632 + 1.158 / (1 + exp((V + 55.96) / 20.12))),
        ((1 + exp((V + 53.3) / 14.54)) ** -4 - b) / (1.24 + 2.678 / (1 + exp((V + 50) / 16.027))),
    ]


def _mean_interval(spike_times: np.ndarray) -> float:
    return float(np.diff(spike_times[SETTLING_SPIKES:]).mean())


def measure_solver() -> Rows:
    """Time one second of Connor-Stevens at 12 µA/cm², here and in SciPy."""
    cell = bio2if.load("connor_stevens")
    run, seconds = timed(lambda: bio2if.simulate(cell, 12.0, duration=1000), repeats=6)
    solution, scipy_seconds = timed(
        lambda: solve_ivp(_connor_stevens, (0, 1000), initial_state(cell), "BDF", rtol=1e-6),
        repeats=2,
    )
    t = solution.t
    V = solution.y[0]
    k = np.flatnonzero((V[:-1] < 0) & (V[1:] >= 0))
    scipy_spikes = t[k] - V[k] * (t[k + 1] - t[k]) / (V[k + 1] - V[k])
    error = 100 * abs(_mean_interval(scipy_spikes) / _mean_interval(run["spike_time"].values) - 1)
    result = (
        f"{scipy_seconds / seconds:.0f} times faster ({1000 * seconds:.0f} ms); rates differ by "
        f"{error:.3f} %"
    )
    return [('`simulate` against `solve_ivp(method="BDF", rtol=1e-6)`', result)]


def measure_populations() -> Rows:
    """Time a population, and one of ten times the size."""
    small = run_python("-c", POPULATION_SCRIPT, "10000")
    large = run_python("-c", POPULATION_SCRIPT, "100000")
    seconds = float(large.printed)
    ratio = seconds / float(small.printed)
    result = f"{ratio:.1f} times the time ({seconds:.1f} s); {large.megabytes:.0f} MB"
    return [("100,000 neurons against 10,000", result)]


def measure_reductions() -> Rows:
    """Time `bio2if reduce`, first with an empty kernel cache."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for arguments, note in (
            ("connor_stevens", ", first ever run"),
            ("connor_stevens", ""),
            ("drion2018", ""),
            ("connor_stevens --vary g_A=0:200", ""),
            ("drion2018 --vary g_CaT=0.1:0.85 --vary g_KCa=1:8", ""),
        ):
            command = ["-m", "bio2if", "reduce", *arguments.split(), "-o", "n.nc"]
            run = run_python(*command, folder=folder, BIO2IF_CACHE=folder)
            result = f"{run.seconds:.0f} s; {run.megabytes:.0f} MB"
            rows.append((f"`bio2if reduce {arguments}`{note}", result))
    return rows


def measure_imports() -> Rows:
    """Time `bio2if import` of a cell with a kinetic scheme, GHK currents and buffered shells."""
    lines = ["create soma", "L = 30", "diam = 12"]
    for mechanism in ("pas", "spiking", "stepped", "calcium", "shells", "markov"):
        lines.append(f"insert {mechanism}")
    lines.append("g_pas = 1e-4")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("model", "alone"):
            shutil.copytree(ROOT / "tests/mechanisms", Path(folder, name))
        Path(folder, "model/cell.hoc").write_text("\n".join(lines) + "\n")
        nrnivmodl = str(Path(sys.executable).with_name("nrnivmodl"))
        compiling = run_python(nrnivmodl, folder=f"{folder}/alone")
        command = ["-m", "bio2if", "import", "model/cell.hoc", "-o", "cell.yaml"]
        first = run_python(*command, folder=folder, BIO2IF_CACHE=folder)
        second = run_python(*command, folder=folder, BIO2IF_CACHE=folder)
    return [
        (
            "`bio2if import` of a scheme, GHK currents and shells, first ever run",
            f"{first.seconds:.0f} s, where `nrnivmodl` alone takes {compiling.seconds:.0f} s",
        ),
        ("The same again", f"{second.seconds:.0f} s"),
    ]


def _sweep_seconds(folder: str, points: int, *arguments: str) -> float:
    """Time the workflow on a sweep of so many points along g_A."""
    first_value = points / 1e6  # so that no size of sweep finds the points of another done
    grid = f"{{g_A: {{start: {first_value}, stop: 200, num: {points}}}}}"
    config = f"sweeps: {{s: {{model: connor_stevens, parameters: {grid}}}}}"
    Path(folder, "c.yaml").write_text(config)
    command = ["-m", "bio2if", "reproduce", *arguments, "--configfile", "c.yaml"]
    return run_python(*command, folder=folder).seconds


def measure_sweeps() -> Rows:
    """Time sweeps in the cheap mode. The base cell is reduced once, and timed apart."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        seconds = _sweep_seconds(folder, 2, "results/sweeps/s/base.nc")
        rows.append(("A sweep's base reduction", f"{seconds:.0f} s"))
        for points in (100, 1000):
            seconds = _sweep_seconds(folder, points, "sweep")
            logs = Path(folder, "results/benchmarks/sweep_batch").iterdir()
            megabytes = max(pd.read_csv(log, sep="\t")["max_rss"].max() for log in logs)
            result = f"{seconds:.0f} s; {megabytes:.0f} MB a job"
            rows.append((f"{points:,} sweep points after that", result))
        seconds = _sweep_seconds(folder, 10_000, "sweep", "--dry-run")
        rows.append(("Dry run of 10,000 points", f"{seconds:.0f} s"))
    return rows


def main() -> None:
    """Measure the parts that the arguments name, or else all, and write the table."""
    parts = {
        "solver": measure_solver,
        "neurons": measure_populations,
        "reduction": measure_reductions,
        "imports": measure_imports,
        "sweeps": measure_sweeps,
    }
    rows = []
    for name in sys.argv[1:] or parts:
        rows += parts[name]()
    report("costs", ["Task", "Result"], rows)


if __name__ == "__main__":
    main()
