"""What a fit sends to a whole cell in NEURON, and what it learns about that cell."""

from collections.abc import Mapping
from typing import NamedTuple

from bio2if.units import Array


class SomaticInput(NamedTuple):
    """The input ``current - shunt * V`` at the soma for one run, and how the cell differs in it.

    Attributes
    ----------
    current, shunt
        One value for each sample, in µA/cm² and mS/cm² of the whole cell's area.
    parameters
        Other values for some of the mechanisms' parameters.
    capacitance
        A factor on the capacitance of all its membrane.
    """

    current: Array
    shunt: Array | None = None
    parameters: Mapping[str, float] = {}
    capacitance: float = 1.0


class WholeCellProperties(NamedTuple):
    """What is known of a whole cell once the model's own init() has run.

    Attributes
    ----------
    name, site
        The section from which the cell is seen, and the place in it as ``NAME(X)``.
    area, capacitance
        Of all its membrane, in µm² and µF/cm².
    compartments, states
        How many it has. The states include the voltages.
    work
        The states and currents that NEURON advances in 1 ms, in all that the model holds.
    start, step, temperature
        The initial voltage in mV, the time step in ms, and the temperature in °C.
    parameters
        The value and the units of each that was asked for.
    shape
        A row for each straight piece: x and y in µm of both ends, and its diameter.
    notes
        Sentences on what was left out of the model, or counted as part of the cell.
    """

    name: str
    site: str
    area: float
    capacitance: float
    compartments: int
    states: int
    work: float
    start: float
    step: float
    temperature: float
    parameters: dict[str, tuple[float, str]]
    shape: Array
    notes: list[str]
