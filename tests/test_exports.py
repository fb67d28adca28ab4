"""Each export runs in the real simulator, in an environment that has no bio2if.

The scripts in `simulators` give every neuron the same inputs: a synapse, noise, a strong pulse,
a current that leaves the fast form's bounds, and a constant one. These runs are extended tests;
test_export_brian2.py and test_export_neuron.py have the quick ones.
"""

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bio2if import Conductance, InputError, simulate
from bio2if.analysis.scores import coincidence_factor
from bio2if.export.folder import export
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from kinds import exponential
from support import ROOT, kinetic, mean_rate, published, reduced_scheme

SIMULATORS = ROOT / ".venv-simulators/bin"
IN_CI = bool(os.environ.get("CI"))
needs_simulators = pytest.mark.skipif(
    not SIMULATORS.is_dir() and not IN_CI, reason="`make test` builds .venv-simulators"
)


def has_nest_headers():
    includes = "#include <ltdl.h>\n#include <boost/version.hpp>\n"
    command = ["sh", "-c", "${CXX:-c++} -E -x c++ -"]
    return subprocess.run(command, input=includes, text=True, capture_output=True).returncode == 0


needs_nest_headers = pytest.mark.skipif(
    not IN_CI and not has_nest_headers(),
    reason="NEST's models need the packages libboost-dev and libltdl-dev",
)
DURATION, TAU, EVENTS = 1500.0, 3.0, np.arange(5.0, 300.0, 7.0)
DRIVING_FORCE = 60.0  # mV that turn a synapse's conductance into a current
SYNAPSE, NOISE, PULSE, OUTSIDE, CONSTANT = range(5)
# The neuron, its current, its noise, a synapse's weight, and conductances that the simulator sets.
CASES = {
    "two": (lambda: published("gA47"), 10.0, 4.0, 0.15, {}),
    "three": (
        lambda: published("three", precompensation="full", spike_duration=1.2),
        12.0,
        6.0,
        0.15,
        {"g_A": 40.0},
    ),
    # Its conductance feeds a pool.
    "bursting": (lambda: published("drion", spike_duration=3), -1.6, 0.5, 0.1, {"g_CaT": 0.6}),
    "kinetic": (kinetic, 7.0, 9.0, 0.6, {"g_CaT": 0.6}),
    "scheme": (reduced_scheme, 12.0, 7.0, 0.15, {}),
}


def samples(name):
    _, current, sd, *_ = CASES[name]
    noise = stimuli.ornstein_uhlenbeck(current - 0.7 * sd, sd, DURATION, seed=4).values
    rows = np.array([current - sd, 0, current, -300])[:, None] + np.zeros(len(noise))
    rows[NOISE] = noise
    if name == "three":  # V_r = V_max, and this makes V rise straight from the reset
        rows[PULSE, 500:530] += 100
    return rows


@cache
def truth(name, row, synapses="conductance"):
    """Return the closed form's spikes: by `simulate`, or by SciPy where there is a synapse."""
    make, current, _, weight, conductances = CASES[name]
    neuron = make().with_parameters(conductances)
    if row != SYNAPSE:
        drive = samples(name)[row] if row != CONSTANT else [current] * round(10 * DURATION)
        return integrate(neuron, stimuli.sampled(drive, 0.1), DURATION).spike_time
    if name in ("kinetic", "scheme"):  # test_kinetic.py holds their integrator to SciPy
        time = np.arange(0.005, 300, 0.01)[:, None]
        size = weight * (np.exp(np.minimum(EVENTS - time, 0) / TAU) * (time > EVENTS)).sum(axis=1)
        shunts = [Conductance(size, reversal=0)] * (synapses == "conductance")
        applied = samples(name)[SYNAPSE, 0] + size * DRIVING_FORCE * (synapses == "current")
        run = simulate(neuron, applied, sample_interval=0.01, conductances=shunts)
        return run["spike_time"].values[:3]
    s = neuron.structure

    def field(t, y):
        size = weight * np.exp((EVENTS[EVENTS <= t] - t) / TAU).sum()
        applied = samples_0 + size * (-y[0] if synapses == "conductance" else DRIVING_FORCE)
        return [(applied - float(neuron.I_ion(*y))) / s.C, *((y[0] - y[1:]) / s.tau[1:])]

    def crossing(_, y):
        return y[0] - s.V_max

    crossing.terminal, crossing.direction = True, 1
    samples_0, spikes, t, y = samples(name)[SYNAPSE, 0], [], 0.0, np.full(s.timescales, -65.0)
    while len(spikes) < 3:
        run = solve_ivp(field, (t, 300), y, "LSODA", events=crossing, rtol=1e-6, max_step=0.5)
        if not len(run.t_events[0]):
            break
        spikes.append(run.t_events[0][0])
        y = np.append(s.V_r - 1e-9, run.y[1:, -1] * s.reset_retention + s.reset_offset)
        t = spikes[-1] + s.spike_duration
    return np.array(spikes)


