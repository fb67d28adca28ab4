"""Runs that are refused, that stall, or that leave what a neuron was fitted for."""

import warnings

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, InputError, OutsideFit, SimulationError, simulate
from bio2if.simulation import stimuli
from support import (
    HH_CELL,
    connor_stevens,
    reduced_example,
    spikes,
    written,
)

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption", "error::bio2if.OutsideFit")
HH = HH_CELL.read_text(encoding="utf-8")


def test_masked_currents_of_a_population():
    with pytest.raises(InputError, match="masked"):
        bio2if.simulate_population(connor_stevens(), np.ma.masked_greater([1, 999.0], 5), 5)


@pytest.mark.parametrize("name", ["time", "I_app"])
def test_a_state_with_the_name_of_a_result(tmp_path, name):
    cell = written(tmp_path, HH + f"pools: {{{name}: {{derivative: 1 - {name}}}}}")
    assert len(spikes(cell, 10, 20)) == 2
    with pytest.raises(InputError, match=f"state {name} .* rename it"):
        simulate(cell, 10, 20, states=True)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("capacitance: 1e-6", "capacitance, which is 1e-06"),
        (
            "spike_threshold: 0\npools: {c: {derivative: 1e8 * (V - c)}}",
            "pool c has a time constant",
        ),
    ],
)
def test_a_solver_that_cannot_advance_says_why(tmp_path, more, cause):
    warnings.simplefilter("ignore", Assumption)
    cell = written(tmp_path, HH + more)
    with pytest.raises(SimulationError, match=cause):
        simulate(cell, 10, 500)
    with pytest.raises(SimulationError, match=cause):
        bio2if.simulate_population(cell, [10], 500)


def test_a_neuron_warns_beyond_its_fit_and_not_within(tmp_path):
    reduced_example().save(tmp_path / "n.nc")
    neuron = bio2if.load(tmp_path / "n.nc")
    card = neuron.scorecard
    low, high = float(card["current"].min()), float(card["current"].max())
    named = f"outside the fitted {low:.3g} to {high:.3g}"
    for mean, sd in zip(card["noise_mean"].values, card["noise_sd"].values, strict=True):
        simulate(neuron, stimuli.ornstein_uhlenbeck(mean, sd, 3000, seed=3))
    bio2if.simulate_population(neuron, [-5, 0, high], 100)
    beyond = high + 0.2 * (high - low)
    late = np.repeat([0, beyond, 0], 800)
    for call in (
        lambda: simulate(neuron, beyond, 100),
        lambda: simulate(neuron, late, sample_interval=0.1),
        lambda: simulate(neuron, 0, 100, conductances=[bio2if.Conductance(beyond / 50, 0)]),
        lambda: bio2if.simulate_population(neuron, [0, beyond], 100),
        lambda: bio2if.simulate_population(neuron, [0 * late, late], sample_interval=0.1),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        assert any(named in str(warning.message) for warning in caught)
    changed = neuron.with_parameters({"g_K": 12})
    for call in (
        lambda: simulate(changed, 0, 1),
        lambda: changed.export("brian2", tmp_path / "export"),
        lambda: bio2if.simulate_population(neuron, [0], 1, parameters={"g_K": 12}),
    ):
        with pytest.raises(OutsideFit, match="g_K is 12, outside the fit, which was made at 10"):
            call()
