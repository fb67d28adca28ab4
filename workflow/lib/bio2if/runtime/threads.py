"""How many threads to use when the caller does not say, and pools that stop when interrupted."""

import os
import re
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

_own = threading.local()


def _limit(*variables: str) -> list[int]:
    """Return the count in the first of these variables that has one, as "4" or "4,2" do."""
    found = (re.match(r"\s*([1-9]\d*)", os.environ.get(name, "")) for name in variables)
    return [int(count[1]) for count in found if count][:1]


def available_threads() -> int:
    """Return the cores that this process may run on, within any limit of Slurm's or the user's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allocated = _limit("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "SLURM_JOB_CPUS_PER_NODE")
    return min([cores or 1, *allocated, *_limit("OMP_NUM_THREADS"), *_limit("NUMBA_NUM_THREADS")])


@contextmanager
def stoppable_pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool that is not waited for after an error or Ctrl-C; see `stop_if_abandoned`."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_own, "abandoned", abandoned))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    """End this thread's task if nobody waits for it any more. Long loops call this."""
    if hasattr(_own, "abandoned") and _own.abandoned.is_set():
        raise CancelledError
