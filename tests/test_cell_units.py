"""One cell in many systems of units; SciPy's LSODA gives it 35 spikes in 500 ms at 10 µA/cm²."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, InputError
from bio2if.cells.neuroml.quantities import ZERO_CELSIUS, _standard_unit
from bio2if.files.si_units import size_in
from bio2if.files.tables.unit_names import COMMON_UNITS
from support import HH_CELL, ROOT, spikes, written

pytestmark = pytest.mark.filterwarnings("error::bio2if.Assumption")
HH = HH_CELL.read_text(encoding="utf-8")
OWN = "{g_Na: 120, g_K: 36, g_L: 0.3}"
IN_S = "{g_Na: 0.12, g_K: 0.036, g_L: 0.0003}"
IN_NS = "{g_Na: 1200, g_K: 360, g_L: 3}"
LABELS = "parameter_units: {{g_Na: {0}, g_K: {0}, g_L: {0}}}\n"
SI = """
units: SI
capacitance: 0.01
area: 1e-9
initial_voltage: -0.065
parameters: {g_Na: 1200, g_K: 360, g_L: 3, E_K: -0.077, shift: 65 mV}
definitions: {u: 1000 * (V + shift)}
channels:
  Na:
    conductance: g_Na
    reversal: 0.05
    gates:
      m: {power: 3, alpha: 100*(25-u)/(exp((25-u)/10)-1), beta: 4000*exp(-u/18)}
      h: {alpha: 70*exp(-u/20), beta: 1000/(exp((30-u)/10)+1)}
  K:
    conductance: g_K
    reversal: E_K
    gates:
      n: {power: 4, alpha: 10*(10-u)/(exp((10-u)/10)-1), beta: 125*exp(-u/80)}
  L: {conductance: g_L, reversal: -54.387 mV}