def run(program, *arguments, folder, given=None, fails=False, programs=SIMULATORS):
    """Return the last line that a simulator's program prints, or its error if it `fails`."""
    done = completed(program, *arguments, folder=folder, given=given, programs=programs)
    assert bool(done.returncode) == fails, done.stdout + done.stderr
    return (done.stderr if fails else done.stdout).strip().splitlines()[-1]


def completed(program, *arguments, folder, given=None, programs=SIMULATORS):
    # Importing NEURON in another test sets these to its own installation.
    foreign = ("PYTHONPATH", "NRN", "NMODL", "NEURON", "CORENRN")
    environment = {key: x for key, x in os.environ.items() if not key.startswith(foreign)}
    return subprocess.run(
        [programs / program, *arguments],
        cwd=folder,
        env=environment | {"PYTHONPATH": str(folder)},
        input=given,
        capture_output=True,
        text=True,
        timeout=1200,  # so that a simulator that hangs fails its test
    )


@cache
def hostile(name):
    """Return the neuron with a name that must stay text in every language, the same for all."""
    neuron = CASES[name][0]()
    name = '""" */\nENDCOMMENT ENDVERBATIM ${x}'
    return replace(neuron, cell=neuron.cell.model_copy(update={"name": name}))


def exported(factory, target):
    folder = factory.mktemp(target)
    for name, (*_, conductances) in CASES.items():
        export(hostile(name), target, folder / name, list(conductances))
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


@pytest.fixture(scope="module")
def for_nest(tmp_path_factory):
    return exported(tmp_path_factory, "nest")


def check(simulator, folder, target="", names=tuple(CASES), duration=DURATION, synapses=None):
    cases = {}
    for name in names:
        _, current, _, weight, conductances = CASES[name]
        kind = (synapses or {}).get(name, "conductance")
        cases[name] = {
            "current": current,
            "samples": samples(name).tolist(),
            "weight": weight * (1 if kind == "conductance" else DRIVING_FORCE),
            "conductances": conductances,
            "synapses": kind,
            "plain": name == "three",
        }
    job = {"target": target, "duration": duration, "tau": TAU, "events": EVENTS.tolist()}
    script = Path(__file__).with_name("simulators") / f"in_{simulator}.py"
    given = json.dumps(job | {"cases": cases})
    results = json.loads(run("python", script, folder=folder, given=given))
    assert results.keys() == cases.keys()
    for name, result in results.items():
        spikes = [np.array(train) for train in result["spikes"]]
        kind = cases[name]["synapses"]
        first = truth(name, SYNAPSE, kind)[truth(name, SYNAPSE, kind) < duration - 1]
        assert len(first) > 0
        # A spike is reported at the end of its step.
        assert np.all(np.abs(spikes[SYNAPSE][: len(first)] - 0.05 - first) < 0.06 + 0.005 * first)
        for row in (PULSE, *range(CONSTANT, len(spikes))):
            ours = truth(name, min(row, CONSTANT))
            ours = ours[ours < duration]
            assert abs(len(spikes[row]) - len(ours)) <= (name != "bursting") + 0.01 * len(ours)
            assert mean_rate(spikes[row][-9:]) == pytest.approx(mean_rate(ours[-9:]), rel=0.012)
        if duration == DURATION:
            assert coincidence_factor(truth(name, NOISE), spikes[NOISE], duration) > 0.85, name
        assert result["outside"][SYNAPSE] == result["outside"][NOISE] == 0
        assert result["outside"][OUTSIDE] > 0 == len(spikes[OUTSIDE])
        # The kinetic neuron's synapse doubles its fitted currents.
        assert (result["beyond"][SYNAPSE] > 0) == (name == "kinetic")
        assert result["beyond"][NOISE] == result["beyond"][OUTSIDE] == 0


