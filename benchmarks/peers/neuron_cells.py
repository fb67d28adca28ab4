"""An export or its cell in NEURON, from the folder of both. `side_by_side` drives it."""

import importlib
import json
import math
import sys
import time
from typing import Any

from neuron import h

AREA = 1000.0  # µm²
DELAY = 1.0  # ms
SCALE = 1e-5 * AREA  # from densities to nA and µS


class Cell:
    """The mechanism `cell`, with the attributes of an exported neuron."""

    def __init__(self, given: dict[str, float]) -> None:
        self.soma = h.Section()
        self.soma.L = self.soma.diam = math.sqrt(AREA / math.pi)
        self.soma.cm = given["C"]
        self.soma.insert("cell")
        self.spike_times = h.Vector()
        self.detector = h.NetCon(self.soma(0.5)._ref_v, None, sec=self.soma)
        self.detector.threshold = given["threshold"]
        self.detector.record(self.spike_times)


def synapse(job: dict[str, Any], cell: Any, k: int) -> tuple[Any, ...]:
    """Attach a Poisson synapse. Return its NetCon, and what else has to be kept."""
    target, source = h.ExpSyn(cell.soma(0.5)), h.NetStim()
    target.e, target.tau = 0, job["tau"]
    source.start, source.number, source.noise, source.interval = 0, 1e9, 1, 1000 / job["rate"]
    source.noiseFromRandom123(k, 0, 0)
    # ExpSyn holds its conductance through a step, so it is given that of the step's middle.
    weight = SCALE * job["weight"] * math.exp(-0.5 * job["step"] / job["tau"])
    return h.NetCon(source, target, 0, DELAY, weight), target, source


def main() -> None:
    """Read a job, run to each time that follows it, and print the spikes."""
    job = json.loads(input())
    sys.path.insert(0, "")
    export, given = importlib.import_module("reduced_neuron"), job["cell"]
    cells = [Cell(given) if given else export.ReducedNeuron(AREA) for _ in job["currents"]]
    clamps = [h.IClamp(cell.soma(0.5)) for cell in cells]
    for clamp, current in zip(clamps, job["currents"], strict=True):
        clamp.dur, clamp.amp = 1e9, SCALE * current
    synapses = [synapse(job, cell, k) for k, cell in enumerate(cells) if job["weight"]]
    context = h.ParallelContext()
    context.set_maxstep(10)
    h.dt, h.secondorder = job["step"], 2
    h.finitialize(given["V"] if given else export.INITIAL_VOLTAGE)
    for line in sys.stdin:
        start = time.process_time()
        context.psolve(float(line))
        print("result", time.process_time() - start, flush=True)
    spikes, end = sum(len(cell.spike_times) for cell in cells), h.t
    events = [] if given else [h.Vector() for _ in synapses]
    if events:  # a second run has the same, and is not timed
        for (link, *_), times in zip(synapses, events, strict=True):
            link.record(times)
        h.finitialize(export.INITIAL_VOLTAGE)
        context.psolve(end)
    print("result", json.dumps({"spikes": spikes, "events": [list(x.add(DELAY)) for x in events]}))


if __name__ == "__main__":
    main()
