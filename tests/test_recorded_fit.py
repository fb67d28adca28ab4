"""Fits to recordings: of a cell whose numbers are known, and of real ones."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import bio2if
import patched_cell as cell
from bio2if.analysis.scores import similarity
from bio2if.cli import main
from bio2if.files.recordings.reading import read_recordings
from bio2if.methods.recordings import free_runs
from bio2if.methods.recordings.fit import divide_sweeps
from bio2if.methods.sampling import interval_means
from bio2if.spikes import spike_times
from patched_cell import INTERVAL, fit_anew, fitted, held_out, noise, recording, training
from recording_support import FORMATS, write
from support import ROOT, spikes, stored_and_fitted

pytestmark = pytest.mark.filterwarnings("ignore::bio2if.OutsideFit")
RAPHE = ROOT.parent / "shared/recordings"


def density(neuron, pA):
    return pA * 100 / neuron.area


def steps(levels, duration=600):
    time = INTERVAL * np.arange(round(duration / INTERVAL))
    return np.outer(levels, (time >= 50) & (time < duration - 100))


def test_a_known_cell_is_found():
    neuron = fit_anew()
    card = neuron.scorecard
    assert neuron.area / 100 == pytest.approx(cell.CAPACITANCE, rel=0.1)  # at 1 µF/cm²
    assert neuron.electrode == pytest.approx(cell.ELECTRODE, rel=0.1)
    assert card["md_star"] > 0.85
    assert card["r_squared"] > 0.9
    assert card["gamma"] > 0.8 * card["gamma_twin"] > 0.5
    assert (card["repeats"], card.attrs["verdict"]) == (4, "good")
    rest = bio2if.simulate(neuron, density(neuron, 50), 1000)["V"][-1]
    assert rest == pytest.approx(cell.REST + 50 / (cell.LEAK + 1.5), abs=1.5)


def test_a_gif_is_a_linear_baseline():
    gif = bio2if.fit(training(), held_out(), method="gif", threads=1)
    assert gif.scorecard.attrs["method"] == "GIF"
    assert 0.4 < gif.scorecard["md_star"] < fit_anew().scorecard["md_star"]
    low, middle, high = (gif.I_ion(V, 0, 0, 0, 0) for V in (-66, -60, -54))
    assert middle == pytest.approx((low + high) / 2)


@pytest.mark.parametrize("format", FORMATS)
def test_each_format_gives_the_same_neuron(format, tmp_path):
    """The file has a junction potential, and lacks the holding current."""
    V, I = (training()[name].values[:, :30_000] for name in "VI")
    source = write(format, tmp_path, V + 12, I - 40, INTERVAL)
    read = bio2if.fit(source, method="gif", junction_potential=12, holding=40, threads=1)
    given = bio2if.fit(training().isel(time=slice(30_000)), method="gif", threads=1)
    assert (read.area, read.electrode) == pytest.approx((given.area, given.electrode), rel=0.02)
    current = density(given, 300)
    assert spikes(read, current, 150) == pytest.approx(spikes(given, current, 150), rel=0.05)


@pytest.mark.extended
def test_drift_is_no_part_of_the_neuron():
    """It is left with the recording's mean state, that of 30 pA more."""
    drifting = bio2if.fit(recording(noise(8000, 1), 1, drift=60), recording(noise(2500, 2), 2))
    rests = [
        float(bio2if.simulate(one, density(one, pA), 1000)["V"][-1])
        for one, pA in ((drifting, 50), (fit_anew(), 80))
    ]
    assert rests[0] == pytest.approx(rests[1], abs=1.5)
    assert drifting.area == pytest.approx(fit_anew().area, rel=0.05)


@pytest.mark.extended
def test_steps_alone_give_rates_and_no_timing():
    neuron = bio2if.fit(recording(steps(np.arange(-80, 401, 40)), 3), threads=1)
    card = neuron.scorecard
    assert np.isnan(card["gamma"])
    assert card["fi_error"] < 20
    assert card.attrs["verdict"] == "fair"
    assert "Steps alone cannot support spike times" in card.attrs["reasons"]
    assert neuron.electrode == pytest.approx(cell.ELECTRODE, rel=0.3)


def test_what_is_scored_is_not_fitted():
    sweeps = [training(), recording(steps(np.arange(100, 401, 40), 300), 3)]
    (first, *fitted_steps), (last, *scored_steps), _ = divide_sweeps(read_recordings(sweeps), [])
    assert (first.window, last.window) == ((0, 6000), (6000, 8000))
    levels = [sorted(x.I.max() for x in part) for part in (fitted_steps, scored_steps)]
    assert levels == [[100, 140, 220, 260, 300, 380], [180, 340]]


@pytest.mark.extended
def test_the_threads_do_not_matter():
    one, two = (bio2if.fit(training().isel(time=slice(20_000)), threads=n) for n in (1, 2))
    assert one.stored()["ridge_amplitudes"].values.tolist() == two.current.amplitudes.tolist()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [recording(noise(1000, 1, 0, 40), 1)], "have no spikes"),
        (lambda: [recording(steps([400]), 1)], "one step or ramp leaves nothing to score"),
        (lambda: [training(), training()], "a sweep of the test is among the training"),
    ],
)
def test_too_little_is_refused(make, message):
    with pytest.raises(bio2if.InputError, match=message):
        bio2if.fit(*make())


