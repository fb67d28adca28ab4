"""Every released module imports, with its names and their arguments: see released_names.txt."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

from bio2if.aliases import MOVED

LISTED = Path(__file__).with_name("released_names.txt").read_text(encoding="utf-8")
MODULES = {
    path: entries.split()
    for paths, entries in re.findall(r"^(bio2if.*)\n((?: .*\n)*)", LISTED, re.MULTILINE)
    for path in paths.split()
}


def accepts(function, released, method=False):
    """Tell whether the released calls bind as they did: the shortest, by place, and by name."""
    signature, own = inspect.signature(function), ["self"] * method
    words = [word for word in released.split(",") if word]
    star = next((k for k, word in enumerate(words) if word[0] == "*"), len(words))
    placed = [word.rstrip("=") for word in words[:star]]
    named = [word.rstrip("=") for word in words[star:] if word[0] != "*"]
    needed = [word for word in words if word[0] != "*" and word[-1] != "="]
    more = ["more"] * any(re.match(r"\*\w", word) for word in words)
    named += ["any_other"] * any(word.startswith("**") for word in words)
    try:
        signature.bind(*own, **dict.fromkeys(needed))
        bound = signature.bind(*own, *placed, *more, **dict.fromkeys(named))
    except TypeError:
        return False
    return all(bound.arguments.get(name) == name for name in placed)


def fields(kind):
    """Return the names that a class and its bases annotate."""
    return {name for base in kind.__mro__ for name in inspect.get_annotations(base)}


def broken(module, entries):
    """Yield the entries that a module no longer honours."""
    kind = None
    for entry in entries:
        dot, name, arguments = re.fullmatch(r"(\.?)(\w+)(?:\((.*)\))?", entry).groups()
        owner = kind if dot else module
        found = getattr(owner, name, None)
        kind = kind if dot else found
        if arguments is None:
            kept = hasattr(owner, name) or (dot and inspect.isclass(kind) and name in fields(kind))
        else:
            method = bool(dot) and inspect.isfunction(inspect.getattr_static(owner, name, None))
            kept = callable(found) and accepts(found, arguments, method)
        if not kept:
            yield f"{getattr(kind, '__name__', '?')}{entry}" if dot else entry


@pytest.mark.parametrize("path", MODULES)
def test_a_released_module_keeps_its_names_and_their_arguments(path):
    assert list(broken(import_module(path), MODULES[path])) == []


@pytest.mark.parametrize(
    ("function", "kept"),
    [
        (lambda a, b=0, *, c=0: None, True),
        (lambda a, b=0, c=0, new=0: None, True),
        (lambda a, new=0, b=0, c=0: None, False),
        (lambda a, renamed=0, c=0: None, False),
        (lambda a, b, c=0: None, False),
        (lambda a, b=0: None, False),
        (lambda a, b=0, *, new, c=0: None, False),
    ],
)
def test_a_changed_signature_is_noticed(function, kept):
    assert accepts(function, "a,b=,*,c=") == kept


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_very_same_module(old):
    assert import_module(old) is import_module(MOVED[old])


def test_a_moved_module_imports_from_its_old_package():
    from bio2if.fitting import automatic

    assert automatic.reduce is import_module("bio2if").reduce
