"""Units as papers and NMODL files write them, and their factors to the project's units."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from bio2if.errors import InputError
from bio2if.files.si_units import in_si, plain_unit, size_in, unit_registry


class Dimension(NamedTuple):
    """A dimension, as the powers of voltage, current, time and concentration."""

    voltage: float = 0
    current: float = 0
    time: float = 0
    concentration: float = 0


VOLTAGE = Dimension(voltage=1)
CURRENT = Dimension(current=1)
TIME = Dimension(time=1)
RATE = Dimension(time=-1)
CONDUCTANCE = Dimension(voltage=-1, current=1)
CAPACITANCE = Dimension(voltage=-1, current=1, time=1)
CONCENTRATION = Dimension(concentration=1)

# These have the factor 1, so a file that has no others is read without pint.
_PROJECT_UNITS = {
    "": Dimension(),
    "1": Dimension(),
    "mV": VOLTAGE,
    "ms": TIME,
    "1/ms": RATE,
    "mM": CONCENTRATION,
    "uA/cm2": CURRENT,
    "mS/cm2": CONDUCTANCE,
    "uF/cm2": CAPACITANCE,
    "cm2/(uA ms)": Dimension(current=-1, time=-1),  # of the influx into a pool
}
_CM2_PER_UM2 = 1e-8

# The words that NMODL means otherwise than pint does. Its mole is a plain number.
_NMODL_WORDS = {
    "mole": "6.02214076e23",
    "k": "boltzmann_constant",
    "e": "elementary_charge",
    "R": "molar_gas_constant * mole",
    "gasconstant": "molar_gas_constant * mole",
    "degC": "kelvin",
    "degK": "kelvin",
    "kilo": "1e3",
    "milli": "1e-3",
    "micro": "1e-6",
}
# A number, which may be written as 1-3 for 1e-3; or a word with its power, as cm2.
_NMODL_FACTOR = re.compile(r"[\d.]+(?:e?[-+]?\d+)?|[A-Za-z]+\d?")
_MAX_ALIAS_DEPTH = 5  # aliases of aliases; the limit ends a circle of them


class PhysicalUnit(NamedTuple):
    """A unit of a cell file.

    Attributes
    ----------
    kind
        Its dimension. None if that is not made of voltage, current, time and concentration, as a
        length or a permeability is not.
    size
        Its size in mV, ms, mM and µA/cm², or in µA if it is `whole`.
    whole
        True if it is of the whole cell, as nS is, and not per area.
    """

    kind: Dimension | None
    size: float = 1.0
    whole: bool = False

    def factor(self, area: float) -> float:
        """Return the factor to the project's units, for a cell of `area` µm²."""
        area_power = self.kind.current if self.kind and self.whole else 0
        return float(f"{self.size / (area * _CM2_PER_UM2) ** area_power:.14g}")


def parse_unit(text: str) -> PhysicalUnit:
    """Read a unit such as "S/cm2", "nS", "mho cm-2" or "1/(mM s)".

    Examples
    --------
    >>> parse_unit("S/cm²").factor(area=1000), parse_unit("nS").factor(area=1000)
    (1000.0, 0.1)
    """
    if plain_unit(text) in _PROJECT_UNITS:
        return PhysicalUnit(_PROJECT_UNITS[plain_unit(text)])
    si_unit = in_si(text)
    powers = dict(si_unit.powers)
    mass = powers.pop("[mass]", 0)
    length = powers.pop("[length]", 0)
    time = powers.pop("[time]", 0)
    current = powers.pop("[current]", 0)
    substance = powers.pop("[substance]", 0)

    # Mass comes only from V = kg m² / (A s³), and substance only from mM = mol / m³.
    kind = Dimension(
        voltage=mass, current=current + mass, time=time + 3 * mass, concentration=substance
    )
    length_left = length - 2 * mass + 3 * substance
    is_per_area = length_left == -2 * kind.current
    if powers or not (length_left == 0 or is_per_area):
        return PhysicalUnit(None)

    # From V and s to mV and ms, from A to µA, and from m to cm.
    size = si_unit.size * 1e3 ** (kind.voltage + kind.time) * 1e6**kind.current * 1e2**length_left
    return PhysicalUnit(kind, float(size), whole=not is_per_area)


def square_microns(text: str) -> float:
    """Return the µm² in a unit of area."""
    if plain_unit(text) in ("um2", "um^2"):
        return 1.0
    size = size_in(text, "um2")
    if size is None:
        raise InputError(f"{text!r} is no unit of area")
    return size


def nmodl_constant(quantity: str, unit: str, aliases: Mapping[str, str]) -> float:
    """Return the constant `NAME = (quantity) (unit)` of an NMODL file's UNITS block.

    `aliases` are the units that the block itself defines.

    Examples
    --------
    >>> round(nmodl_constant("k-mole", "joule/degC", {}), 4)
    8.3145
    """
    try:
        ratio = _nmodl_quantity(quantity, aliases) / _nmodl_quantity(unit, aliases)
        return float(ratio.to("dimensionless").magnitude)
    except Exception:  # pint's parser raises whatever Python's tokenizer does
        raise InputError(f"({quantity}) cannot be expressed in ({unit})") from None


def _nmodl_quantity(text: str, aliases: Mapping[str, str], depth: int = 0) -> Any:
    """Return a unit of NMODL as pint's quantity. All that follows the first slash divides."""
    numerator, _, denominator = text.partition("/")
    quantity = unit_registry().Quantity(1.0)
    for word in _NMODL_FACTOR.findall(numerator):
        quantity = quantity * _nmodl_factor(word, aliases, depth)
    for word in _NMODL_FACTOR.findall(denominator):
        quantity = quantity / _nmodl_factor(word, aliases, depth)
    return quantity


def _nmodl_factor(word: str, aliases: Mapping[str, str], depth: int) -> Any:
    """Return one match of `_NMODL_FACTOR` as a number or as pint's quantity."""
    if not word[0].isalpha():
        return float(re.sub(r"(?<=[\d.])(?=[-+])", "e", word))
    name = word.rstrip("0123456789")
    power = int(word[-1]) if word[-1].isdigit() else 1
    if name in _NMODL_WORDS:
        return unit_registry().Quantity(_NMODL_WORDS[name]) ** power
    if name in aliases and depth < _MAX_ALIAS_DEPTH:
        return _nmodl_quantity(aliases[name], aliases, depth + 1) ** power
    return unit_registry().Quantity(re.sub("couls?$", "coulomb", name)) ** power
