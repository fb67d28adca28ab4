"""Kinetic schemes and channels with their own states, against equivalent gates and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import bio2if
from bio2if import InputError
from bio2if.analysis.bifurcations import bifurcations, resting_state
from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.reduction.groups import grouped, grouped_states
from bio2if.simulation import stimuli
from bio2if.simulation.system import steady_current
from bio2if.study.sweeps.point import Reductions, measure_point
from support import (
    AWKWARD_CELL,
    EXAMPLE_CELL,
    HH_CELL,
    SCHEME_CELL,
    reduced_scheme,
    spikes,
    written,
)

SCHEMES = SCHEME_CELL.read_text(encoding="utf-8")
STRUCTURE = {"tau": (0.2, 3.0), "C": 1.0, "V_max": -45, "V_s_reset": -25}


@pytest.fixture(scope="module")
def pair():
    return bio2if.load(SCHEME_CELL), bio2if.load(HH_CELL)


def test_spikes_are_those_of_the_equivalent_gates(pair):
    noise = stimuli.ornstein_uhlenbeck(6.0, 4.0, 300.0, seed=1)
    ours, gates = (spikes(cell, noise) for cell in pair)
    assert len(gates) > 10
    assert ours == pytest.approx(gates, abs=0.01)


def test_closed_form_and_bifurcations_are_those_of_the_equivalent_gates(pair):
    V, V_s = np.meshgrid(np.linspace(-90, -40, 11), np.linspace(-90, -20, 8))
    ours, gates = (bio2if.identify(cell, **STRUCTURE).I_ion(V, V_s) for cell in pair)
    assert ours == pytest.approx(gates, rel=1e-7, abs=1e-7)
    ours, gates = ([(x.name, round(x.current, 3)) for x in bifurcations(cell)] for cell in pair)
    assert ours == gates
    assert ours[0] == ("subcritical Hopf", pytest.approx(9.78, abs=0.01))


def test_a_sweep_point_is_that_of_the_equivalent_gates(pair):
    def reduction(cell):
        return Reductions(*[bio2if.identify(cell, **STRUCTURE)] * 2)

    ours, gates = (
        measure_point(cell.with_parameters({"g_K": 30}), reduction, [10]) for cell in pair
    )
    for name in ("onset_current_biophysical", "onset_current_reduced", "rate_reduced"):
        assert np.all(np.isfinite(gates[name][0]))
        assert ours[name][0] == pytest.approx(gates[name][0], rel=1e-3)


@pytest.mark.extended
def test_the_papers_method_fits_a_scheme_as_its_gate(tmp_path):
    text = EXAMPLE_CELL.read_text(encoding="utf-8")
    gate = text[text.index("    gates:\n      n:") : text.index("  L:")]
    steps = "{C -> O: n / 2, O -> C: (1 - n) / 2}"
    text += "definitions: {n: 1 / (1 + exp((-25 - V) / 5))}"
    cell = written(tmp_path, text, gate, f"    schemes: {{s: {{transitions: {steps}, open: O}}}}\n")
    options = {"method": "paper", "precompensation": "none", "V_max": -45, "fast": False}
    ours, gates = (bio2if.reduce(x, **options).structure for x in (cell, bio2if.load(EXAMPLE_CELL)))
    assert (ours.C, *ours.tau) == pytest.approx((gates.C, *gates.tau), rel=0.1)


@pytest.mark.extended
def test_a_reduced_scheme_follows_the_equivalent_gates(pair, tmp_path):
    reduced_scheme().save(tmp_path / "neuron.nc")
    neuron, noise = bio2if.load(tmp_path / "neuron.nc"), stimuli.ornstein_uhlenbeck(6, 4, 300, 2)
    truth = spikes(pair[1], noise, threshold=neuron.structure.V_max)
    errors = np.abs(spikes(neuron, noise) - truth)
    assert np.median(errors) < 0.05
    assert errors.max() < 2
    assert ("n4_K", "flicker_K") in neuron.kinetics.groups
    assert "states n4_K + flicker_K of a kinetic scheme" in str(neuron.meanings())
    counts = [
        bio2if.simulate_population(x, [12, 20], 300)["spike_count"] for x in (neuron, pair[1])
    ]
    assert np.abs(counts[0] - counts[1]).max() <= 1


EDGES = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 0), (1, 3)]
LOOP = Cell(
    parameters={f"k{a}{b}": 1.0 for a, b in EDGES},
    channels={
        "x": {
            "conductance": 2,
            "reversal": 50,
            "schemes": {
                "s": {
                    "transitions": {
                        f"S{a} -> S{b}": f"k{a}{b} * exp({b - a} * V / 60)" for a, b in EDGES
                    },
                    "open": {"S2": 1, "S3": 0.25},
                }
            },
        },
        "leak": {"conductance": 0.5, "reversal": -70},
    },
)


def matrix(rates, V):
    Q = np.zeros((4, 4))
    for (a, b), rate in zip(EDGES, rates, strict=True):
        Q[[b, a], a] += np.array([1, -1]) * rate * np.exp((b - a) * V / 60)
    return Q


def settled(Q):
    return np.linalg.solve(np.vstack([Q[1:], np.ones(4)]), [0, 0, 0, 1])


def current(x, V):
    return 2 * (x[2] + 0.25 * x[3]) * (V - 50) + 0.5 * (V + 70)


@settings(max_examples=40)
@given(st.lists(st.floats(-2, 3), min_size=7, max_size=7), st.floats(-90, 0), st.floats(-90, 0))
def test_a_clamp_step_is_a_matrix_exponential(exponents, V, V_s):
    rates = 10.0 ** np.array(exponents)
    cell = LOOP.with_parameters(dict(zip(LOOP.parameters, rates, strict=True)))
    x = expm(3 * 0.2 * matrix(rates, V)) @ settled(matrix(rates, V_s))
    ours = bio2if.identify(cell, **STRUCTURE).I_ion(V, V_s)
    assert ours == pytest.approx(current(x, V), abs=1e-4)
    assert steady_current(cell, V) == pytest.approx(current(settled(matrix(rates, V)), V), abs=1e-7)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 2), min_size=4, max_size=4), st.floats(-2, 3), st.floats(-90, 0))
def test_any_groups_keep_the_steady_states(homes, exponent, V):
    cell = LOOP.with_parameters({"k12": 10.0**exponent})
    groups = tuple(tuple(f"S{k}_x" for k in range(4) if homes[k] == g) for g in set(homes))
    core, x = grouped(cell, groups), settled(matrix(cell.parameters.values(), V))
    assert len(equations.state_names(core)) == len(groups)
    assert bool(core.scheme_states) == (len(groups) > 2)
    assert steady_current(core, V) == pytest.approx(current(x, V), abs=1e-7)
    state = grouped_states(cell, groups, np.array([[V, *x[1:]]]))
    assert state == pytest.approx(equations.steady_state(core, [V]), abs=1e-9)


def test_a_group_of_states_that_exchange_fast_behaves_as_they_do():
    cell = LOOP.with_parameters({"k12": 2e4, "k21": 3e4, "k30": 0.05})
    core = grouped(cell, (("S0_x",), ("S1_x", "S2_x"), ("S3_x",)))
    whole, merged = (bio2if.simulate(x, 20.0, 20, threshold=200)["V"].values for x in (cell, core))
    assert np.ptp(whole) > 30
    assert merged == pytest.approx(whole, abs=0.02)


def test_a_stiff_scheme_follows_scipy():
    rates = [3.0, 2.0, 2e4, 3e4, 0.5, 0.05, 0.1]
    cell = LOOP.with_parameters(dict(zip(LOOP.parameters, rates, strict=True)))
    run = bio2if.simulate(cell, 20.0, 20, threshold=200)

    def field(_, y):
        return [20 - current(y[1:], y[0]), *matrix(rates, y[0]) @ y[1:]]

    start, times = [-65, *settled(matrix(rates, -65))], run["time"].values
    truth = solve_ivp(field, (0, 20), start, "Radau", times, rtol=1e-9, atol=1e-11)
    assert run["V"].values == pytest.approx(truth.y[0], abs=0.02)


def test_a_channel_with_its_own_states_is_its_gate(tmp_path, pair):
    old = HH_CELL.read_text(encoding="utf-8")
    change = "0.01*(10-u)/(exp((10-u)/10)-1) * (1 - q_K) - 0.125*exp(-u/80) * q_K"
    gate = old[old.index("n: {power") : old.index("\n  L:")]
    new = f"n: {{power: 4, steady_state: q_K}}\n    states:\n      q: {{derivative: {change}}}"
    own = written(tmp_path, old, gate, new)
    assert spikes(own, 10, 100) == pytest.approx(spikes(pair[1], 10, 100), abs=0.02)


def test_a_state_may_be_called_I_and_a_rate_may_have_a_unit(tmp_path):
    text = """channels:
      Na:
        conductance: 1
        reversal: 50
        schemes:
          s:
            transitions: {C->O: 1, O->I: 2000 Hz, I<->C: [4 kHz, 0]}
            open: {O: 1, I: 0.5}
            initial: {I: 1}
    """
    cell = written(tmp_path, text)
    assert steady_current(cell, 0) == pytest.approx(-50 * (1 / 2 + 0.5 / 4) / (1 + 1 / 2 + 1 / 4))
    assert bio2if.simulate(cell, 0, 1, states=True)["I__Na"][0] == 1


def test_a_pool_that_its_floor_holds_has_a_stable_rest(tmp_path):
    pool = "pools: {c: {derivative: -0.01 * I_Na - 0.5 * c - 1, minimum: 0.1}}"
    cell = written(tmp_path, HH_CELL.read_text(encoding="utf-8") + pool)
    rest = resting_state(cell)
    assert (rest.V, rest.state[-1]) == pytest.approx((-64.996, 0.1), abs=1e-3)
    assert bifurcations(cell)[0].name == "subcritical Hopf"


def test_a_pool_at_a_standstill_leaves_a_hopf_point_as_it_is(tmp_path):
    pool = "pools: {c: {derivative: (1 - c) if V < -62 else 0, initial: 1}}"
    cell = written(tmp_path, HH_CELL.read_text(encoding="utf-8") + pool)
    (ours, *_), (plain, *_) = bifurcations(cell), bifurcations(bio2if.load(HH_CELL))
    assert (ours.current, ours.lyapunov) == pytest.approx((plain.current, plain.lyapunov), rel=1e-3)


@pytest.mark.parametrize("source", [SCHEME_CELL, AWKWARD_CELL, "drion2018"], ids=str)
def test_a_saved_cell_is_the_same_cell(tmp_path, source):
    cell = bio2if.load(source)
    cell.save(tmp_path / "copy.yaml")
    copy = bio2if.load(tmp_path / "copy.yaml")
    assert (copy.parameters, copy.spike_threshold) == (cell.parameters, cell.spike_threshold)
    assert equations.initial_state(copy) == pytest.approx(equations.initial_state(cell))
    assert spikes(copy, 10, 60) == pytest.approx(spikes(cell, 10, 60), abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("open: [n4", "open: [n5", "line 42.*unknown state 'n5'"),
        ("[4 * an, bn]", "4 * an", "takes two rates"),
        ("n1 <-> n2", "n1 <-> n1", "no transition between two states"),
        ("n1 <-> n2", "x1 <-> n2", "no single steady state"),
        ("[an, 4 * bn]", "[an, -bn]", "from n4 to n3.*is negative"),
        ("[an, 4 * bn]", "[an, n0_K]", "depend on its own states"),
        ("open: O", "open: O\n        initial: {C0: 0.5}", "sum to 1"),
    ],
)
def test_a_wrong_scheme_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        written(tmp_path, SCHEMES, old, new)
