"""Names for a model's sections that are the same in every run, and the choice of one."""

import re
from collections import Counter, deque
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

from bio2if.errors import InputError, unknown

_ADDRESS = re.compile(r"0x[0-9a-fA-F]{4}|^__nrnsec_")
_MOST_OBJECTS = 200_000  # that are searched for sections


def _paths(names: dict[str, Any], wanted: set[Any]) -> dict[Any, str]:
    """Return the shortest expression, such as `cells[0].soma`, that gives each section."""
    from neuron import hoc, nrn

    found, seen = dict[Any, str](), set[int]()
    pending = deque((name, x) for name, x in names.items() if not name.startswith("__"))
    while pending and len(found) < len(wanted) and len(seen) < _MOST_OBJECTS:
        path, value = pending.popleft()
        if id(value) in seen or isinstance(value, ModuleType | FunctionType | type | hoc.HocObject):
            continue
        seen.add(id(value))
        if isinstance(value, nrn.Section):
            if value in wanted:
                found.setdefault(value, path)
        elif isinstance(value, list | tuple):
            pending += ((f"{path}[{k}]", x) for k, x in enumerate(value))
        elif isinstance(value, dict):
            pending += ((f"{path}[{k}]", x) for k, x in value.items() if isinstance(k, str | int))
        else:
            pending += ((f"{path}.{k}", x) for k, x in getattr(value, "__dict__", {}).items())
    return found


def named_sections(names: dict[str, Any] | None) -> dict[str, Any]:
    """Return all sections by name, given the globals of the script that made them.

    One whose name is shared, or holds a memory address, is called as the script would reach it.
    Failing that it is numbered, as in `soma#2`.
    """
    from neuron import h

    own = {section: section.name() for section in h.allsec()}
    counts = Counter(own.values())
    vague = {section for section, name in own.items() if counts[name] > 1 or _ADDRESS.search(name)}
    paths, numbers, found = _paths(names or {}, vague), Counter[str](), dict[str, Any]()
    taken = {name for section, name in own.items() if section not in vague}
    for section, name in own.items():
        if section in paths and paths[section] not in taken:
            name = paths[section]
        elif section in vague:
            stem = "section" if _ADDRESS.search(last := name.rpartition(".")[2]) else last
            numbers[stem] += 1
            name = f"{stem}#{numbers[stem]}"
        found[name] = section
    return found


def listed(names: Iterable[str]) -> str:
    """Return the first few of some names."""
    names = list(names)
    return ", ".join(names[:8]) + ", ..." * (len(names) > 8)


def chosen(wanted: str, sections: dict[str, Any], option: str) -> Any:
    """Return the segment that NAME or NAME(X) means. Messages name the flag `option`."""
    if not sections:
        raise InputError(
            "the file creates no section. If it only defines a template or a class, add a line "
            "that makes a cell and keeps it in a variable"
        )
    found = re.fullmatch(r"(.*?)(?:\((0?\.\d+|[01]\.?0*)\))?", wanted, re.S)
    name, x = found.groups() if found else ("", None)
    ending = re.compile(rf"(.*\.)?{re.escape(name)}(\[0\]|#\d+)?")
    matches = [name] if name in sections else list(filter(ending.fullmatch, sections))
    matches = matches or [key for key, one in sections.items() if ending.fullmatch(one.name())]
    if not matches:
        raise InputError(f"{option}: {unknown('section', name, sections)}")
    if len(matches) > 1:
        raise InputError(f"{option}: several are called {name}: {listed(matches)}")
    return sections[matches[0]](min(max(float(x or 0.5), 1e-6), 1 - 1e-6))
