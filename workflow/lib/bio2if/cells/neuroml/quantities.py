"""NeuroML's attributes with a unit, such as ``"0.3 mS_per_cm2"``, as numbers in SI units."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from bio2if.cells.neuroml.document import Document, Element
from bio2if.errors import InputError, nearest_name
from bio2if.files.si_units import SIUnit, in_si, without_rounding_error

ZERO_CELSIUS = 273.15  # K

# The standard's dimensions, each with one of its units. pint tells which other units are alike.
_EXAMPLE_UNITS = {
    "time": "ms",
    "per_time": "per_ms",
    "length": "um",
    "area": "um2",
    "volume": "um3",
    "voltage": "mV",
    "per_voltage": "per_mV",
    "resistance": "Mohm",
    "conductance": "nS",
    "conductanceDensity": "mS_per_cm2",
    "capacitance": "pF",
    "specificCapacitance": "uF_per_cm2",
    "resistivity": "ohm_cm",
    "charge": "C",
    "charge_per_mole": "C_per_mol",
    "current": "nA",
    "currentDensity": "uA_per_cm2",
    "concentration": "mM",
    "substance": "mol",
    "permeability": "cm_per_s",
    "temperature": "degC",
    "idealGasConstantDims": "J_per_K_per_mol",
    "conductance_per_voltage": "nS_per_mV",
    "rho_factor": "mol_per_m_per_A_per_s",
}
_NUMBER_AND_UNIT = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z_]\w*)?", re.ASCII
)
_MAX_ATTRIBUTE_LENGTH = 200  # characters that are looked at
_MAX_POWER = 300  # of ten, in a unit that a document defines; a little more overflows


class _UnitDefinition(NamedTuple):
    """A unit of a `dimension`. In SI units, a value is value × `factor` + `offset`."""

    dimension: str
    factor: float
    offset: float = 0.0


def _in_si(symbol: str) -> SIUnit:
    """Return a symbol such as nA_ms_per_amol in SI units, without the offset of degC."""
    if symbol == "degC":
        return in_si("K")
    return in_si(symbol.replace("_", " "))


@lru_cache(maxsize=256)
def _standard_unit(symbol: str) -> _UnitDefinition | None:
    """Return a unit of one of the standard's dimensions, or None for any other symbol."""
    try:
        unit = _in_si(symbol)
    except InputError:
        return None
    offset = ZERO_CELSIUS if symbol == "degC" else 0.0
    if "[temperature]" in unit.powers and symbol != "degC" and "K" not in symbol.split("_"):
        return None  # other scales, such as degF, have an offset that would be lost
    for dimension, example in _EXAMPLE_UNITS.items():
        if _in_si(example).powers == unit.powers:
            return _UnitDefinition(dimension, without_rounding_error(unit.size), offset)
    return None


class NeuromlUnits:
    """Reads attributes in the standard's units, and in those that a document defines itself."""

    def __init__(self, document: Document) -> None:
        self._defined: dict[str, _UnitDefinition] = {}
        for unit in document.find("Unit"):
            power = self._optional_number(unit, "power", default=0.0)
            scale = self._optional_number(unit, "scale", default=1.0)
            offset = self._optional_number(unit, "offset", default=0.0)
            factor = scale * 10 ** min(power, _MAX_POWER)
            self._defined[unit["symbol"]] = _UnitDefinition(unit["dimension"], factor, offset)

    def _optional_number(self, element: Element, attribute: str, default: float) -> float:
        if attribute not in element.attributes:
            return default
        return self.read(element, attribute, "none")

    def _unknown_unit_message(self, symbol: str, example: str | None) -> str:
        candidates = [example] if example else _EXAMPLE_UNITS.values()
        nearest = nearest_name(symbol, [*candidates, *self._defined])
        if nearest:
            return f"unknown unit {symbol!r}; did you mean {nearest!r}?"
        if example:
            return f"unknown unit {symbol!r}; use one such as {example}"
        return f"unknown unit {symbol!r}"

    def read(self, element: Element, attribute: str, dimension: str) -> float:
        """Return an attribute in SI units, having checked that it has the right dimension.

        A plain number has the dimension "none". Dimensions that a document defines are not checked.
        """
        text = element[attribute]
        quoted = f"{attribute}={text!r:.60}"
        plain_text = text.replace("\N{MINUS SIGN}", "-")[:_MAX_ATTRIBUTE_LENGTH]
        match = _NUMBER_AND_UNIT.fullmatch(plain_text)
        if match is None:
            raise element.error(f"{quoted} is no number with a unit, such as '-65.5 mV'")
        value = float(match[1])
        symbol = match[2]
        example = _EXAMPLE_UNITS.get(dimension)

        if symbol is None:
            is_zero_in_any_unit = value == 0 and dimension != "temperature"
            if example and not is_zero_in_any_unit:
                raise element.error(f"{quoted} lacks its unit, such as {example}")
        else:
            unit = self._defined.get(symbol) or _standard_unit(symbol)
            if unit is None:
                raise element.error(f"{quoted}: {self._unknown_unit_message(symbol, example)}")
            can_be_checked = unit.dimension in _EXAMPLE_UNITS and (example or dimension == "none")
            if can_be_checked and unit.dimension != dimension:
                raise element.error(
                    f"{quoted} has the dimension {unit.dimension}, and needs {dimension}"
                )
            value = value * unit.factor + unit.offset

        if not math.isfinite(value):
            raise element.error(f"{quoted} is too large")
        return value
