"""Periodic orbits by collocation, and the branches of a bifurcation diagram."""

import numpy as np
import pytest

from bio2if.analysis import cyclic
from bio2if.analysis.branches import cycle_branches
from bio2if.analysis.continuation import orbit_from_firing
from bio2if.analysis.equilibria import equilibria, jacobian
from bio2if.analysis.excitability import excitability
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.phasic import tonic_or_phasic
from bio2if.simulation.integrate import integrate
from cycle_cells import analysed, cell, last_cycle, morris_lecar
from support import published


def cycles_at(branches, current):
    """Return (stable, period, lowest, highest) wherever a branch passes a current."""
    cycles = []
    for branch in branches:
        for k in np.flatnonzero(np.diff(branch.current > current)):
            share = (current - branch.current[k]) / (branch.current[k + 1] - branch.current[k])
            values = np.array([branch.period, branch.lowest, branch.highest])[:, k : k + 2]
            cycles.append((branch.stable[k : k + 2].all(), *values @ [1 - share, share]))
    return sorted(cycles)


@pytest.mark.parametrize(("count", "n"), [(2, 1), (7, 3), (40, 2)])
def test_the_ring_of_blocks_is_solved_like_a_dense_matrix(count, n):
    rng = np.random.default_rng(0)
    blocks, border, ends = (
        rng.normal(size=shape) for shape in ((count, n, 2 * n + 4), (2, count, n), (2, 4))
    )
    dense = np.zeros((count * n + 2, count * n + 4))
    for i, block in enumerate(blocks):
        columns = [*(np.arange(i * n, (i + 2) * n) % (count * n)), -4, -3, -2, -1]
        dense[i * n : (i + 1) * n, columns] = block
    dense[-2:] = np.hstack([border.reshape(2, -1), ends])
    expected = np.linalg.solve(dense[:, :-2], dense[:, -2:]).T
    assert cyclic.solve(blocks, border, ends) == pytest.approx(expected, rel=1e-7, abs=1e-9)


def test_a_planar_multiplier_is_the_exponential_of_the_divergence():
    model, analysis = analysed("ml_homoclinic")
    orbit = orbit_from_firing(
        model, analysis.firing_current, analysis.firing, analysis.span, rising=False
    )
    options = {"initial": orbit.state, "record_interval": orbit.period / 2000}
    states = integrate(model, orbit.current, orbit.period, **options).states[:-1]
    divergence = np.trace(jacobian(model, states), axis1=1, axis2=2).mean()
    assert orbit.multiplier == pytest.approx(np.exp(divergence * orbit.period), rel=2e-3)


@pytest.mark.extended
def test_both_cycles_of_a_bistable_cell_are_those_of_scipy():
    model, analysis = analysed("ml_hopf")
    unstable, stable = cycles_at(cycle_branches(model, analysis, 88, 94), 91)
    field = morris_lecar(91, g_Ca=4.4, V3=2, V4=30, phi=0.04)
    inside = equilibria(model, 91)[0].state + np.array([3, 0])
    # In a plane, an unstable cycle attracts when time runs backward.
    assert unstable == pytest.approx((False, *last_cycle(field, inside, -3000)), abs=0.1)
    assert stable == pytest.approx((True, *last_cycle(field, [30, 0.2], 500)), abs=0.1)


def test_hodgkin_huxley_has_one_branch_from_hopf_point_to_hopf_point():
    (branch,) = cycle_branches(*analysed("hh"), 0, 170)
    assert branch.current[[0, -1]] == pytest.approx([9.78, 154.53], abs=0.005)
    (change,) = np.flatnonzero(np.diff(branch.stable))
    assert branch.stable[-1]
    assert branch.current[change + 1] == pytest.approx(6.264, abs=1e-3)
    for current, rate, height in ((80, 137.0, 55), (100, 147.3, 40)):
        ((_, period, lowest, highest),) = cycles_at([branch], current)
        assert (1000 / period, highest - lowest) == pytest.approx((rate, height), abs=0.6)


def test_branches_are_cut_at_the_currents_asked_for():
    branches = cycle_branches(*analysed("hh"), 7, 7.5)
    assert sorted(branch.stable.mean() for branch in branches) == [0, 1]
    assert [sorted(branch.current[[0, -1]]) for branch in branches] == [[7, 7.5]] * 2
    assert cycle_branches(*analysed("hh"), -20, 5) == cycle_branches(*analysed("hh"), 9, 9) == []


@pytest.mark.parametrize(
    "name", [pytest.param("ml_snic", marks=pytest.mark.extended), "ml_homoclinic"]
)
def test_a_branch_of_endless_period_reaches_its_end(name):
    model, analysis = analysed(name)
    (branch,) = cycle_branches(model, analysis, 30, 120)
    assert branch.current[-1] == pytest.approx(analysis.lowest_current, abs=0.02)
    assert (branch.stable[0], branch.stable[-1]) == (False, True)
    assert branch.period.argmax() == len(branch.period) - 1


@pytest.mark.parametrize("hold", [0.0, 1.43])
def test_a_neuron_has_hybrid_cycles_and_unstable_ones_below_its_threshold(hold):
    neuron = published("gA0", spike_duration=hold)
    small, hybrid = cycle_branches(neuron, excitability(neuron), -8, 5)
    assert not small.stable.any()
    assert small.highest.max() == pytest.approx(-45, abs=0.5)
    assert hybrid.stable.all()
    assert hybrid.highest == pytest.approx(-45)
    assert hybrid.period[-1] == pytest.approx(1000 / 236.25 + hold, rel=5e-3)


@pytest.mark.extended
def test_a_burster_has_its_bursts_and_its_tonic_cycles():
    model, analysis = analysed("butera")
    branches = cycle_branches(model, analysis, -1, 30)
    for current, pattern in ((0, "bursting"), (20, "tonic")):
        firing = steady_firing(model, current)
        periods = [period for stable, period, *_ in cycles_at(branches, current) if stable]
        assert firing.pattern == pattern
        assert periods == pytest.approx([firing.intervals.sum()], rel=0.1)


@pytest.mark.extended
def test_a_phasic_cell_has_no_cycles():
    model = cell("rothman_manis")
    assert cycle_branches(model, tonic_or_phasic(model), 0, 1000) == []
