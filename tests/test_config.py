import json
from pathlib import Path

import pandas as pd
import pytest

from bio2if import InputError, ReductionError
from bio2if.files.inputs import read_yaml
from bio2if.files.outputs import atomic, write_table
from bio2if.paper.claims import Finding, local_minima
from bio2if.paper.findings import Limit
from bio2if.pipeline import launch
from bio2if.pipeline.config import Range
from bio2if.pipeline.dependencies import library_files
from bio2if.pipeline.report import Item, write_page
from bio2if.pipeline.repositories import fetch
from bio2if.pipeline.schemas import schema_files
from bio2if.pipeline.settings import load_config
from bio2if.sweeps.plan import MANIFEST, grid_points, identity, plan_batches
from bio2if.sweeps.point import Reductions, measure
from support import EXAMPLE_CELL, ROOT, connor_stevens, public_repository, published

SWEEP = "sweeps:\n  mine:\n    model: connor_stevens\n    parameters:\n      "


def config_from(tmp_path, text):
    (tmp_path / "mine.yaml").write_text(text, encoding="utf-16")
    return load_config([tmp_path / "mine.yaml"])


def test_a_layer_adds_cases_and_replaces_sweeps(tmp_path):
    config = config_from(tmp_path, SWEEP + "g_A: [1e-3, 2]\ncases:\n  extra: {model: drion2018}\n")
    assert {"extra", "drion"} <= config.cases.keys()
    assert {name: sweep.parameters for name, sweep in config.sweeps.items()} == {
        "mine": {"g_A": [0.001, 2]}
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SWEEP + "gA: [1]", r"mine.yaml, line 5: sweeps.mine.parameters.gA: .*did you mean 'g_A'"),
        (SWEEP + "g_A: []", "line 5: .*empty"),
        (SWEEP + "g_A: {start: 0, stop: 5, num: 0}", "line 5: .*num"),
        (SWEEP + "g_A: {start: 0, stop: 0, num: 4}", "empty or repeats"),
        (SWEEP + "g_A: {start: 0, stop: 5, nmu: 3}", "did you mean 'num'"),
        (SWEEP + "g_A: [1, 1]", "listed twice"),
        (SWEEP + "g_A: [-1, 1]", "at least 0"),
        (
            SWEEP + "g_A: {start: 0, stop: 5, num: 999}\n      g_K: {start: 0, stop: 5, num: 999}",
            "the limit is 100,000",
        ),
        ("headlin: fitted", "line 1: .*did you mean 'headline'"),
        ("cases:\n  drion: null", "paper.bursting: unknown case"),
        (
            "cases:\n  cs_gA0: {model: drion2018, parameters: null}",
            "paper.type_II: .*another cell; .*paper: null",
        ),
        ("cases:\n  m: {model: drion2018}\npaper: {bursting: m}", "published row; .*paper: null"),
        ("paper: {type_I: cs_gA47_three}", "line 1: paper.type_I: .*needs 2 timescales"),
        (
            "cases:\n  cs_gA0: {parameters: {g_A: [0, 1]}}",
            "published: is for a case of one setting",
        ),
        ("cases:\n  m: {model: drion2018, parameters: {g_H: [1, 1]}}", "line 2: .*listed twice"),
        ("cases:\n  m: {model: drion2018, parameters: {g_H: [1, x]}}", "g_H.1: should be a number"),
        ("cases:\n  m: {model: drion2018, parameters: {g_H: [1, -1]}}", "at least 0"),
        ("cases:\n  a/b: {model: drion2018}", "cannot name a folder"),
        ("cases:\n  mine: {model: gone.yaml}", "line 2: cases.mine.model: gone.yaml: no such file"),
    ],
)
def test_mistakes_are_refused_before_any_job(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        config_from(tmp_path, text)


def test_schemas_are_current():
    for path, text in schema_files().items():
        assert (ROOT / path).read_text(encoding="utf-8") == text, "run `make schema`"


def test_a_longer_range_shares_its_points():
    assert set(Range(start=0, stop=0.7, num=8).values()) < set(
        Range(start=-0.3, stop=1.2, num=16).values()
    )
    assert (
        identity({"a": 1, "b": -0.0}) == identity({"b": 0, "a": 1.0}) != identity({"a": 0, "b": 1})
    )


def test_finished_batches_stay_and_do_not_regroup_the_rest(tmp_path):
    points = grid_points({"a": range(7)})
    plan = plan_batches(points, 3, tmp_path)
    name = list(plan)[1]
    (tmp_path / f"{name}{MANIFEST}").write_text(json.dumps(plan[name]))
    assert plan_batches(points, 3, tmp_path) == plan
    extended = plan_batches(grid_points({"a": range(-1, 9)}), 3, tmp_path)
    assert extended[name] == plan[name]
    assert sorted(point["a"] for batch in extended.values() for point in batch) == list(
        range(-1, 9)
    )


def test_a_point_that_fails_keeps_what_could_be_measured():
    def fail(_):
        raise ReductionError("no luck")

    row = measure(connor_stevens(), fail, [12])
    assert row["status"][0] == "the fit failed: no luck"
    assert row["rate_biophysical"][0] == pytest.approx([58.75], rel=5e-3)
    silent = measure(
        connor_stevens().with_parameters({"g_Na": 0}), Reductions(*[published("gA47")] * 2).of, [12]
    )
    assert "biophysical model never spikes" in silent["status"][0]
    assert "no transcritical point" in silent["status"][0]
    assert silent["pattern_reduced"][0] == ["silent"]


def test_rules_depend_on_the_modules_that_they_use():
    used = [
        path.rpartition("bio2if/")[2]
        for path in library_files(ROOT / "workflow/scripts/excitability.py")
    ]
    assert "cells/native.py" in used
    assert not any(path.startswith(("plots", "fitting")) for path in used)


def test_verdicts():
    verdicts = [
        Finding("", "", "", checks).verdict
        for checks in ([True, True], [True, False], [False, True])
    ]
    assert verdicts == ["reproduced", "partly", "not reproduced"]
    assert local_minima([[9, 9, 9, 9, 9], [9, 1, 5, 2, 9], [9, 9, 9, 9, 0]]) == 1


def test_near_misses_and_untestable_claims():
    def finding(*checks):
        return Finding("", "", "", list(checks))

    near, far = Limit("error", 5.6, 5, " %"), Limit("error", 9, 5, " %")
    assert finding(True, near).near_miss == "error 5.6 %, against 5 %"
    assert (finding(near, far).verdict, finding(near, far).near_miss) == (
        "not reproduced",
        str(near),
    )
    assert finding(True, near, far).near_miss == finding(True, False).near_miss == ""
    assert finding().verdict == "not testable"
    assert load_config().borrowed == ["cs_gA200_three"]


def test_the_three_timescale_case_has_no_say_in_its_data():
    config = load_config()
    assert config.predicted == {"cs_gA47_three": "cs_gA47"}
    assert config.cases["cs_gA47_three"].data == config.cases["cs_gA47"].data


def test_the_rules_environment_has_the_pinned_packages():
    pins = [word for word in (ROOT / "envs/requirements.txt").read_text().split() if "==" in word]
    assert read_yaml(ROOT / "envs/environment.yaml")[0]["dependencies"][-1] == {"pip": pins}


def test_public_cells_come_from_their_commit_or_a_plain_folder(tmp_path):
    commit = public_repository(tmp_path / "public")
    fetch((tmp_path / "public").as_uri(), commit, "cells/mine.yaml", tmp_path / "a")
    fetch(str(tmp_path / "a"), commit, "cells/mine.yaml", tmp_path / "b")
    assert (tmp_path / "b/cells/mine.yaml").read_bytes() == EXAMPLE_CELL.read_bytes()
    with pytest.raises(InputError, match=f"has no file other.nml at commit {commit}"):
        fetch(str(tmp_path / "public"), commit, "other.nml", tmp_path / "c")
    with pytest.raises(InputError, match=r"cannot get commit 0+ of .*mirrors"):
        fetch(str(tmp_path / "public"), "0" * 40, "cells/mine.yaml", tmp_path / "c")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def write_half():
        with atomic(tmp_path / "a.txt") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]


