"""Text is the same in every encoding that editors and spreadsheets save."""

import pytest
from hypothesis import given, strategies as st

from bio2if.files.inputs import read_text

HEADERS = ["t (ms),I (µA/cm²)", "# Zoë, at 37 °C", "name: Müller", "time;current", "# ±5 mV"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@given(
    header=st.sampled_from(HEADERS),
    values=st.lists(st.integers(-999, 999), min_size=1, max_size=30),
    typeset=st.booleans(),
)
def test_text_survives_its_encoding(tmp_path, encoding, header, values, typeset):
    rows = "".join(f"{time},{value / 10}\n" for time, value in enumerate(values))
    if typeset and encoding != "cp1252":
        rows = rows.replace("-", "\N{MINUS SIGN}")
    (file := tmp_path / "table.csv").write_bytes(f"{header}\n{rows}".encode(encoding))
    assert read_text(file) == f"{header}\n{rows}"
