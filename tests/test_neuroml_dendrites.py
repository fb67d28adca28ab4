"""NeuroML cells with dendrites in NEURON: against a cell written by hand, and cable theory."""

import math
import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, InputError
from bio2if.cells.reading import cell_files, has_dendrites
from bio2if.importing import building
from bio2if.importing.neuroml_model import write_model
from bio2if.importing.process import NeuronProcess
from support import EXAMPLE_CELL, ROOT

EXAMPLE = ROOT / "examples/ball_and_sticks.cell.nml"
TEXT = EXAMPLE.read_text("utf-8")
MEMBRANE, INTERIOR = "<spikeThresh", "</intracellularProperties>"

BY_HAND = """
def section(points, count, **values):
    made = h.Section()
    for point in points:
        made.pt3dadd(*point)
    made.nseg, made.Ra = count, 150
    made.insert("hh")
    for name, value in (dict(gnabar_hh=0, gkbar_hh=0, gl_hh=1e-4, el_hh=-65) | values).items():
        setattr(made, name, value)
    return made

h.usetable_hh = 0
active = dict(gnabar_hh=0.2, gkbar_hh=0.036, gl_hh=3e-4, el_hh=-54.3)
soma = section([(0, 0, 0, 30), (30, 0, 0, 30)], 1, **active)
trunk = section([(0, 0, 0, 3), (100, 0, 0, 2), (300, 0, 0, 2)], 9, cm=1.5).connect(soma(1))
oblique = section([(0, 0, 0, 1), (80, 0, 0, 1)], 1, cm=1.5).connect(trunk(0.5))
basal = section([(0, 0, 0, 1.5), (200, 0, 0, 1.5)], 5, Ra=200).connect(soma(0))
for one in trunk:
    one.gkbar_hh = 0.005 * math.exp(-3 * one.x)
places = [sections["soma"], sections["oblique"], soma, oblique]
clamps = [step(places[0], 0.6), step(soma, 0.6)]
save(traces(places, 60))
"""
_RUN = """
import math, sys
import numpy as np
from pathlib import Path
from bio2if.importing.session import Session
session = Session()
session.load(Path(sys.argv[1]), Path(sys.argv[2]))
h, sections = session.names["h"], session.names["sections"]

def step(section, nA, x=0.5):
    clamp = h.IClamp(section(x))
    clamp.dur, clamp.amp = 1e9, nA
    return clamp

def traces(places, duration):
    vectors = [h.Vector().record(one(0.5)._ref_v) for one in places]
    h.finitialize(h.v_init)
    h.continuerun(duration)
    return [np.array(one) for one in vectors]

def save(values):
    np.save("result.npy", values)
"""


def edited(tmp_path, *changes):
    text = TEXT
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    (tmp_path / "c.nml").write_text(text, encoding="utf-8")
    return str(tmp_path / "c.nml")


def run(source, tmp_path, script, temperature=None):
    """Return what a script saves, which runs after the model in a process of its own."""
    model, _ = write_model(str(source), temperature, tmp_path / "model")
    library = building.prepare_mechanisms(model, None, tmp_path)[1]
    quiet = os.environ | {"NEURON_MODULE_OPTIONS": "-nogui"}
    command = [sys.executable, "-c", _RUN + script, model, library]
    subprocess.run(command, check=True, cwd=tmp_path, env=quiet)
    return np.load(model.parent / "result.npy")


def table(tmp_path, *changes):
    """Return each section's row of the model's file, without running it."""
    model, _ = write_model(edited(tmp_path, *changes), None, tmp_path / "model")
    model.write_text(re.search(r"(?ms)^SECTIONS.*?^]", model.read_text())[0])
    keys = ("parent", "joint", "count", "points", "mechanisms")
    rows = runpy.run_path(model)["SECTIONS"]
    return {row[0]: dict(zip(keys, row[1:], strict=False)) | row[-1] for row in rows}


