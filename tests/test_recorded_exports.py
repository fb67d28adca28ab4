"""A neuron from recordings in each simulator, against `simulate`, with its noise and without."""

import json

import numpy as np
import pytest
from scipy.stats import ks_2samp

import bio2if
from patched_cell import fitted
from test_exports import needs_nest_headers, needs_simulators, run

SIZE, PICOAMPS, DURATION = 600, 220.0, 500.0
PROGRAMS = {
    "brian2": """
from brian2 import *
from reduced_neuron import make_group
set_device("cpp_standalone", directory="build")
prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O0", "-std=c++11"]
seed(1)
group = make_group({size}, area={area} * um**2)
group.I_app = {pA} * pA
monitor = SpikeMonitor(group)
run({duration} * ms)
print([(train / ms + 0.1).tolist() for train in monitor.spike_trains().values()])
""",
    "neuron": """
from reduced_neuron import ReducedNeuron, run
cells = [ReducedNeuron() for _ in range({size})]
for cell in cells:
    cell.mechanism.bias = {pA} / 1000
run({duration})
print([list(cell.spike_times) for cell in cells])
""",
    "nest": """
import nest
from reduced_neuron import create
neurons = create({size}, params=dict(I_e={pA}))
recorders = nest.Create("spike_recorder", {size})
nest.Connect(neurons, recorders, "one_to_one")
nest.Simulate({duration})
print([list(map(float, one.events["times"])) for one in recorders])
""",
}


@needs_simulators
@pytest.mark.extended
@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("to", ["brian2", "neuron", pytest.param("nest", marks=needs_nest_headers)])
def test_it_fires_as_in_simulate(to, noise, tmp_path, monkeypatch):
    monkeypatch.setenv("CXXFLAGS", "-O0")  # it compiles sooner
    neuron = fitted().with_noise(noise)
    neuron.export(to, tmp_path)
    if to == "neuron":
        run("nrnivmodl", folder=tmp_path)
    size = SIZE if noise else 1
    program = PROGRAMS[to].format(size=size, area=neuron.area, pA=PICOAMPS, duration=DURATION)
    theirs = json.loads(run("python", "-c", program, folder=tmp_path))
    ours = [
        bio2if.simulate(neuron, PICOAMPS * 100 / neuron.area, DURATION, seed=k if noise else None)[
            "spike_time"
        ].values
        for k in range(size)
    ]
    if not noise:
        assert theirs[0] == pytest.approx(ours[0] + 0.05, abs=0.1, rel=0.002)
        return
    # A simulator reports a spike at the end of its step.
    theirs = [np.round(train, 1) for train in theirs]
    ours = [np.round(np.ceil(10 * train) / 10, 1) for train in ours]
    a, b = (np.concatenate([np.diff(train[4:]) for train in side]) for side in (theirs, ours))
    first, own_first = ([train[0] for train in side] for side in (theirs, ours))
    assert a.mean() == pytest.approx(b.mean(), rel=0.003)
    # The largest gap between two cumulative distributions. Chance gives these once in 200 runs.
    assert ks_2samp(a, b).statistic < 0.038
    assert ks_2samp(first, own_first).statistic < 0.1
