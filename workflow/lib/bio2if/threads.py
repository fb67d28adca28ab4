"""How many threads to use when the caller does not say."""

import os


def available_threads() -> int:
    """Return the cores that this process may run on, which on a cluster are not all there are."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
