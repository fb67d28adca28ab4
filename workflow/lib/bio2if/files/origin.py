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
    if (built := _PACKAGE / "_workflow/commit").is_file():
        return built.read_text(encoding="utf-8").strip()
    if (_PACKAGE.parents[2] / ".git").exists():
        command = ["git", "--no-optional-locks", "-C", str(_PACKAGE.parents[2]), "status", "-b"]
        with suppress(OSError, subprocess.SubprocessError, StopIteration):
            command += ["--porcelain=2", "--", "workflow", "Snakefile"]
            lines = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
            head = next(x for x in lines.splitlines() if x.startswith("# branch.oid"))
            return head.split()[-1] + "+changes" * any(x[0] != "#" for x in lines.splitlines())
    return "unknown"


@cache
def versions() -> dict[str, str]:
    """Return the versions of bio2if, Python and the libraries that shape results."""
    found = {"bio2if": __version__, "python": python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def made_by() -> dict[str, str]:
    """Return the attributes of a dataset that name the software."""
    return {"versions": json.dumps(versions()), "commit": commit()}
