"""Populations against single runs of the same model."""

import math

import numpy as np
import pytest

import bio2if
from bio2if import InputError, Schedule, SimulationError, simulate_population
from bio2if.analysis.scores import coincidence_factor
from bio2if.fast.fit import fast_form
from bio2if.fast.fixed_step import FixedStep
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from support import connor_stevens, drion, mean_rate, published


def three_timescales():
    return published("three", precompensation="full", spike_duration=1.2)


def spikes_of(runs, neuron):
    return runs["spike_time"].values[runs["spike_neuron"].values == neuron]


@pytest.mark.parametrize("make", [connor_stevens, three_timescales, lambda: published("gA47")])
def test_population_agrees_with_single_runs(make):
    currents = np.linspace(8.5, 20, 70)
    runs = simulate_population(make(), currents, duration=1000)
    assert "V" not in runs
    for k in range(0, 70, 9):
        truth = bio2if.simulate(make(), currents[k], 1000, record_interval=None)[
            "spike_time"
        ].values
        assert abs(runs["spike_count"][k] - len(truth)) <= 1
        assert mean_rate(spikes_of(runs, k)) == pytest.approx(mean_rate(truth), rel=0.006)


@pytest.mark.parametrize("make", [connor_stevens, three_timescales])
def test_results_do_not_depend_on_threads_or_neighbours(make):
    options = {"duration": 60, "noise_sd": 4, "seed": 5, "record": [0, 299]}
    serial, threaded = (
        simulate_population(make(), np.full(300, 9.0), threads=n, **options) for n in (1, 3)
    )
    assert serial.identical(threaded)
    alone = simulate_population(make(), [9.0], **options | {"record": True})
    assert np.array_equal(alone["V"][0], serial["V"][0])
    assert not np.array_equal(serial["V"][0], serial["V"][1])
    assert not simulate_population(make(), [9.0], **options | {"record": True, "seed": 6}).equals(
        alone
    )


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_noise_gives_a_passive_membrane_its_analytic_variance(method):
    passive = FormulaNeuron(Structure.paper((1, 5), 1, 0, 0), "0.1 * (V + 65)")
    V = simulate_population(
        passive, np.zeros(200), 1000, noise_sd=0.5, record=True, record_interval=1, method=method
    )["V"]
    assert float(V[:, 100:].std()) == pytest.approx(5 * math.sqrt(5 / 15), rel=0.03)


@pytest.mark.parametrize("make", [connor_stevens, three_timescales])
def test_sampled_currents_and_traces(make):
    samples = np.random.default_rng(0).uniform(0, 25, (3, 40))
    runs = simulate_population(
        make(), samples, sample_interval=2.5, record=True, record_interval=0.5, tolerance=1e-4
    )
    truth = bio2if.simulate(make(), samples[2], sample_interval=2.5, record_interval=0.5)
    assert spikes_of(runs, 2) == pytest.approx(truth["spike_time"].values, abs=0.1)
    assert np.median(np.abs(runs["V"][2] - truth["V"])) < 0.05


def test_table_error_and_tolerance_tighten_the_result():
    neuron = published("gA47")
    truth = bio2if.simulate(neuron, 12, 300, record_interval=None)["spike_time"].values
    usual = simulate_population(neuron, [12], 300)
    tight = simulate_population(neuron, [12], 300, table_error=1e-3, tolerance=1e-4, method="table")
    assert tight.attrs["table_error"] < min(1e-3, usual.attrs["table_error"] / 3)
    assert tight["spike_time"].values == pytest.approx(truth, rel=3e-4)


def test_under_noise_the_lanes_take_the_exports_steps():
    samples = stimuli.ornstein_uhlenbeck(7, 6, 2000, seed=3)
    runs = simulate_population(three_timescales(), samples.values[None], sample_interval=0.1)
    alone = FixedStep(three_timescales().structure, fast_form(three_timescales()))(
        samples, 2000, -65.0
    )
    assert runs["spike_time"].values == pytest.approx(alone, abs=0.01)


def test_the_fast_form_gets_the_noise_that_the_closed_form_gets():
    fast, exact = (
        simulate_population(three_timescales(), [7] * 3, 3000, noise_sd=6, seed=2, method=method)
        for method in ("fast", "exact")
    )
    assert coincidence_factor(spikes_of(exact, 2), spikes_of(fast, 2), 3000) > 0.95


