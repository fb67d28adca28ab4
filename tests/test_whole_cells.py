"""Cells with dendrites, against NEURON running them in a script of the tests' own."""

import gc
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import bio2if
from bio2if import Assumption, InputError, NeuronModel, ReductionError
from bio2if.analysis.scores import coincidence_factor
from bio2if.importing.whole import load_for_reduction, open_whole_cell
from bio2if.importing.whole_cell_data import SomaticInput
from bio2if.methods.traces.conversion import to_neuron
from bio2if.methods.traces.guided_run import Guidance, run_guided
from bio2if.methods.traces.model import GAIN, Bumps, VectorLayout
from bio2if.methods.traces.stages import fit_in_stages
from bio2if.methods.traces.steps import TraceScale, choose_scale, to_steps
from bio2if.simulation.stimuli import ornstein_uhlenbeck
from bio2if.study.pipeline.config import Reduction
from bio2if.study.pipeline.settings import reduction_files
from bio2if.targets.whole_cell import WholeCellTarget, firing_in_step
from support import (
    HH_CELL,
    ROOT,
    WHOLE_CELL,
    fit_whole,
    reduced_whole,
    short_traces,
    spikes,
    stored_and_fitted,
)
from test_exports import needs_nest_headers, needs_simulators, run
from test_recorded_exports import PROGRAMS
from workflow_support import configure, edit, planned, reproduce

CELL = WHOLE_CELL.read_text("utf-8")
AREA = np.pi * (20 * 20 + 400 * 2 + 200 * 1.5)
SLOW = pytest.mark.extended
DRIVE = """
import json, sys
h.load_file("stdrun.hoc")
clamp, played = h.IClamp(soma(0.5)), h.Vector(json.load(sys.stdin))
clamp.dur = 1e9
played.play(clamp._ref_amp, 0.1)
trace = h.Vector().record(soma(0.5)._ref_v)
h.tstop = 0.1 * len(played)
h.run()
print(json.dumps(list(trace)[::4]))
"""


def in_neuron(code, current):
    """Return V every 0.1 ms under samples of a current in µA/cm²."""
    given = json.dumps((1e-5 * AREA * current).tolist())
    done = subprocess.run(
        [sys.executable, "-c", code + DRIVE],
        input=given,
        capture_output=True,
        text=True,
        check=True,
    )
    return np.array(json.loads(done.stdout.splitlines()[-1]))[: len(current) + 1]


def target(level):
    return WholeCellTarget(None, {}, None, spike_level=level, onset_voltage=-55)


def crossings(V, level):
    return target(level).spike_times(V)


def model(folder, more="", **options):
    (file := folder / "cell.py").write_text(CELL + more, encoding="utf-8")
    return NeuronModel(file, **options)


def test_the_cell_runs_through_its_own_init_and_without_its_inputs(tmp_path):
    own = 'h.load_file("stdrun.hoc")\nh("proc init() { finitialize(v_init)  forall cm = 1.5 }")\n'
    inputs = """
demo, synapse, source = h.IClamp(soma(0.5)), h.ExpSyn(dendrites[0](0.5)), h.NetStim()
demo.dur, demo.amp, source.start = 1e9, 0.3, 5
link = h.NetCon(source, synapse, 0, 1, 0.05)
"""
    current = ornstein_uhlenbeck(3, 2, 100, seed=1).values
    with open_whole_cell(
        model(tmp_path, own + inputs, parameters={"g_pas": 1e-4}), ["gkbar_hh"]
    ) as cell:
        first, again = cell.run([SomaticInput(current)] * 2, 2)
    truth = in_neuron(CELL + own + "for one in dendrites: one.g_pas = 1e-4", current)
    assert len(crossings(truth, 0)) > 2
    assert crossings(first, 0) == pytest.approx(crossings(truth, 0), abs=0.03)
    assert first.tolist() == again.tolist()
    assert cell.facts[1:6] == ("soma(0.5)", pytest.approx(AREA), pytest.approx(1.5), 15, 18)
    assert cell.facts.parameters == {"gkbar_hh": (0.05, "S/cm2")}
    assert "IClamp[0]" in cell.facts.notes[0]
    assert "1 connections" in cell.facts.notes[1]


def test_a_conductance_and_the_twin_act_as_in_an_rc_circuit(tmp_path):
    code = (
        "from neuron import h\nsoma = h.Section(name='soma')\nsoma.insert('pas')\nsoma.e_pas = -65"
    )
    (file := tmp_path / "rc.py").write_text(code)
    job = SomaticInput(np.full(40, -10.0), np.full(40, 0.5), {"g_pas": 5e-4}, capacitance=2.0)
    with open_whole_cell(NeuronModel(file), []) as cell:
        (V,) = cell.run([job], 1)
    rest = -10 - 0.5 * 65
    assert pytest.approx(rest + (-65 - rest) * np.exp(-0.05 * np.arange(41)), abs=0.06) == V


