"""The cell of a neuron refuses changes in place, which its compiled code would not follow."""

from typing import Any, NoReturn, TypeVar

from pydantic import BaseModel

from bio2if.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


class ReadOnlyError(InputError, TypeError):
    """A part of a neuron was to be changed in place."""


def _refuse(*_arguments: object, **_keywords: object) -> NoReturn:
    raise ReadOnlyError(
        "a neuron and its cell cannot be changed in place; .with_parameters({name: value}) returns "
        "a changed copy"
    )


class ReadOnlyDict(dict[Any, Any]):
    """A dict that refuses every change. Its `copy` is a plain one."""

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def read_only(model: Model) -> Model:
    """Return a model whose dicts, and those of the models in them, refuse changes."""
    plain_dicts = {name: value for name, value in vars(model).items() if type(value) is dict}
    if not plain_dicts:
        return model
    copy = model.model_copy()
    for name, entries in plain_dicts.items():
        protected = {
            key: read_only(value) if isinstance(value, BaseModel) else value
            for key, value in entries.items()
        }
        # This goes past pydantic, which would count the field as one that the user has stated.
        vars(copy)[name] = ReadOnlyDict(protected)
    return copy
