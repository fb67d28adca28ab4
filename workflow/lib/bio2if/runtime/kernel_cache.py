"""Where compiled kernels are kept between runs. Without a usable folder, they are not kept."""

import gc
import hashlib
import os
import pickle
import tempfile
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

from bio2if.files.cache import cache_folder

NUMBA_IS_TESTED = (0, 61) <= numba.version_info.short <= (0, 68)
"""True for the versions of numba whose internals this module and `compiling` were tested with.

With any other version they use only its public interface.
"""

_LOCK_TIMEOUT = 30.0  # s; after that, a process compiles the kernel itself
_LOCK_POLL_INTERVAL = 0.02  # s


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


class _CacheFiles:
    """A file for each compiled signature of a kernel, which holds its own key and a checksum.

    It takes the place of numba's numbered files. Those rely on an index, and once that is damaged
    the code for one signature can be loaded for another.
    """

    def __init__(self, folder: str, name: str) -> None:
        self._folder = Path(folder)
        self._name = name

    def path(self, key: Any) -> Path:
        key_hash = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{key_hash}.nbc"

    def load(self, key: Any) -> Any:
        checksum, _, content = self.path(key).read_bytes().partition(b"\n")
        if _checksum(content) != checksum:
            return None
        stored_key, data = pickle.loads(content)
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        file = self.path(key)
        temporary = file.with_suffix(f".{os.urandom(4).hex()}.part")
        try:
            temporary.write_bytes(_checksum(content) + b"\n" + content)
            temporary.replace(file)
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        for file in self._folder.glob(f"{self._name}.*.nbc"):
            file.unlink(missing_ok=True)


class _KernelCache(FunctionCache):
    """numba's cache, in which a damaged entry counts as none and a full disk is no error."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CacheFiles(self.cache_path, self._impl.filename_base)

    def has_entry(self, signature: Any, target_context: Any) -> bool:
        key = self._index_key(signature, target_context.codegen())
        return os.path.exists(self._cache_file.path(key))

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


@cache
def _warn_once(folder: Path, cause: str | None) -> None:
    warnings.warn(
        f"cannot keep compiled code in {folder} ({cause}), so each run compiles it again; "
        "set BIO2IF_CACHE to a writable folder",
        stacklevel=2,
    )


def keep_on_disk(dispatcher: Any, name: str) -> None:
    """Cache a numba function in the subfolder `name`, if that can be written."""
    folder = cache_folder() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        _warn_once(cache_folder(), error.strerror)
        return
    # numba takes the folder from its global settings, at the moment when a cache is made.
    numba_settings: Any = config
    previous_folder = numba_settings.CACHE_DIR
    numba_settings.CACHE_DIR = str(folder)
    try:
        if NUMBA_IS_TESTED:
            dispatcher._cache = _KernelCache(dispatcher.py_func)
        else:
            dispatcher.enable_caching()
    finally:
        numba_settings.CACHE_DIR = previous_folder
    lock_file = folder / f"{dispatcher.__name__}.lock"
    dispatcher.compile = partial(_load_or_compile, dispatcher, dispatcher.compile, lock_file)


def _load_or_compile(
    dispatcher: Any, numba_compile: Callable[[Any], Any], lock_file: Path, signature: Any
) -> Any:
    """Let jobs that start together wait for the first one's kernel, and not all compile it."""
    with global_compiler_lock, _garbage_collection_paused():
        if NUMBA_IS_TESTED and dispatcher._cache.has_entry(signature, dispatcher.targetctx):
            return numba_compile(signature)  # which only loads it
        with _locked_if_possible(lock_file):
            return numba_compile(signature)


@contextmanager
def _locked_if_possible(lock_file: Path) -> Iterator[None]:
    """Hold a lock if it can be had in time. A disk without locks costs no wait."""
    from filelock import FileLock  # here, since a run whose kernels are all cached needs none

    # The system frees its own lock when a process is killed. A soft one, a file, would stay.
    lock = FileLock(lock_file, fallback_to_soft=False)
    with suppress(OSError, NotImplementedError):  # a timeout is an OSError too
        lock.acquire(timeout=_LOCK_TIMEOUT, poll_interval=_LOCK_POLL_INTERVAL)
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Save the fifth of the compiler's time that goes into looking for garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
