"""Below rest: the steps of training and scorecard, the rebound after them, and the warning."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bio2if
from bio2if.errors import OutsideFit
from bio2if.scoring.rebound import SCORED_STEPS, Rebound
from bio2if.simulation import stimuli
from bio2if.targets.cell import survey_cell
from bio2if.targets.spike_threshold import threshold_for_rebounds
from support import ROOT, connor_stevens, fit_example, spikes

CELL = ROOT / "tests/cells/rebound.yaml"


@pytest.mark.parametrize("cell", [lambda: bio2if.load(CELL), lambda: connor_stevens(200)])
def test_the_deepest_step_goes_far_below_rest_and_no_further(cell):
    """The A-current shuts at depth, so a step that it balances at -100 mV can go without limit."""
    steps = survey_cell(cell := cell()).hyperpolarisation
    for holding in steps.holding_currents:
        step = stimuli.steps([0, 300], [holding, steps.step_current(holding, 1.0)])
        assert -115 < bio2if.simulate(cell, step, 900)["V"].min() < -85


def test_a_model_without_the_rebound_is_found_out():
    cell = bio2if.load(CELL)
    steps = Rebound(survey_cell(cell), SCORED_STEPS)
    own, without = (steps.entries(x) for x in (cell, cell.with_parameters({"g_T": 0})))
    assert own["rebound_count_biophysical"][1].sum() > 10
    assert (own["rebound_error"][1], own["sag_error"][1]) == (0, 0)
    assert without["rebound_error"][1] == 100


@pytest.mark.extended
def test_a_neuron_rebounds_as_its_cell():
    neuron = bio2if.reduce(cell := bio2if.load(CELL))
    assert neuron.scorecard.attrs["verdict"] == "good"
    for size, length, least in ((-2.5, 500, 18), (-2.3, 500, 8), (-2.0, 500, 2), (-1.0, 500, 0)):
        step = stimuli.steps([0, 500, 500 + length], [0, size, 0])
        with warnings.catch_warnings(action="error", category=OutsideFit):
            truth, own = (len(spikes(model, step, 2000)) for model in (cell, neuron))
        assert truth >= least
        assert own == pytest.approx(truth, rel=0.2)
    # A deeper step ends in a plateau. When that ends turns on rounding, in the cell too.
    step = stimuli.steps([0, 500, 1000], [0, -3.0, 0])
    counts = [len(spikes(neuron.cell, step, 2000, tolerance=x)) for x in (1e-3, 1e-5, 1e-8)]
    assert 0.8 * min(counts) <= len(spikes(neuron, step, 2000)) <= 1.2 * max(counts) < 16


def test_the_threshold_is_lowered_for_a_rebound_that_dwindles():
    with pytest.warns(bio2if.Assumption, match="miss the default threshold"):
        assert -24 < threshold_for_rebounds(survey_cell(cell := bio2if.load(CELL))) < -16
    assert (
        threshold_for_rebounds(survey_cell(cell.model_copy(update={"spike_threshold": 0.0})))
        is None
    )
    assert threshold_for_rebounds(survey_cell(connor_stevens())) is None


def test_a_run_below_the_fit_warns_also_from_a_file(tmp_path):
    fit_example().save(tmp_path / "n.nc")
    neuron = bio2if.load(tmp_path / "n.nc")
    lowest = neuron.fitted.lowest
    assert lowest == fit_example().fitted.lowest == neuron.scorecard["rebound_step"].min()
    with warnings.catch_warnings(action="error"):
        bio2if.simulate(neuron, lowest, 200)
        bio2if.simulate(neuron, 0, 200, conductances=[bio2if.Conductance(0.2, reversal=-90)])
    with pytest.warns(OutsideFit, match="falls to .* below the fitted"):
        bio2if.simulate(neuron, stimuli.steps([0, 50, 150], [0, 1.2 * lowest, 0]), 200)
    with pytest.warns(OutsideFit, match="below the fitted"):
        bio2if.simulate_population(neuron, [0, 1.2 * lowest], 100)
    # A reader of format 2 passes every key of `fitted` on, and knows only these.
    known = {"parameters", "currents", "noise", "conductance", "voltage", "step_block", "settings"}
    assert json.loads(xr.load_dataset(tmp_path / "n.nc").attrs["fitted"]).keys() <= known


def test_strong_inhibition_is_no_current_below_the_fit():
    fitted = replace(fit_example().fitted, lowest=-3.0, conductance=np.inf)
    g, args = np.full((1, 40), 2.0), {"currents": fitted.currents}
    assert not list(fitted.beyond_inputs(**args, levels=-85 * g, shunts=g))
    assert "below the fitted -3" in next(fitted.beyond_inputs(**args, levels=-120 * g, shunts=g))
