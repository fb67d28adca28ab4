"""A live NEURON section as a cell."""

import gc
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.nmodl.assembly import cell_parts
from bio2if.cells.nmodl.mechanism import Instance, Surroundings
from bio2if.cells.nmodl.terms import Term, V, make, number, symbol
from bio2if.errors import Assumption, InputError
from bio2if.importing.compartment import Compartment, is_input, source_of
from bio2if.importing.coupling import extent
from bio2if.importing.inputs import point_kind
from bio2if.importing.sections import named_sections
from bio2if.importing.starting import start_at, starting_voltage, stated_voltage

# In an ion's style: its reversal potential is set from its concentrations at the start, and later.
_INITIALISED, _ADVANCED = 32, 64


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
    from bio2if.loading import checked

    cell = translate(section, initial_voltage)
    return checked(cell, cell.name)


def translate(section: Any, initial_voltage: float | None = None) -> Cell:
    """Do what `from_neuron` does, short of compiling the cell."""
    require_neuron()
    from neuron import nrn

    if not isinstance(section, nrn.Section | nrn.Segment):
        raise InputError(f"from_neuron takes a NEURON section or segment, not {section!r:.60}")
    gc.collect()  # sections that the user has dropped would else be run with the model
    entire = isinstance(section, nrn.Section)
    segment = section(0.5) if entire else section.sec(min(max(section.x, 1e-6), 1 - 1e-6))
    part, notes = initialised(segment, initial_voltage)
    sections = named_sections(vars(sys.modules["__main__"]))
    name = next(name for name, one in sections.items() if one == part.segment.sec)
    if entire and not part.whole:
        raise InputError(
            f"{name} belongs to a cell of {sum(x.nseg for x in part.cell)} compartments, "
            "and a cell file holds one. Reduce the whole cell with bio2if.reduce(section), or to "
            f"take one alone pass a segment, as in {name}(0.5)"
        )
    return as_cell(part, name, notes)


def initialised(segment: Any, initial_voltage: float | None) -> tuple[Compartment, list[str]]:
    """Initialise a model, and return a segment's compartment as it then is, with notes on that."""
    notes = []
    start = starting_voltage(segment, initial_voltage)
    if initial_voltage is None and stated_voltage(segment) is None:
        notes.append(f"The model has run and sets no v_init, so {start:g} mV is taken.")
    start_at(segment, initial_voltage)
    if abs(segment.v - start) > 0.01:
        notes.append(
            f"The model's own initialisation takes V from {start:g} to {segment.v:.4g} mV."
        )
    # Couplings are tried in a copy of the process, which Windows cannot make.
    cell = extent(segment.sec).sections if hasattr(os, "fork") else segment.sec.wholetree()
    return Compartment(segment, cell), notes


def as_cell(part: Compartment, name: str, start_notes: list[str]) -> Cell:
    """Return a compartment of an `initialised` model as a cell."""
    from neuron import h

    segment = part.segment
    notes = [*start_notes] if part.whole else [_share(part, name), *start_notes]
    part.require_no_rxd()
    if len(h.List("LinearMechanism")):
        notes.append("The model's LinearMechanism is left out.")
    instances = list(_instances(part))
    if left := [pp.hname() for pp in part.points if is_input(pp)]:
        shown = ", ".join(left[:6]) + (f" and {len(left) - 6} more" if left[6:] else "")
        notes.append(f"Electrodes and synapses are inputs, and are left out: {shown}.")
    area = float(f"{part.area:.13g}")
    parts = cell_parts(instances, _surroundings(segment, instances), area)
    if not parts["channels"]:
        raise InputError(f"{name} has no mechanism that carries a current")
    for note in notes:
        warnings.warn(note, Assumption, stacklevel=4)
    head = {"name": name, "description": " ".join([f"From the NEURON section {name}.", *notes])}
    values = {"capacitance": segment.cm, "area": area, "temperature": h.celsius}
    return Cell.checked(head | values | {"initial_voltage": segment.v} | parts, name)


def _share(part: Compartment, name: str) -> str:
    areas = [one.area() for section in part.cell for one in section]
    return (
        f"This is not the whole cell: it is {name}({part.segment.x:.3g}) alone, one of "
        f"{len(areas)} compartments, with {100 * part.area / sum(areas):.3g} % of the area."
    )


def _reader(owner: Any, suffix: str, own_suffix: str) -> Callable[[str], float | None]:
    """Return what reads a RANGE variable from its owner, or a GLOBAL from hoc."""
    from neuron import h

    def held(key: str) -> float | None:
        name, *index = re.findall(r"\w+", key)
        for holder, full in ((owner, name + own_suffix), (h, f"{name}_{suffix}")):
            try:
                value = getattr(holder, full)
                return float(value[int(index[0])] if index else value)
            except (AttributeError, TypeError, LookupError):
                continue
        return None

    return held


def _caller(owner: Any) -> Callable[..., float]:
    """Return what calls a mechanism's function by its name."""
    return lambda name, *arguments: float(getattr(owner, name)(*arguments))


def _instances(part: Compartment) -> Iterator[Instance]:
    segment = part.segment
    for mechanism in segment:
        name = mechanism.name()
        grounded = name == "extracellular" and min(segment.xg) >= 1e9 and not mechanism.e
        if not mechanism.is_ion() and not grounded:
            source = source_of(name, point=False)
            if source.electrode:
                raise InputError(
                    f"{source.file}: an ELECTRODE_CURRENT is an input; uninsert {name}"
                )
            held = _reader(segment, name, f"_{name}")
            yield Instance(name, source, held, look_up=_caller(mechanism))
    points = [pp for pp in part.points if not is_input(pp)]
    for pp in sorted(points, key=lambda pp: (len(pp.hname()), pp.hname())):
        source, kind = source_of(point_kind(pp), point=True), point_kind(pp)
        alone = [point_kind(other) for other in points].count(kind) == 1
        name = kind if alone else re.sub(r"\W", "", pp.hname())
        if source.currents or any(ion.writes for ion in source.ions):
            yield Instance(name, source, _reader(pp, kind, ""), 1e5 / part.area, True, _caller(pp))


def _surroundings(segment: Any, instances: list[Instance]) -> Surroundings:
    from neuron import h

    ions = [ion for instance in instances for ion in instance.source.ions]
    written = {name for ion in ions for name in ion.writes}
    sizes = {"celsius": h.celsius, "diam": segment.diam, "area": segment.area()}
    terms: dict[str, Term] = {name: number(value) for name, value in sizes.items()}
    starts = {V.name: segment.v}
    for ion in {ion.name for ion in ions}:
        inside, outside, reversal, current = f"{ion}i", f"{ion}o", f"e{ion}", f"i{ion}"
        for name in (inside, outside, reversal, current):
            starts[name] = getattr(segment, name)
            terms[name] = symbol(name, None if name in {*written, current} else starts[name])
        style = int(h.ion_style(f"{ion}_ion", sec=segment.sec))
        if style & (_INITIALISED | _ADVANCED) and reversal not in written:
            slope = h.nernst(1.0, math.e, h.ion_charge(f"{ion}_ion"))
            nernst = number(slope) * make("log", terms[outside] / terms[inside])
            # One that is set only at the start is a constant, which an init() may have replaced.
            kept = nernst.value is not None and abs(nernst.value - starts[reversal]) < 1e-6
            if style & _ADVANCED or kept:
                terms[reversal], nernst.label = nernst, (4, reversal)
    varying = {name for term in terms.values() for name in term.varying}
    return Surroundings(terms, {x: starts[x] for x in starts if x in varying or x == V.name})
