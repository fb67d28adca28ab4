"""100 reduced interneurons that inhibit each other, and so fall into a gamma rhythm.

Usage: python interneuron_network.py EXPORT_FOLDER
"""

import sys

import matplotlib.pyplot as plt
from brian2 import SpikeMonitor, Synapses, ms, run, second, seed

sys.path.insert(0, sys.argv[1])
from reduced_neuron import make_group

seed(1)
neurons = make_group(
    100,
    synapses="""
    I_syn = g_inh * (-75*mV - v) : amp/meter**2
    dg_inh/dt = -g_inh / (10*ms) : siemens/meter**2
    """,
)
neurons.I_app = "(1 + 0.02 * randn()) * uamp / cm**2"
neurons.v = "-70*mV + 15*mV * rand()"

# Each spike of any neuron adds to the inhibitory conductance of all the others.
inhibition = Synapses(neurons, neurons, on_pre="g_inh += 0.001 * msiemens / cm**2", delay=1 * ms)
inhibition.connect("i != j")

spikes = SpikeMonitor(neurons)
duration = 500 * ms
run(duration)
print(f"Mean rate: {spikes.num_spikes / len(neurons) / (duration / second):.1f} Hz")

plt.figure(figsize=(7, 2.8), layout="constrained")
plt.plot(spikes.t / ms, spikes.i, "|", markersize=2)
plt.xlabel("Time (ms)")
plt.ylabel("Neuron")
plt.savefig("raster.png", dpi=150)
