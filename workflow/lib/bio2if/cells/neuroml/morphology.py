"""A morphology's segments and groups, and the one compartment that is taken from them."""

import math

from bio2if.cells.dependencies import reachable
from bio2if.cells.neuroml.document import Element
from bio2if.cells.neuroml.quantities import NeuromlUnits
from bio2if.errors import unknown_name

Point = list[float]
"""x, y, z and the diameter, in µm."""

_POINT_ATTRIBUTES = ("x", "y", "z", "diameter")
_MOST_ANCESTORS = 100  # through which a segment's start is sought; parents may form a circle
_USABLE_AREAS = (1e-6, 1e12)  # µm²


class Morphology:
    """The <segment> and <segmentGroup> elements of a cell, by id."""

    def __init__(
        self, segments: dict[str, Element], groups: dict[str, Element], units: NeuromlUnits
    ) -> None:
        self.segments = segments
        self.groups = groups
        self.units = units

    def end_of(self, segment: Element) -> Point:
        """Return a segment's distal point."""
        return self._read_point(segment.one("distal"))

    def start_of(self, segment: Element, depth: int = 0) -> Point:
        """Return a segment's proximal point. If it has none, that is where it joins its parent."""
        if segment.find("proximal") or not segment.find("parent") or depth > _MOST_ANCESTORS:
            return self._read_point(segment.one("proximal"))
        link = segment.one("parent")
        parent = self.segments.get(link["segment"])
        if parent is None:
            raise link.error(unknown_name("segment", link["segment"], self.segments))
        fraction = self.fraction_along(link)
        end = self.end_of(parent)
        start = end if fraction == 1 else self.start_of(parent, depth + 1)
        return [a + fraction * (b - a) for a, b in zip(start, end, strict=True)]

    def fraction_along(self, link: Element) -> float:
        """Return where along its parent a <parent> element puts a segment's start."""
        if "fractionAlong" not in link.attributes:
            return 1.0
        return self.units.read(link, "fractionAlong", "none")

    def _read_point(self, point: Element) -> Point:
        return [self.units.read(point, name, "none") for name in _POINT_ATTRIBUTES]

    def area_of(self, segment: Element) -> float:
        """Return the area in µm² of a truncated cone without its ends, as NEURON has it.

        A segment without a length is a sphere.
        """
        *start, start_diameter = self.start_of(segment)
        *end, end_diameter = self.end_of(segment)
        length = math.dist(start, end)
        if length:
            slant = math.hypot(length, (start_diameter - end_diameter) / 2)
            area = math.pi * ((start_diameter + end_diameter) / 2 * slant)
        else:
            area = math.pi * (end_diameter * end_diameter)
        thinnest = min(start_diameter, end_diameter)
        if not (thinnest >= 0 and _USABLE_AREAS[0] < area < _USABLE_AREAS[1]):
            raise segment.error(f"its diameter of {thinnest:g} µm gives no usable area")
        return area

    def members(self, group_id: str) -> set[str]:
        """Return the segments of a group, and of those that it includes."""
        includes = [
            (outer_id, include["segmentGroup"])
            for outer_id, group in self.groups.items()
            for include in group.find("include")
        ]
        members: set[str] = set()
        for name in reachable(group_id, includes):
            if name == "all" and (name not in self.groups or len(self.segments) == 1):
                return set(self.segments)
            if name in self.groups:
                members.update(member["segment"] for member in self.groups[name].find("member"))
                for span in self.groups[name].find("path", "subTree"):
                    members |= self._segments_in(span)
        return members & self.segments.keys()

    def _segments_in(self, span: Element) -> set[str]:
        """Return the segments at or below a span's <from>, and at or above its <to>."""
        first = {end["segment"] for end in span.find("from")}
        last = [end["segment"] for end in span.find("to")]
        candidates = self._path_to_root(last[0]) if last else self.segments
        return {segment_id for segment_id in candidates if self._path_to_root(segment_id) >= first}

    def _path_to_root(self, segment_id: str) -> set[str]:
        """Return a segment and all that it descends from."""
        path: set[str] = set()
        while segment_id in self.segments and segment_id not in path:
            path.add(segment_id)
            links = self.segments[segment_id].find("parent")
            segment_id = links[0]["segment"] if links else ""
        return path


class ChosenSegments:
    """A morphology's only segment, or the `section` asked for: a segment or a group of them.

    Attributes
    ----------
    area
        In µm².
    note
        A sentence if this is not the whole cell, and else "".
    """

    def __init__(self, element: Element, units: NeuromlUnits, section: str | None = None) -> None:
        element.allow_only("segment", "segmentGroup")
        segments = element.find("segment") or [element.one("segment")]
        self._shape = Morphology(
            segments={segment["id"]: segment for segment in segments},
            groups={group["id"]: group for group in element.find("segmentGroup")},
            units=units,
        )
        self._ids = self._choose(element, section)
        areas = [self._shape.area_of(self._shape.segments[key]) for key in sorted(self._ids)]
        self.area = sum(areas)
        self.note = ""
        if len(segments) > 1:
            self.note = (
                f"This is not the whole cell: it is {section} alone, {len(self._ids)} of "
                f"{len(segments)} segments, as one compartment."
            )

    def _choose(self, element: Element, section: str | None) -> set[str]:
        shape = self._shape
        id_of_name = {
            segment.attributes.get("name", segment_id): segment_id
            for segment_id, segment in shape.segments.items()
        }
        if section is None:
            count = len(element.find("segment"))
            if count > 1:
                example = next(iter(id_of_name))
                raise element.error(
                    f"it has {count} segments, and bio2if takes one compartment; to take one "
                    f"alone, give --section {example} (section= in Python, or "
                    f"FILE#@{example} in a config)"
                )
            return set(shape.segments)
        if section in id_of_name or section in shape.segments:
            return {id_of_name.get(section, section)}
        members = shape.members(section) if section in shape.groups else set()
        if not members:
            raise element.error(
                unknown_name("segment or group", section, {*id_of_name, *shape.groups})
            )
        return members

    def has_property(self, element: Element) -> bool:
        """Tell whether a property is placed here. In a cell of one segment, each must be."""
        groups = self._shape.groups
        covered: set[str] = set()
        for placement in element.find("variableParameter") or [element]:
            group_id = placement.attributes.get("segmentGroup", "all")
            if group_id != "all" and group_id not in groups:
                raise element.error(unknown_name("segmentGroup", group_id, {*groups, "all"}))
            covered |= self._shape.members(group_id) & self._ids
        if "segment" in element.attributes:
            covered &= {element["segment"]}
        if covered and covered != self._ids:
            raise element.error("it covers only a part of this group; choose one segment")
        if not covered and not self.note:
            raise element.error(
                "it is not placed on the cell's segment; remove it or move it there"
            )
        return bool(covered)
