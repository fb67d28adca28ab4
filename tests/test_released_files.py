"""Neuron files as the releases have stored them: each opens, runs, and is saved again whole."""

import pytest
import xarray as xr

import bio2if
from support import RELEASED, spikes

pytestmark = pytest.mark.skipif(
    not RELEASED.is_dir(), reason="the released files are not in ../shared"
)
# A current and its spikes in 2000 ms, then voltages and their I_ion.
FILES = {
    "connor_stevens": (12, 117, (-50, -60, -65, -70), 63.559414),
    "drion_paper": (-1.6, 15, (-50, -60, -65), -3.788773),
    "format2_filters": (12, 117, (-50, -60, -60), 24.034315),
    "format2_kinetic": (-1.6, 20, (-50, *[-60] * 7), -0.458124),
}


@pytest.fixture(scope="module", params=FILES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def files(name, tmp_path_factory):
    """The released file, and what its neuron is saved as now."""
    old, new = RELEASED / f"{name}.nc", tmp_path_factory.mktemp(name) / "saved.nc"
    bio2if.load(old).save(new)
    return old, new


def test_it_has_its_current_and_its_spikes(name, files):
    current, count, voltages, I_ion = FILES[name]
    for neuron in map(bio2if.load, files):
        assert neuron.I_ion(*voltages) == pytest.approx(I_ion, abs=1e-6)
        assert len(spikes(neuron, current, 2000)) == count


def test_it_keeps_its_scorecard_and_its_fast_form(name, files):
    stored, (old, new) = xr.load_dataset(files[0]), map(bio2if.load, files)
    assert (old.scorecard is not None) == ("score_gamma" in stored) == (name != "drion_paper")
    if old.scorecard is not None:
        assert old.scorecard["gamma"].values.tolist() == stored["score_gamma"].values.tolist()
        assert new.scorecard.identical(old.scorecard)
    assert bool(old.fast_forms) == ("fast_error" in stored) == name.startswith("format2")
    for neuron in (old, new) if old.fast_forms else ():
        form = neuron.fast_forms[()]
        assert (form.error, form.trusted) == (stored["fast_error"], stored["fast_trusted"])


def test_it_is_saved_again_whole(files):
    before, after = map(xr.load_dataset, files)
    for key, variable in before.variables.items():
        xr.testing.assert_allclose(after.variables[key], variable, rtol=1e-9, atol=1e-9)
    old, new = map(bio2if.load, files)
    assert (type(new), new.structure, new.cell) == (type(old), old.structure, old.cell)
