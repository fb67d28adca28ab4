"""What made each result, kept beside the results so that any later run can check it.

A job that succeeds leaves a *record*: one digest of its settings, code and inputs, and one of each
output. Its results are *current* as long as the config and the disk still give those digests.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from bio2if.files.outputs import write_text
from bio2if.files.paths import file_names_only

STALE_MARKER = ".snakemake/stale"
"""An input of every job, which counts as changed for those whose results are not current."""

_DIGEST_LENGTH = 16  # hex digits


class RuleJob(NamedTuple):
    """A rule with its wildcards filled in. Its `params` include a digest of its code."""

    rule_name: str
    wildcards: dict[str, str]
    params: Mapping[str, Any]
    inputs: list[str]
    outputs: list[str]
    record_file: str

    def digest(self) -> str:
        """Return a digest of all that decides the outputs, with the inputs as they now are."""
        inputs = [digest_content(file) for file in self._real_inputs()]
        return _digest_text(json.dumps([self.wildcards, self.params, inputs], sort_keys=True))

    def write_record(self, digest: str, **notes: Any) -> None:
        """Record that the outputs, as they now are, were made when the job had this `digest`."""
        record = {
            "rule": self.rule_name,
            "wildcards": self.wildcards,
            "digest": digest,
            **notes,
            **file_names_only({"params": self.params, "inputs": self._real_inputs()}),
            "outputs": self._output_digests(),
        }
        write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", self.record_file)

    def is_current(self) -> bool:
        """True if this very job made the present outputs from the present inputs."""
        record = _read_record(self.record_file)
        outputs_are_unchanged = record.get("outputs") == self._output_digests()
        return outputs_are_unchanged and record.get("digest") == self.digest()

    def _real_inputs(self) -> list[str]:
        return [file for file in self.inputs if file != STALE_MARKER]

    def _output_digests(self) -> dict[str, str | None]:
        return {file: digest_content(file) for file in self.outputs}


def recorded_jobs(folder: str | Path) -> dict[str, tuple[str, dict[str, str]]]:
    """Return the rule and the wildcards that made each file, by the records in a folder."""
    job_of_file = {}
    for path in Path(folder).rglob("[!.]*.json"):
        # Another workflow's module may rename a rule, but not the folder of its records.
        rule = path.relative_to(folder).parts[0].removesuffix(".json")
        record = _read_record(path)
        for file in record.get("outputs", ()):
            job_of_file[file] = (rule, record.get("wildcards", {}))
    return job_of_file


def _read_record(path: str | Path) -> dict[str, Any]:
    """Return a record; one that is missing or damaged is empty."""
    try:
        record = json.loads(Path(path).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def digest_content(path: str) -> str | None:
    """Return a digest of a file or of a folder's files, or None if there is neither."""
    if os.path.isdir(path):
        files = sorted(file for file in Path(path).rglob("[!.]*") if file.is_file())
        listing = [(str(file.relative_to(path)), digest_content(str(file))) for file in files]
        return _digest_text(repr(listing))
    try:
        stat = os.stat(path)
        return _digest_file(path, (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns))
    except OSError:
        return None


@lru_cache(maxsize=100_000)
def _digest_file(path: str, _size_and_dates: tuple[int, int, int]) -> str:
    """Return a file's digest. The second argument only makes the cache notice a change."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]


def _digest_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]
