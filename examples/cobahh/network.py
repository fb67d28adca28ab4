"""Benchmark 3 of Brette et al. (2007), with Hodgkin-Huxley cells and with their reduction.

4,000 cells, a fifth of them inhibitory, are connected at random through conductances, and keep
each other firing. `make cobahh` reduces cell.yaml, exports it, and runs this in Brian2:

    python network.py EXPORT_FOLDER RESULTS_FOLDER
"""

import argparse
import importlib
import json
import sys
from pathlib import Path

import brian2 as b2
import numpy as np
from brian2 import ms, mV, nS
from statistics_figure import Run, draw

SIZE = 4000
EXCITATORY = 3200  # the first so many
CONNECTION_PROBABILITY = 0.02
AREA = 20_000 * b2.um**2
SYNAPSES = """
I_syn = g_e * (0*mV - v) + g_i * (-80*mV - v) : amp
dg_e/dt = -g_e / (5*ms) : siemens
dg_i/dt = -g_i / (10*ms) : siemens
"""
# The equations of cell.yaml, with u = V - V_T in mV.
RATES = {
    "m": ("1.28 / exprel((13 - u) / 4)", "1.4 / exprel((u - 40) / 5)"),
    "h": ("0.128 * exp((17 - u) / 18)", "4 / (1 + exp((40 - u) / 5))"),
    "n": ("0.16 / exprel((15 - u) / 5)", "0.5 * exp((10 - u) / 40)"),
}
CELL = """
dv/dt = (I_syn - I_Na - I_K - 10*nS * (v + 60*mV)) / (200*pF) : volt
I_Na = 20*uS * m*m*m * h * (v - 50*mV) : amp
I_K = 6*uS * n*n*n*n * (v + 90*mV) : amp
u = v/mV + 63 : 1
""" + "".join(
    f"d{gate}/dt = (({alpha}) * (1 - {gate}) - ({beta}) * {gate}) / ms : 1\n"
    for gate, (alpha, beta) in RATES.items()
)
# The network is chaotic: at the first one's step or below, runs differ by a few per cent.
SOLVERS = {"converged": ("rk4", 0.025), "usual": ("exponential_euler", 0.1)}


def cells(solver: str, start: b2.Quantity) -> b2.NeuronGroup:
    """Return the biophysical cells, with their gates settled at the voltages `start`."""
    method, step = SOLVERS[solver]
    b2.defaultclock.dt = step * ms
    group = b2.NeuronGroup(
        SIZE, CELL + SYNAPSES, threshold="v > -20*mV", refractory="v > -20*mV", method=method
    )
    group.v = start
    for gate, (alpha, beta) in RATES.items():
        setattr(group, gate, f"({alpha}) / (({alpha}) + ({beta}))")
    return group


def reduced_neurons(start: b2.Quantity) -> b2.NeuronGroup:
    """Return the exported neurons, with V and any filters of it at the voltages `start`."""
    b2.defaultclock.dt = 0.1 * ms
    group = importlib.import_module("reduced_neuron").make_group(SIZE, SYNAPSES, area=AREA)
    group.set_states(
        {name: start for name in group.equations.diff_eq_names if name.startswith("v")}
    )
    return group


def simulate(model: str, duration: float, seed: int) -> Run:
    """Run one network in C++ on one thread. A seed gives every model the same wiring and start."""
    b2.set_device("cpp_standalone", directory=None)
    b2.device.reinit()
    b2.device.activate(directory=None)
    rng = np.random.default_rng(seed)
    start = rng.normal(-65, 5, SIZE) * mV
    group = reduced_neurons(start) if model == "reduced" else cells(model, start)
    group.g_e = rng.normal(40, 15, SIZE) * nS
    group.g_i = rng.normal(200, 120, SIZE) * nS
    source, target = np.nonzero(rng.random((SIZE, SIZE)) < CONNECTION_PROBABILITY)
    spikes = b2.SpikeMonitor(group)
    network = b2.Network(group, spikes)
    for chosen, effect in (
        (source < EXCITATORY, "g_e += 6*nS"),
        (source >= EXCITATORY, "g_i += 67*nS"),
    ):
        synapses = b2.Synapses(group, group, on_pre=effect)
        synapses.connect(i=source[chosen], j=target[chosen])
        network.add(synapses)
    network.run(duration * ms, namespace={})
    if model == "reduced":
        importlib.import_module("reduced_neuron").warn_if_outside_table(group)
    return Run(spikes.i[:], spikes.t[:] / ms, SIZE, duration, b2.device._last_run_time)


def main() -> None:
    """Run the three networks, and write their statistics and the figure."""
    parser = argparse.ArgumentParser(description="The COBAHH network, in full and reduced.")
    parser.add_argument("export", help="the folder from `bio2if export --to brian2`")
    parser.add_argument("results", type=Path, help="the folder for cobahh.json and cobahh.png")
    parser.add_argument("--duration", type=float, default=1000.0, help="in ms")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.path.insert(0, options.export)
    runs = {name: simulate(name, options.duration, options.seed) for name in (*SOLVERS, "reduced")}
    summary = json.dumps({name: run.summary() for name, run in runs.items()})
    options.results.mkdir(parents=True, exist_ok=True)
    (options.results / "cobahh.json").write_text(summary)
    draw(runs, options.results / "cobahh.png")
    print(summary)


if __name__ == "__main__":
    main()
