"""A whole cell's NEURON export beside that cell, under a constant current from an IClamp.

Usage: python benchmarks/whole_cells.py MODEL NEURON.nc
"""

import importlib
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

from bio2if.importing import building
from bio2if.importing.forks import forked
from bio2if.importing.sections import chosen, named_sections
from bio2if.importing.session import Session
from bio2if.importing.starting import initialise
from bio2if.reduction.storage import read_neuron

DURATION = 1000.0  # ms
CROWD = 256


def _seconds(sites: list[Any], nA: float, dt: float, start: float) -> float:
    """Return the CPU time of a run for each site, at best."""
    from neuron import h

    clamps, context, times = [h.IClamp(site) for site in sites], h.ParallelContext(), []
    for clamp in clamps:
        clamp.dur, clamp.amp = 1e9, nA
    h.CVode().active(False)
    context.set_maxstep(10)
    for _ in range(2):
        initialise(start)
        h.dt, began = dt, time.process_time()
        context.psolve(DURATION)
        times.append(time.process_time() - began)
    return min(times) / len(sites)


def cell_seconds(model: Path, site: str, nA: float, start: float, scratch: Path) -> float:
    """Time the cell at 0.025 ms."""
    session = Session()
    session.load(model, building.mechanisms(model, None, scratch).library)
    return _seconds([chosen(site, named_sections(session.names), "site")], nA, 0.025, start)


def export_seconds(folder: Path, count: int, nA: float, start: float) -> float:
    """Time so many of the export at 0.1 ms."""
    os.chdir(folder)
    sys.path.insert(0, str(folder))
    cells = [importlib.import_module("reduced_neuron").ReducedNeuron() for _ in range(count)]
    return _seconds([cell.soma(0.5) for cell in cells], nA, 0.1, start)


def main() -> None:
    """Print the times and their ratios."""
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    model, neuron = Path(sys.argv[1]).resolve(), read_neuron(sys.argv[2])
    card, start = neuron.scorecard, neuron.initial_voltage
    nA = float(card["current"][2]) * 1e-5 * neuron.area
    with tempfile.TemporaryDirectory() as name:
        neuron.export("neuron", folder := Path(name))
        compiler = Path(sysconfig.get_path("scripts"), "nrnivmodl")
        subprocess.run(compiler, cwd=folder, check=True, capture_output=True)
        calls = [partial(cell_seconds, model, card.attrs["site"], nA, start, folder)]
        calls += [partial(export_seconds, folder, count, nA, start) for count in (CROWD, 1)]
        cell, crowd, alone = (seconds for _, seconds in forked(calls, 1))
    print(
        f"The cell takes {cell:.2f} s. Its export is {cell / crowd:.0f} times as fast among "
        f"{CROWD}, and {cell / alone:.0f} times alone."
    )


if __name__ == "__main__":
    main()
