"""What the rules run on: library code, packages, public cells and Snakemake's arguments."""

from pathlib import Path

import pytest

from bio2if import InputError
from bio2if.files.inputs import read_yaml
from bio2if.study.pipeline import launch
from bio2if.study.pipeline.dependencies import library_files
from bio2if.study.pipeline.repositories import fetch_model_files
from support import EXAMPLE_CELL, ROOT, public_repository


def test_rules_depend_on_the_modules_that_they_use():
    used = [
        path.rpartition("bio2if/")[2]
        for path in library_files(ROOT / "workflow/scripts/excitability.py")
    ]
    assert "expressions/native.py" in used
    assert not any(path.startswith(("plots", "methods", "scoring")) for path in used)


def test_the_rules_environment_has_the_pinned_packages():
    pins = [word for word in (ROOT / "envs/requirements.txt").read_text().split() if "==" in word]
    assert read_yaml(ROOT / "envs/environment.yaml")[0]["dependencies"][-1] == {"pip": pins}


def test_public_cells_come_from_their_commit_or_a_plain_folder(tmp_path):
    commit = public_repository(tmp_path / "public")
    fetch_model_files((tmp_path / "public").as_uri(), commit, "cells/mine.yaml", tmp_path / "a")
    fetch_model_files(str(tmp_path / "a"), commit, "cells/mine.yaml", tmp_path / "b")
    assert (tmp_path / "b/cells/mine.yaml").read_bytes() == EXAMPLE_CELL.read_bytes()
    with pytest.raises(InputError, match=f"has no file other.nml at commit {commit}"):
        fetch_model_files(str(tmp_path / "public"), commit, "other.nml", tmp_path / "c")
    with pytest.raises(InputError, match=r"cannot get commit 0+ of .*mirrors"):
        fetch_model_files(str(tmp_path / "public"), "0" * 40, "cells/mine.yaml", tmp_path / "c")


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
