"""Starting a model in NEURON as its author does."""

from collections.abc import Iterator
from contextlib import contextmanager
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
