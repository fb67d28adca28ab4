"""The one segment of a single-compartment cell."""

import math

from bio2if.cells.neuroml.document import Element
from bio2if.cells.neuroml.quantities import Units
from bio2if.errors import unknown


class Compartment:
    """A morphology's only segment: its `area` in µm², and the groups that hold it.

    As in the core type `segment`, it is a cylinder of the distal diameter without its ends,
    or a sphere if it has no length.
    """

    def __init__(self, morphology: Element, units: Units) -> None:
        morphology.only("segment", "segmentGroup")
        segments = morphology.find("segment")
        if len(segments) > 1:
            raise morphology.error(
                f"it has {len(segments)} segments; only single-compartment cells, "
                "with one segment, are supported"
            )
        segment = morphology.one("segment")
        start, end = (
            [units.read(segment.one(tag), key, "none") for key in ("x", "y", "z", "diameter")]
            for tag in ("proximal", "distal")
        )
        self.area = math.pi * end[3] * (math.dist(start[:3], end[:3]) or end[3])
        if not (end[3] > 0 and 1e-6 < self.area < 1e12):
            raise segment.error(f"its diameter of {end[3]:g} µm gives no usable area")
        self._id = segment["id"]
        self._groups = {group["id"]: group for group in morphology.find("segmentGroup")}
        self._holding = {"all"}
        for _ in self._groups:
            grown = {name for name, group in self._groups.items() if self._holds(group)}
            if grown <= self._holding:
                break
            self._holding |= grown

    def _holds(self, group: Element) -> bool:
        return (
            any(member["segment"] == self._id for member in group.find("member"))
            or any(other["segmentGroup"] in self._holding for other in group.find("include"))
            or bool(group.find("path", "subTree"))
        )

    def require_on_segment(self, element: Element) -> None:
        """Refuse a property that is placed where the segment is not."""
        group = element.attributes.get("segmentGroup", "all")
        if group not in self._holding and group not in self._groups:
            raise element.error(unknown("segmentGroup", group, {*self._groups, "all"}))
        if group not in self._holding or element.attributes.get("segment", self._id) != self._id:
            raise element.error(
                "it is not placed on the cell's segment; remove it or move it there"
            )
