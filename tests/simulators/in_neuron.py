"""Run exports side by side in NEURON. Reads a job as JSON, and prints the spikes."""

import importlib
import json
import math
import sys

import numpy as np
from neuron import coreneuron, h

job = json.load(sys.stdin)
step = h.dt if job["target"] == "defaults" else 0.1
context, kept, cells = h.ParallelContext(), [], {}
for name, case in job["cases"].items():
    module = importlib.import_module(f"{name}.reduced_neuron")
    cells[name] = own = [module.ReducedNeuron() for _ in range(len(case["samples"]) + 1)]
    for cell, samples in zip(own, case["samples"], strict=False):
        clamp = h.IClamp(cell.soma(0.5))
        clamp.dur = 1e9
        # A staircase, since CoreNEURON plays only continuous vectors.
        amplitudes = h.Vector(cell.nanoamps(np.repeat(samples, 2)))
        times = h.Vector(0.1 * np.repeat(np.arange(len(samples) + 1), 2)[1:-1])
        amplitudes.play(clamp._ref_amp, times, True)
        kept += [clamp, amplitudes, times]
    own[-1].mechanism.bias = own[-1].nanoamps(case["current"])
    synapse, source = h.ExpSyn(own[0].soma(0.5)), h.NetStim()
    synapse.e, synapse.tau = 0, job["tau"]
    first, second = job["events"][:2]
    source.start, source.interval, source.number = first - 1, second - first, len(job["events"])
    # ExpSyn holds its conductance through a step, so it is given that of the step's middle.
    weight = case["weight"] * own[0].area * 1e-5 * math.exp(-0.5 * step / job["tau"])
    kept += [synapse, source, h.NetCon(source, synapse, 0, 1, weight)]
    for cell in own:
        for key, value in case["conductances"].items():
            setattr(cell.mechanism, key, value)

context.nthread(2 if job["target"] == "threads" else 1)
coreneuron.enable, coreneuron.verbose = job["target"] == "coreneuron", 0
if job["target"] == "defaults":  # backward Euler at 0.025 ms
    h.load_file("stdrun.hoc")
    h.finitialize(module.INITIAL_VOLTAGE)
    h.continuerun(job["duration"])
else:
    module.run(job["duration"])

results = {}
for name, own in cells.items():
    spikes = [list(cell.spike_times) for cell in own]
    results[name] = {"spikes": spikes, "outside": [c.mechanism.steps_outside_table for c in own]}
    results[name]["beyond"] = [c.mechanism.spikes_beyond_fit for c in own]
print(json.dumps(results))
