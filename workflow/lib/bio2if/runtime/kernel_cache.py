"""Where compiled kernels are kept between runs. Without a usable folder, they are not kept."""

import gc
import hashlib
import os
import pickle
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba import config
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_PATIENCE = 30.0  # s
# This file and `compiling` reach into numba. With another version they use its public cache alone.
TRIED = (0, 61) <= numba.version_info.short <= (0, 68)


class _Entries:
    """A file for each compiled signature, which holds its own key and a checksum.

    numba's numbered files rely on an index, and once that is damaged one can stand for another.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = Path(folder), name

    def _file(self, key: Any) -> Path:
        name = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{name}.nbc"

    def load(self, key: Any) -> Any:
        checksum, _, content = self._file(key).read_bytes().partition(b"\n")
        if hashlib.sha256(content).hexdigest().encode() != checksum:
            return None
        own, data = pickle.loads(content)
        return data if own == key else None

    def save(self, key: Any, data: Any) -> None:
        content, file = dumps((key, data)), self._file(key)
        part = file.with_suffix(f".{os.urandom(4).hex()}.part")
        try:
            part.write_bytes(hashlib.sha256(content).hexdigest().encode() + b"\n" + content)
            part.replace(file)
        finally:
            part.unlink(missing_ok=True)

    def flush(self) -> None:
        for file in self._folder.glob(f"{self._name}.*.nbc"):
            file.unlink(missing_ok=True)


class _Forgiving(FunctionCache):
    """A damaged entry counts as none, and a full disk only costs the next run its time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Entries(self.cache_path, self._impl.filename_base)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, which takes longer than most jobs.
        rtsys.initialize(target_context)
        with suppress(Exception):  # a missing file, or classes that have changed since
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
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
        if TRIED:
            dispatcher._cache = _Forgiving(dispatcher.py_func)
        else:
            dispatcher.enable_caching()
    finally:
        settings.CACHE_DIR = previous
    dispatcher.compile = partial(
        _in_turn, dispatcher.compile, folder / f"{dispatcher.__name__}.lock"
    )


@contextmanager
def _waited_for(lock: Path) -> Iterator[None]:
    """Hold a lock if it can be had in time. A disk or a system without locks costs no wait."""
    deadline, file = time.monotonic() + _PATIENCE, None
    with suppress(OSError, ImportError):
        import fcntl

        file = lock.open("a")
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.02)
    try:
        yield
    finally:
        if file is not None:
            file.close()


def _in_turn(compile: Callable[[Any], Any], lock: Path, signature: Any) -> Any:
    """Let jobs that start together wait for the first one's kernel, and not all compile it."""
    with global_compiler_lock, _waited_for(lock):
        collecting = gc.isenabled()
        gc.disable()  # looking for garbage among the compiler's objects takes a fifth of its time
        try:
            return compile(signature)
        finally:
            if collecting:
                gc.enable()
