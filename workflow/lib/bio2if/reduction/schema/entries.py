"""The types of a file's entries: text, numbers and arrays, each with its limits."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Annotated, Any, Self

import numpy as np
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
from bio2if.files.arrays import Arrays
from bio2if.files.validation import Checked
from bio2if.units import Array

Shapes = dict[str, tuple[int, ...]]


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


def _real(value: Any) -> float:
    return float(real_array(value, 0))


def _number(value: Any) -> float:
    return float(finite_array(value, 0))


def _weights(value: Any, dimensions: int) -> Array:
    array = finite_array(value, dimensions)
    if max(array.shape) > limits.MAX_TERMS:
        raise InputError(f"has the shape {array.shape}, and no side may pass {limits.MAX_TERMS}")
    return array


def _ranges(value: Any, read: Callable[[Any, int], Array]) -> Array:
    array = read(value, 2)
    if array.shape[1] != 2 or not (array[:, 0] <= array[:, 1]).all():
        raise InputError("each row should be a lowest and then a highest value")
    finite_array(array[array != np.inf], 1)
    finite_array(array[:, 0], 1)
    return array


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise InputError(f"should run upward, and runs from {pair[0]:g} to {pair[1]:g}")
    return pair


def require_width(low: float, high: float) -> None:
    """Refuse a parameter's range that could not be divided by."""
    if not high - low >= 1 / limits.MAX_NUMBER:
        raise InputError(f"its range should run upward, and runs from {low:g} to {high:g}")


def _wide(pair: tuple[float, float]) -> tuple[float, float]:
    require_width(*pair)
    return pair


def _not_negative(value: float) -> float:
    if value < 0:
        raise InputError(f"should not be negative, and is {value:g}")
    return value


def _decoded(text: Any) -> Any:
    if not isinstance(text, str):
        raise InputError(f"should be JSON text, not {text!r:.60}")
    if len(text) > limits.MAX_FILE_BYTES:
        raise InputError(f"is longer than {limits.MAX_FILE_BYTES:,} characters")
    try:
        return from_json(text)
    except (ValueError, TypeError) as error:
        raise InputError(f"is not valid JSON ({error})") from None


def _count(data: Any) -> int:
    """Return the number of values in decoded JSON, whose depth the decoder has limited."""
    if isinstance(data, dict | list):
        return sum(map(_count, data.values() if isinstance(data, dict) else data))
    return 1


@lru_cache(maxsize=8)
def stored_cell(text: str) -> Cell:
    """Return the cell of the attribute `cell`, checked as one from a cell file is."""
    data = _decoded(text)
    if _count(data) > limits.MAX_CELL_VALUES:
        raise InputError(f"holds more than {limits.MAX_CELL_VALUES:,} numbers and formulas")
    cell = Cell.checked(data, None)
    numbers = {f"parameters.{name}": x for name, x in cell.parameters.items()}
    numbers |= {f"parameter_factors.{name}": x for name, x in cell.parameter_factors.items()}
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
    return cell


def _cell(text: Any) -> Cell:
    return stored_cell(text) if isinstance(text, str) else _decoded(text)


FromJson = BeforeValidator(_decoded)
"""Marks an attribute that holds its value as JSON."""
Text = Annotated[str, Field(strict=True, max_length=limits.MAX_TEXT_LENGTH)]
"""Free text, which whatever shows it has to escape."""
StoredCell = Annotated[Cell, PlainValidator(_cell)]

Real = Annotated[float, BeforeValidator(_real)]
Error = Annotated[Real, AfterValidator(_not_negative)]
"""A measured error, which is NaN if there was nothing to measure."""
Finite = Annotated[float, BeforeValidator(_number)]
NotNegative = Annotated[Finite, AfterValidator(_not_negative)]
Positive = Annotated[Finite, Field(gt=1 / limits.MAX_NUMBER)]
Voltage = Annotated[Finite, Field(ge=-limits.MAX_VOLTAGE, le=limits.MAX_VOLTAGE)]
Range = Annotated[tuple[Finite, Finite], AfterValidator(_ordered)]
WideRange = Annotated[tuple[Finite, Finite], AfterValidator(_wide)]

Vector = Annotated[Array, PlainValidator(partial(_weights, dimensions=1))]
Matrix = Annotated[Array, PlainValidator(partial(_weights, dimensions=2))]
Cube = Annotated[Array, PlainValidator(partial(_weights, dimensions=3))]
RealMatrix = Annotated[Array, PlainValidator(partial(real_array, dimensions=2))]
Bounds = Annotated[Array, PlainValidator(partial(_ranges, read=finite_array))]
"""Rows of a lowest and a highest value."""
OpenBounds = Annotated[Array, PlainValidator(partial(_ranges, read=real_array))]
"""The same, where the highest may be infinite."""


class Entries(Checked):
    """Variables and attributes of a file, by name. Those that it does not list are never read."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def of(cls, stored: Arrays) -> Self:
        """Return the checked entries, or raise an `InputError` that names the first wrong one."""
        values = {name: variable.values for name, variable in stored.variables.items()}
        for name in sorted(values.keys() & stored.attrs.keys() & cls.model_fields.keys()):
            raise InputError(f"{name}: is both a variable and an attribute")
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
