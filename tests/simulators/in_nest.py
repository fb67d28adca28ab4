"""Run exports side by side in NEST. Reads a job as JSON, and prints the spikes."""

import importlib
import json
import sys

import nest
import numpy as np

LEAD = 1.0  # ms at rest, since NEST's devices cannot act at time 0

job = json.load(sys.stdin)
nest.local_num_threads = 2
modules = {name: importlib.import_module(f"{name}.reduced_neuron") for name in job["cases"]}
for name, case in job["cases"].items():
    modules[name].install(case["synapses"])
groups = {}
for name, case in job["cases"].items():
    size = 0.01 * modules[name].AREA
    params = {key: size * value for key, value in case["conductances"].items()}
    own = modules[name].create(
        len(case["samples"]) + 1, case["synapses"], {"tau_syn_ex": job["tau"], **params}
    )
    for neuron, samples in zip(own, case["samples"], strict=False):
        times = (LEAD - 0.1 + 0.1 * np.arange(len(samples))).round(1)
        values = {"amplitude_times": times, "amplitude_values": size * np.array(samples)}
        nest.Connect(
            nest.Create("step_current_generator", params=values), neuron, None, {"delay": 0.1}
        )
    source = nest.Create("spike_generator", params={"spike_times": np.add(job["events"], LEAD - 1)})
    nest.Connect(source, own[0], syn_spec={"weight": size * case["weight"], "delay": 1.0})
    recorders = nest.Create("spike_recorder", len(own))
    nest.Connect(own, recorders, "one_to_one")
    groups[name] = own, recorders, size
start = {name: own[0].get() for name, (own, *_) in groups.items()}
nest.Simulate(LEAD)
for name, (own, _, size) in groups.items():
    own.set({key: value for key, value in start[name].items() if key.startswith(("V_", "state"))})
    own[-1].I_e = size * job["cases"][name]["current"]
nest.Simulate(job["duration"])
results = {}
for name, (own, recorders, _) in groups.items():
    spikes = [(np.array(one.events["times"]) - LEAD).tolist() for one in recorders]
    results[name] = {"spikes": spikes, "outside": list(map(int, own.steps_outside_table))}
    results[name]["beyond"] = list(map(int, own.spikes_beyond_fit))
print(json.dumps(results))
