"""Models whose own code sets their step, temperature, sections or couplings.

Each is a few lines after `TREE`, and is held against that tree as a plain script builds it.
"""

import warnings
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, InputError, NeuronModel
from bio2if.importing.command import import_model
from bio2if.importing.whole import open_whole_cell
from bio2if.importing.whole_cell_data import SomaticInput

SLOW = pytest.mark.extended
SOMA = """from neuron import h
h.load_file("stdrun.hoc")
soma = h.Section(name="soma")
soma.L = soma.diam = 20
soma.insert("hh")
"""
TREE = f"""{SOMA}
dendrites = [h.Section(name=f"dend{{k}}") for k in range(6)]
for k, dendrite in enumerate(dendrites):
    dendrite.L, dendrite.diam, dendrite.nseg = 200, 2, 9
    dendrite.insert("pas")
    dendrite.e_pas, dendrite.g_pas = -65, 1e-4
    dendrite.connect(soma(1) if k < 3 else dendrites[k - 3](1))
"""
AREA = np.pi * (20 * 20 + 6 * 200 * 2)
OTHER = """other = h.Section(name="other")
other.L = other.diam = 30
other.insert("pas")
other.g_pas = 1e-2
"""
GAP = f"""{OTHER}
pair, places = h.SectionList([soma, other]), h.Vector([0.5, 0.5])
c, g, y, b = h.Matrix(2, 2, 2), h.Matrix(2, 2), h.Vector(2), h.Vector(2)
def couple(strength):
    for k, section in enumerate((soma, other)):
        g.setval(k, k, strength / section(0.5).area())
        g.setval(k, 1 - k, -strength / section(0.5).area())
couple(2)
junction = h.LinearMechanism(c, g, y, b, pair, places)
"""
MULTISPLIT = """h.load_file("parcom.hoc")
tool = h.ParallelComputeTool()
tool.nthread({threads})
tool.multisplit(1)
"""
SPLIT_BY_HAND = """context = h.ParallelContext()
h.disconnect(sec=dendrites[0])
context.multisplit(soma(1), 1)
context.multisplit(dendrites[0](0), 1)
context.multisplit()
"""
AFTER_CVODE = """clamp = h.IClamp(soma(0.5))
clamp.delay, clamp.dur, clamp.amp = 10, 90, 0.4
h.cvode_active(1)
h.tstop = 100
h.run()
"""
INPUTS_OF_INIT = """made = []
def make():
    clamp, synapse = h.IClamp(soma(0.5)), h.ExpSyn(soma(0.5))
    link = h.NetCon(None, synapse)
    clamp.dur, clamp.amp, link.weight[0] = 100, 1, 1
    made.extend([clamp, synapse, link])
handlers = h.FInitializeHandler(3, make), h.FInitializeHandler(lambda: made[-1].event(5))
"""
GROWN_IN_INIT = """def grow():
    global axon
    axon = h.Section(name="axon")
    axon.L, axon.diam = 100, 1
    axon.connect(soma(0))
"""
DRIVE = SomaticInput(np.full(200, 4.0), np.full(200, 0.02))


def init(statements):
    return f'h("proc init() {{ {statements}  finitialize(v_init) }}")\n'


def at_10_ms(action):
    return f"handler = h.FInitializeHandler(lambda: h.cvode.event(10, {action}))\n"


@pytest.fixture(autouse=True)
def _away_from_other_mechanisms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(code, folder=Path()):
    (file := folder / "cell.py").write_text(code, encoding="utf-8")
    return file


def driven(more, job=DRIVE, folder=Path(), **options):
    """Return the facts of the tree with more lines, and its voltage under a job."""
    with open_whole_cell(NeuronModel(written(TREE + more, folder), **options), []) as cell:
        return cell.facts, cell.run([job], 1)[0]


@cache
def plain_voltage(more=""):
    with TemporaryDirectory() as folder:
        return driven(more, folder=Path(folder))[1]