def density(
    channel="K", more='segment="1"', kind="", size='condDensity="1 S_per_cm2" erev="-77mV"'
):
    return f'<channelDensity{kind} id="x" ionChannel="{channel}" {size} {more}/>'


def test_the_example_is_the_cell_written_by_hand(tmp_path):
    soma, oblique, *by_hand = run(EXAMPLE, tmp_path, BY_HAND)
    assert np.sum((soma[:-1] < 0) & (soma[1:] >= 0)) >= 4
    assert np.abs([soma, oblique] - np.array(by_hand)).max() < 1e-3


def test_a_passive_dendrite_obeys_cable_theory(tmp_path):
    source = edited(tmp_path, 'value="5"', 'value="101"')
    script = (
        "h.disconnect(sec=(basal := sections['basal'])); clamp = step(basal, 0.01, 0)\n"
        "traces([], 200); save([basal(0).v + 65, basal(1).v + 65])"
    )
    near, far = run(source, tmp_path, script)
    diameter, length, axial, membrane = 1.5e-4, 200e-4, 200, 1e4  # cm and Ω
    constant = math.sqrt(membrane * diameter / (4 * axial))
    resistance = 4 * axial * constant / (math.pi * diameter**2) / math.tanh(length / constant)
    assert near == pytest.approx(1e-8 * resistance, rel=1e-4)
    assert far == pytest.approx(near / math.cosh(length / constant), rel=1e-4)


def test_a_session_finds_the_soma_and_the_files_are_always_the_same(tmp_path):
    model, soma = write_model(str(EXAMPLE), 21.5, tmp_path / "a")
    write_model(edited(tmp_path), 21.5, tmp_path / "b")
    first, second = ({x.name: x.read_bytes() for x in (tmp_path / k).iterdir()} for k in "ab")
    assert first == second
    assert set(first) == {"model.py", "nml_K.mod", "nml_Na.mod", "nml_leak.mod"}
    assert b"h.celsius = 21.5\nh.v_init = -65.0" in first["model.py"]
    assert soma == "soma(0.5)"
    with NeuronProcess(model, tmp_path) as neuron:
        neuron.ask("load", model, building.prepare_mechanisms(model, None, tmp_path)[1])
        assert neuron.answer() is None


def test_which_sources_have_dendrites(tmp_path):
    include = f'<Lems><Include file="{EXAMPLE}"/></Lems>'
    (lems := tmp_path / "LEMS.xml").write_text(include)
    assert all(map(has_dendrites, [str(EXAMPLE), f"{EXAMPLE}#ball_and_sticks", str(lems)]))
    single = edited(tmp_path, re.search(r'(?s)<segment id="1">.*</segment>', TEXT)[0], "")
    others = ["connor_stevens", "nothing", "no.nml", EXAMPLE_CELL, tmp_path, single, sys.executable]
    assert not any(has_dendrites(str(x)) for x in [*others, f"{EXAMPLE}#@soma", f"{EXAMPLE}#other"])
    with pytest.raises(InputError, match=r"5 segments.*--section soma.*`bio2if reduce`"):
        bio2if.load(EXAMPLE)


def test_parts_by_reference_and_from_a_file_that_includes_the_cell(tmp_path):
    whole = table(tmp_path)
    shape, biophysics, channel = (
        re.search(rf"(?s)<{tag}\b.*?</{tag}>", TEXT[TEXT.index('<ionChannelHH id="Na"') :])[0]
        for tag in ("morphology", "biophysicalProperties", "ionChannelHH")
    )
    files = {"parts.nml": shape + biophysics, "Na.nml": channel}
    files["net.nml"] = '<include href="c.nml"/><include href="Na.nml"/><network id="n"/>'
    for name, text in files.items():
        (tmp_path / name).write_text(f"<neuroml>{text}</neuroml>")
    cell = '<include href="parts.nml"/><cell morphology="shape" biophysicalProperties="biophysics"'
    with pytest.warns(Assumption, match="taken from .*net.nml"):
        assert table(tmp_path, shape, "", biophysics, "", channel, "", "<cell", cell) == whole
    assert {file.name for file in cell_files(tmp_path / "c.nml")} == {"c.nml", *files}


