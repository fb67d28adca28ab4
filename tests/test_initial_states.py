"""Where a run starts: from named states, or from where another has ended."""

import numpy as np
import pytest
import xarray as xr

import bio2if
from bio2if import InputError, simulate
from support import (
    HH_CELL,
    connor_stevens,
    drion,
    published,
    reduced_example,
    spikes,
)

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption", "error::bio2if.OutsideFit")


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
    model, run, times = make(), None, []
    for k in range(20):
        run = simulate(model, current, 5, initial=run, method=method, record_interval=0.3)
        times += (5 * k + run["spike_time"].values).tolist()
        if k == 9:
            run.to_netcdf(tmp_path / "run.nc")
            run = xr.load_dataset(tmp_path / "run.nc").isel(time=-1)
    assert len(times) > 1
    assert times == pytest.approx(spikes(model, current, 100, method=method), abs=0.02)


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
