import contextlib

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bio2if
from bio2if import Assumption, InputError
from bio2if.simulation.current_files import current_from_text
from support import EXAMPLE_CELL
from table_support import read

AXON = (
    'ATF\t1.0\n2\t5\n"Comment="\n"Signals="\t"Vm"\t"Im"\t"Icmd"\t"Icmd"\n"Time (s)"\t'
    '"Trace #1 (mV)"\t"Trace #1 (pA)"\t"Trace #1 (pA)"\t"Trace #2 (pA)"\n0\t-65\t10\t20\t30\n'
)
CAMEL = "timeSeconds,stimNanoamps\n" + "".join(
    f"{k / 1000},{0.1 * (20 <= k < 180)}\n" for k in range(200)
)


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
        "time in seconds,current in picoamps\n0,15\n5e-4,-20\n0.002,0\n",
        "Time/msec;Current [nano-amperes]\n0;0,015\n0,5;-0,02\n2;0\n",
        "time_secs,current_A\n0,1.5e-11\n5e-4,-2e-11\n0.002,0\n",
        "Current in uA/cm2, time in ms\ntime,current\n0,1.5\n0.5,-2\n2,0\n",
        "t,I,note\n0,1.5,step 1 on\n0.5,-2,off; at last\n2,0,\n",
        "t I\n0 1,5\n0,5 -2\n2 0\n",
        "t , I\n0 , 1.5\n0.5 , -2\n2 , 0\n",
        "time (ms),Channel A\n0,1.5\n0.5,-2\n2,0\n",
        "Time (mS),I_Na\n0,1.5\n0.5,-2\n2,0\n",
        "IN 1 (pA),IN 0 (mV),Zeit (us)\n15,-65,0\n-20,-65,500\n0,-65,2000\n",
        ",time,current\n0,0,1.5\n1,0.5,-2\n2,2,0\n",
        'ATF\t1.0\n2\t3\n"Comment=nA"\n"Signals="\t"Vm"\t"Im"\n'
        '"Time (s)"\t"Trace #1 (mV)"\t"Trace #1 (pA)"\n0\t-65\t15\n5e-4\t-65\t-20\n0.002\t-65\t0\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_however_a_table_is_saved(tmp_path, text, encoding):
    current = read(tmp_path, text, encoding)
    assert current.times == pytest.approx([0, 0.5, 2])
    assert current.values == pytest.approx([1.5, -2, 0])


@pytest.mark.parametrize(
    "text",
    ["0.15\n0.2\n", "I (nA)\n0,15\n0,2\n", "sample,I\n1,0.15\n2,0.2\n\n", "I,note\n0.15,a\n0.2,"],
)
def test_one_column(tmp_path, text):
    current = read(tmp_path, text, sample_interval=0.5, units="nA")
    assert (*current.values, current.end) == pytest.approx((15, 20, 1))


def test_a_title_may_repeat_the_units_that_are_given(tmp_path):
    assert read(tmp_path, "Current in pA\nt,I\n0,15\n", units="pA").values == pytest.approx([1.5])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_table_that_is_mostly_punctuation_is_text(tmp_path, encoding):
    text = "#" * 40 + '\n"t";"I (µA/cm²)";;;;\n' + "".join(f'"{k}0";"-1";;;;\n' for k in range(300))
    assert read(tmp_path, text, encoding).values.tolist() == [-1] * 300


def test_it_says_what_it_read_and_takes_the_column_asked_for(tmp_path):
    said, text = [], "t,Trace #1 (pA),Trace #2 (pA)\n0,10,20\n"
    for column in ("Trace #2", "3"):
        assert read(tmp_path, text, column=column, tell=said.append).values == pytest.approx([2])
    assert "'t' in ms, which is assumed; current from column 3 'Trace #2 (pA)' in pA" in said[0]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("0,1\n5e-5,1\n1e-4,1\n", "may be in s"),
        ("0,1e-10\n1,0\n", "as if in SI units"),
        ("Holding (pA),-20\nt,I\n0,100\n", "speaks of pA"),
        ("Scale factor: 0.1\nt,I (pA)\n0,100\n", "no factor is applied"),
        ("A pulse of 100 pA\nt,I\n0,100\n", "speaks of pA"),
        ("t,I\n" + "".join(f"{k},1\n" for k in range(60) if k != 30), "line 32: samples are"),
        ("".join(f"{k},1\n" for k in range(60)), "counts up by 1"),
    ],
)
def test_doubtful_tables_get_a_warning(tmp_path, text, doubt):
    with pytest.warns(Assumption, match=doubt):
        read(tmp_path, text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("current (nA),time (ms)\n# baseline first\n0,0\n0.1,100\n0.2,400\n", 272),
        ("time (ms),current (nA)\n#0,0.1\n400,0\n450,0\n", 0),
        ("time (ms),current (pA/pF)\n0,0\n100,10\n400,0\n", 26),
        ("time (ms),current (uA/sq cm)\n0,0\n100,10\n400,0\n", 26),
        ("time (ms);current (pA)\n0;0\n1000;100,5\n2000;0\n", 87),
        (CAMEL, 14),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_spikes_of_a_table(tmp_path, text, count):
    cell = bio2if.load(EXAMPLE_CELL)
    current = read(tmp_path, text, area=cell.area, capacitance=cell.capacitance)
    run = bio2if.simulate(cell, current, min(current.end, 2500), record_interval=None)
    assert run["spike_time"].size == count


def test_an_axon_file_names_its_signals(tmp_path):
    said = []
    assert read(tmp_path, AXON, column="Im", tell=said.append).values == pytest.approx([1])
    assert "column 3 'Trace #1 (pA)' of the signal 'Im'" in said[0]
    for name, columns in {"Icmd": "4, 5", "Trace #1": "3, 4"}.items():
        with pytest.raises(InputError, match=f"names the columns {columns}; choose"):
            read(tmp_path, AXON, column=name)
    with pytest.raises(InputError, match="holds a voltage"):
        read(tmp_path, AXON, column="Vm")
    with pytest.raises(InputError, match="counts 4 records, but line 6 is data"):
        read(tmp_path, AXON.replace("2\t5", "4\t5") + "1\t-65\t10\t20\t30\n")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["{:.3f}", "{:.2f}", "{:.5g}", "{!r}"])
