"""The fast form: its fit, its step, and its place in the neuron's file."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st

import bio2if
from bio2if.analysis.scores import coincidence_factor
from bio2if.fast import statements
from bio2if.fast.fit import fast_form
from bio2if.fast.fixed_step import FixedStep
from bio2if.reduction.fast_form import FastForm, LorentzianSum
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from support import RELEASED, mean_rate, published


def three_timescales():
    return published("three", precompensation="full", spike_duration=1.2)


def evaluated(lines, **scope):
    for name, text in lines:
        scope[name] = eval(text, {}, scope)
    return scope


def leaky(conductance):
    part = LorentzianSum(np.zeros((1, 3)), np.array([[65 * conductance, conductance, 0.0]]))
    return FastForm((part,), np.array([[-120.0, 0.0], [-200.0, 200.0]]), conductance)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_the_statements_are_the_formula_and_its_slope(seed):
    rng = np.random.default_rng(seed)

    def part(scale):
        weights, amplitudes = 0.05 * rng.standard_normal((2, 4, 4))
        return LorentzianSum(weights * (np.arange(4) > 0)[:, None], amplitudes, scale)

    bounds = np.array([[-100, 0], [-100, 0], [0, 9], [0, 9]], float)
    form = FastForm((part(None), part("g"), part("k")), bounds, 0.1, ("g", "k"), ("k",))
    z, values = rng.uniform(-99, -1, (1, 2)), {"g": 2.0, "k": 3.0}
    lines = form.current(["V", "V_s"])
    scope = evaluated(lines, V=z[0, 0], V_s=z[0, 1], p1=2.0, p2=3.0)
    up, down = (form.I_ion(z + np.array([step, 0]), values)[0] for step in (1e-4, -1e-4))
    assert scope["I_ion"] == pytest.approx(form.I_ion(z, values)[0])
    assert scope["slope"] == pytest.approx((up - down) / 2e-4, abs=1e-6)
    assert scope["excess"] == 0
    assert evaluated(lines, V=-103.0, V_s=1.0, p1=11.0, p2=3.0)["excess"] == pytest.approx(6)


@settings(max_examples=40)
@given(st.floats(2.0, 30.0), st.floats(0.0, 3.0))
def test_spikes_and_holds_fall_between_steps(current, hold):
    structure = Structure(1.0, (1.0, 5.0), -50.0, -65.0, (0.0,), (0.0,), hold)
    rise = 10 * math.log(current / (current - 1.5))  # of a leaky integrator, from rest to V_max
    spikes = FixedStep(structure, leaky(0.1))(stimuli.constant(current), 100, -65.0)
    assert spikes == pytest.approx(rise + (rise + hold) * np.arange(len(spikes)), rel=5e-4)
    assert len(spikes) >= int(99.9 / (rise + hold))


@pytest.mark.parametrize("conductance", [15.0, 500.0])
def test_a_stiff_membrane_decays_without_ringing(conductance):
    structure = Structure(1.0, (1.0, 5.0), -50.0, -65.0, (0.0,), (0.0,))
    state = {
        "V": -100.0,
        "V_s": -65.0,
        "speed": 0.0,
        "h": 0.1,
        "I_in": 0.0,
        **structure.constants,
    }
    V = evaluated(statements.step(structure, leaky(conductance)), **state)["V"]
    assert V == pytest.approx(-65 - 35 * math.exp(-0.1 * conductance), abs=0.2)
    assert V < -65


@pytest.mark.parametrize(
    ("make", "currents"), [(three_timescales, (8.4, 11, 19)), (lambda: published("gA0"), (-5, 3))]
)
def test_rates_and_timing_at_the_networks_step(make, currents):
    neuron = make()
    run = FixedStep(neuron.structure, fast_form(neuron))
    for current in currents:
        truth = bio2if.simulate(neuron, current, 1000, record_interval=None)["spike_time"].values
        spikes = run(stimuli.constant(current), 1000, -65.0)
        assert mean_rate(spikes) == pytest.approx(mean_rate(truth), rel=0.004)
    noise = stimuli.ornstein_uhlenbeck(currents[0] - 1, 5, 8000, seed=11)
    truth = bio2if.simulate(neuron, noise, record_interval=None)["spike_time"].values
    assert coincidence_factor(truth, run(noise, 8000, -65.0), 8000) > 0.95
    assert fast_form(neuron).rate_error < 0.3


def test_a_form_too_rough_for_the_step_says_so():
    # A hundred times faster than any cell: its spikes come several to a step.
    structure = Structure(0.002, (0.001, 0.05), -30.0, -60.0, (0.0,), (-30.0,), 0.02)
    neuron = FormulaNeuron(structure, "-0.02 * (V + 55)^2 + 0.1 * (V_s + 55)")
    with pytest.warns(RuntimeWarning, match="fast form is rough"):
        bio2if.simulate_population(neuron, [-1.0], 5)


def test_the_form_is_stored_and_a_changed_neuron_drops_it(tmp_path):
    three_timescales().save(tmp_path / "n.nc")
    form, z = fast_form(three_timescales()), np.array([[-50.0, -60.0, -65.0]])
    for copy in (bio2if.load(tmp_path / "n.nc"), pickle.loads(pickle.dumps(three_timescales()))):
        stored = copy.fast_forms[()]
        assert (stored.I_ion(z), stored.step_bias) == (form.I_ion(z), form.step_bias)
        assert not copy.with_parameters({"g_A": 20}).fast_forms
        assert not copy.with_structure(C=2).fast_forms
        assert not replace(copy, structure=replace(copy.structure, V_r=-45)).fast_forms


@pytest.mark.skipif(not RELEASED.is_dir(), reason="the released files are not in ../shared")
@pytest.mark.parametrize(
    ("name", "current", "spikes", "I_ion"),
    [("connor_stevens", 12, 117, 63.559414), ("drion_paper", -1.6, 15, -3.788773)],
)
@pytest.mark.extended
def test_format_1_files_open_run_export_and_save(tmp_path, name, current, spikes, I_ion):
    old = bio2if.load(RELEASED / f"{name}.nc")
    old.save(tmp_path / "n.nc")
    new = bio2if.load(tmp_path / "n.nc")
    assert xr.load_dataset(tmp_path / "n.nc").attrs["format_version"] == 2
    assert new.scorecard is old.scorecard is None or new.scorecard.identical(old.scorecard)
    for neuron in (old, new):
        voltages = (-50, -60, -65, -70)[: neuron.structure.timescales]
        assert neuron.I_ion(*voltages) == pytest.approx(I_ion)
        assert bio2if.simulate(neuron, current, 2000)["spike_time"].size == spikes
        assert bio2if.simulate_population(neuron, [current], 2000)["spike_count"] == spikes
    for simulator in ("brian2", "neuron", "nest"):
        assert (
            sum(file.stat().st_size for file in old.export(simulator, tmp_path / simulator))
            < 60_000
        )
