"""The files that a config's names and patterns stand for, on the disk or in a repository."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from bio2if.errors import InputError
from bio2if.files.inputs import require_file

_ABF_HEADER_BYTES = 65_536  # within which an ABF file's protocol names other files
_STIMULUS_SUFFIXES = (".abf", ".atf")


def match_paths(pattern: str, paths: Sequence[str]) -> list[str]:
    """Return the path that is `pattern` itself, or else those that match it part by part.

    Examples
    --------
    >>> match_paths("a/*.ibw", ["a/1.ibw", "a/b/2.ibw", "b/a/3.ibw"])
    ['a/1.ibw']
    """
    # The leading slash makes the pattern match whole paths, and not only their ends.
    anchored = str(PurePosixPath("/", pattern))
    literal = anchored[1:]
    if literal in paths:
        return [literal]
    return [path for path in paths if path and PurePosixPath("/", path).match(anchored)]


def match_files(pattern: str, folder: str = "") -> list[str]:
    """Return the file of that name, or else those that match it, in the order of their numbers."""
    literal = os.path.join(folder, pattern)
    if os.path.isfile(literal):
        return [literal]
    matches = glob.glob(os.path.join(glob.escape(folder), pattern))
    return sorted(filter(os.path.isfile, matches), key=_natural_order)


def _natural_order(name: str) -> list[str | int]:
    """Return a sorting key that puts "cell9" before "cell10"."""
    text_and_numbers = re.split(r"(\d+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(text_and_numbers)]


def local_files(patterns: Iterable[str], folder: str = "") -> list[str]:
    """Return the files of all patterns, each once. A pattern without a file is refused."""
    files: list[str] = []
    for pattern in patterns:
        matches = match_files(pattern, folder)
        if not matches:
            has_wildcards = glob.escape(pattern) != pattern
            if has_wildcards:
                raise InputError(f"no file matches {pattern}")
            require_file(os.path.join(folder, pattern))  # raises, and suggests a similar name
        files += matches
    return list(dict.fromkeys(map(os.path.normpath, files)))


def stimulus_files(recordings: Iterable[str]) -> list[str]:
    """Return the files that ABF recordings name in their headers, and that lie beside them."""
    files: list[str] = []
    for recording in map(Path, recordings):
        with suppress(OSError):
            files += _stimulus_files_of(recording)
    return files


def _stimulus_files_of(recording: Path) -> list[str]:
    with recording.open("rb") as file:
        header = file.read(_ABF_HEADER_BYTES)
    if not header.startswith(b"ABF"):
        return []
    return sorted(
        str(neighbour)
        for neighbour in recording.parent.iterdir()
        if neighbour.suffix.lower() in _STIMULUS_SUFFIXES and os.fsencode(neighbour.name) in header
    )
