"""What the reader of each format returns: a file's channels, and notes on what was assumed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bio2if.errors import InputError
from bio2if.files.recordings.messages import option_name
from bio2if.files.tables.unit_names import CURRENT, VOLTAGE, unit_of
from bio2if.limits import MAX_SAMPLES
from bio2if.units import Array

_SUBSAMPLE_SIZE = 100_000  # values, which are plenty for a median


@dataclass(eq=False)
class RecordedChannel:
    """One signal of a file, such as an amplifier's output or a table's column.

    Attributes
    ----------
    label
        What messages call it.
    names
        The names by which the options `voltage` and `current` may choose it.
    unit
        The unit that the file states, or "".
    sweeps
        Its values, by the number of the sweep.
    named_quantity
        The quantity that its name suggests.
    only_by_name
        True for a single sweep of another channel, which is never chosen unless it is named.
    bias_currents
        The holding current in pA that a sweep lacks, by the number of the sweep.
    """

    label: str
    names: tuple[str, ...] = ()
    unit: str = ""
    sweeps: dict[int, Any] = field(default_factory=dict)
    named_quantity: str | None = None
    only_by_name: bool = False
    bias_currents: dict[int, float] = field(default_factory=dict)

    @property
    def quantity(self) -> str | None:
        """What it holds, by its unit or else by its name."""
        unit = unit_of(self.unit, None)
        return unit.quantity if unit else self.named_quantity

    @property
    def is_voltage(self) -> bool:
        """True if its unit or its name is that of a voltage."""
        return self.quantity == VOLTAGE

    @property
    def is_current(self) -> bool:
        """True if its unit or its name is that of a current."""
        return self.quantity == CURRENT

    def subsample(self) -> Array:
        """Return finite values from all its sweeps, evenly thinned out."""
        stride = 1 + sum(map(len, self.sweeps.values())) // _SUBSAMPLE_SIZE
        thinned = [sweep[::stride] for sweep in self.sweeps.values()]
        values = np.concatenate([[], *thinned])
        return values[np.isfinite(values)]


@dataclass
class ReadingNotes:
    """A sentence on each thing that was found or assumed. The `doubts` among them may be wrong."""

    sentences: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, sentence: str, doubt: bool = False) -> None:
        """Note a sentence, once. A `doubt` will also be a warning."""
        sentence = " ".join(sentence.split())
        if sentence in self.sentences:
            return
        self.sentences.append(sentence)
        if doubt:
            self.doubts.append(sentence)


@dataclass
class RecordedFile:
    """A file's `channels`, sampled every `interval` ms if the file says so.

    If the file has a protocol, `rebuild_command` returns the output that goes with a channel of
    voltage, or raises an `InputError` that says why it cannot.
    """

    channels: list[RecordedChannel]
    interval: float | None
    rebuild_command: Callable[[RecordedChannel, ReadingNotes], RecordedChannel] | None = None


def require_sample_limit(samples: int) -> None:
    """Refuse more samples than a recording may hold."""
    if samples > MAX_SAMPLES:
        raise InputError(
            f"it has {samples:,} samples, more than the limit of {MAX_SAMPLES:,}; choose fewer "
            f"with {option_name('sweeps')}"
        )
