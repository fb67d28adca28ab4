"""The NEURON export, used as people use NEURON."""

import json
import shutil

import numpy as np
import pytest
from scipy.optimize import brentq

from bio2if.cells import equations
from kinds import EXAMPLES
from support import spikes
from test_exports import needs_simulators, run

pytestmark = needs_simulators
KINDS = ["formula", "accommodating", "kinetic"]
DURATION = 200


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    for kind in KINDS:
        shutil.copy(EXAMPLES[kind][0]().export("neuron", folder / kind)[0], folder)
    run("nrnivmodl", folder=folder)
    return folder


def result(folder, kind, program, fails=False):
    """Run a program in which `cell` has its current, and return the JSON that it prints."""
    start = f"""
from neuron import h
from {kind}.reduced_neuron import INITIAL_VOLTAGE, MECHANISM, ReducedNeuron, run
h.load_file("stdrun.hoc")
cell, context, T = ReducedNeuron(), h.ParallelContext(), {DURATION}
cell.mechanism.bias = cell.nanoamps({EXAMPLES[kind][1]})
"""
    line = run("python", "-c", start + program, folder=folder, fails=fails)
    return line if fails else json.loads(line)


def assert_true_spikes(spike_times, kind):
    make, current = EXAMPLES[kind]
    truth = spikes(make(), current, duration=DURATION)
    assert len(truth) > 3
    # A spike is reported at the end of its step.
    assert np.subtract(spike_times, 0.0125) == pytest.approx(truth, abs=0.05, rel=0.002)


@pytest.mark.parametrize("kind", KINDS)
def test_every_place_in_a_population_fires_as_in_simulate(compiled, kind):
    program = """
cells = [ReducedNeuron() for _ in range(36)]
for one in cells[::2]:
    one.mechanism.bias = cell.mechanism.bias
run(T, 0.025)
print([list(one.spike_times) for one in cells])
"""
    spike_times = result(compiled, kind, program)
    assert_true_spikes(spike_times[0], kind)
    assert spike_times == [spike_times[0], []] * 18


@pytest.mark.parametrize("kind", ["formula", "kinetic"])
def test_a_threshold_on_v_sees_each_spike_and_changes_none(compiled, kind):
    program = """
flat = ReducedNeuron()
flat.mechanism.bias, flat.mechanism.V_peak = cell.mechanism.bias, -100
synapses = [h.AlphaSynapse(one.soma(0.5)) for one in (cell, flat)]
for synapse in synapses:
    synapse.tau, synapse.gmax = 50, cell.nanoamps(0.05)
usual, seen = h.NetCon(cell.soma(0.5)._ref_v, None, sec=cell.soma), h.Vector()
usual.record(seen)
traces = [h.Vector().record(one.soma(0.5)._ref_v) for one in (cell, flat)]
run(T)
print([list(x) for x in (seen, cell.spike_times, flat.spike_times, *traces)])
"""
    seen, own, flat, shown, hidden = map(np.array, result(compiled, kind, program))
    assert len(own) > 3
    assert seen == pytest.approx(own)
    assert own.tolist() == flat.tolist()
    assert shown[shown != hidden].tolist() == [40] * len(own)


def test_a_section_gets_the_neurons_capacitance(compiled):
    program = """
cell.soma.cm = 3
run(T, 0.025)
print([cell.soma.cm, *cell.spike_times])
"""
    cm, *spike_times = result(compiled, "formula", program)
    assert cm == 1
    assert_true_spikes(spike_times, "formula")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("cell.soma.nseg = 3", "0.5 of a section with nseg = 1"),
        ("cell.mechanism.loc(cell.soma(1))", "0.5 of a section with nseg = 1"),
        ("context.nthread(2); cell.soma.nseg = 3; more = h.Section()", "with nseg = 1"),
        ("h.cvode_active(1)", "cannot be used with CVODE"),
    ],
)
def test_what_cannot_work_is_refused(compiled, change, message):
    assert message in result(compiled, "formula", f"{change}; h.finitialize(-65)", fails=True)


@pytest.mark.parametrize("kind", KINDS)
def test_huge_steps_find_the_rest_and_its_impedance(compiled, kind):
    program = """
bias, cell.mechanism.bias = cell.mechanism.bias, 0
h.finitialize(-75)
h.t, h.dt = -3e10, 1e9
while h.t < -1e9:
    h.fadvance()
h.t, h.dt = 0, 0.025
h.fcurrent()
rest, impedance = cell.soma.v, h.Impedance()
impedance.loc(0.5, sec=cell.soma)
impedance.compute(0)
conductance = 1e5 / cell.area / impedance.input(0.5, sec=cell.soma)
h.continuerun(50)
values = [rest, cell.soma.v, conductance, cell.mechanism.steps_outside_table]
cell.mechanism.bias = 10 * bias
h.continuerun(T)
print([*values, cell.mechanism.spikes_beyond_fit])
"""
    rest, later, conductance, outside, beyond = result(compiled, kind, program)
    neuron = EXAMPLES[kind][0]()

    def current(V, held):
        """Return the current at V, with all else at its steady state for `held`."""
        if kind != "kinetic":
            return float(neuron.I_ion(V, held))
        state = np.append(V, equations.steady_state(neuron.cell, held)[1:])
        return equations.channel_currents(neuron.cell, state).sum()

    truth = brentq(lambda V: current(V, V), -80, -58)
    assert [rest, later] == pytest.approx([truth, truth], abs=0.05)
    assert outside == 0
    assert (beyond > 0) == (kind == "kinetic")  # the others have no fitted currents
    slope = (current(truth + 0.01, truth) - current(truth - 0.01, truth)) / 0.02
    assert conductance == pytest.approx(slope, rel=0.02)


def test_a_restored_run_has_the_same_spikes(compiled):
    program = """
run(T)
whole, saved, later = list(cell.spike_times), h.SaveState(), []
for stop in (whole[2], whole[2] + 0.3, whole[3] - 1):  # at a spike, in its hold, and between two
    run(stop)
    saved.save()
    h.finitialize(-80)
    saved.restore()
    h.continuerun(T)
    later.append(list(cell.spike_times))
print([whole, later])
"""
    whole, later = result(compiled, "kinetic", program)
    assert len(whole) > 5
    assert later == [pytest.approx(whole[3:], abs=1e-6)] * 3


def test_spike_times_are_this_runs_beside_spike_record(compiled):
    program = """
run(2 * T)
times, gids = h.Vector(), h.Vector()
context.set_gid2node(0, 0)
context.cell(0, cell.connect(None))
context.spike_record(0, times, gids)
run(T, 0.025)
print([list(times), list(cell.spike_times)])
"""
    for spike_times in result(compiled, "kinetic", program):
        assert_true_spikes(spike_times, "kinetic")
