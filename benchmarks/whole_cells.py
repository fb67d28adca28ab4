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
from bio2if.importing.forks import run_in_forks
from bio2if.importing.section_names import find_segment, named_sections
from bio2if.importing.session import Session
from bio2if.importing.starting import initialise
from bio2if.reduction.storage import read_neuron

DURATION = 1000.0  # ms
POPULATION = 256  # neurons, among which an export shows its full speed
CELL_STEP = 0.025  # ms
EXPORT_STEP = 0.1  # ms


def _seconds_per_cell(sites: list[Any], nA: float, step: float, initial_voltage: float) -> float:
    """Drive each site with an IClamp, and return the shorter CPU time of two runs, per site."""
    from neuron import h

    clamps = [h.IClamp(site) for site in sites]
    for clamp in clamps:
        clamp.dur = 1e9
        clamp.amp = nA
    h.CVode().active(False)
    context = h.ParallelContext()
    context.set_maxstep(10)
    times = []
    for _ in range(2):
        initialise(initial_voltage)
        h.dt = step
        start = time.process_time()
        context.psolve(DURATION)
        times.append(time.process_time() - start)
    return min(times) / len(sites)


def cell_seconds(model: Path, site: str, scratch: Path, nA: float, initial_voltage: float) -> float:
    """Time the cell."""
    session = Session()
    session.load(model, building.prepare_mechanisms(model, None, scratch).library)
    segment = find_segment(site, named_sections(session.names), "site")
    return _seconds_per_cell([segment], nA, CELL_STEP, initial_voltage)


def export_seconds(folder: Path, count: int, nA: float, initial_voltage: float) -> float:
    """Time one exported neuron among `count` of them."""
    os.chdir(folder)
    sys.path.insert(0, str(folder))
    export = importlib.import_module("reduced_neuron")
    neurons = [export.ReducedNeuron() for _ in range(count)]
    sites = [neuron.soma(0.5) for neuron in neurons]
    return _seconds_per_cell(sites, nA, EXPORT_STEP, initial_voltage)


def main() -> None:
    """Print the times and their ratios."""
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    model = Path(sys.argv[1]).resolve()
    neuron = read_neuron(sys.argv[2])
    card = neuron.scorecard
    drive = {
        "nA": float(card["current"][2]) * 1e-5 * neuron.area,
        "initial_voltage": neuron.initial_voltage,
    }
    with tempfile.TemporaryDirectory() as folder_name:
        folder = Path(folder_name)
        neuron.export("neuron", folder)
        compiler = Path(sysconfig.get_path("scripts"), "nrnivmodl")
        subprocess.run(compiler, cwd=folder, check=True, capture_output=True)
        measurements = [
            partial(cell_seconds, model, card.attrs["site"], folder, **drive),
            partial(export_seconds, folder, POPULATION, **drive),
            partial(export_seconds, folder, 1, **drive),
        ]
        # Each needs a NEURON of its own, and they run one at a time.
        cell, in_population, alone = (seconds for _, seconds in run_in_forks(measurements, 1))
    print(
        f"The cell takes {cell:.2f} s. Its export is {cell / in_population:.0f} times as fast "
        f"among {POPULATION}, and {cell / alone:.0f} times alone."
    )


if __name__ == "__main__":
    main()
