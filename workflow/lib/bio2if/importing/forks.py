"""Calls in copies of this process, each of which finds a model as its author left it."""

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


def end_with(parent: int) -> None:
    """End this process soon after its parent, however that ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _start(call: Callable[[], Any]) -> tuple[Connection, int]:
    (ours, theirs), parent = Pipe(duplex=False), os.getpid()
    sys.stdout.flush()
    if child := os.fork():
        theirs.close()
        return ours, child
    try:
        end_with(parent)
        try:
            theirs.send(call())
        except Bio2ifError as error:
            theirs.send(error)
    except BaseException:
        traceback.print_exc(limit=0)
    finally:
        sys.stdout.flush()
        os._exit(0)


def forked(calls: Iterable[Callable[[], Any]], workers: int) -> Iterator[tuple[int, Any]]:
    """Yield the place and the result of each call as it ends, with so many under way at once."""
    waiting, running = enumerate(calls), dict[Any, tuple[int, int]]()
    while True:
        for k, call in islice(waiting, workers - len(running)):
            pipe, child = _start(call)
            running[pipe] = k, child
        if not running:
            return
        done: Any = wait(list(running))[0]
        k, child = running.pop(done)
        try:
            result = done.recv()
        except EOFError:
            raise ChildProcessError("a run ended without a result") from None
        finally:
            done.close()
            os.waitpid(child, 0)
        if isinstance(result, Bio2ifError):
            raise result
        yield k, result


def in_a_copy(call: Callable[[], Any]) -> Any:
    """Return the result of one call, which leaves this process as it is."""
    ((_, result),) = forked([call], 1)
    return result


@contextmanager
def without_worker_threads() -> Iterator[None]:
    """Stop NEURON's worker threads for a while, since a copy of the process would wait for them.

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