@pytest.mark.parametrize(
    "more",
    [
        pytest.param(MULTISPLIT.format(threads=1), id="split", marks=SLOW),
        pytest.param(MULTISPLIT.format(threads=2), id="threads"),
        pytest.param(SPLIT_BY_HAND, id="by hand", marks=SLOW),
        pytest.param(AFTER_CVODE, id="after CVode", marks=SLOW),
        pytest.param(init("cvode.active(1)"), id="CVode", marks=SLOW),
        pytest.param(init("dt = 0.1"), id="long step", marks=SLOW),
        pytest.param(INPUTS_OF_INIT, id="inputs"),
    ],
)
def test_the_cell_is_the_same_however_the_model_solves_it(more):
    facts, V = driven(more)
    assert (facts.compartments, facts.area, facts.step) == (55, pytest.approx(AREA), 0.025)
    assert "slow it down" not in " ".join(facts.notes)
    assert np.sum((V[:-1] < -10) & (V[1:] >= -10)) == 1
    assert V == pytest.approx(plain_voltage(), abs=1e-6)


@pytest.mark.parametrize("more", [init("dt = 0.005"), "h.steps_per_ms = 200"])
@SLOW
def test_a_shorter_step_of_the_model_is_taken(more):
    facts, V = driven(more)
    assert facts.step == pytest.approx(0.005)
    assert V == pytest.approx(plain_voltage("h.dt = 0.005"), abs=1e-6)
    assert V != pytest.approx(plain_voltage(), abs=0.1)


@SLOW
def test_the_temperature_is_the_one_that_init_sets():
    facts, V = driven(init("celsius = 16"))
    assert facts.temperature == 16
    assert V == pytest.approx(driven("", temperature=16)[1], abs=1e-6)


def test_sections_are_counted_after_init():
    more = GROWN_IN_INIT + "handler = h.FInitializeHandler(3, grow)\n" + init("forall nseg *= 3")
    facts, _ = driven(more, parameters={"g_pas": 2e-4})
    assert (facts.compartments, facts.area) == (166, pytest.approx(AREA + 100 * np.pi))


@SLOW
def test_the_twin_keeps_its_capacitance_through_init():
    _, V = driven(init("forall cm = 1"), DRIVE._replace(capacitance=2.0))
    assert V == pytest.approx(plain_voltage("for one in h.allsec(): one.cm = 2"), abs=1e-6)


@SLOW
def test_a_conductance_acts_across_the_membrane_whatever_lies_outside():
    more = "for one in h.allsec():\n  one.insert('extracellular')\n  one.e_extracellular = 30"
    shunt = SomaticInput(np.full(200, -70.0), np.full(200, 1.0))
    assert driven(more, shunt)[1][-1] == pytest.approx(driven("", shunt)[1][-1], abs=0.01)


def test_a_cell_that_cannot_be_uncoupled_is_said_to_be_part_of_it():
    facts, _ = driven(GAP + "bystander = h.Section()")
    assert (facts.compartments, facts.area) == (56, pytest.approx(AREA + 900 * np.pi))
    assert facts.notes[0].endswith("count as part of the cell: other.")
    assert "has 1 more compartments" in facts.notes[1]


@SLOW
def test_what_other_cells_and_generators_send_is_left_out_and_initial_sees_the_step():
    Path("ticker.mod").write_text(
        "NEURON { POINT_PROCESS Ticker }\nASSIGNED { v }\nINITIAL { net_send(5, 1) }\n"
        "NET_RECEIVE (w) { net_event(t) }\n"
    )
    Path("half.mod").write_text(
        "NEURON { POINT_PROCESS Half  POINTER far  NONSPECIFIC_CURRENT i }\n"
        "ASSIGNED { v  far  i }\nBREAKPOINT { i = 0.02 * (v - far) }\n"
    )
    Path("paced.mod").write_text(  # a current that is 0 only if INITIAL saw the step of the run
        "NEURON { SUFFIX paced  NONSPECIFIC_CURRENT i }\nASSIGNED { dt  first  i }\n"
        "INITIAL { first = dt }\nBREAKPOINT { i = first - dt }\n"
    )
    halves = "near, far = h.Half(soma(0.5)), h.Half(other(0.5))\n"
    halves += "near._ref_far, far._ref_far = other(0.5)._ref_v, soma(0.5)._ref_v\n"
    ticker = "ticker, synapse = h.Ticker(soma(0.5)), h.ExpSyn(soma(0.5))\n"
    ticker += "link = h.NetCon(ticker, synapse, 0, 1, 0.05)\n"
    facts, V = driven(OTHER + halves + ticker + "soma.insert('paced')\n" + init("dt = 0.1"))
    assert facts.compartments == 55
    assert facts.notes[0].endswith("are left out: Half[0].")
    assert facts.notes[1].startswith("The 1 connections from outside")
    assert V == pytest.approx(plain_voltage(), abs=1e-6)


