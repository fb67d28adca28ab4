"""Ending the command soon after Ctrl-C, even while it is inside a compiler or a kernel."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bio2if.files.outputs import remove_unfinished

_INTERRUPTED_STATUS = 130  # as a shell reports Ctrl-C
_GRACE_PERIOD = 0.8  # s that Python has to end in its own way
_SHOW_CURSOR = b"\x1b[?25h\n"  # which a progress bar has hidden


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Watch for Ctrl-C from a thread, since Python sees it only between its own instructions."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # Python writes the number of each signal into this pair as soon as it arrives.
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    previous_descriptor = signal.set_wakeup_fd(sender.fileno())
    threading.Thread(target=_exit_after_interrupt, args=(receiver,), daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous_descriptor)
        sender.close()


def _exit_after_interrupt(receiver: socket.socket) -> None:
    """Wait for Ctrl-C, and end the process if it has not ended by itself soon after."""
    with receiver:
        while True:
            signal_number = receiver.recv(1)
            if not signal_number:  # the command is over
                return
            if signal_number[0] == signal.SIGINT:
                break
    threading.Event().wait(_GRACE_PERIOD)
    remove_unfinished()
    with suppress(OSError):
        if sys.stderr.isatty():
            os.write(2, _SHOW_CURSOR)
    os._exit(_INTERRUPTED_STATUS)
