"""What a run of the workflow shows: its progress, then the results or the cause of a failure.

It learns all that from the events of the logger plugin in `plugin/`.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

WORKFLOW_LOG = Path("results/workflow.log")
WARNING_PREFIX = "Warning: "

_EVENT_PREFIX = '{"bio2if": '
_PROGRESS_LINES = 10  # where there is no terminal on which to redraw a bar
_SHOWN_LOG_LINES = 12  # from the end of the log, if nothing else tells why a run failed
_SHOWN_LINE_LENGTH = 500
_CLUSTER_COMPLAINT = re.compile(r"slurmstepd|CANCELLED|oom|Error\b")
_SEE_THE_LOG = f"The whole log is {WORKFLOW_LOG}"

_REPORT = "results/report.html"
_REPORT_SUMMARY = "results/summary.txt"
# Where to look after a run, for each target.
_PAGE_OF_TARGET = {
    "all": _REPORT,
    "report": _REPORT,
    _REPORT: _REPORT,
    "sweep": "results/sweeps/report.html",
    "search": "results/search/distances.png",
    "comparison": "results/tables/comparison.md",
    "recordings": "results/tables/recordings.md",
}


@dataclass
class WorkflowRun:
    """What is known of a run so far.

    Attributes
    ----------
    job_failures
        Why each job failed, by its log.
    errors
        Snakemake's own.
    """

    targets: list[str] = field(default_factory=list)
    steps_done: int = 0
    shown_warnings: list[str] = field(default_factory=list)
    job_failures: dict[object, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)

    def note_event(self, event: dict[str, Any]) -> list[str]:
        """Take in an event, and return any of bio2if's warnings that have not been shown yet."""
        self.targets = event.get("targets", self.targets)
        self.steps_done = event.get("done", self.steps_done)
        if "failed" in event:
            cause = explain_job_failure(event["failed"], event["logs"], event["message"])
            self.job_failures.setdefault(tuple(event["logs"][:1]), cause)  # it is reported twice
        if event.get("error"):
            self.errors.append(event["complaint"])

        job_log = _read_lines(event["finished"][0]) if event.get("finished") else []
        new_warnings = []
        for line in (*job_log, event.get("complaint", "")):
            if line.startswith(WARNING_PREFIX) and line not in self.shown_warnings:
                self.shown_warnings.append(line)
                new_warnings.append(line)
        return new_warnings

    def success_lines(self) -> list[str]:
        """Return what the run's targets have found, and where to look."""
        targets = [target for target in self.targets or ["all"] if target in _PAGE_OF_TARGET]
        pages = dict.fromkeys(_PAGE_OF_TARGET[target] for target in targets)
        lines = []
        if self.steps_done == 0:
            lines.append("Nothing to be done")
        if _REPORT in pages:
            summary = _read_lines(_REPORT_SUMMARY)
            lines += [line for line in summary if line not in self.shown_warnings]
        lines += [f"See {page}" for page in pages if Path(page).is_file()]
        return [*lines, _SEE_THE_LOG]

    def failure_lines(self) -> list[str]:
        """Return why the run failed: by its jobs, by Snakemake, or else by the end of the log."""
        causes = list(self.job_failures.values()) or self.errors[:1]
        if not causes:
            last_lines = _read_lines(WORKFLOW_LOG)[-_SHOWN_LOG_LINES:]
            causes = [line[:_SHOWN_LINE_LENGTH] for line in last_lines]
        return [*causes, _SEE_THE_LOG]


def follow_run(output: Iterable[str], log: TextIO) -> WorkflowRun:
    """Show the progress and the warnings in Snakemake's output, and log all that is no event."""
    from bio2if.runtime.progress import plain_console, progress_bar

    console = plain_console(stderr=True)
    run = WorkflowRun()
    last_progress_line = -1
    with progress_bar() as show_progress:
        for line in output:
            if not line.startswith(_EVENT_PREFIX):
                if line.strip():
                    log.write(line)
                continue
            event = json.loads(line)["bio2if"]
            for warning in run.note_event(event):
                console.print(warning, soft_wrap=True)
            if "done" in event:
                fraction = event["done"] / event["total"]
                progress_line = int(_PROGRESS_LINES * fraction)
                if console.is_terminal or progress_line > last_progress_line:
                    show_progress(f"{event['done']} of {event['total']} steps done", fraction)
                    last_progress_line = progress_line
    return run


def explain_job_failure(rule: str, logs: list[str], executor_message: str | None) -> str:
    """Return why a job failed. Its `logs` are its own, its record, and any of a cluster."""
    text_logs = [file for file in logs if not file.endswith(".json")]
    job_log, *cluster_logs = text_logs or [""]

    causes = []
    lines = _read_lines(job_log)
    if any(line.startswith("Traceback") for line in lines):
        causes.append(re.sub(r"^bio2if\.[\w.]+\.", "", lines[-1]))  # without the class's module
    if executor_message:
        causes.append(" ".join(executor_message.split()))
    if len(causes) < 2:  # a job that was killed says nothing itself
        for file in cluster_logs:
            complaints = [line for line in _read_lines(file) if _CLUSTER_COMPLAINT.search(line)]
            if complaints:
                causes.append(complaints[0].strip())

    cause = "\n  ".join(causes) or f"it ended without a message; {WORKFLOW_LOG} may say why"
    return f"Error in {rule}: {cause}\n  Its log is {' and '.join([job_log, *cluster_logs])}"


def _read_lines(file: str | Path) -> list[str]:
    """Return a file's lines that are not blank, and none if there is no such file."""
    if not Path(file).is_file():
        return []
    text = Path(file).read_text(encoding="utf-8", errors="replace")
    return [line for line in text.splitlines() if line.strip()]
