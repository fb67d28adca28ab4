"""A population in NEST, at its usual 0.1 ms. Reads a job as JSON, and prints the result."""

import importlib
import json
import sys
import time
from typing import Any

import nest
import numpy as np

GENERATOR_DELAY = 0.2  # ms until a generator's first sample acts
# The pA for each µA/cm² at which NEST's default AdEx fires about as often as the cell does
ADEX_SCALE = 115.0


def create_neurons(job: dict[str, Any]) -> tuple[Any, float]:
    """Return the neurons, and the pA that stand for 1 µA/cm²."""
    size = len(job["currents"])
    parameters = {"tau_syn_ex": job["synapse"]["tau"]}
    if job["model"] == "reduced":
        sys.path.insert(0, job["export"])
        module = importlib.import_module("reduced_neuron")
        return module.create(size, params=parameters), 0.01 * module.AREA
    return nest.Create("aeif_cond_exp", size, params=parameters), ADEX_SCALE


def run(job: dict[str, Any]) -> tuple[float, list[float]]:
    """Return the seconds and the spike times of one run."""
    nest.ResetKernel()
    nest.local_num_threads = job["threads"]
    neurons, scale = create_neurons(job)
    neurons.I_e = scale * np.array(job["currents"])
    delay = GENERATOR_DELAY if job["input"] == "samples" else 0.0
    if job["input"] == "synaptic":
        source = nest.Create("poisson_generator", params={"rate": job["synapse"]["rate"]})
        nest.Connect(source, neurons, syn_spec={"weight": scale * job["synapse"]["weight"]})
    if job["input"] == "samples":
        times = (0.1 + 0.1 * np.arange(len(job["samples"]))).round(1)
        steps = {"amplitude_times": times, "amplitude_values": scale * np.array(job["samples"])}
        source = nest.Create("step_current_generator", params=steps)
        nest.Connect(source, neurons, syn_spec={"delay": 0.1})
    spikes = nest.Create("spike_recorder")
    nest.Connect(neurons, spikes)
    start = time.perf_counter()
    nest.Simulate(job["duration"] + delay)
    return time.perf_counter() - start, (np.array(spikes.events["times"]) - delay).tolist()


def main() -> None:
    """Keep the shortest of several runs."""
    job = json.load(sys.stdin)
    seconds, spikes = min(run(job) for _ in range(job["repeats"]))
    print(json.dumps({"seconds": seconds, "spikes": spikes}))


if __name__ == "__main__":
    main()
