"""`bio2if reproduce`: starting Snakemake on the packaged workflow, in the current folder."""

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
from bio2if.study.pipeline import owner
from bio2if.study.pipeline.console import WORKFLOW_LOG, follow_run
from bio2if.study.pipeline.settings import (
    command_line_config,
    config_schema,
    load_config,
    workflow_root,
)

_SNAKEMAKE = (sys.executable, "-m", "snakemake")
_LOGGER_PLUGIN_FOLDER = Path(__file__).with_name("plugin")

# Snakemake's options, by what they do.
_CORE_OPTIONS = ("--cores", "--jobs", "-c", "-j")
_CONFIG_FILE_OPTIONS = ("--configfile", "--configfiles")
_PROFILE_OPTIONS = ("--profile", "--workflow-profile")
_DIRECTORY_OPTIONS = ("-d", "--directory")
_FORCE_OPTIONS = ("--force", "-f", "--forceall", "-F")
_CONDA_OPTIONS = ("--sdm", "--software-deployment-method", "--deployment", "--use-conda")
_ASKS_FOR_SNAKEMAKES_OUTPUT = re.compile(
    r"-[a-z]*[nplhvSD][a-zA-Z]*$|--(dry|lint|list|help|version|verbose|debug|print|summary|detailed"
    r"|dag|d3dag|rulegraph|filegraph|report|unlock|containerize|lc|lt|li|lp)"
)
# The trigger `code` is left out: it would rerun a rule for a changed comment, and each rule has a
# digest of its code among its `params` instead.
_RERUN_TRIGGERS = ("mtime", "params", "input", "software-env")

# Results whose names a user's own files may well have.
_COMMON_RESULT_NAMES = ("report.html", "workflow.log", "tables/parameters.csv", "tables/claims.csv")


def run_workflow(arguments: list[str]) -> int:
    """Run Snakemake with these arguments, and return its exit status. A killed run resumes."""
    arguments = _resolve_slurm_profile(_split_joined_options(arguments))
    works_here = not any(argument.split("=")[0] in _DIRECTORY_OPTIONS for argument in arguments)
    if works_here:
        _check_config(arguments)
        if not any(argument in _FORCE_OPTIONS for argument in arguments):
            _refuse_foreign_results()
    for index in _value_indices(arguments, *_CONFIG_FILE_OPTIONS):
        arguments[index] = _copy_for_snakemake(arguments[index])

    options = [*_default_options(arguments), *arguments]
    environment = _environment(arguments)
    if not works_here:
        return _run([*_SNAKEMAKE, *options], environment, owns_folder=False)
    _prepare_folder(options, environment)
    if any(_ASKS_FOR_SNAKEMAKES_OUTPUT.match(argument) for argument in arguments):
        return _run([*_SNAKEMAKE, *options], environment, owns_folder=True)
    return _run_quietly([*_SNAKEMAKE, "--logger", "bio2if", *options], environment)


def _value_indices(arguments: list[str], *options: str) -> list[int]:
    """Return the indices of the values that follow any of these options."""
    indices = []
    follows_option = False
    for index, argument in enumerate(arguments):
        if argument.startswith("-"):
            follows_option = argument in options
        elif follows_option:
            indices.append(index)
    return indices


def _split_joined_options(arguments: list[str]) -> list[str]:
    """Write `--configfile=FILE` and its like as two words, so that their values can be found.

    They move behind the targets, which would otherwise be taken for further values.
    """
    kept = []
    moved = []
    for argument in arguments:
        option, equals, value = argument.partition("=")
        if equals and option in (*_CONFIG_FILE_OPTIONS, *_PROFILE_OPTIONS, "--config"):
            moved += [option, value]
        else:
            kept.append(argument)
    end_of_options = kept.index("--") if "--" in kept else len(kept)
    return [*kept[:end_of_options], *moved, *kept[end_of_options:]]


def _resolve_slurm_profile(arguments: list[str]) -> list[str]:
    """Let `--profile slurm` mean the shipped profile."""
    resolved = list(arguments)
    for index in _value_indices(arguments, *_PROFILE_OPTIONS):
        if arguments[index] == "slurm" and arguments[index - 1] in _PROFILE_OPTIONS:
            resolved[index] = str(workflow_root() / "workflow/profiles/slurm")
    return resolved


def _default_options(arguments: list[str]) -> list[str]:
    options = ["--snakefile", str(workflow_root() / "Snakefile")]
    options += ["--rerun-triggers", *_RERUN_TRIGGERS]
    options += ["--scheduler", "greedy", "--rerun-incomplete"]
    if not any(argument.startswith((*_CORE_OPTIONS, "--profile")) for argument in arguments):
        options += ["--cores", str(available_threads())]
    return options


def _check_config(arguments: list[str]) -> None:
    """Load the config here, so that a mistake is reported as in any other command."""
    files = [arguments[index] for index in _value_indices(arguments, *_CONFIG_FILE_OPTIONS)]
    entries = [arguments[index] for index in _value_indices(arguments, "--config", "-C")]
    load_config(files, command_line_config(entries))


