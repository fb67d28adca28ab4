"""A name stays as it is written, and a folder of the user's stays out of what we write."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import bio2if
import edited_files as edits
from bio2if.files.outputs import read_result_table, write_table
from bio2if.files.paths import without_folders
from bio2if.files.recordings.reading import read_recordings
from bio2if.files.yaml_names import with_quoted_names
from bio2if.methods.recordings.fit import divide_sweeps
from bio2if.study.pipeline.report import ReportItem
from bio2if.study.pipeline.settings import command_line_config, config_schema, load_config
from patched_cell import INTERVAL, answer, noise
from recording_support import write
from support import EXAMPLE_CELL, written
from workflow_support import SNAKEMAKE, reproduce

LABELS = ["2021_07_20", "007", "1e3", "2021-07-20", "2021-20-07", "no", "true", "null", "0x1F"]
TEXTS = [*LABELS, "1.10", ".inf", "12:30", "="]
COMMIT = "1234e" + "5" * 35


def config_from(folder, text):
    (folder / "mine.yaml").write_text(text, encoding="utf-8")
    return load_config([folder / "mine.yaml"])


@pytest.mark.parametrize("name", LABELS)
def test_a_config_keeps_its_names(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).touch()
    text = f"""
    paper: null
    headline: null
    cases:
      {name}: &case {{model: drion2018, parameters: {{g_H: 1e-2}}, timescales: 3}}
      copy: {{<<: *case, title: 1.10}}
    reductions: {{{name}: {{model: drion2018, soma: 007}}}}
    recordings:
      {name}: {{training: [{name}], voltage: 1, current: 2021_07_20, sweeps: null}}
      public: {{training: {name}, repository: 2021, commit: {COMMIT}}}
    """
    config = config_from(tmp_path, text)
    assert list(config.cases) == [name, "copy"]
    assert (config.cases["copy"].title, config.cases["copy"].parameters) == ("1.10", {"g_H": 0.01})
    assert (config.reductions[name].soma, config.headline) == ("007", "fitted")
    assert config.recordings[name].training == config.recordings["public"].training == [name]
    assert config.recordings[name].options == {"voltage": 1, "current": "2021_07_20"}
    assert config.recordings["public"].commit == COMMIT
    as_snakemake_reads_it = yaml.safe_load(with_quoted_names(text, config_schema()))
    assert as_snakemake_reads_it["recordings"]["public"]["commit"] == COMMIT
    given = command_line_config([f"cases={{{name}: {{model: drion2018, title: 1.10}}}}"])
    assert given == {"cases": {name: {"model": "drion2018", "title": "1.10"}}}


def test_a_name_is_referred_to_as_it_is_written(tmp_path):
    text = "cases: {007: {model: drion2018}, 7: {model: connor_stevens}}\n"
    text += "sweeps: {1e3: {model: drion2018, base: 007, parameters: {g_H: [0, 1]}}}"
    config = config_from(tmp_path, text)
    assert config.cases[config.sweeps["1e3"].base].model == "drion2018"


@pytest.mark.parametrize("text", TEXTS)
def test_a_cell_file_keeps_its_text(tmp_path, text):
    source = EXAMPLE_CELL.read_text("utf-8") + "pools: {x: {derivative: -x, units: 1}}\n"
    cell = written(tmp_path, source, "name: persistent_sodium", f"name: {text}")
    assert (cell.name, cell.pools["x"].units) == (text, "1")
    cell.save(tmp_path / "again.yaml")
    assert bio2if.load(tmp_path / "again.yaml") == cell


@pytest.mark.parametrize("name", ["true", "False", "no", "inf", "nan"])
def test_a_parameter_may_have_such_a_name(tmp_path, name):
    cell = written(tmp_path, EXAMPLE_CELL.read_text("utf-8"), "g_K", name)
    assert (cell.parameters[name], cell.channels["K"].conductance) == (10, name)
    cell.save(tmp_path / "again.yaml")
    assert bio2if.load(tmp_path / "again.yaml") == cell


def test_tables_keep_such_names(tmp_path):
    names = [*LABELS, "NA", "nan"]
    write_table(pd.DataFrame([{"case": name, "C": 1.23456} for name in names]), tmp_path / "t.csv")
    assert read_result_table(tmp_path / "t.csv")["case"].tolist() == names
    assert ReportItem("", "", str(tmp_path / "t.csv"), "").rows[1:] == [[x, "1.235"] for x in names]


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("/home/ada/a.abf:\n  The voltage is in mV.", "a.abf:\n  The voltage is in mV."),
        ("/home/Ada Lovelace/Smith, J/v1.2/a b.abf:", "a b.abf:"),
        ("/home/ada/a.ibw, /home/ada/b.ibw and 2 more", "a.ibw, b.ibw and 2 more"),
        ("in /a.abf, which is in mV/ms", "in a.abf, which is in mV/ms"),
        (r"'C:\Users\ada\a.abf' and \\server\ada\b.abf", "'a.abf' and b.abf"),
        ("~/data/a.abf, ../../home/ada/b.abf", "a.abf, b.abf"),
        ("3 mV / ms, µA/cm², and/or https://example.org/a/b.abf", None),
    ],
)
def test_a_path_in_a_sentence_becomes_its_name(text, short):
    assert without_folders(text) == (short or text)


def recording_in(folder, seed):
    folder.mkdir(parents=True)
    I = noise(3000, seed)
    return write("text", folder, answer(I, seed)[0], I, INTERVAL)


def test_two_recordings_of_one_name_are_told_apart(tmp_path):
    files = [recording_in(tmp_path / f"ada, day {k}", k) for k in (1, 2)]
    *_, assumed = divide_sweeps(read_recordings(files[0]), read_recordings(files[1]))
    assert [x for x in assumed if x.endswith(":")] == ["cell.csv (1 of 2):", "cell.csv (2 of 2):"]
    joined = bio2if.read_recording(files)
    assert joined.attrs["source"] == "cell.csv (1 of 2), cell.csv (2 of 2)"
    assert not np.array_equal(*joined["V"].values)


@pytest.mark.extended
def test_a_fit_is_named_after_its_file_alone(tmp_path):
    neuron = bio2if.fit(recording_in(tmp_path / "ada, lovelace", 1), method="gif", threads=1)
    assert neuron.name == "cell"
    assert neuron.scorecard.attrs["assumed"].startswith("cell.csv:\n")
    neuron.save(tmp_path / "n.nc")
    assert b"lovelace" not in (tmp_path / "n.nc").read_bytes()


def test_an_older_file_loses_its_paths(tmp_path):
    notes = {"score_assumed": "/home/ada/My Data/a.abf:\n  It is in mV.", "score_verdict": "fair"}
    notes["score_reasons"] = "It saw little of /home/ada/a.abf."
    old = edits.write(edits.sample("format3_recorded").assign_attrs(**notes), tmp_path / "old.nc")
    bio2if.load(old).save(tmp_path / "new.nc")
    assert xr.load_dataset(tmp_path / "new.nc").attrs["score_assumed"] == "a.abf:\n  It is in mV."
    with pytest.warns(bio2if.Unreliable, match="It saw little of a.abf"):
        files = bio2if.load(old).export("neuron", tmp_path / "out")
    assert not any(b"/home/ada" in file.read_bytes() for file in (*files, tmp_path / "new.nc"))


@pytest.mark.parametrize("options", [{}, {"command": SNAKEMAKE}], ids=["bio2if", "snakemake"])
@pytest.mark.extended
def test_the_workflow_keeps_the_name_and_drops_the_folder(tmp_path, options):
    training, test = (recording_in(tmp_path / f"lovelace{k}", k) for k in (1, 2))
    name, work = "2021-07-20" if options else "2021-20-07", tmp_path / "work"
    work.mkdir()
    entry = f"{{training: {training}, test: {test}}}"
    text = f"paper: null\nrecordings: {{2021_07_20: {entry}, {name}: {entry}}}"
    (work / "mine.yaml").write_text(text, encoding="utf-8")
    target = "results/recordings/2021_07_20/recordings.nc"
    reproduce(work, target, "--configfile", "mine.yaml", **options)
    results = [x for x in (work / "results").rglob("*") if x.suffix in (".nc", ".json")]
    assert sorted(x.name for x in results) == ["2021_07_20.json", "recordings.nc"]
    assert not any(b"lovelace" in file.read_bytes() for file in results)
