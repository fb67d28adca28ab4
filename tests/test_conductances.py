"""Conductance input, against analytic cases, SciPy and a cell that has it as a channel."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp

import bio2if
from bio2if import Conductance, InputError, simulate, simulate_population
from bio2if.analysis.scores import coincidence_factor
from bio2if.cells.cell import Cell
from bio2if.simulation import stimuli
from bio2if.simulation.current_files import conductance_from_text
from support import connor_stevens, connor_stevens_current, connor_stevens_gates, published

PASSIVE = Cell(capacitance=2, channels={"L": {"conductance": 0.1, "reversal": -65}})


def three():
    return published("three", precompensation="full", spike_duration=1.2)


def noisy(duration, seed=0):
    levels = ((0.25, 0.12, 0.0), (0.3, 0.15, -80.0))
    return [
        Conductance(np.maximum(stimuli.ornstein_uhlenbeck(g, sd, duration, [seed, k]).values, 0), E)
        for k, (g, sd, E) in enumerate(levels)
    ]


@settings(max_examples=25)
@given(st.floats(0, 3000), st.floats(-100, -10), st.floats(0, 2), st.floats(-2, 2))
def test_a_passive_membrane_follows_its_exponential(g, reversal, other, current):
    drive = [Conductance(g, reversal), Conductance(other, -80)]
    run = simulate(PASSIVE, current, 10, conductances=drive)
    total = 0.1 + g + other
    final = (current - 6.5 + g * reversal - 80 * other) / total
    V = final + (-65 - final) * np.exp(-total * run["time"].values / 2)
    assert run["V"].values == pytest.approx(V, abs=2e-3)
    I_syn = g * (reversal - run["V"]) + other * (-80 - run["V"])
    assert run["I_syn"].values == pytest.approx(I_syn.values)


@pytest.mark.parametrize("method", ["compiled", pytest.param("BDF", marks=pytest.mark.extended)])
def test_a_ramp_and_samples_of_other_times_agree_with_scipy(method):
    ramp, samples = stimuli.ramp(0, 0.8, 45), np.random.default_rng(1).uniform(0, 0.3, 20)

    def field(t, y):
        steady, tau = connor_stevens_gates(y[0])
        applied = 2 - ramp.at(t) * y[0] + samples[min(int(t / 3), 19)] * (-80 - y[0])
        return [applied - connor_stevens_current(y[0], y[1:]), *((steady - y[1:]) / tau)]

    def crossing(_, y):
        return y[0]

    crossing.direction = 1
    start = [-65, *connor_stevens_gates(-65.0)[0]]
    truth = solve_ivp(field, (0, 60), start, "LSODA", events=crossing, rtol=1e-8, atol=1e-9)
    drive = [Conductance(ramp, 0), Conductance(samples, -80)]
    options = {"sample_interval": 3, "method": method, "tolerance": 1e-7}
    run = simulate(connor_stevens(), 2, conductances=drive, **options)
    assert len(truth.t_events[0]) > 2
    assert run["spike_time"].values == pytest.approx(truth.t_events[0], abs=0.01)


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (connor_stevens, "fast"),
        pytest.param(three, "fast", marks=pytest.mark.extended),
        (three, "exact"),
    ],
)
def test_populations_agree_with_single_runs(make, method):
    excitation, inhibition = noisy(3000)
    rows = Conductance(np.array([0 * excitation.samples, excitation.samples]), 0)
    shared = Conductance(inhibition.samples[None], -80)
    drive = [rows, shared, Conductance([0, 0.05], -70)]
    runs = simulate_population(
        make(), [0, 1], sample_interval=0.1, conductances=drive, method=method
    )
    alone = [excitation, inhibition, Conductance(0.05, -70)]
    truth = simulate(make(), 1, sample_interval=0.1, conductances=alone)["spike_time"].values
    assert runs["spike_count"][0] == 0
    assert len(truth) > 30
    assert coincidence_factor(truth, runs["spike_time"], 3000) > 0.97


def test_constant_conductances_in_a_population():
    runs = simulate_population(three(), [0, 0], 500, conductances=[Conductance([0.25, 0.4], 0)])
    truth = simulate(three(), 0, 500, conductances=[Conductance(0.4, 0)])["spike_time"].values
    spikes = runs["spike_time"].values[runs["spike_neuron"] == 1]
    assert spikes[:60] == pytest.approx(truth[:60], rel=0.005)


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        ([0.1], "list of bio2if.Conductance"),
        ([Conductance(-0.1, -80)], "conductance 1 falls to -0.1"),
        ([Conductance(0, 0), Conductance(np.nan, 0)], "conductance 2.* finite"),
        ([Conductance([1, 2, 3], 0)], "sample_interval|each of the 2 neurons"),
    ],
)
def test_wrong_conductances(drive, message):
    with pytest.raises(InputError, match=message):
        simulate(PASSIVE, 0, 10, conductances=drive)
    with pytest.raises(InputError, match=message):
        simulate_population(PASSIVE, [0, 0], 10, conductances=drive)


def test_short_samples_and_a_wrong_reversal_are_refused():
    with pytest.raises(InputError, match="samples last 2 ms"):
        simulate(PASSIVE, 0, 10, sample_interval=1, conductances=[Conductance([1, 1], 0)])
    with pytest.raises(InputError, match="reversal"):
        bio2if.Conductance(1, "AMPA")


def test_conductances_from_text(tmp_path):
    def read(text, area=1000):
        conductance = conductance_from_text(str(text), area, None)
        return float(conductance.samples.at(15)), conductance.reversal

    file = tmp_path / "a@b.csv"
    file.write_text("time (s);g (nS)\n0;1\n0,01;2,5\n0,02;0\n")
    assert read("0.25@-80") == (0.25, -80)
    assert read("2.5 nS@−80mV") == pytest.approx((0.25, -80))
    assert read(f"{file}@0") == pytest.approx((0.25, 0))
    for text, message in {
        "0.1": "VALUE@REVERSAL",
        "1pA@0": "unknown unit",
        "1nS@0": "area",
    }.items():
        with pytest.raises(InputError, match=message):
            read(text, None)
    file.write_text("time,current\n0,1\n")
    with pytest.raises(InputError, match="no column of conductance"):
        read(f"{file}@0")
