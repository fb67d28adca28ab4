"""Starting Snakemake on the packaged workflow, in the current folder."""

import hashlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from bio2if.errors import InputError
from bio2if.inputs import yaml_text
from bio2if.outputs import write_text
from bio2if.pipeline import console
from bio2if.pipeline.settings import load_config, workflow_root
from bio2if.progress import plain_console
from bio2if.threads import available_threads

_CORES = ("--cores", "--jobs", "-c", "-j")
# Options that are given for the sake of Snakemake's own output.
_TALKATIVE = re.compile(
    r"-[a-z]*[nplhvSD][a-zA-Z]*$|--(dry|lint|list|help|version|verbose|debug|print|summary|detailed"
    r"|dag|d3dag|rulegraph|filegraph|report|unlock|containerize|lc|lt|li|lp)"
)
_SPLIT = ("--configfile", "--configfiles", "--profile", "--workflow-profile")
# Results whose names a user's own files may well have.
_COMMON = ("report.html", "workflow.log", "tables/parameters.csv", "tables/claims.csv")


def _values(arguments: list[str], *options: str) -> list[int]:
    """Return the places of the values that follow any of these options."""
    places, taken = [], False
    for k, argument in enumerate(arguments):
        if argument.startswith("-"):
            taken = argument in options
        elif taken:
            places.append(k)
    return places


def _plain_copy(file: str) -> str:
    """Return a config file as plain UTF-8, since Snakemake reads it too, and reads nothing else."""
    text = yaml_text(file)
    if text.encode() == Path(file).read_bytes().replace(b"\r\n", b"\n"):
        return file
    copy = Path(
        ".snakemake/config", hashlib.sha256(text.encode()).hexdigest()[:12], Path(file).name
    )
    if not copy.exists():
        write_text(text, copy)
    return str(copy.absolute())


def _require_own_results() -> None:
    """Refuse a first run in a folder whose results are somebody else's."""
    if Path(".snakemake").exists() or Path("results/logs").is_dir():
        return
    for file in (Path("results", name) for name in _COMMON):
        if file.is_file():
            raise InputError(
                f"{file} exists, and bio2if has not run in this folder; run it in another, or "
                "replace the file with --force"
            )


@contextmanager
def _locked(wanted: bool) -> Iterator[bool]:
    """Hold this folder's lock; yield False if there is none, so that Snakemake keeps its own."""
    try:
        Path(".snakemake").mkdir(exist_ok=True)
        Path(".snakemake/bio2if.lock").touch()
    except OSError as error:
        raise InputError(f"cannot work in {Path.cwd()}: {error.strerror}") from None
    lock = FileLock(".snakemake/bio2if.lock")
    try:
        if wanted:
            lock.acquire(blocking=False)
    except Timeout:
        raise InputError("the workflow is already running in this folder") from None
    except (OSError, NotImplementedError):
        pass  # this file system has no such locks
    try:
        yield lock.is_locked
    finally:
        lock.release()


def run_workflow(arguments: list[str]) -> int:
    """Run Snakemake with these arguments, and return its exit status.

    Snakemake's own lock outlives a killed run and then blocks the next one. This takes a lock
    that the system releases instead, so a killed run simply resumes.
    """
    root = workflow_root()
    joined = {k for k, a in enumerate(arguments) if "=" in a and a.split("=")[0] in _SPLIT}
    # What follows an option that was joined to its value is no further value of it.
    moved = [word for k in sorted(joined) for word in arguments[k].split("=", 1)]
    arguments = [a for k, a in enumerate(arguments) if k not in joined]
    end = arguments.index("--") if "--" in arguments else len(arguments)
    arguments[end:end] = moved
    for k in _values(arguments, *_SPLIT[2:]):
        if arguments[k] == "slurm" and arguments[k - 1] in _SPLIT:
            arguments[k] = str(root / "workflow/profiles/slurm")
    elsewhere = any(argument.split("=")[0] in ("-d", "--directory") for argument in arguments)
    options = ["--snakefile", str(root / "Snakefile"), "--rerun-incomplete"]
    if not any(argument.startswith((*_CORES, "--profile")) for argument in arguments):
        options += ["--cores", str(available_threads())]
    files = _values(arguments, *_SPLIT[:2])
    if not elsewhere and "--config" not in arguments:
        load_config([arguments[k] for k in files])  # so that a mistake is reported like any other
    if not elsewhere and not {"--force", "-f", "--forceall", "-F"} & set(arguments):
        _require_own_results()
    for k in files:
        arguments[k] = _plain_copy(arguments[k])
    # Jobs call `python`, which must be this one even if its environment is not activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    given: dict[str, Any] = {"env": os.environ | {"PATH": path}}
    with _locked(not elsewhere) as locked:
        command = [sys.executable, "-m", "snakemake", *["--nolock"] * locked, *options, *arguments]
        if elsewhere or any(map(_TALKATIVE.match, arguments)):
            return subprocess.run(command, check=False, **given).returncode
        return _run_quietly(command, given)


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
