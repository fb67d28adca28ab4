"""The entries that make each kind of neuron."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from bio2if import limits
from bio2if.cells.cell import Name
from bio2if.cells.equations import equations, state_names
from bio2if.errors import InputError, identifier, unknown
from bio2if.expressions import parsing
from bio2if.files.validation import Strict
from bio2if.reduction.kinetics import Kinetics
from bio2if.reduction.schema.entries import (
    Bounds,
    Cube,
    Entries,
    Finite,
    FromJson,
    Matrix,
    NotNegative,
    OpenBounds,
    Positive,
    RealMatrix,
    Shapes,
    StoredCell,
    Text,
    Vector,
    Voltage,
    WideRange,
    finite_array,
    require_width,
)
from bio2if.reduction.structure import Precompensation


class NeuronEntries(Entries):
    """What every kind has: its `Structure`, which checks how these go together."""

    C: Positive
    tau: Vector
    clamp_tau: Vector | None = None
    V_max: Voltage
    V_r: Voltage
    reset_retention: Vector
    reset_offset: Vector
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
    """Those of a `ReducedNeuron`."""

    cell: StoredCell
    ranges: Bounds | None = None
    correction_weights: Matrix | None = None
    correction_gains: Matrix | None = None

    def shapes(self) -> Shapes:
        self.require_together("correction_weights", "correction_gains")
        units = 0 if self.correction_weights is None else len(self.correction_weights)
        return super().shapes() | {
            "ranges": (self.timescales, 2),
            "correction_weights": (units, 1 + self.timescales),
            "correction_gains": (units, len(self.cell.channels)),
        }

    @model_validator(mode="after")
    def _ranges_of_voltages(self) -> Self:
        if self.ranges is not None and np.abs(self.ranges[0]).max() > limits.MAX_VOLTAGE:
            raise InputError(f"ranges: that of V lies beyond ±{limits.MAX_VOLTAGE:g} mV")
        return self


StateName = Annotated[str, AfterValidator(identifier)]  # `<gate>_<channel>` may outgrow a `Name`
States = Annotated[tuple[StateName, ...], Field(max_length=limits.MAX_STATES)]
Sets = Annotated[tuple[States, ...], Field(max_length=limits.MAX_STATES)]


class KineticsText(Strict):
    """The attribute `kinetics`; see `Kinetics`, and `ResetMap` for `varied`."""

    model_config = ConfigDict(defer_build=True)

    kept: States
    followers: dict[StateName, dict[StateName, tuple[Finite, Finite]]]
    varied: dict[Name, WideRange] = Field(max_length=limits.MAX_VARIED)
    groups: Sets = ()
    factors: tuple[Sets, ...] = Field(default=(), max_length=limits.MAX_STATES)
    paces: dict[StateName, Positive] = Field(default={})


class KineticEntries(FilterEntries):
    """Those of a `KineticNeuron`."""

    kinetics: Annotated[KineticsText, FromJson]
    kinetics_links: RealMatrix
    reset_weights: Matrix
    reset_amplitudes: Matrix
    reset_bounds: Bounds
    reset_limits: OpenBounds

    def as_kinetics(self) -> Kinetics:
        """Return the states that are kept, and how the others follow them."""
        text = self.kinetics
        return Kinetics(
            text.kept, text.followers, self.kinetics_links, text.groups, text.factors, text.paces
        )

    def shapes(self) -> Shapes:
        inputs = self.timescales + 1 + len(self.kinetics.varied)
        outputs = self.timescales + 1
        units = len(self.reset_weights)
        return super().shapes() | {
            "tau": (1 + len(self.kinetics.kept),),
            "kinetics_links": (self.timescales - 1, 3),
            "reset_weights": (units, 1 + inputs),
            "reset_amplitudes": (outputs, 1 + inputs + units),
            "reset_bounds": (inputs, 2),
            "reset_limits": (outputs, 2),
        }

    @model_validator(mode="after")
    def _states_of_the_cell(self) -> Self:
        text = self.kinetics
        try:
            cell = self.as_kinetics().core(self.cell)
        except ValueError as error:
            raise InputError(f"kinetics: {error}") from None
        if sorted([*text.kept, *text.followers]) != sorted(state_names(cell)[1:]):
            raise InputError("kinetics: kept and followers should name each state of the cell once")
        occupancies = equations(cell).occupancies
        gates = [name for name in text.kept if name not in (*occupancies, *cell.pools)]
        if text.kept != (*gates, *occupancies, *cell.pools):
            raise InputError(
                "kinetics.kept: should end in all states of the cell's schemes, and then its pools"
            )
        leading = [*gates, *occupancies]
        for follower, leaders in text.followers.items():
            _require_among(f"kinetics.followers.{follower}", leaders, "kept gate", leading)
        _require_among("kinetics.paces", text.paces, "kept gate", gates)
        _require_among("kinetics.varied", text.varied, "parameter", cell.parameters)
        self._require_links(len(leading))
        if self.reset_limits[-1, 0] < 0:
            raise InputError("reset_limits: the hold, in its last row, should not be negative")
        return self

    def _require_links(self, gates: int) -> None:
        low, high, slope = self.kinetics_links.T
        try:
            finite_array(np.concatenate([low, slope, high[:gates]]), 1)
        except InputError as error:
            raise InputError(f"kinetics_links: {error}") from None
        if not ((low < high) & (slope != 0)).all():
            raise InputError(
                "kinetics_links: each row should be a lowest value, a highest one, and mV other "
                "than 0"
            )


def _require_among(key: str, names: Any, what: str, valid: Any) -> None:
    for name in names:
        if name not in valid:
            raise InputError(f"{key}: {unknown(what, name, valid)}")


def _named(*keys: str) -> BeforeValidator:
    """Mark a list whose places stand for these keys."""

    def with_keys(values: Any) -> dict[str, Any]:
        if not isinstance(values, list) or len(values) != len(keys):
            raise InputError(f"should be a list of {', '.join(keys)}")
        return dict(zip(keys, values, strict=True))

    return BeforeValidator(with_keys)


def _expression(text: str) -> str:
    parsing.parse(text)
    return text


class FormulaText(Strict):
    """The attribute `formula`; see `FormulaNeuron`."""

    model_config = ConfigDict(defer_build=True)

    I_ion: Annotated[Text, AfterValidator(_expression)]
    parameters: dict[Annotated[str, AfterValidator(identifier)], Finite] = Field(
        max_length=limits.MAX_TERMS
    )
    start: Voltage
    name: Text


class FormulaEntries(NeuronEntries):
    """Those of a `FormulaNeuron`."""

    formula: Annotated[FormulaText, _named("I_ion", "parameters", "start", "name"), FromJson]


class SubsystemEntries(NeuronEntries):
    """Those of a fast subsystem. Its whole neuron's start with `whole_`."""

    V_us: Finite
    whole_kind: Text

    def shapes(self) -> Shapes:
        return super().shapes() | {"tau": (2,)}