@pytest.mark.parametrize(
    ("more", "own", "options", "message"),
    [
        ("", {"soma": "axon"}, {}, "--soma: unknown section 'axon'"),
        ("other = h.Section(name='soma2')", {}, {}, "name the cell's soma.*soma, soma2"),
        ("", {}, {"vary": {"gkbar": (0, 1)}}, "unknown parameter 'gkbar'.*gkbar_hh"),
        (
            "",
            {},
            {"method": "paper", "V_max": -40},
            "15 compartments; that takes no method or V_max",
        ),
        ("", {}, {"timescales": 13}, "timescales.*12"),
    ],
)
def test_a_mistake_is_named(tmp_path, more, own, options, message):
    with pytest.raises(InputError, match=message):
        bio2if.reduce(model(tmp_path, more, **own), **options)


def test_no_code_runs_without_the_flag(tmp_path):
    file = model(tmp_path, "open('ran', 'w')").path
    with pytest.raises(InputError, match="--run-model"):
        load_for_reduction(str(file))
    assert not (tmp_path / "ran").exists()
    assert isinstance(
        load_for_reduction(str(ROOT / "examples/ball_and_sticks.cell.nml")), NeuronModel
    )


@SLOW
@pytest.mark.filterwarnings("ignore::bio2if.Assumption")
def test_a_cell_without_spikes_is_refused(tmp_path):
    with pytest.raises(ReductionError, match=r"soma\(0.5\) does not spike"):
        bio2if.reduce(model(tmp_path, "soma.uninsert('hh')\nsoma.insert('pas')"))


def test_a_run_is_used_up_to_its_block():
    V = np.full(5000, -65.0)
    V[1000:1020] = 30
    assert len(target(-20).before_block(V)) == 5000
    V[3000:] = -30
    assert 1020 < len(target(-20).before_block(V)) < 3000


def test_a_notched_spike_counts_once():
    V = np.full(200, -60.0)
    V[50:55] = V[60:65] = V[150:155] = 20
    assert crossings(V, -20) == pytest.approx([4.95, 14.95])


def test_a_steps_rate_is_that_of_whole_bursts():
    bursts = (np.arange(10, 1500, 200)[:, None] + [0, 5, 10]).ravel()
    firing = firing_in_step(bursts[:-1])
    assert (firing.pattern, firing.rate) == ("bursting", pytest.approx(15))
    assert firing_in_step(np.arange(5.0, 1500, 40)).rate == pytest.approx(25)
    assert firing_in_step(np.arange(5.0, 700, 40)).rate == 0


@pytest.mark.parametrize("window", [0.0, 1.5])
def test_the_derivatives_are_those_of_finite_differences(window):
    rng = np.random.default_rng(0)
    V = -60 + 10 * (np.arange(1001) % 200) / 200
    V[199::200] = 20  # a spike every 20 ms, which the model's ramp reaches at about that time
    job = SomaticInput(ornstein_uhlenbeck(1, 0.05, 100, seed=1).values)
    scale = TraceScale(V_0=-50, I_0=0, I_unit=1, spike_level=0, lead=0.2, hold=2.0)
    steps = to_steps(job, V, scale, varied=np.array([0.3]))

    layout = VectorLayout.of(gates=2, lorentzians=2, bumps=2, reset_lorentzians=1, varied=1)
    vector = 1e-3 * rng.normal(size=layout.size)
    blocks = layout.blocks(vector)
    vector[GAIN] = 0.054
    blocks.log_tau[:] = 1, 3
    blocks.steady[:, 0] = 1
    blocks.reset[0, 0] = -0.95
    blocks.reset[0, 3:5] = 0.03
    blocks.reset_lorentzian_weights[:] = 0.3
    bumps = Bumps(np.array([-1.0, -0.2]), np.ones(2), lowest_v=-3.0, highest_v=1.0)
    guidance = Guidance(observer_gain=0.1, barrier_gain=1.0, error_scale=1e3, window=window)

    def run_at(vector):
        """Return the rows of v and of timing, the residuals of v, and the loss of timing."""
        rows = np.zeros((2 * len(steps.length), layout.size + 1), np.float32)
        errors = np.zeros((2, len(steps.length)))
        _, timing_loss, voltage_count, timing_count = run_guided(
            steps, layout, vector, bumps, guidance, rows, errors, np.zeros((0, 0))
        )
        residuals = errors[0, :voltage_count] * errors[1, :voltage_count]
        return rows[:voltage_count], rows[len(rows) - timing_count :], residuals, timing_loss

    voltage_rows, timing_rows, *_ = run_at(vector)
    for move in 1e-6 * rng.normal(size=(4, layout.size)):
        *_, residuals_ahead, loss_ahead = run_at(vector + move)
        *_, residuals_behind, loss_behind = run_at(vector - move)
        linear = voltage_rows[:, :-1] @ move
        change = (residuals_ahead - residuals_behind) / 2
        assert np.linalg.norm(change - linear) < 0.02 * np.linalg.norm(linear)
        if window:
            half_slope = timing_rows[:, -1] @ timing_rows[:, :-1]
            assert (loss_ahead - loss_behind) / 4 == pytest.approx(half_slope @ move, rel=0.02)


