"""What `bio2if reproduce` takes from Snakemake, and the workflow as another one's module."""

import signal
import subprocess
import sys
import time

import psutil
import pytest

from bio2if import InputError
from bio2if.study.pipeline.console import explain_job_failure
from bio2if.study.pipeline.settings import command_line_config, load_config
from support import ROOT
from workflow_support import COMMAND, attempt, planned, reproduce

PARENT = f"""
configfile: "parent.yaml"

module study:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: config["bio2if"]
    prefix: "reductions"

use rule * from study as study_*
"""


def test_config_on_the_command_line_is_yaml():
    def cases(*entries):
        return load_config([], command_line_config(entries)).cases

    assert cases("cases={cs_gA47_three: {timescales: 3}}")["cs_gA47_three"].timescales == 3
    assert cases("cases={drion: {alternative: null}}")["drion"].alternative is None
    assert cases("paper=null") == {}
    with pytest.raises(InputError, match=r"^--config: cases\.drion\.timescales: "):
        cases("cases={drion: {timescales: 5}}")


@pytest.mark.extended
def test_a_module_has_its_own_config_alone(tmp_path):
    (tmp_path / "Snakefile").write_text(PARENT, encoding="utf-8")
    case = "{paper: null, cases: {mine: {model: connor_stevens, parameters: {g_A: [0, 9]}}}}"
    (tmp_path / "parent.yaml").write_text(f"samples: 3\nbio2if: {case}")
    options = {"command": [sys.executable, "-m", "snakemake", "--cores", "1"]}
    assert planned(tmp_path, "study_all", "study_sweep", **options)["study_optimise"] == 2
    target = "reductions/results/cases/mine/g_A~9/data.nc"
    reproduce(tmp_path, target, **options)
    assert planned(tmp_path, target, **options) == {}
    (tmp_path / target).write_text("something else")
    assert planned(tmp_path, target, **options) == {"study_test_data": 1}


def test_a_cluster_failure_shows_its_cause(tmp_path):
    job_log, cluster = tmp_path / "job.log", tmp_path / "7.log"
    job_log.write_text("12 spikes\n")
    cluster.write_text("rule optimise\nslurmstepd: error: JOB 7 CANCELLED DUE TO TIME LIMIT\n")
    logs = [str(job_log), "record.json", str(cluster)]
    message = "SLURM-job '7' failed, SLURM status is: 'TIMEOUT'."
    explanation = explain_job_failure("optimise", logs, message)
    assert "TIMEOUT" in explanation
    assert "TIME LIMIT" in explanation
    assert "12 spikes" not in explanation
    job_log.write_text("Traceback (most recent call last):\nbio2if.errors.InputError: no disk\n")
    explanation = explain_job_failure("optimise", logs, None)
    assert explanation.startswith("Error in optimise: InputError: no disk")


@pytest.mark.extended
def test_a_second_run_is_refused_and_sigterm_ends_all_of_the_first(tmp_path):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(COMMAND, cwd=tmp_path, **quiet) as first:
        while not (tmp_path / "results/logs").is_dir():
            assert first.poll() is None
            time.sleep(0.1)
        assert "already running" in attempt(tmp_path).stdout
        family = psutil.Process(first.pid).children(recursive=True)
        first.send_signal(signal.SIGTERM)
    assert first.returncode
    assert psutil.wait_procs(family, timeout=30)[1] == []
    assert not (tmp_path / "results/report.html").exists()
    assert not list((tmp_path / ".snakemake/locks").glob("*"))
