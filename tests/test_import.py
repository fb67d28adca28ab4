"""Cells from NEURON, against NEURON itself. Each file in mechanisms/ names what it covers."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, InputError
from bio2if.analysis.equilibria import eigenvalues
from bio2if.cells.nmodl.assembly import cell_parts
from bio2if.cells.nmodl.mechanism import Instance, Surroundings
from bio2if.cells.nmodl.source import Source
from bio2if.cli.terminal import show_cell
from bio2if.importing import building, comparison
from bio2if.simulation.system import steady_state
from support import ROOT

MECHANISMS = ROOT / "tests/mechanisms"
DURATION = 80.0


@pytest.fixture(scope="module")
def h(tmp_path_factory):
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    from neuron import h

    built = building.prepare_mechanisms(
        MECHANISMS / "x.hoc", None, tmp_path_factory.mktemp("build")
    )
    h.nrn_load_dll(str(built.library))
    return h


def section(h, *mechanisms, **values):
    soma = h.Section(name="soma")
    soma.L, soma.diam, soma.cm, h.celsius, h.usetable_hh = 30, 12, 1.3, 24, 0
    for name in ("pas", *mechanisms):
        soma.insert(name)
    for name, value in ({"g_pas": 1e-4, "e_pas": -68} | values).items():
        setattr(soma, name, value)
    return soma


def in_neuron(h, soma, nA, dt):
    clamp, times = h.IClamp(soma(0.5)), h.Vector()
    clamp.dur, clamp.amp, h.dt = 1e9, nA, dt
    detector, context = h.NetCon(soma(0.5)._ref_v, None, sec=soma), h.ParallelContext()
    detector.threshold = -10
    detector.record(times)
    context.set_maxstep(10)
    h.finitialize(-70)
    context.psolve(DURATION)
    return np.array(times)


def assert_agrees(h, soma, cell, nA=0.08):
    """NEURON's error is in proportion to its step, so two runs give its converged spike times."""
    converged = 2 * in_neuron(h, soma, nA, 0.0005) - in_neuron(h, soma, nA, 0.001)
    run = bio2if.simulate(cell, 1e5 * nA / sum(x.area() for x in soma), DURATION, threshold=-10)
    assert len(converged) >= 3
    assert run["spike_time"].values == pytest.approx(converged, abs=0.02)


@pytest.mark.parametrize(
    "mechanisms",
    [
        "spiking",
        pytest.param("spiking stepped", marks=pytest.mark.extended),
        pytest.param("spiking calcium", marks=pytest.mark.extended),
        pytest.param("spiking overwritten", marks=pytest.mark.extended),
        "spiking calcium pool markov",
        pytest.param("spiking calcium shells markov", marks=pytest.mark.extended),
    ],
)
def test_each_construct_fires_as_in_neuron_and_so_does_its_file(h, tmp_path, mechanisms):
    soma = section(h, *mechanisms.split())
    cell = bio2if.from_neuron(soma, initial_voltage=-70)
    cell.save(tmp_path / "cell.yaml")
    for one in (cell, bio2if.load(tmp_path / "cell.yaml")):
        assert_agrees(h, soma, one)
    assert bool(cell.scheme_states) == ("markov" in mechanisms)


def test_hh_and_a_point_conductance_without_the_inputs(h):
    soma = section(h, "hh", gnabar_hh=0.15, ek=-80)
    h.celsius = 10
    shunt, synapse = h.Shunt(soma(0.5)), h.ExpSyn(soma(0.5))
    shunt.g = 0.002
    with pytest.warns(Assumption, match=f"left out: {synapse.hname()[:6]}"):
        cell = bio2if.from_neuron(soma, initial_voltage=-70)
    assert (cell.area, cell.capacitance, cell.temperature) == pytest.approx((360 * np.pi, 1.3, 10))
    assert_agrees(h, soma, cell, 0.25)


