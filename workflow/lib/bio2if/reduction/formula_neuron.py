"""A neuron whose I_ion is a formula, and which has no cell."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bio2if.cells.kernels import CellCode
from bio2if.cells.read_only import ReadOnlyDict
from bio2if.errors import InputError, finite, identifier, unknown
from bio2if.expressions import parsing
from bio2if.expressions.native import compile_formulas
from bio2if.files.arrays import Arrays
from bio2if.reduction.base import Neuron
from bio2if.reduction.fitted import Fitted
from bio2if.reduction.ion_current import IonCode, formula_code
from bio2if.reduction.schema.kinds import FormulaEntries, NeuronEntries

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class FormulaNeuron(Neuron):
    """A neuron whose I_ion is an expression in V, V_s, ... and `parameters`, such as the MQIF."""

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
        for name in map(identifier, self.parameters):
            if name in voltages:
                raise InputError(f"formula: the parameter {name} has a variable's name; rename it")
        known = {*voltages, *self.parameters}
        for name in sorted(parsing.reads(self.formula) - known):
            raise InputError(f"formula: I_ion: {unknown('name', name, known)}")

    @cached_property
    def code(self) -> IonCode:
        address = compile_formulas([self.formula], self.structure.voltages, list(self.parameters))
        values = np.array(list(self.parameters.values()), dtype=float)
        return formula_code(CellCode(0, 0, address, 1, 1, 1, 1, 1.0, values, np.zeros((0, 0))))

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
        super().with_parameters({n: x for n, x in parameters.items() if n not in self.parameters})
        values = {**self.parameters, **{name: finite(name, x) for name, x in parameters.items()}}
        return self if values == self.parameters else self._changed(parameters=values)

    def stored(self) -> Arrays:
        own = self.formula, self.parameters, self.start, self.name
        return super().stored().assign_attrs(formula=json.dumps(own, default=float))

    @classmethod
    def restored(cls, stored: Arrays, **fields: Any) -> Self:
        text = FormulaEntries.of(stored).formula
        return super().restored(
            stored,
            formula=text.I_ion,
            parameters=text.parameters,
            start=text.start,
            name=text.name,
            **fields,
        )
