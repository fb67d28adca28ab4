"""Which mechanisms each section of a NeuroML cell has, and with which values."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bio2if.cells.equations import check_kinetics
from bio2if.cells.kernels import evaluate_rows
from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.cables import Cable
from bio2if.cells.neuroml.document import Element
from bio2if.cells.neuroml.membrane import IONS
from bio2if.cells.neuroml.whole_cell import SURROUNDINGS, MechanismKinetics, WholeCell
from bio2if.errors import Assumption, InputError, unknown_name
from bio2if.expressions.native import compile_formulas
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import Expression, symbol
from bio2if.importing.neuroml_mechanism import surroundings_read
from bio2if.limits import MAX_CHANNELS
from bio2if.units import Array

_LONGEST_ID = 60  # characters of a NeuroML id that go into a mechanism's name
_MILLIVOLTS_PER_VOLT = 1e3


class _CableProperty(NamedTuple):
    """A passive property: its `dimension`, its factor from SI units, and NEURON's `default`."""

    dimension: str
    from_si: float
    default: float
    unit: str


_CABLE_PROPERTIES = {
    "specificCapacitance": _CableProperty("specificCapacitance", 100.0, 1.0, "µF/cm²"),
    "resistivity": _CableProperty("resistivity", 100.0, 35.4, "Ω cm"),
    "initMembPotential": _CableProperty("voltage", _MILLIVOLTS_PER_VOLT, -65.0, "mV"),
}


class _DensityKind(NamedTuple):
    """A channel's density: NEURON's `variable`, NeuroML's `attribute`, and how it converts."""

    variable: str
    attribute: str
    dimension: str
    from_si: float


_CONDUCTANCE = _DensityKind("gmax", "condDensity", "conductanceDensity", 1e-4)  # to S/cm²
_PERMEABILITY = _DensityKind("pmax", "permeability", "permeability", 100)  # to cm/s


