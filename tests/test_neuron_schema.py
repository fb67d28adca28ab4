"""What the schema of a neuron's file refuses, and in which words."""

import json
import math
import sys
from dataclasses import dataclass, replace

import netCDF4
import numpy as np
import pandas as pd
import pytest

import bio2if
import edited_files as edits
import kinds
from bio2if import InputError
from bio2if.cli import main
from bio2if.expressions.statements import check_statements, evaluate
from bio2if.files.outputs import write_table
from bio2if.plots.scorecard import scorecard_figure
from bio2if.plots.style import save
from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.structure import Structure
from support import SAMPLES

PLANE = Structure(1.0, (0.1, 20.0), -45.0, -62.0, (1.0,), (2.0,), 2.0)


def changed(kind, key, value):
    """Return a sample with another value in a variable, or at a path into its attributes."""
    arrays = edits.sample(f"format3_{kind}")
    if key in arrays:
        dims, old, attrs = arrays[key]
        return arrays.assign({key: (dims, value(old) if callable(value) else value, attrs)})
    path = tuple(int(word) if word.isdigit() else word for word in key.split("."))
    return edits.with_value(arrays, ("text", path), value)


def flipped(rows):
    return rows[:, ::-1]


@pytest.mark.parametrize(
    ("kind", "key", "value", "message"),
    [
        ("filters", "kind", "filter", "kind: unknown kind 'filter'; did you mean 'filters'"),
        ("filters", "kind", [1, 2], "kind: unknown kind"),
        ("filters", "C", 0.0, "C: should be greater than"),
        ("filters", "V_max", 1e9, "V_max: should be less than or equal to 1000"),
        ("filters", "V_r", 50.0, r"V_r \(50\) must not lie above V_max"),
        ("filters", "tau", np.negative, "tau: should be two or more positive"),
        ("filters", "ranges", flipped, "ranges: each row should be a lowest and then a highest"),
        ("filters", "precompensation", "some", "precompensation: should be 'none', 'simple' or"),
        ("filters", "cell", "{", "cell: is not valid JSON"),
        ("filters", "cell", "[" * 100_000, "cell: is not valid JSON"),
        ("filters", "cell.name", "\ud800", "cell: is not valid JSON"),
        ("filters", "cell.channels.K.reversal", "E", "cell.channels.K.reversal: unknown name 'E'"),
        ("filters", "cell.definitions", {f"d{k}": "V" for k in range(20_000)}, "cell: holds more"),
        ("filters", "fast_bounds", flipped, "fast_bounds: each row"),
        ("filters", "fast_trusted", 2, "fast_trusted: should be 0 or 1"),
        ("filters", "fast_error", -1.0, "fast_error: should not be negative"),
        ("filters", "score_verdict", "fine", "score_verdict: should be 'good', 'fair' or 'poor'"),
        ("filters", "score_reasons", 3, "score_reasons: should be text"),
        ("filters", "score_current", lambda x: x * math.nan, "score_current: .* not finite"),
        ("filters", "fitted.currents", [2, 1], "fitted.currents: should run upward"),
        ("filters", "fitted.nosie", 1, "fitted.nosie: .*did you mean 'noise'"),
        ("filters", "fitted.parameters.g_X", 1, "fitted.parameters: unknown parameter 'g_X'"),
        ("filters", "fitted.settings", [[1, 2, 3]], "fitted.settings: each row should hold 2"),
        ("filters", "fitted_lowest", math.nan, "fitted_lowest: should be a current"),
        ("filters", "earlier_verdict", "good", "earlier_verdict: should be one line that starts"),
        ("kinetic", "kinetics.kept.0", "m_X", "kinetics: kept and followers should name each"),
        ("kinetic", "kinetics.varied.g_CaT", [1, 1], "kinetics.varied.g_CaT: its range should"),
        ("kinetic", "kinetics.paces", {"Ca": 2}, "kinetics.paces: unknown kept gate 'Ca'"),
        ("kinetic", "kinetics.groups", [[]], "kinetics: its groups name states"),
        ("kinetic", "kinetics_links", np.zeros_like, "kinetics_links: each row"),
        ("kinetic", "reset_limits", lambda x: x * math.nan, "reset_limits: each row"),
        ("formula", "formula.0", "V.real", "formula.I_ion: 'V.real' has a dot"),
        ("formula", "formula.0", "g * V", "formula: I_ion: unknown name 'g'"),
        ("formula", "formula.1.V_s", 1.0, "formula: the parameter V_s has a variable's name"),
        ("recorded", "threshold_width", 0.0, "threshold_width: should be greater than"),
        ("recorded", "membrane_area", -1.0, "membrane_area: should be greater than"),
        ("recorded", "name", 7, "name: should be text"),
        ("traced", "settings.gkbar_hh.2", 0.01, "settings.gkbar_hh: its range should run upward"),
        ("traced", "traced_times", np.negative, "traced_times: should not be negative"),
        ("subsystem", "whole_kind", "subsystem", "whole_V_us: this key is required"),
        ("subsystem", "whole_C", math.inf, "whole_C: holds a value that is not finite"),
        ("accommodating", "sensitivity", math.nan, "sensitivity: holds a value that is not finite"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and value.isascii() else "",
)
def test_a_mistake_is_named(tmp_path, kind, key, value, message):
    file = edits.write(changed(kind, key, value), tmp_path / "sent.nc")
    with pytest.raises(InputError, match=f"sent.nc: the reduced neuron is damaged: {message}"):
        bio2if.load(file)


@pytest.mark.parametrize(
    ("dtype", "size", "options", "message"),
    [
        ("f8", 10**12, {"chunksizes": [100]}, "may hold 10,000,000 numbers"),
        (str, 10**6, {}, "10,000 texts"),
        ("f8", None, {"chunksizes": [10**8], "zlib": True}, "chunks of 100,000,000 values"),
    ],
)
def test_too_much_is_refused_unread(tmp_path, dtype, size, options, message):
    with netCDF4.Dataset(edits.write(edits.sample("format3_formula"), tmp_path / "n.nc"), "a") as f:
        f.createDimension("long", size)
        f.createVariable("more", dtype, ("long",), **options)
    with pytest.raises(InputError, match=f"n.nc: .* more: .*{message}"):
        bio2if.load(tmp_path / "n.nc")


def test_the_command_refuses_a_name_that_is_code(tmp_path, monkeypatch, capsys):
    name = f'g"""+str({edits.CALL})+"""'
    arrays = edits.renamed(edits.sample("format3_traced"), "gkbar_hh", name)
    file = edits.write(arrays, tmp_path / "edited.nc")
    monkeypatch.setattr("warnings.showwarning", None)  # main replaces it
    monkeypatch.setattr(sys, "argv", ["", "export", str(file), "--to", "brian2", "-o", "out"])
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main()
    assert f"{file}: the reduced neuron is damaged: settings" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_other_types_of_numbers_are_read_as_doubles(tmp_path):
    arrays = changed("recorded", "ridge_weights", lambda x: x.astype("f4"))
    arrays = arrays.assign({"C": ((), np.int8(1), {})})
    neuron = bio2if.load(edits.write(arrays, tmp_path / "n.nc"))
    assert neuron.current.weights.dtype == float
    assert neuron.I_ion(-50, *[-60] * 4) == pytest.approx(1.356437, abs=1e-3)


@dataclass(frozen=True, eq=False, repr=False)
class Written(FormulaNeuron):
    """A user's kind without a schema of its own, which takes its threshold from the file."""

    text: str = "V_max"
    threshold = property(lambda self: self.text)

    def stored(self):
        return super().stored().assign_attrs(text=self.text)

    @classmethod
    def restored(cls, stored, **fields):
        return super().restored(stored, text=stored.attrs["text"], **fields)


def test_the_statements_of_a_users_kind_are_checked(tmp_path, monkeypatch):
    monkeypatch.setitem(bio2if.reduction.neuron.KINDS, "formula", Written)
    arrays = edits.sample("format3_formula")
    with pytest.raises(InputError, match="text: this key is required"):
        bio2if.load(edits.write(arrays, tmp_path / "n.nc"))
    with pytest.raises(InputError, match=r"threshold: .* is not plain arithmetic"):
        bio2if.load(edits.write(arrays.assign_attrs(text=edits.CALL), tmp_path / "n.nc"))
    plain = bio2if.load(edits.write(arrays.assign_attrs(text="V_max - 1"), tmp_path / "n.nc"))
    assert plain.highest_rest == pytest.approx(plain.structure.V_max - 1)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "V.real",
            "V ** 2",
            "V // 2",
            "exp(V, V)",
            "exp(*V)",
            "marker(V)",
            "V if V else V",
            "'V'",
        ),
        *("V # x", "V\n", "Ｖ", "1_0", "0x1", "1j", "1e999", "True", "nan", "W", "(V, V)", ""),
        "(" * 500 + "V" + ")" * 500,
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_a_statement_is_plain_arithmetic(text):
    with pytest.raises(InputError, match=r"^x: "):
        check_statements([("x", text)], ["V"])


def test_statements_are_evaluated_without_python():
    scope = {"V": 2.0}
    evaluate([("x", "-V + min(-1e-1, +V) * 10")], scope)
    assert scope["x"] == -3.0


def test_a_neuron_built_in_python_is_held_to_the_same(tmp_path):
    with pytest.raises(InputError, match="is no name"):
        FormulaNeuron(PLANE, "V", {edits.CALL: 1.0})
    traced = bio2if.load(SAMPLES / "format3_traced.nc")
    with pytest.raises(InputError, match="is no name"):
        replace(traced, settings={"g\n": traced.settings["gkbar_hh"]})
    filters = bio2if.load(SAMPLES / "format2_filters.nc")
    cell = filters.cell.model_copy(update={"parameters": {**filters.parameters, edits.CALL: 1.0}})
    for neuron, field in (
        (replace(kinds.accommodating(), sensitivity=edits.CALL), "sensitivity"),
        (Written(PLANE, "V", text=edits.CALL), "threshold"),
        (replace(traced, leak=math.nan), "leak"),
        (replace(filters, cell=cell), "cell: parameters"),
    ):
        with pytest.raises(InputError, match=f"is not valid: {field}"):
            neuron.export("brian2", tmp_path / "out")
        with pytest.raises(InputError, match=f"is not valid: {field}"):
            neuron.save(tmp_path / "n.nc")
    assert not list(tmp_path.iterdir())


def test_nothing_is_saved_that_would_not_load(tmp_path):
    neuron = bio2if.load(SAMPLES / "format3_formula.nc")
    card = bio2if.load(SAMPLES / "format2_filters.nc").scorecard.drop_vars("gamma")
    with pytest.raises(InputError, match="would not load: score_gamma: this key is required"):
        replace(neuron, scorecard=card).save(tmp_path / "n.nc")
    assert not list(tmp_path.iterdir())


def test_a_current_that_is_undefined_far_below_rest_has_no_fast_form(tmp_path):
    neuron = FormulaNeuron(PLANE, "sqrt(V + 70)")
    with pytest.raises(InputError, match="I_ion is not finite at all voltages"):
        neuron.export("brian2", tmp_path / "out")
    neuron.save(tmp_path / "n.nc")
    assert bio2if.load(tmp_path / "n.nc").I_ion(-61, -61) == 3


def test_scores_that_could_not_be_measured_load(tmp_path):
    arrays = changed("filters", "score_gamma", lambda x: x * math.nan)
    arrays = arrays.assign({"fast_rate_error": ((), math.nan, {})})
    fitted = json.loads(arrays.attrs["fitted"])
    del fitted["conductance"]
    arrays = arrays.assign_attrs(fitted=json.dumps(fitted), fitted_lowest=-math.inf)
    neuron = bio2if.load(edits.write(arrays, tmp_path / "n.nc"))
    assert neuron.scorecard["gamma"].isnull().all()
    assert (neuron.fitted.conductance, neuron.fitted.lowest) == (math.inf, -math.inf)


@pytest.mark.parametrize("kind", ["traced", "recorded"])
def test_a_figure_shows_text_as_it_is(tmp_path, kind):
    text = r"$\marker{$ and \$\marker$"
    neuron = bio2if.load(SAMPLES / f"format3_{kind}.nc")
    card = neuron.scorecard.assign_attrs(reasons=text, method=text, site=text)
    figure = scorecard_figure(replace(neuron, name=text, scorecard=card))
    save(figure, tmp_path / "page.png")  # which would fail to parse it as mathematics
    assert (tmp_path / "page.png").stat().st_size > 10_000


def test_a_table_holds_no_formula(tmp_path):
    texts = ["=1+1", "-1+1", "\r=1", "@x", "-1.5e-3", "poor"]
    write_table(pd.DataFrame([{"reasons": text} for text in texts]), tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_bytes().decode().replace('"', "").split("\n")[1:-1]
    assert lines == ["'=1+1", "'-1+1", "'\r=1", "'@x", "-1.5e-3", "poor"]