@pytest.mark.extended
def test_only_a_section_that_has_run_has_its_start_assumed(h):
    earlier = section(h, "spiking")
    in_neuron(h, earlier, 0.0, 0.1)
    fresh = section(h, "spiking")
    with warnings.catch_warnings(action="error", category=Assumption):
        assert bio2if.from_neuron(fresh).initial_voltage == -65
    in_neuron(h, earlier, 0.0, 0.1)
    with pytest.warns(Assumption, match="has run and sets no v_init, so -65 mV"):
        bio2if.from_neuron(earlier)


@pytest.mark.extended
def test_a_point_conductance_at_an_end_of_a_uniform_section_of_three_segments(h):
    soma = section(h, "spiking", nseg=3)
    shunts = [h.Shunt(soma(x)) for x in (0, 0.1, 1)]
    for shunt in shunts:
        shunt.g = 0.0003
    cell = bio2if.from_neuron(soma, initial_voltage=-70)
    assert cell.area == pytest.approx(360 * np.pi)
    assert sum(name.startswith("Shunt") for name in cell.channels) == 3
    assert_agrees(h, soma, cell)


@pytest.mark.parametrize(("name", "value"), [("gnabar_spiking", 0.01), ("ek", -60), ("diam", 0.01)])
def test_a_section_that_is_uneven_or_thin_is_no_single_compartment(h, name, value):
    soma = section(h, "spiking", nseg=3)
    setattr(soma(0.9), name, value)
    with pytest.raises(InputError, match="3 compartments"):
        bio2if.from_neuron(soma)


def test_a_reversal_that_is_set_at_the_start_follows_its_concentrations(h):
    soma = section(h, "spiking", "inward")
    cell = bio2if.from_neuron(soma, initial_voltage=-70)
    soma.ko = 4
    assert_agrees(h, soma, cell.with_parameters({"ko": 4}))


@pytest.mark.parametrize(
    "points",
    [
        pytest.param(1, marks=pytest.mark.extended),
        12,
        pytest.param(2001, marks=pytest.mark.extended),
    ],
)
def test_a_function_table_has_the_values_that_neuron_holds(h, tmp_path, points):
    soma, V = section(h, "spiking", "listed"), h.Vector(np.linspace(-72.5, 31, points))
    opened, tau = (h.Vector(x / (1 + np.exp(-(np.array(V) + 30) / 9))) for x in (1, 40))
    h.table_opened_listed(opened, V)
    h.table_tau_listed(*([tau.add(2)._ref_x[0], points, -80, 20] if points > 1 else [7]))
    bio2if.from_neuron(soma, initial_voltage=-70).save(tmp_path / "cell.yaml")
    assert_agrees(h, soma, bio2if.load(tmp_path / "cell.yaml"), 0.15)


@pytest.mark.extended
def test_noise_that_is_switched_off_leaves_a_constant_conductance(h):
    soma = section(h, "spiking")
    background = h.Background(soma(0.5))
    with pytest.raises(InputError, match=r"background.mod, line \d+: the function normrand"):
        bio2if.from_neuron(soma, initial_voltage=-70)
    background.tau = 0
    assert_agrees(h, soma, bio2if.from_neuron(soma, initial_voltage=-70))


def test_check_names_a_current_that_a_pool_writes_out(h, capsys):
    show_cell(bio2if.from_neuron(section(h, "spiking", "overwritten"), initial_voltage=-70))
    assert "Pool cai: fed by I_overwritten" in capsys.readouterr().out


def test_parameters_have_neurons_names_values_and_effects(h):
    soma = section(h, "spiking", "stepped", "calcium", "pool")
    cell = bio2if.from_neuron(soma, initial_voltage=-70)
    changes = {"gnabar_spiking": 0.07, "gkbar_spiking": 11, "gbar_stepped": 5, "depth_pool": 0.2}
    assert [cell.parameters[name] for name in changes] == [0.05, 8, 3, 0.5]
    for name, value in changes.items():
        setattr(soma, name, value)
    assert_agrees(h, soma, cell.with_parameters(changes))
    try:
        h.onset_spiking = -58
        assert_agrees(h, soma, bio2if.from_neuron(soma, initial_voltage=-70))
    finally:
        h.onset_spiking = -55


