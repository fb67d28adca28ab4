"""A whole morphology as unbranched cables, divided as in jNeuroML's export to NEURON."""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bio2if.cells.neuroml.document import DIVISIONS, Element
from bio2if.cells.neuroml.morphology import Morphology, Point
from bio2if.cells.neuroml.quantities import NeuromlUnits
from bio2if.errors import unknown_name
from bio2if.limits import MAX_COMPARTMENTS
from bio2if.units import Array

# The neuroLexId that marks a group as one cable, and as the soma.
_UNBRANCHED = "sao864921383"
_SOMA = "GO:0043025"
_FARTHEST_POINT = 1e7  # µm
_LARGEST_GAP = 1e-3  # µm between two segments of a cable; less is rounding, and gets no note
_LONGEST_NAME = 80  # characters


@dataclass(eq=False)
class Cable:
    """A chain of segments, which is one section in NEURON.

    Attributes
    ----------
    points
        x, y, z and the diameter at its start and at each segment's end, in µm.
    count
        Its number of compartments.
    joint
        Where along its parent it starts, from 0 to 1.
    distance
        The path from the root's start to its own, in µm.
    arc_lengths
        The path from its start to each of its points, in µm.
    """

    name: str
    segments: list[str]
    points: list[Point]
    count: int
    parent: "Cable | None" = None
    joint: float = 1.0
    distance: float = 0.0
    arc_lengths: Array = field(init=False)

    def __post_init__(self) -> None:
        lengths = [math.dist(start[:3], end[:3]) for start, end in pairwise(self.points)]
        self.arc_lengths = np.cumsum([0.0, *lengths])

    @property
    def length(self) -> float:
        """In µm."""
        return float(self.arc_lengths[-1])

    @property
    def centres(self) -> Array:
        """The path from the root's start to the middle of each compartment, in µm."""
        return self.distance + self.length * (np.arange(self.count) + 0.5) / self.count

    def areas(self, weights: list[float]) -> Array:
        """Return each compartment's area, with that of each segment times its weight."""
        borders = np.linspace(0, self.length, self.count + 1)
        radii = [point[3] / 2 for point in self.points]
        areas = np.zeros(self.count)
        for ends, end_radii, weight in zip(
            pairwise(self.arc_lengths), pairwise(radii), weights, strict=True
        ):
            # The compartments' borders cut the segment into truncated cones, most of no length.
            cuts = np.clip(borders, *ends)
            cut_radii = np.interp(cuts, ends, end_radii)
            slants = np.hypot(np.diff(cuts), np.diff(cut_radii))
            areas += weight * math.pi * (cut_radii[1:] + cut_radii[:-1]) * slants
        return areas

    def mean(self, values: list[float]) -> Array:
        """Return each compartment's mean by area, given a value for each segment."""
        if len(set(values)) == 1:
            return np.full(self.count, float(values[0]))
        return self.areas(values) / np.maximum(self.areas([1] * len(values)), 1e-300)

    def attach(self, parent: "Cable", segment: str, fraction: float) -> None:
        """Let it start at a `fraction` of the length of one of its parent's segments."""
        index = parent.segments.index(segment)
        start, end = parent.arc_lengths[index : index + 2]
        self.parent = parent
        self.joint = round(float(start + fraction * (end - start)) / parent.length, 12)
        # NEURON joins a section to an end of its parent, or to the middle of a compartment.
        if 0 < self.joint < 1:
            self.distance = float(parent.centres[int(self.joint * parent.count)])
        else:
            self.distance = float(parent.distance + self.joint * parent.length)