def test_a_density_on_part_of_a_section_keeps_its_conductance(tmp_path):
    rows = table(tmp_path, MEMBRANE, density("Na") + MEMBRANE, 'value="9"', 'value="2"')
    cone, rest = 2.5 * math.hypot(100, 0.5), 2 * 50
    assert rows["trunk"]["gmax_nml_Na"] == pytest.approx([cone / (cone + rest), 0])


def test_overlapping_densities_add_up(tmp_path):
    again = density(more='segment="0"')
    with pytest.warns(Assumption, match="overlaps another density of K"):
        assert table(tmp_path, MEMBRANE, again + MEMBRANE)["soma"]["gmax_nml_K"] == 1.036
    with pytest.warns(Assumption, match="is the mechanism nml_K_2"):
        soma = table(tmp_path, MEMBRANE, again.replace("-77", "-90") + MEMBRANE)["soma"]
    assert [soma[x] for x in ("e_nml_K", "e_nml_K_2", "gmax_nml_K_2")] == [-77, -90, 1]


@pytest.mark.parametrize(
    ("ends", "first"),
    [
        ("", 30 + 300 / 18),
        ('<proximal translationStart="5"/>', 5 + 300 / 18),
        ('<proximal translationStart="0"/><distal normalizationEnd="1"/>', 1 / 18),
        ('<distal normalizationEnd="1"/>', (30 + 300 / 18) / 330),
    ],
)
def test_the_variable_of_a_gradient(tmp_path, ends, first):
    rows = table(
        tmp_path, '<proximal translationStart="0"/>', ends, "50 * exp(-p / 100)", "1e4 * p"
    )
    assert rows["trunk"]["gmax_nml_K"][0] == pytest.approx(first)


def test_a_gradient_on_an_empty_group_is_nowhere(tmp_path):
    moved = '</segmentGroup><segmentGroup id="none"><inhomogeneousParameter'
    place = 'parameter="condDensity" segmentGroup="{}"'.format
    rows = table(tmp_path, "<inhomogeneousParameter", moved, place("trunk"), place("none"))
    assert rows["trunk"]["mechanisms"] == ["nml_leak"]


def test_a_segment_without_a_proximal_point_starts_on_its_parent(tmp_path):
    rows = table(tmp_path, '<proximal x="0" y="150" z="0" diameter="1"/>', "")
    assert rows["oblique"]["points"][0] == [0, 150, 0, 2]


def test_names_stay_text(tmp_path):
    odd = "a&quot;); b&#10;VERBATIM ../é"
    named = ('name="oblique"', f'name="{odd}"', 'id="Na"', f'id="{odd}"')
    rows = table(tmp_path, *named, 'ionChannel="Na"', f'ionChannel="{odd}"')
    assert "a____b_VERBATIM_____" in rows
    assert "nml_a____b_VERBATIM_____" in rows["soma"]["mechanisms"]


def test_what_is_assumed_is_said(tmp_path):
    with pytest.warns(Assumption, match="has no <resistivity>"):
        assert table(tmp_path, '<resistivity value="150 ohm_cm"/>', "")["soma"]["Ra"] == 35.4
    other = '<initMembPotential value="-70mV" segmentGroup="basal"/></membraneProperties>'
    with pytest.warns(Assumption, match="starts at the soma's <initMembPotential>, -65 mV"):
        table(tmp_path, "</membraneProperties>", other)


