"""Where compiled kernels are kept between runs. Without a usable folder, they are not kept."""

import os
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba import config
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

_PATIENCE = 30.0  # s


class _Forgiving(FunctionCache):
    """A damaged entry counts as none, and a full disk only costs the next run its time."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a cut file can raise nearly anything
            self._attempt(self.flush)
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._attempt(super().save_overload, sig, data)

    def _attempt(self, writing: Any, *arguments: Any) -> None:
        try:
            writing(*arguments)
        except OSError as error:
            _warn_once(cache_folder(), error.strerror)


def cache_folder() -> Path:
    """Return the folder for all that bio2if compiles."""
    if chosen := os.environ.get("BIO2IF_CACHE") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bio2if"


@cache
def _warn_once(folder: Path, cause: str | None) -> None:
    warnings.warn(
        f"cannot keep compiled code in {folder} ({cause}), so each run compiles it again; "
        "set BIO2IF_CACHE to a writable folder",
        stacklevel=2,
    )


def keep_on_disk(dispatcher: Any, name: str) -> None:
    """Cache a numba function in the subfolder `name`, if that can be written."""
    settings: Any = config
    folder, previous = cache_folder() / name, settings.CACHE_DIR
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        _warn_once(cache_folder(), error.strerror)
        return
    settings.CACHE_DIR = str(folder)
    try:
        dispatcher._cache = _Forgiving(dispatcher.py_func)
    finally:
        settings.CACHE_DIR = previous
    dispatcher.compile = partial(
        _in_turn, dispatcher.compile, folder / f"{dispatcher.__name__}.lock"
    )


def _in_turn(compile: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """Let jobs that start together wait for the first one's kernel, and not all compile it."""
    with global_compiler_lock, ExitStack() as held:
        with suppress(OSError, NotImplementedError):  # after too long, or on a disk without locks
            held.enter_context(FileLock(lock, timeout=_PATIENCE))
        return compile(signature)