def test_single_precision_follows_a_very_slow_filter():
    structure = Structure.paper((1, 20_000), 1, 0, 0)
    neuron = FormulaNeuron(structure, "(V + 65) + 5 * (V_s + 65)")
    V = simulate_population(neuron, [0.5], 4000, record=True)["V"][0, -1]
    assert float(V) == pytest.approx(float(bio2if.simulate(neuron, 0.5, 4000)["V"][-1]), abs=2e-3)


def test_leaving_the_fast_form_is_computed_and_reported():
    runs = simulate_population(three_timescales(), [-300.0, 10.0], 100, record=[0])
    assert runs.attrs["steps_outside_table"] > 0
    assert runs["V"][0, -1] < -150
    assert runs["V"][0, -1] == pytest.approx(
        float(bio2if.simulate(three_timescales(), -300, 100)["V"][-1]), abs=0.05
    )


@pytest.mark.parametrize(
    ("make", "name", "values", "current"),
    [
        (three_timescales, "g_A", [0, 20, 47.7, 60], 16),
        (connor_stevens, "g_A", [0, 20, 47.7, 60], 16),
        (three_timescales, "V_K", [-74, -73, -72, -71], 16),
        (three_timescales, "g_A", [30] * 4, 16),
        pytest.param(  # it feeds the pool
            lambda: published("drion"),
            "g_CaT",
            [0.2, 0.3, 0.42, 0.55],
            -1,
            marks=pytest.mark.extended,
        ),
        (drion, "g_CaT", [0.2, 0.3, 0.42, 0.55], -1),
    ],
)
def test_each_neuron_has_its_own_conductance(make, name, values, current):
    runs = simulate_population(make(), [current] * 4, 1500, parameters={name: values})
    for k, value in enumerate(values):
        truth = bio2if.simulate(
            make().with_parameters({name: value}), current, 1500, record_interval=None
        )["spike_time"].values
        assert runs["spike_count"][k] == pytest.approx(len(truth), abs=1, rel=0.01)
        assert spikes_of(runs, k)[:8] == pytest.approx(truth[:8], rel=0.02)


def test_only_a_conductance_that_feeds_no_pool_is_linear():
    assert (
        drion().channels_scaled_only_by("g_KCa"),
        drion().channels_scaled_only_by("g_CaT"),
        drion().channels_scaled_only_by("V_K"),
    ) == (["KCa"], [], [])


@pytest.mark.parametrize("make", [connor_stevens, three_timescales])
def test_a_conductance_changes_during_the_run(make):
    schedule = Schedule([0, 200], [[0, 47.7], [47.7, 0]])
    runs = simulate_population(make(), [12, 12], 500, parameters={"g_A": schedule})
    for k, g_A in enumerate((47.7, 0)):
        truth = bio2if.simulate(make().with_parameters({"g_A": g_A}), 12, 300)["spike_time"].values
        assert np.diff(spikes_of(runs, k))[-1] == pytest.approx(np.diff(truth)[-1], rel=0.01)


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_firing_without_end_names_the_neuron(method):
    with pytest.raises(SimulationError, match="neuron 1 fires without end"):
        simulate_population(published("gA47"), [10, 2000], 50, method=method)


@pytest.mark.parametrize(
    ("currents", "options", "message"),
    [
        ([], {}, "one value or one row"),
        ([1, math.inf], {}, r"index \[1\]"),
        ([[1, 2]], {}, "sample_interval"),
        ([1, 2], {"parameters": {"gA": 1}}, "did you mean 'g_A'"),
        ([1, 2], {"parameters": {"g_A": [1, 2, 3]}}, "each of 2 neurons"),
        ([1, 2], {"parameters": {"g_A": [1, -2]}}, "at least 0"),
        ([1, 2], {"parameters": {"g_A": Schedule([1, 2], [1, 2])}}, "start at 0"),
        ([1, 2], {"record": [2]}, "from 0 to 1"),
    ],
)
def test_wrong_arguments(currents, options, message):
    with pytest.raises(InputError, match=message):
        simulate_population(three_timescales(), currents, 10, **options)
