"""NeuroML's units, and attributes such as ``"0.3 mS_per_cm2"`` as SI numbers."""

import math
import re

from bio2if.cells.neuroml.document import Document, Element
from bio2if.errors import unknown

ZERO_CELSIUS = 273.15

_SI: dict[str, dict[str, float]] = {
    "time": {"s": 1, "ms": 1e-3, "min": 60, "hour": 3600},
    "per_time": {"per_s": 1, "Hz": 1, "per_ms": 1e3, "per_min": 1 / 60, "per_hour": 1 / 3600},
    "length": {"m": 1, "cm": 1e-2, "um": 1e-6},
    "area": {"m2": 1, "cm2": 1e-4, "um2": 1e-12},
    "volume": {"m3": 1, "cm3": 1e-6, "litre": 1e-3, "um3": 1e-18},
    "voltage": {"V": 1, "mV": 1e-3},
    "per_voltage": {"per_V": 1, "per_mV": 1e3},
    "resistance": {"ohm": 1, "kohm": 1e3, "Mohm": 1e6},
    "conductance": {"S": 1, "mS": 1e-3, "uS": 1e-6, "nS": 1e-9, "pS": 1e-12},
    "conductanceDensity": {"S_per_m2": 1, "mS_per_cm2": 10, "S_per_cm2": 1e4, "uS_per_cm2": 1e-2},
    "capacitance": {"F": 1, "uF": 1e-6, "nF": 1e-9, "pF": 1e-12},
    "specificCapacitance": {"F_per_m2": 1, "uF_per_cm2": 1e-2},
    "resistivity": {"ohm_m": 1, "kohm_cm": 10, "ohm_cm": 1e-2},
    "charge": {"C": 1, "e": 1.602176634e-19},
    "charge_per_mole": {"C_per_mol": 1, "nA_ms_per_amol": 1e6, "pC_per_umol": 1e-6},
    "current": {"A": 1, "uA": 1e-6, "nA": 1e-9, "pA": 1e-12},
    "currentDensity": {"A_per_m2": 1, "uA_per_cm2": 1e-2, "mA_per_cm2": 10},
    "concentration": {"mol_per_m3": 1, "mol_per_cm3": 1e6, "M": 1e3, "mM": 1},
    "substance": {"mol": 1},
    "permeability": {"m_per_s": 1, "cm_per_s": 1e-2, "um_per_ms": 1e-3, "cm_per_ms": 10},
    "temperature": {"K": 1, "degC": 1},
    "idealGasConstantDims": {"J_per_K_per_mol": 1, "fJ_per_K_per_umol": 1e-9},
    "conductance_per_voltage": {"S_per_V": 1, "nS_per_mV": 1e-6},
    "rho_factor": {
        "mol_per_m_per_A_per_s": 1,
        "mol_per_cm_per_uA_per_ms": 1e11,
        "umol_per_cm_per_nA_per_ms": 1e8,
    },
}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([A-Za-z_]\w*)?", re.ASCII)


class Units:
    """The standard's units and those that a document defines for itself."""

    def __init__(self, document: Document) -> None:
        self._units = {
            symbol: (dimension, factor, ZERO_CELSIUS if symbol == "degC" else 0.0)
            for dimension, symbols in _SI.items()
            for symbol, factor in symbols.items()
        }
        for unit in document.find("Unit"):
            power, scale, offset = (
                self.read(unit, name, "none") if name in unit.attributes else default
                for name, default in (("power", 0.0), ("scale", 1.0), ("offset", 0.0))
            )
            factor = scale * 10 ** min(power, 300)
            self._units[unit["symbol"]] = (unit["dimension"], factor, offset)

    def read(self, element: Element, attribute: str, dimension: str) -> float:
        """Return an attribute in SI units, having checked that it has the right dimension."""
        text = element[attribute]
        said = f"{attribute}={text!r:.60}"
        match = _QUANTITY.fullmatch(text.replace("\N{MINUS SIGN}", "-")[:200])
        if match is None:
            raise element.error(f"{said} is no number with a unit, such as '-65.5 mV'")
        value, symbol = float(match[1]), match[2]
        fitting = _SI.get(dimension, {})
        if symbol is None and fitting and (value != 0 or dimension == "temperature"):
            raise element.error(f"{said} lacks its unit: one of {', '.join(fitting)}")
        if symbol is not None:
            if symbol not in self._units:
                raise element.error(f"{said}: {unknown('unit', symbol, fitting or self._units)}")
            found, factor, offset = self._units[symbol]
            if found != dimension and found in _SI and (fitting or dimension == "none"):
                raise element.error(f"{said} has the dimension {found}, and needs {dimension}")
            value = value * factor + offset
        if not math.isfinite(value):
            raise element.error(f"{said} is too large")
        return value
