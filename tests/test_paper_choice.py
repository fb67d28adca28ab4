"""The paper's method on ordinary cells, with nothing given."""

import runpy

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bio2if
from bio2if.analysis.excitability import excitability, fi_curves
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.scores import rate_error
from bio2if.methods.paper.bounds import StructureBounds, cell_time_constants
from bio2if.methods.paper.choice import paper_fit
from bio2if.reduction.structure import Structure
from bio2if.study.paper.case_stages import initialise_neuron, optimise_by_cost, simulate_test_data
from bio2if.study.sweeps.point import Reductions, measure_point
from bio2if.targets.spike_threshold import survey_counting_all_spikes
from support import EXAMPLE_CELL, ROOT, connor_stevens, published

CELLS = ROOT / "tests/cells"


def fitted(file, **parameters):
    """Return the paper's fit to a cell, its neuron's excitability, and its f-I error in %."""
    target = survey_counting_all_spikes(bio2if.load(file, parameters))
    chosen = paper_fit(target)
    neuron = chosen.neuron(target.cell)
    start, span, _ = target.operating_range
    currents = start + span * np.array([0.2, 0.6, 1])
    of_neuron = excitability(neuron, span)
    true_rates, _ = fi_curves(target.cell, currents, target.excitability)
    rates, _ = fi_curves(neuron, currents, of_neuron)
    return chosen, of_neuron, rate_error(true_rates, rates)


def test_a_channel_without_conductance_has_no_timescale():
    slowest = [
        cell_time_constants(bio2if.load(CELLS / "stiefel.yaml", {"g_M": g}), -40).max()
        for g in (0, 0.3)
    ]
    assert slowest == pytest.approx([0.37 + 2.78, 75], rel=1e-3)


@pytest.mark.extended
def test_time_constants_stay_within_the_cells():
    chosen, _, error = fitted(CELLS / "stiefel.yaml", g_M=0)
    assert (max(chosen.fit.structure.tau) < 3.2, error < 10) == (True, True)


def test_a_fit_that_needs_slower_ones_says_so():
    chosen, _, error = fitted(EXAMPLE_CELL)
    assert error < 10
    assert "past the cell's 2 ms" in chosen.doubts[-1]


@pytest.mark.parametrize(("phi", "kind"), [(0.067, "I"), (0.23, "II*")])
def test_morris_lecar_keeps_its_fold_and_its_type(phi, kind):
    _, of_neuron, error = fitted(CELLS / "ml_snic.yaml", phi=phi)
    assert (of_neuron.type, of_neuron.first_current) == (kind, pytest.approx(39.9632, abs=1e-3))
    assert error < 10


def test_a_sweeps_point_tells_of_a_bound_and_of_poor_rates():
    neuron = published("gA47")  # without a spike duration it fires far too fast
    row = measure_point(connor_stevens(), Reductions(neuron, None, "on a bound").of, [])
    assert row["status"][0] == f"on a bound; the f-I error is {row['fi_error'][0]:.0f} %"


@given(st.lists(st.floats(0, 1), min_size=6, max_size=6), st.floats(0.1, 1e4))
def test_every_vector_within_the_bounds_is_ordered_and_no_slower_than_the_cell(shares, slowest):
    bounds = StructureBounds(Structure.paper((0.1, 1, 10), 1, -40, -20), connor_stevens(), slowest)
    structure = bounds.structure(bounds.lower + np.array(shares) * (bounds.upper - bounds.lower))
    assert list(structure.tau) == sorted(set(structure.tau))
    assert structure.tau[-1] <= slowest * (1 + 1e-6)


def test_the_plain_example_is_the_librarys_method():
    plain, cell = runpy.run_path(ROOT / "examples/plain_method.py"), connor_stevens()
    V, V_s = np.random.default_rng(0).uniform(-90, -30, (2, 50))
    assert plain["I_ion"](V, V_s, 0.022) == pytest.approx(published("gA47").I_ion(V, V_s))
    ramp = {"start": 45, "stop": 5, "at": 20, "duration": 150}
    theirs = plain["fit"](*plain["ramp_data"](**ramp), transient=20)
    data = simulate_test_data(cell, {"kind": "ramp", **ramp}, 20, -40)
    ours = optimise_by_cost(initialise_neuron(cell, -40, 2, "none")[0], data).held
    s = ours.structure
    assert theirs == pytest.approx((s.C, *s.tau, s.V_s_reset), rel=0.01)
    rate = steady_firing(ours.with_structure(spike_duration=0.0), 20).rate
    assert plain["rate"](20, s.C, *s.tau, s.V_s_reset) == pytest.approx(rate, rel=2e-3)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::bio2if.Assumption")
@pytest.mark.parametrize("name", ["hh_modern", "hh_1952_sign", "inapk_homoclinic", "rothman_manis"])
def test_a_cell_gets_a_neuron_or_a_reason(name):
    reasons = {"hh_1952_sign": "fewer than twice", "rothman_manis": "only phasically"}
    if name in reasons:
        with pytest.raises(bio2if.ReductionError, match=reasons[name]):
            fitted(CELLS / f"{name}.yaml")
    else:
        assert fitted(CELLS / f"{name}.yaml")[2] < 30
