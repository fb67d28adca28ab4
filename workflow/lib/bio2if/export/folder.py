"""Writing an export into a folder, where it replaces nothing but an earlier export."""

import os
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path

from bio2if.errors import InputError, unknown_name
from bio2if.export.brian2 import brian2_files
from bio2if.export.model import prepare_export
from bio2if.export.nest import nest_files
from bio2if.export.neuron import neuron_files
from bio2if.files.outputs import atomic_write
from bio2if.files.ownership import require_replaceable, with_signature
from bio2if.reduction.neuron import Adjustable, Neuron

SIMULATORS = {"brian2": brian2_files, "neuron": neuron_files, "nest": nest_files}
_MARK = b"made by bio2if"  # opens each model's source, so that a later export may clear it away
_MARK_WITHIN = 400  # bytes from the start of the file


def export(
    neuron: Neuron,
    to: str,
    folder: str | os.PathLike[str],
    conductances: Adjustable = (),
    force: bool = False,
) -> list[Path]:
    """Write the neuron for a simulator, and return the files; see `Neuron.export`."""
    if to not in SIMULATORS:
        raise InputError(unknown_name("simulator", to, SIMULATORS))
    if not isinstance(neuron, Neuron):
        raise InputError("only a reduced neuron can be exported; make one with `bio2if reduce`")
    destination = Path(folder)
    if destination.exists() and not destination.is_dir():
        raise InputError(f"cannot export into {folder}: it is a file; give a folder")

    kind = f"export for {to}"
    model = prepare_export(neuron, conductances)
    files = {}
    for name, text in SIMULATORS[to](model).items():
        files[destination / name] = with_signature(text, kind) if name.endswith(".py") else text
    for path, text in files.items():
        if _text_if_any(path) != text:
            require_replaceable(path, kind, force)

    superseded = _superseded_sources(destination, files)
    with ExitStack() as stack:  # no file is replaced until all are written
        for path, text in files.items():
            temporary = stack.enter_context(atomic_write(path))
            temporary.write_bytes(text.encode())
    # Python trusts its bytecode if the source has the same size and second.
    bytecode = destination.glob("__pycache__/reduced_neuron.*.pyc")
    for path in (*superseded, *bytecode):
        path.unlink(missing_ok=True)
    return list(files)


def _text_if_any(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""


def _superseded_sources(folder: Path, new_files: Collection[Path]) -> list[Path]:
    """Return the sources of an earlier export of the same cell to the same simulator.

    They have other digests in their names, and would be compiled along with the new ones.
    """
    earlier_module = _text_if_any(folder / "reduced_neuron.py")
    superseded = []
    for source in new_files:
        if source.suffix not in (".mod", ".nestml"):
            continue
        name_without_digest = source.stem.rsplit("_", 1)[0]
        for path in folder.glob(f"{name_without_digest}*{source.suffix}"):
            is_marked = _MARK in path.read_bytes()[:_MARK_WITHIN]
            is_named_by_module = f'"{path.stem}"' in earlier_module
            if is_marked and is_named_by_module and path not in new_files:
                superseded += [path, path.with_suffix(".h")]
    return superseded