TRANSFER = f"""{OTHER}
context = h.ParallelContext()
context.source_var(other(0.5)._ref_v, 1, sec=other)
context.target_var(dendrites[0](0.5)._ref_e_pas, 1)
context.setup_transfer()
"""
RESET_DENDRITE = "lambda: setattr(dendrites[3], 'g_pas', 1e-4)"
LEAKIER = {"parameters": {"g_pas": 2e-4}}
REFUSED = {
    "at 6.3 °C.*sets celsius to 16": (init("celsius = 16"), {"temperature": 6.3}),
    "at -60 mV.*starts it at -70": (init("v_init = -70"), {"initial_voltage": -60}),
    "g_pas cannot be changed": (f"handler = h.FInitializeHandler({RESET_DENDRITE})", LEAKIER),
    "changes g_pas during a run": (at_10_ms(RESET_DENDRITE), LEAKIER),
    "changes celsius during a run": (at_10_ms("'celsius = 20'"), {}),
    "changes dt during a run": (at_10_ms("'cvode.active(1)'"), {}),
    "changes t by other than one": ('h("proc advance() { fadvance()  fadvance() }")', {}),
    "changes its sections": ('h("proc advance() { fadvance()  if (t > 5) forall nseg = 1 }")', {}),
    "changes the cell's coupling": (GAP + "couple(0)\n" + at_10_ms("lambda: couple(2)"), {}),
    "other drives the cell without a NetCon": (TRANSFER, {}),
    "deletes the chosen section": (init("forall delete_section()"), {}),
    "step of 1e-08 ms": (AFTER_CVODE + "h.CVode().active(0)", {}),
}
QUICKLY_REFUSED = ("g_pas cannot be changed", "changes celsius during a run")


@pytest.mark.parametrize(
    "message",
    [pytest.param(text, marks=() if text in QUICKLY_REFUSED else SLOW) for text in REFUSED],
)
def test_a_model_that_does_not_keep_to_what_is_stated_is_refused(message):
    more, options = REFUSED[message]
    with pytest.raises(InputError, match=message):
        driven(more, **options)


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        (init("celsius = 16"), {"temperature": 6.3}, "sets celsius to 16"),
        (init("forall gkbar_hh = 0.036"), {"parameters": {"gkbar_hh": 0.03}}, "cannot be changed"),
    ],
)
@SLOW
def test_one_compartment_is_not_translated_with_other_values_than_stated(more, options, message):
    with pytest.raises(InputError, match=message):
        bio2if.reduce(NeuronModel(written(SOMA + more), **options))


def test_a_dendrite_that_init_adds_is_not_dropped_by_import():
    file = written(SOMA + GROWN_IN_INIT + "handler = h.FInitializeHandler(3, grow)")
    with pytest.raises(InputError, match="the model has 2 compartments"):
        import_model(file, None, None, None, print)


@SLOW
def test_each_run_of_the_comparison_starts_as_the_first_did():
    Path("stale.mod").write_text(  # its INITIAL block reads a value that only a run computes
        "NEURON { SUFFIX stale  NONSPECIFIC_CURRENT i  RANGE goal }\nASSIGNED { v  i  goal }\n"
        "STATE { m }\nINITIAL { m = goal }\n"
        "BREAKPOINT { SOLVE opening METHOD cnexp  i = 0.0005 * m * (v + 80) }\n"
        "DERIVATIVE opening { goal = 1  m' = (goal - m) / 200 }\n"
    )
    cell = import_model(written(SOMA + "soma.insert('stale')"), None, None, None, print)
    assert bio2if.simulate(cell, 0.0, 200, states=True)["m_stale"][-1] == pytest.approx(
        1 - np.exp(-1), rel=0.01
    )


