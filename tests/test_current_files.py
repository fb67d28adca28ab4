import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bio2if import InputError
from bio2if.simulation.current_files import current_from_text, read_current


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "i.csv").write_bytes(text.encode(encoding))
    return read_current(tmp_path / "i.csv", **{"area": 1000.0, **options})


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n0.5,-2\n2,0",
        "time,current\r\n0,1.5\r\n\r\n0.5,-2\r\n2,0\r\n,\r\n",
        "My recording\n\nt (ms);I (µA/cm²)\n0;1,5\n0,5;-2\n2;0\n",
        "sep=;\nt;I\n0;1,5;\n0,5;-2;\n2;0;\n",
        "t [s]\tI [nA]\n0\t0.015\n5e-4\t-0.02\n2E-3\t0\n",
        "TIME (MS),CURRENT (PA)\n0,15\n# a note\n0.5,-20\n2,0\n",
        "time_ms,current_pA\n0,15\n0.5,-20\n2,0\n",
        "time,current\nms,pA\n0,15\n0.5,-20\n2,0\n",
        "# time (ms) I (nA)\n0 0.015\n0.5   -0.02\n2 0\n",
        '"I_app","time"\n"1,5","0"\n"-2","0,5"\n"0","2"\n',
        "time (ms),V (mV),I_app (uA_per_cm2)\n0,-65,1.5\n0.5,-64,-2\n2,-63,0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_a_table_is_saved(tmp_path, text, encoding):
    current = read(tmp_path, text, encoding)
    assert current.times == pytest.approx([0, 0.5, 2])
    assert current.values == pytest.approx([1.5, -2, 0])


@pytest.mark.parametrize("text", ["0.15\n0.2\n", "I (nA)\n0,15\n0,2\n"])
def test_one_column(tmp_path, text):
    current = read(tmp_path, text, sample_interval=0.5, units="nA")
    assert (*current.values, current.end) == pytest.approx((15, 20, 1))


def test_no_current_flows_before_the_first_row(tmp_path):
    assert read(tmp_path, "10,3\n20,0\n").at([5, 15, 500]).tolist() == [0, 3, 0]


def test_constants_take_units():
    assert current_from_text("-200 pA", 1000.0, None, None).values == pytest.approx([-20])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,I (nA)\n0,1\n", {"area": None}, "needs the cell's area"),
        ("t,I (nA)\n0,1\n", {"units": "pA"}, "header says nA"),
        ("t,I (volts)\n0,1\n", {}, "unknown unit"),
        ("0,1\n1,x\n", {}, "line 2, column 2: 'x'"),
        ("0,1\n1,\n2,3\n", {}, "line 2, column 2: a value is missing"),
        ("t,I\nabout 0,1\n1,2\n", {}, "line 2, column 1"),
        ("I\nn/a\n1\n", {"sample_interval": 1}, "line 2, column 1"),
        ("1\n#DIV/0!\n2\n", {"sample_interval": 1}, "line 2, column 1"),
        ("0,1\n1,nan\n", {}, "not a finite number"),
        ("0,1\n2,1\n1,1\n", {}, "line 3: times must"),
        ("0,1\n1,2,5\n", {}, "line 2: 3 values"),
        ("0;1.000\n1;2,5\n", {}, "one decimal mark"),
        ("1\n2\n", {}, "sample interval"),
        ("0,1,2\n1,2,3\n", {}, "3 columns"),
        ("just words\n", {}, "no rows of numbers"),
    ],
)
def test_mistakes_are_named(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


@given(st.text('0123,.;\t \n"e-#tI(nA)', max_size=30), st.sampled_from([None, 0.1]))
def test_any_table_gives_a_current_or_a_clear_error(tmp_path, text, interval):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(tmp_path, text, sample_interval=interval).values).all()
