"""The workflow's `recordings`: their config, their files, their table, and a run."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bio2if
from bio2if import InputError
from bio2if.files.outputs import write_dataset
from bio2if.files.recordings.reading import read_recordings
from bio2if.methods.recordings.table import cell_table, failures, markdown_table
from bio2if.simulation.stimuli import ornstein_uhlenbeck
from bio2if.study.pipeline.patterns import local_files, stimulus_files
from bio2if.study.pipeline.recordings import bundle_recordings, read_bundle
from bio2if.study.pipeline.repositories import fetch_files
from bio2if.study.pipeline.settings import load_config
from recording_support import write
from support import ROOT
from workflow_support import configure, edit, planned, reproduce

PUBLIC = f"repository: r, commit: '{'0' * 40}'"
STAGES = {"read_recording": 1, "fit_recording": 2, "score_recording": 2}
TABLE = {"recordings_table": 1, "recordings": 1}


def committed(folder):
    """Commit a folder's files; return the commit, and a function that runs git there."""

    def git(*arguments):
        command = ["git", "-C", folder, "-c", "user.name=t", "-c", "user.email=t@example.org"]
        return subprocess.check_output([*command, *arguments], text=True).strip()

    git("init", "--quiet")
    git("config", "uploadpack.allowFilter", "true")
    git("add", ".")
    git("commit", "-m", "cells")
    return git("rev-parse", "HEAD"), git


def silent(samples=5000):
    I = np.repeat(np.random.default_rng(0).normal(0, 50, samples // 50), 50)
    return -65 + np.convolve(I, 5e-4 * np.exp(-np.arange(500) / 100))[:samples], I


def test_the_shipped_cells_are_planned_and_are_replaced_whole(tmp_path):
    jobs = {rule: 3 * count for rule, count in ({"fetch_recording": 1} | STAGES).items()}
    assert planned(tmp_path, "recordings") == jobs | TABLE
    given = {"training": __file__, "sweeps": "0,3-5", "voltage": 2, "threshold": -10}
    ((name, entry),) = load_config([], {"recordings": {"mine": given}}).recordings.items()
    assert (name, entry.files) == ("mine", {"training": [__file__], "test": []})
    assert entry.options == {"sweeps": "0,3-5", "voltage": 2}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("test: a.abf", "training: this key is required"),
        ("training: []", "training: the list is empty"),
        ("training: [a.abf, [3]]", r"training: should be a file or a list of files, not \[3"),
        ("training: [a.abf, ./a.abf]", "listed twice"),
        ("training: a.abf, test: aa.abf", "test: aa.abf: no such file; did you mean 'a.abf'"),
        ("training: '*.ibw'", r"training: no file matches \*.ibw"),
        ("training: a.abf, repository: r", "both a repository and a commit"),
        ("training: a.abf, repository: r, commit: 36228df", "commit: .*all 40"),
        (f"training: a.abf, test: ../b.abf, {PUBLIC}", "test: must be paths inside"),
        ("training: a.abf, treshold: 0", "did you mean 'threshold'"),
        ("training: a.abf, current_units: mV", "current_units: unknown unit 'mV'"),
        ("training: a.abf, sweeps: 5-3", "sweeps: .*numbers and ranges"),
        ("training: a.abf, voltage: {a: 1}", "voltage: should be a number or text"),
    ],
)
def test_mistakes_are_refused_before_any_job(tmp_path, monkeypatch, entry, message):
    monkeypatch.chdir(tmp_path)
    Path("a.abf").touch()
    Path("c.yaml").write_text(f"paper: null\nrecordings:\n  mine: {{{entry}}}")
    with pytest.raises(InputError, match=f"c.yaml, line 3: recordings.mine.*{message}"):
        load_config(["c.yaml"])


def test_only_the_named_files_are_fetched(tmp_path):
    public, wanted = tmp_path / "public", ["a/v_1.ibw", "a/v_2.ibw", "cell [1].abf"]
    others = ["a/v_folder/other.ibw", "b/a/v_1.ibw", "cell 1.abf"]
    for name in (*wanted, *others):
        (public / name).parent.mkdir(parents=True, exist_ok=True)
        (public / name).write_text(name)
    commit, git = committed(public)
    for blob in (git("rev-parse", f"HEAD:{name}") for name in others):  # to ask for one is to fail
        (public / ".git/objects" / blob[:2] / blob[2:]).unlink()
    for source, target in ((public.as_uri(), tmp_path / "a"), (tmp_path / "a", tmp_path / "b")):
        fetch_files(str(source), commit, ["./a/v_*", "cell [1].abf"], target)
        assert sorted(x.read_text() for x in target.rglob("*") if x.is_file()) == wanted
    with pytest.raises(InputError, match=f"has no file b at commit {commit}"):
        fetch_files(public.as_uri(), commit, ["b"], tmp_path / "c")