@SLOW
def test_the_soma_of_a_split_cell_is_imported_as_a_part():
    file = written(TREE + MULTISPLIT.format(threads=2))
    with pytest.warns(Assumption, match="one of 55 compartments, with 14.3 % of the area"):
        cell = import_model(file, "soma", None, None, print)
    assert cell.area == pytest.approx(400 * np.pi)


def test_a_live_cell_is_read_after_its_init_and_with_what_is_coupled_to_it():
    from neuron import h

    exec(SOMA + GAP, names := {})
    handler = h.FInitializeHandler(3, "celsius = 16")
    try:
        with open_whole_cell(names["soma"], []) as cell:
            assert (cell.facts.temperature, cell.facts.compartments, cell.single) == (16, 2, False)
        assert h.celsius == 6.3
        with pytest.raises(InputError, match="belongs to a cell of 2 compartments"):
            bio2if.from_neuron(names["soma"])
    finally:
        del handler, names["junction"]
        names.clear()


def test_a_long_run_reports_its_progress_before_it_ends(monkeypatch):
    monkeypatch.setattr("bio2if.importing.whole._REPORT_EVERY", 0.001)
    # The run waits at 10 ms until a report has come from within it.
    waiting = "import os, time\ndef wait():\n  for _ in range(600):\n"
    waiting += "    time.sleep(0 if os.path.exists('reported') else 0.05)\n"
    shares = []

    def report(share):
        shares.append(share)
        if share > 0:
            Path("reported").touch()

    with open_whole_cell(NeuronModel(written(TREE + waiting + at_10_ms("wait"))), []) as cell:
        cell.run([DRIVE], 1, report)
    assert 0 < min(filter(None, shares)) <= 0.5
    assert shares[-1] == 1


OLD_SYNAPSE = """NEURON { POINT_PROCESS Release  NONSPECIFIC_CURRENT i }
VERBATIM
void* nrn_random_arg(int argpos);
ENDVERBATIM
ASSIGNED { i }
"""
OLD_CHANNEL = OLD_SYNAPSE.replace("POINT_PROCESS Release", "SUFFIX old  RANGE gbar")
OLD_CHANNEL += "PARAMETER { gbar }\nSTATE { m FROM 0 TO 1 }\n"
TEMPLATE = """begintemplate Cell
public soma
create soma
objref synapse
proc init() {
  soma { L = 20  diam = 20  insert hh }
  if ($1 == 1) soma synapse = new Release(0.5)
  if ($1 == 2) { soma insert old  soma.gbar_old(0.5) = 1  soma.m_old = 0 }
}
endtemplate Cell
objref cell
"""


@SLOW
def test_a_mechanism_that_cannot_be_compiled_stops_only_a_model_that_uses_it():
    Path("release.mod").write_text(OLD_SYNAPSE)
    Path("old.mod").write_text(OLD_CHANNEL)

    def imported(line):
        Path("cell.hoc").write_text(f"{TEMPLATE}{line}\n")
        with warnings.catch_warnings(action="ignore", category=Assumption):
            return import_model(Path("cell.hoc"), None, None, None, print)

    assert imported("cell = new Cell(0)").parameters["gnabar_hh"] == 0.12
    with pytest.raises(InputError, match=r"uses release\.mod.*nrn_random_arg"):
        imported("cell = new Cell(1)")
    with pytest.raises(InputError, match=r"uses old\.mod"):
        imported("cell = new Cell(2)")
    with pytest.raises(InputError, match=r"init\(\) fails: it uses old, whose .mod file"):
        imported("cell = new Cell(0)\nproc init() { forall { insert old }  finitialize(-65) }")
