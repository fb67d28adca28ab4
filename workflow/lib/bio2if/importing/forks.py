"""Calls in forks of this process, each of which finds a model as its author left it."""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

from bio2if.errors import Bio2ifError

_PARENT_POLL_INTERVAL = 0.2  # s


def exit_with_parent(parent_id: int) -> None:
    """End this process soon after its parent, however that ends."""
    threading.Thread(target=_exit_once_orphaned, args=(parent_id,), daemon=True).start()


def _exit_once_orphaned(parent_id: int) -> None:
    while os.getppid() == parent_id:
        time.sleep(_PARENT_POLL_INTERVAL)
    os._exit(1)


def _start_fork(call: Callable[[], Any]) -> tuple[Connection, int]:
    """Start a call in a fork. Returns the pipe on which its result comes, and its process id."""
    receiver, sender = Pipe(duplex=False)
    parent_id = os.getpid()
    sys.stdout.flush()  # or both processes would print what is buffered
    child_id = os.fork()
    if child_id:
        sender.close()
        return receiver, child_id

    # Only the fork comes here, and it must never return into its parent's code.
    try:
        exit_with_parent(parent_id)
        try:
            sender.send(call())
        except Bio2ifError as error:
            sender.send(error)
    except BaseException:
        traceback.print_exc(limit=0)
    finally:
        sys.stdout.flush()
        os._exit(0)


def run_in_forks(calls: Iterable[Callable[[], Any]], workers: int) -> Iterator[tuple[int, Any]]:
    """Yield the index and the result of each call as it ends, with `workers` under way at once."""
    waiting = enumerate(calls)
    running: dict[Any, tuple[int, int]] = {}  # each one's index and process id, by its pipe
    while True:
        for index, call in islice(waiting, workers - len(running)):
            pipe, child_id = _start_fork(call)
            running[pipe] = (index, child_id)
        if not running:
            return
        ready: Any = wait(list(running))[0]
        index, child_id = running.pop(ready)
        try:
            result = ready.recv()
        except EOFError:
            raise ChildProcessError("a run ended without a result") from None
        finally:
            ready.close()
            os.waitpid(child_id, 0)
        if isinstance(result, Bio2ifError):
            raise result
        yield index, result


def call_in_fork(call: Callable[[], Any]) -> Any:
    """Return the result of one call, which leaves this process as it is."""
    ((_, result),) = run_in_forks([call], workers=1)
    return result


@contextmanager
def without_worker_threads() -> Iterator[None]:
    """Stop NEURON's worker threads for a while, since a fork of the process would wait for them.

    The model stays divided as it is.
    """
    from neuron import h

    context = h.ParallelContext()
    is_parallel = context.nworker() > 0
    if is_parallel:
        context.nthread(context.nthread(), False)
    try:
        yield
    finally:
        if is_parallel:
            context.nthread(context.nthread(), True)
