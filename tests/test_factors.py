"""Kinetic schemes that are products of gates, against their master equations."""

import itertools
import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy.linalg import expm

import bio2if
from bio2if import InputError
from bio2if.cells import equations
from bio2if.cells.cell import Cell
from bio2if.methods.kinetic.factoring import find_gate_factors
from bio2if.reduction.factors import factored
from bio2if.simulation import stimuli
from support import HH_CELL, SCHEME_CELL, spikes, written


def subunits(counts, rng):
    """Return a cell with one scheme of independent subunits, whose transitions are shuffled."""
    steps = []
    corners = list(itertools.product(*(range(n + 1) for n in counts)))
    name = {at: "S" + "".join(map(str, at)) for at in corners}
    for k, n in enumerate(counts):
        up, down = (f"{rng.uniform(0.1, 3)} * exp(V / {x * rng.uniform(20, 60)})" for x in (1, -1))
        for at in (at for at in corners if at[k] < n):
            to = name[(*at[:k], at[k] + 1, *at[k + 1 :])]
            steps.append((f"{name[at]} <-> {to}", [f"{n - at[k]} * {up}", f"{at[k] + 1} * {down}"]))
    scheme = {
        "transitions": dict(steps[k] for k in rng.permutation(len(steps))),
        "open": {name[corners[k]]: rng.random() for k in rng.choice(len(corners), 2)},
    }
    return Cell(channels={"x": {"conductance": 2, "reversal": 50, "schemes": {"s": scheme}}})


@settings(max_examples=8)
@given(st.sampled_from([(2,), (4,), (1, 1), (3, 1), (2, 1, 1)]), st.integers(0, 1000))
def test_gates_carry_the_current_of_the_master_equation(counts, seed):
    cell = subunits(counts, np.random.default_rng(seed))
    factors = find_gate_factors(cell)
    assert sorted(len(factor) - 1 for factor in factors) == sorted(counts)
    (placed,) = equations.equations(cell).schemes
    gates = factored(cell, factors)
    before, after = (equations.steady_state(cell, V) for V in (-80.0, -20.0))
    (Q,) = equations.rate_matrices(placed.scheme, equations.evaluate(cell, placed.rates, [after]))
    occupancies = expm(0.7 * Q) @ [1 - before[1:].sum(), *before[1:]]
    truth = equations.channel_currents(cell, [-20, *occupancies[1:]])
    start, end = (equations.steady_state(gates, V) for V in (-80.0, -20.0))
    kinetics = equations.gate_kinetics(gates, -20.0)
    decay = [0, *(np.exp(-0.7 / kinetics[x][1]) for x in equations.state_names(gates)[1:])]
    assert equations.channel_currents(gates, end + (start - end) * decay) == pytest.approx(truth)


def test_hodgkin_and_huxleys_schemes_are_their_three_gates():
    cell = bio2if.load(SCHEME_CELL)
    factors = find_gate_factors(cell)
    gates = factored(cell, factors)
    assert [len(factor) - 1 for factor in factors] == [3, 1, 4]
    assert factors[2][-1] == ("n4_K", "flicker_K")
    assert spikes(gates, 12, 100) == pytest.approx(spikes(bio2if.load(HH_CELL), 12, 100), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "left"),
    [
        (("O <-> I3: [bh, ah]", "O <-> I3: [1.01 * bh, ah]"), [4]),
        (("O <-> I3: [bh, ah]", "O <-> I3: [k * bh, ah]", "{g_Na", "{k: 1, g_Na"), [4]),
        (("open: [n4, flicker]", "open: n4"), [3, 1]),
        (("conductance: g_L", "conductance: g_L * (1 + flicker_K)"), [3, 1]),
    ],
)
def test_a_scheme_that_is_only_nearly_a_product_stays(tmp_path, changes, left):
    cell = written(tmp_path, SCHEME_CELL.read_text(encoding="utf-8"), *changes)
    assert [len(factor) - 1 for factor in find_gate_factors(cell)] == left


@pytest.mark.extended
def test_the_schemes_reduce_to_four_variables_that_a_file_holds(tmp_path):
    cell = bio2if.load(SCHEME_CELL)
    bio2if.reduce(cell).save(tmp_path / "n.nc")
    neuron = bio2if.load(tmp_path / "n.nc")
    noise = stimuli.ornstein_uhlenbeck(6, 4, 300, 2)
    assert neuron.structure.timescales <= 4
    assert (neuron.scorecard.attrs["verdict"], neuron.cell) == ("good", cell)
    truth = spikes(bio2if.load(HH_CELL), noise, threshold=neuron.structure.V_max)
    assert spikes(neuron, noise) == pytest.approx(truth, abs=1)
    assert "the gate of 4 of the subunits in the scheme of n4_K" in str(neuron.meanings())
    file = xr.load_dataset(tmp_path / "n.nc")
    assert file.attrs["format_version"] == 3
    names = json.loads(file.attrs["kinetics"])
    names["factors"][0].pop()
    file.assign_attrs(kinetics=json.dumps(names)).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(InputError, match="damaged: kinetics: its factors"):
        bio2if.load(tmp_path / "bad.nc")
