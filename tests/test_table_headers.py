"""A header is read as it was meant, or refused with its line."""

import pytest
from hypothesis import given, settings, strategies as st

from bio2if import InputError
from table_support import read

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption")
ROWS = "\n0,0\n4,10\n"
# The µA/cm² in one unit, on 1000 µm² with 2 µF/cm².
CURRENTS = {
    1: "I(t)|Iapp|NA current|I_Na|stim_amp|value|Strom (µA/cm²)|I (uA/sq cm)|I uA/sq. cm|"
    "I (µA·cm⁻²)|I_uA_cm2|I (microamps per square centimeter)|currentUAPerCm2",
    2: "I (pA/pF)|I (A/F)|I_pA_per_pF|I pA pF^-1|currentPAPerPF|I (picoamps per picofarad)",
    0.1: "IpA|currentpA|currentpa|stimCurrentPicoAmps|I_Na (pA)|ch1 pA|I (pA) @ -70 mV|I {pA}",
    100: "stimNanoamps|currentNA|I / nA|I [in nA]|I (soma; nA)|Current (soma) (nA)|I(t) (nA)",
}
TIMES = {
    1: "timeMs|t/ms|elapsed|x|onset (ms)",
    1e3: "timeSeconds|timeS|timeInSec|timesec|stim_time_s|elapsed_s|s|time_second",
    1e-3: "Elapsed_µs",
    6e4: "timeMinutes|time_min",
}


def cases(table):
    return [(name, size) for size, names in table.items() for name in names.split("|")]


@pytest.mark.parametrize(("header", "size"), cases(CURRENTS))
def test_units_of_current(tmp_path, header, size):
    current = read(tmp_path, f"time (ms),{header}{ROWS}", capacitance=2)
    assert current.values == pytest.approx([0, 10 * size])


@pytest.mark.parametrize(("header", "size"), cases(TIMES))
def test_units_of_time(tmp_path, header, size):
    assert read(tmp_path, f"{header},I (pA){ROWS}").times == pytest.approx([0, 4 * size])


UNCLEAR_CURRENTS = (
    "I (µA/cm?)|I ?A/cm2|I uA/cm|I uA cm2|I_pA_pF|I (pA)/pF|I (pA) per pF|I (pA*s)|I pA/mV|"
    "I (pA) x10|I (pA) (x10)|I/100 (pA)|I (10⁻⁹ A)|Step 100 pA|I_nA (pA)|-I (pA)|log I (pA)|"
    "I (Na)|I_NA|currentNa|current_nanoA|current_kA|Ipa|temperature|stimVoltage|"
    "Strom|I ÂµA/cmÂ²|I (¬µA/cm¬≤)"
)
UNCLEAR_TIMES = (
    "time_h|timeHours|time_millis|tsec|Time (ms x 10)|time (ms) [s]|sweep|duration (ms)|"
    "Zeit|time_Î¼s"
)


@pytest.mark.parametrize(
    ("header", "column"),
    [(f"time,{name}", 2) for name in UNCLEAR_CURRENTS.split("|")]
    + [(f"{name},current", 1) for name in UNCLEAR_TIMES.split("|")],
)
def test_what_is_not_understood_is_refused(tmp_path, header, column):
    with pytest.raises(InputError, match=f"line 2, column {column} "):
        read(tmp_path, f"Cell three\n{header}{ROWS}")


@pytest.mark.parametrize(("option", "value"), [({"units": "pA"}, 1), ({"column": "probe"}, 10)])
def test_an_unknown_name_is_read_on_request(tmp_path, option, value):
    assert read(tmp_path, f"time,probe{ROWS}", **option).values == pytest.approx([0, value])


@pytest.mark.parametrize(
    "text",
    [
        "I (nA),t (s)\n# a, b\n0,0\n2,5",
        "# I (nA),t (s)\n# baseline, then a step\n0,0\n2,5",
        "My recording, cell 3\n# I (nA),t (s)\n0,0\n2,5",
        "# t (ms),I (pA)\nI (nA),t (s)\n0,0\n2,5",
        "current,time\n# note\nnA,s\n0,0\n2,5",
        "current,time\n# nA,s\n0,0\n2,5",
        "# current (nA), time (s)\n0 0\n2 5",
        "% I (nA) t (s)\n0 0\n2 5",
        "injected current (nA) time (s)\n0\t0\n2\t5",
        "current (nA),time (s)\n0;0\n2;5",
        "# current steps, by hand\n# Units: s, nA\n0,0\n5,2",
    ],
)
def test_the_header_is_found(tmp_path, text):
    current = read(tmp_path, text)
    assert [*current.times, *current.values] == pytest.approx([0, 5000, 0, 200])


@pytest.mark.parametrize("title", ["# the second run", "# made by us", "in Na-free solution"])
def test_words_of_a_title_are_no_units(tmp_path, title):
    current = read(tmp_path, f"{title}\nt,I{ROWS}")
    assert [*current.times, *current.values] == [0, 4, 0, 10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"I (nA),t (ms)\nbaseline{ROWS}", "line 2: 'baseline' stands under the header"),
        (f"I (nA),t (ms)\nzero,zero{ROWS}", "line 2: 'zero,zero' stands under the header"),
        (f"I (nA),t (ms)\n# time, current{ROWS}", "lines 1 and 2 both name the columns"),
        (f"# t,I (nA)\n# t,I (pA){ROWS}", "lines 1 and 2 both name the columns"),
        (f"time,current\ns,a.u.{ROWS}", "unknown unit 'a.u.'"),
        (f"Current in pA/mV\nt,I{ROWS}", "line 1: .* not read from a title"),
        (f"# current in nA\n# time in s\nI,t{ROWS}", "line 2: .* not read from a title"),
        (f"# CURRENTS IN PICOAMPS\nt,I{ROWS}", "line 1: .* not read from a title"),
        (f"t,I{ROWS}# currents are in pA", "line 4: the comment speaks of pA"),
        (f"Membrane potential of cell 3{ROWS}", "line 1: .* seems to name columns"),
        (f"# column 1: current\n# column 2: time{ROWS}", "line 2: .* seems to name columns"),
        ("current in nA time in ms\n0 0\n1 5", "line 1: .* seems to name columns"),
        ("t,I\n1,000,5\n2,000,0", "line 1: .* seems to name columns"),
        ("t,I\n1 250,5\n2 250,0", "line 1: .* seems to name columns"),
        ("I (nA)\n0,15\n1,2", "line 1: .* seems to name columns"),
        ("0;5\n1,2\n3,4\n5,6", "line 1: '0;5' is neither a header nor a row"),
        ("# current injection\n0 0\n1 5", "name it 'time'"),
    ],
)
def test_what_may_be_a_header_is_not_dropped(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


_WORDS = st.sampled_from(["baseline", "step", "cell", "3", "0.1", "first", "a", ",", ";", "\t"])


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 4), st.lists(_WORDS, max_size=4)), max_size=4),
    st.sampled_from(",;\t "),
    st.sampled_from(["", "# "]),
)
def test_comments_change_nothing(tmp_path, comments, delimiter, before_header):
    lines = [f"{before_header}current (nA),time (s)", "0,0", "1,2", "3,5"]
    lines = [line.replace(",", delimiter) for line in lines]
    for place, words in comments:
        lines.insert(place, " ".join(["#", *words]))
    current = read(tmp_path, "\n".join(lines))
    assert [*current.times, *current.values] == pytest.approx([0, 2000, 5000, 0, 100, 300])
