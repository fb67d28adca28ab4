"""Writing an export into a folder."""

import os
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path

from bio2if.errors import InputError, unknown
from bio2if.export.brian2 import brian2_files
from bio2if.export.contents import MARK, Adjustable, contents
from bio2if.export.nest import nest_files
from bio2if.export.neuron import neuron_files
from bio2if.files.outputs import atomic
from bio2if.files.ownership import require_replaceable, signed
from bio2if.reduction.base import Neuron

TARGETS = {"brian2": brian2_files, "neuron": neuron_files, "nest": nest_files}
_EXAMPLES = (
    '"""Drive the neuron with a',
    '"""Drive one neuron with a',
    '"""A small random network:',
)


def export(
    neuron: Neuron,
    to: str,
    folder: str | os.PathLike[str],
    conductances: Adjustable = (),
    force: bool = False,
) -> list[Path]:
    """Write the neuron for a simulator, and return the files; see `Neuron.export`."""
    if to not in TARGETS:
        raise InputError(unknown("simulator", to, TARGETS))
    if not isinstance(neuron, Neuron):
        raise InputError("only a reduced neuron can be exported; make one with `bio2if reduce`")
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"cannot export into {folder}: it is a file; give a folder")
    kind = f"export for {to}"
    files = {
        Path(folder, name): signed(str(content), kind) if name.endswith(".py") else content
        for name, content in TARGETS[to](contents(neuron, conductances)).items()
    }
    for path, content in files.items():
        same = path.is_file() and path.read_text("utf-8", "replace") == content
        if not same and not _is_unsigned_export(path, to):
            require_replaceable(path, kind, force)
    replaced = _earlier_sources(Path(folder), files)
    with ExitStack() as stack:  # no file is replaced until all are written
        for path, content in files.items():
            stack.enter_context(atomic(path)).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
    # Python trusts its bytecode if the source has the same size and second.
    for file in (*replaced, *Path(folder).glob("__pycache__/reduced_neuron.*.pyc")):
        file.unlink(missing_ok=True)
    return list(files)


def _is_unsigned_export(file: Path, to: str) -> bool:
    """Tell an export's file from before they were signed, by its opening and its module's."""
    module = file.with_name("reduced_neuron.py")
    if not (file.is_file() and module.is_file()):
        return False
    own, text = (path.read_text("utf-8", "replace") for path in (file, module))
    opening = text.partition("\n")[0].lower()
    unsigned = f"for {to}, {MARK}" in opening and "# Written by bio2if" not in text
    return unsigned and (file == module or own.startswith(_EXAMPLES))


def _earlier_sources(folder: Path, new: Collection[Path]) -> list[Path]:
    """Return what an earlier export of the same cell to the same simulator would leave behind.

    Its models have other digests in their names, and would be compiled along with the new ones.
    """
    module = folder / "reduced_neuron.py"
    text = module.read_text(encoding="utf-8", errors="replace") if module.is_file() else ""
    found = [folder / "table.npy"] if MARK in text and '"table.npy"' in text else []
    for model in (file for file in new if file.suffix in (".mod", ".nestml")):
        for file in folder.glob(f"{model.stem.rsplit('_', 1)[0]}*{model.suffix}"):
            ours = MARK.encode() in file.read_bytes()[:400] and f'"{file.stem}"' in text
            if ours and file not in new:
                found += [file, file.with_suffix(".h")]
    return found
