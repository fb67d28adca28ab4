import contextlib
import math
import re

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bio2if
from bio2if import InputError
from bio2if.cells import equations
from bio2if.simulation import stimuli
from bio2if.simulation.system import derivatives
from support import needs_neuroml, shared_cell, shared_entry

RATES = """<forwardRate type="HHExpRate" rate="2per_ms" midpoint="-40mV" scale="10mV"/>
<reverseRate type="HHSigmoidRate" rate="3000per_s" midpoint="-0.04V" scale="5mV"/>"""
TAU = '<timeCourse type="fixedTimeCourse" tau="4ms"/>'
INF = '<steadyState type="HHSigmoidVariable" rate="0.8" midpoint="-40mV" scale="7mV"/>'
GATE = f'<gateHHrates id="m" instances="2">{RATES}</gateHHrates>'
DENSITY = (
    '<channelDensity id="x" ionChannel="chan" condDensity="20 S_per_m2" erev="10mV" ion="ca"/>'
)
SPECIES = (
    '<species id="ca" ion="ca" concentrationModel="pool" initialConcentration="1e-4mM" '
    'initialExtConcentration="2mM"/>'
)
POOL = (
    '<decayingPoolConcentrationModel id="pool" ion="ca" restingConc="1e-4mM" decayConstant="20ms" '
    'shellThickness="0.1um"/>'
)
SEGMENT = (
    '<segment id="0"><proximal x="0" y="0" z="0" diameter="10"/><distal x="0" y="0" z="0" '
    'diameter="10"/></segment>'
)
RT_2F = 1e3 * 8.3144621 * 293.15 / (2 * 96485.3)


def document(gate=GATE, density=DENSITY, species="", more="", segments=SEGMENT):
    return f"""<neuroml xmlns="http://www.neuroml.org/schema/neuroml2" id="test">
<ionChannel id="chan" type="ionChannelHH" conductance="10pS">{gate}</ionChannel>{more}
<cell id="c"><morphology id="m">{segments}</morphology><biophysicalProperties id="b">
<membraneProperties>{density}<specificCapacitance value="0.02 F_per_m2"/>
<initMembPotential value="-40mV"/></membraneProperties>
<intracellularProperties>{species}</intracellularProperties></biophysicalProperties></cell></neuroml>"""


def load(tmp_path, text, temperature=None):
    (tmp_path / "c.nml").write_text(text, encoding="utf-8")
    return bio2if.load(tmp_path / "c.nml", temperature=temperature)


def first_current(cell):
    return equations.channel_currents(cell, equations.initial_state(cell))[0]


@needs_neuroml
@pytest.mark.parametrize(
    "name",
    [
        "nml2_hh",
        "hh_tutorial",
        "nml2_ghk",
        "pospischil_rs",
        "pospischil_lts",
        "prinz_abpd",
        "smith_l23_soma",
        "bbp_soma",
    ],
)
def test_public_cells_match_their_reference_spikes(name):
    entry, cell = shared_entry(name), shared_cell(name)
    assert cell.area == pytest.approx(entry["area_um2"], rel=1e-5)
    times, values = [0], [0]
    for pulse in entry["stimulus"]:
        times += [pulse["delay_ms"], pulse["delay_ms"] + pulse["duration_ms"]]
        values += [pulse["nA"] * 1e5 / cell.area, 0]
    run = bio2if.simulate(
        cell, stimuli.steps(times, values), entry["duration_ms"], threshold=entry["threshold_mV"]
    )
    a, b = (np.array(entry[f"{key}_spike_times_ms"]) for key in ("jneuroml", "extrapolated"))
    ours = run["spike_time"].values
    assert len(ours) == len(a)
    assert np.all(np.minimum(abs(ours - a), abs(ours - b)) <= 0.3 + abs(a - b))


