"""The library files that a script uses, so that Snakemake reruns a rule when one changes."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_LIBRARY = Path(__file__).resolve().parents[2]


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk the statements that can run, which those under TYPE_CHECKING cannot."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING":
            continue
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


@cache
def _imported(file: Path) -> list[Path]:
    modules = []
    for node in _statements(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            modules += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    paths = (
        _LIBRARY.joinpath(*name.split(".")).with_suffix(".py")
        for name in modules
        if name.startswith("bio2if.")
    )
    return [path for path in paths if path.is_file()]


@cache
def library_files(*roots: Path | str) -> list[str]:
    """Return the modules that scripts, or modules given by name, import, directly or not."""
    found = [
        root if isinstance(root, Path) else _LIBRARY / f"{root.replace('.', '/')}.py"
        for root in roots
    ]
    for file in found:
        found += [path for path in dict.fromkeys(_imported(file)) if path not in found]
    return sorted(map(str, found))


@cache
def _content(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()


def digest(files: Iterable[str | Path]) -> str:
    """Return a name for the files' content, which their dates and their folder do not change."""
    return hashlib.sha256(b"".join(_content(str(file)) for file in files)).hexdigest()[:16]
