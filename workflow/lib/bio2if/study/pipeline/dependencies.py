"""The library code that a script runs, and a digest of it, so that a change reruns its rule."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_FOLDER_OF_PACKAGE = Path(__file__).resolve().parents[3]


@cache
def library_files(*roots: Path | str) -> list[str]:
    """Return the `roots`, which are scripts or names of modules, and all that they import."""
    files = [root if isinstance(root, Path) else _module_file(root) for root in roots]
    for file in files:  # the list grows as it is walked
        for imported in _imported_files(file):
            if imported not in files:
                files.append(imported)
    return sorted(map(str, files))


def digest_files(files: Iterable[str | Path]) -> str:
    """Return 16 hex digits that change with the files' content.

    Their dates and folder do not count, nor do the comments, docstrings and layout of code.
    """
    digests = sorted(_digest_file(Path(file)) for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


@cache
def _digest_file(file: Path) -> bytes:
    if file.suffix == ".py":
        return hashlib.sha256(ast.dump(_parse_without_docstrings(file)).encode()).digest()
    return hashlib.sha256(file.read_bytes()).digest()


@cache
def _imported_files(file: Path) -> list[Path]:
    """Return the modules of bio2if that a file imports, and those like `_library` beside it."""
    modules = []
    for node in _running_statements(_parse_without_docstrings(file)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            modules.append(node.module)
            modules += [f"{node.module}.{alias.name}" for alias in node.names]  # may be modules too

    in_library = [_module_file(name) for name in modules if name.startswith("bio2if.")]
    beside = [file.with_name(f"{name}.py") for name in modules if name.startswith("_")]
    return [path for path in (*in_library, *beside) if path.is_file()]


def _module_file(name: str) -> Path:
    path = _FOLDER_OF_PACKAGE / name.replace(".", "/")
    return path / "__init__.py" if path.is_dir() else path.with_name(f"{path.name}.py")


@cache
def _parse_without_docstrings(file: Path) -> ast.Module:
    tree = ast.parse(file.read_bytes())
    for node in [tree, *_running_statements(tree)]:
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return tree


def _running_statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the statements under a node at any depth, except those under `if TYPE_CHECKING`."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING":
            continue
        if not isinstance(child, ast.expr):
            yield child
            yield from _running_statements(child)


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
