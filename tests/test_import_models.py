"""Whole models as their authors wrote them: their start, their files and their scripts."""

import warnings
from importlib import metadata

import pytest

import bio2if
from bio2if import Assumption, InputError, SimulationError
from bio2if.analysis.bifurcations import resting_state
from bio2if.importing import building
from bio2if.importing.command import import_model
from bio2if.importing.process import NeuronProcess
from support import ROOT

SQUID = "create soma\naccess soma\nL = 20\ndiam = 20\ninsert hh\nusetable_hh = 0\n"
SCRIPT = """from neuron import h
soma = h.Section(name="soma")
soma.L = soma.diam = 20
soma.insert("hh")
"""
BALANCED = """gl_hh = 0
insert pas
g_pas = 0.0003
v_init = -62
objref stimulus
stimulus = new IClamp(0.5)
proc init() {
    finitialize(v_init)
    fcurrent()
    soma.e_pas = soma.v + (soma.ina + soma.ik) / soma.g_pas
    stimulus.dur = 1e9
    stimulus.amp = 1
    finitialize(v_init)
}
"""
SETTLED = """create dend
connect dend(0), soma(1)
dend { L = 100  diam = 2  insert pas  e_pas = -80 }
proc init() {
    dend.g_pas = 1e-3
    cvode.active(1)
    finitialize(v_init)
    cvode.solve(200)
}
"""
extended = pytest.mark.extended


def confirmed(folder, text, section=None, name="m.hoc"):
    (folder / name).write_text(text)
    with warnings.catch_warnings(action="ignore", category=Assumption):
        return import_model(folder / name, section, None, None, print)


def unconfirmed(folder, text, *sections):
    """Yield the cell and its notes for each section of a script, without the comparison."""
    (folder / "m.py").write_text(text)
    with NeuronProcess(folder / "m.py", folder) as neuron:
        neuron.ask("load", folder / "m.py", None)
        neuron.answer()
        for section in sections:
            neuron.ask("translate", section, None)
            try:
                yield neuron.answer()
            except InputError as error:
                yield str(error)


@pytest.fixture(autouse=True)
def _away_from_other_mechanisms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_models_own_init_sets_its_leak_and_its_electrode_stays_out(tmp_path):
    cell = confirmed(tmp_path, SQUID + "nseg = 3\n" + BALANCED)
    assert resting_state(cell).V == pytest.approx(-62)
    assert len(bio2if.simulate(cell, 1e4 / cell.area, 500)["spike_time"]) == 37


@extended
def test_a_section_starts_where_a_run_within_init_leaves_it_in_the_whole_cell(tmp_path):
    cell = confirmed(tmp_path, SQUID + SETTLED, "soma")
    assert cell.initial_voltage == pytest.approx(-70.756, abs=0.01)


AUTAPSE = """objref synapse, link
synapse = new ExpSyn(0.5)
synapse.e = -80
synapse.tau = 10
link = new NetCon(&v(0.5), synapse, 0, 1, 0.02)
"""


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        (AUTAPSE, r"own spikes drive ExpSyn\[0\]"),
        (
            "proc advance() { fadvance()  if (t > 100) gl_hh = 0.001 }\nproc init() { "
            "gl_hh = 0.0003  finitialize(v_init) }\n",
            "changes gl_hh during a run",
        ),
    ],
)
@extended
def test_what_the_translation_misses_is_a_disagreement_with_its_cause(tmp_path, addition, cause):
    with pytest.raises(SimulationError, match=cause):
        confirmed(tmp_path, SQUID + addition)


@extended
def test_input_from_outside_is_taken_away(tmp_path):
    outside = "objref source\nsource = new NetStim()\n" + AUTAPSE.replace("&v(0.5)", "source")
    assert "left out: ExpSyn[0]" in confirmed(tmp_path, SQUID + outside).description


@extended
def test_an_init_that_fails_is_named(tmp_path):
    with pytest.raises(InputError, match=r"own init\(\) fails"):
        confirmed(tmp_path, SQUID + "objref absent\nproc init() { absent.begin() }\n")


def test_rxd_is_refused_by_name(tmp_path):
    species = "from neuron import rxd\nna = rxd.Species(rxd.Region([soma], nrn_region='i'), "
    (said,) = unconfirmed(tmp_path, SCRIPT + species + "name='na', charge=1, initial=18)", None)
    assert "rxd changes the concentration of na" in said


