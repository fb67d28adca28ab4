"""What a run of the workflow shows: its progress, then the results or the cause of a failure."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from bio2if.progress import plain_console, progress_bar

LOG = Path("results/workflow.log")
VERDICTS = ("reproduced", "partly", "not reproduced", "not testable")
_PROGRESS = re.compile(r"(\d+) of (\d+) steps \(\S+\) done")
_FAILURE = re.compile(r"^(\w*(Error|Exception)\b|.*: error: )")
_FAILED_JOB = re.compile(
    r"^Error in rule (\w+):\n(?:[ \t].*\n)*?\s+log: (.+?) \(check", re.MULTILINE
)
_STEPS = 10  # lines of progress where there is no terminal to redraw
_LAST_LINES = 12
_PAGES = ("report.html", "sweeps/report.html", "search/distances.png", "tables/comparison.md")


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


def follow(output: Iterable[str], log: TextIO) -> None:
    """Copy Snakemake's output to the log, and show its progress and any warning of ours."""
    console, shown = plain_console(stderr=True), -1
    with progress_bar() as report:
        for line in output:
            log.write(line)
            if line.startswith(("Nothing to be done", "Warning: ")):
                console.print(line.split(" (all requested")[0].strip())
            elif found := _PROGRESS.search(line):
                done = int(found[1]) / int(found[2])
                if console.is_terminal or int(_STEPS * done) > shown:
                    report(f"{found[1]} of {found[2]} steps done", done)
                    shown = int(_STEPS * done)


def outcome(since: float) -> list[str]:
    """Return the tally of the claims and where to look, among what is there or new."""
    lines, claims = [], Path("results/tables/claims.csv")
    pages = [page for name in _PAGES if (page := Path("results", name)).is_file()]
    pages = [page for page in pages if page.stat().st_mtime >= since] or pages[:1]
    if claims.is_file() and Path("results/report.html") in pages:
        with claims.open(encoding="utf-8", newline="") as file:
            lines.append(f"Claims: {tally(row['verdict'] for row in csv.DictReader(file))}.")
    return [*lines, *(f"See {page}" for page in pages), f"The whole log is {LOG}"]


def failure(log: str) -> list[str]:
    """Return the cause of a failed run, from its log and from those of the failed jobs."""
    lines = []
    for rule, path in dict.fromkeys(_FAILED_JOB.findall(log)):
        own = Path(path).read_text("utf-8", "replace").strip() if Path(path).is_file() else ""
        cause = own.rpartition("\n")[2].removeprefix("bio2if.errors.") or "it left no message"
        lines.append(f"Error in {rule}: {cause}\n  Its log is {path}")
    if not lines:
        text = [line for line in log.splitlines() if line.strip()]
        start = next((k for k, line in enumerate(text) if _FAILURE.match(line)), -_LAST_LINES)
        lines = [line[:500] for line in text[start:][:_LAST_LINES]]
    return [*lines, f"The whole log is {LOG}"]
