"""NeuroML as it is published: schemes, point cells, parts of larger cells, scattered files."""

import math

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, InputError
from bio2if.cells import equations
from test_neuroml import DENSITY, GATE, INF, RATES, SEGMENT, TAU, document, first_current, load

STATES = '<closedState id="c"/><openState id="o"/>'
FORWARD, REVERSE = (
    line.replace("<forwardRate", "<rate").replace("<reverseRate", "<rate")
    for line in RATES.split("\n")
)
BOTH = (
    f'<forwardTransition id="a" from="c" to="o">{FORWARD}</forwardTransition>'
    f'<reverseTransition id="b" from="c" to="o">{REVERSE}</reverseTransition>'
)
HALF = 'vHalf="-50mV" z="2" gamma="0.25" tau="3ms" tauMin="0.5ms"'
OPENING, CLOSING = (1 / (3 * math.exp(share * 2 * 10 / 25.3) + 0.5) for share in (-0.25, 0.75))


def scheme(inside):
    text = document(f'<gateKS id="k" instances="2">{inside}</gateKS>')
    return text.replace("ionChannelHH", "ionChannelKS")


def kinetics(cell):
    share, tau = equations.scheme_kinetics(cell, "x", "k", np.array([-40.0]))
    return share.item(), tau.item()


@pytest.mark.parametrize(
    ("transitions", "steady", "tau"),
    [
        (BOTH, 2 / 3.5, 1 / 3.5),
        (
            f'<forwardTransition id="a" from="c" to="o">{FORWARD}</forwardTransition>'
            f'<forwardTransition id="b" from="o" to="c">{REVERSE}</forwardTransition>',
            2 / 3.5,
            1 / 3.5,
        ),
        (f'<tauInfTransition id="a" from="c" to="o">{INF}{TAU}</tauInfTransition>', 0.4, 4),
        (
            f'<vHalfTransition id="a" from="c" to="o" {HALF}/>',
            OPENING / (OPENING + CLOSING),
            1 / (OPENING + CLOSING),
        ),
    ],
    ids=["reverse", "forward", "tauInf", "vHalf"],
)
def test_every_transition_with_and_without_a_q10(tmp_path, transitions, steady, tau):
    cell = load(tmp_path, scheme(STATES + transitions))
    assert kinetics(cell) == pytest.approx((steady, tau))
    assert first_current(cell) == pytest.approx(2 * steady**2 * -50)
    q10 = '<q10Settings type="q10ExpTemp" q10Factor="3" experimentalTemp="10degC"/>'
    with pytest.warns(Assumption, match="applied to this kinetic scheme"):
        warm = load(tmp_path, scheme(q10 + STATES + transitions), 30)
    assert kinetics(warm) == pytest.approx((steady, tau / 9))


OWN = """<ComponentType name="own" extends="baseIonChannel"><Constant name="T" dimension="time"
value="2ms"/><Exposure name="fopen" dimension="none"/><Dynamics>
<StateVariable name="p" dimension="none"/><StateVariable name="q" dimension="none"/>
<DerivedVariable name="fopen" exposure="fopen" dimension="none" value="q"/>
<DerivedVariable name="g" exposure="g" dimension="conductance" value="conductance * q"/>
<TimeDerivative variable="p" value="(1 - p) / T"/><TimeDerivative variable="q" value="(p - q) / T"/>
</Dynamics></ComponentType>"""


def test_a_channel_type_with_states_that_read_each_other(tmp_path):
    text = document("", more=OWN).replace('type="ionChannelHH"', 'type="own"')
    run = bio2if.simulate(load(tmp_path, text), 0.0, 4, threshold=100, states=True)
    assert run["q_x"].values[-1] == pytest.approx(1 - 3 * math.exp(-2), abs=1e-4)


