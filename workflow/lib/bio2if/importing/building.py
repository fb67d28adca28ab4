"""Finding a model's .mod files, and compiling them outside its folder."""

import hashlib
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from bio2if.errors import InputError
from bio2if.runtime.kernel_cache import cache_folder

_LIBRARIES = ("*/libnrnmech.*", "*/.libs/libnrnmech.*", "nrnmech.dll")


def mechanisms(model: Path, folder: Path | None, scratch: Path) -> tuple[Path | None, Path | None]:
    """Return the folder of a model's mechanisms, and the library to load, if either is needed."""
    if (folder := folder or _folder(model)) is None:
        return None, _library(model.resolve().parent)
    if _library(folder) and b"nrn_load_dll" in model.read_bytes():  # it loads its own build
        return folder, None
    return folder, _built(folder, scratch)


def _folder(model: Path) -> Path | None:
    """Return the folder of .mod files: the model's, else the current one, else one below those."""
    homes = list(dict.fromkeys([model.resolve().parent, Path.cwd().resolve()]))
    for home in homes:
        for pattern in ("*.mod", "*/*.mod"):
            folders = sorted({file.parent for file in home.glob(pattern)})
            if len(folders := [one for one in folders if not _library(one.parent, one)]) > 1:
                raise InputError(
                    f"{', '.join(one.name for one in folders[:8])} in {home} all hold .mod files; "
                    "choose with --mechanisms"
                )
            if folders:
                return folders[0]
    return None


def _library(folder: Path, within: Path | None = None) -> Path | None:
    found = (file for pattern in _LIBRARIES for file in sorted(folder.glob(pattern)))
    return next((file for file in found if within is None or within in file.parents), None)


def _sources(folder: Path) -> list[Path]:
    """Return the .mod files and the files that they include."""
    files = sorted(folder.glob("*.mod"))
    if not files:
        raise InputError(f"{folder}: it holds no .mod files")
    for file in files:  # grows by the included ones
        names = re.findall(r'(?m)^\s*INCLUDE\s+"([^"/]+)"', file.read_text("latin-1"))
        files += [one for name in names if (one := folder / name).is_file() and one not in files]
    return files


def _built(folder: Path, scratch: Path) -> Path:
    """Return a folder's mechanisms as a library, which is kept for as long as they are the same."""
    files, digest = _sources(folder), hashlib.sha256(version("neuron").encode())
    for file in files:
        digest.update(repr((file.name, file.read_bytes())).encode())
    kept = cache_folder() / "mechanisms" / digest.hexdigest()[:16]
    if found := _library(kept):
        return found
    work = Path(tempfile.mkdtemp(dir=scratch))
    for file in files:
        shutil.copyfile(file, work / file.name)
    _compile(work, folder)
    if (built := _library(work)) is None:
        raise InputError(f"{folder}: nrnivmodl made no library")
    with suppress(OSError):  # it is only compiled again next time
        target = kept / built.relative_to(work)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(shutil.copyfile(built, target.with_name(f"{os.getpid()}.part")), target)
    return built


def _compile(work: Path, folder: Path) -> None:
    search = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    if (program := shutil.which("nrnivmodl", path=search)) is None:
        raise InputError("NEURON's nrnivmodl is not on the PATH")
    done = subprocess.run(
        [program], cwd=work, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
    )
    if done.returncode:
        lines = re.sub(r"\x1b\[\d*m", "", done.stdout + done.stderr).replace(f"{work}/", "")
        causes = re.findall(r"(?im)^.*(?:error:|at line \d+|not found|no such file).*$", lines)
        shown = "\n".join(line[:200] for line in causes[:6] or lines.splitlines()[-6:])
        raise InputError(
            f"{folder}: NEURON cannot compile its mechanisms; that needs make and a C++ compiler, "
            f"and .mod files that this NEURON accepts. It said:\n{shown}"
        )
