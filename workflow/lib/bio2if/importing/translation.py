"""A live NEURON section as a cell."""

import gc
import os
import sys
import warnings
from importlib.util import find_spec
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.nmodl.assembly import cell_parts
from bio2if.errors import Assumption, InputError
from bio2if.importing.anatomy import segment_at, segments_of
from bio2if.importing.compartment import NeuronCompartment
from bio2if.importing.coupling import find_cell_extent
from bio2if.importing.mechanisms import is_input
from bio2if.importing.nmodl_inputs import mechanism_instances, read_surroundings
from bio2if.importing.section_names import name_of_section, named_sections
from bio2if.importing.starting import start_at, starting_voltage, stated_voltage

_NOTABLE_SHIFT = 0.01  # mV by which a model's initialisation may move V without a note
_INPUTS_SHOWN = 6  # by name, in a note


def require_neuron() -> None:
    """Refuse to go on without NEURON."""
    if find_spec("neuron") is None:
        raise InputError("this needs NEURON; install it with: pip install 'bio2if[neuron]'")


def from_neuron(section: Any, *, initial_voltage: float | None = None) -> Cell:
    """Turn a NEURON section into a cell, with the values that NEURON holds for it.

    This calls the model's hoc ``init()``, or else ``h.finitialize``, and the cell starts where
    that leaves it. Parameters keep NEURON's names, values and units.

    Parameters
    ----------
    section
        A section that is a whole cell: one segment, or a few that are alike. Or a segment such as
        ``soma(0.5)``, to take that alone from a larger cell.
    initial_voltage
        In mV; by default hoc's ``v_init`` if it was set, else the section's voltage before any
        run, else -65 with a warning.

    Examples
    --------
    >>> from neuron import h
    >>> soma = h.Section(name="soma")
    >>> _ = soma.insert("hh")
    >>> from_neuron(soma).parameters["gnabar_hh"]
    0.12
    """
    # NEURON's own process imports this module too, and need not load the integrators.
    from bio2if.loading import check_user_cell

    cell = _translate(section, initial_voltage)
    return check_user_cell(cell, cell.name)


def _translate(place: Any, initial_voltage: float | None) -> Cell:
    """Do what `from_neuron` does with a section or a segment, short of compiling the cell."""
    require_neuron()
    from neuron import nrn

    if not isinstance(place, nrn.Section | nrn.Segment):
        raise InputError(f"from_neuron takes a NEURON section or segment, not {place!r:.60}")
    gc.collect()  # sections that the user has dropped would else be run with the model
    wants_whole_cell = isinstance(place, nrn.Section)
    segment = place(0.5) if wants_whole_cell else segment_at(place.sec, place.x)
    compartment, notes = initialise_compartment(segment, initial_voltage)
    name = name_of_section(segment.sec, named_sections(vars(sys.modules["__main__"])))
    if wants_whole_cell and not compartment.is_whole_cell:
        count = sum(section.nseg for section in compartment.cell_sections)
        raise InputError(
            f"{name} belongs to a cell of {count} compartments, "
            "and a cell file holds one. Reduce the whole cell with bio2if.reduce(section), or to "
            f"take one alone pass a segment, as in {name}(0.5)"
        )
    return compartment_as_cell(compartment, name, notes)


def initialise_compartment(
    segment: Any, initial_voltage: float | None
) -> tuple[NeuronCompartment, list[str]]:
    """Initialise a model, and return a segment's compartment as it then is, with notes on that."""
    notes = []
    start = starting_voltage(segment, initial_voltage)
    if initial_voltage is None and stated_voltage(segment) is None:
        notes.append(f"The model has run and sets no v_init, so {start:g} mV is taken.")
    start_at(segment, initial_voltage)
    if abs(segment.v - start) > _NOTABLE_SHIFT:
        notes.append(
            f"The model's own initialisation takes V from {start:g} to {segment.v:.4g} mV."
        )
    # Couplings are tried in a fork of the process, which Windows cannot make.
    can_fork = hasattr(os, "fork")
    sections = find_cell_extent(segment.sec).sections if can_fork else segment.sec.wholetree()
    return NeuronCompartment(segment, sections), notes


def compartment_as_cell(compartment: NeuronCompartment, name: str, start_notes: list[str]) -> Cell:
    """Return a compartment of an initialised model as a cell, and warn of what is left out."""
    from neuron import h

    segment = compartment.segment
    compartment.require_no_rxd()
    instances = mechanism_instances(compartment)
    notes = list(start_notes)
    if not compartment.is_whole_cell:
        notes.insert(0, _note_on_rest_of_cell(compartment, name))
    if len(h.List("LinearMechanism")):
        notes.append("The model's LinearMechanism is left out.")
    inputs = [point.hname() for point in compartment.point_processes if is_input(point)]
    if inputs:
        shown = ", ".join(inputs[:_INPUTS_SHOWN])
        if len(inputs) > _INPUTS_SHOWN:
            shown += f" and {len(inputs) - _INPUTS_SHOWN} more"
        notes.append(f"Electrodes and synapses are inputs, and are left out: {shown}.")

    area = float(f"{compartment.area:.13g}")
    parts = cell_parts(instances, read_surroundings(segment, instances), area)
    if not parts["channels"]:
        raise InputError(f"{name} has no mechanism that carries a current")
    for note in notes:
        warnings.warn(note, Assumption, stacklevel=4)
    data = {
        "name": name,
        "description": " ".join([f"From the NEURON section {name}.", *notes]),
        "capacitance": segment.cm,
        "area": area,
        "temperature": h.celsius,
        "initial_voltage": segment.v,
    }
    return Cell.checked(data | parts, name)


def _note_on_rest_of_cell(compartment: NeuronCompartment, name: str) -> str:
    areas = [segment.area() for segment in segments_of(compartment.cell_sections)]
    return (
        f"This is not the whole cell: it is {name}({compartment.segment.x:.3g}) alone, one of "
        f"{len(areas)} compartments, with {100 * compartment.area / sum(areas):.3g} % of the area."
    )
