"""Every rule on a small config, then what reruns and what does not.

A test that needs the finished folder is extended, since that run takes minutes from a cold cache.
"""

import html
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import venv
import zipfile

import pandas as pd
import pint
import pytest
import xarray as xr

from bio2if.files.long_names import long_name
from support import EXAMPLE_CELL, ROOT, public_repository
from workflow_support import COMMAND, edit, planned, reproduce

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
COUNT_CUT_OFF_CELLS = """onload = () => {
    const page = frames[0].document, width = page.documentElement.clientWidth;
    const all = [...page.querySelectorAll("td, th, img, p, h1")];
    const cut = all.filter(
        one => one.getBoundingClientRect().right > width || one.scrollWidth > one.clientWidth + 1);
    document.body.textContent = all.length + " cells, " + cut.length + " cut off";
}"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("work flow")
    (folder / "config").mkdir()
    shutil.copy(ROOT / "tests/small_config.yaml", folder / "config/config.yaml")
    shutil.copy(EXAMPLE_CELL, folder / "mine.yaml")
    edit(folder / "config/config.yaml", "@COMMIT@", public_repository(folder / "public"))
    first = reproduce(folder, "search", "sweep", "figures", "tables")
    (folder / "shown.txt").write_text(first + reproduce(folder), encoding="utf-8")
    return folder


@pytest.fixture
def copy(folder, tmp_path):
    """The finished folder, for a test that changes it."""
    return shutil.copytree(folder, tmp_path / "work flow", symlinks=True)


def test_the_shipped_config_plans_the_whole_paper(tmp_path):
    jobs = planned(tmp_path)
    stages = ("test_data", "initialise", "optimise", "grid", "simulation", "excitability", "mqif")
    assert [jobs[rule] for rule in stages] == [6, 6, 12, 12, 13, 17, 13]
    assert (jobs["figure"], jobs["report"]) == (14, 1)


@pytest.mark.extended
def test_every_rule_has_run_with_a_log_and_a_benchmark(copy):
    assert "Warning: the comparison leaves out gone" in reproduce(copy, "comparison", "modulation")
    results = copy / "results"
    assert "Left out: gone" in (results / "tables/comparison.md").read_text(encoding="utf-8")
    gammas = pd.read_csv(results / "tables/comparison.csv").set_index("method")["gamma"]
    assert gammas.idxmax() == "refined"
    check_datasets(copy)
    rules = {
        name
        for file in (ROOT / "workflow/rules").glob("*.smk")
        if file.name != "recordings.smk"  # test_recordings_workflow.py runs those
        for name in re.findall(r"^rule (\w+):", file.read_text(), re.MULTILINE)
    }
    for kind in ("logs", "benchmarks"):
        assert {path.stem for path in (copy / "results" / kind).iterdir()} == rules


@pytest.mark.extended
def test_datasets_have_units_and_provenance(folder):
    check_datasets(folder)


def check_datasets(folder):
    files = list((folder / "results").rglob("*.nc"))
    assert len(files) > 40
    registry = pint.UnitRegistry()
    for file in files:
        dataset = xr.load_dataset(file)
        assert all("units" in variable.attrs for variable in dataset.variables.values()), file
        for variable in dataset.variables.values():
            registry.parse_units(variable.attrs["units"])
        unnamed = {name for name in dataset.variables if long_name(name) is None}
        assert unnamed <= set(dataset.attrs.get("swept", "").split()), file
        assert all(variable.attrs["long_name"] for variable in dataset.variables.values())
        made = {"versions", "commit", "rule", "settings", "test_data", "digest"}
        assert made <= dataset.attrs.keys(), file


@pytest.mark.extended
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


@pytest.mark.extended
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
    assert len(verdicts) == 19
    assert verdicts[0] == verdicts[5] == "not reproduced"
    assert verdicts[13] == "reproduced"
    page = (results / "report.html").read_text(encoding="utf-8")
    # Figures 1, 4 and 14 use no parameters, and show once.
    assert page.count("<img") == 2 * 14 - 3 + 2 + 3 + 2
    assert "a ramp from 30.0 to 5.0" in page
    assert set(re.findall(r'href="#(\w+)"', page)) <= set(re.findall(r'id="(\w+)"', page))
    assert "cs_gA47" not in re.sub(r'(href|src)="[^"]*', "", page)
    assert all((results / link).is_file() for link in re.findall(r'href="([^#"]+)"', page))
    assert "section 6.1.1" in page
    assert "has g_L = 20" in re.sub("<.*?>", "", page.replace("<sub>", "_"))


@pytest.mark.extended
def test_the_search_picks_the_nearest_protocol_and_survives_a_silent_one(folder):
    table = pd.read_csv(folder / "results/search/cases/cs_gA47.csv").set_index("start")
    assert "fewer than twice" in table.loc[3, "status"]
    (chosen,) = pd.read_csv(folder / "results/search/chosen.csv").to_dict("records")
    assert (chosen["start"], chosen["in_use"]) == (45, False)
    assert chosen["distance"] >= 100 * abs(chosen["C"] / 0.58 - 1) - 1e-6


@pytest.mark.extended
def test_verdicts_say_which_choices_they_survive(folder):
    claims = pd.read_csv(folder / "results/tables/claims.csv")
    claims.index = claims["claim"].str.split(".").str[0]
    assert claims.loc["15a", "protocol"] == "reproduced" != claims.loc["15a", "verdict"]
    assert claims.loc["15a", "survives"] == "no"
    assert claims.loc["14", ["protocol", "currents"]].tolist() == ["unaffected"] * 2


@pytest.mark.extended
def test_a_run_shows_progress_and_the_tally_and_logs_the_rest(folder):
    shown = (folder / "shown.txt").read_text(encoding="utf-8")
    assert len(shown.splitlines()) < 35
    assert re.search(r"Claims: \d+ reproduced, \d+ partly.*\nSee results/report.html", shown)
    assert "rule report" in (folder / "results/workflow.log").read_text(encoding="utf-8")


@pytest.mark.extended
def test_a_failed_job_shows_its_cause(tmp_path):
    (tmp_path / "c.yaml").write_text("cases: {cs_gA47: {data: {start: 1, stop: 0}}}")
    command = [*COMMAND, "results/cases/cs_gA47/data.nc", "--configfile", "c.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode
    assert "Error in test_data: ReductionError: the test data crosses" in done.stderr
    assert len(done.stderr.splitlines()) < 6


@pytest.mark.extended
@pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="it needs Chromium")
@pytest.mark.parametrize("width", [390, 1280])
def test_nothing_in_the_report_is_cut_off(folder, tmp_path, width):
    # A frame, since Chromium's own window has a least width.
    page = (folder / "results/report.html").read_text(encoding="utf-8")
    (tmp_path / "frame.html").write_text(
        f'<meta charset="utf-8"><iframe width="{width}" height="900" srcdoc="{html.escape(page)}">'
        f"</iframe><script>{COUNT_CUT_OFF_CELLS}</script>",
        encoding="utf-8",
    )
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags.append(f"--user-data-dir={tmp_path}/profile")
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [CHROMIUM, *flags, "--dump-dom", (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    cells, cut = map(int, re.search(r"(\d+) cells, (\d+) cut off", shown).groups())
    assert cells > 200
    assert cut == 0


@pytest.mark.extended
def test_sweep_summary(folder):
    table = pd.read_csv(folder / "results/sweeps/small/summary.csv").set_index(["g_Na", "g_A"])
    assert table.loc[0, "status"].str.contains("never spikes").all()
    spiking = table.loc[120]
    assert (
        spiking["status"].str.contains("f-I error").tolist() == (spiking["fi_error"] > 30).tolist()
    )
    grid = xr.load_dataset(folder / "results/sweeps/small/settings.nc")
    assert grid["fi_error"].sel(g_Na=120).values == pytest.approx(spiking["fi_error"].values)
    assert spiking["type_reduced"].tolist() == spiking["type_biophysical"].tolist() == ["II", "II*"]
    assert spiking.loc[200, "onset_current_reduced"] == pytest.approx(71.637, abs=0.01)
    assert (spiking["Vs0"] > spiking["V0"]).tolist() == [False, True]
    assert pd.read_csv(folder / "results/sweeps/refitted/refit_cost.csv")["mode"].tolist() == [
        "keep",
        "refit",
    ]


@pytest.mark.extended
def test_a_second_run_does_nothing(folder):
    assert planned(folder, "all", "sweep") == {}


@pytest.mark.extended
def test_a_changed_setting_or_cell_reruns_what_depends_on_it(copy):
    edit(copy / "config/config.yaml", "landscape_points: 5", "landscape_points: 6")
    assert planned(copy).keys() == {
        "cost_landscape",
        "figure",
        "headline",
        "claims",
        "report",
        "all",
    }
    edit(copy / "mine.yaml", "g_L: 8", "g_L: 7.9")
    os.utime(copy / "mine.yaml", (0, 0))  # as if an older file had been copied over it
    assert planned(copy)["test_data"] == 1


@pytest.mark.extended
def test_an_extended_sweep_survives_a_kill_and_repeats_nothing(copy):
    batches = copy / "results/sweeps/small/batches"
    target = "results/sweeps/small/summary.csv"
    edit(copy / "config/config.yaml", "g_A: [0, 200]", "g_A: [0, 20, 60, 150, 200]")
    process = subprocess.Popen(
        [*COMMAND, target, "--cores", "1"],
        cwd=copy,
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
    reproduce(copy, target)
    assert finished == {file: file.stat().st_mtime_ns for file in finished}
    assert pd.read_csv(copy / target)["fi_error"].notna().sum() == 5


@pytest.mark.extended
def test_the_wheel_carries_the_workflow_and_sees_library_edits(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    target = "results/figures/fitted/fig01_wiener_model.png"
    site = {"PYTHONPATH": str(tmp_path / "site")}
    reproduce(tmp_path, target, **site)
    assert "site/bio2if/_workflow" in (tmp_path / "results/workflow.log").read_text()
    edit(tmp_path / "site/bio2if/export/neuron.py", "\nfrom ", "\nimport os\nfrom ")
    edit(tmp_path / "site/bio2if/plots/style.py", "# The Okabe", "# Okabe")
    assert planned(tmp_path, target, **site) == {}
    edit(tmp_path / "site/bio2if/plots/style.py", "_DPI = 200", "_DPI = 100")
    os.utime(tmp_path / "site/bio2if/plots/style.py", (0, 0))
    assert planned(tmp_path, target, **site) == {"figure": 1}


@pytest.mark.extended
def test_rules_run_where_only_the_listed_packages_are_installed(tmp_path):
    venv.create(tmp_path / "plain")
    python = tmp_path / "plain/bin/python"
    # On a mere path the packages are found, but not the link that installs bio2if.
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    environment["PATH"] = f"{python.parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
    assert subprocess.run([python, "-c", "import bio2if.errors"], **options).returncode
    target = "results/figures/fitted/fig01_wiener_model.png"
    command = [python, "-m", "snakemake", target, "-s", ROOT / "Snakefile", "-c1"]
    done = subprocess.run(command, **options)
    assert (tmp_path / target).exists(), done.stderr[-3000:]
