"""The part of a live model that becomes a cell of one compartment."""

import math
import sys
from typing import Any

from bio2if.errors import InputError
from bio2if.importing.inputs import mechanism_of
from bio2if.importing.mechanisms import is_stimulus, parameter_values, source_of

_FREQUENCY = 100  # Hz, at which the length constant is taken, as in NEURON's d_lambda rule
_LONGEST_ISOPOTENTIAL = 0.3  # length constants that a section may span, to count as isopotential


class NeuronCompartment:
    """A segment, or its whole section if that is the entire cell and acts as one compartment.

    Its segments, area and point processes are read anew each time, since init() may change them.

    Attributes
    ----------
    cell_sections
        All sections of the cell that it belongs to.
    is_whole_cell
        Whether it is the entire cell.
    """

    def __init__(self, segment: Any, cell_sections: list[Any]) -> None:
        self.segment = segment
        self.cell_sections = cell_sections
        self.is_whole_cell = len(cell_sections) == 1 and _acts_as_one_compartment(segment.sec)

    @property
    def segments(self) -> list[Any]:
        """Its segments."""
        return list(self.segment.sec) if self.is_whole_cell else [self.segment]

    @property
    def area(self) -> float:
        """In µm²."""
        return float(sum(segment.area() for segment in self.segments))

    @property
    def point_processes(self) -> list[Any]:
        """Its point processes, with those at the section's ends that it touches."""
        section = self.segment.sec
        segments = self.segments
        section_segments = list(section)
        places = list(segments)
        if section_segments[0] in segments:
            places.append(section(0))
        if section_segments[-1] in segments:
            places.append(section(1))
        points = []
        for place in places:
            points += place.point_processes()
        # An end is shared with the neighbouring sections, and has their point processes too.
        return [point for point in points if point.get_segment().sec == section]

    def mechanisms(self) -> list[tuple[str, Any]]:
        """Return each mechanism's name, with a segment or point process that holds its values."""
        pairs = []
        for segment in self.segments:
            pairs += [(mechanism.name(), segment) for mechanism in segment]
        for point in self.point_processes:
            if not is_stimulus(point):
                pairs.append((mechanism_of(point), point))
        return pairs

    def require_no_rxd(self) -> None:
        """Refuse ions whose concentrations rxd changes, since only NMODL is translated."""
        rxd = sys.modules.get("neuron.rxd.species")
        if rxd is None:
            return
        section = self.segment.sec
        ions = {ion.name().removesuffix("_ion") for ion in self.segment if ion.is_ion()}
        for weak_reference in rxd._all_species:
            species = weak_reference()
            if species is None or species.name not in ions or isinstance(species, rxd.Parameter):
                continue
            if species._extracellular_regions or any(
                region.nrn_region and section in region.secs for region in species._regions
            ):
                raise InputError(
                    f"rxd changes the concentration of {species.name}, and its reactions and "
                    "diffusion cannot be translated; write them as an NMODL mechanism"
                )


def _acts_as_one_compartment(section: Any) -> bool:
    """Tell whether a section is uniform, and short enough for one voltage."""
    if section.nseg == 1:
        return True
    first, *others = (_membrane_properties(segment) for segment in section)
    for properties in others:
        if not all(math.isclose(properties[key], first[key], rel_tol=1e-6) for key in first):
            return False
    # The length constant in µm is 1e5 sqrt(diam / (4 pi f Ra cm)), in NEURON's units.
    thinnest = min(segment.diam for segment in section)
    root = math.sqrt(4 * math.pi * _FREQUENCY * section.Ra * section.cm / thinnest)
    return bool(section.L * root / 1e5 <= _LONGEST_ISOPOTENTIAL)


def _membrane_properties(segment: Any) -> dict[str, float]:
    """Return what must be the same in segments that are to count as one."""
    properties = {"cm": segment.cm}
    for mechanism in segment:
        name = mechanism.name()
        if name.endswith("_ion"):
            ion = name.removesuffix("_ion")
            for variable in (f"e{ion}", f"{ion}i", f"{ion}o"):
                properties[variable] = getattr(segment, variable)
        elif name != "extracellular":
            properties |= parameter_values(name, segment)
            if source_of(name, is_point=False).mentions("diam|area"):
                properties["diam"] = segment.diam
                properties["area"] = segment.area()
    return properties
