"""Keeping the user's folders out of what is written, since results are passed on."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

_MAX_NAME_LENGTH = 255  # characters, as file systems allow
# The root and the folders of a path within a sentence. A folder's name may hold blanks, but no
# blank at its end, and nothing that ends a sentence or a file's name before one.
_FOLDERS = re.compile(
    r"""
    (?<![^\s'"(\[=,])                                               # at the start of a word,
    (?: (?:file://|~\w*|\.\.)?/(?!\s) | [A-Za-z]:[/\\] | \\\\ )     # a root of Unix or Windows,
    (?: (?: (?!\.\w{1,4}[,:;]?\s|:\s) [^/\\\n] ){0,255}+ (?<!\s) [/\\] )*+  # and its folders
    """,
    re.VERBOSE,
)


def without_folders(text: str) -> str:
    """Return text in which each absolute path is only the name of its file.

    Examples
    --------
    >>> without_folders("/home/ada/My Data/a.abf, /tmp/b.abf: 3 mV / ms, in µA/cm²")
    'a.abf, b.abf: 3 mV / ms, in µA/cm²'
    """
    return _FOLDERS.sub(_drop_folders, text)


def _drop_folders(folders: re.Match[str]) -> str:
    """Return nothing in place of a match of `_FOLDERS`, unless it is a slash that divides."""
    after = folders.string[folders.end() : folders.end() + _MAX_NAME_LENGTH]
    is_path = folders[0] != "/" or re.match(r"[\w-]+\.\w", after)
    return "" if is_path else folders[0]


def file_names_only(settings: Any) -> Any:
    """Return nested settings in which each absolute path is only the name of its file.

    Examples
    --------
    >>> file_names_only({"files": ["/home/ada/a.abf", "data/b.abf"], "seed": 1})
    {'files': ['a.abf', 'data/b.abf'], 'seed': 1}
    """
    if isinstance(settings, Mapping):
        return {key: file_names_only(value) for key, value in settings.items()}
    if isinstance(settings, list | tuple):
        return [file_names_only(value) for value in settings]
    if isinstance(settings, str) and settings.startswith(("/", "~", "../", "file://")):
        return os.path.basename(settings.rstrip("/"))
    return settings


def number_duplicates(names: Iterable[str]) -> list[str]:
    """Return names with a number on each that repeats, as files of different folders may.

    Examples
    --------
    >>> number_duplicates(["a.abf", "b.abf", "a.abf"])
    ['a.abf (1 of 2)', 'b.abf', 'a.abf (2 of 2)']
    """
    names = list(names)
    totals = Counter(names)
    seen: Counter[str] = Counter()
    distinct_names = []
    for name in names:
        seen[name] += 1
        if totals[name] > 1:
            distinct_names.append(f"{name} ({seen[name]} of {totals[name]})")
        else:
            distinct_names.append(name)
    return distinct_names
