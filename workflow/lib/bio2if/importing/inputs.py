"""What acts on a whole cell from outside, and taking it away."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

_COMMENTS = re.compile(r"\bCOMMENT\b.*?\bENDCOMMENT\b|(?:[:?]|\bTITLE\b)[^\n]*", re.S)
_DECLARATIONS = re.compile(r"\b(?:ASSIGNED|PARAMETER)\s*\{[^}]*\}")
_READS_SEGMENT = re.compile(r"\b(?:v|USEION|POINTER)\b")


def without_comments(code: str) -> str:
    """Return NMODL without its comments and its title."""
    return _COMMENTS.sub("", code)


def mechanism_of(point_process: Any) -> str:
    """Return the name of a point process's mechanism, such as "ExpSyn"."""
    return str(point_process.hname().split("[")[0])


@cache
def _point_process_code(mechanism: str) -> str:
    """Return a mechanism's NMODL as text. It need not be one that could be translated."""
    from neuron import h

    mechanism_type = h.MechanismType(1)
    mechanism_type.select(mechanism)
    return without_comments(mechanism_type.code() or "")


def point_processes(sections: Iterable[Any]) -> list[Any]:
    """Return the point processes on some sections, in the order of their names."""
    by_name = {}
    for section in sections:
        for segment in section.allseg():
            for point in segment.point_processes():
                by_name[point.hname()] = point
    return [by_name[name] for name in sorted(by_name)]


def is_electrode(point_process: Any) -> bool:
    """Tell an electrode, or a synapse that a clock drives."""
    mechanism = mechanism_of(point_process)
    return mechanism == "AlphaSynapse" or "ELECTRODE_CURRENT" in _point_process_code(mechanism)


def has_pointer(point_process: Any) -> bool:
    """Tell whether a point process can read any variable of the model, through a POINTER."""
    return "POINTER" in _point_process_code(mechanism_of(point_process))


@cache
def _reads_its_segment(mechanism: str) -> bool:
    """Tell a detector of spikes from a generator, which older models also place on a section."""
    statements = _DECLARATIONS.sub("", _point_process_code(mechanism))
    return bool(_READS_SEGMENT.search(statements))


def _presynaptic_segment(netcon: Any) -> Any:
    """Return the segment whose state makes a NetCon send events, or None if there is none."""
    sender = netcon.pre()
    if sender is None:
        return netcon.preseg()
    is_placed = hasattr(sender, "get_segment") and sender.has_loc()
    if is_placed and _reads_its_segment(mechanism_of(sender)):
        return sender.get_segment()
    return None


def _lies_in(segment: Any, sections: set[Any]) -> bool:
    return segment is not None and segment.sec in sections


def connections_from_outside(sections: Iterable[Any]) -> list[Any]:
    """Return the NetCons, active or not, that reach some sections from elsewhere."""
    from neuron import h

    cell = set(sections)
    return [
        netcon
        for netcon in h.List("NetCon")
        if _lies_in(netcon.postseg(), cell) and not _lies_in(_presynaptic_segment(netcon), cell)
    ]


def move_aside(points: list[Any]) -> Any:
    """Move point processes to a new section, and return that, or None if there are none.

    The caller must keep the section in a variable, or NEURON deletes it.
    """
    from neuron import h

    if not points:
        return None
    spare_section = h.Section()
    for point in points:
        point.loc(spare_section(0.5))
    return spare_section
