"""A neuron whose I_ion is a formula, and which has no cell."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import xarray as xr

from bio2if.cells.read_only import ReadOnlyDict
from bio2if.errors import InputError, require_finite, require_identifier, unknown_name
from bio2if.expressions import parsing
from bio2if.expressions.native import compile_formulas
from bio2if.reduction.fitted import Fitted
from bio2if.reduction.ion_current import IonCode, single_current_code
from bio2if.reduction.neuron import Neuron
from bio2if.reduction.schema.kinds import FormulaEntries, NeuronEntries


@dataclass(frozen=True, eq=False, repr=False)
class FormulaNeuron(Neuron):
    """A neuron whose I_ion is an expression in V, V_s, ... and `parameters`, such as the MQIF.

    Attributes
    ----------
    formula
        I_ion in µA/cm², outward positive.
    start
        The V in mV at which runs start.
    """

    kind: ClassVar[str] = "formula"
    SCHEMA: ClassVar[type[NeuronEntries]] = FormulaEntries

    formula: str
    parameters: Mapping[str, float] = field(default_factory=dict)
    start: float = -65.0
    name: str = "formula"
    scorecard: "xr.Dataset | None" = None
    fitted: Fitted | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", ReadOnlyDict(self.parameters))
        voltages = self.structure.voltages
        for name in map(require_identifier, self.parameters):
            if name in voltages:
                raise InputError(f"formula: the parameter {name} has a variable's name; rename it")
        known = {*voltages, *self.parameters}
        undefined = parsing.reads(self.formula) - known
        if undefined:
            raise InputError(f"formula: I_ion: {unknown_name('name', min(undefined), known)}")

    @cached_property
    def code(self) -> IonCode:
        address = compile_formulas([self.formula], self.structure.voltages, list(self.parameters))
        return single_current_code(address, self.parameters.values())

    @property
    def initial_voltage(self) -> float:
        return self.start

    def describe(self) -> dict[str, Any]:
        return {
            "model": self.name,
            "I_ion": self.formula,
            **self.parameters,
            **vars(self.structure),
        }

    def with_parameters(self, parameters: Mapping[str, float]) -> Self:
        for name in parameters:
            if name not in self.parameters:
                raise InputError(unknown_name("parameter", name, self.parameters))
        values = dict(self.parameters)
        for name, value in parameters.items():
            values[name] = require_finite(name, value)
        return self if values == self.parameters else self._changed(parameters=values)

    def stored(self) -> xr.Dataset:
        fields = [self.formula, self.parameters, self.start, self.name]
        return super().stored().assign_attrs(formula=json.dumps(fields, default=float))

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        entry = FormulaEntries.of(stored).formula
        return super().restored(
            stored,
            formula=entry.I_ion,
            parameters=entry.parameters,
            start=entry.start,
            name=entry.name,
            **fields,
        )
