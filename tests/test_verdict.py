"""What a scorecard says, and the measures behind it."""

import math

import numpy as np
import pytest
import xarray as xr

import bio2if
from bio2if.analysis.excitability import block_current, excitability
from bio2if.analysis.phasic import phasic
from bio2if.analysis.scores import coincidence_error, coincidence_factor
from bio2if.scoring.checks import verdict
from support import PHASIC_CELL, connor_stevens


def card(gamma=0.97, twin=0.99, cell=("tonic",) * 12, neuron=("tonic",) * 12, **others):
    levels = {"gamma": gamma, "gamma_twin": twin, "gamma_error": 0.02}
    scalars = {
        "fi_error": 0.5,
        "pattern_agreement": 100 * np.mean(np.equal(cell, neuron)),
        "type_biophysical": "I",
        "type_reduced": "I",
        "conductance_gamma": gamma,
        "conductance_gamma_twin": twin,
        "conductance_gamma_error": 0.02,
    }
    return xr.Dataset(
        {name: ("level", [value] * 3) for name, value in levels.items()}
        | {
            "pattern_biophysical": ("current", list(cell)),
            "pattern_reduced": ("current", list(neuron)),
        }
        | scalars
        | others
    )


def rebound(own, error, sag=0.1):
    counts = {"biophysical": [0, 8], "reduced": [0, own]}
    entries = {f"rebound_count_{side}": ("rebound", x) for side, x in counts.items()}
    return entries | {"rebound_error": error, "sag_error": sag}


@pytest.mark.parametrize(
    ("entries", "grade", "words"),
    [
        ({}, "good", "Γ = 0.97 ± 0.01"),
        ({"gamma": 0.67, "twin": 0.7}, "good", "scores 0.70 against itself"),
        ({"gamma": 0.67}, "poor", "against the twin's 0.99"),
        ({"gamma": 0.1, "twin": 0.1}, "poor", "Do not rely on it for spike times"),
        (rebound(9, 12.5), "good", "rebound and firing pattern"),
        (rebound(10, 25), "fair", "rebound (10 spikes for the cell's 8"),
        (rebound(16, 100), "poor", "Do not rely on it for rebound"),
        (rebound(8, 0, sag=5), "fair", "below rest (5.0 mV off)"),
        ({"conductance_gamma": 0.8}, "fair", "under conductances"),
        ({"conductance_gamma": math.nan, "fi_error": math.nan}, "good", "all follow"),
        ({"cell": ("bursts of 4", *["tonic"] * 11)}, "poor", "it never does"),
    ],
)
def test_verdicts(entries, grade, words):
    found, reasons = verdict(card(**entries), runaway=False)
    assert found == grade
    assert words in reasons


def test_the_error_of_gamma_is_its_spread_over_repeats():
    rng, gammas, errors = np.random.default_rng(0), [], []
    for _ in range(150):
        truth = np.cumsum(rng.uniform(20, 60, 200))
        model = truth + 8 * np.repeat(rng.random(40) < 0.2, 5)  # misses come five in a row
        gammas.append(coincidence_factor(truth, model, 8000))
        errors.append(coincidence_error(truth, model, 8000))
    assert np.mean(errors) == pytest.approx(np.std(gammas), rel=0.2)


@pytest.mark.filterwarnings("ignore::bio2if.Assumption")
def test_block_lies_between_currents_that_oscillate_and_that_do_not():
    cell = connor_stevens()
    block = block_current(cell, excitability(cell))
    below, above = (
        np.ptp(bio2if.simulate(cell, f * block, 300)["V"].sel(time=slice(250, None)).values)
        for f in (0.97, 1.03)
    )
    assert below > 10
    assert above < 0.01


def test_a_phasic_cell_fires_once_from_its_rheobase_on():
    cell = bio2if.load(PHASIC_CELL)
    found = phasic(cell)
    counts = [
        bio2if.simulate(cell, f * found.first_current, 300, initial=found.last_state)[
            "spike_time"
        ].size
        for f in (0.98, 1.02, 3)
    ]
    assert (found.type, counts) == ("III", [0, 1, 1])
    assert phasic(cell.with_parameters({"g_Na": 0})) is None
