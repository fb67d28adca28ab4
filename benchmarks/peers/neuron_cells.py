"""An export or its cell in NEURON, from the folder of both. `time_in_turns` drives it."""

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


class BiophysicalCell:
    """The mechanism `cell`, with the attributes of an exported neuron."""

    def __init__(self, membrane: dict[str, float]) -> None:
        self.soma = h.Section()
        self.soma.L = self.soma.diam = math.sqrt(AREA / math.pi)
        self.soma.cm = membrane["C"]
        self.soma.insert("cell")
        self.spike_times = h.Vector()
        self.detector = h.NetCon(self.soma(0.5)._ref_v, None, sec=self.soma)
        self.detector.threshold = membrane["threshold"]
        self.detector.record(self.spike_times)


def attach_synapse(job: dict[str, Any], cell: Any, index: int) -> tuple[Any, ...]:
    """Attach a Poisson synapse. Return its NetCon, and what else has to be kept."""
    target = h.ExpSyn(cell.soma(0.5))
    target.e = 0
    target.tau = job["tau"]
    source = h.NetStim()
    source.start = 0
    source.number = 1e9
    source.noise = 1
    source.interval = 1000 / job["rate"]
    source.noiseFromRandom123(index, 0, 0)
    # ExpSyn holds its conductance through a step, so it is given that of the step's middle.
    weight = SCALE * job["weight"] * math.exp(-0.5 * job["step"] / job["tau"])
    return h.NetCon(source, target, 0, DELAY, weight), target, source


def main() -> None:
    """Read a job, run to each time that follows it, and print the spikes."""
    job = json.loads(input())
    sys.path.insert(0, "")
    export = importlib.import_module("reduced_neuron")
    membrane = job["cell"]  # None asks for the export
    cells = [
        BiophysicalCell(membrane) if membrane else export.ReducedNeuron(AREA)
        for _ in job["currents"]
    ]
    clamps = []
    for cell, current in zip(cells, job["currents"], strict=True):
        clamp = h.IClamp(cell.soma(0.5))
        clamp.dur = 1e9
        clamp.amp = SCALE * current
        clamps.append(clamp)
    synapses = []
    if job["weight"]:
        synapses = [attach_synapse(job, cell, index) for index, cell in enumerate(cells)]
    context = h.ParallelContext()
    context.set_maxstep(10)
    h.dt = job["step"]
    h.secondorder = 2  # Crank-Nicolson
    h.finitialize(membrane["V"] if membrane else export.INITIAL_VOLTAGE)
    for line in sys.stdin:
        start = time.process_time()
        context.psolve(float(line))
        print("result", time.process_time() - start, flush=True)
    spikes = sum(len(cell.spike_times) for cell in cells)
    end = h.t

    # Recording the synapses' events would cost time, so a second run with the same ones does it.
    events = [] if membrane else [h.Vector() for _ in synapses]
    if events:
        for (netcon, *_), times in zip(synapses, events, strict=True):
            netcon.record(times)
        h.finitialize(export.INITIAL_VOLTAGE)
        context.psolve(end)
    arrivals = [list(times.add(DELAY)) for times in events]
    print("result", json.dumps({"spikes": spikes, "events": arrivals}))


if __name__ == "__main__":
    main()
