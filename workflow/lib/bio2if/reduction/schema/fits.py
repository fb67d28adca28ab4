"""The entries that any kind may add: its fast form, and what it was fitted for."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from bio2if import limits
from bio2if.errors import InputError, require_identifier
from bio2if.files.validation import StrictModel
from bio2if.reduction.schema.entries import (
    Bounds,
    Entries,
    Finite,
    FromJson,
    MeasuredError,
    NotNegative,
    Range,
    Real,
    Shapes,
    Text,
    WeightMatrix,
    WeightVector,
    real_array,
)


def _single_number(value: Any) -> float:
    return real_array(value, 0).item()


class FastEntries(Entries):
    """What every fast form has. Its statements are not stored, but written from the neuron."""

    tau: WeightVector
    fast_hold_bias: Finite
    fast_reset_bias: WeightVector
    fast_error: MeasuredError
    fast_rate_error: MeasuredError
    fast_trusted: Annotated[Literal[0, 1], BeforeValidator(_single_number)]

    def shapes(self) -> Shapes:
        return {"fast_reset_bias": (len(self.tau) - 1,)}


class RegressionEntries(FastEntries):
    """The entries of a `FastForm`."""

    fast_weights: WeightMatrix
    fast_amplitudes: WeightMatrix
    fast_bounds: Bounds
    fast_leak: NotNegative

    def shapes(self) -> Shapes:
        terms = max(len(self.fast_weights), 1)
        table = (terms, 1 + len(self.tau))
        return super().shapes() | {
            "fast_weights": table,
            "fast_amplitudes": table,
            "fast_bounds": (len(self.tau), 2),
        }


class ProgramEntries(FastEntries):
    """The entries of a `ProgramForm`."""

    fast_reset_speed: Finite


class FittedText(StrictModel):
    """The attribute `fitted`; see `Fitted`."""

    model_config = ConfigDict(defer_build=True)

    parameters: dict[Annotated[str, AfterValidator(require_identifier)], Finite]
    currents: Range
    noise: NotNegative
    conductance: NotNegative = math.inf
    voltage: Finite = -55.0
    step_block: Finite = math.inf
    settings: tuple[tuple[Finite, ...], ...] = Field(max_length=limits.MAX_TERMS)

    @model_validator(mode="after")
    def _rows_end_in_currents(self) -> Self:
        if any(len(row) < 3 or row[-2] > row[-1] for row in self.settings):
            raise InputError(
                "settings: each row should be values of parameters, then a lowest and a highest "
                "current"
            )
        return self


def _lowest_current(value: float) -> float:
    if not (value == -math.inf or abs(value) <= limits.MAX_NUMBER):
        raise InputError(f"should be a current or -inf, not {value:g}")
    return value


def _faulty_verdict(text: str) -> str:
    if not text.startswith(("fair ", "poor ")) or not text.isprintable():
        raise InputError('should be one line that starts with "fair" or "poor"')
    return text


class FitEntries(Entries):
    """Where a neuron holds, and the verdict of a scorecard that it no longer has."""

    fitted: Annotated[FittedText, FromJson] | None = None
    fitted_lowest: Annotated[Real, AfterValidator(_lowest_current)] | None = None
    earlier_verdict: Annotated[Text, AfterValidator(_faulty_verdict)] | None = None
