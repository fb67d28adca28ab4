"""The NEURON export under each of NEURON's solvers, translators, compilers and versions."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bio2if import Conductance
from kinds import EXAMPLES
from support import ROOT, spikes
from test_exports import IN_CI, SIMULATORS, needs_simulators, run

pytestmark = [needs_simulators, pytest.mark.extended]
SCRIPT = Path(__file__).with_name("simulators") / "neuron_solvers.py"
NEURON8 = ROOT / ".venv-neuron8/bin"
DURATION = 300.0
# The resets of the first two read the input's conductance. Each gets one in mS/cm², and its mV.
SHUNTS = {"kinetic": (0.5, -40.0), "traced": (0.1, -40.0), "formula": (0.05, -40.0)}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solvers")
    for kind in SHUNTS:
        shutil.copy(EXAMPLES[kind][0]().export("neuron", folder / kind)[0], folder)
    return folder


def built(exported, folder, *options, programs=SIMULATORS):
    shutil.copytree(exported, folder, dirs_exist_ok=True)
    run("nrnivmodl", *options, folder=folder, programs=programs)
    return folder


@pytest.fixture(scope="module")
def usual(exported, tmp_path_factory):
    return built(exported, tmp_path_factory.mktemp("usual"))


def assert_true_spikes(folder, setting, programs=SIMULATORS, places=(0.0, 0.5, 1.0)):
    cases = {kind: [EXAMPLES[kind][1], *shunt] for kind, shunt in SHUNTS.items()}
    job = json.dumps({"cases": cases, "setting": setting, "places": places, "duration": DURATION})
    results = json.loads(run("python", SCRIPT, folder=folder, given=job, programs=programs))
    assert results.keys() == cases.keys()
    for kind, (current, conductance, reversal) in cases.items():
        shunt = Conductance(conductance, reversal)
        truth = spikes(EXAMPLES[kind][0](), current, DURATION, conductances=[shunt])
        assert len(truth) > 8
        assert len(results[kind]) == len(places)
        for times, steps_outside in results[kind]:
            # A spike is reported at the end of its step.
            assert np.subtract(times, 0.0125) == pytest.approx(truth, abs=0.05, rel=0.002), kind
            assert steps_outside == 0


@pytest.mark.parametrize(
    "setting",
    [
        "usual",
        "extracellular elsewhere",
        "LinearMechanism",
        "multisplit",
        "threads",
        "threads in turn, with a transfer",
        "interleaved nodes",
        "membrane currents",
        "binned events",
        "queue of self-events",
    ],
)
def test_every_solver_gives_the_spikes_of_simulate(usual, setting):
    assert_true_spikes(usual, setting)


def test_extracellular_on_the_neurons_own_section(usual):
    # With it, NEURON passes no current of a point process at a section's end, on any cell.
    assert_true_spikes(usual, "extracellular here", places=(0.5,))


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(["-incflags", "-ffast-math"], id="fast math"),
        pytest.param(["-incflags", "-O3 -march=native -ffast-math"], id="native"),
        pytest.param(["-nmodl", SIMULATORS / "nmodl"], id="new translator"),
    ],
)
def test_other_builds(exported, tmp_path, options):
    built(exported, tmp_path, *options)
    for setting in ("usual", "LinearMechanism", "threads"):
        assert_true_spikes(tmp_path, setting)
    job = json.dumps({"cases": {"kinetic": [0, 0, 0]}, "setting": "CVODE", "places": [0.5]})
    assert "with CVODE" in run("python", SCRIPT, folder=tmp_path, given=job, fails=True)


@pytest.mark.skipif(not IN_CI and not shutil.which("clang++"), reason="it needs Clang")
@pytest.mark.parametrize("flags", ["-O2", "-ffast-math"])
def test_clang(exported, tmp_path, monkeypatch, flags):
    monkeypatch.setenv("CXX", "clang++")
    built(exported, tmp_path, "-incflags", flags)
    assert b"clang version" in next(tmp_path.glob("*/Reduced_*.o")).read_bytes()
    assert_true_spikes(tmp_path, "usual")


def test_coreneuron(exported, tmp_path):
    built(exported, tmp_path, "-coreneuron")
    for setting in ("CoreNEURON", "CoreNEURON, interleaved"):
        assert_true_spikes(tmp_path, setting)


@pytest.mark.skipif(not IN_CI and not NEURON8.is_dir(), reason="`make test-extended` builds it")
def test_neuron_8(exported, tmp_path):
    built(exported, tmp_path, programs=NEURON8)
    for setting in ("usual", "extracellular elsewhere", "LinearMechanism", "threads"):
        assert_true_spikes(tmp_path, setting, programs=NEURON8)