@pytest.mark.parametrize(
    ("kind", "parts", "steady", "tau"),
    [
        ("gateHHrates", RATES, 2 / 3.5, 1 / 3.5),
        ("gateHHtauInf", TAU + INF, 0.4, 4),
        ("gateHHratesTau", RATES + TAU, 2 / 3.5, 4),
        ("gateHHratesInf", RATES + INF, 0.4, 1 / 3.5),
        ("gateHHratesTauInf", RATES + TAU + INF, 0.4, 4),
        ("gateHHInstantaneous", INF, 0.4, 0),
    ],
)
def test_every_gate_kind_with_two_q10s(tmp_path, kind, parts, steady, tau):
    q10s = (
        '<q10Settings type="q10Fixed" fixedQ10="2"/><q10Settings type="q10ExpTemp" q10Factor="3" '
        'experimentalTemp="283.15K"/>'
    )
    cell = load(
        tmp_path, document(f'<gate id="m" type="{kind}" instances="2">{q10s}{parts}</gate>'), 20
    )
    assert equations.gate_kinetics(cell, -40)["m_x"] == pytest.approx((steady, tau / 6))
    assert (cell.capacitance, cell.area) == pytest.approx((2, 100 * math.pi))
    assert first_current(cell) == pytest.approx(2 * steady**2 * -50)


def test_fractional_gates_sum_their_parts(tmp_path):
    slow = '<timeCourse type="fixedTimeCourse" tau="40ms"/>'
    parts = (
        f'<subGate id="f" fractionalConductance="0.25">{TAU}{INF}</subGate><subGate id="s" '
        f'fractionalConductance="0.75">{slow}{INF}</subGate>'
    )
    cell = load(
        tmp_path, document(f'<gateFractional id="h" instances="2">{parts}</gateFractional>')
    )
    run = bio2if.voltage_clamp(cell, -40, 10, holding=-400)
    opened = 0.4 * (1 - 0.25 * math.exp(-10 / 4) - 0.75 * math.exp(-10 / 40))
    assert run["I_ion"][-1] == pytest.approx(2 * opened**2 * -50, rel=1e-5)


def test_a_sub_gate_takes_its_own_q10(tmp_path):
    q10 = '<q10Settings type="q10ExpTemp" q10Factor="2" experimentalTemp="10degC"/>'
    parts = (
        f'<subGate id="f" fractionalConductance="0.25">{q10}{TAU}{INF}</subGate><subGate id="s" '
        f'fractionalConductance="0.75">{TAU}{INF}</subGate></gateFractional>'
    )
    gate = '<gateFractional id="h" instances="1">'
    with pytest.warns(bio2if.Assumption, match="is applied to this subGate"):
        cell = load(tmp_path, document(gate + parts), temperature=30)
    kinetics = equations.gate_kinetics(cell, np.array([-40.0]))
    assert [kinetics[name][1][0] for name in ("h_f_x", "h_s_x")] == pytest.approx([1, 4])
    with pytest.raises(InputError, match="line 2: <q10Settings>: its gateFractional has one too"):
        load(tmp_path, document(gate + q10 + parts), temperature=30)


def test_custom_types_conditions_and_shift(tmp_path):
    types = """<ComponentType name="odd" extends="baseVoltageDepRate">
    <Parameter name="lambda" dimension="per_time"/>
    <Constant name="MV" dimension="voltage" value="1mV"/>
    <Requirement name="vShift" dimension="voltage"/><Dynamics>
    <ConditionalDerivedVariable name="out" exposure="r">
    <Case condition="(v - vShift)/MV .gt. -50.and.v.lt.0" value="lambda * H(-v) * ln(exp(2))"/>
    <Case value="lambda"/>
    </ConditionalDerivedVariable></Dynamics></ComponentType>
    <ComponentType name="own" extends="gateHHrates"><Dynamics><StateVariable name="z" exposure="q"/>
    <DerivedVariable name="a" select="forwardRate/r"/>
    <DerivedVariable name="fcond" value="z^instances"/>
    <TimeDerivative variable="z" value="a * (1 - z) - 1000 * z"/></Dynamics></ComponentType>"""
    gate = '<gate id="m" type="own" instances="1"><forwardRate type="odd" lambda="1per_ms"/></gate>'
    shifted = DENSITY.replace("<channelDensity", '<channelDensityVShift vShift="20mV"')
    for density, expected in ((DENSITY, (2 / 3, 1 / 3)), (shifted, (1 / 2, 1 / 2))):
        cell = load(tmp_path, document(gate, density, more=types))
        assert equations.gate_kinetics(cell, -40)["m_x"] == pytest.approx(expected)


