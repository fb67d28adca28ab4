"""The check that each result is what this config, this code and its inputs would make.

Snakemake's own triggers rest on dates and on its hidden folder, and take a result whose input has
gone for finished. So every job leaves a record (`bio2if.study.pipeline.records`), and every rule has
the input `stale(rule)`, a marker file. Where the record no longer holds, that file is newer than the
job's results. Elsewhere it is `ancient`, and Snakemake ignores its date.
"""

import os
import sys
import time
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from snakemake.exceptions import WorkflowError

from bio2if.study.pipeline.records import STALE_MARKER, RuleJob, recorded_jobs

BACKDATING_SECONDS = 10  # more than any file system's resolution of dates


def stale(rule_name):
    """Return the input function that reruns a rule wherever its results are not current."""

    def marker_for(wildcards):
        if not workflow.is_main_process:  # a job on a cluster has already been decided on
            return old_marker()
        job = planned_job(rule_name, dict(wildcards))
        existing = [file for file in job.outputs if os.path.exists(file)]
        if not existing or job.is_current():
            return old_marker()
        if asks_for_snakemake_report():
            raise WorkflowError(f"{existing[0]} is not of this config; run the workflow before its report")
        marker = new_marker()
        date_before_marker(existing)
        return marker

    return marker_for


@cache
def old_marker():
    if not os.path.exists(STALE_MARKER):
        write_marker()
    return ancient(local(STALE_MARKER))


@cache
def new_marker():
    write_marker()
    return local(STALE_MARKER)


def write_marker():
    """Give the marker a new date and new content, since Snakemake compares both."""
    Path(STALE_MARKER).parent.mkdir(exist_ok=True)
    Path(STALE_MARKER).write_text(str(time.time_ns()))


def date_before_marker(files):
    """Set back any file that is not older than the marker, as one from a clock that runs ahead."""
    marker_date = os.path.getmtime(STALE_MARKER)
    earlier = marker_date - BACKDATING_SECONDS
    for file in files:
        if os.path.getmtime(file) >= marker_date:
            os.utime(file, (earlier, earlier))


def asks_for_snakemake_report():
    return any(argument.split("=")[0] in ("--report", "--reporter") for argument in sys.argv)


def planned_job(rule_name, wildcards):
    """Fill in a rule's files and parameters, as Snakemake will for its job."""
    template = getattr(rules, rule_name)
    inputs = [item for item in template.input if item is not template.input.stale]
    params = {}
    for name, value in template.params.items():
        params[name] = value(SimpleNamespace(**wildcards)) if callable(value) else value
    return RuleJob(
        rule_name=rule_name,
        wildcards=wildcards,
        params=params,
        inputs=fill_in_files(inputs, wildcards),
        outputs=fill_in_files(template.output, wildcards),
        record_file=str(template.log.record).format(**wildcards),
    )


def fill_in_files(items, wildcards):
    """Return the files of a rule's input or output, whose items are patterns or functions."""
    files = []
    for item in items:
        if callable(item):
            files += flatten_files(item(SimpleNamespace(**wildcards)))
        else:
            files.append(str(item).format(**wildcards))
    return files


def flatten_files(files):
    """Return the names in a file, or in lists and mappings of files, however they are nested."""
    if isinstance(files, str | os.PathLike):
        return [str(files)]
    names = []
    for item in files.values() if isinstance(files, Mapping) else files:
        names += flatten_files(item)
    return names


@cache
def job_of_each_result():
    records_folder = Path(str(rules.report.log.record)).parent  # which a module's prefix may move
    return recorded_jobs(records_folder)


@cache
def result_is_current(file):
    """True if a result and all that it rests on are current. This asks Snakemake for no file."""
    jobs = job_of_each_result()
    if file not in jobs:
        return False
    rule_name, wildcards = jobs[file]
    try:
        job = planned_job(rule_name, wildcards)
    except (KeyError, AttributeError):  # the config no longer has its case, sweep or point
        return False
    earlier_results = [source for source in job.inputs if source in jobs]
    return job.is_current() and all(result_is_current(source) for source in earlier_results)