def test_a_runaway_is_never_returned(monkeypatch):
    """A neuron that spikes depolarise is sound at rest, and latches once it fires."""
    sweeps = divide_sweeps(read_recordings(training()), [])[0]
    sound, s = fitted(), fitted().structure
    latching = replace(sound, structure=replace(s, V_r=s.V_max - 0.1), threshold_offset=-8.0)
    assert free_runs.overdrive(sound, sweeps).immediate_share < 0.1
    assert free_runs.overdrive(latching, sweeps).immediate_share > 0.1
    monkeypatch.setattr(free_runs, "with_best_threshold", lambda *_: latching)
    with pytest.raises(bio2if.ReductionError, match="runs away under a stronger current"):
        bio2if.fit(training().isel(time=slice(15_000)))


@stored_and_fitted(fitted, fit_anew)
def test_its_rate_stays_graded_beyond_the_data(make):
    neuron = make()
    for pA in (400, 800):
        own = len(spikes(neuron, density(neuron, pA), 500))
        true = len(spike_times(cell.answer(np.full(5000, pA), 1)[0], INTERVAL, 0))
        assert own == pytest.approx(true, rel=0.3)


def test_noise_follows_its_seed():
    neuron, current = fitted().with_noise(), density(fitted(), 250)
    first, again, other = (spikes(neuron, current, 400, seed=k).tolist() for k in (1, 1, 2))
    assert first == again != other
    start = bio2if.simulate(fitted(), current, 150, seed=1)
    later = spikes(fitted(), current, 250, initial=start) + 150
    assert later == pytest.approx(first[start.sizes["spike"] :], abs=0.05)


def test_noise_is_saved(tmp_path):
    fitted().with_noise().save(tmp_path / "noisy.nc")
    runs = (
        spikes(one, density(one, 250), 300, seed=3).tolist()
        for one in (fitted().with_noise(), bio2if.load(tmp_path / "noisy.nc"))
    )
    assert next(runs) == next(runs) != []


@pytest.mark.parametrize("method", ["fast", pytest.param("exact", marks=pytest.mark.extended)])
def test_noise_at_a_fixed_voltage_is_poisson(method):
    """Without a current of its own or a reset, V stays at V_T - 3 widths."""
    one, s = fitted(), fitted().structure
    still = replace(
        one,
        structure=replace(s, V_r=-55.0, spike_duration=1.0),
        current=replace(one.current, amplitudes=0 * one.current.amplitudes),
        threshold_weights=np.array([-55 + 3 * one.threshold_width, 0, 0, 0, 0]),
        start=-55.0,
        scorecard=None,
        fitted=None,
    ).with_noise()
    runs = bio2if.simulate_population(still, np.zeros(96), 2000, method=method)
    trains = [runs["spike_time"].values[runs["spike_neuron"].values == k] for k in range(96)]
    assert len({train[0] for train in trains}) > 60
    waits = np.concatenate([np.diff(train) - 1.0 for train in trains])
    assert stats.kstest(waits, stats.expon(scale=np.exp(3)).cdf).statistic < 0.02


@given(st.integers(0, 1000))
def test_md_star_is_its_definition(seed):
    rng = np.random.default_rng(seed)
    a, b = ([np.sort(rng.uniform(0, 60, 6)) for _ in range(n)] for n in (3, 4))

    def near(xs, ys):
        return np.mean([(abs(x[:, None] - y) <= 4).sum() for x in xs for y in ys if x is not y])

    assert similarity(a, b) == pytest.approx(2 * near(a, b) / (near(a, a) + near(b, b)))


@given(st.integers(1, 7), st.integers(0, 1000))
def test_means_keep_the_charge(size, seed):
    values = np.random.default_rng(seed).normal(size=6 * size)
    assert interval_means(values, 0.1, 0.1 * size * np.arange(7)) == pytest.approx(
        values.reshape(6, size).mean(axis=1)
    )


@pytest.mark.extended
def test_the_command_leads_from_a_file_to_an_export(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)  # main replaces it
    write("abf2", tmp_path, *(training()[x].values[:, :30_000] for x in "VI"), INTERVAL)
    for line in (
        "fit abf2.abf -o cell.nc",
        "simulate cell.nc --current 3 --duration 100 --seed 1 -o run.csv",
        "export cell.nc --to nest --noise -o out",
    ):
        monkeypatch.setattr(sys, "argv", ["bio2if", *line.split()])
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
    said = "".join(capsys.readouterr())
    assert all(x in said for x in ("Vm", "held out", "R² of the voltage"))
    assert (tmp_path / "cell_scorecard.png").is_file()
    assert "random_uniform" in next((tmp_path / "out").glob("*.nestml")).read_text("utf-8")


@pytest.mark.extended
@pytest.mark.skipif(not RAPHE.is_dir(), reason="needs ../shared/recordings")
def test_a_raphe_neuron():
    neuron = bio2if.fit(RAPHE / "DRN157_training.abf", RAPHE / "DRN157_test.abf")
    assert neuron.scorecard["md_star"] > 0.7
