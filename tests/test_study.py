"""A user's own study: a cell along a conductance, without the paper."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import bio2if
from bio2if.analysis.firing import steady_firing
from bio2if.simulation.system import steady_current
from bio2if.study.pipeline.settings import load_config
from support import ROOT
from workflow_support import SNAKEMAKE, configure, edit, planned, reproduce

MORRIS_LECAR = ROOT / "tests/cells/ml_snic.yaml"
STUDY = """
paper: null
cases:
  mine: {model: cell.yaml, parameters: {g_Ca: [4, 0], phi: 0.067}}
"""
STAGES = ("test_data", "initialise", "optimise", "grid", "simulation", "excitability", "mqif")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    shutil.copy(MORRIS_LECAR, folder / "cell.yaml")
    configure(folder, STUDY)
    (folder / "shown.txt").write_text(reproduce(folder, command=SNAKEMAKE), encoding="utf-8")
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.mark.extended
def test_the_dataset_lies_along_the_setting(finished):
    dataset = xr.load_dataset(finished / "results/cases/mine/settings.nc")
    assert dataset["g_Ca"].values.tolist() == [4, 0]
    spiking = dataset.sel(g_Ca=4)
    silent = dataset.sel(g_Ca=0)
    assert spiking["type_biophysical"] == spiking["type_reduced"] == "I"
    assert spiking["onset_current_reduced"] == pytest.approx(39.9632, abs=1e-3)
    assert "does not spike" in silent["status"].item()
    assert silent["I_ion"].isnull().all()
    V = np.array([-70.0, -50.0, -30.0])
    diagonal = [spiking["I_ion"].sel(V=x, V_s=x) for x in V]
    assert diagonal == pytest.approx(steady_current(bio2if.load(MORRIS_LECAR), V))


@pytest.mark.extended
def test_the_f_I_error_is_that_of_the_stored_neuron(finished):
    spiking = xr.load_dataset(finished / "results/cases/mine/settings.nc").sel(g_Ca=4)
    neuron = bio2if.load(finished / "results/cases/mine/g_Ca~4/fitted/held.nc")
    cell, ours = (
        np.array([steady_firing(model, I).rate for I in spiking["fi_current"].values])
        for model in (neuron.cell, neuron)
    )
    assert spiking["fi_error"] == pytest.approx(100 * np.abs(ours / cell - 1).mean(), abs=0.2)
    assert spiking["fi_error"] < 10


@pytest.mark.extended
def test_a_case_is_what_reduce_gives(finished):
    case = bio2if.load(finished / "results/cases/mine/g_Ca~4/fitted/held.nc").structure
    reduced = bio2if.reduce(bio2if.load(MORRIS_LECAR), "paper", fast=False).structure
    expected = (reduced.C, *reduced.tau, reduced.V_max)
    assert (case.C, *case.tau, case.V_max) == pytest.approx(expected, rel=1e-3)


@pytest.mark.extended
def test_a_setting_without_a_neuron_is_a_row_and_is_told(finished):
    table = pd.read_csv(finished / "results/tables/parameters.csv")
    fits = table[table["parameters"] == "fitted"].set_index("g_Ca")
    assert fits["case"].tolist() == ["mine"] * 2
    assert {"fi_error", "V0", "mqif_g_f"} <= set(fits)
    reason = fits.loc[0, "status"][:40]
    for shown in ("shown.txt", "results/report.html"):
        assert reason in (finished / shown).read_text(encoding="utf-8")
    with pytest.raises(bio2if.InputError, match="does not spike"):
        bio2if.load(finished / "results/cases/mine/g_Ca~0/fitted/neuron.nc")


@pytest.mark.extended
def test_the_report_is_the_users_own_and_links_to_its_data(finished):
    page = (finished / "results/report.html").read_text(encoding="utf-8")
    links = re.findall(r'href="([^#"]+)"', page)
    assert "cases/mine/settings.nc" in links
    assert all((finished / "results" / link).is_file() for link in links)
    assert imread(finished / "results/cases/mine/settings.png").shape[1] == 7.4 * 200
    assert (page.count("<img"), "Claims" in page, "Connor" in page) == (1, False, False)


@pytest.mark.extended
def test_a_dataset_and_a_log_say_what_made_them_and_what_was_found(finished):
    made = xr.load_dataset(finished / "results/cases/mine/g_Ca~4/fitted/mqif.nc").attrs
    assert (made["rule"], json.loads(made["settings"])["g_Ca"]) == ("mqif", 4)
    assert made["test_data"].startswith("a ramp from ")
    assert re.fullmatch(r"[0-9a-f]{40}(\+changes)?|unknown", made["commit"])
    assert json.loads(made["versions"])["numpy"] == np.__version__
    log = finished / "results/logs/excitability/mine/g_Ca~4_fitted.log"
    assert "Type I, fold at 39.963" in log.read_text(encoding="utf-8")


@pytest.mark.extended
def test_a_new_setting_runs_only_its_own_jobs(copy):
    edit(copy / "config/config.yaml", "[4, 0]", "[4.4, 4, 0]")
    gathering = ("settings", "parameter_table", "report", "all")
    assert planned(copy) == dict.fromkeys((*STAGES, *gathering), 1)


@pytest.mark.extended
def test_results_without_snakemakes_folder_are_still_checked(copy):
    shutil.rmtree(copy / ".snakemake")
    assert planned(copy, command=SNAKEMAKE) == {}
    edit(copy / "config/config.yaml", "model:", "currents: [50, 60], model:")
    reproduce(copy, "--touch", command=SNAKEMAKE)
    assert planned(copy, command=SNAKEMAKE)["excitability"] == 2


@pytest.mark.extended
@pytest.mark.parametrize("harm", ["removed", "overwritten"])
def test_a_harmed_stage_is_made_again_with_all_that_rests_on_it(copy, harm):
    file = copy / "results/cases/mine/g_Ca~4/data.nc"
    if harm == "removed":  # as a failed job leaves it
        file.unlink()
    else:
        shutil.copy2(copy / "results/cases/mine/g_Ca~0/data.nc", file)
    assert planned(copy, command=SNAKEMAKE).keys() >= {*STAGES, "report"}


def test_several_lists_make_a_grid_whose_folders_ignore_their_order():
    def folders(**parameters):
        case = {"model": "connor_stevens", "parameters": parameters}
        return load_config([], {"paper": None, "cases": {"c": case}}).settings("c")

    grid = folders(g_K=[20], g_L=0.2, g_A={"start": 0, "stop": 0.3, "num": 2})
    assert list(grid) == ["c/g_A~0/g_K~20", "c/g_A~0.3/g_K~20"]
    assert grid == folders(g_A=[0.3, -0.0], g_K=[20.0])
    assert folders(g_A=5) == {"c": {}}


@pytest.mark.extended
def test_an_m_current_cell_at_five_settings(tmp_path):
    shutil.copy(ROOT / "tests/cells/stiefel.yaml", tmp_path / "cell.yaml")
    configure(tmp_path, STUDY.replace("g_Ca: [4, 0], phi: 0.067", "g_M: [0, 0.3, 0.6, 1, 1.5]"))
    reproduce(tmp_path)
    dataset = xr.load_dataset(tmp_path / "results/cases/mine/settings.nc")
    assert (dataset["fi_error"] < 30).all()
    assert dataset["type_biophysical"].values.tolist() == ["I", "II", "II", "II", "II"]
    assert (dataset["tau_s"] < 3.2).all()  # the slowest gate besides the M-current's
    assert dataset["tau_us"].max() <= 75
