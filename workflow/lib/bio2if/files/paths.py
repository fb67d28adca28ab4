"""Keeping the user's folders out of what is written, since results are passed on."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

_LONGEST_NAME = 255
# The root and the folders of a path within a sentence. A folder's name may hold blanks, but no
# blank at its end, and nothing that ends a sentence or a file's name before one.
_FOLDERS = re.compile(
    r"""
    (?<![^\s'"(\[=,])
    (?: (?:file://|~\w*|\.\.)?/(?!\s) | [A-Za-z]:[/\\] | \\\\ )
    (?: (?: (?!\.\w{1,4}[,:;]?\s|:\s) [^/\\\n] ){0,255}+ (?<!\s) [/\\] )*+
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

    def shortened(match: re.Match[str]) -> str:
        name = text[match.end() : match.end() + _LONGEST_NAME]
        is_path = match[0] != "/" or re.match(r"[\w-]+\.\w", name)  # a lone / may divide
        return "" if is_path else match[0]

    return _FOLDERS.sub(shortened, text)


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


def numbered(names: Iterable[str]) -> list[str]:
    """Tell names apart that occur more than once, as files of different folders may.

    Examples
    --------
    >>> numbered(["a.abf", "b.abf", "a.abf"])
    ['a.abf (1 of 2)', 'b.abf', 'a.abf (2 of 2)']
    """
    names = list(names)
    totals, seen, distinct = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name} ({seen[name]} of {totals[name]})" if totals[name] > 1 else name)
    return distinct
