"""Which mechanisms each section of a NeuroML cell has, and with which values."""

import ast
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bio2if.cells.equations import check_kinetics
from bio2if.cells.kernels import evaluate_rows
from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.cables import Cable
from bio2if.cells.neuroml.document import Element
from bio2if.cells.neuroml.whole_cell import IONS, SURROUNDINGS, Kinetics, WholeCell
from bio2if.errors import Assumption, InputError, unknown
from bio2if.expressions.native import compile_formulas
from bio2if.importing.neuroml_mechanism import surroundings
from bio2if.limits import MAX_CHANNELS
from bio2if.units import Array

# Each setting's dimension, its factor from SI units, and NEURON's default with its unit.
_SETTINGS = {
    "specificCapacitance": ("specificCapacitance", 100.0, 1.0, "µF/cm²"),
    "resistivity": ("resistivity", 100.0, 35.4, "Ω cm"),
    "initMembPotential": ("voltage", 1e3, -65.0, "mV"),
}


class Placement:
    """A cell's properties by cable, in NEURON's names and units.

    Attributes
    ----------
    mechanisms
        The kinetics behind each mechanism's name.
    inserted, variables
        Each cable's mechanisms and values. A value is a number, or one for each compartment.
    voltage
        The soma's initial voltage.
    """

    def __init__(self, cell: WholeCell, source: str) -> None:
        self._tree, self._cell, self._source = cell.tree, cell, source
        self._read, self._said = cell.units.read, set[str]()
        self.mechanisms: dict[str, Kinetics] = {}
        self.inserted: dict[Cable, list[str]] = {x: [] for x in cell.tree.cables.values()}
        self.variables: dict[Cable, dict[str, Any]] = {x: {} for x in self.inserted}
        self._outside: dict[tuple[Cable, str | None], float] = {}  # mM, where a pool is
        self._covered: dict[str, set[str]] = {}
        self._add_settings()
        for element, index in cell.densities:  # first, so that no pool takes a channel's name
            self._add_density(element, cell.kinetics[index])
        for element, index in cell.species:
            self._add_pool(element, cell.kinetics[index])
        self._add_missing_calcium()

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warnings.warn(message, Assumption, stacklevel=2)

    def _setting(self, tag: str) -> dict[Cable, list[float]]:
        """Return each segment's value. Of several, the last in the file holds."""
        dimension, factor, default, unit = _SETTINGS[tag]
        values: dict[str, float] = {}
        for element in (one for one in self._cell.settings if one.tag == tag):
            value = factor * self._read(element, "value", dimension)
            if value <= 0 and dimension != "voltage":
                raise element.error("its value must be above 0")
            values |= dict.fromkeys(placed := self._tree.placed(element), value)
            if tag == "resistivity":
                self._whole_cables(element, placed)
        for cable in (one for one in self.inserted if not values.keys() >= set(one.segments)):
            said = f"{cable.name} has no <{tag}>; such sections get NEURON's {default:g} {unit}"
            self._warn(tag, f"{self._source}: {said}")
        return {one: [values.get(key, default) for key in one.segments] for one in self.inserted}

    def _add_settings(self) -> None:
        capacitance, resistivity, voltage = map(self._setting, _SETTINGS)
        for cable, variables in self.variables.items():
            variables |= {"Ra": resistivity[cable][0], "cm": cable.mean(capacitance[cable])}
        self.voltage = voltage[self._tree.soma()[0]][0]
        if any(value != self.voltage for values in voltage.values() for value in values):
            said = f"the whole cell starts at the soma's <initMembPotential>, {self.voltage:g} mV"
            self._warn("start", f"{self._source}: {said}")

    def _whole_cables(self, element: Element, placed: set[str]) -> list[Cable]:
        cables = self._tree.cables_of(placed)
        for cable in (one for one in cables if not placed.issuperset(one.segments)):
            raise element.error(
                f"it covers only a part of the unbranched group {cable.name}; divide that group"
            )
        return cables

    def _name(
        self, element: Element, wish: str, kinetics: Kinetics, values: dict[str, float]
    ) -> str:
        """Return the first mechanism of these kinetics that no other `values` contradict."""
        stem = "nml_" + re.sub(r"\W", "_", wish, flags=re.ASCII)[:60]
        parts = element.children if element.tag != "species" and element.children else [element]
        cables = self._tree.cables_of(set().union(*map(self._tree.placed, parts)))
        for count in range(1, MAX_CHANNELS + 1):
            name = stem if count == 1 else f"{stem}_{count}"
            # A file system may not tell the names apart by their case.
            if name.lower() not in map(str.lower, self.mechanisms):
                if len(self.mechanisms) == MAX_CHANNELS:
                    break
                self.mechanisms[name] = kinetics
                if not kinetics.levels:
                    check_kinetics(kinetics.cell, element.place)
                if count > 1 and not kinetics.levels:
                    self._warn(name, f"{element.place}: this use of {wish} is the mechanism {name}")
            if self.mechanisms.get(name) is kinetics and all(
                self.variables[cable].get(f"{key}_{name}", value) == value
                for cable in cables
                for key, value in values.items()
            ):
                return name
        raise element.error(f"a cell may have at most {MAX_CHANNELS} channels and pools")

    def _add_density(self, element: Element, kinetics: Kinetics) -> None:
        values = {
            variable: 1e3 * self._read(element, key, "voltage")
            for variable, key in (("e", "erev"), ("vshift", "vShift"))
            if key in element.attributes
        }
        name = self._name(element, element["ionChannel"], kinetics, values)
        size, factor = ("pmax", 100) if element.kind.endswith("GHK") else ("gmax", 1e-4)
        for part in element.children or [element]:
            if not (placed := self._tree.placed(part)):  # as the apical group of an interneuron
                continue
            if placed & self._covered.setdefault(name, set()):
                self._warn(
                    f"overlap {name}",
                    f"{part.place}: it overlaps another density of {element['ionChannel']}, and "
                    "the two add up; jNeuroML's export to NEURON keeps only one",
                )
            self._covered[name] |= placed
            for cable, density in self._densities(part, self._tree.cables_of(placed), size):
                share = cable.mean([key in placed for key in cable.segments])
                if (wrong := ~np.isfinite(density) | (density < 0) & (share > 0)).any():
                    raise part.error(f"its density in {cable.name} is {density[wrong][0]:g}")
                own = self.variables[cable]
                self.inserted[cable] += [name] * (name not in self.inserted[cable])
                own[f"{size}_{name}"] = own.get(f"{size}_{name}", 0) + factor * density * share
                own |= {f"{key}_{name}": value for key, value in values.items()}

    def _densities(
        self, part: Element, cables: list[Cable], size: str
    ) -> Iterator[tuple[Cable, Array]]:
        """Yield each cable with the density at the middle of its compartments, in SI units."""
        if part.tag != "variableParameter":
            key = ("permeability",) * 2 if size == "pmax" else ("condDensity", "conductanceDensity")
            yield from ((cable, np.full(cable.count, self._read(part, *key))) for cable in cables)
            return
        rule = part.one("inhomogeneousValue")
        (variable, slope, offset), text = self._tree.metric(rule), rule["value"]

        def position(name: str) -> ast.expr:
            if name != variable:
                raise InputError(unknown("variable", name, [variable]))
            return ast.Name("p")

        try:
            formula = algebra.substitute(algebra.read(text, f"{rule.place}: "), position)
            address = compile_formulas([ast.unparse(formula)], ["p"], [])
        except InputError as error:
            raise rule.error(str(error)) from None
        for cable in cables:
            places = (slope * cable.centres + offset)[:, None]
            yield cable, evaluate_rows(address, places, np.zeros(0), 1)[:, 0]

    def _add_pool(self, element: Element, kinetics: Kinetics) -> None:
        name = self._name(element, element["concentrationModel"], kinetics, {})
        outside = self._read(element, "initialExtConcentration", "concentration")
        for cable in self._whole_cables(element, self._tree.placed(element)):
            if (cable, kinetics.ion) in self._outside:
                raise element.error(f"{cable.name} has a pool of {kinetics.ion} already")
            self._outside[cable, kinetics.ion] = outside
            self.inserted[cable].append(name)

    def _add_missing_calcium(self) -> None:
        """Fix the calcium where no pool is, and stop its currents where none is outside."""
        reads = {name: surroundings(kinetics) for name, kinetics in self.mechanisms.items()}
        for cable, inserted in self.inserted.items():
            for name, ion in [(name, ion) for name in inserted for ion in IONS]:
                levels = {x: SURROUNDINGS[x] for x in (f"{ion}i", f"{ion}o")}
                if not reads[name] & levels.keys():
                    continue
                if (outside := self._outside.get((cable, ion))) is None:
                    self.variables[cable] |= levels
                    said = f"{cable.name} has no {ion} species; such sections get NEURON's fixed"
                    self._warn(ion, f"{self._source}: {said} 50 nM inside and 2 mM outside")
                elif outside <= 0 and f"{ion}o" in reads[name] and self._is_driven(name, cable):
                    inserted.remove(name)
                    own = self.variables[cable]
                    own.pop(f"gmax_{name}" if f"gmax_{name}" in own else f"pmax_{name}")
                    said = f"there is no {ion} outside {cable.name}, so {name} passes no current"
                    self._warn(f"idle {name}", f"{self._source}: {said}")

    def _is_driven(self, name: str, cable: Cable) -> bool:
        """Tell whether a mechanism is a current that the concentrations drive."""
        return not self.mechanisms[name].levels and f"e_{name}" not in self.variables[cable]