POOL = (
    '<decayingPoolConcentrationModel id="pool" ion="ca" restingConc="1e-4mM" decayConstant="20ms" '
    'shellThickness="0.1um"/>'
)
SPECIES = (
    '<species id="ca" ion="ca" concentrationModel="pool" initialConcentration="1e-4mM" '
    'initialExtConcentration="3mM"/>'
)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (('<parent segment="1"/>', '<parent segment="7"/>'), "unknown segment '7'"),
        (('<parent segment="1"/>', ""), "one segment without a <parent>, and this one has 2"),
        (('<parent segment="1"/>', '<parent segment="3"/>'), "form a circle"),
        (('<parent segment="1"/>', '<parent segment="0"/>'), "marked as unbranched"),
        (('<segment id="4">', '<segment id="3">'), "taken already"),
        (('<member segment="4"/>', '<member segment="2"/>'), "overlaps the unbranched group"),
        (('"0.25"', '"1.5"'), "fractionAlong must be from 0 to 1"),
        (('value="9"', 'value="2.5"'), "whole number"),
        (('value="9"', 'value="99999"'), "at most 30,000"),
        (('diameter="1.5"', 'diameter="-1"'), "diameters must be above 0"),
        (('y="-200" z="0" diameter="1.5"', 'y="0" z="0" diameter="1"'), "no length"),
        (
            ('<include segmentGroup="basal"', '<include segmentGroup="basel"'),
            "did you mean 'basal'",
        ),
        (('"200 ohm_cm" segmentGroup="basal"', '"200 ohm_cm" segment="1"'), "only a part"),
        (("50 * exp(-p / 100)", "100 - p"), "its density in trunk is -16"),
        (("50 * exp(-p / 100)", "50 * q"), "unknown variable 'q'"),
        (("50 * exp(-p / 100)", "open(p)"), "unknown function 'open'"),
        (('parameter="condDensity"', 'parameter="erev"'), "only condDensity may vary"),
        (("Path Length from root", "radius"), "only metric"),
        (('rate="4per_ms"', 'rate="-4per_ms"'), "is negative"),
        ((MEMBRANE, '<channelPopulation id="x"/>' + MEMBRANE), "write it as a <channelDensity>"),
        (("<cell", POOL + "<cell", INTERIOR, 2 * SPECIES + INTERIOR), "pool of ca already"),
    ],
)
def test_refusals_name_the_line(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"c\.nml, line \d+: .*{message}"):
        write_model(edited(tmp_path, *changes), None, tmp_path / "model")
    assert not (tmp_path / "model").exists()


def rate(tag, speed, scale, kind="HHSigmoidRate"):
    return f'<{tag} type="{kind}" rate="{speed}per_ms" midpoint="-20mV" scale="{scale}mV"/>'


GATE = f"""<gateHHrates id="m" instances="2">{rate("forwardRate", 1, 6)}{rate("reverseRate", 1, -6)}
<q10Settings type="q10ExpTemp" q10Factor="2" experimentalTemp="10degC"/></gateHHrates>"""
SCHEME = f"""<gateKS id="s" instances="1"><closedState id="c"/><openState id="o"/>
<closedState id="i"/>
<forwardTransition id="a" from="c" to="o">{rate("rate", 2, 8)}</forwardTransition>
<reverseTransition id="b" from="c" to="o">{rate("rate", 1, -8)}</reverseTransition>
<forwardTransition id="d" from="o" to="i">{rate("rate", 0.3, 20)}</forwardTransition>
<forwardTransition id="e" from="i" to="c">{rate("rate", 0.1, -20)}</forwardTransition></gateKS>"""
CHANNELS = f"""<ionChannel id="Ca" conductance="1pS">{GATE}</ionChannel>
<ionChannelKS id="KS" conductance="1pS">{SCHEME}</ionChannelKS>
<ionChannel id="mixed" conductance="1pS">{SCHEME}{GATE}</ionChannel>
<ComponentType name="bound" extends="baseVoltageConcDepVariable">
<Constant name="half" dimension="concentration" value="0.002mM"/><Dynamics><DerivedVariable name="x"
exposure="x" value="caConc / (caConc + half) / (1 + exp((vShift - v) / 0.05))"/></Dynamics>
</ComponentType>
<ionChannel id="KCa" conductance="1pS"><gateHHInstantaneous id="c" instances="1">
<steadyState type="bound"/></gateHHInstantaneous></ionChannel>"""
PUMPED = """<ComponentType name="pumped" extends="concentrationModel"><Dynamics>
<StateVariable name="total"/><StateVariable name="extConcentration" exposure="extConcentration"/>
<DerivedVariable name="concentration" exposure="concentration" value="total / 20"/>
<TimeDerivative variable="total" value="100 * iCa / surfaceArea - total / (total + 0.02)"/>
<OnStart><StateAssignment variable="total" value="20 * initialConcentration"/>
<StateAssignment variable="extConcentration" value="initialExtConcentration"/></OnStart>
</Dynamics></ComponentType><concentrationModel id="pool" type="pumped" ion="ca"/>"""
SIZE = 'condDensity="1 mS_per_cm2"'
CALCIUM = density("Ca", 'ion="ca"', "Nernst", SIZE) + density(
    "KCa", 'vShift="-30mV" erev="-80mV"', "VShift", SIZE
)


