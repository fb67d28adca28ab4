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
from bio2if.importing.anatomy import segments_of
from bio2if.importing.forks import call_in_fork, without_worker_threads
from bio2if.importing.inputs import (
    has_pointer,
    is_electrode,
    mechanism_of,
    move_aside,
    point_processes,
)
from bio2if.importing.section_names import short_list
from bio2if.importing.stepping import fix_step, run_serially
from bio2if.units import Array

_HELD_VOLTAGES = (40.0, -120.0)  # mV; a synapse needs the first, and a rectifier may need either
_TRIAL_STEP = 0.005  # ms
_STEPS_AT_EACH_VOLTAGE = 20
_ROUNDING = 1e-9  # mV by which two trials may differ without any coupling


class CellExtent(NamedTuple):
    """The `sections` of a cell, and its `junctions`: point processes that read another cell."""

    sections: list[Any]
    junctions: list[Any]


def _voltages_after(held: list[Any], watched: list[Any], left_out: list[Any]) -> Array:
    """Hold some sections for a few steps without any NetCon or the point processes `left_out`.

    Returns the sum of V over each watched section.
    """
    from neuron import h

    random.seed(0)  # Python seeds each fork anew, and the trials must draw alike
    run_serially()
    fix_step(_TRIAL_STEP)
    for connection in h.List("NetCon"):
        connection.active(False)
    _kept_until_the_end = move_aside(left_out)
    segments = segments_of(held)
    advance = h.advance if h.name_declared("advance") else h.fadvance
    for voltage in np.repeat(_HELD_VOLTAGES, _STEPS_AT_EACH_VOLTAGE).tolist():
        for segment in segments:
            segment.v = voltage
        try:
            advance()
        except RuntimeError as error:
            raise InputError(f"the model fails in its first steps: {error}") from None
    return np.array([sum(segment.v for segment in section) for section in watched])


def _influenced(held: list[Any], watched: list[Any], left_out: list[Any]) -> list[Any]:
    """Return those of the `watched` sections whose voltage depends on that of the `held` ones."""
    if not watched or not held:
        return []
    try:
        with without_worker_threads():
            free = call_in_fork(partial(_voltages_after, [], watched, left_out))
            forced = call_in_fork(partial(_voltages_after, held, watched, left_out))
    except ChildProcessError:
        raise InputError(
            "NEURON crashes in the model's first steps. Delete any section that cannot be run"
        ) from None
    same = np.isclose(free, forced, rtol=0, atol=_ROUNDING, equal_nan=True)
    return [watched[k] for k in np.flatnonzero(~same)]


def _other_sections(sections: list[Any]) -> list[Any]:
    from neuron import h

    excluded = set(sections)
    return [section for section in h.allsec() if section not in excluded]


def _trees(sections: Iterable[Any]) -> list[list[Any]]:
    """Return the whole tree of each section, once."""
    trees = []
    seen: set[Any] = set()
    for section in sections:
        if section not in seen:
            trees.append(section.wholetree())
            seen.update(trees[-1])
    return trees


def _with_coupled_trees(cell: list[Any], left_out: list[Any]) -> list[Any]:
    """Return a cell with all trees that it acts on and that act back on it, and so on."""
    coupled = []
    for tree in _trees(_influenced(cell, _other_sections(cell), left_out)):
        if _influenced(tree, cell, left_out):
            coupled += tree
    return _with_coupled_trees(cell + coupled, left_out) if coupled else cell


def is_driven(cell: list[Any], left_out: list[Any]) -> bool:
    """Tell whether other sections act on a cell, by other means than NetCons and `left_out`."""
    return bool(_influenced(_other_sections(cell), cell, left_out))


def find_cell_extent(section: Any) -> CellExtent:
    """Return the cell that holds a section, in a model that has been initialised.

    Point processes that read other sections through a POINTER are synapses or gap junctions. Trees
    that are coupled both ways by other means cannot be parted, and count as one cell.
    """
    from neuron import h

    cell = section.wholetree()
    if not _other_sections(cell):
        return CellExtent(cell, [])
    points = point_processes(h.allsec())
    electrodes = [point for point in points if is_electrode(point)]
    if not is_driven(cell, electrodes):
        return CellExtent(cell, [])

    readers = [point for point in points if has_pointer(point) and not is_electrode(point)]
    removable = electrodes + readers
    cell = _with_coupled_trees(cell, removable)
    if is_driven(cell, removable):
        other_trees = _trees(_other_sections(cell))
        drivers = [tree for tree in other_trees if _influenced(tree, cell, removable)]
        names = short_list(tree[0].name() for tree in drivers)
        raise InputError(
            f"{names or 'another section'} drives the cell "
            "without a NetCon, as through a mechanism's POINTER or a ParallelContext's transfer. "
            "That input cannot be switched off, so build the cell without it"
        )

    # A kind of point process is a junction if it alone lets other sections drive the cell.
    readers_on_cell = [point for point in readers if point.get_segment().sec in cell]
    junctions = []
    for mechanism in sorted({mechanism_of(point) for point in readers_on_cell}):
        other_readers = [point for point in readers if mechanism_of(point) != mechanism]
        if is_driven(cell, electrodes + other_readers):
            junctions += [point for point in readers_on_cell if mechanism_of(point) == mechanism]
    return CellExtent(cell, junctions)
