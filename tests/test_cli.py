import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bio2if
from bio2if.cli import main
from bio2if.plots.scorecard import scorecard_figure
from support import EXAMPLE_CELL, ROOT, published, reduced_example, reduced_whole, stored


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", None)  # main replaces it

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bio2if", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return run


def test_help_imports_nothing_heavy():
    code = (
        "import sys, bio2if.cli, bio2if.study.pipeline.launch; "
        "print({'numba', 'xarray', 'scipy'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


def test_check(command, tmp_path):
    status, text = command("check", "connor_stevens", "--set", "g_A=200")
    assert status == 0
    assert "Rheobase: 71.64 µA/cm², fold at -60.72 mV; Type II*" in text
    assert (tmp_path / "connor_stevens_kinetics.png").stat().st_size > 10_000


def stored_paper_fit(cell, method, timescales, **_options):
    assert (cell.name, method, timescales) == ("persistent_sodium", "paper", 2)
    return stored("format3_filters")


@pytest.mark.parametrize("neuron", ["stored", pytest.param("fitted", marks=pytest.mark.extended)])
def test_reduce_then_simulate(command, tmp_path, monkeypatch, neuron):
    if neuron == "stored":
        monkeypatch.setattr("bio2if.reducing.reduce", stored_paper_fit)
    status, text = command(
        "reduce", EXAMPLE_CELL, "-o", "cell.nc", "--method", "paper", "--timescales", 2
    )
    assert status == 0
    assert "Verdict:" in text
    assert (tmp_path / "cell_scorecard.png").exists()
    assert not len(bio2if.load("cell.nc").correction.gains)
    for output in ("run.nc", "run.csv"):
        assert (
            command(
                "simulate",
                "cell.nc",
                "--current",
                ROOT / "examples/pulse.csv",
                "--duration",
                500,
                "-o",
                output,
            )[0]
            == 0
        )
    run, table = xr.load_dataset("run.nc"), pd.read_csv("run.csv")
    assert run["I_app"].max() == pytest.approx(10)
    assert 100 < run["spike_time"].min() < run["spike_time"].max() < 405
    assert table["spike_time (ms)"].dropna().values == pytest.approx(run["spike_time"].values)


def test_simulate_under_conductances(command, tmp_path):
    (tmp_path / "g.csv").write_text("".join(f"{k},0.4\n" for k in range(100)))
    inputs = ("--conductance", "g.csv@0", "--conductance", "0.1@-80")
    status, text = command("simulate", "connor_stevens", *inputs, "-o", "run.csv")
    drive = [bio2if.Conductance(0.4, 0), bio2if.Conductance(0.1, -80)]
    truth = bio2if.simulate(bio2if.load("connor_stevens"), 0, 100, conductances=drive)
    assert status == 0
    assert f"\n{truth['spike_time'].size} spikes in 100 ms" in text
    assert "I_syn (µA/cm²)" in pd.read_csv("run.csv")
    assert command("simulate", "connor_stevens", *inputs, "-o", "g.csv")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("reduce", "connor_stevens", "--set", "gA=1"), "did you mean 'g_A'"),
        (("reduce", "connor_stevens", "--set", "g_A"), "NAME=VALUE"),
        (("reduce", "connor_stevens", "--set", "g_Na=0"), "does not spike"),
        (("simulate", "connor_stevens", "--current", "0.1nA", "--duration", 5), "area"),
        (("simulate", "connor_stevens", "--current", "0.1na"), "did you mean 'nA'"),
        (("simulate", "connor_stevens", "--duration", 5), "give an input"),
        (("simulate", "connor_stevens", "--current", 10), "--duration"),
        (("simulate", "connor_stevens", "--current", "none.csv"), "no such file"),
        (("simulate", "old.nc", "--current", 1, "--duration", 5), "also an input"),
        (("simulate", "connor_stevens", "--current", 1, "--duration", 5), "--force"),
        (("reduce", "old.nc"), "also an input"),
        (("export", "connor_stevens", "--to", "brian2"), "only a reduced neuron"),
        (("export", "old.nc", "--to", "arbor"), "unknown simulator"),
        (("export", "old.nc", "--to", "neuron", "--modulate", "g_CaT=1"), "NAME=LOW:HIGH"),
        (("export", "old.nc", "--to", "neuron"), "give a folder"),
    ],
)
def test_a_mistake_exits_with_2_and_loses_nothing(command, tmp_path, arguments, message):
    published("gA47").save("old.nc")
    before = (tmp_path / "old.nc").read_bytes()
    target = (
        "old.nc"
        if arguments[0] != "simulate" or message in ("--force", "also an input")
        else "new.nc"
    )
    status, text = command(*arguments, "-o", target)
    assert status == 2
    assert message in text
    assert [file.name for file in tmp_path.iterdir()] == ["old.nc"]
    assert (tmp_path / "old.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        (("simulate", "n.nc", "--current", 5, "--duration", 5, "-o", "x.csv"), "x.csv"),
        (("simulate", "n.nc", "--current", 5, "--duration", 5, "-o", "x.nc"), "x.nc"),
        (("check", EXAMPLE_CELL, "-o", "x.svg"), "x.svg"),
        (("export", "n.nc", "--to", "brian2", "-o", "."), "network.py"),
    ],
)
def test_only_an_output_of_the_same_kind_is_replaced(command, tmp_path, arguments, file):
    reduced_example().save("n.nc")
    (tmp_path / file).write_text("mine")
    status, text = command(*arguments)
    assert (status, "--force" in text, (tmp_path / file).read_text()) == (2, True, "mine")
    assert {path.name for path in tmp_path.iterdir()} == {"n.nc", file}
    assert command(*arguments, "--force")[0] == command(*arguments)[0] == 0


