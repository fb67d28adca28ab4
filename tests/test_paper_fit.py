import numpy as np
import pytest

from bio2if import ReductionError
from bio2if.cells.cell import Cell
from bio2if.methods.filters.filtering import Trace, filter_at, filter_trace
from bio2if.methods.paper import residual_current
from bio2if.methods.paper.time_constants import PAPER_INTERVAL, realise, step_responses
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from support import connor_stevens, published


def test_realisation_finds_poles_four_decades_apart():
    t = np.arange(200_000)[:, None] * 0.01
    modes = np.exp(-t / [0.05, 4, 300])
    realisation = realise(modes @ [[1, 0.2], [-0.5, 1], [0.3, -1]] + 2, 0.01)
    assert realisation.tau == pytest.approx((0.05, 4, 300), rel=1e-6)
    assert realisation.singular_values[3] < 1e-8


def test_poles_are_real_and_stable_even_for_a_ringing_response():
    t = np.arange(5000)[:, None] * 0.01
    assert min(realise(np.exp(-t / 5) * np.cos(t), 0.01, order=2).tau) > 0


def test_time_constants_of_a_known_multiscale_cell():
    gates = {
        "f": {"steady_state": "1 / (1 + exp(-(V + 40) / 6))", "tau": 0.08},
        "s": {"steady_state": "1 / (1 + exp((V + 55) / 7))", "tau": 6},
    }
    cell = Cell(channels={"X": {"conductance": 30, "reversal": 50, "gates": gates}})
    responses = step_responses(cell, holding=[-70, -60, -50])
    assert realise(responses, PAPER_INTERVAL).tau == pytest.approx((0.08, 6), rel=1e-3)


@pytest.mark.parametrize(
    ("row", "form", "current", "duration"),
    [
        ("gA0", "none", stimuli.ramp(10, -10, 300), 300),
        pytest.param("drion", "none", stimuli.step(0, -1.6, 100), 1000, marks=pytest.mark.extended),
    ],
)
def test_initialisation_and_fit_recover_a_known_model(row, form, current, duration):
    truth = published(row, precompensation=form)
    s = truth.structure
    residual = residual_current.ResidualCurrent(
        truth.cell, residual_current.clamp_data(truth, current, duration), s.V_max, 20
    )
    start, _ = residual_current.initial_structure(truth.cell, s.timescales, s.V_max, form)
    assert (start.C, start.V_s_reset, start.delta_V_us) == (1, s.V_max + 20, 0)
    fitted = residual_current.fit_structure(residual, start, stride=3).structure
    assert (fitted.C, *fitted.tau) == pytest.approx((s.C, *s.tau), rel=0.02)
    assert fitted.reset_offset == pytest.approx(s.reset_offset, abs=0.2)


def test_the_fit_costs_no_more_than_table_1():
    cell = connor_stevens()
    residual = residual_current.ResidualCurrent(
        cell, residual_current.clamp_data(cell, stimuli.ramp(30, 5, 500), 500), -40, 50
    )
    fit = residual_current.fit_structure(
        residual, residual_current.initial_structure(cell, 2, -40)[0]
    )
    assert fit.cost <= residual.cost(published("gA47").structure)
    assert residual.spike_duration == pytest.approx(1.2, abs=0.02)


def test_data_without_spikes_is_refused():
    with pytest.raises(ReductionError, match="raise the current"):
        residual_current.ResidualCurrent(
            connor_stevens(),
            residual_current.clamp_data(connor_stevens(), stimuli.constant(0), 50),
            -40,
            0,
        )


@pytest.mark.parametrize("periodic", [False, True])
def test_filter_derivatives_agree_with_finite_differences(periodic):
    V = np.random.default_rng(0).uniform(-70, -50, 60)
    dt = np.where(np.arange(60) % 20, 0.2, 0.0)
    trace = Trace(V, dt, (V + np.roll(V, 1)) / 2, np.array([0, 60]), periodic)
    row = np.array([[np.log(4), 0.6, 5.0]])
    if not periodic:
        points = np.array([0, 7, 20, 21, 59])
        whole = filter_trace(trace, row, -40.0)[0][points, 1]
        assert filter_at(trace, row[0], -40.0, points) == pytest.approx(whole)
    slopes = filter_trace(trace, row, -40.0)[1][:, 0]
    for k, step in enumerate(1e-5 * np.eye(3)):
        ahead, behind = (filter_trace(trace, row + sign * step, -40.0)[0][:, 1] for sign in (1, -1))
        assert slopes[:, k] == pytest.approx((ahead - behind) / 2e-5, abs=1e-3)


def test_paper_reset_is_a_special_case():
    s = Structure.paper((1, 2, 3), 1, -40, -20, 1.5)
    assert (s.V_r, s.reset_retention, s.reset_offset) == (-40, (0, 1), (-20, 1.5))
