"""Thresholds, continued runs, stalls and threads. Spike counts are those of SciPy's LSODA."""

import os
import signal
import threading
import time
import warnings

import numpy as np
import pytest
import xarray as xr

import bio2if
from bio2if import Assumption, InputError, OutsideFit, SimulationError, simulate
from bio2if.fitting.data.input_ranges import counting_threshold, survey
from bio2if.runtime.threads import available_threads
from bio2if.simulation import stimuli
from support import (
    HH_CELL,
    ROOT,
    connor_stevens,
    drion,
    published,
    reduced_example,
    spikes,
    written,
)

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption", "error::bio2if.OutsideFit")
HH = HH_CELL.read_text(encoding="utf-8")
FROM_REST = ('"V + 65"', "V", "50", "115", "-77", "-12", "-54.387", "10.613")


def test_a_threshold_is_found_for_low_spikes():
    with pytest.warns(Assumption, match="to -11 mV, so they are counted at"):
        cell = bio2if.load(ROOT / "tests/cells/inapk_homoclinic.yaml")
    assert len(spikes(cell, 5, 100)) == 52


def test_a_cell_that_rests_at_zero(tmp_path):
    with pytest.warns(Assumption, match="start at its rest of 0 mV"):
        cell = written(tmp_path, HH, *FROM_REST)
    assert [len(spikes(cell, current, 500)) for current in (0, 10)] == [0, 35]


def test_spikes_that_shrink_are_counted_unless_a_threshold_is_stated(tmp_path):
    cell = bio2if.load(HH_CELL)
    with pytest.warns(Assumption, match="as low as -4 mV"):
        assert len(spikes(cell, 70, 500)) == 66
    with pytest.warns(Assumption, match="as low as -4 mV"):
        runs = bio2if.simulate_population(cell, [10, 70], 501)
    assert runs["spike_count"].values.tolist() == [35, 66]
    with pytest.warns(Assumption, match="64 large oscillations"):
        assert len(spikes(cell, 70, 500, threshold=0)) == 2
    with pytest.warns(Assumption, match="64 large oscillations"):
        bio2if.simulate_population(written(tmp_path, HH + "spike_threshold: 0"), [70], 500)


def test_what_the_input_alone_does_to_the_voltage_is_no_oscillation():
    square = np.tile(np.repeat([-200.0, 0.0], 200), 10)
    assert np.ptp(simulate(connor_stevens(), square, sample_interval=0.1)["V"].values) > 50
    for cell, mean, sd in ((connor_stevens(), 0, 15), (drion(), -1.6, 1)):
        assert len(spikes(cell, stimuli.ornstein_uhlenbeck(mean, sd, 5000, seed=1))) > 10


@pytest.mark.parametrize(
    ("make", "current", "method"),
    [
        (drion, 0, "compiled"),
        (lambda: published("three", spike_duration=7), 12, "compiled"),
        (lambda: published("three", spike_duration=7), 12, "BDF"),
        (reduced_example, 6, "compiled"),
    ],
)
def test_a_run_in_pieces_is_the_whole_run(tmp_path, make, current, method):
    model, run, found = make(), None, []
    for k in range(20):
        run = simulate(model, current, 5, initial=run, method=method, record_interval=0.3)
        found += (5 * k + run["spike_time"].values).tolist()
        if k == 9:
            run.to_netcdf(tmp_path / "run.nc")
            run = xr.load_dataset(tmp_path / "run.nc").isel(time=-1)
    assert len(found) > 1
    assert found == pytest.approx(spikes(model, current, 100, method=method), abs=0.02)


def test_a_run_that_was_cut_goes_on_from_the_cut():
    whole = simulate(drion(), 0, 100, states=True)
    rest = simulate(drion(), 0, 60, initial=whole.sel(time=40, method="nearest"))
    assert rest["V"].values == pytest.approx(whole["V"].values[1600:], abs=0.5)
    with pytest.raises(InputError, match="states=True"):
        simulate(drion(), 0, 5, initial=simulate(drion(), 0, 5).isel(time=3))
    with pytest.raises(InputError, match="of another model"):
        simulate(connor_stevens(), 0, 5, initial=whole)


def test_states_by_name():
    cell = bio2if.load(HH_CELL)
    start = simulate(cell, 0, 1, initial={"V": -70, "h_Na": 0.2}, states=True).isel(time=0)
    steady = simulate(cell, 0, 1, initial=-70, states=True).isel(time=0)
    assert [start[name] for name in ("V", "h_Na", "n_K")] == [-70, 0.2, steady["n_K"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": [0.05, 0.6, 0.32, -65]}, "n_K must lie between 0 and 1.* V, m_Na, h_Na, n_K"),
        ({"initial": {"h": 0.5}}, "unknown state 'h'"),
        ({"initial": {"V": float("nan")}}, "must be finite"),
        ({"initial": [-65, 0.1]}, "takes 4 values"),
        ({"current": np.ma.masked_greater([1, 999.0], 5), "sample_interval": 1}, "2 is masked"),
        ({"current": np.ma.masked}, "masked"),
    ],
)
def test_impossible_starts_and_hidden_values(options, message):
    with pytest.raises(InputError, match=message):
        simulate(bio2if.load(HH_CELL), **{"current": 0, "duration": 2} | options)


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
        assert any(named in str(one.message) for one in caught)
    changed = neuron.with_parameters({"g_K": 12})
    for call in (
        lambda: simulate(changed, 0, 1),
        lambda: changed.export("brian2", tmp_path / "export"),
        lambda: bio2if.simulate_population(neuron, [0], 1, parameters={"g_K": 12}),
    ):
        with pytest.raises(OutsideFit, match="g_K is 12, outside the fit, which was made at 10"):
            call()


@pytest.mark.parametrize(
    "work",
    [
        lambda report: simulate(drion(), 0, 1e8, record_interval=None, progress=report),
        lambda report: bio2if.simulate_population(drion(), [0, 0], 1e8, progress=report),
        lambda report: bio2if.simulate_population(reduced_example(), [0], 1e8, progress=report),
        lambda report: bio2if.reduce(connor_stevens(), progress=report),
    ],
)
def test_long_work_reports_and_ends_on_ctrl_c(work):
    reduced_example()
    seen = []

    def report(_stage, done):
        seen.append(done)
        if done > 0:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(KeyboardInterrupt):
        work(report)
    signal.signal(signal.SIGINT, before)
    assert 0 < seen[-1] < 0.9
    while any(one.name.startswith("ThreadPool") and _is_busy() for one in threading.enumerate()):
        pass  # a thread that did not stop would keep this test running for hours


def _is_busy():
    before = time.process_time()
    time.sleep(0.1)
    return time.process_time() - before > 0.05


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"])
def test_limits_on_threads(monkeypatch, name):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "environ", {name: "3,2"})
    assert available_threads() == 3
    monkeypatch.setattr(os, "environ", {name: "many"})
    assert available_threads() == 64


def test_reprs_are_short():
    assert repr(connor_stevens()) == "<Cell 'connor_stevens': channels Na, K, A, L>"
    assert (
        repr(published("gA47")) == "<ReducedNeuron 'connor_stevens': 2 variables, V_max = -40.0 mV>"
    )


def test_reduce_counts_spikes_that_shrink_within_its_range():
    cell = bio2if.load(HH_CELL)
    assert counting_threshold(survey(cell)) is None
    with pytest.warns(Assumption, match="miss the default threshold"):
        assert -40 < counting_threshold(survey(cell, (10, 50))) < -10
