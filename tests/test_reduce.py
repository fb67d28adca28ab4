"""The automatic reduction, judged on currents made here, which it cannot have seen."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import lfilter

import bio2if
from bio2if import InputError, ReductionError
from bio2if.analysis.excitability import excitability, fi_curves
from bio2if.analysis.firing import steady_firing
from bio2if.analysis.scores import coincidence_factor, rate_error
from bio2if.cells import equations
from bio2if.errors import OutsideFit
from bio2if.methods.filters.polish import polish_periods
from bio2if.scoring.test_set import TargetTestSet
from bio2if.simulation.integrate import integrate
from bio2if.simulation.stimuli import sampled
from bio2if.targets.cell import survey_cell
from support import (
    EXAMPLE_CELL,
    PHASIC_CELL,
    connor_stevens,
    drion,
    needs_neuroml,
    shared_cell,
    stored,
)


def noise(mean, sd, duration, tau=5, seed=2021):
    memory = np.exp(-0.1 / tau)
    kicks = np.random.default_rng(seed).standard_normal(10 * duration)
    return mean + sd * lfilter([np.sqrt(1 - memory**2)], [1, -memory], kicks)


def gamma_and_rate(neuron, mean, sd, duration=30_000):
    current = sampled(noise(mean, sd, duration), 0.1)
    truth, spikes = (
        integrate(model, current, duration, tolerance=1e-3).spike_time
        for model in (neuron.cell, neuron)
    )
    return coincidence_factor(truth, spikes, duration), 1000 * len(truth) / duration


def gamma_under_conductances(neuron, duration=20_000):
    drive = [
        bio2if.Conductance(np.maximum(noise(mean, sd, duration, tau, seed=k), 0), reversal)
        for k, (mean, sd, tau, reversal) in enumerate([(0.25, 0.1, 2.7, 0), (0.3, 0.15, 10.5, -75)])
    ]
    options = {"sample_interval": 0.1, "conductances": drive, "record_interval": None}
    truth, spikes = (bio2if.simulate(m, 0, **options)["spike_time"] for m in (neuron.cell, neuron))
    assert len(truth) > 300
    return coincidence_factor(truth, spikes, duration)


def check_fast_form(neuron):
    """`simulate` takes it, to the closed form's result, and leaves it where it does not hold."""
    fast, exact = (bio2if.simulate(neuron, 12, 1000, method=m) for m in ("compiled", "exact"))
    assert [json.loads(run.attrs["settings"])["fast_form"] for run in (fast, exact)] == [
        True,
        False,
    ]
    assert fast["spike_time"].values == pytest.approx(exact["spike_time"].values, rel=2e-3)
    with pytest.warns(OutsideFit, match="below the fitted"):
        fast, exact = (bio2if.simulate(neuron, -300, 100, method=m) for m in ("compiled", "exact"))
    assert float(fast["V"][-1]) == pytest.approx(float(exact["V"][-1]), abs=1e-3)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("g_A", "noise", "gamma", "currents", "error", "kind"),
    [
        (47.7, (7, 6), 0.96, (8.5, 10, 12, 20), 3, "I"),
        (0, (-8, 5), 0.96, (-6, -4, 0, 5), 3, "II"),
        (200, (65, 15), 0.85, (72, 75, 80, 90), 10, "II*"),
    ],
)
def test_connor_stevens(g_A, noise, gamma, currents, error, kind):
    cell = connor_stevens(g_A)
    best = {"fast": False, "kinetics": "nonlinear", "choose": "best"}
    options = {"kinetics": "linear"} if g_A == 47.7 else best
    neuron = bio2if.reduce(cell, **options)
    assert gamma_and_rate(neuron, *noise)[0] >= gamma
    truth, rates = (fi_curves(model, currents, excitability(model))[1] for model in (cell, neuron))
    assert rate_error(truth, rates) <= error
    assert neuron.scorecard["type_reduced"] == kind
    V = np.linspace(-90, -45, 10)
    shares = neuron.channel_currents(*[V] * neuron.structure.timescales)
    assert np.allclose(shares, equations.channel_currents(cell, equations.steady_state(cell, V)))
    if g_A == 47.7:
        assert neuron.scorecard["gamma_fast"].mean() > neuron.scorecard["gamma"].mean() - 0.03
        assert neuron.structure.timescales == 3
        check_fast_form(neuron)
        assert gamma_under_conductances(neuron) >= 0.93
        # with the structure kept, the type follows the cell's along g_A
        moved = [neuron.with_parameters({"g_A": g}) for g in range(0, 201, 10)]
        truths = [excitability(one.cell) for one in moved]
        assert (
            np.mean(
                [
                    excitability(one, t.span).type == t.type
                    for one, t in zip(moved, truths, strict=True)
                ]
            )
            >= 0.9
        )


@pytest.mark.extended
def test_by_default_connor_stevens_keeps_two_gates_and_no_filters_are_tried():
    neuron = bio2if.reduce(connor_stevens())
    assert (neuron.kind, neuron.structure.timescales) == ("kinetic", 3)
    assert neuron.scorecard.attrs["verdict"] == "good"
    assert "filters" not in neuron.scorecard["trade_kind"]
    assert gamma_and_rate(neuron, 7, 6)[0] >= 0.96
    assert gamma_under_conductances(neuron) >= 0.93


