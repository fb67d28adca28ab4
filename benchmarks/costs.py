"""The solver against SciPy, and how time and memory grow with neurons and sweep points.

Usage: python benchmarks/costs.py [solver] [neurons] [reduction] [imports] [sweeps]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from math import exp
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import bio2if
from bio2if.simulation.system import initial_state
from measuring import ROOT, report, timed

Rows = list[tuple[str, str]]
POPULATION = """
import sys, time, numpy, bio2if
cell = bio2if.load("connor_stevens")
neuron = bio2if.identify(cell, (0.037, 1.7, 2.8), 1.2, -40, -20, 0, 1.2, "full")
currents, times = numpy.linspace(8.5, 20, int(sys.argv[1])), []
for _ in range(4):
    start = time.perf_counter()
    bio2if.simulate_population(neuron, currents, 1000)
    times.append(time.perf_counter() - start)
print(min(times))
"""


def process(
    *arguments: str, folder: str | None = None, **environment: str
) -> tuple[str, float, float]:
    """Run Python; return what it prints, its seconds and its peak memory in MB."""
    command = [sys.executable, *arguments]

    def work() -> tuple[str, float]:
        with tempfile.TemporaryFile("w+") as output:
            child = subprocess.Popen(
                command, cwd=folder, env=os.environ | environment, stdout=output, stderr=output
            )
            _, child.returncode, usage = os.wait4(child.pid, 0)
            output.seek(0)
            if child.returncode:
                raise SystemExit(output.read())
            return output.read(), usage.ru_maxrss / 1024

    (text, memory), seconds = timed(work)
    return text, seconds, memory


def _connor_stevens(_t: float, y: Any) -> list[float]:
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


def solver() -> Rows:
    """One second of Connor-Stevens at I = 12."""
    cell = bio2if.load("connor_stevens")
    run, seconds = timed(lambda: bio2if.simulate(cell, 12.0, 1000), 6)
    scipy, slow = timed(
        lambda: solve_ivp(_connor_stevens, (0, 1000), initial_state(cell), "BDF", rtol=1e-6), 2
    )
    V, t = scipy.y[0], scipy.t
    k = np.flatnonzero((V[:-1] < 0) & (V[1:] >= 0))
    theirs = t[k] - V[k] * (t[k + 1] - t[k]) / (V[k + 1] - V[k])
    error = 100 * abs(np.diff(theirs[5:]).mean() / np.diff(run["spike_time"].values[5:]).mean() - 1)
    return [
        (
            '`simulate` against `solve_ivp(method="BDF", rtol=1e-6)`',
            f"{slow / seconds:.0f} times faster ({1000 * seconds:.0f} ms); rates differ by "
            f"{error:.3f} %",
        )
    ]


def neurons() -> Rows:
    """Ten times the neurons."""
    (few, _, _), (many, _, memory) = (
        process("-c", POPULATION, str(count)) for count in (10_000, 100_000)
    )
    return [
        (
            "100,000 neurons against 10,000",
            f"{float(many) / float(few):.1f} times the time ({float(many):.1f} s); {memory:.0f} MB",
        )
    ]


def reduction() -> Rows:
    """`bio2if reduce`, first with an empty kernel cache."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for cell, note in (
            ("connor_stevens", ", first ever run"),
            ("connor_stevens", ""),
            ("drion2018", ""),
            ("connor_stevens --vary g_A=0:200", ""),
            ("drion2018 --vary g_CaT=0.1:0.85 --vary g_KCa=1:8", ""),
        ):
            command = ["-m", "bio2if", "reduce", *cell.split(), "-o", "n.nc"]
            _, seconds, memory = process(*command, folder=folder, BIO2IF_CACHE=folder)
            rows.append((f"`bio2if reduce {cell}`{note}", f"{seconds:.0f} s; {memory:.0f} MB"))
    return rows


def imports() -> Rows:
    """`bio2if import` of a cell with a kinetic scheme, GHK currents and buffered shells."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("model", "alone"):
            shutil.copytree(ROOT / "tests/mechanisms", Path(folder, name))
        names = ("pas", "spiking", "stepped", "calcium", "shells", "markov")
        lines = ["create soma", "L = 30", "diam = 12", *(f"insert {name}" for name in names)]
        Path(folder, "model/cell.hoc").write_text("\n".join([*lines, "g_pas = 1e-4", ""]))
        nrnivmodl = str(Path(sys.executable).with_name("nrnivmodl"))
        compiling = process(nrnivmodl, folder=f"{folder}/alone")[1]
        command = ["-m", "bio2if", "import", "model/cell.hoc", "-o", "cell.yaml"]
        first, again = (process(*command, folder=folder, BIO2IF_CACHE=folder)[1] for _ in range(2))
    return [
        (
            "`bio2if import` of a scheme, GHK currents and shells, first ever run",
            f"{first:.0f} s, where `nrnivmodl` alone takes {compiling:.0f} s",
        ),
        ("The same again", f"{again:.0f} s"),
    ]


def sweeps() -> Rows:
    """Sweeps along g_A in the cheap mode. The base cell is reduced once, and timed apart."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:

        def run(points: int, *arguments: str) -> float:
            grid = f"{{g_A: {{start: {points / 1e6}, stop: 200, num: {points}}}}}"
            Path(folder, "c.yaml").write_text(
                f"sweeps: {{s: {{model: connor_stevens, parameters: {grid}}}}}"
            )
            return process(
                "-m", "bio2if", "reproduce", *arguments, "--configfile", "c.yaml", folder=folder
            )[1]

        rows.append(("A sweep's base reduction", f"{run(2, 'results/sweeps/s/base.nc'):.0f} s"))
        for points in (100, 1000):
            seconds, logs = (
                run(points, "sweep"),
                list(Path(folder, "results/benchmarks/sweep_batch").iterdir()),
            )
            memory = max(pd.read_csv(log, sep="\t")["max_rss"].max() for log in logs)
            rows.append(
                (f"{points:,} sweep points after that", f"{seconds:.0f} s; {memory:.0f} MB a job")
            )
        rows.append(("Dry run of 10,000 points", f"{run(10_000, 'sweep', '--dry-run'):.0f} s"))
    return rows


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solver, neurons, reduction, imports, sweeps)}
    report(
        "costs",
        ["Task", "Result"],
        [row for name in sys.argv[1:] or parts for row in parts[name]()],
    )
