"""Whatever has happened to a folder, a run that succeeds there equals a cold one."""

import os
import random
import shutil
import signal
import subprocess
import time

import pytest
import xarray as xr

from bio2if.study.pipeline.dependencies import digest_files
from bio2if.study.pipeline.records import RuleJob
from support import ROOT
from workflow_support import COMMAND, SNAKEMAKE, attempt, configure, planned, reproduce

CONFIG = """
paper: null
cases:
  mine: {{model: cell.yaml, parameters: {{g_K: {g_K}}}, currents: {currents}}}
sweeps:
  map: {{model: cell.yaml, base: mine, parameters: {{g_Ca: {grid}}}, points_per_job: 2}}
"""
CHOICES = {
    "g_K": (8, 8.5),
    "currents": ([45, 60], [50, 70, 90]),
    "grid": ([4, 4.2], [3.8, 4, 4.2]),
    "g_L": (2, 2.1),  # in the cell's file
}
FIRST = {name: values[0] for name, values in CHOICES.items()}
LIMITED = ["bash", "-c", 'ulimit -f 200; exec "$@"', "-", *SNAKEMAKE]


def lay_out(folder, state):
    """Write the config and the cell, dated long ago so that no date gives a change away."""
    configure(folder, CONFIG.format(**state))
    cell = (ROOT / "tests/cells/ml_snic.yaml").read_text(encoding="utf-8")
    (folder / "cell.yaml").write_text(cell.replace("g_L: 2,", f"g_L: {state['g_L']},"))
    for file in ("cell.yaml", "config/config.yaml"):
        os.utime(folder / file, (1e9, 1e9))


def assert_same_results(ours, cold):
    for file in cold.glob("results/**/*"):
        our_file = ours / file.relative_to(cold)
        if file.suffix == ".nc":
            xr.testing.assert_equal(xr.load_dataset(our_file), xr.load_dataset(file))
        elif file.suffix in (".csv", ".png", ".html", ".txt"):
            assert our_file.read_bytes() == file.read_bytes(), our_file


@pytest.fixture(scope="module")
def cold(tmp_path_factory):
    folders = {}

    def folder_of(state):
        if (key := repr(state)) not in folders:
            lay_out(folder := tmp_path_factory.mktemp("cold"), state)
            reproduce(folder, "all", "sweep")
            folders[key] = folder
        return folders[key]

    return folder_of


def disturb(folder, event, rng):
    """Let something happen, and return the folder in which the work goes on."""
    if event == "kill":
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        run = subprocess.Popen([*COMMAND, "all", "sweep"], cwd=folder, process_group=0, **quiet)
        time.sleep(rng.uniform(4, 10))
        if run.poll() is None:
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    elif event == "fail":
        attempt(folder, "all", "sweep", command=LIMITED)
    elif event == "touch":
        attempt(folder, "all", "sweep", "--touch", command=SNAKEMAKE)
    elif event == "part":
        reproduce(folder, "results/cases/mine/fitted/neuron.nc")
    elif event == "copy":
        target = folder.with_name(f"{folder.name}_")
        how = rng.choice([shutil.copy, shutil.copy2])
        return shutil.copytree(folder, target, ignore=lambda *_: [".snakemake"], copy_function=how)
    return folder


@pytest.mark.extended
@pytest.mark.parametrize("seed", [0, 1])
def test_random_histories_end_as_a_cold_run_does(cold, tmp_path, seed):
    rng, state = random.Random(seed), dict(FIRST)
    folder = shutil.copytree(cold(state), tmp_path / "work")
    events = rng.sample(["kill", "fail", "touch", "part", "copy", "copy"], 6)
    for stretch in (events[:3], events[3:]):
        for event in stretch:
            name = rng.choice(list(CHOICES))
            state[name] = next(value for value in CHOICES[name] if value != state[name])
            lay_out(folder, state)
            folder = disturb(folder, event, rng)
        reproduce(folder, "all", "sweep")
        assert_same_results(folder, cold(state))
        assert planned(folder, "all", "sweep", command=SNAKEMAKE) == {}


@pytest.mark.extended
def test_a_failure_is_not_forgotten_and_a_stale_sweep_is_left_out(cold, tmp_path):
    folder = shutil.copytree(cold(FIRST), tmp_path / "work")
    assert "Sweep map" in (folder / "results/report.html").read_text(encoding="utf-8")
    lay_out(folder, FIRST | {"g_K": 8.5})
    for _ in range(2):
        assert attempt(folder, command=LIMITED).returncode
    assert (
        "is not of this config" in attempt(folder, "--report", "r.html", command=SNAKEMAKE).stdout
    )
    assert "leaves out the sweep map" in reproduce(folder)
    assert "Sweep map" not in (folder / "results/report.html").read_text(encoding="utf-8")


def test_a_record_holds_only_for_its_settings_inputs_and_outputs(tmp_path):
    source, made = tmp_path / "in", tmp_path / "out"
    source.write_text("a")
    made.write_text("b")
    job = RuleJob("rule", {}, {"x": (1, 2)}, [str(source)], [str(made)], str(tmp_path / "r.json"))
    assert not job.is_current()
    job.write_record(job.digest())
    assert job._replace(params={"x": [1, 2]}).is_current()
    assert not job._replace(params={"x": [1, 3]}).is_current()
    for file in (source, made):
        text = file.read_text()
        file.write_text("changed")
        assert not job.is_current()
        file.write_text(text)
        assert job.is_current()


def test_the_digest_of_code_ignores_what_does_not_run(tmp_path):
    texts = [
        "def f():\n    return 1",
        'def f():\n    "Doc."\n    return (1)  # why',
        "def f(): 1 + 1",
    ]
    for k, text in enumerate(texts):
        (tmp_path / f"{k}.py").write_text(text)
    plain, commented, other = (digest_files([tmp_path / f"{k}.py"]) for k in range(3))
    assert plain == commented != other
