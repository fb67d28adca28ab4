"""The pydantic base of cell files, neuron files and the config, and its errors in plain words."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from bio2if.errors import InputError, unknown_name
from bio2if.files.inputs import KeyLines

# What a value should be, by the first word of the type of pydantic's error.
_EXPECTED = {
    "float": "should be a number",
    "int": "should be a whole number",
    "string": "should be text",
    "bool": "should be true or false",
    "list": "should be a list such as [1, 2]",
    "tuple": "should be a list such as [1, 2]",
}


def _prepare_number(value: Any) -> Any:
    """Refuse true, false and decimal commas, and take a typeset minus sign for a minus."""
    if isinstance(value, bool):
        raise InputError(f"should be a number, not {str(value).lower()}")
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d*,\d+", value):
        raise InputError(f"{value!r} is no number; write decimals with a point")
    return value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_prepare_number)]


class CheckedModel(BaseModel):
    """A model whose errors name their key.

    A validator points at a key below its own model by starting its message with ``key.path: ``.
    """

    @classmethod
    def checked(cls, data: Any, source: object, lines: KeyLines | None = None) -> Self:
        """Validate `data`, and report its first mistake by file (if any), line and key."""
        try:
            return cls.model_validate(data)
        except ValidationError as failure:
            error = failure.errors()[0]
        keys = [str(key) for key in error["loc"] if key != "[key]"]
        if error["type"] == "value_error":  # from one of our validators
            raise located_error(error["msg"].removeprefix("Value error, "), source, lines, keys)
        raise _error_at(keys, _plain_message(error), source, lines)


class StrictModel(CheckedModel):
    """A frozen model that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise InputError(f"{key}: {unknown_name('key', key, cls.model_fields)}")
        return data


def _plain_message(error: Mapping[str, Any]) -> str:
    """Return one of pydantic's own errors in the words of somebody who edits a YAML file."""
    error_type = error["type"]
    if error_type == "missing":
        return "this key is required"
    if error_type in ("too_long", "too_short"):
        limits = error["ctx"]
        if "max_length" in limits:
            allowed = f"at most {limits['max_length']}"
        else:
            allowed = f"at least {limits['min_length']}"
        return f"has {len(error['input']) or 'no'} entries, and takes {allowed}"
    if error_type in ("model_type", "dict_type"):
        expected = "should be lines of 'key: value'"
    else:
        expected = _EXPECTED.get(error_type.split("_")[0], error["msg"].removeprefix("Input "))
    return f"{expected}, not {error['input']!r:.60}"


def located_error(
    message: str, source: object, lines: KeyLines | None, above: Sequence[str] = ()
) -> InputError:
    """Return the error for a message that may start with ``key.path: ``, below the keys `above`."""
    keys = list(above)
    with_path = re.match(r"([\w.-]+): (.*)", message, flags=re.DOTALL)
    if with_path:
        keys += with_path[1].split(".")
        message = with_path[2]
    return _error_at(keys, message, source, lines)


def _error_at(
    keys: Sequence[str], message: str, source: object, lines: KeyLines | None
) -> InputError:
    """Return "file, line 3: key.path: message", with the line of the deepest key in the file."""
    if keys:
        message = f"{'.'.join(keys)}: {message}"
    if source is None:
        return InputError(message)
    for depth in range(len(keys), 0, -1):
        path = tuple(keys[:depth])
        if lines and path in lines:
            return InputError(f"{source}, line {lines[path]}: {message}")
    return InputError(f"{source}: {message}")
