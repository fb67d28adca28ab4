"""Telling a model's file, finding its .mod files, and compiling them outside its folder."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from bio2if.cells.neuroml.document import OTHER_ROOTS
from bio2if.cells.reading import other_format
from bio2if.errors import Assumption, InputError
from bio2if.files.inputs import require_file
from bio2if.importing.stand_ins import PREFIX, Uncompiled, replace_with_stand_in
from bio2if.runtime.kernel_cache import cache_folder

_LIBRARIES = ("*/libnrnmech.*", "*/.libs/libnrnmech.*", "nrnmech.dll")
_EXPORTED = re.compile(r"^The reduced neuron \w+, made by bio2if", re.M)
_DECLARED = re.compile(r"\b(?:SUFFIX|POINT_PROCESS|ARTIFICIAL_CELL)\s+(\w+)")
_INCLUDED = re.compile(r'(?m)^\s*(?:INCLUDE|#\s*include)\s*["<]([^/">][^">]*)[">]')
_UNCOMPILED = "uncompiled.json"


class Mechanisms(NamedTuple):
    """A model's `folder` of .mod files, the `library` to load, and the files that it lacks."""

    folder: Path | None = None
    library: Path | None = None
    uncompiled: tuple[Uncompiled, ...] = ()


def require_model(path: Path) -> None:
    """Refuse a file that is known to be neither hoc nor Python for NEURON, and say what it is."""
    if what := other_format(require_file(path)):
        raise InputError(f"{path}: this is {what}")
    if path.suffix.lower() in (".nml", ".xml", ".yaml", ".yml", ".nc"):
        root = re.search(r"<(?:\w+:)?(\w+)", path.read_text("latin-1")[:10_000])
        if what := OTHER_ROOTS.get(root[1] if root else ""):
            raise InputError(f"{path}: this is {what}, and no hoc or Python file for NEURON")
        raise InputError(
            f"{path}: import takes the hoc or Python file that builds a cell in NEURON; "
            "cell files and NeuroML need no import"
        )


def mechanisms(model: Path, folder: Path | None, scratch: Path) -> Mechanisms:
    """Find a model's mechanisms, and compile them if need be."""
    if (folder := folder or _folder(model)) is None:
        return Mechanisms(library=_library(model.resolve().parent))
    if _library(folder) and b"nrn_load_dll" in model.read_bytes():  # it loads its own build
        return Mechanisms(folder)
    library, uncompiled = _built(folder, scratch)
    for one in uncompiled:
        warnings.warn(
            f"This NEURON cannot compile {one.file}, so it is left out; mend it if the model "
            f"needs it. It said: {one.complaint}",
            Assumption,
            stacklevel=2,
        )
    return Mechanisms(folder, library, tuple(uncompiled))


def _folder(model: Path) -> Path | None:
    """Return the folder of .mod files: the model's, else the current one, else one below those.

    Exports do not count. Of several, only those count whose mechanisms the model's code names.
    """
    homes = list(dict.fromkeys([model.resolve().parent, Path.cwd().resolve()]))
    for home in homes:
        for pattern in ("*.mod", "*/*.mod"):
            texts = {x: x.read_text("latin-1") for x in home.glob(pattern) if x.is_file()}
            texts = {file: text for file, text in texts.items() if not _EXPORTED.search(text)}
            folders = {file.parent for file in texts}
            if len(folders := {one for one in folders if not _library(one.parent, one)}) > 1:
                words = _words(model)
                folders &= {x.parent for x in texts if words & {*_DECLARED.findall(texts[x])}}
            if len(folders) > 1:
                raise InputError(
                    f"{', '.join(sorted(one.name for one in folders)[:8])} in {home} all hold "
                    ".mod files; choose with --mechanisms"
                )
            if folders:
                return folders.pop()
    return None


def _words(model: Path) -> set[str]:
    """Return the words in a model's file, and in the files beside it that it names, and so on."""
    files, words = [model], set[str]()
    beside = [x for x in model.parent.iterdir() if x.suffix in (".hoc", ".oc", ".tem", ".py")]
    for file in files:  # grows by the named ones
        words |= set(re.findall(r"\w+", file.read_text("latin-1")))
        files += [x for x in beside if x.stem in words and x.is_file() and x not in files]
    return words


def _library(folder: Path, within: Path | None = None) -> Path | None:
    found = (file for pattern in _LIBRARIES for file in sorted(folder.glob(pattern)))
    return next((file for file in found if within is None or within in file.parents), None)


