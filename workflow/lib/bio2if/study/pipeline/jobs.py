"""What every workflow script does around its work."""

import gc
import json
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from bio2if.errors import Bio2ifError, ReductionError, SimulationError, printable
from bio2if.files import origin
from bio2if.files.netcdf import MISSING, NoResult, read_attributes
from bio2if.files.outputs import labelled_arrays, write_dataset, write_rows
from bio2if.files.paths import file_names_only, without_folders
from bio2if.study.pipeline.console import WARNING
from bio2if.study.pipeline.records import Job

_terminal = sys.stderr


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send output to a log. A failure goes there in full, and to the terminal as its message."""
    gc.freeze()  # scanning the imported modules for garbage would take much of a short job
    gc.enable()
    with open(path, "w", encoding="utf-8", buffering=1) as log:
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        except Exception as error:
            traceback.print_exc(file=log)
            if isinstance(error, Bio2ifError):
                sys.exit(printable(f"Error: {error}"))
            raise
    gc.freeze()


def warn(text: str) -> None:
    """Say something in the log and on the terminal."""
    for stream in (sys.stdout, _terminal):
        print(WARNING + printable(text), file=stream, flush=True)


def _job(snakemake: Any) -> Job:
    files = [*snakemake.input], [*snakemake.output], snakemake.log.record
    return Job(snakemake.rule, dict(snakemake.wildcards), dict(snakemake.params), *files)


def _describe(job: Job, digest: str) -> None:
    """Let every dataset that the job writes state what made it."""
    if not any(file.endswith(".nc") for file in job.outputs):
        return
    sources = (read_attributes(file) for file in job.inputs if file.endswith(".nc"))
    data = sorted({attributes.get("test_data", "") for attributes in sources} - {""})
    origin.JOB |= {
        "rule": job.rule,
        "digest": digest,
        "job": json.dumps(file_names_only({**job.wildcards, **job.params}), ensure_ascii=False),
        "test_data": "; ".join(data) or "found from the cell",
    }


def _stand_in(job: Job, reason: str) -> None:
    """Write the reason into each output, where later jobs find it."""
    print(f"No result: {reason}")
    for file in job.outputs:
        if file.endswith(".nc"):
            empty = labelled_arrays({}, **job.wildcards)
            write_dataset(empty.assign_attrs(**{MISSING: reason}), file)
        elif not file.endswith(".png"):  # a figure is for the script to draw
            write_rows([{**job.wildcards, "status": reason}], file)


@contextmanager
def running(snakemake: Any) -> Iterator[None]:
    """Run a script's work with its log, record what it made, and end the process.

    If the job's parameter `optional` is set, a cell or neuron that cannot be reduced or simulated
    is no failure: the outputs then hold the reason.
    """
    with logged(snakemake.log[0]):
        job = _job(snakemake)
        digest = job.digest()
        _describe(job, digest)
        try:
            yield
        except (NoResult, ReductionError, SimulationError) as error:
            if not job.params.get("optional"):
                raise
            _stand_in(job, without_folders(getattr(error, "reason", str(error))))
        print("Wrote", ", ".join(job.outputs))
        job.write_record(digest, commit=origin.commit(), versions=origin.versions())
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(0)  # taking the libraries apart would take a fifth of a short job