"""
WHOLE_SI = ("0.01\narea: 1e-9", "1e-11", "1200, g_K: 360, g_L: 3", "1.2e-6, g_K: 3.6e-7, g_L: 3e-9")


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (HH + LABELS.format("S/cm2"), (OWN, IN_S)),
        (HH + "units: {conductance: mho/cm²}", (OWN, IN_S)),
        (HH, (OWN, "{g_Na: 0.12 S cm-2, g_K: 360 S/m^2, g_L: 3 pS/µm2}", "50", "0.05 V")),
        (HH + "units: {capacitance: pF, conductance: nS}\ncapacitance: 10", (OWN, IN_NS)),
        (HH + LABELS.format("nS") + "capacitance: 10 pF\narea: 1e-5 cm2", (OWN, IN_NS)),
        (HH + LABELS.format("uS") + "capacitance: 1 nF", ()),
        (HH + "capacitance: 1e-6 F/cm2", ("beta: 4*exp", "beta: k*exp", "0.3}", "0.3, k: 4 kHz}")),
        (SI, ()),
        (SI, WHOLE_SI),
    ],
)
def test_the_same_cell_in_any_units(tmp_path, text, changes):
    truth, cell = spikes(bio2if.load(HH_CELL), 10, 500), written(tmp_path, text, *changes)
    total = 0.01 * cell.capacitance * (cell.area or 1000)  # pF, and so pA for 1 mV/ms
    current = 10 * total * COMMON_UNITS["pA"].scale(cell.area or 1000)
    assert len(truth) == 35
    assert spikes(cell, current, 500) == pytest.approx(truth, abs=0.02)
    cell.save(tmp_path / "saved.yaml")
    again = bio2if.load(tmp_path / "saved.yaml")
    assert (again.parameters, again.area) == (cell.parameters, cell.area)
    assert spikes(again, current, 500) == pytest.approx(truth, abs=0.02)


def test_parameters_keep_the_units_that_they_were_written_in(tmp_path):
    cell = written(
        tmp_path, HH + "units: {conductance: S/cm2}", OWN, IN_S, parameters={"g_K": 0.03}
    )
    truth = spikes(bio2if.load(HH_CELL, {"g_K": 30}), 10, 100)
    assert cell.units_of("g_K") == "S/cm2"
    assert spikes(cell, 10, 100) == pytest.approx(truth, abs=1e-6)
    runs = bio2if.simulate_population(cell, [10], 100, parameters={"g_K": [0.03]}, method="exact")
    assert runs["spike_time"].values == pytest.approx(truth, abs=1e-3)


def test_a_pool_and_its_current_in_other_units(tmp_path):
    pool = "pools: {c: {derivative: %s, initial: %s, units: mM}}\n"
    ours = written(tmp_path, HH + pool % ("-1e-5 * I_Na - c / 20", 1e-4))
    theirs = written(tmp_path, SI + pool % ("-I_Na - c / 0.02", "100 nM"))
    a, b = (bio2if.simulate(cell, 10, 30, states=True)["c"] for cell in (ours, theirs))
    assert a.values == pytest.approx(b.values, rel=1e-4)


def test_a_file_that_converts_its_labelled_values_keeps_its_results(tmp_path):
    with pytest.warns(Assumption, match="seems to convert g_Na"):
        cell = written(
            tmp_path,
            HH + "parameter_units: {g_Na: S/cm2}",
            *("g_Na: 120", "g_Na: 0.12", "conductance: g_Na", "conductance: 1e3 * g_Na"),
        )
    assert len(spikes(cell, 10, 500)) == 35


@pytest.mark.parametrize(
    ("text", "changes", "cause"),
    [
        (HH + "capacitance: 1e-6", (), "capacitance is 1e-06 .* F/cm2"),
        (HH + "capacitance: 12\narea: 1200", (), "pF and nS"),
        (HH + "initial_voltage: -0.06", (), "looks like volts"),
        (HH, (OWN, IN_S), "in S/cm²"),
        (HH + "area: 1e-5", (), "cm2"),
        (HH + LABELS.format("nS") + "capacitance: 10", (OWN, IN_NS), "taken as pF"),
        (
            SI,
            ("units: SI", "units: {voltage: V, conductance: S/m2}", "0.01\narea: 1e-9", "1"),
            "seconds",
        ),
        ((ROOT / "tests/cells/hh_1952_sign.yaml").read_text(), (), "sign convention"),
        ((ROOT / "tests/cells/hh_1952_sign.yaml").read_text(), ("spike_t", "#"), "sign convention"),
    ],
)
def test_implausible_values_get_their_likely_cause(tmp_path, text, changes, cause):
    with pytest.warns(Assumption) as said:
        written(tmp_path, text, *changes)
    assert any(re.search(cause, str(one.message)) for one in said)


@pytest.mark.parametrize(
    ("more", "changes", "message"),
    [
        ("capacitance: 1 mV", (), "line 17: capacitance: 'mV' is no unit of capacitance"),
        ("units: {conductance: siemenz}", (), "line 17: units.conductance: unknown unit"),
        ("units: {conductence: nS}", (), "did you mean 'conductance'"),
        ("units: cgs", (), "takes SI"),
        ("capacitance: 1 uF/cm2", ("120", "120 nS"), "give it"),
        ("capacitance: 10 pF\narea: 1000", (), "state this unit too"),
        ("", ("120", "120 ms"), "line 2: parameters.g_Na: 'ms' is no unit of conductance"),
        ("", ("120", "1 S^9^9^9"), "unknown unit"),
    ],
)
def test_wrong_units_are_named(tmp_path, more, changes, message):
    with pytest.raises(InputError, match=message):
        written(tmp_path, HH + more, *changes)


def test_the_units_library_is_not_loaded_for_the_projects_own_units():
    code = (
        "import sys; from bio2if.cells.reading import read_cell; read_cell('drion2018'); "
        f"read_cell({str(HH_CELL)!r}); sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_nor_for_the_common_units_of_tables(tmp_path):
    (tmp_path / "i.csv").write_text("A step, by hand\ntime (s),I (µA/cm²),V (mV)\n0,1,-65", "utf-8")
    code = (
        "import sys; from bio2if.simulation.current_files import current_from_text as read; "
        "[read(text, 100, None, None) for text in ('i.csv', '5 pA', '1 nA')]; "
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


def test_pint_agrees_on_the_common_units():
    references = {"s": "ms", "pA": "uA", "nA": "uA"}
    for symbol, unit in COMMON_UNITS.items():
        assert unit.size == size_in(symbol, references.get(symbol, symbol))


def test_units_are_read_though_their_cache_is_damaged_or_cannot_be_written(tmp_path):
    def size(cache):
        code = "from bio2if.files.si_units import size_in; print(size_in('S/m2', 'mS/cm2'))"
        environment = os.environ | {"BIO2IF_CACHE": str(cache)}
        return float(subprocess.check_output([sys.executable, "-c", code], env=environment))

    assert size(tmp_path) == 0.1
    pickles = list(tmp_path.rglob("*.pickle"))
    for file in pickles:
        file.write_bytes(file.read_bytes()[:100])
    assert pickles
    assert size(tmp_path) == 0.1
    (tmp_path / "file").touch()
    assert size(tmp_path / "file/cache") == 0.1


# The units of NeuroML2's standard, with their sizes in SI units.
NEUROML_UNITS = {
    "time": {"s": 1, "ms": 1e-3, "min": 60, "hour": 3600},
    "per_time": {"per_s": 1, "Hz": 1, "per_ms": 1e3, "per_min": 1 / 60, "per_hour": 1 / 3600},
    "length": {"m": 1, "cm": 1e-2, "um": 1e-6},
    "area": {"m2": 1, "cm2": 1e-4, "um2": 1e-12},
    "volume": {"m3": 1, "cm3": 1e-6, "litre": 1e-3, "um3": 1e-18},
    "voltage": {"V": 1, "mV": 1e-3},
    "per_voltage": {"per_V": 1, "per_mV": 1e3},
    "resistance": {"ohm": 1, "kohm": 1e3, "Mohm": 1e6},
    "conductance": {"S": 1, "mS": 1e-3, "uS": 1e-6, "nS": 1e-9, "pS": 1e-12},
    "conductanceDensity": {"S_per_m2": 1, "mS_per_cm2": 10, "S_per_cm2": 1e4, "uS_per_cm2": 1e-2},
    "capacitance": {"F": 1, "uF": 1e-6, "nF": 1e-9, "pF": 1e-12},
    "specificCapacitance": {"F_per_m2": 1, "uF_per_cm2": 1e-2},
    "resistivity": {"ohm_m": 1, "kohm_cm": 10, "ohm_cm": 1e-2},
    "charge": {"C": 1, "e": 1.602176634e-19},
    "charge_per_mole": {"C_per_mol": 1, "nA_ms_per_amol": 1e6, "pC_per_umol": 1e-6},
    "current": {"A": 1, "uA": 1e-6, "nA": 1e-9, "pA": 1e-12},
    "currentDensity": {"A_per_m2": 1, "uA_per_cm2": 1e-2, "mA_per_cm2": 10},
    "concentration": {"mol_per_m3": 1, "mol_per_cm3": 1e6, "M": 1e3, "mM": 1},
    "substance": {"mol": 1},
    "permeability": {"m_per_s": 1, "cm_per_s": 1e-2, "um_per_ms": 1e-3, "cm_per_ms": 10},
    "temperature": {"K": 1, "degC": 1},
    "idealGasConstantDims": {"J_per_K_per_mol": 1, "fJ_per_K_per_umol": 1e-9},
    "conductance_per_voltage": {"S_per_V": 1, "nS_per_mV": 1e-6},
    "rho_factor": {
        "mol_per_m_per_A_per_s": 1,
        "mol_per_cm_per_uA_per_ms": 1e11,
        "umol_per_cm_per_nA_per_ms": 1e8,
    },
}


@pytest.mark.parametrize("dimension", NEUROML_UNITS)
def test_every_unit_of_neuroml(dimension):
    for symbol, size in NEUROML_UNITS[dimension].items():
        offset = ZERO_CELSIUS if symbol == "degC" else 0
        assert _standard_unit(symbol) == (dimension, size, offset)


@pytest.mark.parametrize("symbol", ["mv", "degF", "kg", "mV_per", "_", "m99"])
def test_what_is_no_unit_of_neuroml(symbol):
    assert _standard_unit(symbol) is None


@pytest.mark.parametrize(
    "changes",
    [
        ("g_K", "lambda"),
        ("4*exp", "4 .* np.exp"),
        ("exp(-u/20)", "exp(ln(fabs(-2)))^(-u/20/ln(2))"),
    ],
)
def test_formulas_as_code_has_them(tmp_path, changes):
    assert len(spikes(written(tmp_path, HH, *changes), 10, 500)) == 35


def test_a_gate_that_is_another_gates_complement():
    shared, own = (bio2if.load(ROOT / f"tests/cells/butera{x}.yaml") for x in ("_shared_gate", ""))
    assert np.allclose(spikes(shared, 0, 1000), spikes(own, 0, 1000), atol=0.05)
