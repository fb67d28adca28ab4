"""A neuron that is not "good" says so wherever it is used."""

from dataclasses import replace

import pytest
import xarray as xr

import bio2if
from support import published

REASONS = "Do not rely on it for spike times. Take care with steady rates (7.0 % off)."


def judged(verdict):
    card = xr.Dataset(attrs={"verdict": verdict, "reasons": REASONS})
    return replace(published("three", spike_duration=1.0), scorecard=card)


@pytest.mark.parametrize(
    ("verdict", "text"),
    [("good", "good"), ("fair", f"fair: {REASONS}"), ("poor", f"poor: {REASONS}")],
)
def test_the_verdict_comes_with_its_reasons(verdict, text):
    assert judged(verdict).verdict_text == text


def test_only_a_fault_outlasts_a_change(tmp_path):
    assert published("three").verdict_text == ""
    assert judged("good").with_parameters({"g_A": 50}).verdict_text == ""
    changed = judged("poor").with_parameters({"g_A": 50})
    changed.save(tmp_path / "changed.nc")
    for neuron in (
        changed,
        changed.with_structure(C=1.0),
        judged("poor").fast_subsystem(-50),
        bio2if.load(tmp_path / "changed.nc"),
    ):
        assert neuron.scorecard is None
        assert neuron.verdict_text == f"poor before it was changed: {REASONS}"
