"""Getting a public cell's model files or recordings from their repository, at one commit."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bio2if.errors import InputError
from bio2if.study.pipeline.patterns import files_of, matching

_SUFFIXES = (".nml", ".xml", ".yaml", ".yml")
_PATIENCE = 900  # s


def _git(folder: str, *arguments: str, given: bytes = b"") -> bytes:
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0", "GIT_LFS_SKIP_SMUDGE": "1"}
    command = ["git", "-C", folder, "-c", "core.symlinks=false", *arguments]
    return subprocess.run(
        command, input=given, check=True, capture_output=True, env=environment, timeout=_PATIENCE
    ).stdout


def _check_out(source: str, commit: str, folder: str, paths: Sequence[str] | None) -> None:
    """Check out the files that `paths` name, or without those all model files."""
    _git(folder, "init", "--quiet")
    _git(folder, "remote", "add", "--", "origin", source)
    try:
        _git(folder, "fetch", "--depth=1", "--filter=blob:none", "origin", commit)
    except subprocess.CalledProcessError:  # not every server hands out a commit by its name
        _git(folder, "fetch", *["--filter=blob:none"] * (paths is not None), "origin")
    if paths is None:
        wanted = [f"*{suffix}" for suffix in _SUFFIXES]
    else:  # by their own names, since git would take a folder that matches with all that it holds
        listed = os.fsdecode(_git(folder, "ls-tree", "-rz", "--name-only", commit)).split("\0")
        names = (name for path in paths for name in matching(path, listed))
        wanted = ["/" + re.sub(r"([][*?\\ ])", r"\\\1", name) for name in names]
    lines = os.fsencode("".join(f"{line}\n" for line in wanted))
    _git(folder, "sparse-checkout", "set", "--no-cone", "--stdin", given=lines)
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


@contextmanager
def _opened(source: str, commit: str, paths: Sequence[str] | None = None) -> Iterator[str]:
    """Yield a folder with the files of `_check_out`: a plain one itself, or a temporary one."""
    if is_plain_folder(source):
        yield source
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            origin = str(Path(source).resolve()) if Path(source).exists() else source
            _check_out(origin, commit, folder, paths)
        except FileNotFoundError:
            raise InputError(f"getting {source} needs git, which is not installed") from None
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            cause = " ".join((error.stderr or b"it took too long").decode(errors="replace").split())
            raise InputError(
                f"cannot get commit {commit} of {source}: {cause[-300:]} "
                "A local copy can stand in, under `mirrors` in the config"
            ) from None
        yield folder


def _absent(source: str, commit: str, path: str) -> InputError:
    at = f" at commit {commit}" * (not is_plain_folder(source))
    return InputError(f"{source} has no file {path}{at}")


def _copy(files: Iterable[Path], root: str, target: str) -> None:
    for file in files:
        copy = Path(target, file.relative_to(root))
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


def fetch(source: str, commit: str, path: str, target: str) -> None:
    """Copy the model files of `source`, a git URL or a folder, which must hold `path`."""
    with _opened(source, commit) as root:
        if not Path(root, path.partition("#")[0]).is_file():
            raise _absent(source, commit, path)
        _copy(model_files_in(root), root, target)


def fetch_files(source: str, commit: str, paths: Sequence[str], target: str) -> None:
    """Copy the files that `paths` name, which may be patterns. Git asks for no other file."""
    with _opened(source, commit, paths) as root:
        for path in paths:
            if not (files := files_of(path, root)):
                raise _absent(source, commit, path)
            _copy(map(Path, files), root, target)
