"""The choice of the smallest neuron that is good, its evidence, and the size comparison."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bio2if
from bio2if import tuning
from bio2if.analysis.scores import coincidence_factor, jackknife_gammas
from bio2if.cli.terminal import show_scorecard
from bio2if.fast.fixed_step import FixedStep
from bio2if.methods.kinetic.runs import collect_runs
from bio2if.methods.kinetic.trace_fit import fit_on_traces
from bio2if.plots.scorecard import scorecard_figure
from bio2if.scoring.candidates import Candidate
from bio2if.scoring.checks import Check
from bio2if.scoring.selection import Goal, check_fast_forms
from bio2if.scoring.spike_times import CONDUCTANCES, CURRENTS, Margin
from bio2if.scoring.test_set import TargetTestSet
from bio2if.simulation import stimuli
from bio2if.targets.cell import survey_cell
from support import ROOT, drion, reduced_example, spikes


def candidate(size, merit, margin=None, error=0.01, fair=True, pattern=True):
    good = margin is not None and margin >= 0
    checks = Check("synapses", "", fair, good), Check("pattern", "", True, pattern)
    margins = (Margin(0.1, 0.01), Margin(margin, error)) if margin is not None else ()
    neuron = SimpleNamespace(structure=SimpleNamespace(timescales=size))
    card = xr.Dataset({"gamma_error": ("level", [error] * 3)})
    return Candidate(neuron, [], merit, card, checks, margins)


def chosen(candidates, choose="good"):
    return Goal(choose).select(candidates).size


SIZES = [
    candidate(2, 0.1, fair=False, pattern=False),
    candidate(3, 0.3, fair=False),
    candidate(4, 0.75),
    candidate(7, 0.93, 0.04),
    candidate(13, 1.0, 0.1),
]


@pytest.mark.parametrize(
    ("choose", "size"), [("good", 7), ("fair", 4), ("pattern", 3), ("best", 13)]
)
def test_each_choice_takes_its_size(choose, size):
    assert chosen(SIZES, choose) == chosen(SIZES[::-1], choose) == size


@pytest.mark.parametrize(("errors", "size"), [({}, 7), ({7: 4.8}, 13), ({7: 4.8, 13: 2.0}, 13)])
def test_a_neuron_whose_fast_form_misses_its_rates_gives_way(errors, size):
    def form_of(neuron):
        return SimpleNamespace(rate_error=errors.get(neuron.structure.timescales, 0.2))

    one = Goal().select(judged := check_fast_forms(SIZES, Goal(), form_of))
    assert (one.size, one.is_surely_good) == (size, size not in errors)
    assert {x.size for x in judged if x.checks[-1].name == "fast form"} == errors.keys()


def test_a_borderline_neuron_gives_way_only_to_one_that_is_clearly_closer():
    assert chosen([candidate(2, 0.9, 0.01), candidate(3, 1.0, 0.1)]) == 3
    assert chosen([candidate(6, 0.7, 0.04, 0.04), candidate(8, 0.8, 0.1, 0.04)]) == 6


def test_without_a_good_one_the_smallest_of_the_closest_is_taken():
    assert chosen([candidate(3, 0.6), candidate(4, 0.8), candidate(6, 0.81)]) == 4


def test_leaving_out_a_stretch_is_scoring_the_rest():
    rng = np.random.default_rng(1)
    truth = np.arange(10.0, 1000, 20) + rng.uniform(-3, 3, 50)
    own = (truth + rng.normal(0, 1.5, 50))[rng.random(50) < 0.8]
    rest = [coincidence_factor(*(x[x // 200 != k] for x in (truth, own)), 800) for k in range(5)]
    assert jackknife_gammas(truth, own, 1000, 5) == pytest.approx(rest)


def test_noise_is_added_only_while_a_margin_is_borderline():
    neuron = reduced_example()
    test_set = TargetTestSet.for_validation(survey_cell(neuron.cell), 0, duration_share=0.2)

    def settled(one, **options):
        times = test_set.respond(one, rough=True).spike_times
        margin = times.repeat_until_decided(CURRENTS, **options)
        return margin, times.entries()["scored_time"][1][0], times

    margin, time, _ = settled(neuron.with_structure(C=3.0))
    assert (margin.size < -0.3, time) == (True, 2000)
    margin, time, times = settled(neuron, accept=1e9)
    assert (margin.size > 0, time) == (True, 2000 * tuning.MOST_NOISE_RUNS / 3)
    first, second = (test_set.observe(CURRENTS, repeat)[0].experiment for repeat in (0, 1))
    assert not np.array_equal(first.input.current.values, second.input.current.values)
    assert times.add_repeat(CONDUCTANCES)
    assert times.entries()["conductance_scored_time"][1] == 4000


def rebounding():
    cell = bio2if.load(ROOT / "tests/cells/rebound.yaml")
    return cell.model_copy(update={"spike_threshold": 0.0})


@pytest.mark.extended
def test_a_fit_on_traces_brings_a_small_neuron_closer_and_keeps_its_steady_states(tmp_path):
    cell = rebounding()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "TRACE_FIT_GAMMA_SHARE", np.inf)
        patch.setattr("bio2if.methods.kinetic.building.polish_reset", lambda neuron, *_: neuron)
        plain = bio2if.reduce(cell, timescales=3, kinetics="nonlinear", V_max=-2.4, fast=False)
    runs = collect_runs([survey_cell(cell)], 0, -2.4, ThreadPoolExecutor(2))
    fit_on_traces(replace(plain, scorecard=None), runs).save(tmp_path / "n.nc")
    refined, noise = bio2if.load(tmp_path / "n.nc"), stimuli.ornstein_uhlenbeck(0.6, 0.6, 20_000, 7)
    truth = spikes(cell, noise)
    before, after = (coincidence_factor(truth, spikes(x, noise), 20_000) for x in (plain, refined))
    assert after > before + 0.05
    V = np.linspace(-100, -45, 12)
    assert refined.I_ion(V, V, V) == pytest.approx(plain.I_ion(V, V, V))
    assert refined.kinetics.rate_factors
    slower = replace(refined, kinetics=replace(refined.kinetics, rate_factors={"n_K": 0.7}))
    stepped = FixedStep(slower.structure, slower.bare_form({}))
    own = stepped(stimuli.constant(2.0), 100, slower.initial_state(), dt=0.005)
    assert own == pytest.approx(spikes(slower, 2.0, 100), abs=0.1)
    assert own[2] != pytest.approx(spikes(refined, 2.0, 100)[2], abs=0.5)


@pytest.mark.extended
def test_a_fit_on_traces_never_costs_a_neuron_its_export():
    """On this cell it makes a spike rise within one step, and the rates 45 % off."""
    cell = rebounding()
    neuron = bio2if.reduce(cell, timescales=3, kinetics="nonlinear")
    assert neuron.scorecard["fast_rate_error"] < 2


def check_size_comparison(neuron, most):
    card, size = neuron.scorecard, neuron.structure.timescales
    assert (size <= most, card.attrs["verdict"]) == (True, "good")
    assert card["trade_variables"][card["trade_chosen"] == 1].values.tolist() == [size]
    smaller = card["trade_variables"] < size
    assert set(card["trade_variables"][smaller].values) == set(range(2, size))
    assert "good" not in card["trade_verdict"][smaller]
    assert "paper" in card["trade_kind"]


@pytest.mark.extended
def test_a_bursting_cortical_cell_keeps_few_variables(capsys, tmp_path):
    bio2if.reduce(bio2if.load(ROOT / "tests/cells/cortical_burster.yaml")).save(tmp_path / "n.nc")
    check_size_comparison(neuron := bio2if.load(tmp_path / "n.nc"), 6)
    show_scorecard(neuron)
    assert f"{neuron.structure.timescales} < kinetics" in " ".join(capsys.readouterr().out.split())
    assert "Cost by size" in [ax.get_title() for ax in scorecard_figure(neuron).axes]


@pytest.mark.extended
def test_the_right_patterns_take_fewer_variables_than_spike_times():
    neuron = bio2if.reduce(drion(), choose="pattern", fast=False)
    assert neuron.structure.timescales < 6
    assert neuron.scorecard["pattern_agreement"] >= 85
