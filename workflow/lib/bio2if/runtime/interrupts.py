"""Ending the command soon after Ctrl-C, even while it is inside a compiler or a kernel."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bio2if.files.outputs import remove_unfinished

_INTERRUPTED = 130  # the exit status
_GRACE = 0.8  # s that Python has to end in its own way


@contextmanager
def prompt_exit() -> Iterator[None]:
    """Watch for Ctrl-C from a thread, since Python sees it only between its own instructions."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listening, telling = socket.socketpair()
    telling.setblocking(False)

    def watch() -> None:
        with listening:
            while (number := listening.recv(1)) and number[0] != signal.SIGINT:
                pass
        if number:
            threading.Event().wait(_GRACE)
            remove_unfinished()
            with suppress(OSError):
                os.write(2, b"\x1b[?25h\n" if sys.stderr.isatty() else b"")  # the cursor returns
            os._exit(_INTERRUPTED)

    previous = signal.set_wakeup_fd(telling.fileno())
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        telling.close()
