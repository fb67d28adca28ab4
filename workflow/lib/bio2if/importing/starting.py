"""Starting a model in NEURON as its author does."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bio2if.errors import InputError, require_finite

_DEFAULT_VOLTAGE = -65.0  # mV, at which NEURON starts unless it is told otherwise
_NOTED_STARTS: dict[int, float] = {}  # by a section's hash, the V from which the model last ran it
_BEFORE_INITIAL_BLOCKS = 0  # the type of an FInitializeHandler that is called once v is set
_HOC_FUNCTION_OR_OBJECT = 1  # what h.name_declared says of a proc


@contextmanager
def noting_start_voltages() -> Iterator[None]:
    """Note the voltages from which a model's own code starts runs, for `starting_voltage`."""
    from neuron import h

    def note_starts() -> None:
        for section in h.allsec():
            _NOTED_STARTS[hash(section)] = section.v

    handler = h.FInitializeHandler(_BEFORE_INITIAL_BLOCKS, note_starts)
    yield
    del handler


def stated_voltage(segment: Any) -> float | None:
    """Return the voltage at which the model's author starts a segment, or None if that is lost.

    This is `v_init` if it was set, else V at the last start that was noted, else V before any run.
    """
    from neuron import h

    v_init = getattr(h, "v_init", _DEFAULT_VOLTAGE)
    if v_init != _DEFAULT_VOLTAGE:
        return float(v_init)
    if hash(segment.sec) in _NOTED_STARTS:
        return _NOTED_STARTS[hash(segment.sec)]
    # NEURON has one clock, so a new section may find it advanced by another model's run.
    has_not_run = h.t == 0 or segment.v == _DEFAULT_VOLTAGE
    return segment.v if has_not_run else None


def starting_voltage(segment: Any, requested: float | None) -> float:
    """Return the `requested` voltage, else the `stated_voltage`, else NEURON's default."""
    voltage = stated_voltage(segment) if requested is None else requested
    return _DEFAULT_VOLTAGE if voltage is None else require_finite("initial_voltage", voltage)


def start_at(segment: Any, requested: float | None) -> float:
    """Initialise a model at `starting_voltage`, and return V at its last `finitialize`.

    They differ if its `init()` has a voltage of its own. A `requested` one is then refused.
    """
    from neuron import h

    voltage = starting_voltage(segment, requested)
    starts: list[float] = []

    def note_start() -> None:
        with suppress(ReferenceError):  # init() has deleted the section, which is refused below
            starts.append(segment.v)

    handler = h.FInitializeHandler(_BEFORE_INITIAL_BLOCKS, note_start)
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
    if requested is not None and voltage not in starts:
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

    if h.name_declared("init") != _HOC_FUNCTION_OR_OBJECT or not callable(h.init):
        h.finitialize(voltage)
        return
    if not hasattr(h, "v_init"):
        h(f"v_init = {_DEFAULT_VOLTAGE}")
    original_v_init = h.v_init
    h.v_init = voltage
    finitialize_calls: list[bool] = []
    handler = h.FInitializeHandler(lambda: finitialize_calls.append(True))
    try:
        h.init()
        if not finitialize_calls:  # it only sets values, which finitialize may both need and undo
            h.finitialize(voltage)
            h.init()
    except RuntimeError as error:
        cause = str(error).rpartition("hoc_execerror: ")[2].strip()
        raise InputError(
            f"the model's own init() fails: {cause}. Load all that it needs, or define another "
            "after it, such as: proc init() { finitialize(v_init) }"
        ) from None
    finally:
        h.v_init = original_v_init
        del handler
