"""The process that runs the workflow in this folder, known without any lock of the file system.

Snakemake's own lock outlives a killed run, and would block the next one. A note of the process that
took it tells such a leftover from a run that goes on.
"""

import json
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from bio2if.errors import InputError
from bio2if.files.outputs import write_text

_NOTE = Path(".snakemake/bio2if.owner")


def was_killed() -> bool:
    """Tell whether the last run here ended without cleaning up; refuse if it is still running.

    Of a run on another machine nothing is known, and Snakemake's lock decides.
    """
    try:
        last = json.loads(_NOTE.read_text(encoding="utf-8"))
        host, pid, born = last["host"], last["pid"], last["born"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
    if host != socket.gethostname():
        return False
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if abs(process.create_time() - born) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            raise InputError(f"the workflow is already running in this folder, as process {pid}")
    return True


def note(pid: int) -> None:
    """Say which process runs the workflow."""
    born = psutil.Process(pid).create_time()
    write_text(json.dumps({"host": socket.gethostname(), "pid": pid, "born": born}), _NOTE)


def forget() -> None:
    """Say that the run has released its lock."""
    _NOTE.unlink(missing_ok=True)
