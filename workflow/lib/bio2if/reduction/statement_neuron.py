"""The base of the neurons that were fitted to voltage traces, and so have no cell's channels."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bio2if import units
from bio2if.expressions.statements import Statement, compile_statements, hoist_numbers
from bio2if.reduction.fast_form import FastForm, ProgramForm
from bio2if.reduction.fitted import Fitted, Ranges
from bio2if.reduction.ion_current import IonCode, single_current_code
from bio2if.reduction.neuron import Neuron
from bio2if.reduction.neuron_equations import StatementCompiler
from bio2if.units import Array

LEAK_DEPTH = 10.0  # mV below the fitted voltages, past which a step counts as outside the fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StatementNeuron(Neuron):
    """A neuron that writes its `equations` once, as statements, for integrators and fast form.

    Attributes
    ----------
    STORED_NUMBERS
        The fields that a file holds as single numbers, each with its units.
    lowest
        The lowest fitted V, in mV.
    leak
        The conductance in mS/cm² with which I_ion goes on below `lowest`.
    start
        The V in mV at which runs start.
    membrane_area
        Its `area`, in µm².
    """

    closed_form: ClassVar[bool] = False
    STORED_NUMBERS: ClassVar[Mapping[str, str]] = {
        "lowest": units.VOLTAGE,
        "leak": units.CONDUCTANCE,
        "start": units.VOLTAGE,
        "membrane_area": "µm²",
    }

    lowest: float
    leak: float
    start: float
    membrane_area: float
    name: str = "cell"
    scorecard: "xr.Dataset | None" = None
    fitted: Fitted | None = None

    @abstractmethod
    def equations(self, V: str, lead: str, parameters: Mapping[str, str]) -> list[Statement]:
        """Return statements that set all that `ProgramForm.program` does.

        Each argument holds expressions. I_ion is read at the voltage `V`, with the other variables
        advanced by the time `lead`, and with `parameters` for the neuron's own.
        """

    @property
    @abstractmethod
    def deepest_voltage(self) -> float:
        """The V in mV below which the neuron counts as outside its fit."""

    @property
    def area(self) -> float:
        return self.membrane_area

    @property
    def initial_voltage(self) -> float:
        return self.start

    def state_with(self, values: Mapping[str, float]) -> Array:
        steady = self.steady_state(values.get("V", self.start))
        defaults = zip(self.state_units, steady, strict=True)
        return np.array([values.get(name, default) for name, default in defaults])

    def _parameter_values(self) -> dict[str, float]:
        """Return the parameters by the names p0, p1, ..., which compiled code knows them by."""
        return {f"p{k}": value for k, value in enumerate(self.parameters.values())}

    def _continuous_equations(self) -> list[Statement]:
        """Return the equations at one instant, as integrators need them."""
        slots = dict(zip(self.parameters, self._parameter_values(), strict=True))
        return self.equations("V", lead="0.0", parameters=slots)

    def compile_field(self, compiled: StatementCompiler) -> int:
        outputs = ["I_ion", "none"]
        for state in self.structure.states[1:]:
            outputs += [f"{state}_drift", f"{state}_rate"]
        return compiled([*self._continuous_equations(), ("none", "0.0")], outputs)

    @cached_property
    def code(self) -> IonCode:
        numbers = self._parameter_values()
        lines = hoist_numbers(self._continuous_equations(), numbers)
        address = compile_statements(lines, ["I_ion"], self.structure.states, list(numbers))
        return single_current_code(address, numbers.values())

    def bare_form(self, ranges: Ranges) -> FastForm:
        form = super().bare_form(ranges)
        form.bounds[0] = math.floor(self.deepest_voltage), math.ceil(self.structure.V_max)
        parameters = {name: repr(value) for name, value in self.parameters.items()}
        parameters.update(zip(ranges, form.slots, strict=True))
        program = self.equations("V_mid", lead="0.5 * h", parameters=parameters)
        program += [("excess", f"excess + {excess}") for excess in form.parameter_excesses()]
        return ProgramForm.of(form, program)

    def stored(self) -> xr.Dataset:
        numbers: dict[str, Any] = {
            name: ((), getattr(self, name), {"units": unit})
            for name, unit in self.STORED_NUMBERS.items()
        }
        return super().stored().assign(numbers).assign_attrs(name=self.name)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        entries = cls.SCHEMA.of(stored)
        for name in ("name", *cls.STORED_NUMBERS):
            fields[name] = getattr(entries, name)
        return super().restored(stored, **fields)