def _refuse_foreign_results() -> None:
    """Refuse a first run in a folder whose results are somebody else's."""
    if Path(".snakemake").exists() or Path("results/logs").is_dir():
        return
    for name in _COMMON_RESULT_NAMES:
        file = Path("results", name)
        if file.is_file():
            raise InputError(
                f"{file} exists, and bio2if has not run in this folder; run it in another, or "
                "replace the file with --force"
            )


def _copy_for_snakemake(config_file: str) -> str:
    """Return the file, or a copy in UTF-8 with its names in quotes, which Snakemake can read."""
    text = with_quoted_names(yaml_text(config_file), config_schema())
    if text.encode() == Path(config_file).read_bytes().replace(b"\r\n", b"\n"):
        return config_file
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    copy = Path(".snakemake/config", digest, Path(config_file).name)
    if not copy.exists():
        write_text(text, copy)
    return str(copy.absolute())


def _environment(arguments: list[str]) -> dict[str, str]:
    """Return Snakemake's environment, in which it finds the logger plugin and its own tools."""
    python_folder = str(Path(sys.executable).parent)
    path = os.environ.get("PATH", "").split(os.pathsep)
    if any(argument.startswith(_CONDA_OPTIONS) for argument in arguments):
        # A job's `python` must be that of its conda environment, wherever conda puts that.
        path = [folder for folder in path if folder != python_folder]
        path.append(python_folder)
    else:
        path.insert(0, python_folder)

    python_path = str(_LOGGER_PLUGIN_FOLDER)
    if os.environ.get("PYTHONPATH"):
        python_path = os.environ["PYTHONPATH"] + os.pathsep + python_path
    return os.environ | {"PATH": os.pathsep.join(path), "PYTHONPATH": python_path}


def _prepare_folder(options: list[str], environment: dict[str, str]) -> None:
    """Make sure that the folder can be written, and lift the lock of a run that was killed."""
    try:
        Path(".snakemake").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot work in {Path.cwd()}: {error.strerror}") from None
    if owner.last_run_was_killed():
        unlock = [*_SNAKEMAKE, *(option for option in options if option != "--"), "--unlock"]
        subprocess.run(unlock, check=False, capture_output=True, env=environment)


def _run(command: list[str], environment: dict[str, str], owns_folder: bool) -> int:
    """Run Snakemake with its own output on the terminal."""
    with _snakemake_process(command, owns_folder, env=environment) as process:
        return int(process.wait())


def _run_quietly(command: list[str], environment: dict[str, str]) -> int:
    """Run Snakemake with its output in a log, and show the progress and then the outcome."""
    try:
        WORKFLOW_LOG.parent.mkdir(exist_ok=True)
        WORKFLOW_LOG.write_bytes(b"")
        log = WORKFLOW_LOG.open("a", encoding="utf-8", buffering=1)  # both processes append to it
    except OSError as error:
        raise InputError(f"cannot write {WORKFLOW_LOG}: {error.strerror}") from None

    streams = {"stdout": subprocess.PIPE, "stderr": log, "errors": "replace"}
    with log, _snakemake_process(command, owns_folder=True, env=environment, **streams) as process:
        try:
            run = follow_run(process.stdout, log)
        except KeyboardInterrupt:  # Snakemake has it too, and cleans up
            process.communicate()
            raise
    has_failed = process.returncode != 0
    lines = run.failure_lines() if has_failed else run.success_lines()
    plain_console(stderr=has_failed).print("\n".join(lines), soft_wrap=True)
    return int(process.returncode)


@contextmanager
def _snakemake_process(command: list[str], owns_folder: bool, **options: Any) -> Iterator[Any]:
    """Start Snakemake with the `options` of `Popen`, and stop it if this process is terminated."""
    can_handle_signals = threading.current_thread() is threading.main_thread()
    process = subprocess.Popen(command, **options)
    if can_handle_signals:
        previous_handler = signal.signal(signal.SIGTERM, lambda *_: _stop_with_jobs(process))
    try:
        with process:
            if owns_folder:
                owner.claim_folder(process.pid)
            yield process
    finally:
        if can_handle_signals:
            signal.signal(signal.SIGTERM, previous_handler)
        # A negative status means that a signal killed it, which leaves its lock behind.
        ended_in_order = process.returncode is not None and process.returncode >= 0
        if owns_folder and ended_in_order:
            owner.release_folder()


def _stop_with_jobs(process: subprocess.Popen[Any]) -> None:
    """Stop Snakemake as Ctrl-C does, with its jobs; on SIGTERM alone it would wait for them."""
    with suppress(psutil.NoSuchProcess):
        jobs = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        process.send_signal(signal.SIGINT)
        for job in jobs:
            with suppress(psutil.NoSuchProcess):
                job.terminate()