@pytest.mark.parametrize(("kHz", "duration"), [(10, 50), (30, 50), (30, 20), (44.1, 10), (3, 100)])
def test_a_recording_ends_though_its_times_are_rounded(tmp_path, form, kHz, duration):
    rows = [f"{form.format(k / kHz)},1\n" for k in range(round(kHz * duration))]
    assert read(tmp_path, "".join(["t,I\n", *rows])).end == pytest.approx(duration, rel=1e-12)
    with pytest.warns(Assumption, match="line 102: samples are missing"):
        read(tmp_path, "".join(["t,I\n", *rows[:100], *rows[102:]]))


def test_a_train_of_pulses_is_no_recording(tmp_path):
    rows = "".join(f"{100 * k},1\n{100 * k + 45},0\n" for k in range(20))
    assert read(tmp_path, rows).end == np.inf


def test_no_current_flows_before_the_first_row(tmp_path):
    assert read(tmp_path, "10,3\n20,0\n").at([5, 15, 500]).tolist() == [0, 3, 0]


def test_constants_take_units():
    assert current_from_text("-200 pA", 1000.0, None, None).values == pytest.approx([-20])
    specific = current_from_text("3 pA/pF", None, None, None, capacitance=2)
    assert specific.values == pytest.approx([6])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,I (nA)\n0,1\n", {"area": None}, "needs the cell's area"),
        ("t,I (nA)\n0,1\n", {"units": "pA"}, "header says nA"),
        ("t,I (pA/pF)\n0,1\n", {}, "needs the cell's capacitance"),
        ("time (ms),V (mV)\n# baseline\n0,-65\n100,-60\n", {}, "holds a voltage"),
        ("1\n#2\n3\n", {"sample_interval": 1}, "line 2: a sample is missing"),
        ("t,I_Na (pA),Icmd (pA)\n0,1,2\n", {}, "--current-column"),
        ("t,duration,I\n0,10,5\n100,10,3\n", {}, "column 2 'duration': lengths"),
        ("Current, injected\n1,5\n2,5\n", {"sample_interval": 1}, "two columns or mark decimals"),
        ("t,I (volts)\n0,1\n", {}, "holds a voltage"),
        ("t,I (a.u.)\n0,1\n", {}, "unknown unit"),
        ("time_s,voltage_mV\n0,1\n", {}, "no column of current"),
        ("time,Vm\n0,1\n", {}, "holds a voltage"),
        ("Membrane potential\n0\n1\n", {"sample_interval": 1}, "holds a voltage"),
        ("sample,current (pA)\n0,1\n1,1\n", {}, "--sample-interval"),
        (",I (pA)\n0,5\n1,5\n2,5\n", {}, "numbers its rows"),
        ("x,I (pA)\n1,5\n2,5\n3,5\n", {}, "numbers its rows"),
        ("Time (samples),I\n0,1\n1,1\n", {}, "numbers its rows"),
        ("t,Im (pA),Icmd (pA)\n0,1,2\n", {}, "--current-column"),
        ('1\n""\n""\n2\n', {"sample_interval": 1}, "line 2: a sample is missing"),
        ('I\n""\n1\n2\n', {"sample_interval": 1}, "line 2: a sample is missing"),
        ("1\n2\n\n3\n", {"sample_interval": 1}, "line 3: a sample is missing"),
        ("NA\n1\n2\n", {"sample_interval": 1}, "line 1"),
        ("row,I\n0,1\n1,1\n3,1\n", {"sample_interval": 1}, "line 4: a sample is missing"),
        ("In pA or in nA\nt,I\n0,1\n", {}, "line 1: .* not read from a title"),
        ("Current in pA, time in s\ntime,current\n0,15\n", {}, "not read from a title"),
        ("Current in pA\nt,I\n0,15\n", {"units": "nA"}, "not read from a title"),
        ("time (ms),current (ÂµA/cmÂ²)\n0,0\n", {}, "column 2 .* unknown unit"),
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
        ("t,I\n0 ms,1 pA\n", {}, "no rows of numbers; line 2 is '0 ms,1 pA'"),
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
