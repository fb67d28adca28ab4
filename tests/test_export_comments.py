"""Free text in an export's comments."""

import re
from dataclasses import replace

import pytest
import xarray as xr
from hypothesis import given, strategies as st

from bio2if.export.comments import as_comment, as_identifier
from kinds import exponential
from support import published

ENDINGS = ['"""', "\n", "\r", "\\", "*/", "/*", "??/", "#", "ENDCOMMENT", "ENDVERBATIM", "$body"]
TEXTS = st.lists(st.sampled_from(ENDINGS) | st.text(max_size=4)).map("".join)


@given(TEXTS)
def test_no_text_can_end_a_comment(text):
    assert as_comment(text).isascii()
    assert as_comment(text).isprintable()
    assert not any(ending in as_comment(text) for ending in ENDINGS)
    assert re.fullmatch(r"\w*", as_identifier(text), re.ASCII)
    assert "ENDVERBATIM" not in as_identifier(text)


@pytest.mark.filterwarnings("ignore:.*verdict")
@pytest.mark.parametrize("to", ["brian2", "neuron", "nest"])
def test_each_model_opens_with_its_verdict(tmp_path, to):
    card = xr.Dataset(attrs={"verdict": "poor", "reasons": "Its Γ is 0.15 ± 0.03."})
    for neuron, words in (
        (replace(published("gA47"), scorecard=card), "poor: Its Gamma is 0.15 +/- 0.03."),
        (exponential(), "It has no scorecard"),
    ):
        for file in neuron.export(to, tmp_path / neuron.kind):
            if file.suffix in (".mod", ".nestml") or file.name == "reduced_neuron.py":
                assert words in file.read_text("utf-8")[:1500], file.name
