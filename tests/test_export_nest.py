"""The NEST export, used as people use NEST."""

import json

import numpy as np
import pytest

from kinds import EXAMPLES
from support import spikes
from test_exports import needs_nest_headers, needs_simulators, run

pytestmark = [needs_simulators, needs_nest_headers]


@pytest.mark.extended
@pytest.mark.parametrize("header", [True, False], ids=["batched", "NESTML alone"])
def test_a_moving_threshold_fires_as_in_simulate(tmp_path, monkeypatch, header):
    monkeypatch.setenv("CXXFLAGS", "-O0")
    make, current = EXAMPLES["accommodating"]
    make().export("nest", tmp_path)
    program = f"""
import nest
import reduced_neuron
from reduced_neuron import AREA, create
if not {header}:
    reduced_neuron._extend = lambda *_: None
neuron = create(1, params=dict(I_e=0.01 * AREA * {current}))
recorder = nest.Create("spike_recorder")
nest.Connect(neuron, recorder)
nest.Simulate(300.0)
print(list(map(float, recorder.events["times"])))
"""
    times = np.array(json.loads(run("python", "-c", program, folder=tmp_path)))
    truth = spikes(make(), current, duration=300)
    assert len(truth) > 3
    assert times - 0.05 == pytest.approx(truth, abs=0.1, rel=0.005)


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_wheels_module_is_built_with_nests_own_flags(tmp_path, platform):
    """The Mac's answers are those of the nest-config in its wheel of NEST 3.10."""
    EXAMPLES["formula"][0]().export("nest", tmp_path)
    program = f"""
import json, sys
import reduced_neuron
if {platform!r} == "darwin":
    sys.platform = "darwin"
    reduced_neuron._nest_config = lambda option: {{
        "--cflags": "-Wall -Xclang -fopenmp -O2 -O3 -DNDEBUG -std=c++20",
        "--includes": "-I/var/folders/wheel/platlib/include/nest -I/opt/homebrew/include",
    }}[option].split()
print(json.dumps(" ".join(reduced_neuron._compiler())))
"""
    command = json.loads(run("python", "-c", program, folder=tmp_path))
    assert "-fopenmp" in command
    assert "platlib" not in command
    for flags in ("-Xclang -fopenmp", "-undefined dynamic_lookup", "-I/opt/homebrew/include"):
        assert (flags in command) == (platform == "darwin")
    assert ("CXX11_ABI=0" in command) == (platform == "linux")
