"""The numbers of a table are read exactly, or refused with their line."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from bio2if import InputError
from bio2if.files.tables import body as table_body
from bio2if.files.tables.table import read_table
from table_support import read

_FORMS = st.sampled_from(["{!r}", "{:.18e}", "{:.4f}", "{:+.2E}", "{:.25f}", '"{:.2f}"', "{:.0f} "])
_VALUES = st.lists(st.floats(-1e30, 1e30), min_size=3, max_size=3)


@pytest.fixture(params=[20, table_body._BLOCK_LENGTH])
def blocks(request, monkeypatch):
    monkeypatch.setattr(table_body, "_BLOCK_LENGTH", request.param)


@pytest.mark.usefixtures("blocks")
@settings(max_examples=40)
@given(
    st.lists(st.tuples(_VALUES, st.sampled_from(["", "\n", "\n# 1,2"])), min_size=1, max_size=4),
    _FORMS,
    st.sampled_from([(",", "."), (", ", "."), (";", ","), ("\t", ","), ("  ", "."), ("|", ".")]),
    st.booleans(),
)
def test_numbers_come_back_to_the_last_digit(rows, form, marks, trailing):
    separator, mark = marks
    cells = [[form.format(x) for x in values] for values, _ in rows]
    lines = [
        separator.join(cell.replace(".", mark) for cell in row) + separator * trailing + after
        for row, (_, after) in zip(cells, rows, strict=True)
    ]
    first = separator.join([f"0{mark}5"] * 3)
    table = read_table("\n".join([first, *lines]), False)
    for k in range(3):
        assert table.numbers(k).tolist() == [0.5, *(float(row[k].strip('"')) for row in cells)]


@pytest.mark.usefixtures("blocks")
@settings(max_examples=40)
@given(
    st.integers(1, 11),
    st.sampled_from(
        ["", "x", "nan", "inf", "1e999", "True", "1_0", "0x1", "10²", "1 5", '"1', "1;2"]
    ),
    st.integers(0, 3),
)
def test_a_fault_is_named_by_its_line(row, fault, blanks):
    lines = [f"{k};{fault if k == row else '0,5'}" for k in range(12)]
    text = "t;I\n" + ("\n" * (blanks + 1)).join(lines)
    with pytest.raises(InputError, match=rf"^line {2 + row * (blanks + 1)}[:,]"):
        read_table(text, False).numbers(1)


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize(
    "rows",
    [
        "0;0\n1.000;100,5\n2.000;0",
        "0;0\n1.125;100",
        "0\t0\n1.000\t5",
        "0\t0,5\n1.125\t5",
        "0\t0\n1,000\t5",
        "0\t0\n1\t1,500",
        '0,0.5\n"1,000",5',
        "0;0\n1 000;5",
        "0;0\n1'000;5",
        "0;0\n1.000,5;5",
        "0;0\n1.000.000;5",
    ],
)
def test_thousands_are_refused(tmp_path, rows):
    with pytest.raises(InputError, match=r"line 3\b.*thousands separator"):
        read(tmp_path, f"# A step\n{rows}")


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize(
    "rows",
    [
        "0,2\n1.125,1.500",
        "0\t2\n1.125\t1.5",
        "0,000;2,000\n1,125;1,500",
        "0.000;2.000\n1.125;1.500",
        "0;2\n1,125;1,5",
        '0,2\n1.1250,"1,5"',
    ],
)
def test_three_decimals_are_read_where_the_table_shows_its_mark(tmp_path, rows):
    current = read(tmp_path, rows)
    assert [*current.times, *current.values] == [0, 1.125, 2, 1.5]


def test_a_long_table_is_not_held_as_cells(monkeypatch):
    monkeypatch.setattr(table_body, "_BLOCK_LENGTH", 50_000)
    text = "".join(f"{k};{k % 97},25\n" for k in range(50_000))
    read_table("0;1", False)  # imports pandas
    tracemalloc.start()
    try:
        values = read_table(text, False).numbers(1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(values, np.arange(50_000) % 97 + 0.25)
    assert peak < 75 * len(values)
