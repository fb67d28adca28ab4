"""The types of a file's entries: text, numbers and arrays, each with its limits."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)
from pydantic_core import from_json

from bio2if import limits
from bio2if.cells.cell import Cell
from bio2if.errors import InputError
from bio2if.files.validation import CheckedModel
from bio2if.units import Array

Shapes = dict[str, tuple[int, ...]]
"""The shape that each array must have, by its name."""


def real_array(value: Any, dimensions: int) -> Array:
    """Return an array of real numbers in double precision. They may be NaN or infinite."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"should hold numbers, not {array.tolist()!r:.60}")
    if array.ndim != dimensions:
        expected = f"have {dimensions} dimension(s)" if dimensions else "be one number"
        raise InputError(f"should {expected}, and has the shape {array.shape}")
    return np.array(array, float, order="C")


def finite_array(value: Any, dimensions: int) -> Array:
    """Return an array of numbers that single precision can hold, as exports need."""
    array = real_array(value, dimensions)
    if not np.isfinite(array).all():
        raise InputError("holds a value that is not finite")
    if (np.abs(array) > limits.MAX_NUMBER).any():
        raise InputError(f"holds a value beyond ±{limits.MAX_NUMBER:g}")
    return array


def _real_number(value: Any) -> float:
    return float(real_array(value, 0))


def _finite_number(value: Any) -> float:
    return float(finite_array(value, 0))


def _weights(value: Any, dimensions: int) -> Array:
    """Return a finite array that is small enough to be written out as statements."""
    array = finite_array(value, dimensions)
    if max(array.shape) > limits.MAX_TERMS:
        raise InputError(f"has the shape {array.shape}, and no side may pass {limits.MAX_TERMS}")
    return array


def _ranges(value: Any, read: Callable[[Any, int], Array]) -> Array:
    """Return rows of a lowest and a highest value. `read` may let the highest be infinite."""
    array = read(value, 2)
    if array.shape[1] != 2 or not (array[:, 0] <= array[:, 1]).all():
        raise InputError("each row should be a lowest and then a highest value")
    finite_array(array[array != np.inf], 1)
    finite_array(array[:, 0], 1)
    return array


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    low, high = pair
    if low > high:
        raise InputError(f"should run upward, and runs from {low:g} to {high:g}")
    return pair


def require_width(low: float, high: float) -> None:
    """Refuse a parameter's range that could not be divided by."""
    if not high - low >= 1 / limits.MAX_NUMBER:
        raise InputError(f"its range should run upward, and runs from {low:g} to {high:g}")


def _wide_enough(pair: tuple[float, float]) -> tuple[float, float]:
    require_width(*pair)
    return pair


def _not_negative(value: float) -> float:
    if value < 0:
        raise InputError(f"should not be negative, and is {value:g}")
    return value


def _require_text(text: Any) -> None:
    if not isinstance(text, str):
        raise InputError(f"should be JSON text, not {text!r:.60}")


def _decode_json(text: Any) -> Any:
    _require_text(text)
    if len(text) > limits.MAX_FILE_BYTES:
        raise InputError(f"is longer than {limits.MAX_FILE_BYTES:,} characters")
    try:
        return from_json(text)
    except (ValueError, TypeError) as error:
        raise InputError(f"is not valid JSON ({error})") from None


def _count_values(data: Any) -> int:
    """Return the number of values in decoded JSON, whose depth the decoder has limited."""
    if isinstance(data, dict):
        return sum(map(_count_values, data.values()))
    if isinstance(data, list):
        return sum(map(_count_values, data))
    return 1


@lru_cache(maxsize=8)
def _decode_cell(text: str) -> Cell:
    """Return the cell of the attribute `cell`, checked as one from a cell file is."""
    data = _decode_json(text)
    if _count_values(data) > limits.MAX_CELL_VALUES:
        raise InputError(f"holds more than {limits.MAX_CELL_VALUES:,} numbers and formulas")
    cell = Cell.checked(data, None)
    _require_moderate_numbers(cell)
    return cell