@pytest.mark.extended
def test_a_pool_at_its_ceiling_fires_as_in_neuron_and_has_a_stable_steady_state(h):
    soma = section(h, "spiking", "calcium", "pool", "markov", top_pool=4e-4)
    cell = bio2if.from_neuron(soma, initial_voltage=-70)
    assert_agrees(h, soma, cell)
    assert bio2if.simulate(cell, 7, DURATION, states=True)["cai"].max() == pytest.approx(
        4e-4, rel=0.02
    )
    assert steady_state(cell, 0.0)[-1] == pytest.approx(4e-4)
    assert eigenvalues(cell, np.array([0.0])).real.max() < -1e-3


@pytest.mark.extended
def test_a_table_keeps_its_last_values_beyond_its_ends_while_it_is_in_use(h):
    soma, counts = section(h, "spiking", "clipped"), []
    for h.usetable_clipped in (0, 1):
        cell = bio2if.from_neuron(soma, initial_voltage=-70)
        assert_agrees(h, soma, cell)
        counts.append(len(in_neuron(h, soma, 0.08, 0.01)))
    assert counts[1] > counts[0]


@pytest.mark.extended
def test_a_part_of_a_cell_only_on_request(h):
    soma, dendrite = section(h, "spiking"), h.Section(name="dendrite")
    dendrite.connect(soma)
    with pytest.raises(InputError, match=r"2 compartments.*bio2if.reduce\(section\).*\(0.5\)"):
        bio2if.from_neuron(soma)
    with pytest.warns(Assumption, match="not the whole cell"):
        cell = bio2if.from_neuron(soma(0.5), initial_voltage=-70)
    h.disconnect(sec=dendrite)
    assert_agrees(h, soma, cell)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("x' = sin(t) - x", "the time t"),
        ("x' = other - x", "the POINTER other"),
        ("x' = normrand(0, 1) - x", "the function normrand"),
        ("x' = listed(v) - x", "the FUNCTION_TABLE listed"),
        ("VERBATIM x = 1; ENDVERBATIM", "C code"),
        ("while (x < v) { x = x + 1 }", "the condition of a loop"),
        ("x = 0.5 * x + v", "no differential equation"),
        ("x' = = 1", "parser cannot read"),
    ],
)
def test_what_cannot_be_translated_is_refused_with_its_line(statement, cause):
    lines = [
        "NEURON { SUFFIX odd NONSPECIFIC_CURRENT i POINTER other }",
        "ASSIGNED { v i other } STATE { x } FUNCTION_TABLE listed(v)",
        "BREAKPOINT { SOLVE change METHOD derivimplicit i = 0.001 * x * (v + 70) }",
        "DERIVATIVE change {",
        statement,
        "}",
    ]
    with pytest.raises(InputError, match=f"odd.mod, line 5: .*{cause}"):
        cell_parts(
            [Instance("odd", Source("\n".join(lines), "odd.mod"), lambda _: None)],
            Surroundings({}, {"V": -65.0}),
            100.0,
        )


def bumps(times):
    t = np.arange(0, comparison.TRIAL_DURATION + 0.01, 0.025)
    return -65 + sum(100 * np.exp(-((t - time) ** 2)) for time in times)


def test_the_comparison_sees_late_spikes_lost_spikes_and_offsets():
    ours = bumps([100, 200, 300])
    others = (bumps([100, 200.5, 300.9]), bumps([100, 200, 301.2]), bumps([100, 200]), ours + 0.6)
    verdicts = [comparison.compare_runs(ours, theirs, 0.0).holds() for theirs in others]
    assert verdicts == [True, False, False, False]


