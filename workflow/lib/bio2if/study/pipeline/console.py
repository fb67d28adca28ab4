"""What a run of the workflow shows: its progress, then the results or the cause of a failure."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

LOG = Path("results/workflow.log")
VERDICTS = ("reproduced", "partly", "not reproduced", "not testable")
WARNING = "Warning: "
_EVENT = '{"bio2if": '
_STEPS = 10  # lines of progress where there is no terminal to redraw
_LAST_LINES = 12
_REPORT = "results/report.html"
# Where to look after a run for each target.
_PAGES = {
    **dict.fromkeys(("all", "report", _REPORT), _REPORT),
    "sweep": "results/sweeps/report.html",
    "search": "results/search/distances.png",
    "comparison": "results/tables/comparison.md",
    "recordings": "results/tables/recordings.md",
}


def counted(verdicts: Iterable[str]) -> dict[str, int]:
    """Count each verdict; "not testable" shows only if there is one."""
    counts = Counter(verdicts)
    return {v: counts[v] for v in VERDICTS if counts[v] or v != "not testable"}


def tally(verdicts: Iterable[str]) -> str:
    """Count verdicts, in words.

    Examples
    --------
    >>> tally(["partly", "reproduced", "reproduced"])
    '2 reproduced, 1 partly, 0 not reproduced'
    """
    return ", ".join(f"{count} {verdict}" for verdict, count in counted(verdicts).items())


def _lines(file: str | Path) -> list[str]:
    text = Path(file).read_text("utf-8", "replace") if Path(file).is_file() else ""
    return [line for line in text.splitlines() if line.strip()]


def job_failure(rule: str, logs: list[str], message: str | None) -> str:
    """Return why a job failed, from its own log, the executor's word and a cluster's log."""
    own, *others = [file for file in logs if not file.endswith(".json")] or [""]
    lines = _lines(own)
    causes = [lines[-1]] if any(line.startswith("Traceback") for line in lines) else []
    causes = [re.sub(r"^(bio2if\.[\w.]+\.)", "", cause) for cause in causes]
    causes += [" ".join(message.split())] if message else []
    for file in others if len(causes) < 2 else ():  # a job that was killed says nothing itself
        telling = (x for x in _lines(file) if re.search(r"slurmstepd|CANCELLED|oom|Error\b", x))
        causes += [line.strip() for line in telling][:1]
    cause = "\n  ".join(causes) or f"it ended without a message; {LOG} may say why"
    return f"Error in {rule}: {cause}\n  Its log is {' and '.join([own, *others])}"


@dataclass
class Run:
    """What the events of the logger plugin have told of a run."""

    targets: list[str] = field(default_factory=list)
    steps: int = 0
    warned: list[str] = field(default_factory=list)
    failures: dict[object, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)

    def take(self, event: dict[str, Any], say: Callable[[str], None]) -> None:
        """Note an event, and say each new warning of ours."""
        self.targets = event.get("targets", self.targets)
        self.steps = event.get("done", self.steps)
        if "failed" in event:
            cause = job_failure(event["failed"], event["logs"], event["message"])
            self.failures.setdefault(tuple(event["logs"][:1]), cause)  # it is told twice
        if event.get("error"):
            self.errors.append(event["complaint"])
        logged = _lines(event["finished"][0]) if event.get("finished") else []
        for line in (*logged, event.get("complaint", "")):
            if line.startswith(WARNING) and line not in self.warned:
                self.warned.append(line)
                say(line)

    def outcome(self) -> list[str]:
        """Return what the run's own targets have found, and where to look."""
        pages = dict.fromkeys(_PAGES[name] for name in self.targets or ["all"] if name in _PAGES)
        found = _lines("results/summary.txt") if _REPORT in pages else []
        return [
            *["Nothing to be done"] * (not self.steps),
            *(line for line in found if line not in self.warned),
            *(f"See {page}" for page in pages if Path(page).is_file()),
            f"The whole log is {LOG}",
        ]

    def failure(self) -> list[str]:
        """Return the cause of a failed run."""
        causes = list(self.failures.values()) or self.errors[:1]
        return [*causes, f"The whole log is {LOG}"] if causes else failure("\n".join(_lines(LOG)))


def follow(output: Iterable[str], log: TextIO) -> Run:
    """Show the progress and our warnings from the plugin's events, and log any other output."""
    from bio2if.runtime.progress import plain_console, progress_bar

    console, shown, run = plain_console(stderr=True), -1, Run()
    with progress_bar() as report:
        for line in output:
            if not line.startswith(_EVENT):
                log.write(line * bool(line.strip()))
                continue
            event = json.loads(line)["bio2if"]
            run.take(event, lambda text: console.print(text, soft_wrap=True))
            if "done" in event:
                done = event["done"] / event["total"]
                if console.is_terminal or int(_STEPS * done) > shown:
                    report(f"{event['done']} of {event['total']} steps done", done)
                    shown = int(_STEPS * done)
    return run


def outcome(since: float) -> list[str]:
    """Return `Run.outcome` for the pages that were written after a time."""
    pages = {target: Path(page) for target, page in _PAGES.items()}
    new = [x for x, page in pages.items() if page.is_file() and page.stat().st_mtime >= since]
    return Run(new, steps=1).outcome()


def failure(log: str) -> list[str]:
    """Return the end of the log of a run that failed before it sent any event."""
    lines = [line[:500] for line in log.splitlines() if line.strip()]
    return [*lines[-_LAST_LINES:], f"The whole log is {LOG}"]
