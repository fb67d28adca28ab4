"""An argument is taken as it was meant, or refused."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st

import bio2if
from bio2if import Conductance, InputError, Schedule, simulate_population
from bio2if.simulation import stimuli
from support import connor_stevens

LONG = np.timedelta64(10**8, "ns")
TIMES = np.array([0, 100_000], "timedelta64[us]")


def population(currents=(0, 1, 2, 3), duration=1, **options):
    return simulate_population(connor_stevens(), currents, duration, threads=1, **options)


@settings(max_examples=20)
@given(
    st.lists(st.booleans(), min_size=4, max_size=4), st.sampled_from([list, np.array, pd.Series])
)
def test_a_mask_records_its_neurons(mask, kind):
    runs = population(record=kind(mask))
    assert np.array_equal(runs.get("recorded", []), np.flatnonzero(mask))
    if any(mask):
        assert np.array_equal(runs["V"], population(record=True)["V"][mask])


def test_numpy_s_true_and_false_record_all_and_none():
    assert population(record=np.True_)["recorded"].values.tolist() == [0, 1, 2, 3]
    assert "V" not in population(record=np.False_)


@pytest.mark.parametrize("record", [[True, False], [True, 2, 3, 0], [0, 0, 1, 1], [[True] * 4]])
def test_what_may_be_a_mask_or_indices_is_refused(record):
    with pytest.raises(InputError, match="mask"):
        population(record=record)


@pytest.mark.parametrize(
    "times",
    [
        TIMES,
        list(TIMES),
        [0, TIMES[1]],
        TIMES.astype(object),
        pd.to_timedelta(TIMES),
        pd.Series(TIMES),
        xr.DataArray(TIMES),
        np.datetime64(0, "ms") + TIMES,
        [datetime.timedelta(0), datetime.timedelta(1)],
    ],
)
def test_arrays_of_timedeltas_are_refused(times):
    with pytest.raises(InputError, match="not timedeltas"):
        stimuli.steps(times, [0, 1])
    with pytest.raises(InputError, match="not timedeltas"):
        population(parameters={"g_A": Schedule(times, [0, 1])})


@pytest.mark.parametrize(
    "call",
    [
        lambda: stimuli.steps([0], [1], LONG),
        lambda: stimuli.step(0, 1, LONG),
        lambda: stimuli.ramp(0, 1, LONG),
        lambda: stimuli.ramp(0, 1, 5, LONG),
        lambda: stimuli.sampled([0, 1], LONG),
        lambda: stimuli.ornstein_uhlenbeck(0, 1, 10, 0, tau=LONG),
        lambda: stimuli.constant(1).at(TIMES),
        lambda: population(duration=LONG),
        lambda: population([[1, 2]], sample_interval=LONG),
        lambda: population(noise_tau=LONG),
        lambda: population(record=True, record_interval=LONG),
    ],
)
def test_a_timedelta_is_refused(call):
    with pytest.raises(InputError, match="not timedeltas"):
        call()


def labelled(units, dim="x"):
    return xr.DataArray([0.0, 1.0], dims=dim, attrs={"units": units})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stimuli.steps(labelled("s"), [0, 1]), "must be in ms"),
        (lambda: bio2if.simulate(connor_stevens(), labelled("pA"), sample_interval=1), "are pA"),
        (lambda: population(labelled("nA")), "must be in uA/cm2"),
        (lambda: population([0, 1], conductances=[Conductance(labelled("nS"), 0)]), "are nS"),
        (lambda: Conductance(1, labelled("V")[1]), "must be in mV"),
        (lambda: population(labelled("µA/cm²", "time")), "first dimension is time"),
        (lambda: stimuli.steps([0], [1], np.nan), "end must be finite"),
    ],
)
def test_labels_that_say_otherwise_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_arrays_in_the_project_s_units_are_taken():
    stimulus = stimuli.steps(labelled("ms"), labelled("µA/cm²"))
    assert stimulus.at([0.5, 1.5]).tolist() == [0, 1]