@needs_simulators
@pytest.mark.extended
@pytest.mark.parametrize("target", ["standalone", "cython", "numpy"])
def test_brian2(for_brian2, target):
    if target == "standalone":
        check("brian2", for_brian2, target, [name for name in CASES if name != "two"])
    else:  # Cython is slow to compile, and NumPy to run
        check("brian2", for_brian2, target, ["three"], 200.0 if target == "cython" else 45.0)


@needs_simulators
@pytest.mark.extended
def test_brian2_keeps_the_users_names_and_the_neurons_apart(for_brian2):
    program = """
import warnings
from brian2 import *
from two.reduced_neuron import CONSTANTS, make_group
prefs.codegen.target = "numpy"
V_r, tau_s = 7*mV, 1*ms
synapses = '''I_syn = 0*amp/meter**2 : amp/meter**2
              dx/dt = (V_r - x) / tau_s : volt
              borrowed = V_max - x : volt'''
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    groups = [make_group(1), make_group(1, synapses), make_group(1, namespace={"tau_s": 3*ms}),
              make_group(1, constants={"tau_s": 3*ms}), make_group(1, namespace={"V_max": -45*mV})]
for group in groups:
    group.I_app = 10 * uamp/cm**2
Network(groups).run(60*ms)
a, b, c, d, e = (float(group.v_s[0] / mV) for group in groups)
assert a == b == c not in (d, e)
assert abs(groups[1].x[0] - 7*mV) < 1e-6*mV
assert groups[1].borrowed[:] == CONSTANTS["V_max"] - groups[1].x[:]
print([str(warning.message) for warning in caught if "namespace" in str(warning.message)])
"""
    assert "tau_s in `namespace` leaves" in run("python", "-c", program, folder=for_brian2)


@needs_simulators
@pytest.mark.parametrize("target", ["usual", "threads", "defaults"])
@pytest.mark.extended
def test_neuron(for_neuron, target):
    check("neuron", for_neuron, target)


@needs_simulators
@pytest.mark.extended
def test_coreneuron(for_neuron, tmp_path):
    names = ["three", "kinetic"]
    for name in names:
        shutil.copytree(for_neuron / name, tmp_path / name, ignore=shutil.ignore_patterns("x86_64"))
    for file in list(tmp_path.glob("*/*.mod")):
        shutil.copy(file, tmp_path)
    run("nrnivmodl", "-coreneuron", folder=tmp_path)
    check("neuron", tmp_path, "coreneuron", names)
    example = "import sys; sys.path.append('three'); import example"
    core = f"from neuron import coreneuron; coreneuron.enable = True; {example}"
    assert run("python", "-c", core, folder=tmp_path) == run(
        "python", "-c", example, folder=tmp_path
    )


@needs_simulators
@pytest.mark.extended
def test_neuron_never_runs_an_earlier_build(for_neuron, tmp_path):
    shutil.copytree(for_neuron / "three", tmp_path, dirs_exist_ok=True)
    (tmp_path / "Reduced_mine.mod").write_text("NEURON { SUFFIX mine }")
    files = export(hostile("two"), "neuron", tmp_path)
    assert set(tmp_path.glob("*.mod")) == {files[0], tmp_path / "Reduced_mine.mod"}
    assert "run nrnivmodl" in run("python", "example.py", folder=tmp_path, fails=True)


@needs_simulators
@pytest.mark.extended
def test_neuron_keeps_the_plain_name_while_it_is_clear(for_neuron):
    program = """
from neuron import h
import two.reduced_neuron as module
soma = h.Section()
make = getattr(h, module.MECHANISM.rsplit("_", 1)[0])
print(make(soma(0.5)).I_ion(-50, -65))
"""
    value = float(run("python", "-c", program, folder=for_neuron))
    assert value == pytest.approx(published("gA47").I_ion(-50, -65), rel=0.02)
    program += "import three.reduced_neuron; make(soma(0.5))"
    run("python", "-c", program, folder=for_neuron, fails=True)


@needs_simulators
@needs_nest_headers
@pytest.mark.extended
@pytest.mark.parametrize("name", ["three", "kinetic"])
def test_nest(for_nest, name, monkeypatch):
    monkeypatch.setenv("CXXFLAGS", "-O0")  # it compiles sooner
    check("nest", for_nest, names=[name], synapses={"kinetic": "current"})
    if name == "three":
        check_examples(for_nest)
        check_nest_populations(for_nest / name)


