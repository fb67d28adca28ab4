"""Telling an earlier output of the same kind, which may be replaced, from any other file."""

import hashlib
import os
import re
from pathlib import Path

from bio2if.errors import InputError

ANALYSIS_FORMAT = (
    "bio2if analysis"  # the attribute `format` of the netCDF file that `analyse` writes
)
_RUN_HEADER = re.compile(rb"time \(ms\),V \(mV\),.*,spike_time \(ms\)\n")
_MAX_HEADER_BYTES = 20_000
_MAX_MARKED_BYTES = 100_000_000  # no picture, cell file or export is that large


def with_signature(text: str, kind: str) -> str:
    """Return text with a last line, a comment with its checksum, which any edit makes wrong."""
    checksum = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"{text}# Written by bio2if: {kind} {checksum}\n"


def picture_mark(kind: str) -> str:
    """Return the words in a picture's metadata that say what it is."""
    return f"bio2if {kind} figure"


def _is_earlier_dataset(file: Path, kind: str) -> bool:
    import netCDF4

    try:
        with netCDF4.Dataset(file) as dataset:
            if "bio2if" not in str(getattr(dataset, "versions", "")):
                return False
            if kind == "run":
                return {"V", "I_app", "spike_time"} <= dataset.variables.keys()
            return str(getattr(dataset, "format", "")) == f"bio2if {kind}"
    except (OSError, RuntimeError):
        return False


def _is_earlier_output(file: Path, kind: str) -> bool:
    """Tell whether bio2if wrote a file as this kind of output."""
    suffix = file.suffix.lower()
    if kind == "run" and suffix == ".csv":
        with file.open("rb") as stream:
            header = stream.readline(_MAX_HEADER_BYTES).replace(b"\r", b"")
        return bool(_RUN_HEADER.fullmatch(header))
    if kind in ("run", "reduced neuron") or suffix == ".nc":
        return _is_earlier_dataset(file, kind)
    if file.stat().st_size > _MAX_MARKED_BYTES:
        return False
    content = file.read_bytes()
    if suffix in (".png", ".pdf", ".svg"):
        return picture_mark(kind).encode() in content
    text = content.decode(errors="replace").replace("\r\n", "\n")
    without_last_line = text[: text.rfind("\n", 0, -1) + 1]
    return with_signature(without_last_line, kind) == text


def require_replaceable(path: str | os.PathLike[str], kind: str, force: bool = False) -> None:
    """Refuse to write over anything but an empty file or an earlier output of this kind."""
    file = Path(path)
    try:
        if force or not file.is_file():
            return
        if file.stat().st_size == 0 or _is_earlier_output(file, kind):
            return
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    raise InputError(
        f"{file} exists, and is no {kind} as bio2if wrote it; choose another name, or replace it "
        "with --force (force=True in Python)"
    )
