"""Every rule on a small config, then what reruns and what does not. The tests share one folder."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import pandas as pd
import pytest
import xarray as xr

from support import EXAMPLE_CELL, ROOT, published

COMMAND = [sys.executable, "-m", "bio2if", "reproduce"]


def reproduce(folder, *arguments, **environment):
    done = subprocess.run(
        [*COMMAND, *arguments],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, (done.stdout + done.stderr)[-4000:]
    return done.stdout + done.stderr


def planned(folder, *targets, **environment):
    """Return the number of jobs of each rule in a dry run."""
    text = reproduce(folder, *targets, "--dry-run", "--quiet", "rules", **environment)
    return {
        rule: int(count)
        for rule, count in re.findall(r"^(\w+) +(\d+)$", text, re.MULTILINE)
        if rule != "total"
    }


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("work flow")
    (folder / "config").mkdir()
    shutil.copy(ROOT / "tests/small_config.yaml", folder / "config/config.yaml")
    shutil.copy(EXAMPLE_CELL, folder / "mine.yaml")
    (folder / "results/reductions").mkdir(parents=True)
    published("drion").save(
        folder / "results/reductions/drion2018.nc"
    )  # spares the modulation figure a fit
    reproduce(folder, "sweep", "comparison", "modulation", "figures", "tables")
    reproduce(folder)
    return folder


def test_the_shipped_config_plans_the_whole_paper(tmp_path):
    jobs = planned(tmp_path)
    assert (jobs["test_data"], jobs["excitability"], jobs["figure"], jobs["report"]) == (
        6,
        12,
        14,
        1,
    )


def test_every_rule_has_run_with_a_log_and_a_benchmark(folder):
    rules = {
        name
        for file in (ROOT / "workflow/rules").iterdir()
        for name in re.findall(r"^rule (\w+):", file.read_text(), re.MULTILINE)
    }
    for kind in ("logs", "benchmarks"):
        assert {path.stem for path in (folder / "results" / kind).iterdir()} == rules


def test_datasets_have_units_and_provenance(folder):
    files = list((folder / "results").rglob("*.nc"))
    assert len(files) > 40
    for file in files:
        dataset = xr.load_dataset(file)
        assert all("units" in variable.attrs for variable in dataset.variables.values()), file
        assert {"versions", "settings"} <= dataset.attrs.keys(), file


def test_stage_results_are_right(folder):
    def read(name):
        return xr.load_dataset(folder / f"results/cases/{name}.nc")

    firing = read("cs_gA47/published/excitability")
    assert firing["rate_up"].sel(current=12).values[:2] == pytest.approx([58.75, 127.72], rel=5e-3)
    assert read("cs_gA47/published/mqif")["V0"] == pytest.approx(-48.94, abs=0.01)
    assert read("cs_gA47/published/grid")["I_ion"].sel(V=-50).interp(V_s=-65) == pytest.approx(
        35.5589, rel=1e-3
    )
    assert read("drion/published/bursting")["burst_spikes"].values.tolist() == [4, 5]
    assert read("mine/fitted/excitability")["onset_current"].values == pytest.approx(4.51, abs=0.01)


def test_figures_tables_and_report(folder):
    results = folder / "results"
    for suffix in ("png", "pdf"):
        assert len(list(results.glob(f"figures/fig??_*.{suffix}"))) == 14
    costs = (
        pd.read_csv(results / "tables/parameters.csv")
        .pivot(index="case", columns="parameters", values="cost")
        .dropna()
    )
    assert len(costs) == 2
    assert (costs["fitted"] <= costs["published"]).all()
    verdicts = pd.read_csv(results / "tables/claims.csv")["verdict"]
    # This config puts a Type I case where the paper has Types II and II*, and the verdicts notice.
    assert (len(verdicts), verdicts[0], verdicts[5], verdicts[13]) == (
        19,
        "not reproduced",
        "not reproduced",
        "reproduced",
    )
    page = (results / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2 * 14 + 1 + 3 + 2
    assert "a ramp from 30.0 to 5.0" in page
    assert (
        pd.read_csv(results / "tables/comparison.csv").set_index("method")["gamma"].idxmax()
        == "refined"
    )


def test_sweep_summary(folder):
    table = pd.read_csv(folder / "results/sweeps/small/summary.csv").set_index(["g_Na", "g_A"])
    assert table.loc[0, "status"].str.contains("never spikes").all()
    spiking = table.loc[120]
    assert spiking["status"].tolist() == ["ok", "ok"]
    assert spiking["type_reduced"].tolist() == spiking["type_biophysical"].tolist() == ["II", "II*"]
    assert spiking.loc[200, "onset_current_reduced"] == pytest.approx(71.637, abs=0.01)
    assert (spiking["Vs0"] > spiking["V0"]).tolist() == [False, True]
    assert pd.read_csv(folder / "results/sweeps/refitted/refit_cost.csv")["mode"].tolist() == [
        "keep",
        "refit",
    ]


def test_a_second_run_does_nothing(folder):
    assert planned(folder, "all", "sweep") == {}


def test_a_changed_setting_or_cell_reruns_what_depends_on_it(folder):
    edit(folder / "config/config.yaml", "landscape_points: 5", "landscape_points: 6")
    assert planned(folder).keys() == {
        "cost_landscape",
        "figure",
        "headline",
        "claims",
        "report",
        "all",
    }
    edit(folder / "mine.yaml", "g_L: 8", "g_L: 7.9")
    assert planned(folder)["test_data"] == 1


def test_an_extended_sweep_survives_a_kill_and_repeats_nothing(folder):
    batches, target = folder / "results/sweeps/small/batches", "results/sweeps/small/summary.csv"
    edit(folder / "config/config.yaml", "g_A: [0, 200]", "g_A: [0, 20, 60, 150, 200]")
    process = subprocess.Popen(
        [*COMMAND, target, "--cores", "1"],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    assert any("steps" in line and "done" in line for line in process.stderr)
    finished = {file: file.stat().st_mtime_ns for file in batches.glob("[!.]*.json")}
    time.sleep(0.5)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert len(finished) == 3
    reproduce(folder, target)
    assert finished == {file: file.stat().st_mtime_ns for file in finished}
    assert pd.read_csv(folder / target)["status"].eq("ok").sum() == 5


def test_the_wheel_carries_the_workflow_and_sees_library_edits(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    target, site = (
        "results/figures/fitted/fig01_wiener_model.png",
        {"PYTHONPATH": str(tmp_path / "site")},
    )
    assert "site/bio2if/_workflow" in reproduce(tmp_path, target, **site)
    edit(tmp_path / "site/bio2if/export/neuron.py", "import", "import ")
    assert planned(tmp_path, target, **site) == {}
    edit(tmp_path / "site/bio2if/plots/style.py", "dpi=200", "dpi=100")
    assert planned(tmp_path, target, **site) == {"figure": 1}
