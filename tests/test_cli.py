import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import bio2if
from bio2if.cli import main
from support import EXAMPLE_CELL, ROOT, published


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
        "import sys, bio2if.cli, bio2if.pipeline.launch; print({'numba', 'xarray', 'scipy'} & "
        "set(sys.modules))"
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


def test_reduce_then_simulate(command, tmp_path):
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
    assert (status, text.split(".")[0]) == (0, f"{truth['spike_time'].size} spikes in 100 ms")
    assert "I_syn (µA/cm²)" in pd.read_csv("run.csv")
    assert command("simulate", "connor_stevens", *inputs, "-o", "g.csv")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("reduce", "connor_stevens", "--set", "gA=1"), "did you mean 'g_A'"),
        (("reduce", "connor_stevens", "--set", "g_A"), "NAME=VALUE"),
        (("reduce", "connor_stevens", "--set", "g_Na=0"), "does not spike"),
        (("simulate", "connor_stevens", "--current", "0.1nA", "--duration", 5), "area"),
        (("simulate", "connor_stevens", "--duration", 5), "give an input"),
        (("simulate", "connor_stevens", "--current", 10), "--duration"),
        (("simulate", "connor_stevens", "--current", "none.csv"), "no such file"),
        (("simulate", "old.nc", "--current", 1, "--duration", 5), "also an input"),
        (("export", "connor_stevens", "--to", "brian2"), "only a reduced neuron"),
        (("export", "old.nc", "--to", "arbor"), "unknown simulator"),
        (("export", "old.nc", "--to", "neuron", "--modulate", "g_CaT=1"), "NAME=LOW:HIGH"),
        (("export", "old.nc", "--to", "neuron"), "give a folder"),
    ],
)
def test_a_mistake_exits_with_2_and_loses_nothing(command, tmp_path, arguments, message):
    published("gA47").save("old.nc")
    before = (tmp_path / "old.nc").read_bytes()
    status, text = command(*arguments, "-o", "old.nc")
    assert status == 2
    assert message in text
    assert [file.name for file in tmp_path.iterdir()] == ["old.nc"]
    assert (tmp_path / "old.nc").read_bytes() == before
