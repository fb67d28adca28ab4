"""The NEURON export, used as people use NEURON."""

import json

import numpy as np
import pytest

from kinds import EXAMPLES
from support import spikes
from test_exports import needs_simulators, run

pytestmark = needs_simulators


@pytest.mark.parametrize("kind", ["formula", "accommodating"])
def test_other_kinds_fire_as_in_simulate(tmp_path, kind):
    make, current = EXAMPLES[kind]
    make().export("neuron", tmp_path)
    run("nrnivmodl", folder=tmp_path)
    program = f"""
from reduced_neuron import ReducedNeuron, run
cell = ReducedNeuron()
cell.mechanism.bias = cell.nanoamps({current})
run(300)
print(list(cell.spike_times))
"""
    found = np.array(json.loads(run("python", "-c", program, folder=tmp_path)))
    truth = spikes(make(), current, duration=300)
    assert len(truth) > 3
    assert found - 0.05 == pytest.approx(truth, abs=0.1, rel=0.005)