class CableTree(Morphology):
    """All of a morphology.

    A group that is marked as unbranched is one cable, and so is each segment outside such groups.

    Attributes
    ----------
    cables
        By name. Each comes after its parent.
    notes
        What the user is to be told.
    """

    def __init__(self, element: Element, units: NeuromlUnits) -> None:
        element.allow_only("segment", "segmentGroup")
        super().__init__(_by_id(element, "segment"), _by_id(element, "segmentGroup"), units)
        self.cables: dict[str, Cable] = {}
        self.notes: list[str] = []
        self._cable_of_segment: dict[str, Cable] = {}
        self._known_members = {"all": set(self.segments)}
        self._check_references(element)
        chains = self._find_chains(self._order_from_root(element))
        count = sum(map(_compartment_count, chains))
        if count > MAX_COMPARTMENTS:
            raise element.error(
                f"it has {count:,} compartments, and at most {MAX_COMPARTMENTS:,} are taken"
            )
        for owner, chain in chains.items():
            self._add_cable(owner, chain)

    def placed(self, element: Element) -> set[str]:
        """Return the segments that a property is on."""
        segments = self._group_members(self._group_named_by(element))
        if "segment" in element.attributes:
            return segments & {self._segment_named_by(element)}
        return segments

    def cables_of(self, segments: set[str]) -> list[Cable]:
        """Return the cables that hold any of these segments, in the order of their names."""
        cables = {self._cable_of_segment[segment_id] for segment_id in segments}
        return sorted(cables, key=lambda cable: cable.name)

    def soma(self) -> tuple[Cable, float]:
        """Return the soma's largest cable, or else the root's, and its middle there (0 to 1)."""
        candidates = [*self._groups_marked(_SOMA), "soma_group"]
        groups = [self._group_members(name) for name in candidates if name in self.groups]
        root = next(iter(self.cables.values()))
        soma = next(filter(None, groups), set(root.segments))

        def somatic_area(cable: Cable) -> float:
            return cable.areas([segment_id in soma for segment_id in cable.segments]).sum()

        cable = max(self.cables_of(soma), key=somatic_area)
        indices = [index for index, segment_id in enumerate(cable.segments) if segment_id in soma]
        start = cable.arc_lengths[indices[0]]
        end = cable.arc_lengths[indices[-1] + 1]
        return cable, float(start + end) / 2 / cable.length

    def metric(self, user: Element) -> tuple[str, float, float]:
        """Return the `variable`, `slope` and `offset` of the inhomogeneous parameter that is named.

        With the path from the root in µm, ``variable = slope * path + offset``.
        """
        name = user["inhomogeneousParameter"]
        parameters = {
            parameter["id"]: (group_id, parameter)
            for group_id, group in self.groups.items()
            for parameter in group.find("inhomogeneousParameter")
        }
        if name not in parameters:
            raise user.error(unknown_name("inhomogeneousParameter", name, parameters))
        group_id, parameter = parameters[name]
        if parameter["metric"] != "Path Length from root":
            raise parameter.error("NeuroML's only metric is 'Path Length from root'")
        cables = self.cables_of(self._group_members(group_id))
        if not cables:
            raise parameter.error("its group has no segments")
        nearest = 0.0
        value_at_nearest = 0.0
        slope = 1.0
        for proximal in parameter.find("proximal"):
            nearest = min(cable.distance for cable in cables)
            value_at_nearest = self.units.read(proximal, "translationStart", "none")
        for distal in parameter.find("distal"):
            farthest = max(cable.distance + cable.length for cable in cables)
            value_at_farthest = self.units.read(distal, "normalizationEnd", "none")
            slope = (value_at_farthest - value_at_nearest) / (farthest - nearest)
        return parameter["variable"], slope, value_at_nearest - slope * nearest

    def _check_references(self, element: Element) -> None:
        for segment in self.segments.values():
            segment.allow_only("parent", "proximal", "distal")
        for group in self.groups.values():
            group.allow_only("member", "include", "path", "subTree", "inhomogeneousParameter")
        parts = [part for child in element.children for part in child.children]
        path_ends = [end for part in parts for end in part.find("from", "to")]
        for part in parts + path_ends:
            if part.tag in ("parent", "member", "from", "to"):
                self._segment_named_by(part)
            elif part.tag == "include":
                self._group_named_by(part)

    def _segment_named_by(self, user: Element) -> str:
        if user["segment"] not in self.segments:
            raise user.error(unknown_name("segment", user["segment"], self.segments))
        return user["segment"]

    def _group_named_by(self, user: Element) -> str:
        group_id = user.attributes.get("segmentGroup", "all")
        if group_id != "all" and group_id not in self.groups:
            raise user.error(unknown_name("segmentGroup", group_id, {*self.groups, "all"}))
        return group_id

    def _groups_marked(self, neurolex_id: str) -> list[str]:
        return [
            group_id
            for group_id, group in self.groups.items()
            if group.attributes.get("neuroLexId") == neurolex_id
        ]

    def _group_members(self, group_id: str) -> set[str]:
        """Return `members`, quickly for the plain lists of which a cell may have thousands."""
        if group_id not in self._known_members:
            parts = self.groups[group_id].children
            if all(part.tag == "member" for part in parts):
                self._known_members[group_id] = {part["segment"] for part in parts}
            else:
                self._known_members[group_id] = self.members(group_id)
        return self._known_members[group_id]

    def _order_from_root(self, element: Element) -> list[str]:
        """Return the segments, each after its parent."""
        children: dict[str | None, list[str]] = {}
        for segment_id, segment in self.segments.items():
            parent = segment.one("parent")["segment"] if segment.find("parent") else None
            children.setdefault(parent, []).append(segment_id)
        roots = children.get(None, [])
        if len(roots) != 1:
            culprit = self.segments[roots[1]] if roots else element
            raise culprit.error(
                f"a cell has one segment without a <parent>, and this one has {len(roots)}"
            )
        order = list(roots)
        for segment_id in order:  # grows by each one's children
            order += children.get(segment_id, [])
        if unreached := self.segments.keys() - set(order):
            culprit = self.segments[min(unreached)]
            raise culprit.error("its parents form a circle, and never reach the root")
        return order

    def _find_chains(self, order: list[str]) -> dict[Element, list[str]]:
        """Return the segments of each cable, by its owner: an unbranched group, or its segment."""
        group_of_segment: dict[str, Element] = {}
        for group_id in self._groups_marked(_UNBRANCHED):
            group = self.groups[group_id]
            for segment_id in self._group_members(group_id):
                earlier = group_of_segment.setdefault(segment_id, group)
                if earlier is not group:
                    raise group.error(f"it overlaps the unbranched group {earlier['id']!r}")
        chains: dict[Element, list[str]] = {}
        for segment_id in order:
            owner = group_of_segment.get(segment_id, self.segments[segment_id])
            chains.setdefault(owner, []).append(segment_id)
        return chains

    def _joint_of(self, segment_id: str) -> tuple[str, float]:
        """Return a segment's parent, and the fraction of that at which it starts."""
        link = self.segments[segment_id].one("parent")
        fraction = self.fraction_along(link)
        if not 0 <= fraction <= 1:
            raise link.error(f"fractionAlong must be from 0 to 1, not {fraction:g}")
        return link["segment"], fraction

    def _cable_points(self, owner: Element, chain: list[str]) -> list[Point]:
        points = [self.start_of(self.segments[chain[0]])]
        points += [self.end_of(self.segments[segment_id]) for segment_id in chain]
        for (previous, segment_id), joint in zip(pairwise(chain), points[1:], strict=False):
            segment = self.segments[segment_id]
            if self._joint_of(segment_id) != (previous, 1):
                raise owner.error(
                    f"it is marked as unbranched, but its segment {segment_id} does not start "
                    f"at the end of its segment {previous}"
                )
            if not self.notes and math.dist(self.start_of(segment), joint) > _LARGEST_GAP:
                self.notes.append(
                    "Within an unbranched group a segment starts at its parent's end, as in "
                    f"jNeuroML, so a <proximal> that differs is not used ({segment.place})."
                )
        if len(chain) == 1 and points[0] == points[1]:
            # A sphere has the area of a cylinder that is as long as it is thick.
            x, y, z, diameter = points[1]
            points[1] = [x, y + diameter, z, diameter]
        diameters = [point[3] for point in points]
        if min(diameters) < 0 or max(diameters) == 0 or np.abs(points).max() > _FARTHEST_POINT:
            raise owner.error("its diameters must be above 0, and its points within 10 m")
        return points

    def _add_cable(self, owner: Element, chain: list[str]) -> None:
        if owner.tag == "segment":
            wish = owner.attributes.get("name", f"section_{chain[0]}")
        else:
            wish = owner["id"]
        name = re.sub(r"\W", "_", wish, flags=re.ASCII)[:_LONGEST_NAME]
        while not name or name in self.cables:
            name += f"_{len(self.cables)}"
        cable = Cable(name, chain, self._cable_points(owner, chain), _compartment_count(owner))
        if cable.length == 0:
            raise owner.error("it has no length, and is no sphere: one segment of one diameter")
        self.cables[name] = cable
        self._cable_of_segment |= dict.fromkeys(chain, cable)
        if self.segments[chain[0]].find("parent"):
            parent_segment, fraction = self._joint_of(chain[0])
            cable.attach(self._cable_of_segment[parent_segment], parent_segment, fraction)


def _compartment_count(owner: Element) -> int:
    text = owner.attributes.get(DIVISIONS, "1")
    if not re.fullmatch(r"[1-9][0-9]{0,8}", text):
        raise owner.error(f"{DIVISIONS} must be a whole number above 0, not {text!r:.40}")
    return int(text)


def _by_id(morphology: Element, tag: str) -> dict[str, Element]:
    elements: dict[str, Element] = {}
    for element in morphology.find(tag):
        first = elements.setdefault(element["id"], element)
        if first is not element:
            raise element.error(f"this id is taken already, at {first.place}")
    return elements
