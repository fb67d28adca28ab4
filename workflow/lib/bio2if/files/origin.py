"""What made a result: the software, and within the workflow the job."""

import json
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version

from bio2if import __version__

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "xarray", "pandas", "matplotlib", "snakemake")

JOB: dict[str, str] = {}
"""The attributes that a job of the workflow gives every dataset that it writes."""


@cache
def commit() -> str:
    """Return the commit of this code, with "+changes" if it was edited since, or "unknown"."""
    recorded_at_build = _PACKAGE / "_workflow/commit"
    if recorded_at_build.is_file():
        return recorded_at_build.read_text(encoding="utf-8").strip()
    checkout = _PACKAGE.parents[2]
    if not (checkout / ".git").exists():
        return "unknown"
    command = ["git", "--no-optional-locks", "-C", str(checkout), "status", "-b", "--porcelain=2"]
    command += ["--", "workflow", "Snakefile"]
    try:
        status = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.SubprocessError):
        return "unknown"
    # Git describes the branch on lines that start with #, and each changed file on another.
    lines = status.splitlines()
    has_changes = any(not line.startswith("#") for line in lines)
    for line in lines:
        if line.startswith("# branch.oid"):
            head = line.split()[-1]
            return f"{head}+changes" if has_changes else head
    return "unknown"


@cache
def versions() -> dict[str, str]:
    """Return the versions of bio2if, Python and the libraries that shape results."""
    installed = {"bio2if": __version__, "python": python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            installed[name] = version(name)
    return installed


def software_attributes() -> dict[str, str]:
    """Return the attributes of a dataset that name the software."""
    return {"versions": json.dumps(versions()), "commit": commit()}
