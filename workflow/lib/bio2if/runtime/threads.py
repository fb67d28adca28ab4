"""How many threads to use when the caller does not say, and pools that stop when interrupted."""

import os
import re
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

_SLURM_LIMITS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE")
_this_thread = threading.local()


def _first_count(*variables: str) -> int | None:
    """Return the count in the first environment variable that has one, as "4" and "4,2" do."""
    for name in variables:
        match = re.match(r"\s*([1-9]\d*)", os.environ.get(name, ""))
        if match:
            return int(match[1])
    return None


def available_threads() -> int:
    """Return the cores that this process may run on, within any limit of Slurm's or the user's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [
        cores or 1,
        _first_count(*_SLURM_LIMITS),
        _first_count("OMP_NUM_THREADS"),
        _first_count("NUMBA_NUM_THREADS"),
    ]
    return min(limit for limit in limits if limit is not None)


@contextmanager
def stoppable_pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool that is not waited for after an error or Ctrl-C; see `stop_if_abandoned`."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(workers, initializer=_remember_event, initargs=(abandoned,))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _remember_event(abandoned: threading.Event) -> None:
    _this_thread.abandoned = abandoned


def stop_if_abandoned() -> None:
    """End this thread's task if nobody waits for it any more. Long loops call this."""
    if hasattr(_this_thread, "abandoned") and _this_thread.abandoned.is_set():
        raise CancelledError
