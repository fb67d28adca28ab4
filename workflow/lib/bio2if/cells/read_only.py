"""A cell's dicts and lists refuse changes, which the code compiled from them would not follow."""

from collections.abc import Mapping
from typing import Any, NoReturn, Self

from pydantic import ConfigDict, field_validator

from bio2if.errors import InputError
from bio2if.validation import Strict


class ReadOnlyError(InputError, TypeError):
    """A part of a cell was to be changed in place."""


def _refuse(*_arguments: object, **_keywords: object) -> NoReturn:
    raise ReadOnlyError(
        "a cell cannot be changed in place; .with_parameters({name: value}) of a cell or a neuron "
        "returns a changed copy, and anything else is changed in the cell's file"
    )


class _Dict(dict[Any, Any]):
    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class _List(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)


def _read_only(value: Any) -> Any:
    if isinstance(value, dict):
        return _Dict({key: _read_only(item) for key, item in value.items()})
    return _List(value) if isinstance(value, list) else value


class ReadOnly(Strict):
    """A model that is frozen all the way down."""

    model_config = ConfigDict(validate_default=True)

    @field_validator("*")
    @classmethod
    def _frozen(cls, value: Any) -> Any:
        return _read_only(value)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy, in which what is updated is read-only too."""
        return super().model_copy(update=_read_only(dict(update or {})), deep=deep)
