import math
import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st
from scipy.integrate import solve_ivp

import bio2if
from bio2if import InputError, SimulationError
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.protocol import step_voltages
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from bio2if.simulation.system import steady_current
from support import connor_stevens, connor_stevens_current, connor_stevens_gates, drion, published


def leaky(hold=0.0):
    return FormulaNeuron(
        Structure(2.0, (1.0, 5.0), -50.0, -70.0, (0.0,), (0.0,), hold),
        "0.2 * (V + 70)",
        start=-70.0,
    )


def test_cell_agrees_with_scipy_on_independent_equations():
    def field(t, y):
        steady, tau = connor_stevens_gates(y[0])
        return [8 + 0.1 * t - connor_stevens_current(y[0], y[1:]), *(steady - y[1:]) / tau]

    def spike(_, y):
        return y[0] + 10

    spike.direction = 1
    start = [-65, *connor_stevens_gates(-65)[0]]
    truth = solve_ivp(
        field, (0, 100), start, "LSODA", events=spike, rtol=1e-10, atol=1e-10, dense_output=True
    )
    run = bio2if.simulate(connor_stevens(), stimuli.ramp(8, 18, 100), 100, threshold=-10)
    assert run["spike_time"].values == pytest.approx(truth.t_events[0], abs=1e-3)
    assert np.abs(run["V"] - truth.sol(run["time"])[0]).max() < 0.2
    assert all("units" in variable.attrs for variable in run.variables.values())


@pytest.mark.parametrize("hold", [0.0, 1.7])
@pytest.mark.parametrize("method", ["compiled", "BDF"])
def test_leaky_neuron_fires_at_its_analytic_times(hold, method):
    interval = 10 * math.log(30 / 10)
    spikes = bio2if.simulate(leaky(hold), 6.0, 100, method=method, tolerance=1e-8)[
        "spike_time"
    ].values
    assert len(spikes) == (100 + hold) // (interval + hold)
    assert spikes == pytest.approx(interval + (interval + hold) * np.arange(len(spikes)), abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(connor_stevens, marks=pytest.mark.extended),
        lambda: published("gA47", spike_duration=1.2),
        pytest.param(lambda: published("drion"), marks=pytest.mark.extended),
    ],
)
def test_bdf_agrees(model):
    runs = [
        bio2if.simulate(model(), stimuli.step(0, 15, 10), 40, method=m, tolerance=1e-7)
        for m in ("compiled", "BDF")
    ]
    assert runs[0].sizes["spike"] > 1
    assert runs[0]["spike_time"].values == pytest.approx(runs[1]["spike_time"].values, abs=0.01)


def test_each_sample_is_held_for_its_interval():
    run = bio2if.simulate(leaky(), [1.0, 0.0, -2.0], sample_interval=10)
    V = 5 * (1 - math.exp(-1)) * math.exp(-2) - 10 * (1 - math.exp(-1))
    assert (run["time"][-1], run["V"][-1]) == pytest.approx((30, V - 70), abs=1e-3)


@given(
    st.floats(-90, -35),
    st.floats(-90, -20),
    st.floats(-90, -40),
    st.sampled_from(["none", "simple", "full"]),
)
def test_closed_form_is_the_current_of_a_simulated_clamp(V, V_s, V_us, form):
    neuron = published("three", precompensation=form, tau=(0.037, 1.7, 28.0))
    levels = step_voltages(neuron.structure.tau, form) @ (V, V_s, V_us)
    run = bio2if.voltage_clamp(
        neuron.cell,
        stimuli.step(levels[1], V, 5.1),
        5.211,
        holding=levels[2],
        record_interval=5.211,
    )
    assert neuron.I_ion(V, V_s, V_us) == pytest.approx(float(run["I_ion"][-1]), rel=1e-6, abs=1e-6)


def test_closed_form_agrees_with_a_clamp_integrated_by_scipy():
    steady, tau = connor_stevens_gates(-50)
    gates = solve_ivp(
        lambda _, x: (steady - x) / tau,
        (0, 0.066),
        connor_stevens_gates(-72)[0],
        rtol=1e-11,
        atol=1e-13,
    ).y[:, -1]
    assert published("gA47").I_ion(-50, -72) == pytest.approx(
        connor_stevens_current(-50, gates), rel=1e-8
    )


