"""Starting a model in NEURON as its author does."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bio2if.errors import InputError, finite

USUAL_START = -65.0  # mV
_WATCHED: dict[int, float] = {}  # by a section's hash, the V from which the model last ran it


@contextmanager
def watching() -> Iterator[None]:
    """Note the voltages from which a model's own code starts runs, for `starting_voltage`."""
    from neuron import h

    handler = h.FInitializeHandler(0, lambda: _WATCHED.update({hash(x): x.v for x in h.allsec()}))
    yield
    del handler


def stated_voltage(segment: Any) -> float | None:
    """Return `v_init` if it was set, else V at the last start that was seen, or before a run."""
    from neuron import h

    if (stated := getattr(h, "v_init", USUAL_START)) != USUAL_START:
        return float(stated)
    # NEURON has one clock, so a new section may find it advanced by another model's run.
    unrun = h.t == 0 or segment.v == USUAL_START
    return _WATCHED.get(hash(segment.sec), segment.v if unrun else None)


def starting_voltage(segment: Any, given: float | None) -> float:
    """Return the voltage that is given, else that at which the model's author starts a segment."""
    voltage = stated_voltage(segment) if given is None else given
    return USUAL_START if voltage is None else finite("initial_voltage", voltage)


def start_at(segment: Any, given: float | None) -> float:
    """Initialise a model at `starting_voltage`, and return V at its last `finitialize`.

    They differ if its `init()` has a voltage of its own, which rules out a `given` one.
    """
    from neuron import h

    voltage = starting_voltage(segment, given)
    starts: list[float] = []

    def note_start() -> None:
        with suppress(ReferenceError):
            starts.append(segment.v)

    handler = h.FInitializeHandler(0, note_start)
    try:
        initialise(voltage)
    finally:
        del handler
    try:
        segment.area()
    except ReferenceError:
        raise InputError(
            "the model's own init() deletes the chosen section. Build the cell once, outside init()"
        ) from None
    if given is not None and voltage not in starts:
        raise InputError(
            f"it cannot start at {voltage:g} mV, since its own initialisation ignores v_init and "
            f"starts it at {starts[-1]:g}. Change that in the model, or give no initial voltage"
        )
    return starts[-1]


def initialise(voltage: float) -> None:
    """Call the model's hoc `init()` with `v_init` at a voltage, or `finitialize` if it has none.

    An `init()` may change parameters, `dt` and `t`, and may leave V elsewhere.
    """
    from neuron import h

    if h.name_declared("init") != 1 or not callable(h.init):
        h.finitialize(voltage)
        return
    if not hasattr(h, "v_init"):
        h(f"v_init = {USUAL_START}")
    calls, stated, h.v_init = list[bool](), h.v_init, voltage
    handler = h.FInitializeHandler(lambda: calls.append(True))
    try:
        h.init()
        if not calls:  # it only sets values, which finitialize may both need and undo
            h.finitialize(voltage)
            h.init()
    except RuntimeError as error:
        cause = str(error).rpartition("hoc_execerror: ")[2].strip()
        raise InputError(
            f"the model's own init() fails: {cause}. Load all that it needs, or define another "
            "after it, such as: proc init() { finitialize(v_init) }"
        ) from None
    finally:
        h.v_init = stated
        del handler