def check_nest_populations(folder):
    """However neurons are made, sized and mixed with other nodes, equal densities fire alike."""
    program = """
import nest
import numpy as np
from reduced_neuron import create, install
nest.local_num_threads = 2
sized = create(37)
sized.area = np.linspace(500, 2000, 37).tolist()
nest.Create("parrot_neuron", 3)
frozen = create(3, params={"frozen": True})
neurons = sized + create(3, params={"area": nest.random.uniform(500, 2000)})
neurons += create(2, params={"area": [800.0, 1500.0]})
neurons += create(2, params=[{"area": 700.0}, {"g_A": 47.7 * 30, "area": 3000.0}])
neurons += create(1, params={"g_A": 47.7 * 30, "area": nest.random.uniform(2999.9999, 3000)})
grid = create(4, params={"area": 1500.0}, positions=nest.spatial.grid([2, 2]))
nest.CopyModel(install(), "large", {"area": 4000.0})
rows = []
for one in [*neurons, *grid, nest.Create("large"), *frozen]:
    one.I_e = 0.12 * one.area
    rows.append((one, nest.Create("spike_recorder")))
    nest.Connect(*rows[-1])
nest.Simulate(300.0)
print([[float(100 * one.g_A / one.area), int(spikes.n_events)] for one, spikes in rows])
"""
    densities, counts = zip(*json.loads(run("python", "-c", program, folder=folder)), strict=True)
    assert densities == pytest.approx([47.7] * 53)
    count = simulate(CASES["three"][0](), 12.0, 300)["spike_time"].size
    assert list(counts) == [count] * 50 + [0] * 3


def check_examples(folder):
    quick = "codegen.cpp.extra_compile_args_gcc = ['-w', '-O0', '-std=c++11']"
    (folder / "three/brian_preferences").write_text(quick)
    line = run("python", "example.py", "--standalone", folder=folder / "three")
    _, alone, driven = map(int, re.findall(r"\d+", line))
    assert 0 < alone < driven
    if (folder / "three/network.py").exists():
        line = run("python", "network.py", "--standalone", folder=folder / "three")
        assert float(line.split()[2]) > 5


@needs_simulators
@pytest.mark.extended
def test_examples_run_and_synapses_excite(for_brian2, for_neuron):
    check_examples(for_brian2)
    check_examples(for_neuron)


@pytest.mark.parametrize("target", ["brian2", "neuron", "nest"])
def test_an_export_replaces_an_earlier_one_and_nothing_of_the_users(tmp_path, target):
    exponential().export(target, tmp_path)
    changed = exponential().with_structure(spike_duration=3.0)
    assert set(changed.export(target, tmp_path)) == set(tmp_path.iterdir())

    for name in ("reduced_neuron.py", "example.py"):
        edited = tmp_path / name
        edited.write_text(edited.read_text().partition("# Written by bio2if")[0] + "mine = 1\n")
        before = {file: file.read_bytes() for file in tmp_path.iterdir()}
        with pytest.raises(InputError, match=f"{name} exists.*--force"):
            exponential().export(target, tmp_path)
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
        changed.export(target, tmp_path, force=True)
        assert "mine = 1" not in edited.read_text()


@pytest.mark.parametrize(
    ("conductances", "message"),
    [
        (["gA"], "did you mean 'g_A'"),
        (["V_K"], "no channel's conductance"),
        ({"g_A": (60, 200)}, "outside its range"),
        ({"g_A": (5, 1)}, "greater than 5"),
    ],
)
def test_wrong_conductances(tmp_path, conductances, message):
    with pytest.raises(InputError, match=message):
        published("gA47").export("brian2", tmp_path, conductances)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("target", ["brian2", "neuron", "nest"])
def test_a_conductance_may_not_shadow_a_name_of_the_export(tmp_path, target):
    with pytest.raises(InputError, match="hold has a name that the export uses"):
        with_leak_called("hold").export(target, tmp_path, ["hold"])


@cache
def with_leak_called(name):
    neuron = published("gA47")
    text = neuron.cell.model_dump_json().replace("g_L", name)
    return replace(neuron, cell=type(neuron.cell).model_validate_json(text))
