"""Compiling .mod files with NEURON's nrnivmodl, outside their folder, and caching the result."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bio2if.errors import InputError
from bio2if.files.cache import cache_folder
from bio2if.importing.stand_ins import FILE_PREFIX, UncompiledFile, replace_with_stand_in

_LIBRARY_PATTERNS = ("*/libnrnmech.*", "*/.libs/libnrnmech.*", "nrnmech.dll")
_INCLUDED_FILE = re.compile(r'(?m)^\s*(?:INCLUDE|#\s*include)\s*["<]([^/">][^">]*)[">]')
_UNCOMPILED_LIST = "uncompiled.json"  # beside a cached library
# In nrnivmodl's output:
_COLOUR_CODE = re.compile(r"\x1b\[\d*m")
_ERROR_LINE = re.compile(r"(?im)^.*(?:error:|at line \d+|not found|no such file).*$")
_FAILED_TARGET = re.compile(r"\*\*\* \[(?:.*[ /])?(.+)\.(?:o|cpp)\] Error")
_LINES_SHOWN = 6
_LONGEST_LINE = 200  # characters


def libraries_in(folder: Path) -> list[Path]:
    """Return the libraries that nrnivmodl has left when it was run in a folder."""
    libraries = []
    for pattern in _LIBRARY_PATTERNS:
        libraries += sorted(folder.glob(pattern))
    return libraries


def build_library(folder: Path, scratch: Path) -> tuple[Path | None, list[UncompiledFile]]:
    """Return a folder's mechanisms as a library, and the files that could not be compiled.

    Both are cached for as long as the files and NEURON are the same.
    """
    sources = _source_files(folder)
    cache = _cache_folder_for(sources)
    with suppress(OSError, ValueError):  # not cached yet, or damaged
        rows = json.loads((cache / _UNCOMPILED_LIST).read_bytes())
        uncompiled = [UncompiledFile(*row) for row in rows]
        cached = libraries_in(cache)
        if cached:
            return cached[0], uncompiled

    root = Path(tempfile.mkdtemp(dir=scratch))
    for relative_path, file in sources.items():
        (root / relative_path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, root / relative_path)
    first_mod_file = next(iter(sources))
    work = root / first_mod_file.parent
    uncompiled = _compile(work, folder)
    libraries = libraries_in(work)
    if not libraries:
        if any(work.glob("*.mod")):
            raise InputError(f"{folder}: nrnivmodl made no library")
        return None, uncompiled

    library = libraries[0]
    with suppress(OSError):  # it is only compiled again next time
        target = cache / library.relative_to(work)
        target.parent.mkdir(parents=True, exist_ok=True)
        (cache / _UNCOMPILED_LIST).write_text(json.dumps(uncompiled), "utf-8")
        unfinished = target.with_name(f"{os.getpid()}.part")  # no other process must load half
        shutil.copyfile(library, unfinished)
        os.replace(unfinished, target)
    return library, uncompiled


def _source_files(folder: Path) -> dict[Path, Path]:
    """Return the .mod files and then those that they include, by their paths from a common root."""
    home = folder.resolve()
    files = sorted(home.glob("*.mod"))
    if not files:
        raise InputError(f"{folder}: it holds no .mod files")
    for file in files:  # the list grows meanwhile
        for name in _INCLUDED_FILE.findall(file.read_text("latin-1")):
            candidates = {Path(os.path.normpath(base / name)) for base in (home, file.parent)}
            files += sorted(path for path in candidates if path.is_file() and path not in files)
    root = os.path.commonpath([file.parent for file in files])
    return {file.relative_to(root): file for file in files}


def _cache_folder_for(sources: dict[Path, Path]) -> Path:
    digest = hashlib.sha256(_describe_installation().encode())
    for relative_path, file in sources.items():
        digest.update(repr((relative_path.as_posix(), file.read_bytes())).encode())
    return cache_folder() / "mechanisms" / digest.hexdigest()[:16]


def _describe_installation() -> str:
    """Return what tells one installation of NEURON from another, however it was installed.

    NEURON is not imported for that, since it would load any mechanisms in the current folder.
    """
    spec: Any = find_spec("neuron")
    package_file = Path(spec.origin).resolve()
    files = [package_file, *sorted(package_file.parent.glob("hoc*"))]
    return repr([(str(file), file.stat().st_size, file.stat().st_mtime) for file in files])


def _compile(work: Path, original_folder: Path) -> list[UncompiledFile]:
    """Compile the .mod files in `work`. Those that fail are replaced by stand-ins, and returned."""
    output = _run_nrnivmodl(work)
    if output is None:
        return []
    errors = _ERROR_LINE.findall(output)
    failed_targets = _FAILED_TARGET.findall(output)
    failed_files = [file for file in sorted(work.glob("*.mod")) if file.stem in failed_targets]
    # mod_func only lists the files' names. If it fails though those are valid, the compiler does.
    names_are_valid = all(file.stem.isidentifier() for file in failed_files)
    if not failed_files or ("mod_func" in failed_targets and names_are_valid):
        lines = errors[:_LINES_SHOWN] or output.splitlines()[-_LINES_SHOWN:]
        shown = "\n".join(line[:_LONGEST_LINE] for line in lines)
        raise InputError(
            f"{original_folder}: NEURON cannot compile its mechanisms; that needs make and a C++ "
            f"compiler, and .mod files that this NEURON accepts. It said:\n{shown}"
        )

    uncompiled = []
    for file in failed_files:
        if file.name.startswith(FILE_PREFIX):  # a stand-in; the model then meets an unknown name
            file.unlink()
        else:
            complaint = _complaint_about(file, errors)
            uncompiled.append(UncompiledFile(file.name, complaint, replace_with_stand_in(file)))
    if any(work.glob("*.mod")):
        uncompiled += _compile(work, original_folder)
    return uncompiled


def _run_nrnivmodl(work: Path) -> str | None:
    """Run nrnivmodl in a folder. Returns what it has printed if it fails, and else None."""
    search_path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    program = shutil.which("nrnivmodl", path=search_path)
    if program is None:
        raise InputError("NEURON's nrnivmodl is not on the PATH")
    result = subprocess.run(
        [program],
        cwd=work,
        env=os.environ | {"MAKEFLAGS": "-k", "LC_ALL": "C"},  # so that it names every failure
        stdin=subprocess.DEVNULL,
        capture_output=True,
        errors="replace",
    )
    if result.returncode == 0:
        return None
    return _COLOUR_CODE.sub("", result.stdout + result.stderr).replace(f"{work}/", "")


def _complaint_about(file: Path, errors: list[str]) -> str:
    """Return the first error that names a file, else the first of all."""
    mention = re.compile(rf"\b{re.escape(file.stem)}\.(mod|cpp)")
    relevant = [line for line in errors if mention.search(line)] or errors
    return relevant[0].strip()[:_LONGEST_LINE] if relevant else ""
