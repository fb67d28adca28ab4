"""Neurons with nonlinear kinetics: against their cells, SciPy, and their own exact form."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import bio2if
from bio2if import InputError
from bio2if.analysis.equilibria import folds
from bio2if.analysis.excitability import excitability, fi_curves
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.scores import rate_error
from bio2if.cells import equations, kernels
from bio2if.cli.terminal import show_scorecard
from bio2if.errors import NoFastForm
from bio2if.expressions.lowering import Lowering, ScaledName, constant
from bio2if.expressions.native import compile_formulas
from bio2if.expressions.statements import evaluate
from bio2if.plots.scorecard import scorecard_figure
from bio2if.simulation import system
from support import (
    ROOT,
    connor_stevens,
    few_settings,
    fit_kinetic,
    kinetic,
    mean_rate,
    stored_and_fitted,
)


def spikes(model, current, duration=600, **options):
    return bio2if.simulate(model, current, duration, **options)["spike_time"].values


@pytest.mark.parametrize("g_CaT", [0.5, 0.58])
@stored_and_fitted(kinetic, fit_kinetic)
def test_steady_states_and_folds_are_the_cells(g_CaT, make):
    neuron, V = make().with_parameters({"g_CaT": g_CaT}), np.linspace(-110, -42, 35)
    assert neuron.structure.timescales == 7
    assert any(neuron.kinetics.dependent_gates.values())
    truth = equations.channel_currents(neuron.cell, equations.steady_state(neuron.cell, V))
    assert neuron.channel_currents(*[V] * 7) == pytest.approx(truth, rel=1e-9, abs=1e-12)
    own = folds(neuron)
    assert own
    assert own == pytest.approx(folds(neuron.cell)[: len(own)], abs=1e-4)


def test_a_runs_voltages_give_its_current_and_continue_it():
    neuron = kinetic()
    run = bio2if.simulate(neuron, 0.0, 120, record_interval=0.01)
    voltages = [run[name].values for name in neuron.structure.voltages]
    slope = np.gradient(voltages[0], 0.01)
    calm = (np.abs(slope) < 1) & (np.abs(slope) > 1e-6)
    assert calm.sum() > 1000
    assert np.median(np.abs(neuron.I_ion(*voltages) + slope)[calm]) < 1e-3
    k = np.flatnonzero(calm)[calm.sum() // 2]
    later = run["spike_time"].values - k * 0.01
    rest = spikes(neuron, 0.0, 120 - k * 0.01, initial=[V[k] for V in voltages])
    assert len(rest) > 0
    assert rest == pytest.approx(later[later > 0], abs=0.01)


def test_the_integrator_and_its_reset_agree_with_scipy():
    drive = {"conductances": [bio2if.Conductance(0.05, reversal=-20)], "tolerance": 1e-7}
    ours, theirs = (spikes(kinetic(), 8.0, 60, method=m, **drive) for m in ("compiled", "BDF"))
    assert len(ours) > 3
    assert ours == pytest.approx(theirs, abs=2e-3)


@stored_and_fitted(kinetic, fit_kinetic)
def test_it_bursts_as_its_cell_at_a_setting_it_never_saw(make):
    neuron = make().with_parameters({"g_CaT": 0.613})
    ours, truth = (steady_firing(model, -1.2).bursts for model in (neuron, neuron.cell))
    assert ours.spikes == truth.spikes > 1
    assert ours.period == pytest.approx(truth.period, rel=0.02)


@pytest.mark.extended
@stored_and_fitted(kinetic, fit_kinetic)
def test_a_population_runs_it_in_lanes_as_the_exact_form(make):
    options = {"parameters": {"g_CaT": np.linspace(0.5, 0.65, 70)}, "duration": 700}
    options |= {"conductances": [bio2if.Conductance(0.02, reversal=0)]}
    fast, exact = (
        bio2if.simulate_population(make(), np.linspace(0, 6, 70), **how, **options)
        for how in ({"tolerance": 2e-3}, {"method": "exact"})
    )
    assert fast.attrs["steps_outside_table"] == 0
    assert np.abs(fast["spike_count"] - exact["spike_count"]).max() <= 1
    for k in (0, 35, 69):
        rates = [
            mean_rate(r["spike_time"].values[r["spike_neuron"] == k][-9:]) for r in (fast, exact)
        ]
        assert rates[0] == pytest.approx(rates[1], rel=5e-3)


def test_single_precision_holds_at_a_removable_singularity():
    neuron = kinetic()
    V = -60 + np.array([0, 1e-5, -1e-3, 0.049, 0.051, -15, -20.01, -19.99])
    states = neuron.steady_state(V - 1)
    states[:, 0] = V
    names = ("V_mid", *neuron.structure.states[1:], "h")
    scope = dict(zip(names, np.float32([*states.T, 0 * V]), strict=True))
    evaluate(neuron.bare_form({}).program, scope)
    assert scope["I_ion"].dtype == np.float32
    assert scope["I_ion"] == pytest.approx(-system.derivatives(neuron, states)[:, 0], abs=0.02)


NUMBERS = st.sampled_from(["0.5", "2", "3", "V", "x", "k", "(V / 7)", "(1e9 * (1e-9 * x))"])
FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / (1 + abs({})))", "min({}, {})", "max({}, {})"),
    *("({} if V > 0.3 or not x < 1 else {})", "({} * (-1 < V <= 1 and k == 2) + {})"),
    *("(-{} + tanh({}))", "({}^2 + {}^3)", "(sqrt(1 + {}^2) + log10(2 + abs({})))"),
    *("(exp(min({}, 2)) + sinh(tanh({})))", "(1 + abs({}))^-tanh({})"),
]


def combined(parts):
    return st.builds(str.format, st.sampled_from(FORMS), parts, parts)


@given(combined(NUMBERS | combined(NUMBERS | combined(NUMBERS))))
def test_lowered_formulas_are_the_compiled_ones(formula):
    points = np.random.default_rng(0).uniform(-2, 2, (20, 2))
    address = compile_formulas([formula], ["V", "x"], ["k"])
    truth = kernels.evaluate_rows(address, points, np.array([2.0]), 1)[:, 0]
    known = {"V": ScaledName(1.0, "V_safe"), "x": ScaledName(1.0, "x"), "k": constant(2)}
    scope = {"V_safe": points[:, 0], "x": points[:, 1]}
    evaluate(Lowering({}, known, (-2, 2)).statements({"y": formula}), scope)
    assert scope["y"] == pytest.approx(truth, rel=1e-7, abs=1e-7)


@pytest.mark.extended
def test_kinetics_without_a_fast_form_run_slowly_and_say_so(tmp_path):
    cell = kinetic().cell
    text = cell.model_dump_json().replace("400 if", "400 + cos(V) if")
    neuron = replace(kinetic(), cell=type(cell).model_validate_json(text))
    with pytest.warns(UserWarning, match="use cos"):
        runs = bio2if.simulate_population(neuron, [0.0], 200)
    assert runs["spike_time"].values == pytest.approx(spikes(neuron, 0.0, 200), abs=0.1)
    with pytest.raises(NoFastForm, match="use cos"):
        neuron.export("brian2", tmp_path)
    neuron.save(tmp_path / "n.nc")


@stored_and_fitted(kinetic, fit_kinetic)
def test_its_file_holds_all_of_it(tmp_path, capsys, make):
    neuron = make()
    neuron.save(tmp_path / "n.nc")
    loaded = bio2if.load(tmp_path / "n.nc")
    assert (loaded.structure, loaded.varied) == (neuron.structure, {"g_CaT": (0.5, 0.65)})
    assert loaded.scorecard.identical(neuron.scorecard)
    assert bio2if.simulate(loaded, -1, 300).equals(bio2if.simulate(neuron, -1, 300))
    first, second = (bio2if.simulate_population(one, [-1, 2], 300) for one in (neuron, loaded))
    assert first.equals(second)
    assert all(
        "units" in one.attrs for one in xr.load_dataset(tmp_path / "n.nc").variables.values()
    )
    show_scorecard(loaded)
    shown = " ".join(capsys.readouterr().out.split())
    assert "gate h of CaT, with its own kinetics" in shown
    assert "pool Ca" in shown
    assert "unseen settings" in shown
    assert scorecard_figure(loaded).axes


@pytest.mark.parametrize(
    "damage",
    [
        lambda names, file: names["kept"].reverse(),
        lambda names, file: names["followers"].update({"x); import os": {}}),
        lambda names, file: names["varied"].clear(),
        lambda names, file: file["reset_amplitudes"].values.fill(np.nan),
        lambda names, file: file.__delitem__("reset_weights"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    kinetic().save(tmp_path / "n.nc")
    file = xr.load_dataset(tmp_path / "n.nc")
    names = json.loads(file.attrs["kinetics"])
    damage(names, file)
    file.assign_attrs(kinetics=json.dumps(names)).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(InputError, match="damaged"):
        bio2if.load(tmp_path / "bad.nc")


def test_a_value_beyond_the_varied_range_warns():
    with pytest.warns(RuntimeWarning, match="g_CaT is 0.9, outside the fitted 0.5 to 0.65"):
        kinetic().with_parameters({"g_CaT": 0.9})


@pytest.mark.extended
def test_one_connor_stevens_neuron_holds_for_every_a_current():
    with warnings.catch_warnings(), few_settings():
        warnings.simplefilter("error")
        neuron = bio2if.reduce(connor_stevens(), timescales=5, vary={"g_A": (0, 200)}, fast=False)
    for g_A in (0, 33, 90, 155, 200):
        moved = neuron.with_parameters({"g_A": g_A})
        of_cell = excitability(moved.cell)
        currents = of_cell.first_current + of_cell.span * np.linspace(0.05, 1, 6)
        truth, _ = fi_curves(moved.cell, currents, of_cell)
        rates, _ = fi_curves(moved, currents, excitability(moved))
        assert rate_error(truth, rates) <= 1


@pytest.mark.extended
def test_the_butera_cell_keeps_its_bursts():
    cell = bio2if.load(ROOT / "tests/cells/butera.yaml")
    neuron = bio2if.reduce(cell, timescales=3, kinetics="nonlinear", fast=False)
    ours, truth = (steady_firing(model, -2.4).bursts for model in (neuron, cell))
    assert ours.spikes == truth.spikes == 25
    assert ours.period == pytest.approx(truth.period, rel=0.01)
    card = neuron.scorecard
    # A step from rest finds the persistent sodium current unadapted.
    assert card["step_block_current"] < card["block_current"]
    assert spikes(cell, 1.2 * float(card["step_block_current"]), 400).max() < 200


def test_graded_spikes_start_at_the_cells_hopf_point():
    cell = bio2if.load(ROOT / "tests/cells/inapk_hopf_thr.yaml")
    neuron = bio2if.reduce(cell, fast=False)
    assert neuron.scorecard["onset_current_reduced"] == pytest.approx(14.66, abs=0.01)
    assert len(spikes(neuron, 40, 500)) == pytest.approx(137, abs=1)
