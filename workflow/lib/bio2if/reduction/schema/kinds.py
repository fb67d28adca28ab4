"""The entries that make each kind of neuron."""

from collections.abc import Collection, Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from bio2if import limits
from bio2if.cells.equations import equations, state_names
from bio2if.cells.parts import Name
from bio2if.errors import InputError, require_identifier, unknown_name
from bio2if.expressions import parsing
from bio2if.files.validation import StrictModel
from bio2if.reduction.kinetics import Kinetics
from bio2if.reduction.schema.entries import (
    Bounds,
    Entries,
    Finite,
    FromJson,
    NotNegative,
    OpenBounds,
    Positive,
    RealMatrix,
    Shapes,
    StoredCell,
    Text,
    Voltage,
    WeightCube,
    WeightMatrix,
    WeightVector,
    WideRange,
    finite_array,
    require_width,
)
from bio2if.reduction.structure import Precompensation


class NeuronEntries(Entries):
    """What every kind has: its `Structure`, which checks how these go together."""

    C: Positive
    tau: WeightVector
    clamp_tau: WeightVector | None = None
    V_max: Voltage
    V_r: Voltage
    reset_retention: WeightVector
    reset_offset: WeightVector
    spike_duration: Annotated[NotNegative, Field(le=limits.MAX_DURATION)]
    precompensation: Precompensation

    @property
    def timescales(self) -> int:
        """The number of variables."""
        return len(self.tau)

    def shapes(self) -> Shapes:
        for name in ("tau", "clamp_tau"):
            tau = getattr(self, name)
            if tau is not None and (len(tau) < 2 or tau.min() < 1 / limits.MAX_NUMBER):
                raise InputError(f"{name}: should be two or more positive time constants")
        return {
            "clamp_tau": (self.timescales,),
            "reset_retention": (self.timescales - 1,),
            "reset_offset": (self.timescales - 1,),
        }


class FilterEntries(NeuronEntries):
    """The entries of a `ReducedNeuron`."""

    cell: StoredCell
    ranges: Bounds | None = None
    correction_weights: WeightMatrix | None = None
    correction_gains: WeightMatrix | None = None

    def shapes(self) -> Shapes:
        self.require_together("correction_weights", "correction_gains")
        terms = 0 if self.correction_weights is None else len(self.correction_weights)
        return super().shapes() | {
            "ranges": (self.timescales, 2),
            "correction_weights": (terms, 1 + self.timescales),
            "correction_gains": (terms, len(self.cell.channels)),
        }

    @model_validator(mode="after")
    def _ranges_of_voltages(self) -> Self:
        if self.ranges is not None and np.abs(self.ranges[0]).max() > limits.MAX_VOLTAGE:
            raise InputError(f"ranges: that of V lies beyond ±{limits.MAX_VOLTAGE:g} mV")
        return self


StateName = Annotated[
    str, AfterValidator(require_identifier)
]  # `<gate>_<channel>` may outgrow a `Name`
States = Annotated[tuple[StateName, ...], Field(max_length=limits.MAX_STATES)]
StateSets = Annotated[tuple[States, ...], Field(max_length=limits.MAX_STATES)]
KeptGateWeights = dict[StateName, tuple[Finite, Finite]]


class KineticsText(StrictModel):
    """The attribute `kinetics`; see `Kinetics`, and `ResetMap` for `varied`."""

    model_config = ConfigDict(defer_build=True)

    kept: States
    followers: dict[StateName, KeptGateWeights]  # the dependent gates, as files call them
    varied: dict[Name, WideRange] = Field(max_length=limits.MAX_VARIED)
    groups: StateSets = ()
    factors: tuple[StateSets, ...] = Field(default=(), max_length=limits.MAX_STATES)
    paces: dict[StateName, Positive] = Field(default={})  # the rate factors, likewise


