"""Which sections make up a cell, found by holding some at a voltage and watching the others.

NEURON's tree does not tell. Multisplit cuts a cell into trees, and a LinearMechanism, a POINTER, a
ParallelContext's transfer or the model's advance() can join any two. None of those can be listed.
"""

import random
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.importing.forks import in_a_copy, without_worker_threads
from bio2if.importing.inputs import (
    has_pointer,
    is_electrode,
    move_aside,
    point_kind,
    point_processes,
)
from bio2if.importing.sections import listed
from bio2if.importing.stepping import fix_step, run_serially
from bio2if.units import Array

_HELD_VOLTAGES = (40.0, -120.0)  # mV; a synapse needs the first, and a rectifier may need either
_STEP = 0.005  # ms
_STEPS_AT_EACH = 20
_ROUNDING = 1e-9  # mV


class Extent(NamedTuple):
    """The `sections` of a cell, and its `junctions`: point processes that read another cell."""

    sections: list[Any]
    junctions: list[Any]


def _voltages_after(held: list[Any], watched: list[Any], left_out: list[Any]) -> Array:
    """Hold some sections for a few steps without any NetCon, and return V in each watched one."""
    from neuron import h

    random.seed(0)  # Python seeds each copy of a process anew
    run_serially()
    fix_step(_STEP)
    for connection in h.List("NetCon"):
        connection.active(False)
    _spare = move_aside(left_out)
    segments = [segment for section in held for segment in section]
    advance = h.advance if h.name_declared("advance") else h.fadvance
    for voltage in np.repeat(_HELD_VOLTAGES, _STEPS_AT_EACH).tolist():
        for segment in segments:
            segment.v = voltage
        try:
            advance()
        except RuntimeError as error:
            raise InputError(f"the model fails in its first steps: {error}") from None
    return np.array([sum(segment.v for segment in section) for section in watched])


def _moved(held: list[Any], watched: list[Any], left_out: list[Any]) -> list[Any]:
    """Return those of the `watched` sections whose voltage depends on that of the `held` ones."""
    if not watched or not held:
        return []
    try:
        with without_worker_threads():
            free = in_a_copy(partial(_voltages_after, [], watched, left_out))
            forced = in_a_copy(partial(_voltages_after, held, watched, left_out))
    except ChildProcessError:
        raise InputError(
            "NEURON crashes in the model's first steps. Delete any section that cannot be run"
        ) from None
    same = np.isclose(free, forced, rtol=0, atol=_ROUNDING, equal_nan=True)
    return [watched[k] for k in np.flatnonzero(~same)]


def _others(sections: list[Any]) -> list[Any]:
    from neuron import h

    own = set(sections)
    return [section for section in h.allsec() if section not in own]


def _trees(sections: Iterable[Any]) -> list[list[Any]]:
    """Return the whole tree of each section, once."""
    trees, seen = [], set[Any]()
    for section in sections:
        if section not in seen:
            trees.append(section.wholetree())
            seen.update(trees[-1])
    return trees


def _with_coupled(cell: list[Any], left_out: list[Any]) -> list[Any]:
    """Return a cell with all trees that it acts on and that act back on it, and so on."""
    reached = _trees(_moved(cell, _others(cell), left_out))
    coupled = [section for tree in reached if _moved(tree, cell, left_out) for section in tree]
    return _with_coupled(cell + coupled, left_out) if coupled else cell


def is_driven(cell: list[Any], left_out: list[Any]) -> bool:
    """Tell whether other sections act on a cell, by other means than NetCons and `left_out`."""
    return bool(_moved(_others(cell), cell, left_out))


def extent(section: Any) -> Extent:
    """Return the cell that holds a section, in a model that has been initialised.

    Point processes that read other sections through a POINTER are synapses or gap junctions. Trees
    that are coupled both ways by other means cannot be parted, and count as one cell.
    """
    from neuron import h

    cell = section.wholetree()
    if not _others(cell):
        return Extent(cell, [])
    points = point_processes(h.allsec())
    electrodes = [point for point in points if is_electrode(point)]
    if not is_driven(cell, electrodes):
        return Extent(cell, [])

    readers = [point for point in points if has_pointer(point) and not is_electrode(point)]
    removable = electrodes + readers
    cell = _with_coupled(cell, removable)
    if is_driven(cell, removable):
        drivers = (tree for tree in _trees(_others(cell)) if _moved(tree, cell, removable))
        raise InputError(
            f"{listed(tree[0].name() for tree in drivers) or 'another section'} drives the cell "
            "without a NetCon, as through a mechanism's POINTER or a ParallelContext's transfer. "
            "That input cannot be switched off, so build the cell without it"
        )

    own_readers = [point for point in readers if point.get_segment().sec in cell]
    junctions = []
    for kind in sorted({point_kind(point) for point in own_readers}):
        other_kinds = [point for point in readers if point_kind(point) != kind]
        if is_driven(cell, electrodes + other_kinds):
            junctions += [point for point in own_readers if point_kind(point) == kind]
    return Extent(cell, junctions)
