"""What acts on a whole cell from outside, and taking it away."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

_COMMENTS = re.compile(r"\bCOMMENT\b.*?\bENDCOMMENT\b|(?:[:?]|\bTITLE\b)[^\n]*", re.S)
_DECLARATIONS = re.compile(r"\b(?:ASSIGNED|PARAMETER)\s*\{[^}]*\}")
_SENSES = re.compile(r"\b(?:v|USEION|POINTER)\b")


def without_comments(code: str) -> str:
    """Return NMODL without its comments and its title."""
    return _COMMENTS.sub("", code)


def point_kind(point_process: Any) -> str:
    """Return the name of a point process's mechanism."""
    return str(point_process.hname().split("[")[0])


@cache
def _code(kind: str) -> str:
    from neuron import h

    kinds = h.MechanismType(1)
    kinds.select(kind)
    return without_comments(kinds.code() or "")


def point_processes(sections: Iterable[Any]) -> list[Any]:
    """Return the point processes on some sections, in the order of their names."""
    segments = (segment for section in sections for segment in section.allseg())
    points = {point.hname(): point for one in segments for point in one.point_processes()}
    return [points[name] for name in sorted(points)]


def is_electrode(point_process: Any) -> bool:
    """Tell an electrode, or a synapse that a clock drives."""
    kind = point_kind(point_process)
    return kind == "AlphaSynapse" or "ELECTRODE_CURRENT" in _code(kind)


def has_pointer(point_process: Any) -> bool:
    """Tell whether a point process can read any variable of the model, through a POINTER."""
    return "POINTER" in _code(point_kind(point_process))


@cache
def _senses_its_segment(kind: str) -> bool:
    """Tell a detector from a generator of spikes, which older models also place on a section."""
    return bool(_SENSES.search(_DECLARATIONS.sub("", _code(kind))))


def _source(connection: Any) -> Any:
    """Return the segment from which a NetCon comes, if any."""
    sender = connection.pre()
    if sender is None:
        return connection.preseg()
    is_placed = hasattr(sender, "get_segment") and sender.has_loc()
    if is_placed and _senses_its_segment(point_kind(sender)):
        return sender.get_segment()
    return None


def connections_from_outside(sections: Iterable[Any]) -> list[Any]:
    """Return the NetCons, active or not, that reach some sections from elsewhere."""
    from neuron import h

    own = set(sections)

    def is_within(segment: Any) -> bool:
        return segment is not None and segment.sec in own

    inward = (one for one in h.List("NetCon") if is_within(one.postseg()))
    return [one for one in inward if not is_within(_source(one))]


def move_aside(points: list[Any]) -> Any:
    """Move point processes to a section of their own, if there are any. The caller keeps it."""
    from neuron import h

    if not points:
        return None
    spare = h.Section()
    for point in points:
        point.loc(spare(0.5))
    return spare
