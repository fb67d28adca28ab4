"""Run exports in Brian2. Reads a job as JSON, and prints the spikes; see test_exports.py."""

import importlib
import json
import sys

import brian2 as b2
from brian2 import cm, ms, msiemens, uamp

DENSITY = uamp / cm**2
# The synapse's time constant has the name of the neuron's own first filter.
SYNAPSES = """
I_syn = drive(t, i) + g_exc * (0*mV - v) : amp/meter**2
dg_exc/dt = -g_exc / tau_s : siemens/meter**2
"""

job = json.load(sys.stdin)
if job["target"] == "standalone":
    b2.set_device("cpp_standalone", directory="build")
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j2"]
else:
    b2.prefs.codegen.target = job["target"]
    b2.prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O0"]  # it compiles far sooner
network, monitors = b2.Network(), {}
for name, case in job["cases"].items():
    module = importlib.import_module(f"{name}.reduced_neuron")
    samples = b2.TimedArray(b2.array(case["samples"]).T * DENSITY, dt=0.1 * ms)
    namespace = {"drive": samples, "tau_s": job["tau"] * ms}
    group = module.make_group(len(case["samples"]), SYNAPSES, namespace=namespace)
    # Brian2 delivers a spike at the end of the step that it is sent in.
    times = (b2.array(job["events"]) - 0.1) * ms
    source = b2.SpikeGeneratorGroup(1, [0] * len(times), times)
    synapse = b2.Synapses(source, group, on_pre=f"g_exc += {case['weight']} * msiemens/cm**2")
    synapse.connect(i=0, j=0)
    groups = [group]
    if case["plain"] and job["target"] != "cython":  # where each group takes long to compile
        groups.append(module.make_group(1, area=500 * b2.um**2))
        groups[-1].I_app = 5 * case["current"] * b2.pA
    if case["plain"]:  # the equations in a group of the user's own
        plain = b2.NeuronGroup(
            1,
            module.EQUATIONS + module.CURRENT_SYNAPSE,
            threshold=module.THRESHOLD,
            reset=module.RESET,
            refractory=module.CONSTANTS["spike_duration"],
            namespace={**module.CONSTANTS, "I_ion": module.ion_current()},
            method="rk2",
            dt=0.02 * ms,
        )
        plain.set_states(dict.fromkeys(plain.equations.diff_eq_names - {"I_syn"}, -65 * b2.mV))
        plain.I_app = case["current"] * DENSITY
        groups.append(plain)
    for one in groups:
        one.set_states({key: x * msiemens / cm**2 for key, x in case["conductances"].items()})
    monitors[name] = [b2.SpikeMonitor(one) for one in groups]
    network.add(*groups, source, synapse, *monitors[name])
network.run(job["duration"] * ms, namespace={})
results = {}
for name, own in monitors.items():
    spikes = [(train / ms + 0.1).tolist() for one in own for train in one.spike_trains().values()]
    results[name] = {"spikes": spikes, "outside": own[0].source.steps_outside_table[:].tolist()}
    results[name]["beyond"] = own[0].source.spikes_beyond_fit[:].tolist()
print(json.dumps(results))
