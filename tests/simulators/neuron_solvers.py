"""Run exports under one of NEURON's settings. Reads a job as JSON; see test_export_solvers.py."""

import importlib
import json
import sys

from neuron import coreneuron, h

job = json.load(sys.stdin)
context, kept, cells = h.ParallelContext(), [], {}
for kind, (current, conductance, reversal) in job["cases"].items():
    module = importlib.import_module(f"{kind}.reduced_neuron")
    cells[kind] = [module.ReducedNeuron() for _ in job["places"]]
    for cell, place in zip(cells[kind], job["places"], strict=True):
        cell.mechanism.bias = cell.nanoamps(current)
        shunt = h.SEClamp(cell.soma(place))  # a constant conductance
        shunt.dur1, shunt.amp1 = 1e9, reversal
        shunt.rs = 1 / cell.nanoamps(conductance or 1e-9)
        kept.append(shunt)
        start = h.FInitializeHandler(0, (setattr, (cell.soma, "v", module.INITIAL_VOLTAGE)))
        kept.append(start)

other = h.Section()
other.nseg = 5
match job["setting"]:
    case "extracellular elsewhere":
        other.insert("extracellular")
    case "extracellular here":
        for own in cells.values():
            own[0].soma.insert("extracellular")
    case "LinearMechanism":
        parts = h.Matrix(1, 1, 2), h.Matrix(1, 1), h.Vector(1), h.Vector(1)
        kept.append(h.LinearMechanism(*parts, 0.5, sec=other))
    case "multisplit":
        half = h.Section()
        context.multisplit(other(1), 7)
        context.multisplit(half(0), 7)
        context.multisplit()
    case "threads":
        context.nthread(2)
    case "threads in turn, with a transfer":
        context.nthread(3, 0)
        target = h.IClamp(other(0.5))
        context.source_var(other(0.5)._ref_v, 1, sec=other)
        context.target_var(target, target._ref_amp, 1)
        context.setup_transfer()
    case "interleaved nodes":
        context.optimize_node_order(1)
    case "membrane currents":
        h.CVode().use_fast_imem(1)
    case "binned events":
        h.CVode().queue_mode(1, 0)
    case "queue of self-events":
        h.CVode().queue_mode(0, 1)
    case "CoreNEURON" | "CoreNEURON, interleaved":
        coreneuron.enable, coreneuron.verbose = True, 0
        coreneuron.cell_permute = int(job["setting"].endswith("interleaved"))
    case "CVODE":
        h.CVode().active(1)
    case setting:
        assert setting == "usual"

module.run(job.get("duration", 1), 0.025)
results = {
    kind: [[list(cell.spike_times), cell.mechanism.steps_outside_table] for cell in own]
    for kind, own in cells.items()
}
print(json.dumps(results))
