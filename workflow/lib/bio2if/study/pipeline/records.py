"""What made each result, kept beside the results so that any later run can check it.

A job that succeeds leaves a record: a digest of its settings, code and inputs, and one of each
output. Its results are current for as long as the same can be said of the config and of the disk.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from bio2if.files.outputs import write_text
from bio2if.files.paths import file_names_only

SIGNAL = ".snakemake/stale"
"""An input of every job. It counts as changed for those whose results are not current."""


def content(path: str) -> str | None:
    """Return a digest of a file or of a folder's files, or None if there is nothing."""
    if os.path.isdir(path):
        files = sorted(file for file in Path(path).rglob("[!.]*") if file.is_file())
        return _short(repr([(str(f.relative_to(path)), content(str(f))) for f in files]).encode())
    try:
        found = os.stat(path)
        return _content(path, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
    except OSError:
        return None


@lru_cache(maxsize=100_000)
def _content(path: str, *_state: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _short(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class Job(NamedTuple):
    """A rule with its wildcards filled in. Its `params` hold the digest of its code."""

    rule: str
    wildcards: dict[str, str]
    params: Mapping[str, Any]
    inputs: list[str]
    outputs: list[str]
    record: str

    def digest(self) -> str:
        """Return a name for all that decides the outputs, with the inputs as they now are."""
        inputs = [content(file) for file in self.inputs if file != SIGNAL]
        return _short(json.dumps([self.wildcards, self.params, inputs], sort_keys=True).encode())

    def write_record(self, digest: str, **notes: Any) -> None:
        """Record that the outputs, as they now are, were made by what `digest` names."""
        outputs = {file: content(file) for file in self.outputs}
        inputs = [file for file in self.inputs if file != SIGNAL]
        record = {"rule": self.rule, "wildcards": self.wildcards, "digest": digest, **notes}
        record |= file_names_only({"params": self.params, "inputs": inputs}) | {"outputs": outputs}
        write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", self.record)

    def is_current(self) -> bool:
        """Tell whether this very job made the outputs from the present inputs."""
        record = read_record(self.record)
        outputs = {file: content(file) for file in self.outputs}
        return record.get("outputs") == outputs and record.get("digest") == self.digest()


def read_record(path: str | Path) -> dict[str, Any]:
    """Return a record; one that is missing or damaged is empty."""
    try:
        record = json.loads(Path(path).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def makers(folder: str | Path) -> dict[str, tuple[str, dict[str, str]]]:
    """Return the rule and the wildcards that made each file, by the records in a folder."""
    found: dict[str, tuple[str, dict[str, str]]] = {}
    for path in Path(folder).rglob("[!.]*.json"):
        # Another workflow's module may rename a rule, but not the folder of its records.
        rule, record = path.relative_to(folder).parts[0].removesuffix(".json"), read_record(path)
        found |= dict.fromkeys(record.get("outputs", ()), (rule, record.get("wildcards", {})))
    return found


def flattened(files: Any) -> Iterable[str]:
    """Yield the names in a rule's input, however they are nested or named."""
    if isinstance(files, str | os.PathLike):
        yield str(files)
    else:
        for item in files.values() if isinstance(files, Mapping) else files:
            yield from flattened(item)