class RidgeEntries(NeuronEntries):
    """What the neurons have in common that were fitted to traces."""

    name: Text
    lowest: Voltage
    leak: NotNegative
    start: Voltage
    membrane_area: Positive

    @model_validator(mode="after")
    def _lowest_is_lowest(self) -> Self:
        if self.lowest >= self.V_max:
            raise InputError(f"lowest: should lie below V_max, and is {self.lowest:g} mV")
        return self


class RecordedEntries(RidgeEntries):
    """Those of a `RecordedNeuron`."""

    knee: Finite
    coupling: Annotated[Finite, Field(ge=0, le=1)]
    threshold_width: Positive
    threshold_offset: Finite
    electrode: Finite
    ridge_weights: Matrix
    ridge_amplitudes: Matrix
    threshold_weights: Vector

    def shapes(self) -> Shapes:
        noisy = self.timescales > 5
        ridges = max(len(self.ridge_weights), 1)
        return super().shapes() | {
            "tau": (6 if noisy else 5,),
            "ridge_weights": (ridges, 5),
            "ridge_amplitudes": (ridges, 5),
            "threshold_weights": (5,),
        }


class SettingText(Strict):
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


Setting = Annotated[SettingText, _named("value", "low", "high", "units", "factor")]


class TracedEntries(RidgeEntries):
    """Those of a `TracedNeuron`; see `Weights`."""

    V_0: Voltage
    settings: Annotated[dict[Name, Setting], Field(max_length=limits.MAX_VARIED), FromJson]
    traced_amplitudes: Cube
    traced_ridges: Matrix
    traced_centres: Vector
    traced_sharpness: Vector
    traced_targets: Matrix
    traced_times: Vector
    traced_factors: Matrix
    traced_resets: Matrix
    traced_folds: Matrix
    traced_limits: Bounds
    traced_level: Vector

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
