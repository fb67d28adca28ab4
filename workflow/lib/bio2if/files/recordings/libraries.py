"""Calling the optional libraries that read ABF, NWB and Igor files."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from bio2if.errors import InputError


def import_library(name: str) -> Any:
    """Import a format's library, and undo what it does to NumPy's printing and the import path."""
    import_path = list(sys.path)
    try:
        with np.printoptions():
            return import_module(name)
    except ImportError:
        raise InputError(
            f"reading it needs {name.partition('.')[0]}; install that with "
            "pip install 'bio2if[recordings]'"
        ) from None
    finally:
        sys.path[:] = import_path


def damage_error(format_name: str, cause: object) -> InputError:
    """Return the error for a file that is not what its start promises."""
    return InputError(
        f"cannot be read as {format_name}: it is cut short or damaged ({cause!s:.120}); copy it "
        "again from where it came"
    )


@contextmanager
def failures_as_damage(format_name: str) -> Iterator[None]:
    """Silence a library's warnings, and report whatever it raises as a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise damage_error(format_name, error) from None