def test_the_fit_to_traces_finds_the_spikes_of_a_point_cell():
    """A cell that bio2if runs itself gives its traces far sooner than NEURON."""
    cell = bio2if.load(HH_CELL)
    training = ornstein_uhlenbeck(2, 4, 5000, seed=1)
    V = bio2if.simulate(cell, training, record_interval=0.1)["V"].values
    surveyed = SimpleNamespace(
        spike_level=-20,
        spike_times=target(-20).spike_times,
        operating_range=SimpleNamespace(start=2.0, noise=5.0),
    )
    scale = choose_scale([V], surveyed)
    steps = to_steps(SomaticInput(training.values), V, scale, varied=np.zeros(0))
    with ThreadPoolExecutor(1) as pool:
        *_, fit = fit_in_stages([steps], gate_count=2, gain=0.5, pool=pool, report=lambda _: None)
    facts = SimpleNamespace(name="point", capacitance=1.0, start=-66.0, area=1000.0)
    neuron = to_neuron(fit, scale, facts, settings={})

    unseen = ornstein_uhlenbeck(2, 4, 3000, seed=2)
    assert coincidence_factor(spikes(cell, unseen), spikes(neuron, unseen), 3000) > 0.9


@pytest.mark.parametrize("gkbar", [0.047, 0.058])
@stored_and_fitted(reduced_whole, fit_whole)
def test_the_neuron_fires_as_the_cell_does(gkbar, make):
    neuron = make().with_parameters({"gkbar_hh": gkbar})
    current = ornstein_uhlenbeck(2, 1.5, 2000, seed=77).values
    truth = crossings(in_neuron(f"{CELL}soma.gkbar_hh = {gkbar}", current), -20)
    other = make().with_parameters({"gkbar_hh": 0.105 - gkbar})
    own, wrong = (
        coincidence_factor(truth, spikes(one, current, sample_interval=0.1), 2000)
        for one in (neuron, other)
    )
    assert own > 0.85 > wrong + 0.1


@stored_and_fitted(reduced_whole, fit_whole)
def test_the_scorecard_says_what_was_scored(make):
    neuron = make()
    card = neuron.scorecard
    assert neuron.area == pytest.approx(AREA)
    assert (card.attrs["method"], card.attrs["site"]) == ("traces", "soma(0.5)")
    assert card["gamma_fast"].mean() > max(0.9 * card["gamma_twin"].mean(), 0.85)
    assert card["varied_gamma"].mean() > 0.9 * card["varied_gamma_twin"].mean() > 0.85
    assert card["fi_error"] < 2
    with pytest.raises(InputError, match="only those that it was reduced across"):
        neuron.with_parameters({"gnabar_hh": 0.1})


@SLOW
def test_its_rebound_is_scored_and_its_sizes_are_compared(tmp_path):
    with short_traces(), pytest.warns(Assumption):
        neuron = bio2if.reduce(NeuronModel(WHOLE_CELL), fast=False)
    neuron.save(tmp_path / "n.nc")
    card = bio2if.load(tmp_path / "n.nc").scorecard
    step = np.concatenate(
        [np.full(2000, card["rebound_holding"][2]), np.full(5000, card["rebound_step"][2])]
    )
    truth = in_neuron(CELL, step)
    own = bio2if.simulate(neuron, step, sample_interval=0.1, record_interval=0.1)["V"].values
    assert truth[-1] < truth[2000] - 5
    assert own[-1] == pytest.approx(truth[-1], abs=3)
    assert card["sag_error"] < 3
    assert card["trade_variables"][card["trade_chosen"] == 1].item() == neuron.structure.timescales
    assert card["trade_gamma"][card["trade_chosen"] == 1].item() == card["gamma"].mean()