@pytest.mark.parametrize(("offset", "holds", "runs"), [(0.0, True, 3), (1.2, False, 5)])
def test_a_fixed_step_is_extrapolated_to_zero_and_hides_no_offset(monkeypatch, offset, holds, runs):
    times, steps = np.array([100.0, 200.0, 300.0]), []

    def in_neuron(dt):
        steps.append(dt)
        return bumps(times * (1 + 8 * dt) + offset) if dt else np.empty(0)

    monkeypatch.setattr(comparison, "run_cell", lambda *_: bumps(times))
    agreement = comparison.compare_with_neuron(
        bio2if.load("connor_stevens"), comparison.CurrentStep(1), in_neuron
    )
    assert (agreement.holds(), len(steps)) == (holds, runs)
    assert agreement.timing_error == pytest.approx(offset, abs=0.4 if offset else 0.01)


def imported(folder, name, text, *options):
    (folder / name).write_text(text)
    command = [sys.executable, "-m", "bio2if", "import", name, "-o", "cell.yaml", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    assert (folder / "cell.yaml").exists() == (done.returncode == 0)
    return done.returncode, " ".join((done.stdout + done.stderr).split())


HOC = """load_file("nrngui.hoc")
create soma, dend
connect dend(0), soma(1)
soma { L = 20 diam = 20 insert spiking insert pas g_pas = 1e-4 }
objref plot_
plot_ = new Graph()
"""


@pytest.mark.extended
def test_import_takes_a_section_of_a_hoc_model(h, tmp_path):
    options = ["--mechanisms", MECHANISMS]
    status, said = imported(tmp_path, "m.hoc", HOC, *options)
    assert status == 2
    assert "2 compartments" in said
    assert "--section" in said
    assert "bio2if reduce MODEL --run-model" in said
    status, said = imported(tmp_path, "m.hoc", HOC, *options, "--section", "soma")
    assert status == 0
    assert "not the whole cell" in said
    assert "agrees with NEURON" in said
    assert bio2if.load(tmp_path / "cell.yaml").parameters["gnabar_spiking"] == 0.05
    assert sorted(file.name for file in tmp_path.iterdir()) == ["cell.yaml", "m.hoc"]


TABLES = """create soma, other
soma { L = 20 diam = 20 insert spiking insert clipped insert pas g_pas = 1e-4 }
objref synapse, source, connection
other synapse = new ExpSyn(0.5)
source = new NetStim()
connection = new NetCon(source, synapse)
"""


@pytest.mark.extended
def test_import_checks_the_ends_of_tables_with_neurons_variable_step(h, tmp_path):
    options = ["--mechanisms", MECHANISMS, "--section", "soma"]
    status, said = imported(tmp_path, "m.hoc", TABLES, *options)
    assert status == 0
    assert said.count("with its variable step") == 3
    assert "interpolate" not in said
    assert "min(V, -30)" in (tmp_path / "cell.yaml").read_text()


PYTHON = """from neuron import h
soma = h.Section(name="soma")
soma.insert("pas")
change = lambda: setattr(soma, "e_pas", -60)
start = h.FInitializeHandler(lambda: (setattr(soma, "e_pas", -70), h.CVode().event(100, change)))
"""


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        pytest.param(
            "m.py", PYTHON, "The model changes e_pas during a run", marks=pytest.mark.extended
        ),
        pytest.param(
            "m.hoc", "create soma\ninsert absent\n", "--mechanisms", marks=pytest.mark.extended
        ),
        ("m.py", "from neuron import h\n1 / 0\n", "line 2, in <module> 1 / 0"),
        pytest.param("m.hoc", "quit()\n", "it ended NEURON", marks=pytest.mark.extended),
    ],
)
def test_a_failed_import_says_why_and_writes_nothing(tmp_path, name, text, message):
    status, said = imported(tmp_path, name, text)
    assert status == 2
    assert message in said


@pytest.mark.parametrize("name", ["m.py", "m.hoc", "m.mod"])
def test_loading_runs_no_code_and_names_the_command_that_does(tmp_path, name):
    (tmp_path / name).write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(InputError, match="bio2if import"):
        bio2if.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()
