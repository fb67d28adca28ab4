"""A kind of neuron in one file: its threshold falls with a slow filter of V.

Importing this module is all it takes to simulate, analyse, save, load and export such a neuron.
"""

from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from bio2if.reduction.formula_neuron import FormulaNeuron
from bio2if.reduction.schema.entries import Finite
from bio2if.reduction.schema.kinds import FormulaEntries


class AccommodatingEntries(FormulaEntries):
    """What its file holds, which is checked on loading."""

    sensitivity: Finite


@dataclass(frozen=True, eq=False, repr=False)
class Accommodating(FormulaNeuron):
    """It spikes earlier from a low V_s, by `sensitivity` mV for each mV below V_max."""

    kind = "accommodating"
    SCHEMA = AccommodatingEntries

    sensitivity: float = 0.3

    @property
    def threshold(self) -> str:
        return f"V_max + {self.sensitivity} * min(V_s - V_max, 0.0)"

    def stored(self) -> xr.Dataset:
        return super().stored().assign_attrs(sensitivity=self.sensitivity)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        entries = AccommodatingEntries.of(stored)
        return super().restored(stored, sensitivity=entries.sensitivity, **fields)
