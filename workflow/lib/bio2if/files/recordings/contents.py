"""What every format's reader is asked and returns."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE, unit_of
from bio2if.limits import MAX_SAMPLES


@dataclass(frozen=True)
class Options:
    """The arguments of `read_recording`, checked."""

    voltage: str | None = None
    current: str | None = None
    voltage_units: str | None = None
    current_units: str | None = None
    sample_interval: float | None = None
    sweeps: tuple[int, ...] | None = None
    holding: float | None = None
    junction_potential: float | None = None


@dataclass(eq=False)
class Channel:
    """A signal's `sweeps` by number, in the `unit` that its file states, if any.

    An option chooses it by one of its `names`, and only so if it is `hidden`. `hint` is the
    quantity that its name suggests. `bias` is the holding current in pA that each sweep lacks.
    """

    label: str
    names: tuple[str, ...]
    unit: str
    sweeps: dict[int, Any]
    hint: str | None = None
    hidden: bool = False
    bias: dict[int, float] = field(default_factory=dict)

    @property
    def quantity(self) -> str | None:
        """What it holds, by its unit or else by its name."""
        unit = unit_of(self.unit, self.hint or VOLTAGE)
        if unit and unit.quantity != VOLTAGE:
            unit = unit_of(self.unit, CURRENT)
        return unit.quantity if unit else self.hint

    def sample(self) -> Any:
        """Return some of its finite values, enough for a median."""
        stride = 1 + sum(map(len, self.sweeps.values())) // 100_000
        values = np.concatenate([[], *(sweep[::stride] for sweep in self.sweeps.values())])
        return values[np.isfinite(values)]


@dataclass
class Notes:
    """A sentence on each thing that was found or assumed; the `doubts` may well be wrong."""

    lines: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, sentence: str, doubt: bool = False) -> None:
        """Note a sentence, once."""
        sentence = " ".join(sentence.split())
        if sentence not in self.lines:
            self.lines.append(sentence)
            self.doubts += [sentence] if doubt else []


@dataclass
class Contents:
    """A file's recorded `channels`, sampled every `interval` ms if it says so.

    `command` rebuilds the protocol's output for the voltage's channel, or raises why it cannot.
    """

    channels: list[Channel]
    interval: float | None
    command: Callable[[Channel, Notes], Channel] | None = None


def option(name: str) -> str:
    """Name an argument as Python and the command line spell it."""
    return f"`{name}` (--{name.replace('_', '-')})"


def listed(numbers: list[int]) -> str:
    """Write whole numbers with their runs shortened.

    Examples
    --------
    >>> listed([0, 1, 2, 5])
    '0-2, 5'
    """
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]}" + (f"-{run[-1]}" if len(run) > 1 else "") for run in runs)


def require_room(samples: int) -> None:
    """Refuse more samples than a recording may hold."""
    if samples > MAX_SAMPLES:
        raise InputError(
            f"it has {samples:,} samples, more than the limit of {MAX_SAMPLES:,}; choose fewer "
            f"with {option('sweeps')}"
        )


def library(name: str) -> Any:
    """Import a format's library, and undo what it does to NumPy's printing and the import path."""
    path = list(sys.path)
    try:
        with np.printoptions():
            return import_module(name)
    except ImportError:
        raise InputError(
            f"reading it needs {name.partition('.')[0]}; install that with "
            "pip install 'bio2if[recordings]'"
        ) from None
    finally:
        sys.path[:] = path


def damaged(kind: str, cause: object) -> InputError:
    """Return the error for a file that is not what its start promises."""
    return InputError(
        f"cannot be read as {kind}: it is cut short or damaged ({cause!s:.120}); copy it again "
        "from where it came"
    )


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Keep a library quiet, and take whatever it raises for damage."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise damaged(kind, error) from None


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put a file's name before each complaint that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{source}: "):
            raise
        raise type(error)(f"{source}: {error}") from None
