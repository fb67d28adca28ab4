"""Connor-Stevens or AdEx in Brian2's C++ standalone mode. Reads a job as JSON, and prints one."""

import json
import sys
import time
from typing import Any

import brian2 as b2

CONNOR_STEVENS = """
dv/dt = (I - 120*m**3*h*(v - 55) - 20*n**4*(v + 72) - 47.7*a**3*b*(v + 75) - 0.3*(v + 17)) / ms : 1
dm/dt = (3.8 / exprel(-(v + 29.7)/10) * (1 - m) - 15.2*exp(-(v + 54.7)/18) * m) / ms : 1
dh/dt = (0.266*exp(-(v + 48)/20) * (1 - h) - 3.8 / (1 + exp(-(v + 18)/10)) * h) / ms : 1
dn/dt = (0.19 / exprel(-(v + 45.7)/10) * (1 - n) - 0.2375*exp(-(v + 55.7)/80) * n) / ms : 1
da/dt = (a_inf - a) / (0.3632 + 1.158 / (1 + exp((v + 55.96)/20.12))) / ms : 1
db/dt = (b_inf - b) / (1.24 + 2.678 / (1 + exp((v + 50)/16.027))) / ms : 1
a_inf = (0.0761*exp((v + 94.22)/31.84) / (1 + exp((v + 1.17)/28.93)))**(1.0/3) : 1
b_inf = (1 / (1 + exp((v + 53.3)/14.54)))**4 : 1
I : 1 (constant)
"""
ADEX = """
dv/dt = (I + g_L*(E_L - v + Delta_T*exp((v - V_T)/Delta_T)) - w) / C / ms : 1 (unless refractory)
dw/dt = (a*(v - E_L) - w) / tau_w / ms : 1 (unless refractory)
I : 1 (constant)
"""


def build(job: dict[str, Any], step: float) -> Any:
    """Return the group that the job asks for."""
    if adex := job.get("adex"):
        options = {
            "threshold": "v > V_max",
            "reset": "v = V_r; w += b",
            "refractory": adex["hold"] * b2.ms,
        }
        group = b2.NeuronGroup(
            len(job["currents"]), ADEX, method="euler", namespace=adex, dt=step * b2.ms, **options
        )
    else:
        options = {"threshold": "v > 0", "refractory": "v > 0"}
        group = b2.NeuronGroup(
            len(job["currents"]),
            CONNOR_STEVENS,
            method="exponential_euler",
            dt=step * b2.ms,
            **options,
        )
    group.set_states({"I": job["currents"], **job["initial"]})
    return group


def main() -> None:
    """Run the job at one step, or at several side by side in one build to compare their errors."""
    job = json.load(sys.stdin)
    b2.set_device("cpp_standalone", directory=None)
    b2.prefs.devices.cpp_standalone.openmp_threads = job["threads"] if job["threads"] > 1 else 0
    start, network, monitors = time.perf_counter(), b2.Network(), []
    for step in job["steps"]:
        group = build(job, step)
        monitors.append(b2.SpikeMonitor(group))
        network.add(group, monitors[-1])
    network.run(job["duration"] * b2.ms)
    seconds = b2.get_device()._last_run_time
    spikes = [
        {"neuron": one.i[:].tolist(), "time": (one.t[:] / b2.ms).tolist()} for one in monitors
    ]
    print(
        json.dumps(
            {"seconds": seconds, "compile": time.perf_counter() - start - seconds, "spikes": spikes}
        )
    )


if __name__ == "__main__":
    main()