def test_a_point_cell(tmp_path):
    (tmp_path / "c.nml").write_text(
        '<neuroml><ionChannelPassive id="leak" conductance="10pS"/>'
        '<pointCellCondBased id="p" C="20pF" v0="-70mV" thresh="10mV"><channelPopulation id="l" '
        'ionChannel="leak" number="400" erev="-70mV"/></pointCellCondBased></neuroml>'
    )
    cell = bio2if.load(tmp_path / "c.nml")
    V = bio2if.simulate(cell, 0.04 * 1e5 / cell.area, 5)["V"].values[-1]
    assert V == pytest.approx(-70 + 10 * (1 - math.exp(-1)), abs=1e-3)  # 40 pA, 4 nS, 5 ms


def test_one_segment_or_group_of_a_larger_cell(tmp_path):
    parts = SEGMENT.replace('id="0"', 'id="0" name="soma"') + "".join(
        f'<segment id="{k}"><parent segment="{k - 1}"/><distal x="{50 * k}" y="0" z="0" '
        'diameter="2"/></segment>'
        for k in (1, 2)
    )
    parts += '<segmentGroup id="dend"><member segment="1"/><member segment="2"/></segmentGroup>'
    distal = DENSITY.replace('id="x"', 'id="y" segmentGroup="dend"')
    (tmp_path / "c.nml").write_text(document(density=DENSITY + distal, segments=parts))
    cone = 6 * math.hypot(50, 4)  # segment 1 starts at the soma's diameter
    for name, channels in {"soma": "x", "2": "xy", "dend": "xy"}.items():
        with pytest.warns(Assumption, match="not the whole cell"):
            cell = bio2if.load(tmp_path / "c.nml", section=name)
        assert list(cell.channels) == list(channels)
        assert cell.area == pytest.approx(math.pi * (100 + cone * (name == "dend")))
    with pytest.raises(InputError, match="did you mean 'soma'"):
        bio2if.load(tmp_path / "c.nml", section="somma")


def test_tapered_segments_have_neurons_area(tmp_path):
    parts = (
        '<segment id="0"><proximal x="0" y="0" z="0" diameter="20"/>'
        '<distal x="10" y="0" z="0" diameter="16"/></segment>'
        '<segment id="1"><parent segment="0"/><distal x="20" y="0" z="0" diameter="4"/></segment>'
        '<segmentGroup id="soma"><member segment="0"/><member segment="1"/></segmentGroup>'
    )
    (tmp_path / "c.nml").write_text(document(segments=parts))
    with pytest.warns(Assumption, match="2 of 2 segments"):
        assert bio2if.load(tmp_path / "c.nml", section="soma").area == pytest.approx(943.055)


CHANNEL = f'<ionChannel id="chan" type="ionChannelHH" conductance="10pS">{GATE}</ionChannel>'


@pytest.mark.parametrize("place", ["x.nml", "channels/x.nml"])
def test_an_include_that_starts_with_a_slash(tmp_path, place):
    (tmp_path / "channels").mkdir()
    (tmp_path / place).write_text(f"<neuroml>{CHANNEL}</neuroml>")
    cell = load(tmp_path, document().replace(CHANNEL, '<include href="/channels/x.nml"/>'))
    assert first_current(cell) == pytest.approx(2 * (2 / 3.5) ** 2 * -50)


def test_definitions_that_only_a_neighbour_includes(tmp_path):
    (tmp_path / "x.nml").write_text(f"<neuroml>{CHANNEL}</neuroml>")
    bare = document().replace(CHANNEL, "")
    with pytest.raises(InputError, match="is it included"):
        load(tmp_path, bare)
    (tmp_path / "LEMS_c.xml").write_text(
        '<Lems><Include file="x.nml"/><Include file="c.nml"/></Lems>'
    )
    with pytest.warns(Assumption, match="taken from .*LEMS_c.xml"):
        assert first_current(load(tmp_path, bare)) == pytest.approx(2 * (2 / 3.5) ** 2 * -50)


def test_an_odd_value_gets_no_advice_that_is_meant_for_yaml(tmp_path):
    with pytest.warns(Assumption, match="capacitance is 9 µF/cm², where a membrane has about 1$"):
        load(tmp_path, document().replace("0.02 F_per_m2", "0.09 F_per_m2"))