def test_a_users_picture_beside_a_neuron_is_kept(command, tmp_path):
    reduced_example().save("n.nc")
    Figure(figsize=(7, 1), dpi=200).savefig("n_scorecard.png")  # as wide as a scorecard
    before = (tmp_path / "n_scorecard.png").read_bytes()
    status, text = command("reduce", EXAMPLE_CELL, "-o", "n.nc")
    assert (status, "--force" in text) == (2, True)
    assert (tmp_path / "n_scorecard.png").read_bytes() == before


@pytest.mark.parametrize("compares_sizes", [True, False])
def test_a_whole_cells_scorecard_shows_its_shape_and_rebound_but_no_cost(compares_sizes):
    card = reduced_whole().scorecard
    with_rebound = stored("format3_kinetic").scorecard
    card = card.assign(
        {x: with_rebound[x] for x in with_rebound if x.startswith(("rebound", "sag"))}
    )
    card["operations_biophysical"] = np.nan
    if compares_sizes:
        sizes = {"variables": 5, "kind": "kinetics", "chosen": 1, "pattern_agreement": 100.0}
        for name in ("gamma", "gamma_twin", "conductance_gamma", "conductance_gamma_twin"):
            sizes[name] = 0.9
        card = card.assign({f"trade_{name}": ("candidate", [x]) for name, x in sizes.items()})
    figure = scorecard_figure(replace(reduced_whole(), scorecard=card))
    titles = {ax.get_title() for ax in figure.axes}
    assert {"15 compartments", "A step down, and its release"} <= titles
    assert ("Spike times by size" in titles) == compares_sizes
    assert "Cost by size" not in titles


def test_an_edited_export_and_another_simulators_are_kept(tmp_path):
    neuron = reduced_example()
    neuron.export("brian2", tmp_path)
    with pytest.raises(bio2if.InputError, match="no export for nest"):
        neuron.export("nest", tmp_path)
    example = tmp_path / "example.py"
    example.write_text(example.read_text().replace("import", "import ", 1))
    with pytest.raises(bio2if.InputError, match=r"example\.py exists"):
        neuron.export("brian2", tmp_path)
    with pytest.raises(bio2if.InputError, match="no reduced neuron"):
        neuron.save(example)


def test_a_csv_run_holds_every_sample_and_spike(command):
    command("simulate", EXAMPLE_CELL, "--current", 10, "--duration", 1100, "-o", "run.csv")
    table, run = pd.read_csv("run.csv"), bio2if.simulate(bio2if.load(EXAMPLE_CELL), 10, 1100)
    assert table["V (mV)"].values == pytest.approx(run["V"].values, rel=1e-9)
    assert table["spike_time (ms)"].dropna().values == pytest.approx(run["spike_time"].values)


def test_a_full_disk_gets_a_message(tmp_path):
    limit = "import resource as r, signal as s; s.signal(s.SIGXFSZ, s.SIG_IGN); "
    limit += "r.setrlimit(r.RLIMIT_FSIZE, (9999, 9999)); import bio2if.__main__"
    arguments = ["simulate", EXAMPLE_CELL, "--current", "5", "--duration", "99", "-o", "r.nc"]
    bio2if.simulate(bio2if.load(EXAMPLE_CELL), 5, 1)  # so that nothing is left to compile
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", limit, *arguments], **options)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "Error: cannot write r.nc" in done.stderr
    assert "Traceback" not in done.stderr


def test_without_a_writable_cache_kernels_still_run(tmp_path):
    (tmp_path / "file").touch()
    code = "from bio2if.cells.kernels import cubic_rows as f; import numpy as np; "
    code += "print(f(np.arange(5.0)[:, None], np.array([1.5])).item())"
    environment = os.environ | {"BIO2IF_CACHE": str(tmp_path / "file/cache")}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr.count("cannot keep compiled code")) == ("1.5\n", 1)


def test_analyse_draws_what_applies_and_says_why_not_the_rest():
    titles = [ax.get_title() for ax in bio2if.analyse(published("gA47")).axes]
    assert titles[1:3] == ["f-I curve: Type I", "Rest ends at 8.111 µA/cm²"]
    assert titles[4].startswith("MQIF: $V^0$ = -48.9")
    silent = bio2if.analyse(bio2if.load("connor_stevens", {"g_Na": 0})).axes
    assert silent[1].texts[0].get_text() == "The cell does not spike."
    assert silent[2].lines