def test_text_stays_text_in_tables_and_pages(tmp_path):
    write_table(pd.DataFrame({"name": ["=1+1", "<script>"], "x": [-1.5, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "name,x\n'=1+1,-1.5\n<script>,2\n"
    write_page(
        ROOT / "workflow/report/page.html",
        "T",
        "",
        [Item("S", "T", str(tmp_path / "t.csv"), "")],
        tmp_path / "p.html",
    )
    assert "&lt;script&gt;" in (tmp_path / "p.html").read_text()


def test_the_mode_vary_fits_across_what_changes(tmp_path):
    sweep = config_from(tmp_path, SWEEP + "{g_A: [50, 0, 20], g_K: [18]}\n    mode: vary").sweeps[
        "mine"
    ]
    assert (sweep.varied, sweep.cell.parameters) == ({"g_A": (0, 50)}, {"g_K": 18})
    with pytest.raises(InputError, match="takes no base or method"):
        config_from(tmp_path, SWEEP + "g_A: [0, 1]\n    mode: vary\n    method: paper")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sweeps:\n  a_current:\n    parameters: {g_A: [0]}", r"mine.yaml, line 2: .*is required"),
        ("sweeps:\n  v1.2: {model: drion2018}", r"mine.yaml, line 2: .*cannot name a folder"),
        ("landscape_points: many", "should be a whole number, not 'many'"),
    ],
)
def test_the_users_file_is_blamed_in_plain_words(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config([tmp_path / "mine.yaml"])


def test_snakemake_gets_a_plain_config_the_profile_and_no_foreign_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = []
    monkeypatch.setattr(launch, "_run_quietly", lambda command, _: commands.append(command))
    (tmp_path / "c.yaml").write_text("landscape_points:\N{NO-BREAK SPACE}7", encoding="utf-16")
    (tmp_path / "results").mkdir()
    (tmp_path / "results/report.html").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        launch.run_workflow([])
    launch.run_workflow(["--configfile=c.yaml", "--profile=slurm", "sweep", "--force"])
    *_, target, _, _, config, _, profile = commands[0]
    assert (target, Path(config).read_bytes()) == ("sweep", b"landscape_points: 7")
    assert Path(profile, "config.yaml").is_file()
