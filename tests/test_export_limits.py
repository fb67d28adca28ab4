"""What an export does with a parameter, a step or an input that its neuron was not made for."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import bio2if
from bio2if import InputError, OutsideFit
from bio2if.export.model import prepare_export
from bio2if.fast.fixed_step import FixedStep
from bio2if.simulation import stimuli
from patched_cell import fitted
from support import RELEASED, ROOT, fit_whole, published, reduced_example, reduced_whole, spikes
from test_exports import completed, needs_nest_headers, needs_simulators, run

SLOW = pytest.mark.extended
# Each neuron, what stays adjustable, and the range of that in mS/cm².
ADJUSTABLE = {
    "whole": (reduced_whole, "gkbar_hh", (45, 60)),
    "kinetic": (reduced_example, "g_K", (9, 12)),
    "filters": (lambda: published("gA47", spike_duration=1.0), "g_A", (40, 55)),
}
# The whole cell's stored neuron needs no new fast form, so it serves the quick tests.
KINDS = ["whole", pytest.param("kinetic", marks=SLOW), pytest.param("filters", marks=SLOW)]


def refusal(kind):
    _, name, (low, high) = ADJUSTABLE[kind]
    return f"{name} must lie between {low} and {high} mS/cm2"


def export(kind, to, folder):
    if kind == "recorded":
        return fitted().export(to, folder / kind)
    make, name, limits = ADJUSTABLE[kind]
    return make().export(to, folder / kind, {} if kind == "whole" else {name: limits})


pytestmark = pytest.mark.filterwarnings("ignore:g_K runs from")


def exporter(to, tmp_path_factory):
    """Return what gives the folder of a kind's export. Each is made when a test first needs it."""

    @cache
    def folder_of(kind):
        folder = tmp_path_factory.mktemp(to)
        export(kind, to, folder)
        if to == "neuron":
            run("nrnivmodl", folder=folder / kind)
        return folder

    return folder_of


@pytest.fixture(scope="module")
def for_neuron(tmp_path_factory):
    return exporter("neuron", tmp_path_factory)


@pytest.fixture(scope="module")
def for_brian2(tmp_path_factory):
    return exporter("brian2", tmp_path_factory)


def in_neuron(folder_of, kind, program):
    start = f"""
from neuron import h
from {kind}.reduced_neuron import INITIAL_VOLTAGE, LONGEST_DT, ReducedNeuron, run
h.load_file("stdrun.hoc")
cells = [ReducedNeuron() for _ in range(20)]
cell, mechanism = cells[-1], cells[-1].mechanism
"""
    return completed("python", "-c", start + program, folder=folder_of(kind))


def in_brian2(folder_of, kind, target, program):
    device = f"prefs.codegen.target = {target!r}"
    if target == "standalone":
        device = "set_device('cpp_standalone', directory=None)"
    start = f"""
from brian2 import *
from {kind}.reduced_neuron import *
prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O0", "-std=c++11"]
{device}
"""
    return completed("python", "-c", start + program, folder=folder_of(kind))


def printed(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def assert_stopped(done, message):
    assert done.returncode != 0
    assert message in done.stderr


@needs_simulators
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "program",
    [
        "mechanism.{name} = 1.01 * {high}; h.finitialize(-65)",
        "mechanism.{name} = 1e-3 * {low}; run(1)",  # as if it were in S/cm²
        "mechanism.{name} = float('nan'); run(1)",
        "run(5); mechanism.{name} = 0.99 * {low}; h.continuerun(6)",
        "h.ParallelContext().nthread(2); run(5); mechanism.{name} = 2 * {high}; h.continuerun(6)",
    ],
    ids=["above", "other unit", "NaN", "in mid-run", "on a thread"],
)
def test_neuron_stops_at_a_conductance_beyond_its_range(for_neuron, kind, program):
    _, name, (low, high) = ADJUSTABLE[kind]
    done = in_neuron(for_neuron, kind, program.format(name=name, low=low, high=high))
    assert_stopped(done, refusal(kind))


@needs_simulators
@pytest.mark.parametrize("kind", KINDS)
def test_neuron_takes_both_ends_of_the_range(for_neuron, kind):
    _, name, (low, high) = ADJUSTABLE[kind]
    program = f"""
cells[0].mechanism.{name}, mechanism.{name} = {low}, {high}
run(50)
print([one.mechanism.steps_outside_table for one in cells])
"""
    assert printed(in_neuron(for_neuron, kind, program)) == [0] * 20


BRIAN2_PROGRAMS = {
    "set": """
group = make_group(70)
group.{name} = {low} * msiemens/cm**2
group.{name}[68] = {value} * msiemens/cm**2
run(1*ms)
""",
    "by an equation": """
group = make_group(3, '''I_syn : amp/meter**2
                         {name} = ({low} + ({value} - {low}) * int(t > 1*ms)) * msiemens/cm**2 : siemens/meter**2''')
run(2*ms)
""",  # noqa: E501
    "in a plain group": """
group = NeuronGroup(2, EQUATIONS + CURRENT_SYNAPSE, method="euler", dt=0.01*ms,
                    namespace=dict(CONSTANTS, I_ion=ion_current()))
group.v = group.v_s = INITIAL_VOLTAGE
group.{name} = [{low}, {value}] * msiemens/cm**2
run(0.1*ms)
""",
}


