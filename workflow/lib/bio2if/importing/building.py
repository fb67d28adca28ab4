"""Getting a model ready to run: checking its file, and finding and building its .mod files."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from bio2if.cells.neuroml.document import OTHER_ROOTS
from bio2if.cells.other_formats import describe_other_format
from bio2if.cells.reading import DATA_SUFFIXES
from bio2if.errors import Assumption, InputError
from bio2if.files.inputs import require_file
from bio2if.importing.nrnivmodl import build_library, libraries_in
from bio2if.importing.stand_ins import UncompiledFile

_EXPORT_OPENING = re.compile(r"^The reduced neuron \w+, made by bio2if", re.M)
_DECLARED_NAME = re.compile(r"\b(?:SUFFIX|POINT_PROCESS|ARTIFICIAL_CELL)\s+(\w+)")
_XML_TAG = re.compile(r"<(?:\w+:)?(\w+)")
_ROOT_WITHIN = 10_000  # characters from the start of an XML file, that are searched for its root
_CODE_SUFFIXES = (".hoc", ".oc", ".tem", ".py")
_FOLDERS_SHOWN = 8  # in a message


class BuiltMechanisms(NamedTuple):
    """A model's `folder` of .mod files, the `library` to load, and the files that this lacks."""

    folder: Path | None = None
    library: Path | None = None
    uncompiled: tuple[UncompiledFile, ...] = ()


def require_model(path: Path) -> None:
    """Refuse a file that is known to be neither hoc nor Python for NEURON, and say what it is."""
    description = describe_other_format(require_file(path))
    if description:
        raise InputError(f"{path}: this is {description}")
    if path.suffix.lower() not in DATA_SUFFIXES:
        return
    root = _XML_TAG.search(path.read_text("latin-1")[:_ROOT_WITHIN])
    description = OTHER_ROOTS.get(root[1]) if root else None
    if description:
        raise InputError(f"{path}: this is {description}, and no hoc or Python file for NEURON")
    raise InputError(
        f"{path}: import takes the hoc or Python file that builds a cell in NEURON; "
        "cell files and NeuroML need no import"
    )


def prepare_mechanisms(model: Path, folder: Path | None, scratch: Path) -> BuiltMechanisms:
    """Find a model's .mod files unless their `folder` is given, and compile them if need be."""
    folder = folder or _find_mod_folder(model)
    if folder is None:  # the model may still come with a library
        libraries = libraries_in(model.resolve().parent)
        return BuiltMechanisms(library=libraries[0] if libraries else None)
    if libraries_in(folder) and b"nrn_load_dll" in model.read_bytes():  # it loads its own build
        return BuiltMechanisms(folder)
    library, uncompiled = build_library(folder, scratch)
    for failure in uncompiled:
        warnings.warn(
            f"This NEURON cannot compile {failure.file}, so it is left out; mend it if the model "
            f"needs it. It said: {failure.complaint}",
            Assumption,
            stacklevel=2,
        )
    return BuiltMechanisms(folder, library, tuple(uncompiled))


def _find_mod_folder(model: Path) -> Path | None:
    """Return the folder of .mod files: at or just below the model's, or else the current one."""
    for home in dict.fromkeys([model.resolve().parent, Path.cwd().resolve()]):
        for pattern in ("*.mod", "*/*.mod"):
            folders = _candidate_folders(model, list(home.glob(pattern)))
            if len(folders) > 1:
                names = sorted(folder.name for folder in folders)[:_FOLDERS_SHOWN]
                raise InputError(
                    f"{', '.join(names)} in {home} all hold .mod files; choose with --mechanisms"
                )
            if folders:
                return folders.pop()
    return None


def _candidate_folders(model: Path, mod_files: list[Path]) -> set[Path]:
    """Return the folders of those .mod files that may be the model's.

    Exports and the folders of earlier builds do not count. Of several folders, only those count
    that have a mechanism which the model's code names.
    """
    texts = {file: file.read_text("latin-1") for file in mod_files if file.is_file()}
    texts = {file: text for file, text in texts.items() if not _EXPORT_OPENING.search(text)}
    folders = {file.parent for file in texts}
    folders = {folder for folder in folders if not _is_build_folder(folder)}
    if len(folders) > 1:
        words = _words_of_model(model)
        used = [file for file in texts if not words.isdisjoint(_DECLARED_NAME.findall(texts[file]))]
        folders &= {file.parent for file in used}
    return folders


def _is_build_folder(folder: Path) -> bool:
    """Tell a folder such as x86_64, into which nrnivmodl may have copied the .mod files."""
    return any(folder in library.parents for library in libraries_in(folder.parent))


def _words_of_model(model: Path) -> set[str]:
    """Return the words in a model's file, and in the files beside it that it names, and so on."""
    neighbours = [file for file in model.parent.iterdir() if file.suffix in _CODE_SUFFIXES]
    files = [model]
    words: set[str] = set()
    for file in files:  # the list grows meanwhile
        words.update(re.findall(r"\w+", file.read_text("latin-1")))
        for neighbour in neighbours:
            if neighbour.stem in words and neighbour.is_file() and neighbour not in files:
                files.append(neighbour)
    return words
