"""Getting the NeuroML files of a public cell from its repository, at one commit."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from bio2if.errors import InputError

_SUFFIXES = (".nml", ".xml", ".yaml", ".yml")
_PATIENCE = 900  # s


def _git(folder: str, *arguments: str) -> None:
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0", "GIT_LFS_SKIP_SMUDGE": "1"}
    command = ["git", "-C", folder, "-c", "core.symlinks=false", *arguments]
    subprocess.run(command, check=True, capture_output=True, env=environment, timeout=_PATIENCE)


def _check_out(source: str, commit: str, folder: str) -> None:
    _git(folder, "init", "--quiet")
    _git(folder, "remote", "add", "--", "origin", source)
    _git(folder, "sparse-checkout", "set", "--no-cone", *(f"*{suffix}" for suffix in _SUFFIXES))
    try:
        _git(folder, "fetch", "--depth=1", "--filter=blob:none", "origin", commit)
    except subprocess.CalledProcessError:  # not every server hands out a commit by its name
        _git(folder, "fetch", "origin")
    _git(folder, "checkout", "--detach", commit)


def is_plain_folder(source: str) -> bool:
    """Tell whether a source is a folder without git's history, which has no commit to pick."""
    path = Path(source)
    return path.is_dir() and not ((path / ".git").exists() or (path / "objects").is_dir())


def model_files_in(folder: str | os.PathLike[str]) -> list[Path]:
    """Return the files under a folder that a cell could be read from."""
    found = (file for file in sorted(Path(folder).rglob("*")) if file.suffix.lower() in _SUFFIXES)
    return [
        file for file in found if file.is_file() and ".git" not in file.relative_to(folder).parts
    ]


def fetch(source: str, commit: str, path: str, target: str) -> None:
    """Copy the model files of `source`, a git URL or a folder, which must hold `path`."""
    with tempfile.TemporaryDirectory() as folder:
        root = source if is_plain_folder(source) else folder
        try:
            if root == folder:
                origin = str(Path(source).resolve()) if Path(source).exists() else source
                _check_out(origin, commit, folder)
        except FileNotFoundError:
            raise InputError(f"getting {source} needs git, which is not installed") from None
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            cause = " ".join((error.stderr or b"it took too long").decode(errors="replace").split())
            raise InputError(
                f"cannot get commit {commit} of {source}: {cause[-300:]} "
                "A local copy can stand in, under `mirrors` in the config"
            ) from None
        if not Path(root, path.partition("#")[0]).is_file():
            at = f" at commit {commit}" * (root == folder)
            raise InputError(f"{source} has no file {path}{at}")
        for file in model_files_in(root):
            copy = Path(target, file.relative_to(root))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
