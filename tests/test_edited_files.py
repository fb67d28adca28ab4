"""Whatever is edited in a neuron's file, it is refused by name, or works with its text inert."""

import math
import random
import re
from contextlib import suppress

import pytest
from hypothesis import given, settings, strategies as st

import bio2if
import edited_files as edits
import kinds  # noqa: F401 (that enters the example's kind)
from bio2if.cli.terminal import show_cell, show_scorecard
from bio2if.errors import Bio2ifError
from bio2if.reduction.storage import write_neuron
from edited_files import BREAKS, CALL

KINDS = ("filters", "kinetic", "formula", "recorded", "traced", "subsystem", "accommodating")
SIMULATORS = ("brian2", "neuron", "nest")
SEED = 0
pytestmark = pytest.mark.filterwarnings("ignore")
QUICK = ("formula", "recorded", "accommodating")
every_kind = pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=() if x in QUICK else pytest.mark.extended) for x in KINDS]
)


def loaded(arrays, folder):
    """Return the neuron of edited arrays, or None if they are refused as they should be."""
    file = edits.write(arrays, folder / "edited.nc")
    try:
        return bio2if.load(file)
    except bio2if.InputError as error:
        message = str(error)
    assert message.startswith(f"{file}: ")
    assert re.search(r"damaged: [^ ]|no reduced neuron|format version", message)
    assert message.replace("\n", "").isprintable()
    return None


def is_shown_and_saved(neuron, folder, capsys):
    show_scorecard(neuron)
    assert capsys.readouterr().out.replace("\n", "").isprintable()
    write_neuron(neuron, folder / "again.nc")
    assert bio2if.load(folder / "again.nc").structure == neuron.structure


def runs_and_exports(neuron, folder):
    """A run may diverge and an export may be refused, but each only with a message of ours."""
    with suppress(Bio2ifError):
        assert bio2if.simulate(neuron, 3.0, 20)["V"].size
    for simulator in SIMULATORS:
        with suppress(Bio2ifError):
            for file in neuron.export(simulator, folder / simulator, force=True):
                assert not edits.runs_the_marker(file), file


@every_kind
def test_text_anywhere_is_refused_or_inert(kind, tmp_path, capsys):
    """Each place is edited in turn. The edits that load stay, and are exported together."""
    rng, arrays = random.Random(SEED), edits.sample(f"format3_{kind}")
    refused = 0
    for place in reversed([x for x in edits.places(arrays) if x[0] != "number"]):
        ends = "".join(rng.sample(BREAKS, 3))
        edited = edits.with_value(arrays, place, f"x{ends}{CALL}{ends}")
        in_json = len(place[1]) > 1
        if loaded(edits.without_scores(edited) if in_json else edited, tmp_path) is None:
            refused += 1
        else:
            arrays = edited
    neuron = loaded(arrays, tmp_path)
    assert refused >= 4
    assert CALL in neuron.name
    is_shown_and_saved(neuron, tmp_path, capsys)
    if neuron.source:
        show_cell(neuron.source)
        assert capsys.readouterr().out.replace("\n", "").isprintable()
    for simulator in SIMULATORS:
        for file in neuron.export(simulator, tmp_path / simulator):
            assert not edits.runs_the_marker(file), file


NAMES = st.one_of(
    st.lists(st.sampled_from(BREAKS), min_size=1, max_size=2).map(
        lambda ends: f"g{''.join(ends)}{CALL}{''.join(ends)}"
    ),
    st.sampled_from(BREAKS).filter(lambda end: end not in " \n\r\f\u2028").map("g{}".format),
)
PARAMETERS = {
    "filters": "g_K",
    "kinetic": "g_CaT",
    "formula": "g_L",
    "traced": "gkbar_hh",
    "subsystem": "g_K",
    "accommodating": "g",
}


@pytest.mark.parametrize("kind", PARAMETERS)
@settings(max_examples=15)
@given(name=NAMES)
def test_a_parameter_that_is_no_name_is_refused_even_if_it_is_used_throughout(
    kind, name, tmp_path_factory
):
    arrays = edits.renamed(edits.sample(f"format3_{kind}"), PARAMETERS[kind], name)
    assert loaded(arrays, tmp_path_factory.getbasetemp()) is None


@pytest.mark.parametrize("name", ["g\n", "ｇ", "gﬁ", "é", "g.x", "g[0]", "1g", "", "_" * 600])
@pytest.mark.parametrize("kind", ["formula", "traced"])
def test_a_name_is_plain_ascii(kind, name, tmp_path):
    arrays = edits.renamed(edits.sample(f"format3_{kind}"), PARAMETERS[kind], name)
    assert loaded(arrays, tmp_path) is None


@pytest.mark.parametrize("name", ["lambda", "None", "entries", "g_2"])
def test_an_odd_but_legal_name_loads_and_leaves_valid_exports(name, tmp_path, capsys):
    neuron = loaded(edits.renamed(edits.sample("format3_traced"), "gkbar_hh", name), tmp_path)
    assert list(neuron.parameters) == [name]
    is_shown_and_saved(neuron, tmp_path, capsys)
    runs_and_exports(neuron, tmp_path)


@every_kind
def test_a_variable_of_another_shape_is_refused_or_unread(kind, tmp_path, capsys):
    rng, arrays = random.Random(SEED), edits.sample(f"format3_{kind}")
    needed = loaded(arrays, tmp_path).stored().variables.keys() - {"ranges", "whole_ranges"}
    for name in list(arrays.variables):
        edited = arrays.assign({})
        if (other := rng.choice(edits.misshapen(edited.variables.pop(name)))) is not None:
            edited.variables[name] = other
        scored = name.startswith("score_")
        if loaded(edited if scored else edits.without_scores(edited), tmp_path) is not None:
            assert name not in needed
            assert not name.startswith("fast_")
            arrays = edited
    is_shown_and_saved(loaded(arrays, tmp_path), tmp_path, capsys)


@every_kind
def test_a_dimension_of_another_size_is_refused_or_works(kind, tmp_path, capsys):
    rng, arrays = random.Random(SEED), edits.sample(f"format3_{kind}")
    sizes = {
        dim: size
        for dims, values, _ in arrays.variables.values()
        for dim, size in zip(dims, getattr(values, "shape", ()), strict=True)
    }
    for dim, size in sizes.items():
        edited = edits.with_size(arrays, dim, rng.choice([0, max(size - 1, 0), size + 1]))
        if loaded(edited, tmp_path) is not None:
            assert dim not in ("timescale", "filter", "bound", "term") or not size
            arrays = edited
    is_shown_and_saved(neuron := loaded(arrays, tmp_path), tmp_path, capsys)
    runs_and_exports(neuron, tmp_path)


@every_kind
def test_a_number_in_an_attribute_is_a_finite_number(kind, tmp_path):
    rng, arrays = random.Random(SEED), edits.without_scores(edits.sample(f"format3_{kind}"))
    unread = "settings" if kind != "traced" else None  # a note on what made the grid
    numbers = [x for x in edits.places(arrays) if x[0] == "number" and x[1][0] != unread]
    for place in rng.sample(numbers, min(len(numbers), 15)):
        value = rng.choice([math.nan, math.inf, -math.inf, CALL, [1.0], {}, True])
        assert loaded(edits.with_value(arrays, place, value), tmp_path) is None, (place, value)
