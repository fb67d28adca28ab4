"""Firing whose rhythm or adaptation takes seconds to minutes."""

from functools import cache

import numpy as np
import pytest

import bio2if
from bio2if.analysis.equilibria import slowest_time_constant
from bio2if.analysis.excitability import excitability, fi_curves, spiking_branch
from bio2if.analysis.firing import FiringProbe, steady_firing
from support import ROOT, mean_rate, spikes, written

POOLS, GATE = (ROOT / f"tests/cells/slow_{name}.yaml" for name in ("burster", "gate"))


@cache
def cell(file, **parameters):
    return bio2if.load(file, parameters=parameters)


def last_burst(times):
    """The spikes and the period of the last whole burst in a plain run."""
    first, last = np.flatnonzero(np.diff(times) > 500)[-2:]
    return last - first, times[last] - times[first]


def assert_bursts(firing, count, period):
    assert firing.pattern == "bursting"
    assert firing.periodic
    assert firing.bursts.spikes == pytest.approx(count, rel=4e-3)
    assert firing.bursts.period == pytest.approx(period, rel=3e-3)
    assert firing.rate == pytest.approx(1000 * count / period, rel=3e-3)


@pytest.mark.parametrize("spikes_only", [False, True])
def test_ion_pools_burst_every_half_minute(spikes_only):
    assert_bursts(FiringProbe(cell(POOLS), spikes_only=spikes_only)(0.0), 199, 29_409)


@pytest.mark.extended
def test_the_branch_of_a_slow_burster():
    analysis = excitability(cell(POOLS), span=2.5)
    assert (analysis.type, analysis.firing.pattern) == ("I", "bursting")
    assert analysis.lowest_current == pytest.approx(-0.0817, abs=0.005)
    silent, low, high, tonic = spiking_branch(cell(POOLS), [-0.3, -0.024, 0.069, 1], analysis)
    assert silent.pattern == "silent"
    assert_bursts(low, 195, 34_473)
    assert_bursts(high, 217, 21_394)
    assert (tonic.pattern, tonic.rate) == ("tonic", pytest.approx(61.85, rel=2e-3))


@pytest.mark.parametrize(
    ("g_M", "tau", "count", "period"),
    [
        (10, 1400, 270, 3110),
        (20, 5000, 444, 10_620),
        pytest.param(20, 15_000, 1330, 31_752, marks=pytest.mark.extended),
    ],
)
def test_a_slow_gate_makes_bursts_of_many_spikes(g_M, tau, count, period):
    assert_bursts(steady_firing(cell(GATE, g_M=g_M, tau_M=tau), 6.0), count, period)


@pytest.mark.parametrize("tau", [4000, pytest.param(15_000, marks=pytest.mark.extended)])
def test_slow_adaptation_is_tonic_at_its_last_rate(tau):
    model = cell(GATE, tau_n=1, tau_M=tau)
    times, firing = spikes(model, 10.0, duration=4 * tau), steady_firing(model, 10.0)
    assert (firing.pattern, firing.periodic) == ("tonic", True)
    assert firing.rate == pytest.approx(mean_rate(times[-20:]), rel=2e-3)
    assert firing.rate < 0.8 * mean_rate(times[:20])


def test_firing_that_adapts_away_is_silence():
    model = cell(GATE, g_M=20)
    start = steady_firing(cell(GATE, g_M=0), 4.0, steady_firing(cell(GATE, g_M=0), 6.0).state)
    assert start.fires
    start.state[-1] = 0.0
    assert steady_firing(model, 4.0, start.state).pattern == "silent"


def test_pools_that_exchange_quickly_can_drift_slowly(tmp_path):
    pools = """pools:
  a: {derivative: (b - a) / 10, initial: 1}
  b: {derivative: (a - b) / 10 + (1 - b) / 10000, initial: 1}
"""
    text = GATE.read_text(encoding="utf-8") + pools
    model = written(tmp_path, text, "tau_M: 15000", "tau_M: 20")
    assert slowest_time_constant(model) == pytest.approx(20_000, rel=0.01)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("file", "parameters", "current", "duration"),
    [
        (POOLS, {"bath": 7.8}, 0.0, 200e3),
        (POOLS, {}, 0.16, 100e3),
        (GATE, {"g_M": 20, "tau_M": 60_000}, 6.0, 450e3),
    ],
)
def test_slow_bursts_are_those_of_a_plain_run(file, parameters, current, duration):
    model = cell(file, **parameters)
    truth = last_burst(spikes(model, current, duration=duration))
    assert_bursts(steady_firing(model, current), *truth)


@pytest.mark.extended
def test_fi_curves_of_a_slow_burster():
    analysis = excitability(cell(POOLS))
    for rates in fi_curves(cell(POOLS), [-0.2, 0, 0.2, 2], analysis):
        assert rates == pytest.approx([0, 6.767, 23.546, 97.26], rel=3e-3)
