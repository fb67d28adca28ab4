"""Where firing begins and ends, and cycles that no threshold counts."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bio2if import identify
from bio2if.analysis.bifurcations import bifurcations, onset, resting_state
from bio2if.analysis.cycles import firing_end, has_fixed_reset, hybrid_cycle
from bio2if.analysis.equilibria import equilibria
from bio2if.analysis.excitability import block_current, excitability, fi_curves, firing_from_rest
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.phasic import tonic_or_phasic
from bio2if.analysis.simulated_ends import bisect_cycle_end
from bio2if.errors import ReductionError
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from bio2if.simulation.integrate import integrate
from bio2if.study.paper.claims import _cycle_end_reasons
from bio2if.study.sweeps.point import measure_point
from cycle_cells import analysed, cell, last_cycle, morris_lecar, sodium_potassium
from support import connor_stevens, drion, published

HOPF_SET = {"g_Ca": 4.4, "V3": 2, "V4": 30, "phi": 0.04}


@pytest.mark.parametrize(
    ("name", "threshold"),
    [
        ("hh", None),
        pytest.param("hh_from_rest", None, marks=pytest.mark.extended),
        pytest.param("hh", 70.0, marks=pytest.mark.extended),
    ],
)
def test_hodgkin_huxley_has_its_textbook_values_wherever_the_threshold_lies(name, threshold):
    model, analysis = analysed(name, threshold)
    points = bifurcations(model)
    assert [point.name for point in points] == ["subcritical Hopf", "supercritical Hopf"]
    assert [point.current for point in points] == pytest.approx([9.78, 154.53], abs=0.005)
    end = firing_end(model, analysis)
    assert (analysis.type, end.kind) == ("II", "fold of cycles")
    assert (analysis.lowest_current, end.parameter) == pytest.approx((6.264, 6.264), abs=1e-3)
    assert end.multiplier == pytest.approx(1, abs=0.02)
    assert block_current(model, analysis) == pytest.approx(154.53, abs=0.005)
    up, down = fi_curves(model, [6.25, 6.28, 80, 100, 154.4, 154.7], analysis)
    assert up[2:4] == pytest.approx([137.0, 147.3], abs=0.1)
    assert (up > 0).tolist() == [False, False, True, True, True, False]
    assert (down > 0).tolist() == [False, True, True, True, True, False]


@pytest.mark.parametrize(
    ("name", "kind", "start", "first", "end", "lowest", "block"),
    [
        ("ml_hopf", "II", "subcritical Hopf", 93.858, "fold of cycles", 88.293, 216.90),
        ("ml_snic", "I", "fold", 39.963, "SNIC", 39.963, 115.95),
        ("ml_homoclinic", "II*", "fold", 39.963, "homoclinic", 35.007, 40.59),
    ],
)
def test_morris_lecar_has_its_textbook_values(name, kind, start, first, end, lowest, block):
    model, analysis = analysed(name)
    ending = firing_end(model, analysis)
    assert (analysis.type, analysis.onset.name, ending.kind) == (kind, start, end)
    currents = analysis.first_current, analysis.lowest_current, ending.parameter
    assert currents == pytest.approx((first, lowest, lowest), abs=2e-3)
    assert block_current(model, analysis) == pytest.approx(block, abs=0.01)


@pytest.mark.parametrize(
    ("name", "parameters", "duration"),
    [
        pytest.param("ml_hopf", HOPF_SET, 2500, marks=pytest.mark.extended),
        pytest.param("second_rest", HOPF_SET | {"g_P": 0.25}, 2500, marks=pytest.mark.extended),
        ("ml_homoclinic", {"phi": 0.23}, 1000),
        pytest.param("ml_plateau", {"phi": 0.25}, 1000, marks=pytest.mark.extended),
    ],
)
def test_scipy_fires_just_above_the_lowest_current_and_not_below(name, parameters, duration):
    _, analysis = analysed(name)
    above, below = (
        last_cycle(morris_lecar(current, **parameters), analysis.last_state, duration)
        for current in analysis.lowest_current + np.array([0.02, -0.02])
    )
    assert above[2] - above[1] > 20
    assert below is None


def test_a_fold_that_jumps_to_a_second_rest_is_no_onset():
    model, analysis = analysed("second_rest")
    assert (analysis.type, analysis.onset, analysis.onset.kind) == ("II", onset(model), "Hopf")
    assert analysis.first_current == pytest.approx(77.573, abs=1e-3)
    up, down = fi_curves(model, [20, 70, 72, 78], analysis)
    assert (up > 0).tolist() == [False, False, False, True]
    assert (down > 0).tolist() == [False, False, True, True]
    assert resting_state(model, 50).V > bifurcations(model)[1].V


@pytest.mark.extended
def test_a_second_rest_can_end_in_a_snic():
    model, analysis = analysed("ml_second_rest")
    jump, _, fold, *_ = bifurcations(model)
    assert (analysis.type, analysis.onset, firing_end(model, analysis).kind) == ("I", fold, "SNIC")
    between, beyond = (
        last_cycle(morris_lecar(point.current + 0.5, g_P=0.25), [-60, 0], 1500)
        for point in (jump, fold)
    )
    assert between is None
    assert steady_firing(model, fold.current + 0.5).rate == pytest.approx(1000 / beyond[0], 2e-3)


def test_cycles_that_no_rising_current_reaches_have_no_onset():
    model, analysis = analysed("ml_plateau")
    assert (analysis.type, analysis.onset) == ("II", None)
    assert analysis.first_current < block_current(model, analysis) < onset(model).current


def test_a_supercritical_hopf_point_begins_and_ends_firing():
    model, analysis = analysed("supercritical")
    end = firing_end(model, analysis)
    assert (end.kind, end.parameter) == ("Hopf", pytest.approx(14.659, abs=1e-3))
    period, trough, peak = last_cycle(sodium_potassium(15.827), [-53, 0.1], 150)
    assert (1000 / period, peak - trough) == pytest.approx((342.6, 7), abs=0.3)
    for rates in fi_curves(model, [14.6, 14.67, 15.827], analysis):
        assert rates == pytest.approx([0, 1000 / end.period, 1000 / period], rel=1e-3)
    firing = steady_firing(model, 15.827)
    assert (firing.pattern, firing.counted, firing.spiking) == ("tonic", False, False)


def test_a_saddle_that_repels_more_than_it_attracts_gives_a_fold_of_cycles():
    model, analysis = analysed("traub_m")
    end = firing_end(model, analysis)
    assert (end.kind, end.parameter) == ("fold of cycles", pytest.approx(5.33722, abs=2e-5))
    assert end.saddle.leading == pytest.approx((1.758, -0.023), abs=1e-3)


def test_a_homoclinic_orbit_has_the_period_that_its_saddle_predicts():
    end = firing_end(connor_stevens(200), excitability(connor_stevens(200)))
    assert end.saddle.leading == pytest.approx((0.165, -0.347), abs=1e-3)
    assert (end.kind, end.growth) == ("homoclinic", pytest.approx(1, abs=0.1))


@pytest.mark.extended
def test_a_homoclinic_orbit_close_to_the_fold_is_no_snic():
    model = cell("ml_snic").with_parameters({"phi": 0.195})
    analysis = excitability(model)
    field = morris_lecar(analysis.first_current - analysis.bistable_width / 2, phi=0.195)
    assert last_cycle(field, analysis.firing.state, 5000) is not None
    assert 0 < analysis.bistable_width < 2e-3 * analysis.span
    assert firing_end(model, analysis).kind == "homoclinic"


@pytest.mark.parametrize(
    ("name", "alive", "dead", "kind"),
    [
        pytest.param("ml_hopf", 89, 87, "fold of cycles", marks=pytest.mark.extended),
        ("ml_homoclinic", 35.5, 34.5, "homoclinic"),
        pytest.param("ml_snic", 41, 39, "SNIC", marks=pytest.mark.extended),
        pytest.param("traub_m", 5.4, 5.3, "fold of cycles", marks=pytest.mark.extended),
    ],
)
def test_bisection_finds_the_end_that_continuation_does(name, alive, dead, kind):
    model, analysis = analysed(name)
    end = bisect_cycle_end(lambda current: (model, current), alive, dead, analysis.firing.state)
    assert (end.kind, end.parameter) == (kind, pytest.approx(analysis.lowest_current, abs=2e-3))


@pytest.mark.parametrize(
    ("row", "kind"),
    [("gA0", "grazing"), pytest.param("gA200", "homoclinic", marks=pytest.mark.extended)],
)
def test_a_neuron_with_one_orbit_has_no_fold_of_cycles(row, kind):
    neuron = published(row)
    end = firing_end(neuron, excitability(neuron))
    assert (has_fixed_reset(neuron), has_fixed_reset(published("drion"))) == (True, False)
    assert end.kind == kind
    # Just past a grazing, the orbit from the reset turns back right under V_max.
    s = neuron.structure
    options = {"initial": [s.V_r, s.V_s_reset], "record_interval": 0.01, "tolerance": 1e-9}
    run = integrate(neuron, end.parameter - 1e-6, 50, **options)
    assert (s.V_max - run.states[run.time > 2, 0].max() < 0.05) == (kind == "grazing")


@pytest.mark.extended
def test_claim_7_gives_its_reasons(tmp_path):
    (tmp_path / "fitted").mkdir()
    published("gA200").save(tmp_path / "fitted/neuron.nc")
    saddle, reset = _cycle_end_reasons(tmp_path / "fitted/neuron.nc", 64.4815)
    assert "+0.165 and -0.347 per ms, have a negative sum" in saddle
    assert "one orbit from its reset" in reset


@pytest.mark.extended
def test_a_jump_off_the_cycle_is_not_its_end():
    structure = {"tau": (0.0293, 2.28, 3.456), "C": 0.971, "V_max": -40, "V_s_reset": -23.13}
    neuron = identify(connor_stevens(200), delta_V_us=3.116, precompensation="full", **structure)
    analysis = excitability(neuron)
    ends = [firing_end(neuron, replace(analysis, span=span)) for span in (5, 40)]
    assert [end.kind for end in ends] == ["homoclinic"] * 2
    assert ends[0].parameter == pytest.approx(ends[1].parameter, abs=1e-4)


def test_small_oscillations_between_spikes_are_no_spikes():
    run = integrate(cell("hh_mixed_mode"), 12.0, 1500, record_interval=0.1)
    V = run.states[:, 0]
    peaks = np.count_nonzero((V[1:-1] > V[:-2]) & (V[1:-1] > V[2:]))
    assert peaks > 3 * len(run.spike_time)
    for threshold in (0.0, 70.0):
        firing = steady_firing(cell("hh_mixed_mode", threshold), 12.0)
        assert firing.rate == pytest.approx(1000 / np.diff(run.spike_time)[-1], rel=5e-3)


def test_bursts_below_the_threshold_keep_their_spikes():
    firing = steady_firing(drion().model_copy(update={"spike_threshold": 80.0}), -1.6)
    assert (firing.pattern, firing.counted) == ("bursting", False)
    assert np.sort(firing.intervals) == pytest.approx([9.045, 10.454, 12.812, 359.31], rel=5e-3)


def test_ringing_about_the_threshold_is_no_firing():
    model = cell("ml_ringing")
    current = bifurcations(model)[-1].current + 1
    (rest,) = equilibria(model, current)
    model = cell("ml_ringing", rest.V)
    start = rest.state + np.array([3, 0])
    assert len(integrate(model, current, 300, initial=start).spike_time) > 10
    assert steady_firing(model, current, start).pattern == "silent"


def test_a_cell_whose_later_spikes_miss_the_threshold_is_not_phasic():
    analysis = tonic_or_phasic(cell("hh").with_parameters({"g_Na": 85}))
    assert (analysis.type, analysis.firing.pattern, analysis.firing.counted) == (
        "II",
        "tonic",
        False,
    )


def test_a_neuron_can_oscillate_below_its_threshold():
    # The trace vanishes at V = -50 and no current, where the determinant is 0.89.
    structure = Structure(1.0, (0.1, 10.0), -25.0, -40.0, (0.0,), (-33.0,))
    formula = "-0.1 * (V + 50) - 0.02 * (V + 50)^2 + 0.01 * (V + 50)^3 + 9 * (V_s + 50)"
    neuron = FormulaNeuron(structure, formula, start=-51.0)
    rate = 1000 * math.sqrt(0.89) / (2 * math.pi)
    assert firing_from_rest(neuron, 1.0, excitability(neuron)).rate == pytest.approx(rate, rel=0.01)
    with pytest.raises(NeverSpikes, match="only oscillates below V_max"):
        hybrid_cycle(neuron, 1.0)


def test_a_sweep_measures_the_cycles():
    def unreduced(_cell):
        raise ReductionError("only the cell is wanted")

    row = measure_point(cell("hh"), unreduced, [80, 100, 160])
    assert row["pattern_biophysical"][0] == ["tonic", "tonic", "silent"]
    assert row["rate_biophysical"][0] == pytest.approx([137.0, 147.3, 0], abs=0.1)
    row = measure_point(cell("second_rest"), unreduced, [50])
    assert (row["type_biophysical"][0], row["pattern_biophysical"][0]) == ("II", ["silent"])
