"""Connor-Stevens in NEURON, with Crank-Nicolson steps. Reads a job as JSON, and prints one."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from neuron import h, load_mechanisms


def main() -> None:
    """Compile the mechanism, and run the job at each of its steps."""
    job = json.load(sys.stdin)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        shutil.copy(Path(__file__).with_name("connor_stevens.mod"), folder)
        subprocess.run(
            [Path(sys.executable).with_name("nrnivmodl")],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        load_mechanisms(folder)
        compiling = time.perf_counter() - start
    context, times, neurons, kept = h.ParallelContext(), h.Vector(), h.Vector(), []
    for k, current in enumerate(job["currents"]):
        soma = h.Section()
        soma.insert("connor_stevens")
        soma(0.5).connor_stevens.applied = current
        detector = h.NetCon(soma(0.5)._ref_v, None, 0, 1, 0, sec=soma)
        detector.record(times, neurons, k)
        kept.append((soma, detector))
    context.nthread(job["threads"])
    context.set_maxstep(10)
    spikes = []
    for step in job["steps"]:
        h.dt, h.secondorder = step, 2
        h.finitialize(job["initial"]["v"])
        start = time.perf_counter()
        context.psolve(job["duration"])
        seconds = time.perf_counter() - start
        spikes.append({"neuron": [int(k) for k in neurons], "time": list(times)})
    print(json.dumps({"seconds": seconds, "compile": compiling, "spikes": spikes}))


if __name__ == "__main__":
    main()
