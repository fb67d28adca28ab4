"""The files that a config's names and patterns stand for, on the disk or in a repository."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from bio2if.errors import InputError
from bio2if.files.inputs import require_file

_HEADER = 65_536  # bytes of an ABF file, within which its protocol names other files


def _by_numbers(name: str) -> list[str | int]:
    return [int(x) if k % 2 else x for k, x in enumerate(re.split(r"(\d+)", name))]


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """Return the name that is `pattern` itself, or else those that match it part by part.

    Examples
    --------
    >>> matching("a/*.ibw", ["a/1.ibw", "a/b/2.ibw", "b/a/3.ibw"])
    ['a/1.ibw']
    """
    own = PurePosixPath("/", pattern)
    if (plain := str(own)[1:]) in names:
        return [plain]
    return [name for name in names if name and PurePosixPath("/", name).match(str(own))]


def files_of(pattern: str, folder: str = "") -> list[str]:
    """Return the file of that name, or else those that match it, in the order of their numbers."""
    if os.path.isfile(plain := os.path.join(folder, pattern)):
        return [plain]
    found = glob.glob(os.path.join(glob.escape(folder), pattern))
    return sorted(filter(os.path.isfile, found), key=_by_numbers)


def local_files(patterns: Iterable[str], folder: str = "") -> list[str]:
    """Return the files of all patterns, each once, or refuse one that has none."""
    found: list[str] = []
    for pattern in patterns:
        if not (files := files_of(pattern, folder)):
            if glob.escape(pattern) != pattern:
                raise InputError(f"no file matches {pattern}")
            require_file(os.path.join(folder, pattern))
        found += files
    return list(dict.fromkeys(map(os.path.normpath, found)))


def stimulus_files(files: Iterable[str]) -> list[str]:
    """Return the files that ABF recordings name in their headers, and that lie beside them."""
    found: list[str] = []
    for file in map(Path, files):
        with suppress(OSError), file.open("rb") as opened:
            if (header := opened.read(_HEADER)).startswith(b"ABF"):
                others = (x for x in file.parent.iterdir() if x.suffix.lower() in (".abf", ".atf"))
                found += sorted(str(x) for x in others if os.fsencode(x.name) in header)
    return found
