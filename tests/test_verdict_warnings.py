"""A neuron that is not "good" says so wherever it is used."""

import sys
import warnings
from dataclasses import replace

import pytest

import bio2if
from bio2if.analysis.excitability import excitability
from bio2if.cli import main
from support import SAMPLES

REASONS = "Do not rely on it for spike times. Take care with steady rates (7.0 % off)."
POOR = SAMPLES / "format3_filters.nc"
USES = {
    "simulate": lambda neuron, _: bio2if.simulate(neuron, 8.0, 20),
    "population": lambda neuron, _: bio2if.simulate_population(neuron, [7.0, 8.0], 20),
    "export": lambda neuron, folder: neuron.export("brian2", folder),
}


def judged(verdict, reasons=REASONS):
    neuron = bio2if.load(POOR)
    card = neuron.scorecard.assign_attrs(verdict=verdict, reasons=reasons)
    other = replace(neuron, scorecard=card)
    other.fast_forms.update(neuron.fast_forms)
    return other


def verdict_warnings(work, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        work(*arguments)
    return [one for one in caught if one.category is bio2if.Unreliable]


@pytest.mark.parametrize(
    ("verdict", "text"),
    [("good", "good"), ("fair", f"fair: {REASONS}"), ("poor", f"poor: {REASONS}")],
)
def test_the_verdict_comes_with_its_reasons(verdict, text):
    assert judged(verdict).verdict_text == text


def test_the_verdict_is_one_printable_line():
    assert judged("poor", "a\n\x1b[31mb\u2028c").verdict_text == "poor: a [31mb c"


@pytest.mark.parametrize("use", USES)
def test_each_use_warns_once_at_the_callers_line(use, tmp_path):
    assert not verdict_warnings(USES[use], judged("good"), tmp_path)
    for verdict in ("fair", "poor"):
        (warning,) = verdict_warnings(USES[use], judged(verdict), tmp_path)
        assert str(warning.message) == f"this neuron's verdict is {verdict}: {REASONS}"
        assert warning.filename == __file__


def test_our_own_runs_do_not_warn(tmp_path):
    assert not verdict_warnings(excitability, judged("poor"))
    assert not verdict_warnings(judged("poor").save, tmp_path / "n.nc")


def test_only_a_fault_outlasts_a_change(tmp_path):
    assert judged("good").with_parameters({"g_K": 11}).verdict_text == ""
    changed = judged("poor").with_parameters({"g_K": 11})
    changed.save(tmp_path / "changed.nc")
    three = bio2if.load(SAMPLES / "format3_subsystem.nc").whole
    for neuron in (
        changed,
        changed.with_structure(C=1.0),
        replace(three, scorecard=judged("poor").scorecard).fast_subsystem(-50),
        bio2if.load(tmp_path / "changed.nc"),
    ):
        assert neuron.scorecard is None
        assert neuron.verdict_text == f"poor before it was changed: {REASONS}"


@pytest.mark.parametrize("settings", [(), ("--set", "g_K=10.1")])
@pytest.mark.parametrize(
    "command", ["simulate --current 8 --duration 20 -o run.nc", "export --to neuron -o out"]
)
def test_the_commands_tell_the_verdict(command, settings, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)  # main replaces it
    monkeypatch.setattr(sys, "argv", ["bio2if", *command.split(), str(POOR), *settings])
    with pytest.raises(SystemExit, match="0"):
        main()
    shown = capsys.readouterr().err
    assert shown.count("Warning: this neuron's verdict is poor") == 1
    assert bio2if.load(POOR).scorecard.attrs["reasons"] in shown
