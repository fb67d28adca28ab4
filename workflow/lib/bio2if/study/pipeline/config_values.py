"""The kinds of value that the workflow's config holds: names, lists of numbers, and files."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from bio2if.errors import InputError
from bio2if.files.recordings.options import check_options
from bio2if.files.validation import Number, StrictModel
from bio2if.limits import MAX_STATES, MAX_SWEEP_POINTS

_RANGE_DIGITS = 12  # significant ones; fewer than a float has, so that rounding errors vanish


class EvenRange(StrictModel):
    """`num` evenly spaced values from `start` to `stop`, both included."""

    start: Number
    stop: Number
    num: int = Field(ge=1, le=MAX_SWEEP_POINTS)

    @model_validator(mode="after")
    def _require_distinct_values(self) -> Self:
        if (self.num == 1) != (self.start == self.stop):
            raise InputError(
                "the range is empty or repeats itself: give different ends and num >= 2, or a list"
            )
        return self

    def values(self) -> list[float]:
        """Return the values, rounded so that a longer range with the same step shares them."""
        step = (self.stop - self.start) / max(self.num - 1, 1)
        magnitude = max(abs(self.start), abs(self.stop), 1e-300)
        decimals = _RANGE_DIGITS - 1 - math.floor(math.log10(magnitude))
        # Adding 0.0 turns -0.0 into 0.0.
        return [round(self.start + index * step, decimals) + 0.0 for index in range(self.num)]


def _check_label(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        raise InputError(
            f"{text!r:.70} cannot name a folder of results; use up to 64 letters, digits, _ and -"
        )
    return text


def _check_commit(text: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{40}", text):
        raise InputError(f"{text!r:.70} is no whole commit; give all 40 hex digits")
    return text


def _as_list(given: Any) -> Any:
    """Return a range, a list or a single value as a list."""
    if isinstance(given, dict):
        return EvenRange.checked(given, None).values()
    if given == []:
        raise InputError("the list is empty; give at least one value")
    return given if isinstance(given, list) else [given]


def _as_number_or_list(given: Any) -> Any:
    """Return a range or a list as a list, and a single number as it is."""
    expected = Values if isinstance(given, list | dict) else Number
    return TypeAdapter(expected).validate_python(given)


def _as_file_list(given: Any) -> list[str]:
    files = given if isinstance(given, list) else [given]
    if not files:
        raise InputError("the list is empty; give at least one file")
    for file in files:
        if not (isinstance(file, str) and Path(file).name and file.isprintable()):
            raise InputError(f"should be a file or a list of files, not {file!r:.60}")
    if len(set(map(Path, files))) < len(files):
        raise InputError("a file is listed twice")
    return files


def _check_reading_option(given: Any, field: ValidationInfo) -> Any:
    """Check a value as `bio2if.read_recording` checks its option of the field's name."""
    if isinstance(given, bool | dict):
        raise InputError(f"should be a number or text, not {given!r:.60}")
    check_options({str(field.field_name): given})
    return given


Label = Annotated[str, AfterValidator(_check_label)]
Commit = Annotated[str, AfterValidator(_check_commit)]
Positive = Annotated[Number, Field(gt=0)]
Timescales = Annotated[int, Field(ge=2, le=MAX_STATES)]
Values = Annotated[
    list[Number], BeforeValidator(_as_list, json_schema_input_type=list[float] | EvenRange | float)
]
NumberOrValues = Annotated[
    Any, PlainValidator(_as_number_or_list, json_schema_input_type=float | list[float] | EvenRange)
]
Files = Annotated[list[str], BeforeValidator(_as_file_list, json_schema_input_type=list[str] | str)]

# Options of `bio2if.read_recording`.
RecordedChannel = Annotated[
    Any, PlainValidator(_check_reading_option, json_schema_input_type=str | int)
]
RecordedSweeps = Annotated[
    Any, PlainValidator(_check_reading_option, json_schema_input_type=str | int | list[int])
]
RecordedUnit = Annotated[str, AfterValidator(_check_reading_option)]
