"""Which process runs the workflow in this folder, known without any lock of the file system.

Snakemake's own lock outlives a killed run, and would block the next one. A note of the process that
took the lock tells such a leftover from a run that is still going.
"""

import json
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from bio2if.errors import InputError
from bio2if.files.outputs import write_text

_OWNER_FILE = Path(".snakemake/bio2if.owner")
_START_TIME_TOLERANCE = 2  # s; a process that started at another time has only reused the id


def claim_folder(pid: int) -> None:
    """Note that this process runs the workflow."""
    started = psutil.Process(pid).create_time()
    write_text(json.dumps({"host": socket.gethostname(), "pid": pid, "born": started}), _OWNER_FILE)


def release_folder() -> None:
    """Note that the run has ended and has released Snakemake's lock."""
    _OWNER_FILE.unlink(missing_ok=True)


def last_run_was_killed() -> bool:
    """True if the last run here ended without cleaning up. Raises if it is still running.

    Of a run on another machine nothing is known, and Snakemake's lock decides.
    """
    try:
        owner = json.loads(_OWNER_FILE.read_text(encoding="utf-8"))
        host = owner["host"]
        pid = owner["pid"]
        started = owner["born"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
    if host != socket.gethostname():
        return False
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        is_same_process = abs(process.create_time() - started) < _START_TIME_TOLERANCE
        if is_same_process and process.status() != psutil.STATUS_ZOMBIE:
            raise InputError(f"the workflow is already running in this folder, as process {pid}")
    return True
