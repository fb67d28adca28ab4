"""Starting Snakemake on the packaged workflow, in the current folder."""

import fcntl
import os
import re
import subprocess
import sys
import time
from itertools import takewhile
from pathlib import Path
from typing import Any

from bio2if.errors import InputError
from bio2if.pipeline import console
from bio2if.pipeline.settings import load_config, workflow_root
from bio2if.progress import plain_console

_CORES = ("--cores", "--jobs", "-c", "-j")
# Options that are given for the sake of Snakemake's own output.
_TALKATIVE = re.compile(
    r"-[a-z]*[nplhvSD][a-zA-Z]*$|--(dry|lint|list|help|version|verbose|debug|print|summary|detailed"
    r"|dag|d3dag|rulegraph|filegraph|report|unlock|containerize|lc|lt|li|lp)"
)


def _config_files(arguments: list[str]) -> list[str]:
    for k, argument in enumerate(arguments):
        option, _, value = argument.partition("=")
        if option in ("--configfile", "--configfiles"):
            return (
                [value]
                if value
                else list(takewhile(lambda word: not word.startswith("-"), arguments[k + 1 :]))
            )
    return []


def run_workflow(arguments: list[str]) -> int:
    """Run Snakemake with these arguments, and return its exit status.

    Snakemake's own lock outlives a killed run and then blocks the next one. This takes a lock
    that the system releases instead, so a killed run simply resumes.
    """
    root = workflow_root()
    arguments = [
        str(root / "workflow/profiles/slurm") if a == "slurm" and before == "--profile" else a
        for before, a in zip(["", *arguments], arguments, strict=False)
    ]
    elsewhere = any(argument.split("=")[0] in ("-d", "--directory") for argument in arguments)
    options = ["--snakefile", str(root / "Snakefile"), "--rerun-incomplete"]
    if not any(argument.startswith((*_CORES, "--profile")) for argument in arguments):
        options += ["--cores", "all"]
    if not elsewhere and "--config" not in arguments:
        load_config(_config_files(arguments))  # so that a mistake is reported like any other
    try:
        Path(".snakemake").mkdir(exist_ok=True)
        lock = os.open(".snakemake/bio2if.lock", os.O_CREAT | os.O_RDWR)
    except OSError as error:
        raise InputError(f"cannot work in {Path.cwd()}: {error.strerror}") from None
    try:
        if not elsewhere:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            options.append("--nolock")
    except BlockingIOError:
        raise InputError("the workflow is already running in this folder") from None
    except OSError:
        pass  # this file system has no such locks, so Snakemake's own stays on
    # Jobs call `python`, which must be this one even if its environment is not activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    command = [sys.executable, "-m", "snakemake", *options, *arguments]
    given: dict[str, Any] = {"env": os.environ | {"PATH": path}, "pass_fds": [lock]}
    try:
        if elsewhere or any(map(_TALKATIVE.match, arguments)):
            return subprocess.run(command, check=False, **given).returncode
        return _run_quietly(command, given)
    finally:
        os.close(lock)


def _run_quietly(command: list[str], options: dict[str, Any]) -> int:
    """Run with the output in a log, and show the progress and then the outcome."""
    start = time.time()
    try:
        console.LOG.parent.mkdir(exist_ok=True)
        log = console.LOG.open("w", encoding="utf-8", buffering=1)
    except OSError as error:
        raise InputError(f"cannot write {console.LOG}: {error.strerror}") from None
    piped: dict[str, Any] = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "errors": "replace",
    }
    with log, subprocess.Popen(command, **piped | options) as process:
        assert process.stdout is not None
        try:
            console.follow(process.stdout, log)
        except KeyboardInterrupt:  # Snakemake has it too, and cleans up
            log.writelines(process.stdout)
            raise
    if process.returncode:
        lines = console.failure(console.LOG.read_text(encoding="utf-8"))
    else:
        lines = console.outcome(start)
    plain_console(stderr=bool(process.returncode)).print("\n".join(lines), soft_wrap=True)
    return process.returncode