def test_conductance_scaling_leaves_the_kinetics_alone(tmp_path):
    scaling = '<q10ConductanceScaling q10Factor="2" experimentalTemp="10degC"/>'
    cell = load(tmp_path, document(scaling + GATE), 30)
    assert first_current(cell) == pytest.approx(4 * 2 * (2 / 3.5) ** 2 * -50)
    assert equations.gate_kinetics(cell, -40)["m_x"][1] == pytest.approx(1 / 3.5)


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        ('<channelDensityNernst condDensity="2mS_per_cm2"', 2 * (-40 - RT_2F * math.log(2e4))),
        # The GHK equation in SI units, where 1 A/m² is 100 µA/cm².
        (
            '<channelDensityGHK permeability="1e-7m_per_s"',
            100
            * 1e-7
            * 2
            * 96485.3
            * (-40 / RT_2F)
            * (1e-4 - 2 * math.exp(40 / RT_2F))
            / (1 - math.exp(40 / RT_2F)),
        ),
        (
            '<channelPopulation number="1000" erev="10mV"',
            1000 * 10e-9 / (100 * math.pi * 1e-8) * -50,
        ),
    ],
)
def test_currents_and_the_pool_that_they_feed(tmp_path, density, expected):
    cell = load(
        tmp_path, document("", density + ' id="x" ionChannel="chan" ion="ca"/>', SPECIES, POOL), 20
    )
    assert first_current(cell) == pytest.approx(expected)
    shell = 4 / 3 * math.pi * (5e-6**3 - 4.9e-6**3)
    influx = -expected * 0.01 * 100 * math.pi * 1e-12 / (2 * 96485.3 * shell) / 1000
    assert derivatives(cell, equations.initial_state(cell))[-1] == pytest.approx(influx, rel=1e-5)
    assert np.isfinite(equations.steady_state(cell, [-1000, 0, 1000])).all()


def test_includes_may_cycle_and_a_network_gives_the_temperature(tmp_path):
    q10 = '<q10Settings type="q10ExpTemp" q10Factor="3" experimentalTemp="10degC"/>'
    (tmp_path / "net.xml").write_text(
        '<Lems><Include file="Cells.xml"/><Include file="c.nml"/><network id="n" temperature="20 '
        'degC"/></Lems>'
    )
    text = document(GATE.replace(RATES, q10 + RATES), more='<include href="net.xml"/>')
    assert load(tmp_path, text).temperature == 20
    assert load(tmp_path, text, 30).temperature == 30


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(segments=SEGMENT * 2), "2 segments.*--section"),
        (document('<gateKS id="k" instances="1"/>'), "needs an <openState>"),
        ('<neuroml><izhikevich2007Cell id="a"/></neuroml>', "izhikevich2007Cell is a point neuron"),
        ('<sbml level="2"/>', "this is SBML"),
        (
            document('<q10ConductanceScaling q10Factor="2" experimentalTemp="10degC"/>'),
            "--temperature",
        ),
        (
            document().replace("<channelDensity ", "<channelDensityNonUniform "),
            "channelDensityNonUniform",
        ),
        (document().replace('erev="10mV"', 'erev="10ms"'), "line 5: .*needs voltage"),
        (document().replace('erev="10mV"', 'erev="10"'), "lacks its unit"),
        (document().replace('erev="10mV"', 'erev="10mv"'), "did you mean 'mV'"),
        (
            document().replace('erev="10mV"', 'erev="10mV" vShift="1mV"'),
            "unknown attribute 'vShift'",
        ),
        (document().replace('ionChannel="chan"', 'ionChannel="chann"'), "did you mean 'chan'"),
        (
            document().replace('ion="ca"', 'ion="ca" segmentGroup="dendrites"'),
            "unknown segmentGroup",
        ),
        (
            document(
                density='<channelDensityNernst id="x" ionChannel="chan" condDensity="1S_per_m2" '
                'ion="ca"/>'
            ),
            "<species>",
        ),
        (document(more='<include href="https://example.org/a.nml"/>'), "only local files"),
        (document(more='<include href="gone.nml"/>'), "gone.nml"),
        ('<!DOCTYPE x [<!ENTITY a "b">]>' + document(), "entities are not expanded"),
        ('<neuroml><izhikevichCell id="i"/></neuroml>', "izhikevichCell is a point neuron"),
        (document()[:-3], "not well-formed"),
    ],
    ids=lambda text: text[-24:],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


