import contextlib
import copy
import operator
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bio2if
from bio2if import InputError
from bio2if.cells import equations
from bio2if.cells.cell import Cell
from support import EXAMPLE_CELL, connor_stevens, connor_stevens_gates

TEXT = EXAMPLE_CELL.read_text(encoding="utf-8")


def load(tmp_path, content):
    path = tmp_path / "cell.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return bio2if.load(path)


def test_built_in_kinetics_are_the_published_ones():
    V = np.linspace(-100, 40, 29)
    steady, tau = zip(*equations.gate_kinetics(connor_stevens(), V).values(), strict=True)
    assert np.allclose((steady, tau), connor_stevens_gates(V), rtol=1e-12)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_a_file_is_saved(tmp_path, encoding, newline):
    text = TEXT.replace("g_L: 8", "g_L: 8000e-3").replace("\n", newline)
    assert load(tmp_path, text.encode(encoding)) == bio2if.load(EXAMPLE_CELL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "tau: 2",
            "tua: 2",
            r"line 26: channels.K.gates.n.tua: unknown key 'tua'; did you mean 'tau'",
        ),
        (
            "conductance: g_K",
            "conductance: g_k",
            r"line 21: channels.K.conductance: .*did you mean 'g_K'",
        ),
        ("g_K: 10", "g_K: 1,5", "line 10: parameters.g_K: .*decimals with a point"),
        ("g_K: 10", "g_K: .nan", "line 10: .*finite"),
        ("g_K: 10", "g_K: true", "should be a number"),
        ("g_K: 10", "g_K: -1", "line 10: parameters.g_K: must not be negative"),
        ("g_K: 10", "g_K: 10\n  g_K: 3", "line 11: .*duplicate key"),
        ("g_K: 10", "g_K: 10\n  V: 3", "already the membrane potential"),
        ("  g_K: 10", "\tg_K: 10", "line 10: .*indent with spaces"),
        ("tau: 2", "tau:", "line 26: channels.K.gates.n.tau: has no value"),
        ("tau: 2", "tau:  # 2", "n.tau: has no value"),
        ("tau: 2", "alpha:\n        beta:", "n.alpha: has no value"),
        ("tau: 2", "tau: 2\n        initial:", "n.initial: has no value"),
        ("channels:", "pools: {c: {derivative: -c, minimum}}\nchannels:", "minimum: has no value"),
        ("channels:", "units:\nchannels:", "units: has no value"),
        ("channels:", "units: {conductance: }\nchannels:", "units.conductance: has no value"),
        ("area: 1000", "area:\nunits: {capacitance: pF, conductance: nS}", "area: has no value"),
        ("tau: 2", "alpha: 2", "takes alpha and beta"),
        ("tau: 2", "tau: V", "tau is negative at V = -100"),
        ("tau: 2", "tau: log(V)", "not a finite number at V = -100"),
        ("tau: 2", "tau: I_K", "only a pool may depend on the current"),
        ("    reversal: -80\n", "", "either reversal or driving_force"),
        ("channels:", "definitions: {a: b, b: a}\nchannels:", "depends on itself"),
        ("channels:", "pools: {Ca: {derivative: 1}}\nchannels:", "never settles"),
        ("area: 1000", "area: !!python/object:os.system x", "not valid YAML"),
    ],
)
def test_mistakes_are_reported_where_they_are_made(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=message):
        load(tmp_path, TEXT.replace(old, new))


def test_keys_that_need_no_value_may_stay_empty(tmp_path):
    text = TEXT.replace("tau: 2", "tau: 2\n        alpha:\n        beta:")
    text = text.replace("reversal: -80", "reversal: -80\n    driving_force:")
    cell = load(tmp_path, text.replace("area: 1000", "area:\ntemperature:"))
    assert (cell.channels, cell.area) == (bio2if.load(EXAMPLE_CELL).channels, None)


def test_a_written_null_stands(tmp_path):
    text = connor_stevens().model_dump_json(exclude={"parameter_factors"})
    assert '"tau":null' in text or '"alpha":null' in text
    assert load(tmp_path, text).channels == connor_stevens().channels
    assert Cell.model_validate_json(text) == connor_stevens()


@pytest.mark.parametrize(
    "make",
    [
        lambda cell: cell,
        lambda cell: cell.with_parameters({"g_K": 10}),
        copy.deepcopy,
        lambda cell: pickle.loads(pickle.dumps(cell)),
    ],
)
def test_the_cell_of_a_neuron_cannot_be_changed_in_place(make):
    plain = make(bio2if.load(EXAMPLE_CELL))
    cell = bio2if.identify(plain, (0.1, 2), 1, -45, -20).cell
    plain.parameters["g_K"] = 0  # a cell of one's own can, and leaves the neuron alone
    for change in (
        lambda: operator.setitem(cell.parameters, "g_K", 0),
        lambda: operator.ior(cell.parameters, {"g_K": 0}),
        lambda: cell.parameters.update(g_K=0),
        lambda: cell.channels.pop("K"),
        lambda: cell.channels["K"].gates.clear(),
        lambda: cell.definitions.setdefault("x", "1"),
    ):
        with pytest.raises(InputError, match="with_parameters"):
            change()
    assert cell == bio2if.load(EXAMPLE_CELL)
    assert type(cell.parameters.copy()) is type(cell.model_dump()["parameters"]) is dict


def test_a_stray_byte_spoils_no_number(tmp_path):
    with_stray = load(tmp_path, b"# \xb5\n" + "# Zoë\n".encode() + TEXT.encode())
    assert with_stray == load(tmp_path, TEXT)


def test_an_alias_bomb_is_refused(tmp_path):
    lines = ["a0: &a0 [1, 1]"] + [f"a{k}: &a{k} [*a{k - 1}, *a{k - 1}]" for k in range(1, 40)]
    with pytest.raises(InputError, match="counting aliases"):
        load(tmp_path, "\n".join(lines))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("conor_stevens",), "did you mean 'connor_stevens'"),
        (("connor_stevens", {"gA": 1}), "did you mean 'g_A'"),
        (("connor_stevens", {"g_A": -1}), "at least 0"),
        (("connor_stevens", None, 20), "applies to NeuroML"),
        (("absent.yaml",), "no such file"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        bio2if.load(*arguments)


def test_a_nonlinear_pool_settles_at_its_root(tmp_path):
    cell = load(tmp_path, TEXT + "pools:\n  c: {derivative: (V + 200) / 100 - c^2, minimum: 0}\n")
    assert equations.steady_state(cell, [-100, 25])[:, -1] == pytest.approx([1, 1.5])


@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 12),
    st.text(":-[]{}&*!|>'\"#\n 01eV^(", max_size=4) | st.text(max_size=3),
)
def test_any_edit_gives_a_cell_or_a_clear_error(tmp_path, at, cut, insert):
    with contextlib.suppress(InputError):
        assert load(tmp_path, TEXT[:at] + insert + TEXT[at + cut :]).channels


@given(st.binary(max_size=60))
def test_any_bytes_give_a_clear_error(tmp_path, data):
    with pytest.raises(InputError, match=r"cell\.yaml"):
        load(tmp_path, data)


def test_too_many_channels_are_counted(tmp_path):
    lines = (f"  c{k}: {{conductance: 1, reversal: -60}}" for k in range(65))
    (tmp_path / "many.yaml").write_text("\n".join(["channels:", *lines]))
    with pytest.raises(InputError, match="has 65 entries, and takes at most 64"):
        bio2if.load(tmp_path / "many.yaml")
