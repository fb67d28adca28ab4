"""Units as papers write them, and their factors to the project's. Only here is pint imported."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from bio2if.errors import InputError


class Kind(NamedTuple):
    """A dimension: the powers of voltage, current, time and concentration."""

    voltage: float = 0
    current: float = 0
    time: float = 0
    concentration: float = 0


VOLTAGE, CURRENT, TIME, RATE = Kind(1), Kind(0, 1), Kind(0, 0, 1), Kind(0, 0, -1)
CONDUCTANCE, CAPACITANCE, CONCENTRATION = Kind(-1, 1), Kind(-1, 1, 1), Kind(0, 0, 0, 1)
_OWN = {"mV": VOLTAGE, "ms": TIME, "1/ms": RATE, "mM": CONCENTRATION, "1": Kind(), "": Kind()}
_OWN |= {"uA/cm2": CURRENT, "mS/cm2": CONDUCTANCE, "uF/cm2": CAPACITANCE}
_OWN["cm2/(uA ms)"] = Kind(0, -1, -1)  # of the influx into a pool
# What NMODL means by some words. Its mole is a plain number.
_NMODL = {"mole": "6.02214076e23", "k": "boltzmann_constant", "e": "elementary_charge"}
_NMODL |= {"degC": "kelvin", "degK": "kelvin", "milli": "1e-3", "micro": "1e-6", "kilo": "1e3"}
_NMODL |= {"R": "molar_gas_constant * mole", "gasconstant": "molar_gas_constant * mole"}


class Unit(NamedTuple):
    """A unit's dimension, and its `size` in mV, ms, mM and µA/cm², or in µA if it is `whole`.

    Its `kind` is None if it is not made of those, as a length or a permeability is not.
    """

    kind: Kind | None
    size: float = 1.0
    whole: bool = False

    def factor(self, area: float) -> float:
        """Return what turns it into the project's units, for a cell of `area` µm²."""
        power = self.kind.current if self.kind and self.whole else 0
        return float(f"{self.size / (area * 1e-8) ** power:.14g}")


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("\N{GREEK SMALL LETTER MU}", "u").strip()
    text = re.sub(r"(^|[_ ])per[_ ]", "/", text.replace("\N{MINUS SIGN}", "-").replace("·", "*"))
    return re.sub(r"^/", "1/", text)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _quantity(text: str) -> Any:
    spelled = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", _plain(text))
    spelled = re.sub(r"\b([pnumkM]?)(sec|Ohm|Mho)\b", lambda m: m[1] + m[2].lower(), spelled)
    # pint evaluates powers, so it sees only small ones.
    if len(spelled) > 60 or re.search(r"[^A-Za-zΩ\d/*^() .-]|\d[\d.]|\d[ )]*(\^|\*\*)", spelled):
        raise InputError(f"unknown unit {text!r:.60}")
    try:
        return (1.0 * _registry().parse_units(spelled)).to_base_units()
    except Exception:  # pint's parser raises whatever Python's tokenizer does
        raise InputError(f"unknown unit {text!r}") from None


def parse_unit(text: str) -> Unit:
    """Read a unit such as "S/cm2", "nS", "mho cm-2" or "1/(mM s)".

    Examples
    --------
    >>> parse_unit("S/cm²").factor(area=1000), parse_unit("nS").factor(area=1000)
    (1000.0, 0.1)
    """
    if _plain(text) in _OWN:
        return Unit(_OWN[_plain(text)])
    quantity = _quantity(text)
    powers = dict(quantity.dimensionality)
    mass, length, time, current, amount = (
        powers.pop(f"[{name}]", 0) for name in ("mass", "length", "time", "current", "substance")
    )
    kind = Kind(mass, current + mass, time + 3 * mass, amount)
    length = length - 2 * mass + 3 * amount
    if powers or length not in (0, -2 * kind.current):
        return Unit(None)
    size = quantity.magnitude * 1e3 ** (kind.voltage + kind.time) * 1e6**kind.current * 1e2**length
    return Unit(kind, float(size), whole=length == 0 != kind.current)


def square_microns(text: str) -> float:
    """Return the µm² in a unit of area."""
    if _plain(text) in ("um2", "um^2"):
        return 1.0
    quantity = _quantity(text)
    if dict(quantity.dimensionality) != {"[length]": 2}:
        raise InputError(f"{text!r} is no unit of area")
    return float(f"{quantity.magnitude * 1e12:.14g}")


def nmodl_constant(quantity: str, unit: str, aliases: Mapping[str, str]) -> float:
    """Return a constant of an NMODL file's UNITS block, where `aliases` are its own units.

    Examples
    --------
    >>> round(nmodl_constant("k-mole", "joule/degC", {}), 4)
    8.3145
    """

    def read(text: str, depth: int = 0) -> Any:
        result = _registry().Quantity(1.0)
        for side, words in enumerate(text.split("/")):
            for word in re.findall(r"[\d.]+(?:e?[-+]?\d+)?|[A-Za-z]+\d?", words):
                name, power = word.rstrip("0123456789"), int(word[-1]) if word[-1].isdigit() else 1
                if not word[0].isalpha():
                    part = float(re.sub(r"(?<=[\d.])(?=[-+])", "e", word))
                elif name in aliases and name not in _NMODL and depth < 5:
                    part = read(aliases[name], depth + 1) ** power
                else:
                    name = _NMODL.get(name, re.sub("couls?$", "coulomb", name))
                    part = _registry().Quantity(name) ** power
                result = result / part if side else result * part
        return result

    try:
        return float((read(quantity) / read(unit)).to("dimensionless").magnitude)
    except Exception:  # as in `_quantity`
        raise InputError(f"({quantity}) cannot be expressed in ({unit})") from None
