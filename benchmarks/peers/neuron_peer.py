"""A population in NEURON, with Crank-Nicolson steps. Reads a job as JSON, and prints the result."""

import importlib
import json
import math
import sys
import time
from typing import Any

from neuron import h, load_mechanisms

AREA = 1000.0  # µm²
SCALE = 1e-5 * AREA  # from densities to nA and µS


class ConnorStevensCell:
    """Connor-Stevens with tabulated rates, with the attributes of an exported neuron."""

    def __init__(self, area: float) -> None:
        self.soma = h.Section()
        self.soma.L = self.soma.diam = math.sqrt(area / math.pi)
        self.soma.insert("connor_stevens")
        self.spike_times = h.Vector()
        self.detector = h.NetCon(self.soma(0.5)._ref_v, None, 0, 1, 0, sec=self.soma)
        self.detector.record(self.spike_times)


def attach_inputs(job: dict[str, Any], cell: Any, current: float) -> list[Any]:
    """Attach an electrode, and what else the job asks for. Return what has to be kept alive."""
    clamp = h.IClamp(cell.soma(0.5))
    clamp.dur = 1e9
    clamp.amp = SCALE * current
    if job["input"] == "samples":
        samples = h.Vector(job["samples"]).mul(SCALE)
        samples.play(clamp._ref_amp, 0.1)
        return [clamp, samples]
    if job["input"] == "constant":
        return [clamp]
    settings = job["synapse"]
    synapse = h.ExpSyn(cell.soma(0.5))
    synapse.e = 0
    synapse.tau = settings["tau"]
    source = h.NetStim()
    source.start = 0
    source.number = 1e9
    source.noise = 1
    source.interval = 1000 / settings["rate"]
    # ExpSyn holds its conductance through a step, so it is given that of the step's middle.
    weight = SCALE * settings["weight"] * math.exp(-0.5 * job["step"] / settings["tau"])
    return [clamp, synapse, source, h.NetCon(source, synapse, 0, 1, weight)]


def main() -> None:
    """Keep the shortest of several runs. The mechanisms are compiled in the job's folder."""
    job = json.load(sys.stdin)
    make_cell: Any = ConnorStevensCell
    if job["model"] == "reduced":
        sys.path.insert(0, job["export"])
        make_cell = importlib.import_module("reduced_neuron").ReducedNeuron
    else:
        load_mechanisms(job["export"])
    cells = [make_cell(AREA) for _ in job["currents"]]
    driven = zip(cells, job["currents"], strict=True)
    _kept_alive = [attach_inputs(job, cell, current) for cell, current in driven]
    context = h.ParallelContext()
    context.nthread(job["threads"])
    context.set_maxstep(10)
    h.dt = job["step"]
    h.secondorder = 2  # Crank-Nicolson
    seconds = []
    for _ in range(job["repeats"]):
        h.finitialize(job["initial"]["v"])
        start = time.perf_counter()
        context.psolve(job["duration"])
        seconds.append(time.perf_counter() - start)
    spikes = [t for cell in cells for t in cell.spike_times]
    print(json.dumps({"seconds": min(seconds), "spikes": spikes}))


if __name__ == "__main__":
    main()