@needs_simulators
@pytest.mark.parametrize(
    "target", ["numpy", *(pytest.param(x, marks=SLOW) for x in ("cython", "standalone"))]
)
@pytest.mark.parametrize(
    ("kind", "way"),
    [
        ("whole", "set"),
        pytest.param("kinetic", "by an equation", marks=SLOW),
        pytest.param("filters", "in a plain group", marks=SLOW),
    ],
)
def test_brian2_stops_at_a_conductance_beyond_its_range(for_brian2, target, kind, way):
    _, name, (low, high) = ADJUSTABLE[kind]

    def at(value):
        program = BRIAN2_PROGRAMS[way].format(name=name, low=low, value=value)
        return in_brian2(for_brian2, kind, target, program + "print(0)")

    assert printed(at(high)) == 0
    assert_stopped(at(1.01 * high), refusal(kind))


@needs_simulators
@SLOW
def test_a_constant_that_nothing_reads_cannot_be_changed(for_brian2, for_neuron):
    done = in_brian2(for_brian2, "whole", "numpy", "make_group(1, constants={'V_r': -70*mV})")
    assert_stopped(done, "V_r only describes this neuron")
    assert_stopped(in_neuron(for_neuron, "whole", "mechanism.V_r = -70"), "V_r")


def test_a_whole_cells_parameter_is_never_clipped(tmp_path):
    neuron, message = reduced_whole(), "gkbar_hh.* 0.045 to 0.06 S/cm"
    with pytest.raises(InputError, match=message):
        neuron.with_parameters({"gkbar_hh": 0.1})
    with pytest.raises(InputError, match=message):
        neuron.export("neuron", tmp_path, {"gkbar_hh": (0.0, 0.1)})
    values = {"gkbar_hh": [0.05, 0.1]}
    for method in ("fast", "exact"):
        with pytest.raises(InputError, match=message):
            bio2if.simulate_population(neuron, [4.0, 4.0], 50, parameters=values, method=method)


@pytest.mark.parametrize("kind", [*KINDS, "recorded"])
def test_the_longest_step_keeps_the_rates_of_simulate(kind):
    neuron = fitted() if kind == "recorded" else ADJUSTABLE[kind][0]()
    model, duration = prepare_export(neuron), 4000.0
    current, values = model.example.current, list(model.conductance_values.values())
    stepped = FixedStep(neuron.structure, model.form)(
        stimuli.constant(current), duration, neuron.initial_state(), values, model.longest_step
    )
    assert 0.1 <= model.longest_step <= 0.25
    assert len(stepped) == pytest.approx(len(spikes(neuron, current, duration)), rel=0.03)


@pytest.mark.filterwarnings("ignore:this neuron's fast form is rough")
def test_a_neuron_that_a_longer_step_would_speed_up_gets_none():
    neuron = bio2if.load(ROOT / "tests/released/format3_subsystem.nc")
    assert prepare_export(neuron).longest_step == 0.1


@needs_simulators
@pytest.mark.parametrize(
    "program",
    [
        "run(10, 1.0)",
        "h.dt = 1; h.finitialize(-65); h.fadvance()",
        "run(5); h.dt = 1.1 * LONGEST_DT; h.fadvance()",
    ],
)
def test_neuron_refuses_too_long_a_step(for_neuron, program):
    assert_stopped(in_neuron(for_neuron, "whole", program), "needs a time step of at most")


@needs_simulators
@pytest.mark.parametrize(
    "program", ["group = make_group(1, dt=1*ms)", "group = make_group(1); defaultclock.dt = 1*ms"]
)
@SLOW
def test_brian2_refuses_too_long_a_step(for_brian2, program):
    done = in_brian2(for_brian2, "whole", "numpy", f"{program}; run(2*ms)")
    assert_stopped(done, "needs a time step of at most")


def beyond_the_fit(neuron):
    """Return currents far above the fitted ones, just below them, and inside at their lowest."""
    (low, high), lowest = neuron.fitted.currents, neuron.fitted.lowest
    weak, inside = lowest - 0.3 * (high - low), 0.5 * lowest
    with pytest.warns(OutsideFit, match="below the fitted"):
        spikes(neuron, weak, 300)
    return [5 * high, weak, inside]


