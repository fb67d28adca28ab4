"""Use exports as Brian2's users do, all in one run; see test_export_brian2.py."""

import copy
import json
import sys

import brian2 as b2
from brian2 import cm, ms, msiemens, mV, uamp

DENSITY, CONDUCTANCE = uamp / cm**2, msiemens / cm**2
job = json.load(sys.stdin)
if job["target"] == "standalone":
    b2.set_device("cpp_standalone", directory=None)
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j2"]
else:
    b2.prefs.codegen.target = job["target"]
b2.seed(1)
preferences = copy.deepcopy(dict(b2.prefs))

from accommodating.reduced_neuron import make_group as accommodating  # noqa: E402
from formula.reduced_neuron import make_group as formula  # noqa: E402
from kinetic.reduced_neuron import make_group as kinetic  # noqa: E402

NO_SYNAPSE = "I_syn : amp/meter**2\n"
SHORT = 0.05 * ms  # for the kinetic neuron, whose membrane has a time constant of 0.125 ms
groups = {"formula": formula(1, NO_SYNAPSE)}

# A fast synapse, with noise of size 0 in its own equation and with real noise beside it.
FAST = """
dI_syn/dt = -I_syn / (0.5*ms) + 0 * uamp/cm**2 * xi_none / sqrt(ms) : amp/meter**2
dx/dt = -x / (0.5*ms) + sqrt(2 / (0.5*ms)) * xi : 1
dy/dt = y * xi_growth / sqrt(100*ms) : 1
"""
inputs = {}
for method in (None, "heun", "euler"):
    group = groups[f"fast {method}"] = accommodating(1 if method else 1000, FAST, method=method)
    group.I_syn, group.y = DENSITY, 1
    inputs[str(method)] = b2.StateMonitor(group, "step_current", 0, when="end")
groups["white"] = accommodating(1000, "I_syn = 0.3*uamp/cm**2 * sqrt(ms) * xi : amp/meter**2")

hooked = groups["hooked"] = accommodating(
    2,
    NO_SYNAPSE + "resets : 1\nafter : volt\nhooks : 1\nhigh : 1",
    reset="""resets += 1
             hold += i * 5*ms""",
    events={"high": "v > -55*mV and high == 0"},
)
hooked.run_on_event("spike", "after = v")
hooked.run_on_event("spike", "hooks += 1")
hooked.run_on_event("high", "high = t / ms")

name, (first, last) = job["conductance"], job["levels"]
first, last = (f"{x} * msiemens/cm**2" for x in (first, last))
for label, equation in {
    "relaxing": f"d{name}/dt = ({last} - {name}) / (20*ms)",
    "switched": f"{name} = {first} + int(t > 19.99*ms) * ({last} - {first})",
    "summed": name,
}.items():
    groups[label] = kinetic(1, f"{equation} : siemens/meter**2\n{NO_SYNAPSE}", dt=SHORT)
summing = f"{name}_post = {first} + int(t > 19.99*ms) * ({last} - {first})"
modulator = b2.Synapses(hooked, groups["summed"], f"{summing} : siemens/meter**2 (summed)")
modulator.connect(i=0, j=0)

for label, current in job["currents"].items():
    groups[label].I_app = current * DENSITY
spikes = {label: b2.SpikeMonitor(groups[label]) for label in job["currents"]}
network = b2.Network(groups, modulator, inputs, spikes)
network.run(job["duration"] * ms, namespace={})

refusals = []
for options in (
    {"threshold": "v > 0*mV"},
    {"refractory": 2 * ms},
    {"events": {"spike": "v > 0*mV"}},
    {"synapses": f"{NO_SYNAPSE}{name} : siemens"},
    {"synapses": "I_syn = uamp/cm**2 * sqrt(ms) * xi : amp/meter**2\ndx/dt = xi / sqrt(ms) : 1"},
):
    try:
        kinetic(1, **options)
    except (TypeError, ValueError) as error:
        refusals.append(str(error))

results = {
    "spikes": {
        label: [((x + one.clock.dt / 2) / ms).tolist() for x in one.spike_trains().values()]
        for label, one in spikes.items()
    },
    "charges": {key: 0.1 * float(one.step_current.sum() / DENSITY) for key, one in inputs.items()},
    "x": groups["fast None"].x[:].tolist(),
    "y": groups["fast None"].y[:].tolist(),
    "white": (groups["white"].v[:] / mV).tolist(),
    "hooked": {key: hooked.state(key, False)[:].tolist() for key in ("resets", "after", "hooks")},
    "high": float(hooked.high[0]),
    "refusals": refusals,
    "changed": [key for key, value in preferences.items() if b2.prefs[key] != value],
}
print(json.dumps(results))
