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

READ = """
import sys, time
from bio2if.simulation.current_files import read_current
start = time.perf_counter()
current = read_current(sys.argv[1], 1000.0)
print(time.perf_counter() - start, current.times.sum(), current.values.sum(), current.end)
"""
# The separator, the decimal mark and the end of a line.
FORMS = {
    "commas": (",", ".", "\n"),
    "semicolons, decimal commas": (";", ",", "\n"),
    "the same with CRLF": (";", ",", "\r\n"),
}


def lines(rows: int) -> Iterator[str]:
    """Yield a table of seeded noise at 10 kHz."""
    yield "time (ms),current (pA)\n"
    for k, value in enumerate(np.random.default_rng(0).normal(50, 20, rows)):
        yield f"{k / 10:.1f},{value:.5f}\n"


def run(python: str, *arguments: str | Path) -> tuple[str, int]:
    """Return what a new process prints, and its peak memory in bytes."""
    own = python == sys.executable
    environment = {k: v for k, v in os.environ.items() if own or k != "PYTHONPATH"}
    with subprocess.Popen(
        [python, *arguments], stdout=subprocess.PIPE, text=True, env=environment
    ) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{python} failed")
    return printed, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def peak(python: str, table: Path) -> int:
    """Return the peak memory of simulating 10 ms of a table."""
    cell, output = ROOT / "examples/persistent_sodium.yaml", table.with_suffix(".nc")
    options = ("--current", table, "--duration", "10", "--force", "-o", output)
    return run(python, "-m", "bio2if", "simulate", cell, *options)[1]


def main() -> None:
    """Measure each form of the table, and check that all give the same current."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", help="the Python of an environment with another bio2if")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    pythons = {"this": sys.executable} | ({"other": options.against} if options.against else {})
    results, currents = [], set()
    with tempfile.TemporaryDirectory() as folder:
        table, empty = Path(folder, "long.csv"), Path(folder, "empty.csv")
        empty.write_text("".join(lines(2)))
        # The first run may compile, so the second counts.
        floor = {name: [peak(one, empty) for _ in range(2)][1] for name, one in pythons.items()}
        for form, (separator, mark, newline) in FORMS.items():
            marks = str.maketrans(",.", separator + mark)
            with table.open("w", newline=newline) as file:
                file.writelines(line.translate(marks) for line in lines(options.rows))
            times: dict[str, list[float]] = {name: [] for name in pythons}
            for name, python in options.repeats * list(pythons.items()):
                seconds, *current = map(float, run(python, "-c", READ, table)[0].split())
                times[name].append(seconds)
                currents.add(tuple(f"{x:.12g}" for x in current))
            for name, python in pythons.items():
                more, size = peak(python, table) - floor[name], table.stat().st_size
                figures = (size / 1e6, min(times[name]), more / 1e6, more / options.rows)
                results.append(
                    [form, name, *(f"{x:.3g}" if x < 100 else f"{x:.0f}" for x in figures)]
                )
    if len(currents) > 1:
        sys.exit(f"the readings differ: {currents}")
    header = ["Table", "Checkout", "File (MB)", "Time (s)", "More memory (MB)", "Bytes a row"]
    report("tables", header, results)


if __name__ == "__main__":
    main()
