"""What Brian2's users add to an export: noise, resets, events and modulation."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import bio2if
from bio2if.export.rendering import render
from bio2if.population.drive import Schedule
from kinds import accommodating, exponential
from support import reduced_example
from test_exports import needs_simulators, run

pytestmark = [needs_simulators, pytest.mark.filterwarnings("ignore:g_K runs from")]
DURATION, CONDUCTANCE, LEVELS = 100.0, "g_K", (10.0, 11.5)
CURRENTS = {"formula": 3.0, "hooked": 3.5, "relaxing": 6.0, "switched": 6.0, "summed": 6.0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("brian2")
    exponential().export("brian2", folder / "formula")
    accommodating().export("brian2", folder / "accommodating")
    reduced_example().export("brian2", folder / "kinetic", {CONDUCTANCE: (9, 12)})
    return folder


@pytest.fixture(
    scope="module", params=["numpy", pytest.param("standalone", marks=pytest.mark.extended)]
)
def used(folder, request):
    job = {"target": request.param, "duration": DURATION, "currents": CURRENTS}
    job |= {"conductance": CONDUCTANCE, "levels": LEVELS}
    script = Path(__file__).with_name("simulators") / "brian2_usage.py"
    return json.loads(run("python", script, folder=folder, given=json.dumps(job)))


def assert_same_spikes(times, truth):
    """`times` has the middle of each spike's step."""
    truth = truth["spike_time"].values
    assert len(times) == len(truth) > 2
    assert np.all(np.abs(np.array(times) - truth) < 0.06 + 0.005 * truth)


def test_a_formula_and_a_moving_threshold_fire_as_in_simulate(used):
    for label, neuron in (("formula", exponential()), ("hooked", accommodating())):
        truth = bio2if.simulate(neuron, CURRENTS[label], DURATION)
        assert_same_spikes(used["spikes"][label][0], truth)


def test_noise_takes_nothing_from_a_synapses_charge(used):
    assert used["charges"] == pytest.approx({"None": 0.5, "heun": 0.5, "euler": 0.5}, rel=0.004)


def test_noise_has_the_variance_of_its_equation(used):
    assert np.var(used["x"]) == pytest.approx(1, rel=0.1)
    # Stratonovich's log y is a Wiener process, whereas Ito's would have drifted to -0.5.
    assert np.mean(np.log(used["y"])) == pytest.approx(0, abs=0.1)
    assert np.var(np.log(used["y"])) == pytest.approx(1, rel=0.1)


def test_white_noise_in_the_current_spreads_a_linear_membrane_as_theory_says(used):
    field = np.array([[-0.1, -0.05], [1 / 20, -1 / 20]])
    covariance = solve_continuous_lyapunov(field, -np.diag([0.3**2, 0]))
    assert np.var(used["white"]) == pytest.approx(covariance[0, 0], rel=0.1)


def test_the_users_reset_and_spike_code_follow_the_neurons_reset(used):
    counts, s = [len(train) for train in used["spikes"]["hooked"]], accommodating().structure
    assert used["hooked"]["resets"] == used["hooked"]["hooks"] == counts
    assert used["hooked"]["after"] == pytest.approx([1e-3 * s.V_r] * 2)
    slower = accommodating().with_structure(spike_duration=s.spike_duration + 5)
    truth = bio2if.simulate(slower, CURRENTS["hooked"], DURATION)
    assert_same_spikes(used["spikes"]["hooked"][1], truth)


def test_the_users_event_comes_at_its_time(used):
    V = bio2if.simulate(accommodating(), CURRENTS["hooked"], 10, record_interval=0.01)["V"]
    assert used["high"] + 0.05 == pytest.approx(float(V["time"][V > -55][0]), abs=0.06)


