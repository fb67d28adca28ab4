"""Starting Snakemake on the packaged workflow, in the current folder."""

import hashlib
import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from bio2if.errors import InputError
from bio2if.files.inputs import yaml_text
from bio2if.files.outputs import write_text
from bio2if.files.yaml_names import with_quoted_names
from bio2if.runtime.progress import plain_console
from bio2if.runtime.threads import available_threads
from bio2if.study.pipeline import console, owner
from bio2if.study.pipeline.settings import (
    command_line_config,
    config_schema,
    load_config,
    workflow_root,
)

_CORES = ("--cores", "--jobs", "-c", "-j")
# Options that are given for the sake of Snakemake's own output.
_TALKATIVE = re.compile(
    r"-[a-z]*[nplhvSD][a-zA-Z]*$|--(dry|lint|list|help|version|verbose|debug|print|summary|detailed"
    r"|dag|d3dag|rulegraph|filegraph|report|unlock|containerize|lc|lt|li|lp)"
)
_FILES, _PROFILES = ("--configfile", "--configfiles"), ("--profile", "--workflow-profile")
_SPLIT = (*_FILES, *_PROFILES, "--config")
_DEPLOYMENT = ("--sdm", "--software-deployment-method", "--deployment", "--use-conda")
_PLUGIN = Path(__file__).with_name("plugin")
# The digests stand in for the trigger `code`, which would take a changed comment for a change.
_DEFAULTS = "--rerun-triggers mtime params input software-env --scheduler greedy --rerun-incomplete"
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
    """Return a config file in UTF-8 and with its names in quotes, since Snakemake reads it too."""
    text = with_quoted_names(yaml_text(file), config_schema())
    if text.encode() == Path(file).read_bytes().replace(b"\r\n", b"\n"):
        return file
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    copy = Path(".snakemake/config", digest, Path(file).name)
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


def _environment(arguments: list[str]) -> dict[str, str]:
    """Return Snakemake's environment, in which it finds the logger plugin and its own tools."""
    own, path = str(Path(sys.executable).parent), os.environ.get("PATH", "").split(os.pathsep)
    if any(argument.startswith(_DEPLOYMENT) for argument in arguments):
        # A job's `python` must be that of its conda environment, wherever conda puts that.
        path = [*(folder for folder in path if folder != own), own]
    else:
        path = [own, *path]
    modules = [*filter(None, [os.environ.get("PYTHONPATH")]), str(_PLUGIN)]
    return os.environ | {"PATH": os.pathsep.join(path), "PYTHONPATH": os.pathsep.join(modules)}


def run_workflow(arguments: list[str]) -> int:
    """Run Snakemake with these arguments, and return its exit status. A killed run resumes."""
    root = workflow_root()
    joined = {k for k, a in enumerate(arguments) if "=" in a and a.split("=")[0] in _SPLIT}
    # What follows an option that was joined to its value is no further value of it.
    moved = [word for k in sorted(joined) for word in arguments[k].split("=", 1)]
    arguments = [a for k, a in enumerate(arguments) if k not in joined]
    end = arguments.index("--") if "--" in arguments else len(arguments)
    arguments[end:end] = moved
    for k in _values(arguments, *_PROFILES):
        if arguments[k] == "slurm" and arguments[k - 1] in _PROFILES:
            arguments[k] = str(root / "workflow/profiles/slurm")
    elsewhere = any(argument.split("=")[0] in ("-d", "--directory") for argument in arguments)
    options = ["--snakefile", str(root / "Snakefile"), *_DEFAULTS.split()]
    if not any(argument.startswith((*_CORES, "--profile")) for argument in arguments):
        options += ["--cores", str(available_threads())]
    files = _values(arguments, *_FILES)
    if not elsewhere:  # so that a mistake is reported like any other
        entries = [arguments[k] for k in _values(arguments, "--config", "-C")]
        load_config([arguments[k] for k in files], command_line_config(entries))
    if not elsewhere and not {"--force", "-f", "--forceall", "-F"} & set(arguments):
        _require_own_results()
    for k in files:
        arguments[k] = _plain_copy(arguments[k])
    snakemake = [sys.executable, "-m", "snakemake", *options]
    given: dict[str, Any] = {"env": _environment(arguments)}
    if elsewhere:
        return _run([*snakemake, *arguments], given, noted=False)
    try:
        Path(".snakemake").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot work in {Path.cwd()}: {error.strerror}") from None
    if owner.was_killed():
        unlock = [*snakemake, *(word for word in arguments if word != "--"), "--unlock"]
        subprocess.run(unlock, check=False, capture_output=True, **given)
    if any(map(_TALKATIVE.match, arguments)):
        return _run([*snakemake, *arguments], given)
    return _run_quietly([*snakemake[:3], "--logger", "bio2if", *options, *arguments], given)


def _end(process: subprocess.Popen[Any]) -> None:
    """Stop Snakemake as Ctrl-C does, with its jobs; on SIGTERM alone it would wait for them."""
    with suppress(psutil.NoSuchProcess):
        jobs = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        process.send_signal(signal.SIGINT)
        for job in jobs:
            with suppress(psutil.NoSuchProcess):
                job.terminate()


@contextmanager
def _started(command: list[str], options: dict[str, Any], noted: bool = True) -> Iterator[Any]:
    """Yield Snakemake's process, which ends with this one."""
    main = threading.current_thread() is threading.main_thread()
    process = subprocess.Popen(command, **options)
    previous = signal.signal(signal.SIGTERM, lambda *_: _end(process)) if main else None
    try:
        with process:
            if noted:
                owner.note(process.pid)
            yield process
    finally:
        if main:
            signal.signal(signal.SIGTERM, previous)
        if noted and process.returncode is not None and process.returncode >= 0:
            owner.forget()


def _run(command: list[str], options: dict[str, Any], noted: bool = True) -> int:
    with _started(command, options, noted) as process:
        return int(process.wait())


def _run_quietly(command: list[str], options: dict[str, Any]) -> int:
    """Run with the output in a log, and show the progress and then the outcome."""
    try:
        console.LOG.parent.mkdir(exist_ok=True)
        console.LOG.write_bytes(b"")
        log = console.LOG.open("a", encoding="utf-8", buffering=1)
    except OSError as error:
        raise InputError(f"cannot write {console.LOG}: {error.strerror}") from None
    piped = {"stdout": subprocess.PIPE, "stderr": log, "errors": "replace"}
    with log, _started(command, options | piped) as process:
        try:
            run = console.follow(process.stdout, log)
        except KeyboardInterrupt:  # Snakemake has it too, and cleans up
            process.communicate()
            raise
    lines = run.failure() if process.returncode else run.outcome()
    plain_console(stderr=bool(process.returncode)).print("\n".join(lines), soft_wrap=True)
    return int(process.returncode)
