"""The time and memory that reading a long table takes, here and in another checkout.

Usage: python benchmarks/tables.py [--against OTHER/.venv/bin/python] [--rows 2000000]

Each figure comes from new processes, taken in turns. The time is that of `read_current`, with the
import of pandas. The memory is the peak of a whole `bio2if simulate`, less that of an empty run.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from measuring import ROOT, report

# Prints the seconds that reading takes, and then sums by which two readings can be compared.
READ_SCRIPT = """
import sys, time
from bio2if.simulation.current_files import read_current
start = time.perf_counter()
current = read_current(sys.argv[1], 1000.0)
print(time.perf_counter() - start, current.times.sum(), current.values.sum(), current.end)
"""
# The separator, the decimal mark and the end of a line.
DIALECTS = {
    "commas": (",", ".", "\n"),
    "semicolons, decimal commas": (";", ",", "\n"),
    "the same with CRLF": (";", ",", "\r\n"),
}


def table_lines(rows: int) -> Iterator[str]:
    """Yield a table of seeded noise at 10 kHz."""
    yield "time (ms),current (pA)\n"
    for index, value in enumerate(np.random.default_rng(0).normal(50, 20, rows)):
        yield f"{index / 10:.1f},{value:.5f}\n"


def write_table(path: Path, rows: int, dialect: str) -> None:
    """Write `table_lines` in one of the `DIALECTS`."""
    separator, decimal_mark, newline = DIALECTS[dialect]
    translation = str.maketrans(",.", separator + decimal_mark)
    with path.open("w", newline=newline) as file:
        file.writelines(line.translate(translation) for line in table_lines(rows))


def run_python(python: str, *arguments: str | Path) -> tuple[str, int]:
    """Return what a new process prints, and its peak memory in bytes."""
    environment = dict(os.environ)
    if python != sys.executable:  # or it would import this checkout
        environment.pop("PYTHONPATH", None)
    with subprocess.Popen(
        [python, *arguments], stdout=subprocess.PIPE, text=True, env=environment
    ) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{python} failed")
    return printed, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def peak_memory(python: str, table: Path) -> int:
    """Return the peak bytes of simulating the first 10 ms of a table."""
    cell = ROOT / "examples/persistent_sodium.yaml"
    options = ("--current", table, "--duration", "10", "--force", "-o", table.with_suffix(".nc"))
    _, peak = run_python(python, "-m", "bio2if", "simulate", cell, *options)
    return peak


def _rounded(number: float) -> str:
    return f"{number:.3g}" if number < 100 else f"{number:.0f}"


def main() -> None:
    """Measure each dialect of the table, and check that all give the same current."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", help="the Python of an environment with another bio2if")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    checkouts = {"this": sys.executable}
    if options.against:
        checkouts["other"] = options.against

    results = []
    readings = set()
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        write_table(table, rows=2, dialect="commas")
        empty_run_memory = {}
        for name, python in checkouts.items():
            peak_memory(python, table)  # the first run may compile
            empty_run_memory[name] = peak_memory(python, table)

        for dialect in DIALECTS:
            write_table(table, options.rows, dialect)
            times: dict[str, list[float]] = {name: [] for name in checkouts}
            for _ in range(options.repeats):
                for name, python in checkouts.items():
                    printed, _ = run_python(python, "-c", READ_SCRIPT, table)
                    seconds, *sums = map(float, printed.split())
                    times[name].append(seconds)
                    readings.add(tuple(f"{total:.12g}" for total in sums))
            for name, python in checkouts.items():
                more_memory = peak_memory(python, table) - empty_run_memory[name]
                figures = (
                    table.stat().st_size / 1e6,
                    min(times[name]),
                    more_memory / 1e6,
                    more_memory / options.rows,
                )
                results.append([dialect, name, *map(_rounded, figures)])
    if len(readings) > 1:
        sys.exit(f"the readings differ: {readings}")
    header = ["Table", "Checkout", "File (MB)", "Time (s)", "More memory (MB)", "Bytes a row"]
    report("tables", header, results)


if __name__ == "__main__":
    main()
