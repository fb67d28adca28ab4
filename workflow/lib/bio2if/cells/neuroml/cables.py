"""A whole morphology as unbranched cables, divided as in jNeuroML's export to NEURON."""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bio2if.cells.neuroml.document import DIVISIONS, Element
from bio2if.cells.neuroml.morphology import Compartment
from bio2if.cells.neuroml.quantities import Units
from bio2if.errors import unknown
from bio2if.limits import MAX_COMPARTMENTS
from bio2if.units import Array

_UNBRANCHED, _SOMA = "sao864921383", "GO:0043025"
_REACH = 1e7  # µm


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
    """

    name: str
    segments: list[str]
    points: list[list[float]]
    count: int
    parent: "Cable | None" = None
    joint: float = 1.0
    distance: float = 0.0
    arcs: Array = field(init=False)

    def __post_init__(self) -> None:
        self.arcs = np.cumsum([0.0, *(math.dist(a[:3], b[:3]) for a, b in pairwise(self.points))])

    @property
    def length(self) -> float:
        """In µm."""
        return float(self.arcs[-1])

    @property
    def centres(self) -> Array:
        """The path from the root's start to the middle of each compartment."""
        return self.distance + self.length * (np.arange(self.count) + 0.5) / self.count

    def areas(self, weights: list[float]) -> Array:
        """Return each compartment's area, with that of each segment times its weight."""
        edges, total = np.linspace(0, self.length, self.count + 1), np.zeros(self.count)
        spans = zip(pairwise(self.arcs), pairwise(self.points), weights, strict=True)
        for (a, b), (near, far), weight in spans:
            cuts = np.clip(edges, a, b)
            radii = np.interp(cuts, [a, b], [near[3] / 2, far[3] / 2])
            slants = np.hypot(np.diff(cuts), np.diff(radii))
            total += weight * math.pi * (radii[1:] + radii[:-1]) * slants
        return total

    def mean(self, values: list[float]) -> Array:
        """Return each compartment's mean by area, given a value for each segment."""
        if len(set(values)) == 1:
            return np.full(self.count, float(values[0]))
        return self.areas(values) / np.maximum(self.areas([1] * len(values)), 1e-300)


