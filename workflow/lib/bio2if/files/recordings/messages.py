"""The wording that the messages about recordings share."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bio2if.errors import InputError


def option_name(name: str) -> str:
    """Return an argument's name as both Python and the command line spell it."""
    return f"`{name}` (--{name.replace('_', '-')})"


def number_ranges(numbers: list[int]) -> str:
    """Return whole numbers as text, with consecutive ones as a range.

    Examples
    --------
    >>> number_ranges([0, 1, 2, 5])
    '0-2, 5'
    """
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


@contextmanager
def errors_naming(source: object) -> Iterator[None]:
    """Put a file's name before the message of each `InputError` that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source}: "):
            raise
        raise type(error)(f"{source}: {error}") from None