class Placement:
    """A cell's properties by cable, in NEURON's names and units. A cable becomes a section.

    Attributes
    ----------
    mechanisms
        The kinetics behind each mechanism's name.
    inserted, variables
        Each cable's mechanisms and values. A value is a number, or one for each compartment.
    initial_voltage
        The soma's, in mV.
    """

    def __init__(self, cell: WholeCell, source: str) -> None:
        self._cell = cell
        self._tree = cell.tree
        self._source = source
        self._cables = list(cell.tree.cables.values())
        self._warned_of: set[str] = set()
        self._outer_concentrations: dict[tuple[Cable, str | None], float] = {}  # mM, by pool
        self._covered_segments: dict[str, set[str]] = {}  # by mechanism
        self.mechanisms: dict[str, MechanismKinetics] = {}
        self.inserted: dict[Cable, list[str]] = {cable: [] for cable in self._cables}
        self.variables: dict[Cable, dict[str, Any]] = {cable: {} for cable in self._cables}

        self._add_passive_properties()
        self.initial_voltage = self._soma_voltage()
        for element, index in cell.densities:  # first, so that no pool takes a channel's name
            self._add_channel(element, cell.kinetics[index])
        for element, index in cell.species:
            self._add_pool(element, cell.kinetics[index])
        self._handle_missing_calcium()

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned_of:
            self._warned_of.add(topic)
            warnings.warn(message, Assumption, stacklevel=2)

    def _read_property(self, tag: str) -> dict[Cable, list[float]]:
        """Return the value in each cable's segments. Of several, the last in the file holds."""
        dimension, from_si, default, unit = _CABLE_PROPERTIES[tag]
        by_segment: dict[str, float] = {}
        for element in self._cell.settings:
            if element.tag != tag:
                continue
            value = from_si * self._cell.units.read(element, "value", dimension)
            if value <= 0 and dimension != "voltage":
                raise element.error("its value must be above 0")
            segments = self._tree.placed(element)
            by_segment |= dict.fromkeys(segments, value)
            if tag == "resistivity":  # NEURON has one for a whole section
                self._whole_cables(element, segments)

        by_cable = {}
        for cable in self._cables:
            if not all(segment in by_segment for segment in cable.segments):
                self._warn_once(
                    tag,
                    f"{self._source}: {cable.name} has no <{tag}>; such sections get NEURON's "
                    f"{default:g} {unit}",
                )
            by_cable[cable] = [by_segment.get(segment, default) for segment in cable.segments]
        return by_cable

    def _add_passive_properties(self) -> None:
        capacitances = self._read_property("specificCapacitance")
        resistivities = self._read_property("resistivity")
        for cable, variables in self.variables.items():
            variables["Ra"] = resistivities[cable][0]
            variables["cm"] = cable.mean(capacitances[cable])

    def _soma_voltage(self) -> float:
        voltages = self._read_property("initMembPotential")
        soma, _ = self._tree.soma()
        voltage = voltages[soma][0]
        if any(set(values) != {voltage} for values in voltages.values()):
            self._warn_once(
                "start",
                f"{self._source}: the whole cell starts at the soma's <initMembPotential>, "
                f"{voltage:g} mV",
            )
        return voltage

    def _whole_cables(self, element: Element, segments: set[str]) -> list[Cable]:
        """Return the cables that hold some segments, and refuse any that has others too."""
        cables = self._tree.cables_of(segments)
        for cable in cables:
            if not segments.issuperset(cable.segments):
                raise element.error(
                    f"it covers only a part of the unbranched group {cable.name}; divide that group"
                )
        return cables

    def _mechanism_for(
        self,
        element: Element,
        neuroml_id: str,
        kinetics: MechanismKinetics,
        values: dict[str, float],
    ) -> str:
        """Return the name of a mechanism with these kinetics, which is added if need be.

        A mechanism has one reversal potential and one shift in a section. So a channel that is
        used there again with other `values` for them becomes `nml_<id>_2`, and so on.
        """
        stem = "nml_" + re.sub(r"\W", "_", neuroml_id, flags=re.ASCII)[:_LONGEST_ID]
        parts = element.children if element.tag != "species" and element.children else [element]
        segments: set[str] = set()
        for part in parts:
            segments |= self._tree.placed(part)
        cables = self._tree.cables_of(segments)

        for number in range(1, MAX_CHANNELS + 1):
            name = stem if number == 1 else f"{stem}_{number}"
            # A file system may not tell the names apart by their case.
            if all(name.lower() != other.lower() for other in self.mechanisms):
                if len(self.mechanisms) == MAX_CHANNELS:
                    break
                self.mechanisms[name] = kinetics
                if not kinetics.levels:  # it is a channel, and no pool
                    check_kinetics(kinetics.cell, element.place)
                    if number > 1:
                        note = f"this use of {neuroml_id} is the mechanism {name}"
                        self._warn_once(name, f"{element.place}: {note}")
            if self.mechanisms.get(name) is kinetics and self._can_take(name, values, cables):
                return name
        raise element.error(f"a cell may have at most {MAX_CHANNELS} channels and pools")

    def _can_take(self, mechanism: str, values: dict[str, float], cables: list[Cable]) -> bool:
        """Tell whether no cable has other values for these variables of a mechanism yet."""
        for cable in cables:
            for variable, value in values.items():
                if self.variables[cable].get(f"{variable}_{mechanism}", value) != value:
                    return False
        return True

    def _add_channel(self, element: Element, kinetics: MechanismKinetics) -> None:
        voltages = {}
        for variable, attribute in (("e", "erev"), ("vshift", "vShift")):
            if attribute in element.attributes:
                volts = self._cell.units.read(element, attribute, "voltage")
                voltages[variable] = _MILLIVOLTS_PER_VOLT * volts
        name = self._mechanism_for(element, element["ionChannel"], kinetics, voltages)
        kind = _PERMEABILITY if element.kind.endswith("GHK") else _CONDUCTANCE

        for part in element.children or [element]:
            segments = self._tree.placed(part)
            if not segments:  # as the apical group of an interneuron
                continue
            covered = self._covered_segments.setdefault(name, set())
            if segments & covered:
                self._warn_once(
                    f"overlap {name}",
                    f"{part.place}: it overlaps another density of {element['ionChannel']}, and "
                    "the two add up; jNeuroML's export to NEURON keeps only one",
                )
            covered |= segments
            for cable, density in self._densities(part, self._tree.cables_of(segments), kind):
                # Of each compartment's membrane, this share has the channel.
                share = cable.mean([segment in segments for segment in cable.segments])
                wrong = ~np.isfinite(density) | ((density < 0) & (share > 0))
                if wrong.any():
                    raise part.error(f"its density in {cable.name} is {density[wrong][0]:g}")
                if name not in self.inserted[cable]:
                    self.inserted[cable].append(name)
                variables = self.variables[cable]
                key = f"{kind.variable}_{name}"
                variables[key] = variables.get(key, 0) + kind.from_si * density * share
                for variable, value in voltages.items():
                    variables[f"{variable}_{name}"] = value

    def _densities(
        self, part: Element, cables: list[Cable], kind: _DensityKind
    ) -> Iterator[tuple[Cable, Array]]:
        """Yield each cable with the density at the middle of its compartments, in SI units."""
        if part.tag != "variableParameter":
            density = self._cell.units.read(part, kind.attribute, kind.dimension)
            for cable in cables:
                yield cable, np.full(cable.count, density)
            return
        rule = part.one("inhomogeneousValue")
        variable, slope, offset = self._tree.metric(rule)
        address = _compile_gradient(rule, variable)
        for cable in cables:
            positions = (slope * cable.centres + offset)[:, None]
            yield cable, evaluate_rows(address, positions, np.zeros(0), 1)[:, 0]

    def _add_pool(self, element: Element, kinetics: MechanismKinetics) -> None:
        name = self._mechanism_for(element, element["concentrationModel"], kinetics, {})
        outside = self._cell.units.read(element, "initialExtConcentration", "concentration")
        for cable in self._whole_cables(element, self._tree.placed(element)):
            if (cable, kinetics.ion) in self._outer_concentrations:
                raise element.error(f"{cable.name} has a pool of {kinetics.ion} already")
            self._outer_concentrations[cable, kinetics.ion] = outside
            self.inserted[cable].append(name)

    def _handle_missing_calcium(self) -> None:
        """Fix the calcium where no pool is, and stop its currents where none is outside."""
        reads = {name: surroundings_read(kinetics) for name, kinetics in self.mechanisms.items()}
        for cable, inserted in self.inserted.items():
            for name in list(inserted):
                for ion in IONS:
                    self._handle_missing_ion(cable, name, ion, reads[name])

    def _handle_missing_ion(self, cable: Cable, mechanism: str, ion: str, reads: set[str]) -> None:
        concentrations = (f"{ion}i", f"{ion}o")
        if reads.isdisjoint(concentrations):
            return
        variables = self.variables[cable]
        outside = self._outer_concentrations.get((cable, ion))
        if outside is None:
            for name in concentrations:
                variables[name] = SURROUNDINGS[name]
            self._warn_once(
                ion,
                f"{self._source}: {cable.name} has no {ion} species; such sections get NEURON's "
                "fixed 50 nM inside and 2 mM outside",
            )
            return
        is_channel = not self.mechanisms[mechanism].levels
        has_fixed_reversal = f"e_{mechanism}" in variables
        if outside <= 0 and f"{ion}o" in reads and is_channel and not has_fixed_reversal:
            self.inserted[cable].remove(mechanism)
            conductance = f"gmax_{mechanism}"
            del variables[conductance if conductance in variables else f"pmax_{mechanism}"]
            self._warn_once(
                f"idle {mechanism}",
                f"{self._source}: there is no {ion} outside {cable.name}, so {mechanism} passes "
                "no current",
            )


def _compile_gradient(rule: Element, variable: str) -> int:
    """Return the address of an <inhomogeneousValue> as a function of its `variable`."""

    def as_position(name: str) -> Expression:
        if name != variable:
            raise InputError(unknown_name("variable", name, [variable]))
        return symbol("p")

    text = rule["value"]
    try:
        formula = lems.substitute(lems.parse_lems(text, f"{rule.place}: "), as_position)
        return compile_formulas([formula_text(formula)], ["p"], [])
    except InputError as error:
        raise rule.error(str(error)) from None
