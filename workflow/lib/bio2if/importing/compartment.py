"""The part of a live model that becomes a cell, and the mechanisms that sit on it."""

import math
import re
import sys
from functools import lru_cache
from pathlib import PurePath
from typing import Any

from bio2if.cells.nmodl.source import Source
from bio2if.errors import InputError
from bio2if.importing.inputs import point_kind
from bio2if.importing.parameters import PARAMETERS

_CLOCKED = ("AlphaSynapse",)
_LONGEST = 0.3  # length constants at 100 Hz that a section may span, to count as isopotential


@lru_cache(maxsize=256)
def _parsed(code: str, file: str) -> Source:
    return Source(code, PurePath(file).name)


def source_of(name: str, point: bool) -> Source:
    """Return the NMODL of a density mechanism or a point process."""
    from neuron import h

    kinds = h.MechanismType(int(point))
    kinds.select(name)
    if not (code := kinds.code()):
        raise InputError(f"the mechanism {name} has no NMODL source, and so cannot be translated")
    return _parsed(code, kinds.file() or f"{name}.mod")


def is_stimulus(point_process: Any) -> bool:
    """Tell an electrode, or a synapse that needs no NetCon since a clock or a POINTER drives it."""
    source = source_of(name := point_kind(point_process), point=True)
    timed = source.mentions("net_send", "Initial") and not source.mentions("WATCH", "NetReceive")
    return source.electrode or bool(
        source.currents and (timed or source.pointers or name in _CLOCKED)
    )


def is_input(point_process: Any) -> bool:
    """Tell whether a point process is an electrode or a synapse, and no part of the membrane."""
    source = source_of(point_kind(point_process), point=True)
    return is_stimulus(point_process) or bool(source.currents and "NetReceive" in source.blocks)


def standard(name: str, owner: Any, kind: int) -> Any:
    """Return a copy of a mechanism's RANGE variables in a segment or a point process."""
    from neuron import h

    (copy := h.MechanismStandard(name, kind))._in(owner)
    return copy


def parameters(name: str, owner: Any) -> dict[str, float]:
    """Return the RANGE parameters of a mechanism in a segment or a point process."""
    from neuron import h

    copy, key, found = standard(name, owner, PARAMETERS), h.ref(""), dict[str, float]()
    for k in range(int(copy.count())):
        size = int(copy.name(key, k))
        found |= {key[0] + f"[{j}]" * (size > 1): copy.get(key[0], j) for j in range(size)}
    return found


def _properties(segment: Any) -> dict[str, float]:
    """Return what must be the same in segments that are to count as one."""
    found = {"cm": segment.cm}
    for name in (one.name() for one in segment):
        if name.endswith("_ion"):
            ion = name.removesuffix("_ion")
            found |= {x: getattr(segment, x) for x in (f"e{ion}", f"{ion}i", f"{ion}o")}
        elif name != "extracellular":
            found |= parameters(name, segment)
            if source_of(name, point=False).mentions("diam|area"):
                found |= {"diam": segment.diam, "area": segment.area()}
    return found


def _is_one(section: Any) -> bool:
    """Tell whether a section is uniform, and short enough for one voltage."""
    if section.nseg == 1:
        return True
    first, *others = map(_properties, section)
    thinnest = min(one.diam for one in section)
    spread = section.L * math.sqrt(4 * math.pi * 100 * section.Ra * section.cm / thinnest) / 1e5
    same = (math.isclose(one[x], first[x], rel_tol=1e-6) for one in others for x in first)
    return spread <= _LONGEST and all(same)


class Compartment:
    """A segment, or its whole section if that is the entire cell and acts as one.

    Attributes
    ----------
    cell
        All sections of the cell that it belongs to.
    whole
        Whether it is the entire cell.
    """

    def __init__(self, segment: Any, cell: list[Any]) -> None:
        self.segment = segment
        self.cell = cell
        self.whole = len(cell) == 1 and _is_one(segment.sec)

    @property
    def segments(self) -> list[Any]:
        """Its segments. Like all that follows, an `init()` may change them."""
        return list(self.segment.sec) if self.whole else [self.segment]

    @property
    def area(self) -> float:
        """In µm²."""
        return float(sum(one.area() for one in self.segments))

    @property
    def points(self) -> list[Any]:
        """Its point processes, with those at the section's ends that it touches."""
        section, own = self.segment.sec, self.segments
        ends = [section(x) for x in (0, 1) if list(section)[-x] in own]
        found = (pp for one in (*own, *ends) for pp in one.point_processes())
        return [pp for pp in found if pp.get_segment().sec == section]

    def mechanisms(self) -> list[tuple[str, Any]]:
        """Return each mechanism's name, with a segment or point process that holds its values."""
        densities = [(one.name(), segment) for segment in self.segments for one in segment]
        return densities + [(point_kind(pp), pp) for pp in self.points if not is_stimulus(pp)]

    def require_no_rxd(self) -> None:
        """Refuse ions whose concentrations rxd changes, since only NMODL is translated."""
        if (module := sys.modules.get("neuron.rxd.species")) is None:
            return
        ions = {re.sub("_ion$", "", one.name()) for one in self.segment if one.is_ion()}
        for species in (reference() for reference in module._all_species):
            if species is None or species.name not in ions or isinstance(species, module.Parameter):
                continue
            here = (one.nrn_region and self.segment.sec in one.secs for one in species._regions)
            if species._extracellular_regions or any(here):
                raise InputError(
                    f"rxd changes the concentration of {species.name}, and its reactions and "
                    "diffusion cannot be translated; write them as an NMODL mechanism"
                )