def _sources(folder: Path) -> dict[Path, Path]:
    """Return the .mod files and those that they include, by their paths from a common folder."""
    files = sorted((home := folder.resolve()).glob("*.mod"))
    if not files:
        raise InputError(f"{folder}: it holds no .mod files")
    for file in files:  # grows by the included ones
        for name in _INCLUDED.findall(file.read_text("latin-1")):
            places = {Path(os.path.normpath(one / name)) for one in (home, file.parent)}
            files += sorted(one for one in places if one.is_file() and one not in files)
    root = os.path.commonpath([file.parent for file in files])
    return {file.relative_to(root): file for file in files}


def _installation() -> str:
    """Return what tells one installation of NEURON from another, however it was installed.

    Importing it would load any mechanisms in the current folder.
    """
    spec: Any = find_spec("neuron")
    start = Path(spec.origin).resolve()
    files = [start, *sorted(start.parent.glob("hoc*"))]
    return repr([(str(file), file.stat().st_size, file.stat().st_mtime) for file in files])


def _built(folder: Path, scratch: Path) -> tuple[Path | None, list[Uncompiled]]:
    """Return a folder's mechanisms as a library, and those that it lacks.

    Both are kept for as long as the files and NEURON are the same.
    """
    files, digest = _sources(folder), hashlib.sha256(_installation().encode())
    for name, file in files.items():
        digest.update(repr((name.as_posix(), file.read_bytes())).encode())
    kept = cache_folder() / "mechanisms" / digest.hexdigest()[:16]
    with suppress(OSError, ValueError):  # not kept yet, or damaged
        uncompiled = [Uncompiled(*one) for one in json.loads((kept / _UNCOMPILED).read_bytes())]
        if library := _library(kept):
            return library, uncompiled

    root = Path(tempfile.mkdtemp(dir=scratch))
    for name, file in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, root / name)
    work = root / next(iter(files)).parent
    uncompiled = _compile(work, folder)
    library = _library(work)
    if library is None and any(work.glob("*.mod")):
        raise InputError(f"{folder}: nrnivmodl made no library")
    if library:
        with suppress(OSError):  # it is only compiled again next time
            target = kept / library.relative_to(work)
            target.parent.mkdir(parents=True, exist_ok=True)
            (kept / _UNCOMPILED).write_text(json.dumps(uncompiled), "utf-8")
            os.replace(shutil.copyfile(library, target.with_name(f"{os.getpid()}.part")), target)
    return library, uncompiled


def _compile(work: Path, folder: Path) -> list[Uncompiled]:
    """Compile the .mod files that can be, and stand-ins for the others, which it returns."""
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    if (program := shutil.which("nrnivmodl", path=search)) is None:
        raise InputError("NEURON's nrnivmodl is not on the PATH")
    done = subprocess.run(
        [program],
        cwd=work,
        env=os.environ | {"MAKEFLAGS": "-k", "LC_ALL": "C"},  # so that it names every failure
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
    )
    if not done.returncode:
        return []
    said = re.sub(r"\x1b\[\d*m", "", done.stdout + done.stderr).replace(f"{work}/", "")
    causes = re.findall(r"(?im)^.*(?:error:|at line \d+|not found|no such file).*$", said)
    failed = re.findall(r"\*\*\* \[(?:.*[ /])?(.+)\.(?:o|cpp)\] Error", said)
    # mod_func only lists the mechanisms, so where that fails the compiler is at fault.
    files = [file for file in sorted(work.glob("*.mod")) if file.stem in failed]
    if not files or ("mod_func" in failed and all(x.stem.isidentifier() for x in files)):
        shown = "\n".join(line[:200] for line in causes[:6] or said.splitlines()[-6:])
        raise InputError(
            f"{folder}: NEURON cannot compile its mechanisms; that needs make and a C++ compiler, "
            f"and .mod files that this NEURON accepts. It said:\n{shown}"
        )
    uncompiled = []
    for file in files:
        named = re.compile(rf"\b{re.escape(file.stem)}\.(mod|cpp)")
        cause = next(filter(named.search, causes), next(iter(causes), "")).strip()[:200]
        if file.name.startswith(PREFIX):  # the model then meets an unknown name
            file.unlink()
        else:
            uncompiled.append(Uncompiled(file.name, cause, replace_with_stand_in(file)))
    return uncompiled + (_compile(work, folder) if any(work.glob("*.mod")) else [])