def _require_moderate_numbers(cell: Cell) -> None:
    """Refuse a cell with numbers that single precision could not work with."""
    numbers = {f"parameters.{name}": value for name, value in cell.parameters.items()}
    for name, factor in cell.parameter_factors.items():
        numbers[f"parameter_factors.{name}"] = factor
    numbers |= {"capacitance": cell.capacitance, "area": cell.area or 1.0}
    for key, number in numbers.items():
        if abs(number) > limits.MAX_NUMBER:
            raise InputError(f"{key}: lies beyond ±{limits.MAX_NUMBER:g}")
    for name, factor in cell.parameter_factors.items():
        if factor < 1 / limits.MAX_NUMBER:
            raise InputError(f"parameter_factors.{name}: should be positive, not {factor:g}")
    for key in ("initial_voltage", "spike_threshold"):
        if abs(getattr(cell, key)) > limits.MAX_VOLTAGE:
            raise InputError(f"{key}: lies beyond ±{limits.MAX_VOLTAGE:g} mV")


def _cell(text: Any) -> Cell:
    _require_text(text)  # first, since the cache of `_decode_cell` takes no arrays
    return _decode_cell(text)


FromJson = BeforeValidator(_decode_json)
"""Marks an attribute that holds its value as JSON."""
Text = Annotated[str, Field(strict=True, max_length=limits.MAX_TEXT_LENGTH)]
"""Free text, which whatever shows it has to escape."""
StoredCell = Annotated[Cell, PlainValidator(_cell)]

Real = Annotated[float, BeforeValidator(_real_number)]
MeasuredError = Annotated[Real, AfterValidator(_not_negative)]
"""A measured error, which is NaN if there was nothing to measure."""
Finite = Annotated[float, BeforeValidator(_finite_number)]
NotNegative = Annotated[Finite, AfterValidator(_not_negative)]
Positive = Annotated[Finite, Field(gt=1 / limits.MAX_NUMBER)]
Voltage = Annotated[Finite, Field(ge=-limits.MAX_VOLTAGE, le=limits.MAX_VOLTAGE)]
Range = Annotated[tuple[Finite, Finite], AfterValidator(_ordered)]
WideRange = Annotated[tuple[Finite, Finite], AfterValidator(_wide_enough)]

WeightVector = Annotated[Array, PlainValidator(partial(_weights, dimensions=1))]
WeightMatrix = Annotated[Array, PlainValidator(partial(_weights, dimensions=2))]
WeightCube = Annotated[Array, PlainValidator(partial(_weights, dimensions=3))]
RealMatrix = Annotated[Array, PlainValidator(partial(real_array, dimensions=2))]
Bounds = Annotated[Array, PlainValidator(partial(_ranges, read=finite_array))]
"""Rows of a lowest and a highest value."""
OpenBounds = Annotated[Array, PlainValidator(partial(_ranges, read=real_array))]
"""The same, where the highest may be infinite."""


class Entries(CheckedModel):
    """Variables and attributes of a file, by name. Those that it does not list are never read."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def of(cls, stored: xr.Dataset) -> Self:
        """Return the checked entries, or raise an `InputError` that names the first wrong one."""
        values = {str(name): variable.values for name, variable in stored.variables.items()}
        ambiguous = values.keys() & stored.attrs.keys() & cls.model_fields.keys()
        if ambiguous:
            raise InputError(f"{min(ambiguous)}: is both a variable and an attribute")
        return cls.checked(stored.attrs | values, None)

    def shapes(self) -> Shapes:
        """Return the shape that each array must have, given the other entries."""
        return {}

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        for name, shape in self.shapes().items():
            array = getattr(self, name)
            if array is not None and array.shape != shape:
                raise InputError(f"{name}: should have the shape {shape}, not {array.shape}")
        return self

    def require_together(self, *names: str) -> None:
        """Refuse some of these entries without the others."""
        absent = [name for name in names if getattr(self, name) is None]
        if absent and len(absent) < len(names):
            raise InputError(f"{absent[0]}: this key is required")