class KineticEntries(FilterEntries):
    """The entries of a `KineticNeuron`."""

    kinetics: Annotated[KineticsText, FromJson]
    kinetics_links: RealMatrix
    reset_weights: WeightMatrix
    reset_amplitudes: WeightMatrix
    reset_bounds: Bounds
    reset_limits: OpenBounds

    def as_kinetics(self) -> Kinetics:
        """Return the states that are kept, and how the others depend on them."""
        by_key = dict(self.kinetics)
        return Kinetics(
            kept=by_key["kept"],
            dependent_gates=by_key["followers"],
            links=self.kinetics_links,
            groups=by_key["groups"],
            factors=by_key["factors"],
            rate_factors=by_key["paces"],
        )

    def shapes(self) -> Shapes:
        inputs = self.timescales + 1 + len(self.kinetics.varied)
        outputs = self.timescales + 1
        terms = len(self.reset_weights)
        return super().shapes() | {
            "tau": (1 + len(self.kinetics.kept),),
            "kinetics_links": (self.timescales - 1, 3),
            "reset_weights": (terms, 1 + inputs),
            "reset_amplitudes": (outputs, 1 + inputs + terms),
            "reset_bounds": (inputs, 2),
            "reset_limits": (outputs, 2),
        }

    @model_validator(mode="after")
    def _states_of_the_cell(self) -> Self:
        kinetics = self.as_kinetics()
        try:
            cell = kinetics.core(self.cell)
        except ValueError as error:
            raise InputError(f"kinetics: {error}") from None
        if sorted([*kinetics.kept, *kinetics.dependent_gates]) != sorted(state_names(cell)[1:]):
            raise InputError("kinetics: kept and followers should name each state of the cell once")
        occupancies = equations(cell).occupancies
        gates = [name for name in kinetics.kept if name not in (*occupancies, *cell.pools)]
        if kinetics.kept != (*gates, *occupancies, *cell.pools):
            raise InputError(
                "kinetics.kept: should end in all states of the cell's schemes, and then its pools"
            )
        kept_fractions = [*gates, *occupancies]
        for gate, weights in kinetics.dependent_gates.items():
            _require_among(("followers", gate), weights, "kept gate", kept_fractions)
        _require_among(("paces",), kinetics.rate_factors, "kept gate", gates)
        _require_among(("varied",), self.kinetics.varied, "parameter", cell.parameters)
        self._require_links(bounded_count=len(kept_fractions))
        if self.reset_limits[-1, 0] < 0:
            raise InputError("reset_limits: the hold, in its last row, should not be negative")
        return self

    def _require_links(self, bounded_count: int) -> None:
        """Check `Kinetics.links`. Only the pools, after the bounded states, may have no top."""
        low, high, slope = self.kinetics_links.T
        try:
            finite_array(np.concatenate([low, slope, high[:bounded_count]]), 1)
        except InputError as error:
            raise InputError(f"kinetics_links: {error}") from None
        if not ((low < high) & (slope != 0)).all():
            raise InputError(
                "kinetics_links: each row should be a lowest value, a highest one, and mV other "
                "than 0"
            )


def _require_among(
    keys: tuple[str, ...], names: Iterable[str], what: str, valid: Collection[str]
) -> None:
    """Refuse `names` that are not `valid`, at these `keys` within the attribute `kinetics`."""
    for name in names:
        if name not in valid:
            raise InputError(f"kinetics.{'.'.join(keys)}: {unknown_name(what, name, valid)}")


def _list_of(*keys: str) -> BeforeValidator:
    """Return a validator that reads a list as the values of these keys, in order."""

    def with_keys(values: Any) -> dict[str, Any]:
        if not isinstance(values, list) or len(values) != len(keys):
            raise InputError(f"should be a list of {', '.join(keys)}")
        return dict(zip(keys, values, strict=True))

    return BeforeValidator(with_keys)


def _expression(text: str) -> str:
    parsing.parse_formula(text)
    return text


class FormulaText(StrictModel):
    """The attribute `formula`; see `FormulaNeuron`."""

    model_config = ConfigDict(defer_build=True)

    I_ion: Annotated[Text, AfterValidator(_expression)]
    parameters: dict[Annotated[str, AfterValidator(require_identifier)], Finite] = Field(
        max_length=limits.MAX_TERMS
    )
    start: Voltage
    name: Text