@needs_simulators
@pytest.mark.parametrize("kind", ["whole", "recorded"])
@SLOW
def test_inputs_beyond_the_fit_are_counted_soon(for_neuron, for_brian2, kind):
    currents = beyond_the_fit(fitted() if kind == "recorded" else reduced_whole())
    neuron_program = f"""
for one, current in zip(cells, {currents}):
    one.mechanism.bias = one.nanoamps(current)
run(60)
beyond = [one.mechanism.spikes_beyond_fit for one in cells[:3]]
run(300)
print([beyond, [one.mechanism.steps_outside_table for one in cells[1:3]]])
"""
    brian2_program = f"""
group = make_group(3)
group.I_app = {currents} * uamp/cm**2
run(60*ms)
beyond = group.spikes_beyond_fit[:].tolist()
run(240*ms)
print([beyond, group.steps_outside_table[1:].tolist()])
"""
    in_each = (
        in_neuron(for_neuron, kind, neuron_program),
        in_brian2(for_brian2, kind, "numpy", brian2_program),
    )
    for done in in_each:
        beyond, outside = printed(done)
        assert np.greater(beyond, 0).tolist() == [True, False, False]
        assert np.greater(outside, 0).tolist() == [True, False]
        assert "ran below the fitted currents" in done.stdout + done.stderr


@pytest.mark.filterwarnings("ignore::bio2if.OutsideFit")
@pytest.mark.parametrize(
    ("make", "tolerance"),
    [pytest.param(fit_whole, 1.0, marks=SLOW), (reduced_whole, 4.0)],
    ids=["new", "released"],
)
def test_a_whole_cells_neuron_settles_where_its_cell_does_far_below_rest(make, tolerance):
    """Down there the cell is passive. In NEURON it settles at -131.7 mV under -0.4 nA."""
    neuron = make()
    run = bio2if.simulate(neuron, -0.4 * 1e5 / neuron.area, 1000)
    assert float(run["V"][-1]) == pytest.approx(-131.7, abs=tolerance)


@pytest.mark.skipif(not RELEASED.is_dir(), reason="the released files are not in ../shared")
def test_the_example_fires_a_neuron_that_needs_more_than_its_steady_states_suggest():
    neuron = bio2if.load(RELEASED / "format3_recorded.nc")
    current, _ = prepare_export(neuron).example
    assert len(spikes(neuron, current, 500)) > 2
    assert current < neuron.fitted.currents[1]


def barely_fitted():
    """Return a neuron whose fitted currents end just above its rheobase, as after a few steps."""
    neuron = fitted()
    rheobase = next(I for I in np.arange(0.1, 10, 0.05) if len(spikes(neuron, I, 500)) > 1)
    return replace(neuron, fitted=replace(neuron.fitted, currents=(0.0, 1.25 * rheobase)))


@needs_simulators
@pytest.mark.parametrize(
    "to",
    ["neuron", "brian2", pytest.param("nest", marks=needs_nest_headers)],
)
@SLOW
def test_the_examples_stay_within_the_fitted_currents(to, tmp_path, monkeypatch):
    monkeypatch.setenv("CXXFLAGS", "-O0")  # it compiles sooner
    (tmp_path / "brian_preferences").write_text("codegen.target = 'numpy'")
    files = barely_fitted().export(to, tmp_path)
    if to == "neuron":
        run("nrnivmodl", folder=tmp_path)
    for example in {"example.py", "network.py"} & {file.name for file in files}:
        done = completed("python", example, folder=tmp_path)
        assert done.returncode == 0, done.stderr
        assert "fitted currents" not in done.stdout + done.stderr
        assert float(re.search(r": ([\d.]+) ", done.stdout.splitlines()[-1])[1]) > 0


@SLOW
@needs_simulators
@needs_nest_headers
def test_nest_keeps_all_these_limits(tmp_path, monkeypatch):
    monkeypatch.setenv("CXXFLAGS", "-O1 -ffast-math")
    export("whole", "nest", tmp_path)
    currents = beyond_the_fit(reduced_whole())
    start = "import nest\nfrom whole.reduced_neuron import AREA, create, install\n"
    program = f"""
neurons = create(3, params=dict(I_e=[0.01 * AREA * x for x in {list(map(float, currents))}]))
neurons.gkbar_hh = [0.01 * AREA * x for x in (45.0, 50.0, 60.0)]
nest.Simulate(60.0)
beyond = list(map(int, neurons.spikes_beyond_fit))
nest.Simulate(240.0)
print([beyond, list(map(int, neurons.steps_outside_table[1:]))])
"""
    beyond, outside = printed(completed("python", "-c", start + program, folder=tmp_path))
    assert np.greater(beyond, 0).tolist() == [True, False, False]
    assert np.greater(outside, 0).tolist() == [True, False]
    for program, message in {
        "create(2).gkbar_hh = 0.61 * AREA": refusal("whole"),
        "create(1, params=dict(area=100.0, gkbar_hh=0.5 * AREA))": refusal("whole"),
        "nest.resolution = 1.0; create(1)": "needs a time step",
        "nest.resolution = 1.0; nest.Create(install()); nest.Simulate(2)": "needs a time step",
    }.items():
        assert_stopped(completed("python", "-c", start + program, folder=tmp_path), message)
