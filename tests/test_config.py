"""The workflow's config: its layers, its schemas, and the mistakes that it refuses."""

import pytest

from bio2if import InputError
from bio2if.study.pipeline.schemas import schema_files
from bio2if.study.pipeline.settings import load_config
from support import ROOT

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


def test_schemas_are_current():
    for path, text in schema_files().items():
        assert (ROOT / path).read_text(encoding="utf-8") == text, "run `make schema`"


def test_the_mode_vary_fits_across_what_changes(tmp_path):
    sweep = config_from(tmp_path, SWEEP + "{g_A: [50, 0, 20], g_K: [18]}\n    mode: vary").sweeps[
        "mine"
    ]
    assert (sweep.varied, sweep.cell.parameters) == ({"g_A": (0, 50)}, {"g_K": 18})
    with pytest.raises(InputError, match="takes no base or method"):
        config_from(tmp_path, SWEEP + "g_A: [0, 1]\n    mode: vary\n    method: paper")


def test_the_three_timescale_case_has_no_say_in_its_data():
    config = load_config()
    assert config.predicted == {"cs_gA47_three": "cs_gA47"}
    assert config.cases["cs_gA47_three"].data == config.cases["cs_gA47"].data
