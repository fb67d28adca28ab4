"""The inputs and parameters of the rules in report.smk.

The search and the sweeps are the report's *optional parts*. It shows one if this run is asked for it
or an earlier run has finished it, and never causes one to be run.
"""

import os
from functools import cache
from typing import NamedTuple

from bio2if.study.paper.catalogue import FIGURES


class OptionalPart(NamedTuple):
    """The target that makes a part, "sweep" or "search", the name of a sweep, and the part's files."""

    target: str
    name: str
    files: list


def optional_parts():
    parts = [OptionalPart("sweep", name, sweep_results(name)) for name in settings.sweeps]
    if settings.searched:
        parts.append(OptionalPart("search", "", list(rules.search_summary.output)))
    return parts


@cache
def shown_parts():
    shown = []
    for part in optional_parts():
        is_asked_for = part.target in workflow.dag_settings.targets
        if is_asked_for or all(result_is_current(str(file)) for file in part.files):
            shown.append(part)
    return shown


@cache
def stale_parts():
    """Return, in words, each part that has results but is not shown, since they are not current."""
    return [
        f"the {part.target} {part.name}".strip()
        for part in optional_parts()
        if part not in shown_parts() and any(map(os.path.exists, part.files))
    ]


def shown_part_files(_wildcards):
    files = []
    for part in shown_parts():
        files += part.files
    return files


def shows_search(_wildcards):
    return any(part.target == "search" for part in shown_parts())


def report_config(_wildcards):
    """Return the config without what the report does not show."""
    not_shown = {"sweeps", "comparison", "reductions", "recordings", "mirrors"}
    shown_sweeps = [part.name for part in shown_parts() if part.target == "sweep"]
    return settings.model_dump(mode="json", exclude=not_shown) | sweep_caption_config(shown_sweeps)


def paper_results(_wildcards):
    if not ROLES:
        return []
    figures = expand(rules.figure.output, figure=FIGURES)
    return [*rules.claims.output, *rules.headline.output, *figures]


def report_templates():
    return sorted(map(str, (ROOT / "workflow/report").iterdir()))