WHOLE = document(GATE, DENSITY, SPECIES, POOL)
PIECES = [match.span() for match in re.finditer(r'(?<==")[^"]*|<\w[^<>]*/>|\w+="[^"]*"', WHOLE)]


@given(
    st.sampled_from(PIECES),
    st.sampled_from(PIECES).map(lambda s: WHOLE[s[0] : s[1]])
    | st.sampled_from(["", "0", "-1", "0mV", "1e308V", "0ms", "é"]),
)
def test_any_edit_gives_a_cell_or_a_clear_error(tmp_path, span, new):
    with contextlib.suppress(InputError):
        assert np.isfinite(
            first_current(load(tmp_path, WHOLE[: span[0]] + new + WHOLE[span[1] :], 20))
        )


def custom(body, more=""):
    """Return a cell with one instantaneous gate, whose value `body` defines as x."""
    kind = f"""<ComponentType name="X" extends="baseVoltageDepVariable">{more}<Dynamics>{body}
    </Dynamics></ComponentType>"""
    gate = '<gateHHInstantaneous id="m" instances="1"><steadyState type="X"/></gateHHInstantaneous>'
    return document(gate, more=kind)


def derived(value):
    return f'<DerivedVariable name="x" exposure="x" dimension="none" value="{value}"/>'


def cases(*pairs):
    tests = (f'condition="{test}"' if test else "" for test, _ in pairs)
    body = "".join(f'<Case {test} value="{x}"/>' for test, (_, x) in zip(tests, pairs, strict=True))
    return f'<ConditionalDerivedVariable name="x" exposure="x">{body}</ConditionalDerivedVariable>'


@pytest.mark.parametrize(
    ("body", "value"),
    [
        (derived("0.5^2^3"), 0.5**6),
        (derived("0.1 * -2^2"), 0.4),
        (derived("2^-1^2"), 0.25),
        (derived("1 + -0.5^2"), 1.25),
        (cases(("v .lt. 0 .or. v .gt. 1 .and. v .gt. 2", 0.5), (None, 0.1)), 0.1),
        (cases((None, 0.1), ("v .lt. 0", 0.5)), 0.1),
    ],
)
def test_where_simulators_differ_it_follows_jneuroml_and_warns(tmp_path, body, value):
    with pytest.warns(bio2if.Assumption, match="jNeuroML"):
        cell = load(tmp_path, custom(body))
    assert first_current(cell) == pytest.approx(-100 * value)


@pytest.mark.filterwarnings("error::bio2if.Assumption")
@pytest.mark.parametrize(
    ("text", "current"),
    [
        (custom(derived("exp(-2^2) * -3 * -1")), -300 * math.exp(-4)),
        (custom(cases(("v .gt. 1 .and. v .gt. 2 .or. v .lt. 0", 0.5))), -50),
        (custom(derived("w"), '<Property name="w" dimension="none" defaultValue="0.3"/>'), -30),
        (
            document('<q10ConductanceScaling q10Factor="3" experimentalTemp="10degC"/>').replace(
                "ionChannelHH", "ionChannelPassive"
            ),
            -300,
        ),
        (
            document(
                GATE,
                DENSITY.replace("Density id", "DensityNernst id").replace(' erev="10mV"', ""),
                SPECIES.replace("2mM", "0mM"),
                POOL,
            ),
            0,
        ),
    ],
)
def test_what_the_core_types_define_beyond_doubt(tmp_path, text, current):
    assert first_current(load(tmp_path, text, 20)) == pytest.approx(current)
