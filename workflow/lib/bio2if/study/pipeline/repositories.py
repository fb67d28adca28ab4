"""Getting a public cell's model files or recordings from their repository, at one commit.

A *source* is a git URL, a local repository, or a plain folder that stands in for one.
"""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bio2if.errors import InputError
from bio2if.study.pipeline.patterns import match_files, match_paths

_MODEL_SUFFIXES = (".nml", ".xml", ".yaml", ".yml")
_GIT_TIMEOUT = 900  # s for each command, enough for a large repository on a slow line
_SHOWN_ERROR_LENGTH = 300  # characters from the end of git's message


def fetch_model_files(source: str, commit: str, path: str, target: str) -> None:
    """Copy all model files of `source` into the folder `target`. `path` must be among them."""
    file, _, _ = path.partition("#")  # what follows names a cell within the file
    with _files_at_commit(source, commit) as root:
        if not Path(root, file).is_file():
            raise _missing_file_error(source, commit, path)
        _copy_files(model_files_in(root), root, target)


def fetch_files(source: str, commit: str, patterns: Sequence[str], target: str) -> None:
    """Copy the files that match `patterns` into the folder `target`. Git asks for no other file."""
    with _files_at_commit(source, commit, patterns) as root:
        for pattern in patterns:
            files = match_files(pattern, root)
            if not files:
                raise _missing_file_error(source, commit, pattern)
            _copy_files(map(Path, files), root, target)


def is_plain_folder(source: str) -> bool:
    """True if a source is a folder without git's history, which has no commit to pick."""
    path = Path(source)
    is_repository = (path / ".git").exists() or (path / "objects").is_dir()
    return path.is_dir() and not is_repository


def model_files_in(folder: str | os.PathLike[str]) -> list[Path]:
    """Return the files under a folder that a cell could be read from."""
    files = []
    for file in sorted(Path(folder).rglob("*")):
        is_model = file.suffix.lower() in _MODEL_SUFFIXES and file.is_file()
        if is_model and ".git" not in file.relative_to(folder).parts:
            files.append(file)
    return files


@contextmanager
def _files_at_commit(
    source: str, commit: str, patterns: Sequence[str] | None = None
) -> Iterator[str]:
    """Yield a temporary folder with the files of `_check_out`, or a plain folder itself."""
    if is_plain_folder(source):
        yield source
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            remote = str(Path(source).resolve()) if Path(source).exists() else source
            _check_out(remote, commit, folder, patterns)
        except FileNotFoundError:
            raise InputError(f"getting {source} needs git, which is not installed") from None
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            message = (error.stderr or b"it took too long").decode(errors="replace")
            cause = " ".join(message.split())[-_SHOWN_ERROR_LENGTH:]
            raise InputError(
                f"cannot get commit {commit} of {source}: {cause} "
                "A local copy can stand in, under `mirrors` in the config"
            ) from None
        yield folder


def _check_out(remote: str, commit: str, folder: str, patterns: Sequence[str] | None) -> None:
    """Check out the files that match `patterns`, or without those all model files."""
    _git(folder, "init", "--quiet")
    _git(folder, "remote", "add", "--", "origin", remote)
    try:
        _git(folder, "fetch", "--depth=1", "--filter=blob:none", "origin", commit)
    except subprocess.CalledProcessError:  # not every server hands out a commit by its name
        if patterns is None:
            _git(folder, "fetch", "origin")
        else:
            _git(folder, "fetch", "--filter=blob:none", "origin")

    if patterns is None:
        wanted = [f"*{suffix}" for suffix in _MODEL_SUFFIXES]
    else:
        wanted = _sparse_checkout_lines(folder, commit, patterns)
    lines = os.fsencode("".join(f"{line}\n" for line in wanted))
    _git(folder, "sparse-checkout", "set", "--no-cone", "--stdin", stdin=lines)
    _git(folder, "checkout", "--detach", commit)


def _sparse_checkout_lines(folder: str, commit: str, patterns: Sequence[str]) -> list[str]:
    """Name each matching file to git, which would take a matching folder with all that it holds."""
    listing = _git(folder, "ls-tree", "-rz", "--name-only", commit)
    all_paths = os.fsdecode(listing).split("\0")
    lines = []
    for pattern in patterns:
        for path in match_paths(pattern, all_paths):
            escaped = re.sub(r"([][*?\\ ])", r"\\\1", path)
            lines.append(f"/{escaped}")
    return lines


def _git(folder: str, *arguments: str, stdin: bytes = b"") -> bytes:
    """Run git in a folder, without prompts, large-file downloads or symbolic links."""
    finished = subprocess.run(
        ["git", "-C", folder, "-c", "core.symlinks=false", *arguments],
        input=stdin,
        check=True,
        capture_output=True,
        env=os.environ | {"GIT_TERMINAL_PROMPT": "0", "GIT_LFS_SKIP_SMUDGE": "1"},
        timeout=_GIT_TIMEOUT,
    )
    return finished.stdout


def _missing_file_error(source: str, commit: str, path: str) -> InputError:
    if is_plain_folder(source):
        return InputError(f"{source} has no file {path}")
    return InputError(f"{source} has no file {path} at commit {commit}")


def _copy_files(files: Iterable[Path], root: str, target: str) -> None:
    for file in files:
        copy = Path(target, file.relative_to(root))
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