@SLOW
@needs_simulators
@pytest.mark.parametrize("to", ["brian2", "neuron", pytest.param("nest", marks=needs_nest_headers)])
def test_its_exports_fire_as_in_simulate(to, tmp_path, monkeypatch):
    monkeypatch.setenv("CXXFLAGS", "-O0")  # it compiles sooner
    neuron = reduced_whole().with_parameters({"gkbar_hh": 0.055})
    neuron.export(to, tmp_path)
    if to == "neuron":
        run("nrnivmodl", folder=tmp_path)
    program = PROGRAMS[to].format(size=2, area=AREA, pA=AREA * 0.05, duration=200)
    theirs = json.loads(run("python", "-c", program, folder=tmp_path))[0]
    assert theirs == pytest.approx(spikes(neuron, 5.0, 200) + 0.05, abs=0.15, rel=0.003)


@SLOW
def test_a_live_section_is_reduced_whole_and_left_as_it_is():
    from neuron import h

    gc.collect()  # the sections of earlier tests would else vanish in between
    exec(CELL, names := {})
    soma = names["soma"]
    demo = h.IClamp(soma(0.5))
    demo.dur, demo.amp, soma.v, before = 1e9, 0.2, -63.0, (h.t, h.dt, len(list(h.allsec())))
    with short_traces(), pytest.warns(Assumption, match="fitted to its traces.*IClamp"):
        neuron = bio2if.reduce(soma, timescales=5, fast=False)
    assert (h.t, h.dt, len(list(h.allsec()))) == before
    assert (soma.v, soma.cm, demo.get_segment()) == (-63.0, 1.0, soma(0.5))
    assert neuron.scorecard["gamma"].mean() > 0.85


@SLOW
@pytest.mark.parametrize(
    ("more", "kind"),
    [
        ("", "kinetic"),
        ('h("proc advance() { fadvance()  forall gl_hh = 3e-4 + (v > 0) / 9 }")', "traced"),
    ],
)
@pytest.mark.filterwarnings("ignore::bio2if.Assumption")
def test_one_compartment_is_translated_if_it_can_be(tmp_path, more, kind):
    (file := tmp_path / "soma.py").write_text(CELL.partition("dendrites =")[0] + more)
    # In a short run, one slip of a regularly firing cell moves Γ by a third.
    with short_traces(), mock.patch("bio2if.targets.whole_cell._SCORED_SHARE", 0.5):
        options = {"kinetics": "nonlinear"} if kind == "kinetic" else {}
        neuron = bio2if.reduce(NeuronModel(file), timescales=4, fast=False, **options)
    assert neuron.kind == kind
    assert neuron.scorecard["gamma"].mean() > 0.88 * neuron.scorecard["gamma_twin"].mean() > 0.75


@SLOW
def test_an_interrupt_ends_every_process(tmp_path):
    file = model(tmp_path, "import os\nopen('pid', 'w').write(str(os.getpid()))").path
    command = [
        sys.executable,
        "-m",
        "bio2if",
        "reduce",
        file,
        "--run-model",
        "-o",
        tmp_path / "a.nc",
    ]
    # A shell's background job ignores SIGINT, and would pass that on.
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=heeding
    ) as process:
        assert any("to fit" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) != 0
    status = f"/proc/{(tmp_path / 'pid').read_text()}/cmdline"
    for _ in range(300):
        if not os.path.exists(status) or not open(status).read():  # noqa: SIM115
            break
        time.sleep(0.1)
    else:
        pytest.fail("the model's process runs on")
    assert not (tmp_path / "a.nc").exists()


def test_a_reduction_depends_on_all_around_its_model(tmp_path):
    for name in ("m/cell.hoc", "m/mod/k.mod", "m/results/a.csv", "m/x86_64/k.o", "shape.swc"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    entry = Reduction(
        model=f"{tmp_path}/m/cell.hoc", run_model=True, files=[f"{tmp_path}/shape.swc"]
    )
    expected = [f"{tmp_path}/{name}" for name in ("m/cell.hoc", "m/mod/k.mod", "shape.swc")]
    assert reduction_files(entry) == expected


@SLOW
def test_the_workflow_reduces_neuroml_with_dendrites(tmp_path):
    file = tmp_path / "cell.nml"
    file.write_bytes((ROOT / "examples/ball_and_sticks.cell.nml").read_bytes())
    configure(tmp_path, "paper: null\nreductions: {mine: {model: cell.nml, timescales: 4}}\n")
    reproduce(tmp_path, "reductions")
    card = bio2if.load(tmp_path / "results/reductions/mine.nc").scorecard
    assert card["compartments"] == 16
    assert card["gamma_twin"].min() > 0.9
    assert (card["gamma"] > card["gamma_twin"] - 0.05).all()
    assert card["fi_error"] < 1
    assert not planned(tmp_path, "reductions")
    edit(file, "</neuroml>", "<!-- changed --></neuroml>")
    assert "reduce" in planned(tmp_path, "reductions")
