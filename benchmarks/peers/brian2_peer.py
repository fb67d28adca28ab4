"""A population in Brian2's C++ standalone mode. Reads a job as JSON, and prints the result."""

import importlib
import json
import sys
from typing import Any

import brian2 as b2
from brian2 import cm, ms, msiemens, uamp

CONNOR_STEVENS = """
dv/dt = (I - 120*m**3*h*(u - 55) - 20*n**4*(u + 72) - 47.7*a**3*b*(u + 75) - 0.3*(u + 17))
        * mV / ms : volt
dm/dt = (3.8 / exprel(-(u + 29.7)/10) * (1 - m) - 15.2*exp(-(u + 54.7)/18) * m) / ms : 1
dh/dt = (0.266*exp(-(u + 48)/20) * (1 - h) - 3.8 / (1 + exp(-(u + 18)/10)) * h) / ms : 1
dn/dt = (0.19 / exprel(-(u + 45.7)/10) * (1 - n) - 0.2375*exp(-(u + 55.7)/80) * n) / ms : 1
da/dt = (a_inf - a) / (0.3632 + 1.158 / (1 + exp((u + 55.96)/20.12))) / ms : 1
db/dt = (b_inf - b) / (1.24 + 2.678 / (1 + exp((u + 50)/16.027))) / ms : 1
a_inf = (0.0761*exp((u + 94.22)/31.84) / (1 + exp((u + 1.17)/28.93)))**(1.0/3) : 1
b_inf = (1 / (1 + exp((u + 53.3)/14.54)))**4 : 1
"""
ADEX = """
dv/dt = (I + g_L*(E_L - u + Delta_T*exp((u - V_T)/Delta_T)) - w) / C * mV / ms
        : volt (unless refractory)
dw/dt = (a*(u - E_L) - w) / tau_w / ms : 1 (unless refractory)
"""
PLAIN_NUMBERS = """
u = v / mV : 1
I = (I_app + I_syn) / (uamp/cm**2) : 1
I_app : amp/meter**2
"""
SYNAPSES = {
    "constant": "I_syn = 0 * amp/meter**2 : amp/meter**2",
    "samples": "I_syn = samples(t) : amp/meter**2",
    "synaptic": "I_syn = -g_exc * v : amp/meter**2\ndg_exc/dt = -g_exc / tau : siemens/meter**2",
}


def build_group(job: dict[str, Any]) -> Any:
    """Return the group that the job asks for."""
    size = len(job["currents"])
    synapses = SYNAPSES[job["input"]]
    if job["model"] == "reduced":
        sys.path.insert(0, job["export"])
        make_group = importlib.import_module("reduced_neuron").make_group
        return make_group(size) if job["input"] == "constant" else make_group(size, synapses)
    b2.defaultclock.dt = job["step"] * ms
    if job["model"] == "adex":
        group = b2.NeuronGroup(
            size,
            ADEX + PLAIN_NUMBERS + synapses,
            method="euler",
            namespace=job["adex"],
            threshold="u > V_max",
            reset="v = V_r * mV; w += b",
            refractory=job["adex"]["hold"] * ms,
        )
    else:
        group = b2.NeuronGroup(
            size,
            CONNOR_STEVENS + PLAIN_NUMBERS + synapses,
            method="exponential_euler",
            threshold="v > 0*mV",
            refractory="v > 0*mV",
        )
    group.set_states(job["initial"] | {"v": job["initial"]["v"] * b2.mV})
    return group


def main() -> None:
    """Build once, and keep the shortest of several runs."""
    job = json.load(sys.stdin)
    b2.set_device("cpp_standalone", directory=None)
    b2.seed(0)
    group = build_group(job)
    group.I_app = job["currents"] * uamp / cm**2
    spikes = b2.SpikeMonitor(group)
    network = b2.Network(group, spikes)
    names = {"tau": job["synapse"]["tau"] * ms}
    if job["input"] == "synaptic":
        weight = job["synapse"]["weight"] * msiemens / cm**2
        network.add(b2.PoissonInput(group, "g_exc", 1, job["synapse"]["rate"] * b2.Hz, weight))
    if job["input"] == "samples":
        names["samples"] = b2.TimedArray(job["samples"] * uamp / cm**2, dt=0.1 * ms)
    network.run(job["duration"] * ms, namespace=names)
    seconds = [b2.device._last_run_time]
    for _ in range(job["repeats"] - 1):
        b2.device.run(with_output=False)
        seconds.append(b2.device._last_run_time)
    print(json.dumps({"seconds": min(seconds), "spikes": (spikes.t[:] / ms).tolist()}))


if __name__ == "__main__":
    main()
