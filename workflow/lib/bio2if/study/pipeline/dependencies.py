"""The library code that a script runs, and a digest of it, so that a change reruns its rule."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_LIBRARY = Path(__file__).resolve().parents[3]


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk the statements that can run, which those under TYPE_CHECKING cannot."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING":
            continue
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


@cache
def _parsed(file: Path) -> ast.Module:
    """Return a module without its docstrings."""
    tree = ast.parse(file.read_bytes())
    for node in [tree, *_statements(tree)]:
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return tree


def _module_file(name: str) -> Path:
    path = _LIBRARY / name.replace(".", "/")
    return path / "__init__.py" if path.is_dir() else path.with_name(f"{path.name}.py")


@cache
def _imported(file: Path) -> list[Path]:
    modules = []
    for node in _statements(_parsed(file)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            modules += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    paths = [_module_file(name) for name in modules if name.startswith("bio2if.")]
    beside = [file.with_name(f"{name}.py") for name in modules if name.startswith("_")]
    return [path for path in (*paths, *beside) if path.is_file()]


@cache
def library_files(*roots: Path | str) -> list[str]:
    """Return the modules that scripts, or modules given by name, import, directly or not."""
    found = [root if isinstance(root, Path) else _module_file(root) for root in roots]
    for file in found:
        found += [path for path in dict.fromkeys(_imported(file)) if path not in found]
    return sorted(map(str, found))


@cache
def _content(file: Path) -> bytes:
    content = ast.dump(_parsed(file)).encode() if file.suffix == ".py" else file.read_bytes()
    return hashlib.sha256(content).digest()


def digest(files: Iterable[str | Path]) -> str:
    """Return a name for the files' content.

    Their dates and folder do not change it, nor do the comments, docstrings and layout of code.
    """
    return hashlib.sha256(b"".join(sorted(_content(Path(f)) for f in files))).hexdigest()[:16]
