"""What the benchmarks share: the compared cells, timing, the machine and Markdown tables."""

import os
import platform
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from bio2if.cells.cell import Cell
from bio2if.files.outputs import write_text
from bio2if.loading import load_cell
from bio2if.study.pipeline.repositories import fetch
from bio2if.study.pipeline.settings import load_config

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "results/speed"
T = TypeVar("T")


def compared_cells(configs: list[Path]) -> Iterator[tuple[str, Cell]]:
    """Yield each cell under `comparison`, after its name."""
    config = load_config(configs)
    for name, one in config.comparison.items():
        with tempfile.TemporaryDirectory() as folder:
            if one.repository and one.commit:
                source = config.mirrors.get(one.repository, one.repository)
                fetch(source, one.commit, one.model, folder)
            path = f"{folder}/{one.model}" if one.repository else one.model
            cell = load_cell(path, one.parameters, one.temperature)
        yield name, cell


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """Return the result of `work`, and the shortest of several times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def machine() -> str:
    """Return the processor and its cores."""
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} cores of {name[1] if name else platform.processor()}"


def report(name: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table, and write it for the docs."""
    lines = [
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    ]
    text = "\n".join(lines) + f"\n\nMeasured in one run on {machine()}.\n"
    print(text)
    write_text(text, RESULTS / f"{name}.md")