def test_clamp_traces_are_exact_between_steps():
    run = bio2if.voltage_clamp(connor_stevens(), -30, 8, holding=-80)
    (steady, tau), start = connor_stevens_gates(-30.0), connor_stevens_gates(-80.0)[0]
    gates = steady + (start - steady) * np.exp(-run["time"].values[:, None] / tau)
    assert run["I_ion"].values == pytest.approx(connor_stevens_current(-30, gates.T), abs=1e-3)


@given(st.floats(-110, -46))
def test_reduction_keeps_the_steady_current(V):
    assert published("drion").I_ion(V, V, V) == pytest.approx(steady_current(drion(), V), abs=1e-9)


def test_precompensation_far_out_of_range_stays_finite():
    for neuron in (
        published("three", precompensation="full"),
        published("drion", precompensation="full", tau=(3, 4, 4.1)),
    ):
        assert np.isfinite(neuron.I_ion(*np.meshgrid(*[[-150, -60, 60]] * 3))).all()


def test_very_stiff_gates_do_not_stall_a_run():
    assert bio2if.simulate(drion(), -20, 1000)["V"][-1] < -300


def test_firing_without_end_is_reported():
    with pytest.raises(SimulationError, match="fires without end"):
        bio2if.simulate(published("gA47", V_s_reset=-42), 20, 100)
    with pytest.warns(RuntimeWarning, match="fires without end"):
        bio2if.simulate(published("gA47", V_s_reset=-42, spike_duration=1), 20, 100)


def test_noise_has_its_statistics():
    values = stimuli.ornstein_uhlenbeck(3, 2, 200_000, seed=1).values
    assert (values.mean(), values.std()) == pytest.approx((3, 2), abs=0.05)
    assert np.corrcoef(values[:-50], values[50:])[0, 1] == pytest.approx(math.exp(-1), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2],), {}, "needs sample_interval"),
        (([1, math.nan],), {"sample_interval": 1}, "number 2 is nan"),
        (([1, 2], 5), {"sample_interval": 1}, "last 2 ms"),
        ((1,), {}, "give a duration"),
        ((1, -5), {}, "greater than 0"),
        ((1, 1e7), {}, "exceeds"),
        ((1, 5), {"method": "bdf"}, "did you mean 'BDF'"),
    ],
)
def test_wrong_arguments(arguments, options, message):
    with pytest.raises(InputError, match=message):
        bio2if.simulate(connor_stevens(), *arguments, **options)


@pytest.mark.parametrize(
    ("row", "point"),
    [("gA47", (-50, -65)), pytest.param("drion", (-50, -65, -80), marks=pytest.mark.extended)],
)
def test_a_neuron_survives_a_file_and_a_pickle(tmp_path, row, point):
    neuron = published(row, spike_duration=2)
    neuron.save(tmp_path / "n.nc")
    for copy in (bio2if.load(tmp_path / "n.nc"), pickle.loads(pickle.dumps(neuron))):
        assert (copy.structure, copy.cell) == (neuron.structure, neuron.cell)
        assert copy.I_ion(*point) == neuron.I_ion(*point)
    stored = xr.load_dataset(tmp_path / "n.nc")
    assert all("units" in variable.attrs for variable in stored.variables.values())
    assert np.allclose(stored["I_channel"].sum("channel"), stored["I_ion"])


def test_foreign_and_damaged_files_are_refused(tmp_path):
    published("gA47").save(tmp_path / "n.nc")
    stored = xr.load_dataset(tmp_path / "n.nc")
    variants = {
        "upgrade": stored.assign_attrs(format_version=4),
        "damaged": stored.drop_vars("C"),
        "damaged: .*fast_leak": stored.drop_vars("fast_leak"),
        "not finite": stored.assign(fast_weights=stored["fast_weights"] * np.nan),
        "no reduced neuron": xr.Dataset(),
    }
    for message, dataset in variants.items():
        dataset.to_netcdf(tmp_path / "bad.nc")
        with pytest.raises(InputError, match=message):
            bio2if.load(tmp_path / "bad.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "n.nc").read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read"):
        bio2if.load(tmp_path / "cut.nc")
