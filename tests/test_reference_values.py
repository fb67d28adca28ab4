"""Values from a separate prototype, computed by fixed-step Runge-Kutta and by LSODA."""

import numpy as np
import pytest

from bio2if.analysis.bifurcations import onset
from bio2if.analysis.excitability import excitability, spiking_branch
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.mqif import transcritical_point
from support import connor_stevens, drion, published


@pytest.mark.parametrize(
    ("row", "form", "point", "expected"),
    [
        ("gA0", "none", (-50, -65), -12.7641),
        ("gA47", "none", (-50, -65), 35.5589),
        ("gA47", "none", (-70, -45.7), -12.3648),
        ("gA200", "none", (-35, -24), 126.1604),
        ("three", "simple", (-50, -60, -65), 44.0099),
        ("three", "full", (-50, -60, -65), 46.3827),
        ("drion", "none", (-50, -65, -80), -11.6027),
        ("drion", "none", (-45, 7.5, -70), 107.3678),
    ],
)
def test_ion_current(row, form, point, expected):
    assert published(row, precompensation=form).I_ion(*point) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "currents", "rates"),
    [
        (lambda: connor_stevens(0), (-6, -4, 0, 5), (108.67, 126.35, 152.13, 176.32)),
        (lambda: published("gA0"), (-6, -4, 0, 5), (114.44, 148.43, 192.90, 236.25)),
        (connor_stevens, (8.5, 10, 12, 20), (9.794, 33.63, 58.75, 128.74)),
        (lambda: published("gA47"), (8.5, 10, 12, 20), (73.95, 105.35, 127.72, 183.81)),
        (
            lambda: published("three", precompensation="simple"),
            (8.5, 10, 12, 20),
            (11.84, 41.46, 72.37, 158.04),
        ),
        (
            lambda: published("three", precompensation="full"),
            (8.5, 10, 12, 20),
            (11.64, 40.68, 70.76, 154.38),
        ),
        (lambda: connor_stevens(200), (70, 80), (121.81, 202.88)),
        (lambda: published("gA200"), (70, 80), (153.93, 189.63)),
    ],
)
def test_rates_on_the_spiking_branch(make, currents, rates):
    model = make()
    measured = [firing.rate for firing in spiking_branch(model, currents, excitability(model))]
    assert measured == pytest.approx(rates, rel=5e-3)


@pytest.mark.parametrize(
    ("make", "name", "current", "V", "lowest"),
    [
        (lambda: connor_stevens(0), "subcritical Hopf", -6.386, -52.31, -8.1),
        (lambda: published("gA0"), "subcritical Hopf", -4.763, -50.73, -6.5),
        (connor_stevens, "fold", 8.1113, -57.11, 8.1),
        (lambda: published("gA47"), "fold", 8.1113, -57.11, 7.9),
        (lambda: connor_stevens(200), "fold", 71.637, -60.72, 64.5),
        (lambda: published("gA200"), "fold", 71.637, -60.72, 30),
    ],
)
def test_bifurcations(make, name, current, V, lowest):
    point = onset(make())
    assert point.name == name
    assert (point.current, point.V) == pytest.approx((current, V), abs=0.01)
    assert excitability(make()).lowest_current == pytest.approx(lowest, abs=0.3)


@pytest.mark.parametrize(
    ("make", "current", "intervals"),
    [
        (drion, 0, [44.72]),
        (drion, -1.6, [9.045, 10.454, 12.812, 359.31]),
        (lambda: published("drion"), 0, [36.02]),
        (lambda: published("drion"), -1.6, [3.91, 5.07, 7.13, 12.58, 404.67]),
    ],
)
def test_drion_intervals(make, current, intervals):
    assert np.sort(steady_firing(make(), current).intervals) == pytest.approx(intervals, rel=5e-3)


@pytest.mark.parametrize(
    ("row", "place", "hessian"),
    [
        ("gA0", (-53.95, -77.0, -12.171), (-0.075, -0.001, 0.001)),
        ("gA47", (-48.94, -49.03, 7.909), (-0.187, -0.056, 0.291)),
        ("gA200", (-48.35, -42.78, 29.981), (-0.295, -0.065, 0.616)),
    ],
)
def test_transcritical_point(row, place, hessian):
    point = transcritical_point(published(row))
    assert (point.V0, point.Vs0, point.current) == pytest.approx(place, abs=0.01)
    assert point.hessian[np.triu_indices(2)] == pytest.approx(hessian, abs=1e-3)
    assert point.taylor == pytest.approx((hessian[0] / 2, hessian[2] / 2), abs=1e-3)


def test_the_leak_that_the_paper_prints_stops_repetitive_firing():
    cell = connor_stevens().with_parameters({"g_L": 20})
    assert {steady_firing(cell, current).pattern for current in range(0, 51, 10)} == {"silent"}


def test_spike_duration_brings_the_rates_close():
    assert steady_firing(published("gA0", spike_duration=1.43), 0).rate == pytest.approx(151, abs=1)
    three = published("three", precompensation="full", spike_duration=1.2)
    assert steady_firing(three, 20).rate == pytest.approx(130, abs=1)


def test_three_timescales_need_precompensation():
    assert steady_firing(published("three"), 20).rate == pytest.approx(333, abs=2)