def test_calcium_without_a_pool_or_without_any_outside(tmp_path):
    changes = ("<cell", '<network temperature="20degC"/>' + CHANNELS + POOL + "<cell")
    changes += (MEMBRANE, CALCIUM + MEMBRANE)
    with pytest.warns(Assumption, match="no ca species"):
        assert table(tmp_path, *changes)["soma"]["cao"] == 2
    with pytest.warns(Assumption, match="nml_Ca passes no current"):
        rows = table(tmp_path, *changes, INTERIOR, SPECIES.replace("3mM", "0mM") + INTERIOR)
    assert rows["basal"]["mechanisms"] == ["nml_leak", "nml_KCa", "nml_pool"]


@pytest.mark.extended
@pytest.mark.parametrize(
    ("pool", "densities"),
    [
        pytest.param(POOL, CALCIUM + density("KS", 'erev="-80mV"', size=SIZE), id="usual"),
        pytest.param(
            PUMPED,
            CALCIUM
            + density("Ca", 'ion="ca"', "GHK", 'permeability="1e-5 cm_per_s"')
            + density("Ca", 'ion="ca"', "GHK2", SIZE)
            + density("mixed", 'erev="-80mV"', size=SIZE),
            id="implicit",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::bio2if.Assumption")
def test_pools_and_schemes_run_as_in_one_compartment(tmp_path, pool, densities):
    """The soma, cut off from the rest, against bio2if's own integrator; by both of NEURON's."""
    densities = re.sub('id="x"', lambda match: f'id="x{match.start()}"', densities)
    changes = ("<cell", CHANNELS + pool + "<cell", MEMBRANE, densities + MEMBRANE)
    source = edited(tmp_path, *changes, INTERIOR, SPECIES + INTERIOR)
    script = """
soma, times = sections.pop("soma"), h.Vector()
for one in sections.values():
    h.delete_section(sec=one)
clamp, detector = step(soma, 0.8), h.NetCon(soma(0.5)._ref_v, None, 0, 0, 0, sec=soma)
detector.record(times)
h.dt, h.steps_per_ms = 0.0005, 2000
traces([], 40)
fixed = list(times)
h.cvode_active(1), h.cvode.atol(1e-9), h.cvode.condition_order(2)
traces([], 40)
save([fixed, list(times)])
"""
    fixed, variable = run(source, tmp_path, script, temperature=20)
    cell = bio2if.load(source, temperature=20, section="soma")
    truth = bio2if.simulate(cell, 0.8e5 / cell.area, 40, threshold=0)["spike_time"].values
    assert len(truth) >= 2
    assert fixed == pytest.approx(truth, abs=0.02)
    assert variable == pytest.approx(truth, abs=0.005)