class FormulaEntries(NeuronEntries):
    """The entries of a `FormulaNeuron`."""

    formula: Annotated[FormulaText, _list_of("I_ion", "parameters", "start", "name"), FromJson]


class SubsystemEntries(NeuronEntries):
    """The entries of a fast subsystem. Its whole neuron's start with `whole_`."""

    V_us: Finite
    whole_kind: Text

    def shapes(self) -> Shapes:
        return super().shapes() | {"tau": (2,)}


class StatementEntries(NeuronEntries):
    """The entries of any `StatementNeuron`."""

    name: Text
    lowest: Voltage
    leak: NotNegative
    start: Voltage
    membrane_area: Positive

    @model_validator(mode="after")
    def _lowest_lies_below_V_max(self) -> Self:
        if self.lowest >= self.V_max:
            raise InputError(f"lowest: should lie below V_max, and is {self.lowest:g} mV")
        return self


class RecordedEntries(StatementEntries):
    """The entries of a `RecordedNeuron`."""

    knee: Finite
    coupling: Annotated[Finite, Field(ge=0, le=1)]
    threshold_width: Positive
    threshold_offset: Finite
    electrode: Finite
    ridge_weights: WeightMatrix
    ridge_amplitudes: WeightMatrix
    threshold_weights: WeightVector

    def shapes(self) -> Shapes:
        noisy = self.timescales > 5
        terms = max(len(self.ridge_weights), 1)
        return super().shapes() | {
            "tau": (6 if noisy else 5,),
            "ridge_weights": (terms, 5),
            "ridge_amplitudes": (terms, 5),
            "threshold_weights": (5,),
        }


class SettingText(StrictModel):
    """An entry of the attribute `settings`; see `Parameter`."""

    model_config = ConfigDict(defer_build=True)

    value: Finite
    low: Finite
    high: Finite
    units: Text
    factor: NotNegative

    @model_validator(mode="after")
    def _usable(self) -> Self:
        require_width(self.low, self.high)
        if 0 < self.factor < 1 / limits.MAX_NUMBER:
            raise InputError(f"factor: {self.factor:g} is too small to divide by")
        return self


Setting = Annotated[SettingText, _list_of("value", "low", "high", "units", "factor")]


class TracedEntries(StatementEntries):
    """The entries of a `TracedNeuron`; see `TracedWeights`."""

    V_0: Voltage
    settings: Annotated[dict[Name, Setting], Field(max_length=limits.MAX_VARIED), FromJson]
    traced_amplitudes: WeightCube
    traced_ridges: WeightMatrix
    traced_centres: WeightVector
    traced_sharpness: WeightVector
    traced_targets: WeightMatrix
    traced_times: WeightVector
    traced_factors: WeightMatrix
    traced_resets: WeightMatrix
    traced_folds: WeightMatrix
    traced_limits: Bounds
    traced_level: WeightVector

    def shapes(self) -> Shapes:
        gates = self.timescales - 1
        varied = len(self.settings)
        ridges = len(self.traced_ridges)
        bumps = len(self.traced_centres)
        folds = len(self.traced_folds)
        return super().shapes() | {
            "traced_amplitudes": (2 + ridges, 1 + varied, 2 + gates),
            "traced_ridges": (ridges, 2 + gates + varied),
            "traced_sharpness": (bumps,),
            "traced_targets": (gates, 1 + bumps),
            "traced_times": (gates,),
            "traced_factors": (gates, 1 + bumps),
            "traced_resets": (1 + gates, 3 + gates + varied + folds),
            "traced_folds": (folds, 3 + gates + varied),
            "traced_limits": (1 + gates, 2),
            "traced_level": (1 + gates,),
        }

    @model_validator(mode="after")
    def _gates_relax(self) -> Self:
        if (self.traced_times < 0).any():
            raise InputError("traced_times: should not be negative")
        return self
