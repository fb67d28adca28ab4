"""Neuron files as the releases have stored them: each opens, runs, exports, and is saved whole."""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import xarray as xr

import bio2if
import kinds  # noqa: F401 (that enters the example's kind)
from support import RELEASED, SAMPLES, spikes

pytestmark = pytest.mark.filterwarnings("ignore::bio2if.Unreliable", "ignore:.*fires without end")


class Released(NamedTuple):
    """A file, with the spikes under a current and the I_ion at a state that its release gave."""

    file: Path
    current: float
    duration: float
    spikes: int
    state: tuple[float, ...] | None = None
    I_ion: float | None = None


FILES = [
    Released(SAMPLES / "format1_filters.nc", 8, 500, 39, (-50, -60), -21.864617),
    Released(SAMPLES / "format2_filters.nc", 8, 500, 39, (-50, -60), -21.282427),
    Released(SAMPLES / "format2_kinetic.nc", 8, 500, 39, (-50, -60), -21.808556),
    Released(SAMPLES / "format3_filters.nc", 8, 500, 36, (-50, -60), -21.111607),
    Released(SAMPLES / "format3_kinetic.nc", 1, 500, 15, (-50, *[-60] * 6), -0.466461),
    Released(SAMPLES / "format3_formula.nc", 3, 500, 35, (-50, -60), 1.4),
    Released(SAMPLES / "format3_recorded.nc", 3, 500, 25, (-50, *[-60] * 4), 1.356437),
    Released(SAMPLES / "format3_traced.nc", 5, 500, 36, (-60, *[0.5] * 4), -0.353919),
    Released(SAMPLES / "format3_subsystem.nc", 5, 500, 278, (-50, -60), -21.533098),
    Released(SAMPLES / "format3_accommodating.nc", 3.5, 500, 41, (-50, -60), 1.75),
    Released(RELEASED / "connor_stevens.nc", 12, 2000, 117, (-50, -60, -65, -70), 63.559414),
    Released(RELEASED / "drion_paper.nc", -1.6, 2000, 15, (-50, -60, -65), -3.788773),
    Released(RELEASED / "format2_filters.nc", 12, 2000, 117, (-50, -60, -60), 24.034315),
    Released(RELEASED / "format2_kinetic.nc", -1.6, 2000, 20, (-50, *[-60] * 7), -0.458124),
    Released(RELEASED / "format3_kinetic.nc", 1, 2000, 119),
    Released(RELEASED / "format3_traced.nc", 4, 2000, 132),
    Released(RELEASED / "format3_recorded.nc", 5, 2000, 13),
]


def as_parameter(sample):
    is_large = sample.file.parent == RELEASED
    return pytest.param(sample, marks=pytest.mark.extended if is_large else ())


@pytest.fixture(
    scope="module",
    params=map(as_parameter, FILES),
    ids=lambda x: f"{x.file.parts[-3]}-{x.file.stem}",
)
def released(request):
    if request.param.file.parent == RELEASED and not RELEASED.is_dir():
        pytest.skip("the larger released files are not in ../shared")
    return request.param


@pytest.fixture(scope="module")
def files(released, tmp_path_factory):
    """The released file, and what its neuron is saved as now."""
    new = tmp_path_factory.mktemp(released.file.stem) / "saved.nc"
    bio2if.load(released.file).save(new)
    return released.file, new


def test_every_sample_is_listed():
    assert set(SAMPLES.glob("*.nc")) == {x.file for x in FILES if x.file.parent == SAMPLES}


def test_it_has_its_current_and_its_spikes(released, files):
    for neuron in map(bio2if.load, files):
        assert len(spikes(neuron, released.current, released.duration)) == released.spikes
        if released.state is not None:
            assert neuron.I_ion(*released.state) == pytest.approx(released.I_ion, abs=1e-6)


def test_it_keeps_its_scorecard_and_its_fast_form(files):
    stored, (old, new) = xr.load_dataset(files[0]), map(bio2if.load, files)
    assert (old.scorecard is not None) == ("score_gamma" in stored)
    if old.scorecard is not None:
        assert old.scorecard["gamma"].values.tolist() == stored["score_gamma"].values.tolist()
        assert new.scorecard.identical(old.scorecard)
    assert bool(old.fast_forms) == (stored.attrs["format_version"] > 1)
    for neuron in (old, new) if old.fast_forms else ():
        form = neuron.fast_forms[()]
        assert (form.error, form.trusted) == (stored["fast_error"], stored["fast_trusted"])


def test_it_is_saved_again_whole(files):
    before, after = map(xr.load_dataset, files)
    old, new = map(bio2if.load, files)
    if before.attrs.get("kind") == "traced":  # whose leak below the fitted voltages was a guess
        assert after["leak"] == old.leak == new.leak == old.fitted_leak()
        before, after = (
            x.drop_vars("leak").sel(V=slice(old.lowest, None)) for x in (before, after)
        )
    for key, variable in before.variables.items():
        xr.testing.assert_allclose(after.variables[key], variable, rtol=1e-9, atol=1e-9)
    assert after.attrs["format_version"] == max(before.attrs["format_version"], 2)
    assert type(new) is type(old)
    for field in ("name", "structure", "source", "parameters", "varied", "fitted"):
        assert getattr(new, field) == getattr(old, field)


def test_a_new_process_loads_a_formula_and_runs_a_pickled_kinetic_neuron(tmp_path):
    """It has imported no kind yet, and the addresses of compiled code mean nothing to it."""
    neuron = bio2if.load(SAMPLES / "format2_kinetic.nc")
    steady_state = neuron.steady_state(-60.0).tolist()
    pickled = tmp_path / "neuron.pickle"
    pickled.write_bytes(pickle.dumps(neuron))
    script = (
        "import pickle, sys, bio2if\n"
        "print(bio2if.load(sys.argv[1]).kind)\n"
        "print(pickle.load(open(sys.argv[2], 'rb')).steady_state(-60.0).tolist())\n"
    )
    command = [sys.executable, "-c", script, SAMPLES / "format3_formula.nc", pickled]
    printed = subprocess.check_output(command, text=True)
    assert printed.splitlines() == ["formula", str(steady_state)]


def test_it_is_exported(files, tmp_path):
    neuron = bio2if.load(files[1])
    for simulator in ("brian2", "neuron", "nest"):
        names = [file.name for file in neuron.export(simulator, tmp_path / simulator)]
        assert {"reduced_neuron.py", "example.py"} <= set(names)
