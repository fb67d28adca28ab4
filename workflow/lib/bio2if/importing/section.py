"""A live NEURON section as a cell."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from importlib.util import find_spec
from pathlib import PurePath
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.nmodl.assembly import cell_parts
from bio2if.cells.nmodl.mechanism import Instance, Surroundings
from bio2if.cells.nmodl.source import Source
from bio2if.cells.nmodl.terms import Term, V, make, number, symbol
from bio2if.errors import Assumption, InputError, finite

_USUAL_START = -65.0  # mV
_ADVANCED = 64  # in an ion's style: its reversal potential follows its concentrations
_CLOCKED = ("AlphaSynapse",)


def require_neuron() -> None:
    """Refuse to go on without NEURON."""
    if find_spec("neuron") is None:
        raise InputError("this needs NEURON; install it with: pip install 'bio2if[neuron]'")


def from_neuron(section: Any, *, initial_voltage: float | None = None) -> Cell:
    """Turn a NEURON section into a cell, with the values that NEURON holds for it.

    The cell starts where ``h.finitialize`` does, which this calls. Parameters keep NEURON's
    names, values and units.

    Parameters
    ----------
    section
        A section that is a whole cell of one compartment. Or a segment such as ``soma(0.5)``, to
        take that alone from a larger cell.
    initial_voltage
        In mV; by default hoc's ``v_init`` if it was set, else the section's voltage before any run.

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
    from neuron import h

    segment, part = _segment(section)
    if initial_voltage is None:
        stated = getattr(h, "v_init", _USUAL_START)
        initial_voltage = segment.v if stated == _USUAL_START and h.t == 0 else stated
    h.finitialize(start := finite("initial_voltage", initial_voltage))
    notes = [part] if part else []
    instances = list(_instances(segment))
    if left := [pp.hname() for pp in segment.point_processes() if is_input(pp)]:
        shown = ", ".join(left[:6]) + (f" and {len(left) - 6} more" if left[6:] else "")
        notes.append(f"Electrodes and synapses are inputs, and are left out: {shown}.")
    name, area = segment.sec.name(), float(f"{segment.area():.13g}")
    parts = cell_parts(instances, _surroundings(segment, instances, start), area)
    if not parts["channels"]:
        raise InputError(f"{name} has no mechanism that carries a current")
    for note in notes:
        warnings.warn(note, Assumption, stacklevel=3)
    head = {"name": name, "description": " ".join([f"From the NEURON section {name}.", *notes])}
    values = {"capacitance": segment.cm, "area": area, "temperature": h.celsius}
    return Cell.checked(head | values | {"initial_voltage": start} | parts, name)


def _segment(given: Any) -> tuple[Any, str]:
    """Return the segment, and a sentence if it is not the whole cell."""
    from neuron import nrn

    if not isinstance(given, nrn.Section | nrn.Segment):
        raise InputError(f"from_neuron takes a NEURON section or segment, not {given!r:.60}")
    section = given if isinstance(given, nrn.Section) else given.sec
    segment = section(0.5 if given is section else min(max(given.x, 1e-6), 1 - 1e-6))
    areas = [one.area() for other in section.wholetree() for one in other]
    if len(areas) == 1:
        return segment, ""
    if given is section:
        raise InputError(
            f"{section.name()} belongs to a cell of {len(areas)} compartments, and bio2if takes "
            f"one; to take one alone, pass a segment, as in {section.name()}(0.5)"
        )
    return segment, (
        f"This is not the whole cell: it is {section.name()}({segment.x:.3g}) alone, one of "
        f"{len(areas)} compartments, with {100 * segment.area() / sum(areas):.3g} % of the area."
    )


@lru_cache(maxsize=256)
def _parsed(code: str, file: str) -> Source:
    return Source(code, PurePath(file).name)


def _source(name: str, point: bool) -> Source:
    from neuron import h

    kinds = h.MechanismType(int(point))
    kinds.select(name)
    if not (code := kinds.code()):
        raise InputError(f"the mechanism {name} has no NMODL source, and so cannot be translated")
    return _parsed(code, kinds.file() or f"{name}.mod")


def point_kind(point_process: Any) -> str:
    """Return the name of a point process's mechanism."""
    return str(point_process.hname().split("[")[0])


def is_input(point_process: Any) -> bool:
    """Tell whether a point process is an electrode or a synapse, and no part of the membrane."""
    source = _source(name := point_kind(point_process), point=True)
    driven = "NetReceive" in source.blocks or source.pointers or name in _CLOCKED
    return source.electrode or bool(source.currents and driven)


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


def _instances(segment: Any) -> Iterator[Instance]:
    for mechanism in segment:
        name = mechanism.name()
        grounded = name == "extracellular" and min(segment.xg) >= 1e9 and not mechanism.e
        if not mechanism.is_ion() and not grounded:
            source = _source(name, point=False)
            if source.electrode:
                raise InputError(
                    f"{source.file}: an ELECTRODE_CURRENT is an input; uninsert {name}"
                )
            yield Instance(name, source, _reader(segment, name, f"_{name}"))
    points = [pp for pp in segment.point_processes() if not is_input(pp)]
    for pp in sorted(points, key=lambda pp: (len(pp.hname()), pp.hname())):
        source, kind = _source(point_kind(pp), point=True), point_kind(pp)
        alone = [point_kind(other) for other in points].count(kind) == 1
        name = kind if alone else re.sub(r"\W", "", pp.hname())
        if source.currents or any(ion.writes for ion in source.ions):
            yield Instance(name, source, _reader(pp, kind, ""), 1e5 / segment.area(), point=True)


def _surroundings(segment: Any, instances: list[Instance], start: float) -> Surroundings:
    from neuron import h

    ions = [ion for instance in instances for ion in instance.source.ions]
    written = {name for ion in ions for name in ion.writes}
    sizes = {"celsius": h.celsius, "diam": segment.diam, "area": segment.area()}
    terms: dict[str, Term] = {name: number(value) for name, value in sizes.items()}
    starts = {V.name: start}
    for ion in {ion.name for ion in ions}:
        inside, outside, reversal, current = f"{ion}i", f"{ion}o", f"e{ion}", f"i{ion}"
        for name in (inside, outside, reversal, current):
            starts[name] = getattr(segment, name)
            terms[name] = symbol(name, None if name in {*written, current} else starts[name])
        follows = int(h.ion_style(f"{ion}_ion", sec=segment.sec)) & _ADVANCED
        if follows and reversal not in written:
            slope = h.nernst(1.0, math.e, h.ion_charge(f"{ion}_ion"))
            terms[reversal] = number(slope) * make("log", terms[outside] / terms[inside])
            terms[reversal].label = 4, reversal
    varying = {name for term in terms.values() for name in term.varying}
    return Surroundings(terms, {x: starts[x] for x in starts if x in varying or x == V.name})
