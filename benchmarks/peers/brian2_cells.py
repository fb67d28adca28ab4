"""Any cell, or its export, in Brian2. Reads a job as JSON; see cells_brian2.py.

It prints the CPU seconds and the number of spikes under each input. All inputs share one build, so
constant currents also pay for a synapse, whose weight is then 0.
"""

import importlib
import json
import sys
import time
from pathlib import Path
from typing import Any

import brian2 as b2
import numpy as np
from brian2 import cm, ms, msiemens, uamp

SYNAPSE = """
I_syn = -g_exc * v : amp/meter**2
dg_exc/dt = -g_exc / tau : siemens/meter**2
weight : siemens/meter**2 (shared)
"""
CELL_INPUT = """
I = (I_app + I_syn) / (uamp/cm**2) : 1
I_app : amp/meter**2
"""
# C++ that writes the CPU seconds of a standalone run to the file `seconds`.
STOPWATCH = {
    "before_network_run": "const std::clock_t started = std::clock();",
    "after_network_run": 'std::ofstream("seconds") << double(std::clock() - started) / CLOCKS_PER_SEC;',  # noqa: E501
}


def build_group(job: dict[str, Any], size: int) -> Any:
    """Return the group that the job asks for."""
    if "export" in job:
        sys.path.insert(0, job["export"])
        return importlib.import_module("reduced_neuron").make_group(size, SYNAPSE)
    is_above_threshold = f"v > {job['threshold']} * mV"
    group = b2.NeuronGroup(
        size,
        job["cell"] + CELL_INPUT + SYNAPSE,
        method="exponential_euler",
        threshold=is_above_threshold,
        refractory=is_above_threshold,
    )
    group.set_states(job["start"], units=False)
    return group


def main() -> None:
    """Build once, and keep the shortest of several runs under each input."""
    job = json.load(sys.stdin)
    standalone = job["target"] == "standalone"
    if standalone:
        b2.set_device("cpp_standalone", build_on_run=False)
        b2.prefs.devices.cpp_standalone.extra_make_args_unix = []  # one core
    else:
        b2.prefs.codegen.target = job["target"]
    b2.defaultclock.dt = job["step"] * ms
    any_currents, _ = next(iter(job["inputs"].values()))
    size = len(any_currents)
    copies = job["copies"]
    group = build_group(job, size * copies)
    indices, event_times = job["events"]
    source = b2.SpikeGeneratorGroup(size, indices, event_times * ms)
    synapses = b2.Synapses(source, group, on_pre="g_exc += weight")
    synapses.connect(i=np.tile(np.arange(size), copies), j=np.arange(size * copies))
    spikes = b2.SpikeMonitor(group, record=False)
    network = b2.Network(group, source, synapses, spikes)
    duration = job["duration"] * ms
    names = {"tau": job["tau"] * ms}
    if standalone:
        for slot, code in STOPWATCH.items():
            b2.device.insert_code(slot, code)
        network.run(duration, namespace=names)
        b2.device.build(job["build"], run=False)
    else:
        network.store()

    def time_run(currents: Any, weight: Any) -> float:
        if standalone:
            b2.device.run(with_output=False, run_args={group.I_app: currents, group.weight: weight})
            return float(Path(job["build"], "seconds").read_text())
        network.restore()
        group.I_app = currents
        group.weight = weight
        clock: list[float] = []
        network.run(duration, lambda *_: clock.append(time.process_time()), namespace=names)
        return clock[-1] - clock[0]  # the reports at the start and the end

    results = {}
    for input_name, (currents, weight) in job["inputs"].items():
        all_currents = np.tile(currents, copies) * uamp / cm**2
        times = [time_run(all_currents, weight * msiemens / cm**2) for _ in range(job["repeats"])]
        results[input_name] = min(times), int(spikes.count[:].sum())
    print(json.dumps(results))


if __name__ == "__main__":
    main()