class Tree(Compartment):
    """All of a morphology. Each of its `cables` comes after its parent."""

    def __init__(self, morphology: Element, units: Units) -> None:
        morphology.only("segment", "segmentGroup")
        self._units, self.notes = units, list[str]()
        self._segments, self._groups = (_by_id(morphology, x) for x in ("segment", "segmentGroup"))
        self._cable_of: dict[str, Cable] = {}
        self._known = {"all": set(self._segments)}
        self._check_references(morphology)
        order = self._from_the_root(morphology)
        owners: dict[str, Element] = {}
        for name, group in self._groups.items():
            for key in (
                self._held(name) if group.attributes.get("neuroLexId") == _UNBRANCHED else ()
            ):
                if (other := owners.setdefault(key, group)) is not group:
                    raise group.error(f"it overlaps the unbranched group {other['id']!r}")
        chains: dict[Element, list[str]] = {}
        for key in order:
            chains.setdefault(owners.get(key, self._segments[key]), []).append(key)
        counts = [self._count(owner) for owner in chains]
        if sum(counts) > MAX_COMPARTMENTS:
            raise morphology.error(
                f"it has {sum(counts):,} compartments, and at most {MAX_COMPARTMENTS:,} are taken"
            )
        self.cables: dict[str, Cable] = {}
        for (owner, chain), count in zip(chains.items(), counts, strict=True):
            self._add(owner, chain, count)

    def _check_references(self, morphology: Element) -> None:
        for segment in self._segments.values():
            segment.only("parent", "proximal", "distal")
        for group in self._groups.values():
            group.only("member", "include", "path", "subTree", "inhomogeneousParameter")
        parts = [part for one in morphology.children for part in one.children]
        for part in parts + [end for one in parts for end in one.find("from", "to")]:
            if part.tag in ("parent", "member", "from", "to"):
                self._segment(part)
            elif part.tag == "include":
                self._group(part)

    def _segment(self, user: Element) -> str:
        if user["segment"] not in self._segments:
            raise user.error(unknown("segment", user["segment"], self._segments))
        return user["segment"]

    def _group(self, user: Element) -> str:
        if (
            name := user.attributes.get("segmentGroup", "all")
        ) != "all" and name not in self._groups:
            raise user.error(unknown("segmentGroup", name, {*self._groups, "all"}))
        return name

    def _held(self, name: str) -> set[str]:
        if name not in self._known:
            parts = self._groups[name].children
            plain = all(part.tag == "member" for part in parts)  # as thousands of groups may be
            self._known[name] = {x["segment"] for x in parts} if plain else self._members(name)
        return self._known[name]

    def _from_the_root(self, morphology: Element) -> list[str]:
        """Return the segments, each after its parent."""
        children: dict[str | None, list[str]] = {}
        for key, segment in self._segments.items():
            parent = segment.one("parent")["segment"] if segment.find("parent") else None
            children.setdefault(parent, []).append(key)
        if len(order := children.get(None, [])) != 1:
            raise (self._segments[order[1]] if order else morphology).error(
                f"a cell has one segment without a <parent>, and this one has {len(order)}"
            )
        for key in order:  # grows by each one's children
            order += children.get(key, [])
        for key in sorted(self._segments.keys() - set(order)):
            raise self._segments[key].error("its parents form a circle, and never reach the root")
        return order

    def _count(self, owner: Element) -> int:
        text = owner.attributes.get(DIVISIONS, "1")
        if not re.fullmatch(r"[1-9][0-9]{0,8}", text):
            raise owner.error(f"{DIVISIONS} must be a whole number above 0, not {text!r:.40}")
        return int(text)

    def _link(self, key: str) -> tuple[str, float]:
        """Return a segment's parent, and where along that it starts."""
        link = self._segments[key].one("parent")
        given = "fractionAlong" in link.attributes
        if not 0 <= (along := self._units.read(link, "fractionAlong", "none") if given else 1) <= 1:
            raise link.error(f"fractionAlong must be from 0 to 1, not {along:g}")
        return link["segment"], along

    def _points(self, owner: Element, chain: list[str]) -> list[list[float]]:
        segments = [self._segments[key] for key in chain]
        points = [
            self._point(segments[0], "proximal"),
            *(self._point(x, "distal") for x in segments),
        ]
        for before, segment, point in zip(chain, segments[1:], points[1:], strict=False):
            if self._link(segment["id"]) != (before, 1):
                raise owner.error(
                    f"it is marked as unbranched, but its segment {segment['id']} does not start "
                    f"at the end of its segment {before}"
                )
            if not self.notes and math.dist(self._point(segment, "proximal"), point) > 1e-3:
                self.notes.append(
                    f"Within an unbranched group a segment starts at its parent's end, as in "
                    f"jNeuroML, so a <proximal> that differs is not used ({segment.place})."
                )
        if len(chain) == 1 and points[0] == points[1]:  # a sphere, as a cylinder of its area
            points[1][1] += points[1][3]
        diameters = [point[3] for point in points]
        if min(diameters) < 0 or max(diameters) == 0 or np.abs(points).max() > _REACH:
            raise owner.error("its diameters must be above 0, and its points within 10 m")
        return points

    def _add(self, owner: Element, chain: list[str], count: int) -> None:
        wish = owner.attributes.get("name", f"section_{chain[0]}")
        name = re.sub(r"\W", "_", wish if owner.tag == "segment" else owner["id"], flags=re.A)[:80]
        while not name or name in self.cables:
            name += f"_{len(self.cables)}"
        cable = self.cables[name] = Cable(name, chain, self._points(owner, chain), count)
        if cable.length == 0:
            raise owner.error("it has no length, and is no sphere: one segment of one diameter")
        self._cable_of |= dict.fromkeys(chain, cable)
        if self._segments[chain[0]].find("parent"):
            key, along = self._link(chain[0])
            parent = cable.parent = self._cable_of[key]
            start, end = parent.arcs[parent.segments.index(key) :][:2]
            x = cable.joint = round(float(start + along * (end - start)) / parent.length, 12)
            # NEURON joins a section to an end of its parent, or to the middle of a compartment.
            inside = 0 < x < 1
            middle = parent.centres[int(x * parent.count)] if inside else 0
            cable.distance = float(middle if inside else parent.distance + x * parent.length)

    def placed(self, element: Element) -> set[str]:
        """Return the segments that a property is on."""
        held = self._held(self._group(element))
        return held & {self._segment(element)} if "segment" in element.attributes else held

    def cables_of(self, segments: set[str]) -> list[Cable]:
        """Return the cables that hold any of these segments."""
        return sorted({self._cable_of[key] for key in segments}, key=lambda cable: cable.name)

    def soma(self) -> tuple[Cable, float]:
        """Return the middle of the soma's largest cable, or else of the root's."""
        marked = [k for k, x in self._groups.items() if x.attributes.get("neuroLexId") == _SOMA]
        groups = [self._held(name) for name in (*marked, "soma_group") if name in self._groups]
        held = next(filter(None, groups), set(next(iter(self.cables.values())).segments))
        cable = max(
            self.cables_of(held), key=lambda c: c.areas([x in held for x in c.segments]).sum()
        )
        own = [k for k, key in enumerate(cable.segments) if key in held]
        return cable, float(cable.arcs[own[0]] + cable.arcs[own[-1] + 1]) / 2 / cable.length

    def metric(self, user: Element) -> tuple[str, float, float]:
        """Return an inhomogeneous parameter's variable, as a slope and an offset of the path."""
        name = user["inhomogeneousParameter"]
        known = {
            one["id"]: (key, one)
            for key, group in self._groups.items()
            for one in group.find("inhomogeneousParameter")
        }
        if name not in known:
            raise user.error(unknown("inhomogeneousParameter", name, known))
        group, parameter = known[name]
        if parameter["metric"] != "Path Length from root":
            raise parameter.error("NeuroML's only metric is 'Path Length from root'")
        if not (cables := self.cables_of(self._held(group))):
            raise parameter.error("its group has no segments")
        near, start, slope = 0.0, 0.0, 1.0
        for end in parameter.find("proximal"):
            near = min(cable.distance for cable in cables)
            start = self._units.read(end, "translationStart", "none")
        for end in parameter.find("distal"):
            far = max(cable.distance + cable.length for cable in cables)
            slope = (self._units.read(end, "normalizationEnd", "none") - start) / (far - near)
        return parameter["variable"], slope, start - slope * near


def _by_id(morphology: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in morphology.find(tag):
        if (first := found.setdefault(element["id"], element)) is not element:
            raise element.error(f"this id is taken already, at {first.place}")
    return found
