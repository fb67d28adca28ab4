"""Each export runs in the real simulator, in an environment that has no bio2if."""

import json
import os
import re
import subprocess
from dataclasses import replace

import pytest

import bio2if
from bio2if.export.folder import export
from support import ROOT, mean_rate, published

SIMULATORS = ROOT / ".venv-simulators/bin"
pytestmark = pytest.mark.skipif(
    not SIMULATORS.is_dir() and not os.environ.get("CI"),
    reason="`make test` builds .venv-simulators",
)
# The neuron, its current, the conductances that the simulator sets, and the duration.
CASES = {
    "two": (lambda: published("gA47"), 10.0, {}, 295),
    "three": (
        lambda: published("three", precompensation="full", spike_duration=1.2),
        12.0,
        {"g_A": 40.0},
        300,
    ),
    "bursting": (lambda: published("drion"), -1.6, {}, 1500),
}

BRIAN2 = """
import importlib, json, sys
from brian2 import *
target, cases = sys.argv[1], json.loads(sys.argv[2])
if target == "standalone":
    set_device("cpp_standalone", directory="build")
else:
    prefs.codegen.target = target
network, monitors = Network(), {}
for name, (current, conductances, duration) in cases.items():
    group = importlib.import_module(f"{name}.reduced_neuron").make_group(2)
    group.I_app = [current, -300] * uamp / cm**2
    for key, value in conductances.items():
        setattr(group, key, value * msiemens / cm**2)
    monitors[name] = SpikeMonitor(group)
    network.add(group, monitors[name])
network.run(max([case[2] for case in cases.values()]) * ms)
print(json.dumps({
    name: [(m.spike_trains()[0] / ms).tolist(), m.source.steps_outside_table[:].tolist()]
    for name, m in monitors.items()
}))
"""
NEURON = """
import importlib, json, sys
from neuron import h
results = {}
for name, (current, conductances, duration) in json.loads(sys.argv[1]).items():
    module = importlib.import_module(f"{name}.reduced_neuron")
    cells = [module.ReducedNeuron(), module.ReducedNeuron()]
    clamps = [h.IClamp(cell.soma(0.5)) for cell in cells]
    for cell, clamp, level in zip(cells, clamps, (current, -300)):
        clamp.dur, clamp.amp = 1e9, cell.nanoamps(level)
        for key, value in conductances.items():
            setattr(cell.mechanism, key, value)
    module.run(duration)
    results[name] = [list(cells[0].spike_times), [c.mechanism.steps_outside_table for c in cells]]
print(json.dumps(results))
"""


def run(program, *arguments, folder):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        [SIMULATORS / program, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip().splitlines()[-1]


def exported(factory, target):
    folder = factory.mktemp(target)
    for name, (make, _, conductances, _) in CASES.items():
        # The name must stay text in every language, and tell the mechanisms apart.
        cell = make().cell.model_copy(update={"name": f'{name} """ */\nENDCOMMENT ${{x}}'})
        export(replace(make(), cell=cell), target, folder / name, list(conductances))
    return folder


@pytest.fixture(scope="module")
def for_brian2(tmp_path_factory):
    return exported(tmp_path_factory, "brian2")


@pytest.fixture(scope="module")
def for_neuron(tmp_path_factory):
    folder = exported(tmp_path_factory, "neuron")
    for name in CASES:
        run("nrnivmodl", folder=folder / name)
    return folder


def compare(printed, cases):
    results = json.loads(printed)
    assert results.keys() == cases.keys()
    for name, (spikes, outside) in results.items():
        current, conductances, duration = cases[name]
        ours = bio2if.simulate(CASES[name][0]().with_parameters(conductances), current, duration)[
            "spike_time"
        ].values
        theirs = [time for time in spikes if time < duration]
        assert len(theirs) == len(ours) > 2, name
        assert mean_rate(theirs) == pytest.approx(mean_rate(ours), rel=0.01), name
        assert outside[0] == 0 < outside[1], name


@pytest.mark.parametrize("target", ["standalone", "cython", "numpy"])
def test_brian2(for_brian2, target):
    cases = {name: case[1:] for name, case in CASES.items()}
    if target != "standalone":  # Cython is slow to compile, and NumPy to run
        cases = {"three": (*cases["three"][:2], 300 if target == "cython" else 40)}
    compare(run("python", "-c", BRIAN2, target, json.dumps(cases), folder=for_brian2), cases)


def test_neuron(for_neuron):
    cases = {name: case[1:] for name, case in CASES.items()}
    compare(run("python", "-c", NEURON, json.dumps(cases), folder=for_neuron), cases)


def test_examples_run_and_synapses_excite(for_brian2, for_neuron):
    for folder in (for_brian2, for_neuron):
        line = run("python", "example.py", "--standalone", folder=folder / "three")
        _, alone, driven = map(int, re.findall(r"\d+", line))
        assert 0 < alone < driven
    assert (
        float(run("python", "network.py", "--standalone", folder=for_brian2 / "three").split()[2])
        > 5
    )
