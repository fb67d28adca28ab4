"""The checks that every kind of neuron must pass. A new kind joins them in kinds.py."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import bio2if
from bio2if.analysis.bifurcations import onset
from bio2if.analysis.equilibria import equilibria
from bio2if.analysis.firing import steady_firing
from bio2if.fast.fit import fast_form
from bio2if.fast.fixed_step import FixedStep
from bio2if.plots.overview import analysis
from bio2if.reduction.neuron import KINDS
from bio2if.scoring.spike_times import CURRENTS, Observation, SpikeTimes
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import derivatives
from bio2if.targets.experiments import RECORD_INTERVAL, Experiment
from kinds import EXAMPLES, accommodating
from support import connor_stevens, mean_rate, reduced_example, spikes


@pytest.fixture(scope="module", params=EXAMPLES)
def example(request):
    """A neuron with its fast form, a current, and its spikes in 200 ms of that."""
    make, current = EXAMPLES[request.param]
    neuron = make()
    fast_form(neuron)
    times = spikes(neuron, current, 200)
    assert neuron.kind == request.param
    assert len(times) > 4
    return neuron, current, times


def test_every_kind_is_checked():
    assert KINDS.keys() == EXAMPLES.keys()


def test_it_answers_for_itself(example):
    neuron, *_ = example
    assert isinstance(neuron.name, str)
    assert neuron.area is None or neuron.area > 0
    assert list(neuron.meanings()) == list(neuron.state_units)
    assert len(neuron.scales) == len(neuron.state_names) == len(neuron.initial_state())
    assert neuron.varied.keys() <= neuron.parameters.keys()
    assert hasattr(neuron, "cell") == (neuron.source is not None)
    assert derivatives(neuron, neuron.steady_state(-60.0))[1:] == pytest.approx(0, abs=1e-9)


def test_it_is_saved_and_loaded_whole(example, tmp_path):
    neuron, current, times = example
    neuron.save(tmp_path / "neuron.nc")
    loaded = bio2if.load(tmp_path / "neuron.nc")
    assert (type(loaded), loaded.describe()) == (type(neuron), neuron.describe())
    assert spikes(loaded, current, 200).tolist() == times.tolist()
    ours, theirs = (
        FixedStep(copy.structure, copy.fast_forms[()])(stimuli.constant(current), 200, -60.0)
        for copy in (neuron, loaded)
    )
    assert ours.tolist() == theirs.tolist()
    assert neuron.scorecard is None or neuron.scorecard.equals(loaded.scorecard)
    stored = xr.load_dataset(tmp_path / "neuron.nc")
    assert all("units" in variable.attrs for variable in stored.variables.values())
    # The release knows two kinds, and must not take another for one of them.
    assert stored.attrs["format_version"] == (2 if neuron.kind in ("filters", "kinetic") else 3)


def test_it_is_pickled(example):
    neuron, current, times = example
    assert spikes(pickle.loads(pickle.dumps(neuron)), current, 200).tolist() == times.tolist()


def test_both_integrators_find_its_spikes(example):
    neuron, current, _ = example
    ours, theirs = (spikes(neuron, current, 60, method=m, tolerance=1e-8) for m in ("exact", "BDF"))
    assert len(ours)
    assert ours == pytest.approx(theirs, abs=1e-3)


def test_a_run_goes_on(example):
    neuron, current, times = example
    cut = times[1] + 0.1
    first = bio2if.simulate(neuron, current, cut)
    later = spikes(neuron, current, 200 - cut, initial=first) + cut
    assert later == pytest.approx(times[2:], abs=0.02)


@pytest.mark.parametrize(("method", "error"), [("fast", 0.02), ("exact", 1e-3)])
def test_a_population_fires_like_it(example, method, error):
    neuron, current, times = example
    runs = bio2if.simulate_population(neuron, [current], 200, method=method)
    assert mean_rate(runs["spike_time"].values) == pytest.approx(mean_rate(times), rel=error)


def test_its_parameters_change(example):
    neuron, current, times = example
    with pytest.raises(bio2if.InputError, match="unknown parameter 'none_such'"):
        neuron.with_parameters({"none_such": 1})
    for name in [name for name in neuron.parameters if name.startswith("g")][:1]:
        values = {name: 1.01 * neuron.parameters[name]}
        runs = bio2if.simulate_population(neuron, [current], 200, parameters=values, method="exact")
        changed = spikes(neuron.with_parameters(values), current, 200)
        assert changed == pytest.approx(runs["spike_time"].values, abs=0.02)
        assert changed[-1] != pytest.approx(times[-1], abs=0.05)


def test_it_is_analysed(example):
    neuron, current, _ = example
    late = spikes(neuron, current, 1500)[-5:]
    assert steady_firing(neuron, current).rate == pytest.approx(mean_rate(late), rel=0.01)
    for point in equilibria(neuron, 0.0):
        assert derivatives(neuron, point.state) == pytest.approx(0, abs=1e-6)


def test_its_page_is_drawn(example):
    neuron, *_ = example
    figure, numbers = analysis(neuron)
    assert neuron.name in figure.get_suptitle()
    assert numbers["rate_up"].sel(side="reduced").max() > 10


def test_it_is_scored_against_any_reference(example):
    neuron, current, _ = example
    noise = stimuli.ornstein_uhlenbeck(current, 0.2 * current, 500, 1)
    experiment = Experiment(noise, 500)
    truth = integrate(neuron, noise, 500, record_interval=RECORD_INTERVAL, voltage_only=True)
    observation = Observation(experiment, truth, twin_spikes=truth.spike_time)

    def observe(inputs, _repeat):
        return [observation] * len(inputs)

    unchanged, changed = (
        SpikeTimes(model, observe, can_repeat=False).gammas(CURRENTS)[0]
        for model in (neuron, neuron.with_structure(spike_duration=6.0))
    )
    assert unchanged > 0.9 > changed


@pytest.mark.parametrize("to", ["brian2", "neuron", "nest"])
def test_it_is_exported(example, to, tmp_path):
    """test_exports.py runs such files in the simulators."""
    neuron, *_ = example
    files = neuron.export(to, tmp_path)
    assert all(compile(x.read_text("utf-8"), x, "exec") for x in files if x.suffix == ".py")
    assert neuron.name in (tmp_path / "reduced_neuron.py").read_text("utf-8")


def test_every_runner_finds_a_threshold_that_moves():
    def crossing(_t, y):
        return y[0] + 45 - 0.3 * min(y[1] + 45, 0)

    def field(_t, y):
        return 3.5 - 0.1 * (y[0] + 65) - 0.05 * (y[1] + 65), (y[0] - y[1]) / 20

    crossing.terminal = True
    t, y = 0.0, (-65.0, -65.0)
    truth = []
    while (run := solve_ivp(field, (t, 200), y, events=crossing, rtol=1e-11, atol=1e-11)).status:
        truth.append(run.t[-1])
        t, y = run.t[-1] + 2, (-62.0, run.y[1, -1] + 2)
    neuron = accommodating()
    assert spikes(neuron, 3.5, 200, method="exact", tolerance=1e-9) == pytest.approx(
        truth, abs=1e-5
    )
    stepped = FixedStep(neuron.structure, fast_form(neuron))(stimuli.constant(3.5), 200, -65.0)
    assert stepped == pytest.approx(truth, abs=0.02)
    lanes = bio2if.simulate_population(neuron, [3.5], 200)["spike_time"].values
    assert lanes == pytest.approx(truth, abs=0.2)


def test_rest_ends_at_a_threshold_that_moves():
    """A steady state meets -50 + 0.3 min(V_s + 45, 0) at -365/7 mV."""

    class Lower(type(accommodating())):
        threshold = "-50.0 + 0.3 * min(V_s + 45.0, 0.0)"

    neuron = accommodating()
    point = onset(Lower(neuron.structure, neuron.formula, neuron.parameters))
    assert (point.kind, point.V) == ("threshold", pytest.approx(-365 / 7))
    assert point.current == pytest.approx(0.15 * (65 - 365 / 7))


def test_another_structure_has_no_scorecard():
    neuron = reduced_example()
    assert neuron.with_structure(C=2 * neuron.structure.C).scorecard is None
    assert neuron.with_structure(C=neuron.structure.C).scorecard is neuron.scorecard is not None
    with pytest.raises(bio2if.InputError, match="did you mean 'V_max'"):
        neuron.with_structure(Vmax=-40)


def test_a_structure_takes_numpys_numbers():
    neuron = accommodating()
    other = neuron.with_structure(tau=np.array(neuron.structure.tau), V_r=np.float32(-62))
    assert spikes(other, 3.5, 50).tolist() == spikes(neuron, 3.5, 50).tolist() != []


def test_a_neuron_has_its_cells_area():
    cell = connor_stevens().model_copy(update={"area": 250.0})
    assert bio2if.identify(cell, (0.022, 6.7), 0.58, -40, -25).area == 250
    assert accommodating().area is None


def test_an_unknown_kind_is_named(tmp_path):
    file = tmp_path / "neuron.nc"
    other = tmp_path / "other.nc"
    accommodating().save(file)
    xr.load_dataset(file).assign_attrs(kind="mine").to_netcdf(other)
    with pytest.raises(bio2if.InputError, match=r"unknown kind 'mine'.*import the module"):
        bio2if.load(other)
