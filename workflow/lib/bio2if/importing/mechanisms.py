"""The mechanisms that NEURON has loaded: their NMODL source, their kind, and their variables."""

from functools import lru_cache
from pathlib import PurePath
from typing import Any

from bio2if.cells.nmodl.source import Source
from bio2if.errors import InputError
from bio2if.importing.inputs import mechanism_of
from bio2if.importing.parameters import PARAMETERS

_CLOCK_DRIVEN = ("AlphaSynapse",)  # built-in synapses that open at a set time


@lru_cache(maxsize=256)
def _parse(code: str, file: str) -> Source:
    return Source(code, PurePath(file).name)


def source_of(name: str, is_point: bool) -> Source:
    """Return the NMODL of a density mechanism or a point process."""
    from neuron import h

    mechanism_type = h.MechanismType(int(is_point))
    mechanism_type.select(name)
    code = mechanism_type.code()
    if not code:
        raise InputError(f"the mechanism {name} has no NMODL source, and so cannot be translated")
    return _parse(code, mechanism_type.file() or f"{name}.mod")


def is_stimulus(point_process: Any) -> bool:
    """Tell an electrode, or a synapse that needs no NetCon since a clock or a POINTER drives it."""
    name = mechanism_of(point_process)
    source = source_of(name, is_point=True)
    if source.electrode:
        return True
    sends_itself_events = source.mentions("net_send", "Initial")
    is_timed = sends_itself_events and not source.mentions("WATCH", "NetReceive")
    return bool(source.currents and (is_timed or source.pointers or name in _CLOCK_DRIVEN))


def is_input(point_process: Any) -> bool:
    """Tell whether a point process is an electrode or a synapse, and no part of the membrane."""
    source = source_of(mechanism_of(point_process), is_point=True)
    return is_stimulus(point_process) or bool(source.currents and "NetReceive" in source.blocks)


def copy_variables(mechanism: str, owner: Any, kind: int) -> Any:
    """Return a MechanismStandard with the RANGE variables in a segment or a point process."""
    from neuron import h

    copy = h.MechanismStandard(mechanism, kind)
    copy._in(owner)
    return copy


def parameter_values(mechanism: str, owner: Any) -> dict[str, float]:
    """Return the RANGE parameters of a mechanism in a segment or a point process."""
    from neuron import h

    copy = copy_variables(mechanism, owner, PARAMETERS)
    name_reference = h.ref("")
    values = {}
    for k in range(int(copy.count())):
        size = int(copy.name(name_reference, k))
        name = name_reference[0]
        for element in range(size):
            key = f"{name}[{element}]" if size > 1 else name
            values[key] = copy.get(name, element)
    return values
