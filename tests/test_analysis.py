import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import linear_sum_assignment

from bio2if.analysis.bifurcations import bifurcations, onset, resting_state
from bio2if.analysis.conductances import timescale_curves
from bio2if.analysis.cycles import firing_end, hybrid_cycle
from bio2if.analysis.equilibria import equilibria
from bio2if.analysis.excitability import excitability, fi_curves
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.analysis.mqif import (
    NoTranscriticalPoint,
    local_mqif,
    mqif,
    mqif_types,
    transcritical_point,
)
from bio2if.analysis.portraits import fast_slow, nullclines
from bio2if.analysis.rhythms import burst_features
from bio2if.analysis.scores import coincidence_factor, coincidences
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from support import connor_stevens, drion, published

PLANE = Structure(1.0, (0.1, 10.0), -25.0, -40.0, (0.0,), (-33.0,))


def test_mqif_has_its_analytic_bifurcations():
    # I = -x² + (x + 2)² / 2 on the diagonal; the trace is 2x - 0.1.
    hopf, fold = bifurcations(mqif(PLANE, (-1, 0.5), (-40, -42)))
    assert (hopf.kind, fold.kind) == ("Hopf", "fold")
    assert (hopf.V, hopf.current, fold.V, fold.current) == pytest.approx(
        (-39.95, 2.09875, -38, 4), abs=1e-4
    )


@pytest.mark.parametrize(
    ("cubic", "name"), [(0.01, "supercritical Hopf"), (-0.01, "subcritical Hopf")]
)
def test_hopf_criticality_follows_the_cubic_term(cubic, name):
    # The trace vanishes at V = -50, where a stabilising cubic term makes the cycle stable.
    neuron = FormulaNeuron(
        PLANE, "-0.1 * (V + 50) - 0.02 * (V + 50)^2 + c * (V + 50)^3 + 9 * (V_s + 50)", {"c": cubic}
    )
    point = min(bifurcations(neuron), key=lambda point: abs(point.V + 50))
    assert point.name == name


def test_equilibria_and_their_stability():
    rest, saddle = equilibria(mqif(PLANE, (-1, 0.5), (-40, -40)), -2)
    assert (rest.V, saddle.V) == pytest.approx((-42, -38))
    assert rest.stable
    assert saddle.saddle


def test_a_depolarised_plateau_is_no_rest():
    assert [point.stable for point in equilibria(drion(), 0)] == [True]
    assert resting_state(drion(), 0) is None


def test_quadratic_neuron_has_its_analytic_rate():
    neuron = FormulaNeuron(
        Structure(1.0, (1.0, 1.0), -20.0, -70.0, (0.0,), (0.0,)), "-0.1 * (V + 50)^2"
    )
    period = (math.atan(30 / math.sqrt(5)) + math.atan(20 / math.sqrt(5))) / math.sqrt(0.05)
    assert steady_firing(neuron, 0.5).rate == pytest.approx(1000 / period, rel=1e-3)
    assert excitability(neuron).type == "I"


@pytest.mark.parametrize(
    ("g_A", "kind", "end"),
    [(0, "II", "fold of cycles"), (47.7, "I", "SNIC"), (200, "II*", "homoclinic")],
)
def test_types_and_how_firing_ends(g_A, kind, end):
    analysis = excitability(connor_stevens(g_A))
    assert (analysis.type, firing_end(connor_stevens(g_A), analysis).kind) == (kind, end)


def test_hysteresis_separates_the_two_curves():
    cell = connor_stevens(200)
    up, down = fi_curves(cell, [60, 70, 80], excitability(cell))
    assert up == pytest.approx([0, 0, 202.88], rel=5e-3)
    assert down == pytest.approx([0, 121.81, 202.88], rel=5e-3)


def test_a_cell_without_sodium_never_spikes():
    with pytest.raises(NeverSpikes, match="stable at every current"):
        excitability(connor_stevens().with_parameters({"g_Na": 0}))


def test_mqif_types():
    assert [excitability(neuron).type for neuron in mqif_types().values()] == ["II", "I", "II*"]


def test_the_local_fit_of_an_mqif_is_itself():
    neuron = mqif(PLANE, (-1, 0.5), (-40, -38), offset=3)
    point = transcritical_point(neuron)
    assert (point.V0, point.Vs0, point.current, *point.taylor) == pytest.approx(
        (-40, -38, 3, -1, 0.5)
    )
    assert steady_firing(local_mqif(neuron, point), 12).rate == pytest.approx(
        steady_firing(neuron, 12).rate, rel=1e-3
    )
    assert transcritical_point(mqif(PLANE, (-1, 0.5), (-20, -22))).V0 == pytest.approx(-20)
    with pytest.raises(NoTranscriticalPoint):
        transcritical_point(mqif(PLANE, (-1, -0.5), (-40, -38)))


def test_conductances_and_curves_per_timescale():
    neuron = mqif(Structure.paper((0.1, 10, 100), 1, -25, -33), (-1, 0.5, 0.1), (-40, -38, -50))
    curves = timescale_curves(neuron, [-45], holding=-50)
    assert curves["conductance"].values[:, 0] == pytest.approx([10, -7, 1])
    assert curves["current"].values[:, 0] == pytest.approx([-25 + 72, -25 + 24.5, -25 + 24.5 + 2.5])


def test_nullclines_and_the_hybrid_cycle():
    neuron = published("gA47")
    points = np.concatenate(nullclines(neuron, 10, (-70, -40), (-70, -25)))
    assert neuron.I_ion(*points.T) == pytest.approx(10, abs=0.05)
    cycle = hybrid_cycle(neuron, 10)
    assert cycle.states[0] == pytest.approx([-40, -25])
    assert cycle.spike_time == pytest.approx([1000 / 105.35], rel=5e-3)


def test_fast_slow_analysis_of_a_burst():
    neuron = published("drion")
    ends = fast_slow(neuron, -1.6, (-78, -60))
    assert (ends.rest.kind, ends.cycle.kind) == ("fold", "homoclinic")
    assert onset(neuron.fast_subsystem(ends.V_us_rest)).current == pytest.approx(-1.6)
    # The saddle's eigenvalue predicts how fast the period grows toward a homoclinic orbit.
    assert ends.cycle.growth == pytest.approx(1, abs=0.05)


def test_burst_features():
    bursts = burst_features(np.array([5, 10, 200, 5, 10, 220.0]))
    assert (bursts.spikes, bursts.period, bursts.duration) == (3, 225, 15)
    assert burst_features(np.array([10, 12, 15.0])) is None


TRAINS = st.lists(st.floats(0, 40), max_size=12)


@given(TRAINS, TRAINS)
def test_coincidences_are_a_largest_one_to_one_matching(a, b):
    near = np.abs(np.subtract.outer(a, b)) <= 2
    assert coincidences(a, b) == near[linear_sum_assignment(near, maximize=True)].sum()


def test_coincidence_factor_by_hand_and_by_chance():
    assert coincidence_factor([10, 50], [11, 12, 90], 120) == pytest.approx(
        (1 - 0.1 * 2) / 2.5 / 0.9
    )
    a, b = np.random.default_rng(0).uniform(0, 1e6, (2, 10_000))
    assert coincidence_factor(a, b, 1e6) == pytest.approx(0, abs=0.01)
