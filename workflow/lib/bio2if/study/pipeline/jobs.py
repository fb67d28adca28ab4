"""What every script of the workflow does around its work: its log, its record and its exit."""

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
from bio2if.files.netcdf import NO_RESULT_ATTRIBUTE, NoResult, read_attributes
from bio2if.files.outputs import labelled_dataset, write_dataset, write_table
from bio2if.files.paths import file_names_only, without_folders
from bio2if.study.pipeline.console import WARNING_PREFIX
from bio2if.study.pipeline.records import RuleJob

_terminal = sys.stderr  # as it is before a job redirects it to its log


@contextmanager
def running(snakemake: Any) -> Iterator[None]:
    """Run a script's work with its log, record what it made, and end the process.

    If the job's parameter `optional` is set, a cell or neuron that cannot be reduced or simulated
    is no failure: the outputs then hold the reason.
    """
    # `_library` switched the collector off for the imports. Freezing exempts what they made, since
    # scanning it for garbage would take much of a short job.
    gc.freeze()
    gc.enable()
    with _logging_to(snakemake.log.text):
        job = RuleJob(
            rule_name=snakemake.rule,
            wildcards=dict(snakemake.wildcards),
            params=dict(snakemake.params),
            inputs=list(snakemake.input),
            outputs=list(snakemake.output),
            record_file=snakemake.log.record,
        )
        digest = job.digest()
        _set_provenance(job, digest)
        try:
            yield
        except (NoResult, ReductionError, SimulationError) as error:
            if not job.params.get("optional"):
                raise
            reason = getattr(error, "reason", str(error))
            _write_reason_as_outputs(job, without_folders(reason))
        print("Wrote", ", ".join(job.outputs))
        job.write_record(digest, commit=origin.commit(), versions=origin.versions())

    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(0)  # Python's own shutdown, with these libraries, would take a fifth of a short job


def warn(text: str) -> None:
    """Print a warning to the job's log and to the terminal."""
    for stream in (sys.stdout, _terminal):
        print(WARNING_PREFIX + printable(text), file=stream, flush=True)


@contextmanager
def _logging_to(path: str) -> Iterator[None]:
    """Send output to a log. A failure goes there in full, and to the terminal as its message."""
    with open(path, "w", encoding="utf-8", buffering=1) as log:
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        except Exception as error:
            traceback.print_exc(file=log)
            if isinstance(error, Bio2ifError):
                sys.exit(printable(f"Error: {error}"))
            raise


def _set_provenance(job: RuleJob, digest: str) -> None:
    """Set the attributes by which every dataset that the job writes states what made it."""
    if not any(file.endswith(".nc") for file in job.outputs):
        return
    input_datasets = [file for file in job.inputs if file.endswith(".nc")]
    test_data = {read_attributes(file).get("test_data", "") for file in input_datasets} - {""}
    config = file_names_only({**job.wildcards, **job.params})
    origin.JOB |= {
        "rule": job.rule_name,
        "digest": digest,
        "job": json.dumps(config, ensure_ascii=False),
        "test_data": "; ".join(sorted(test_data)) or "found from the cell",
    }


def _write_reason_as_outputs(job: RuleJob, reason: str) -> None:
    """Write why there is no result into each dataset and table, where later jobs find it."""
    import pandas as pd  # here, since Snakemake itself imports this module

    print(f"No result: {reason}")
    for file in job.outputs:
        if file.endswith(".nc"):
            empty = labelled_dataset({}, **job.wildcards)
            write_dataset(empty.assign_attrs({NO_RESULT_ATTRIBUTE: reason}), file)
        elif not file.endswith(".png"):  # a figure is for the script to draw
            write_table(pd.DataFrame([{**job.wildcards, "status": reason}]), file)