@pytest.mark.parametrize("label", ["relaxing", "switched", "summed"])
def test_a_conductance_follows_the_users_equation(used, label):
    first, last = LEVELS
    times = np.arange(0, DURATION, 0.25)
    share = 1 - np.exp(-(times + 0.125) / 20) if label == "relaxing" else times >= 20
    truth, fixed = (
        bio2if.simulate_population(
            reduced_example(), [CURRENTS[label]], DURATION, parameters={CONDUCTANCE: values}
        )
        for values in (Schedule(times, first + share * (last - first)), first)
    )
    assert_same_spikes(used["spikes"][label][0], truth)
    with pytest.raises(AssertionError):
        assert_same_spikes(used["spikes"][label][0], fixed)


def test_what_cannot_work_is_refused_with_its_cause(used):
    causes = ["move V_max", "change spike_duration", "define 'spike'", "a density", "xi is in"]
    for cause, message in zip(causes, used["refusals"], strict=True):
        assert cause in message


def test_no_preference_changes(used):
    assert used["changed"] == []


@pytest.mark.extended
def test_the_example_of_modulation_changes_the_rate(folder):
    line = run("python", "modulation.py", "--standalone", folder=folder / "kinetic")
    _, before, after = map(int, re.findall(r"\d+", line))
    assert 0 < before != after


@pytest.mark.extended
def test_single_precision_and_a_restored_run(folder):
    program = f"""
from brian2 import *
from kinetic.reduced_neuron import make_group
prefs.codegen.target, prefs.core.default_float_dtype = "cython", float32
prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O0"]
group = make_group(1, dt=0.025*ms)
group.I_app = 6 * uamp/cm**2
monitor = SpikeMonitor(group)
run(20*ms)
store()
run(50*ms)
restore()
run({DURATION - 20}*ms)
print((monitor.t / ms + 0.0125).tolist())
"""
    times = json.loads(run("python", "-c", program, folder=folder))
    assert_same_spikes(times, bio2if.simulate(reduced_example(), 6.0, DURATION))


ARITHMETIC = """
int main() {
    double x[99], y[99], slow[99];
    void *arrays[] = {x, y, slow};
    for (int k = 0; k < 99; k++) x[k] = 0.8125 * (k - 49), y[k] = std::exp(1.4 * k - 69), slow[k] = 1;
    bio2if::step(arrays, 98, 1e-12);
    for (int k = 0; k < 99; k++) printf("%.17g %.17g %.17g\\n", x[k], y[k], slow[k]);
}
"""  # noqa: E501


@pytest.mark.parametrize(
    ("flags", "opening"),
    [
        ("-O3 -ffast-math -march=native", ""),
        ("-O0 -fopenmp", ""),
        ("-O1", "#undef __GNUC__\n#undef __clang_major__\n"),  # as for MSVC
    ],
    ids=["usual", "threads", "no vectors"],
)
def test_the_steps_arithmetic_is_right_under_any_flags(tmp_path, flags, opening):
    body = """store((double *)at[0], 1, exp(load((double *)at[0], 1)), false);
              store((double *)at[1], 1, log(load((double *)at[1], 1)), false);
              store((double *)at[2], 1, abs(-bio2if_lesser(_dt, 1.0)), true);"""
    step = render("brian2_step.cpp.jinja").replace("$body", body).replace("$bytes", "8, 8, 8")
    headers = "".join(f"#include <c{name}>\n" for name in ("math", "stdint", "stdio", "string"))
    (tmp_path / "step.cpp").write_text(headers + opening + step + ARITHMETIC)
    subprocess.run(["c++", "-std=c++11", *flags.split(), "step.cpp"], cwd=tmp_path, check=True)
    printed = subprocess.run(tmp_path / "a.out", capture_output=True, text=True, check=True).stdout
    results, k = np.loadtxt(printed.splitlines()), np.arange(98)
    assert results[:98, 0] == pytest.approx(np.exp(0.8125 * (k - 49)), rel=3e-6, abs=0)
    assert results[:98, 1] == pytest.approx(1.4 * k - 69, rel=2e-7, abs=2e-7)
    assert results[:98, 2] - 1 == pytest.approx(1e-9, rel=1e-5, abs=0)  # a float would have lost it
    assert results[98] == pytest.approx([0.8125 * 49, np.exp(1.4 * 98 - 69), 1])  # beyond the group
