"""What every workflow script does around its work."""

import gc
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from bio2if.errors import Bio2ifError


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send output to a log. A failure goes there in full, and to the terminal as its message."""
    gc.freeze()  # scanning the imported modules for garbage would take much of a short job
    with open(path, "w", encoding="utf-8", buffering=1) as log:
        try:
            with redirect_stdout(log), redirect_stderr(log):
                yield
        except Exception as error:
            traceback.print_exc(file=log)
            if isinstance(error, Bio2ifError):
                sys.exit(f"Error: {error}")
            raise
    gc.freeze()
