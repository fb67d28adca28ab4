"""Telling an earlier output of the same kind, which may be replaced, from any other file."""

import hashlib
import os
import re
from pathlib import Path

from bio2if.errors import InputError

ANALYSIS = "bio2if analysis"  # the attribute `format` of the numbers of `analyse`
_RUN_HEADER = re.compile(rb"time \(ms\),V \(mV\),.*,spike_time \(ms\)\n")


def signed(text: str, kind: str) -> str:
    """Add a last line, as a comment, by which the text is known until somebody edits it."""
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"{text}# Written by bio2if: {kind} {digest}\n"


def picture_mark(kind: str) -> str:
    """Return the words in a picture's metadata that say what it is."""
    return f"bio2if {kind} figure"


def _is_dataset(file: Path, kind: str) -> bool:
    import netCDF4

    try:
        with netCDF4.Dataset(file) as dataset:
            if "bio2if" not in str(getattr(dataset, "versions", "")):
                return False
            if kind != "run":
                return str(getattr(dataset, "format", "")) == f"bio2if {kind}"
            return {"V", "I_app", "spike_time"} <= dataset.variables.keys()
    except (OSError, RuntimeError):
        return False


def is_earlier(file: Path, kind: str) -> bool:
    """Tell whether bio2if wrote a file as this kind of output."""
    if kind == "run" and file.suffix.lower() == ".csv":
        with file.open("rb") as stream:
            return bool(_RUN_HEADER.fullmatch(stream.readline(20_000).replace(b"\r", b"")))
    if kind in ("run", "reduced neuron") or file.suffix.lower() == ".nc":
        return _is_dataset(file, kind)
    if file.stat().st_size > 100_000_000:
        return False
    content = file.read_bytes()
    if file.suffix.lower() in (".png", ".pdf", ".svg"):
        return picture_mark(kind).encode() in content
    text = content.decode(errors="replace").replace("\r\n", "\n")
    return signed(text[: text.rfind("\n", 0, -1) + 1], kind) == text


def is_unmarked_scorecard(file: Path) -> bool:
    """Tell a scorecard's picture from before they were marked, by its width and its maker."""
    if not (file.is_file() and os.access(file, os.R_OK)):
        return False
    with file.open("rb") as stream:
        start = stream.read(300)
    return start[16:20] == (1400).to_bytes(4) and b"Matplotlib" in start and b"bio2if" not in start


def require_replaceable(path: str | os.PathLike[str], kind: str, force: bool = False) -> None:
    """Refuse to write over anything but an empty file or an earlier output of this kind."""
    file = Path(path)
    try:
        if force or not file.is_file() or not file.stat().st_size or is_earlier(file, kind):
            return
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    raise InputError(
        f"{file} exists, and is no {kind} as bio2if wrote it; choose another name, or replace it "
        "with --force (force=True in Python)"
    )