def test_recordings_of_several_rates_come_back_from_their_file(tmp_path):
    V, I = silent()
    waves = write("igor", tmp_path, np.tile(V, (2, 1)), I, 0.1)
    table = str(write("text", tmp_path, V, I, 0.2))
    files = {"training": [f"{tmp_path}/*.ibw", table], "test": []}
    write_dataset(bundle_recordings(files, "", {"holding": 5}), tmp_path / "all.nc")
    training, test = read_bundle(tmp_path / "all.nc")
    assert test == []
    for restored, original in zip(
        training, read_recordings([*waves, table], holding=5), strict=True
    ):
        xr.testing.assert_equal(restored, original)
        assert restored.attrs == original.attrs
    with pytest.raises(InputError, match=r"ch3_1000.ibw belongs to these recordings"):
        bundle_recordings(files | {"training": [f"{tmp_path}/*ch2*.ibw"]}, "", {})


def test_patterns_go_by_numbers_and_a_stimulus_file_is_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("c10.abf", "c9.abf", "noise.atf", "other.atf"):
        Path(name).write_bytes(b"ABF2\0C:\\stimuli\\noise.atf\0")
    assert local_files(["c*.abf", "c9.abf"]) == ["c9.abf", "c10.abf"]
    assert stimulus_files(["c9.abf"]) == ["noise.atf"]


def test_the_table_has_the_gif_beside_a_fit_that_failed():
    scores = {"md_star": "", "gamma": "0.314", "gamma_twin": "0.5", "fi_error": "12.3"}
    gif = {"name": "007", "method": "gif", "status": "ok", "verdict": "poor", **scores}
    table = cell_table([{"name": "007", "method": "ridges", "status": "a | b"}, gif])
    line = r"| 007 |  |  |  | 0.31 | 0.50 |  |  |  | 12 | no fit: a \| b | poor |"
    assert markdown_table(table).splitlines()[2:] == [line]
    assert failures(table) == ["007 has no neuron: a | b"]


@pytest.mark.extended
def test_a_run_tabulates_a_public_cell_and_a_silent_one_and_reruns_what_changed(tmp_path):
    noise = ornstein_uhlenbeck(9, 5, duration=2000, seed=1)
    run = bio2if.simulate(bio2if.load("connor_stevens"), noise, record_interval=0.1)
    write("abf2", tmp_path / "public/data", run["V"].values, 20 * run["I_app"].values, 0.1)
    commit, _ = committed(tmp_path / "public")
    quiet = write("text", tmp_path, *silent(), 0.1)
    configure(
        tmp_path,
        f"""paper: null
mirrors: {{"https://example.org/cells": public}}
recordings:
  firing: {{training: data/*.abf, repository: "https://example.org/cells", commit: "{commit}"}}
  silent: {{training: cell.csv, threshold: 0}}
""",
    )
    shown, results = reproduce(tmp_path, "recordings"), tmp_path / "results"
    assert re.search("Warning: silent has no neuron: .*spikes", shown)
    assert "See results/tables/recordings.md" in shown
    table = pd.read_csv(results / "tables/recordings.csv", index_col="cell")
    assert table.loc["firing", ["status", "gif_status"]].tolist() == ["ok", "ok"]
    assert table.loc["firing", ["md_star", "gamma_twin", "fi_error"]].isna().all()
    assert table.loc["silent", :"gif_verdict"].isna().all()
    assert "spikes" in table.loc["silent", "status"]
    for method, column in (("ridges", "r_squared"), ("gif", "gif_r_squared")):
        neuron = bio2if.load(results / f"recordings/firing/{method}/neuron.nc")
        assert float(neuron.scorecard["r_squared"]) == pytest.approx(table.loc["firing", column])
        assert (neuron.name, bool(neuron.coupling)) == ("firing", method == "ridges")
        assert () in neuron.fast_forms
        assert "held out" in neuron.scorecard.attrs["assumed"]
    assert [x.read_bytes()[1:4] for x in results.rglob("scorecard.png")] == [b"PNG"] * 4
    rules = re.findall(r"^rule (\w+):", (ROOT / "workflow/rules/recordings.smk").read_text(), re.M)
    for kind in ("logs", "benchmarks", "records"):
        assert {path.stem for path in (results / kind).iterdir()} == set(rules)

    assert planned(tmp_path, "recordings") == {}
    edit(tmp_path / "config/config.yaml", "threshold: 0", "threshold: -5")
    assert planned(tmp_path, "recordings") == {"fit_recording": 2, "score_recording": 2} | TABLE
    edit(tmp_path / "config/config.yaml", "threshold: -5", "threshold: 0")
    edit(quiet, "\n0.1,", "\n0.10,")
    os.utime(quiet, (0, 0))
    assert planned(tmp_path, "recordings") == STAGES | TABLE
