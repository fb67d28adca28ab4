"""The size and the shape of some sections of a model in NEURON."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bio2if.importing.parameters import STATES, mechanism_names, variable_names
from bio2if.units import Array

DENSITY_TO_POINT = 1e-5  # times µm², turns µA/cm² into nA and mS/cm² into µS
_END_MARGIN = 1e-6  # of a section's length


def segment_at(section: Any, x: float) -> Any:
    """Return the segment at `x`. It is never a node at 0 or 1, which have no membrane."""
    return section(min(max(x, _END_MARGIN), 1 - _END_MARGIN))


def segments_of(sections: Iterable[Any]) -> list[Any]:
    """Return all segments of some sections."""
    return [segment for section in sections for segment in section]


def membrane_area(sections: Iterable[Any]) -> float:
    """Return the area of some sections in µm²."""
    return float(sum(segment.area() for segment in segments_of(sections)))


def outline(sections: Iterable[Any]) -> Array:
    """Return a row for each straight piece: x and y in µm of both ends, and its diameter."""
    from neuron import h

    h.define_shape()
    pieces = []
    for section in sections:
        for k in range(1, section.n3d()):
            start = (section.x3d(k - 1), section.y3d(k - 1))
            end = (section.x3d(k), section.y3d(k))
            pieces.append((*start, *end, section.diam3d(k)))
    return np.array(pieces).round(2).reshape(-1, 5)


def count_states(segments: list[Any], extra_per_mechanism: int = 0) -> int:
    """Return the number of voltages and states, with so many more for each mechanism."""
    states_of = {name: len(variable_names(name, STATES)) for name in mechanism_names(segments)}
    count = len(segments)
    for segment in segments:
        for mechanism in segment:
            if not mechanism.is_ion():
                count += states_of[mechanism.name()] + extra_per_mechanism
    return count
