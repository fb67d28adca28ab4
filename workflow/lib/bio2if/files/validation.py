"""The pydantic base of cell files, neuron files and the config, and its errors in plain words."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from bio2if.errors import InputError, unknown
from bio2if.files.inputs import Lines

# What a value should be, by the start of the kind of pydantic's error.
_PLAIN = {
    "float": "should be a number",
    "int": "should be a whole number",
    "string": "should be text",
    "bool": "should be true or false",
    "list": "should be a list such as [1, 2]",
    "tuple": "should be a list such as [1, 2]",
}


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"should be a number, not {str(value).lower()}")
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d*,\d+", value):
        raise InputError(f"{value!r} is no number; write decimals with a point")
    return value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_number)]


class Checked(BaseModel):
    """A model whose errors name their key.

    A validator points at a key below its own model by starting its message with ``key.path: ``.
    """

    @classmethod
    def checked(cls, data: Any, source: object, lines: Lines | None = None) -> Self:
        """Validate `data`, and report its first mistake by file (if any), line and key."""
        try:
            return cls.model_validate(data)
        except ValidationError as failure:
            error = failure.errors()[0]
        keys = [str(key) for key in error["loc"] if key != "[key]"]
        message = error["msg"].removeprefix("Value error, ")
        if error["type"] == "missing":
            message = "this key is required"
        elif error["type"] in ("model_type", "dict_type"):
            message = f"should be lines of 'key: value', not {error['input']!r:.60}"
        elif error["type"] in ("too_long", "too_short"):
            sizes = error["ctx"]
            most = "max_length" in sizes
            bound = f"most {sizes['max_length']}" if most else f"least {sizes['min_length']}"
            message = f"has {len(error['input']) or 'no'} entries, and takes at {bound}"
        elif error["type"] != "value_error":
            plain = _PLAIN.get(error["type"].split("_")[0], message.removeprefix("Input "))
            message = f"{plain}, not {error['input']!r:.60}"
        else:
            raise located(message, source, lines, keys)
        raise _at(keys, message, source, lines)


class Strict(Checked):
    """A frozen model that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise InputError(f"{key}: {unknown('key', key, cls.model_fields)}")
        return data


def located(
    message: str, source: object, lines: Lines | None, above: Sequence[str] = ()
) -> InputError:
    """Return the error for a message that may start with ``key.path: ``, below the keys `above`."""
    if pointed := re.match(r"([\w.-]+): (.*)", message, flags=re.DOTALL):
        return _at([*above, *pointed[1].split(".")], pointed[2], source, lines)
    return _at(above, message, source, lines)


def _at(keys: Sequence[str], message: str, source: object, lines: Lines | None) -> InputError:
    known = (tuple(keys[:depth]) for depth in range(len(keys), 0, -1))
    line = next((f", line {lines[path]}" for path in known if lines and path in lines), "")
    place = "" if source is None else f"{source}{line}: "
    return InputError(place + (f"{'.'.join(keys)}: " if keys else "") + message)