NETWORK = """from neuron import h
h.load_file("stdrun.hoc")
class Cell:
    def __init__(self, gk, **names):
        self.soma = h.Section(**names)
        self.soma.insert("hh")
        self.soma.gkbar_hh = gk
fast, cells = Cell(0.04), [Cell(0.03, name="soma"), Cell(0.02, name="soma")]
h.finitialize(-80)
h.continuerun(20)
input("Press Enter to close")
"""


def test_a_script_that_runs_and_waits_has_lasting_names_and_its_own_start(tmp_path):
    asked = (None, "soma", "fast.soma", "cells[1].soma(0.5)")
    whole, vague, (fast, _), (last, _) = unconfirmed(tmp_path, NETWORK, *asked)
    assert "from: fast.soma, cells[0].soma, cells[1].soma" in whole
    assert "--section: several are called soma" in vague
    assert [(x.name, x.parameters["gkbar_hh"], x.initial_voltage) for x in (fast, last)] == [
        ("fast.soma", 0.04, -80),
        ("cells[1].soma", 0.02, -80),
    ]


@pytest.mark.parametrize(
    ("name", "text", "what"),
    [
        ("m.ode", "v'=-v\ndone\n", "XPPAUT"),
        ("m.cellml", '<model name="m"/>', "CellML"),
        ("m.xml", '<?xml version="1.0"?>\n<model name="m"/>', "CellML"),
        ("m.py", "import numpy\nfrom brian2 import NeuronGroup\n", "Brian2"),
    ],
)
def test_another_format_is_named(tmp_path, name, text, what):
    (tmp_path / name).write_text(text)
    for read in (building.require_model, bio2if.load):
        with pytest.raises(InputError, match=f"this is .*{what}"):
            read(tmp_path / name)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_exports_and_other_models_folders_are_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(building, "build_library", lambda *_: (None, []))
    export = "COMMENT\nThe reduced neuron cell, made by bio2if.\nENDCOMMENT\n"
    write(tmp_path, {"m.hoc": 'xopen("more.hoc")', "more.hoc": SQUID, "x/x.mod": export})
    assert building.prepare_mechanisms(tmp_path / "m.hoc", None, tmp_path).folder is None
    write(tmp_path, {f"{x}/{x}.mod": f"NEURON {{ SUFFIX k{x} }}" for x in "ab"})
    assert building.prepare_mechanisms(tmp_path / "m.hoc", None, tmp_path).folder is None
    write(tmp_path, {"more.hoc": SQUID + "insert kb"})
    assert building.prepare_mechanisms(tmp_path / "m.hoc", None, tmp_path)[0].name == "b"
    write(tmp_path, {"more.hoc": SQUID + "insert ka insert kb"})
    with pytest.raises(InputError, match=r"a, b in .* all hold \.mod files"):
        building.prepare_mechanisms(tmp_path / "m.hoc", None, tmp_path)


@extended
def test_headers_are_compiled_and_a_file_that_cannot_be_is_left_out(tmp_path):
    files = {
        "mod/tools.mod": 'NEURON { SUFFIX tools }\nVERBATIM\n#include "c/a.h"\nENDVERBATIM\n',
        "mod/c/a.h": '#include "../../b.h"\n',
        "b.h": "#define LARGEST 1000\n",
        "mod/old.mod": "NEURON { SUFFIX old }\nVERBATIM\nvoid* nrn_random_arg(int);\nENDVERBATIM\n",
        "m.hoc": SQUID,
    }
    write(tmp_path, files)
    for _ in ("compiled", "kept"):
        with pytest.warns(Assumption, match=r"cannot compile old\.mod.*nrn_random_arg") as said:
            library = building.prepare_mechanisms(tmp_path / "m.hoc", None, tmp_path).library
        assert len(said) == 1
        assert b"tools.mod" in library.read_bytes()


def test_neuron_needs_no_record_of_pips(tmp_path, monkeypatch):
    def unrecorded(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata.Distribution, "from_name", unrecorded)
    library = building.prepare_mechanisms(ROOT / "tests/mechanisms/x.hoc", None, tmp_path).library
    assert b"shunt.mod" in library.read_bytes()
