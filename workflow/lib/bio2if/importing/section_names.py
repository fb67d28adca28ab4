"""Names for a model's sections that are the same in every run, and the choice of one."""

import re
from collections import Counter, deque
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

from bio2if.errors import InputError, unknown_name
from bio2if.importing.anatomy import segment_at

_MEMORY_ADDRESS = re.compile(r"0x[0-9a-fA-F]{4}|^__nrnsec_")
_NAME_AND_POSITION = re.compile(r"(.*?)(?:\((0?\.\d+|[01]\.?0*)\))?", re.S)  # soma, or soma(0.5)
_MOST_OBJECTS = 200_000  # of a script's that are searched for sections
_NAMES_SHOWN = 8  # in a message


def named_sections(script_globals: dict[str, Any] | None) -> dict[str, Any]:
    """Return all sections by name, given the globals of the script that made them.

    One whose name is shared, or holds a memory address, is called as the script would reach it.
    Failing that it is numbered, as in `soma#2`.
    """
    from neuron import h

    neuron_names = {section: section.name() for section in h.allsec()}
    counts = Counter(neuron_names.values())
    ambiguous = {
        section
        for section, name in neuron_names.items()
        if counts[name] > 1 or _MEMORY_ADDRESS.search(name)
    }
    taken = {name for section, name in neuron_names.items() if section not in ambiguous}
    expressions = _expressions_for(ambiguous, script_globals or {})

    numbers: Counter[str] = Counter()
    sections = {}
    for section, name in neuron_names.items():
        if section in expressions and expressions[section] not in taken:
            name = expressions[section]
        elif section in ambiguous:
            last_part = name.rpartition(".")[2]
            stem = "section" if _MEMORY_ADDRESS.search(last_part) else last_part
            numbers[stem] += 1
            name = f"{stem}#{numbers[stem]}"
        sections[name] = section
    return sections


def _expressions_for(sections: set[Any], script_globals: dict[str, Any]) -> dict[Any, str]:
    """Return the shortest Python expression, such as `cells[0].soma`, that gives each section."""
    from neuron import hoc, nrn

    expressions: dict[Any, str] = {}
    visited: set[int] = set()
    pending = deque(item for item in script_globals.items() if not item[0].startswith("__"))
    while pending and len(expressions) < len(sections) and len(visited) < _MOST_OBJECTS:
        path, value = pending.popleft()
        is_opaque = isinstance(value, ModuleType | FunctionType | type | hoc.HocObject)
        if is_opaque or id(value) in visited:
            continue
        visited.add(id(value))
        if isinstance(value, nrn.Section):
            if value in sections:
                expressions.setdefault(value, path)
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                pending.append((f"{path}[{index}]", item))
        elif isinstance(value, dict):
            for key, item in value.items():
                if isinstance(key, str | int):
                    pending.append((f"{path}[{key}]", item))
        else:
            for attribute, item in getattr(value, "__dict__", {}).items():
                pending.append((f"{path}.{attribute}", item))
    return expressions


def name_of_section(section: Any, sections: dict[str, Any]) -> str:
    """Return the name that a section has in the result of `named_sections`."""
    return next(name for name, candidate in sections.items() if candidate == section)


def short_list(names: Iterable[str]) -> str:
    """Return the first few of some names, for a message."""
    names = list(names)
    shown = ", ".join(names[:_NAMES_SHOWN])
    return f"{shown}, ..." if len(names) > _NAMES_SHOWN else shown


def find_segment(wanted: str, sections: dict[str, Any], option: str) -> Any:
    """Return the segment that NAME or NAME(X) means. Messages name the flag `option`.

    NAME may be the last part of a name, so that `soma` finds `Cell[0].soma[0]`.
    """
    if not sections:
        raise InputError(
            "the file creates no section. If it only defines a template or a class, add a line "
            "that makes a cell and keeps it in a variable"
        )
    match = _NAME_AND_POSITION.fullmatch(wanted)
    name, position = match.groups() if match else ("", None)
    pattern = re.compile(rf"(.*\.)?{re.escape(name)}(\[0\]|#\d+)?")
    matches = [name] if name in sections else [key for key in sections if pattern.fullmatch(key)]
    if not matches:  # try the names that NEURON itself has for them
        matches = [key for key, section in sections.items() if pattern.fullmatch(section.name())]
    if not matches:
        raise InputError(f"{option}: {unknown_name('section', name, sections)}")
    if len(matches) > 1:
        raise InputError(f"{option}: several are called {name}: {short_list(matches)}")
    return segment_at(sections[matches[0]], float(position or 0.5))
