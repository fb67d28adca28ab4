"""An export or an AdEx in NEST, from the export's folder. `time_in_turns` drives it."""

import importlib
import json
import sys
import time
from typing import Any

import nest
import numpy as np

DELAY = 1.0  # ms
ADEX_WEIGHT = 2.0  # nS


def connect_inputs(job: dict[str, Any], neurons: Any, weight: float) -> Any:
    """Give each neuron its events through a synapse of `weight` nS, and return their recorders."""
    neurons.tau_syn_ex = job["tau"]
    if job["weight"]:
        trains = [{"spike_times": np.subtract(times, DELAY).round(1)} for times in job["events"]]
        sources = nest.Create("spike_generator", len(neurons), trains[: len(neurons)])
        nest.Connect(sources, neurons, "one_to_one", {"weight": weight, "delay": DELAY})
    recorders = nest.Create("spike_recorder", len(neurons))
    nest.Connect(neurons, recorders, "one_to_one")
    return recorders


def adex_current(job: dict[str, Any]) -> float:
    """Return the pA at which NEST's default AdEx fires as often as the cell."""
    currents = np.linspace(0, 4000, 17)
    neurons = nest.Create("aeif_cond_exp", len(currents), {"I_e": currents})
    recorders = connect_inputs(job, neurons, ADEX_WEIGHT)
    nest.Simulate(1000.0)
    rates = recorders.n_events
    nest.ResetKernel()
    return float(np.interp(job["firing"], rates, currents))


def main() -> None:
    """Read a job, run to each time that follows it, and print the number of spikes."""
    job = json.loads(input())
    size = len(job["currents"])
    if job["export"]:
        sys.path.insert(0, "")
        export = importlib.import_module("reduced_neuron")
        scale = 0.01 * export.AREA  # from densities to pA and nS
        neurons = export.create(size, params={"I_e": scale * np.array(job["currents"])})
        recorders = connect_inputs(job, neurons, scale * job["weight"])
    else:
        currents = adex_current(job) * np.linspace(0.9, 1.1, size)
        neurons = nest.Create("aeif_cond_exp", size, {"I_e": currents})
        recorders = connect_inputs(job, neurons, ADEX_WEIGHT)
    with nest.RunManager():
        for line in sys.stdin:
            start = time.process_time()
            nest.Run(float(line) - nest.biological_time)
            print("result", time.process_time() - start, flush=True)
    print("result", sum(recorders.n_events))


if __name__ == "__main__":
    main()