@pytest.mark.extended
def test_drion_bursts_and_keeps_its_spike_times():
    neuron = bio2if.reduce(drion(), fast=False)
    assert 1000 / steady_firing(neuron, 0).rate == pytest.approx(44.72, rel=0.01)
    bursts = steady_firing(neuron, -1.6).bursts
    assert bursts.spikes == 4
    assert bursts.period == pytest.approx(391.62, rel=0.01)
    twin = drion().model_copy(update={"capacitance": 1.01})
    current = sampled(noise(-1.6, 1, 30_000), 0.1)
    truth, ours, twins = (integrate(m, current, 30_000).spike_time for m in (drion(), neuron, twin))
    assert coincidence_factor(truth, ours, 30_000) >= 0.85 * coincidence_factor(
        truth, twins, 30_000
    )
    assert neuron.scorecard.attrs["verdict"] == "good"
    assert neuron.structure.timescales <= 6


@needs_neuroml
@pytest.mark.parametrize(("name", "noise"), [("nml2_hh", (1, 2.2)), ("pospischil_rs", (2.5, 1.5))])
@pytest.mark.extended
def test_neuroml_cells(name, noise):
    gamma, rate = gamma_and_rate(bio2if.reduce(shared_cell(name), fast=False), *noise)
    assert 10 <= rate <= 30
    assert gamma >= 0.9


@pytest.mark.extended
def test_a_phasic_cell():
    cell = bio2if.load(PHASIC_CELL)
    with pytest.raises(ReductionError, match="only phasically"):
        bio2if.reduce(cell, "paper")
    neuron = bio2if.reduce(cell, fast=False)
    gamma, rate = gamma_and_rate(neuron, 50, 220, 15_000)
    assert rate > 10
    assert gamma >= 0.85
    assert neuron.scorecard["type_reduced"] == "III"
    assert bio2if.simulate(neuron, 500, 300)["spike_time"].size == 1


def test_linear_filters_follow_a_small_cell():
    cell = bio2if.load(EXAMPLE_CELL)
    neuron = bio2if.reduce(cell, timescales=2, precompensation="none", fast=False)
    assert neuron.kind == "filters"
    assert neuron.scorecard["gamma"].mean() > 0.9
    assert neuron.scorecard["fi_error"] < 2


def test_wrong_periods_are_mended_in_closed_loop():
    fitted = stored("format2_filters")
    neuron = fitted.with_structure(C=1.1 * fitted.structure.C)
    test_set = TargetTestSet.for_validation(survey_cell(neuron.cell), 0)

    def firing_of(model):
        return [steady_firing(model, current) for current in test_set.currents]

    def error_of(model):
        true_rates = [firing.rate for firing in test_set.true_firing]
        return rate_error(true_rates, [firing.rate for firing in firing_of(model)])

    with ThreadPoolExecutor(1) as pool:
        polished = polish_periods(neuron, test_set, firing_of(neuron), pool)
    assert error_of(polished) < error_of(neuron) / 3


@pytest.mark.extended
def test_overrides_seed_and_storage(tmp_path):
    options = {
        "timescales": 2,
        "V_max": -35,
        "spike_duration": 2.5,
        "precompensation": "simple",
        "voltage_range": (-110, 0),
        "seed": 3,
    }
    stages = []
    one = bio2if.reduce(
        bio2if.load(EXAMPLE_CELL),
        threads=1,
        progress=lambda _, done: stages.append(done),
        **options,
    )
    two = bio2if.reduce(bio2if.load(EXAMPLE_CELL), threads=2, **options)
    s = one.structure
    assert (s.timescales, s.V_max, s.spike_duration, s.precompensation, one.ranges[0][0]) == (
        2,
        -35,
        2.5,
        "simple",
        -110,
    )
    assert stages == sorted(stages)
    assert stages[-1] == 1
    one.save(tmp_path / "n.nc")
    for other in (two, bio2if.load(tmp_path / "n.nc")):
        assert (other.structure, other.ranges) == (s, one.ranges)
        assert other.I_ion(-55, -48) == one.I_ion(-55, -48)
        assert other.scorecard.identical(one.scorecard)
        assert bio2if.simulate(other, 5, 100).equals(bio2if.simulate(one, 5, 100))


@pytest.mark.extended
def test_a_spike_duration_shorter_than_the_spike_only_costs_its_time():
    cell = bio2if.load(EXAMPLE_CELL)
    neuron = bio2if.reduce(cell, spike_duration=0, fast=False)
    assert neuron.structure.timescales == 2  # as many as the cell has
    assert neuron.structure.spike_duration == 0
    assert steady_firing(neuron, 5).rate == pytest.approx(steady_firing(cell, 5).rate, rel=0.15)


def test_a_cell_that_does_not_spike_gets_a_plain_message():
    with pytest.raises(ReductionError, match="does not spike"):
        bio2if.reduce(connor_stevens().with_parameters({"g_Na": 0}))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "papr"},
        {"timescales": 7},
        {"timescales": 5, "kinetics": "linear"},
        {"kinetics": "nonlinaer"},
        {"vary": {"gA": (0, 1)}},
        {"vary": {"g_A": (5, 1)}},
        {"vary": {"g_A": (-5, 1)}},
        {"vary": {"g_A": 5}},
        {"vary": ["g_A"]},
        {"vary": {"g_A": (0, 200)}, "method": "paper"},
        {"V_max": 40},
        {"seed": -1},
        {"choose": "smallest"},
        {"choose": "pattern", "timescales": 3},
        {"choose": "best", "method": "paper"},
        {"operating_range": (5, 1)},
    ],
)
def test_wrong_options(options):
    with pytest.raises(InputError):
        bio2if.reduce(connor_stevens(), **options)
