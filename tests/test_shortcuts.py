"""What makes a neuron quick, against the plain computation that each shortcut stands in for."""

import pickle
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import bio2if
from bio2if.expressions.lowering import Lowering, ScaledName
from bio2if.expressions.statements import evaluate
from bio2if.scoring.summaries import summaries
from bio2if.simulation import run as running
from bio2if.simulation.system import vector_field_at
from bio2if.targets.cost import cell_cost, export_cost
from support import (
    fit_example,
    kinetic,
    published,
    reduced_example,
    reduced_scheme,
    spikes,
    written,
)

V = np.linspace(-180.0, -30.0, 301)


def lowered(definitions, positive=()):
    """Return the statements of all definitions, and their values along V in single precision."""
    lowering = Lowering(definitions, {"V": ScaledName(1.0, "V_safe")}, (V[0], V[-1]), positive)
    lines = lowering.statements({f"out{name}": name for name in definitions if name[0] != "_"})
    evaluate(lines, scope := {"V_safe": V.astype(np.float32)})
    return " ".join(text for _, text in lines), scope


@given(st.lists(st.tuples(st.integers(-12, 12).filter(bool), st.floats(-90, 20)), max_size=6))
def test_shared_exponentials_keep_their_values(terms):
    text, found = lowered({f"x{k}": f"exp({n} * (V - {h}) / 36)" for k, (n, h) in enumerate(terms)})
    for k, (n, half) in enumerate(terms):
        exact = np.exp(np.minimum(n * (V - half) / 36, 40))
        assert found[f"outx{k}"] == pytest.approx(exact, rel=2e-5, abs=1e-17)
    assert text.count("exp(") <= len(terms)


@given(st.integers(1, 60), st.integers(1, 60), st.sampled_from([-2.0, -0.5, 0.5, 1.0, 2.0]))
def test_an_exponent_is_limited_again_only_if_its_own_limits_are_too_wide(below, above, factor):
    text, found = lowered({"x": f"exp({factor} * min(max(2 * (V + 105), -{below}), {above}))"})
    exponent = factor * np.clip(2 * (V + 105), -below, above)
    assert found["outx"] == pytest.approx(np.exp(np.clip(exponent, -40, 40)), rel=2e-5, abs=0)
    assert text.count("min(") == (1 if np.abs(exponent).max() < 40 else 2)


def test_hodgkin_and_huxleys_six_exponentials_are_two():
    slopes = (10, 18, 20, 10, 10, 80)
    text, _ = lowered({f"x{k}": f"exp(-(V + {40 + k}) / {s})" for k, s in enumerate(slopes)})
    assert text.count("exp(") == 2


def test_the_rate_of_a_time_constant_needs_no_division():
    definitions = {"_tau": "1000 / (3 * (exp(V / 7) + 2000))", "rate": "1 / max(_tau, 0.16666)"}
    text, found = lowered(definitions, ["_tau"])
    assert "/" not in text
    assert found["outrate"] == pytest.approx(
        np.minimum(0.003 * (np.exp(V / 7) + 2000), 1 / 0.16666)
    )


def test_a_floor_holds_for_a_quotient_of_either_sign():
    _, found = lowered({"x": "1 / max(1 / (V + 100.25), 0.1)"})
    assert found["outx"] == pytest.approx(1 / np.maximum(1 / (V + 100.25), 0.1), rel=1e-5)


@pytest.mark.parametrize(
    "make", [kinetic, reduced_example, pytest.param(reduced_scheme, marks=pytest.mark.extended)]
)
def test_tables_give_the_neurons_own_equations(make):
    """The burster's kinetics jump, and its tables end above the lowest of these voltages."""
    neuron, rng = make(), np.random.default_rng(0)
    states = neuron.steady_state(rng.uniform(-90, -50, 40_000))
    states[:, 0] = rng.uniform(-150, neuron.spike_threshold + 10, len(states))
    quick, exact = (vector_field_at(x, states) for x in (neuron.tabulated(()), neuron.system))
    assert (np.abs(quick - exact) <= 1e-5 * (np.abs(exact) + np.median(np.abs(exact), 0))).all()
    assert 0.5 < (quick != exact).any(axis=1).mean() < 0.9


def test_a_run_on_tables_has_the_exact_spikes():
    ours, exact = (spikes(reduced_example(), 8.0, 500, method=m) for m in ("compiled", "exact"))
    assert len(ours) > 10
    assert ours == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("make", [reduced_example, lambda: published("three", spike_duration=1)])
@pytest.mark.parametrize("duration", [60, 60.01])
def test_deferred_traces_are_those_of_the_run(make, duration, tmp_path):
    neuron, samples = make(), np.linspace(8, 20, 700)
    options = {"sample_interval": 0.1, "initial": bio2if.simulate(neuron, 20.0, 7)}
    whole = bio2if.simulate(neuron, samples, duration, **options, states=True)
    runs = [bio2if.simulate(neuron, samples, duration, **options) for _ in range(4)]
    samples[:] = 0
    runs[1].to_netcdf(tmp_path / "run.nc")
    runs[1:3] = xr.load_dataset(tmp_path / "run.nc"), pickle.loads(pickle.dumps(runs[2]))
    assert runs[3]["V_s"][[5, 2]].values == pytest.approx(whole["V_s"].values[[5, 2]])
    for run in runs:
        xr.testing.assert_allclose(run, whole, atol=1e-5)
        run["V_s"][3] = 0
        assert run["V_s"].values[3] == 0


def test_traces_that_nobody_reads_are_never_made():
    with mock.patch.object(running, "integrate", wraps=running.integrate) as counted:
        first = bio2if.simulate(reduced_example(), 8.0, 50)
        repr(first), bio2if.simulate(reduced_example(), 8.0, 50, initial=first)
        assert counted.call_count == 2
        first.load()
        assert counted.call_count == 3


def test_a_cells_cost_counts_its_formulas(tmp_path):
    text = """
    spike_threshold: 0
    initial_voltage: -65
    channels:
      K:
        conductance: 2
        reversal: -90
        gates: {n: {power: 2, steady_state: 1 / (1 + exp(-V / 9)), tau: 3}}
    """
    # The steady state is 1 + 20 + 1 + 4, the current 1 + 3 and its sum 1, and each state's step 24.
    assert cell_cost(written(tmp_path, text)) == (26 + 5 + 2 * 24) / 0.025


def test_a_scorecard_states_both_costs():
    neuron = fit_example()
    own, cell = export_cost(neuron.structure, neuron.fast_forms[()]), cell_cost(neuron.cell)
    assert 2 < cell / own < 20
    stated = f"{own:,.0f} operations in an export, and {cell:,.0f} in the cell"
    assert any(stated in line for line in summaries(neuron.scorecard))
