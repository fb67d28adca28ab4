"""The one compartment that is taken from a morphology."""

import math

from bio2if.cells.cell import reachable
from bio2if.cells.neuroml.document import Element
from bio2if.cells.neuroml.quantities import Units
from bio2if.errors import unknown

_POINT = ("x", "y", "z", "diameter")


class Compartment:
    """A morphology's only segment, or the `section` asked for: a segment or a group of them.

    As in NEURON, each is a truncated cone without its ends, or a sphere if it has no length.

    Attributes
    ----------
    area
        In µm².
    note
        A sentence, if this is not the whole cell.
    """

    def __init__(self, morphology: Element, units: Units, section: str | None = None) -> None:
        morphology.only("segment", "segmentGroup")
        self._units, listed = units, morphology.find("segment") or [morphology.one("segment")]
        self._segments = {segment["id"]: segment for segment in listed}
        self._groups = {group["id"]: group for group in morphology.find("segmentGroup")}
        names = {one.attributes.get("name", key): key for key, one in self._segments.items()}
        if section is None and len(listed) > 1:
            raise morphology.error(
                f"it has {len(listed)} segments, and bio2if takes one compartment; to take one "
                f"alone, give --section {next(iter(names))} (section= in Python, or "
                f"FILE#@{next(iter(names))} in a config)"
            )
        if section is None or section in names or section in self._segments:
            self._own = {listed[0]["id"] if section is None else names.get(section, section)}
        elif section not in self._groups or not self._members(section):
            raise morphology.error(unknown("segment or group", section, {*names, *self._groups}))
        else:
            self._own = self._members(section)
        self.area = sum(self._area(self._segments[key]) for key in sorted(self._own))
        self.note = (
            f"This is not the whole cell: it is {section} alone, {len(self._own)} of "
            f"{len(listed)} segments, as one compartment."
        ) * (len(listed) > 1)

    def _point(self, segment: Element, tag: str, depth: int = 0) -> list[float]:
        if tag == "distal" or segment.find(tag) or not segment.find("parent") or depth > 100:
            return [self._units.read(segment.one(tag), key, "none") for key in _POINT]
        link = segment.one("parent")
        if (parent := self._segments.get(link["segment"])) is None:
            raise link.error(unknown("segment", link["segment"], self._segments))
        given = "fractionAlong" in link.attributes
        along = self._units.read(link, "fractionAlong", "none") if given else 1.0
        end = self._point(parent, "distal")
        start = end if along == 1 else self._point(parent, "proximal", depth + 1)
        return [a + along * (b - a) for a, b in zip(start, end, strict=True)]

    def _area(self, segment: Element) -> float:
        start, end = self._point(segment, "proximal"), self._point(segment, "distal")
        length, near, far = math.dist(start[:3], end[:3]), start[3], end[3]
        side = (near + far) / 2 * math.hypot(length, (near - far) / 2)
        area = math.pi * (side if length else far * far)
        if not (min(near, far) >= 0 and 1e-6 < area < 1e12):
            raise segment.error(f"its diameter of {min(near, far):g} µm gives no usable area")
        return area

    def _ancestors(self, key: str) -> set[str]:
        """Return a segment and all that it descends from."""
        found: set[str] = set()
        while key in self._segments and key not in found:
            found.add(key)
            key = next((link["segment"] for link in self._segments[key].find("parent")), "")
        return found

    def _members(self, name: str) -> set[str]:
        links = [(k, x["segmentGroup"]) for k, g in self._groups.items() for x in g.find("include")]
        found: set[str] = set()
        for key in reachable(name, links):
            if key == "all" and (key not in self._groups or len(self._segments) == 1):
                return set(self._segments)
            for part in self._groups[key].children if key in self._groups else ():
                if part.tag == "member":
                    found.add(part["segment"])
                elif part.tag in ("path", "subTree"):
                    start, end = ([x["segment"] for x in part.find(tag)] for tag in ("from", "to"))
                    found |= {
                        x
                        for x in (self._ancestors(end[0]) if end else self._segments)
                        if self._ancestors(x) >= {*start}
                    }
        return found & self._segments.keys()

    def holds(self, element: Element) -> bool:
        """Tell whether a property is placed here. In a whole cell, each must be."""
        places = element.find("variableParameter") or [element]
        here = set[str]()
        for group in (place.attributes.get("segmentGroup", "all") for place in places):
            if group != "all" and group not in self._groups:
                raise element.error(unknown("segmentGroup", group, {*self._groups, "all"}))
            here |= self._members(group) & self._own
        here &= {element["segment"]} if "segment" in element.attributes else here
        if here and here != self._own:
            raise element.error("it covers only a part of this group; choose one segment")
        if not here and not self.note:
            raise element.error(
                "it is not placed on the cell's segment; remove it or move it there"
            )
        return bool(here)
