"""A user's whole cell in NEURON, driven at one segment.

A model's init() may change anything: the step, the temperature, the sections. So all is read after
it, and each run checks that it had what was read.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bio2if.errors import InputError
from bio2if.importing.compartment import Compartment
from bio2if.importing.coupling import extent, is_driven
from bio2if.importing.forks import in_a_copy
from bio2if.importing.inputs import (
    connections_from_outside,
    is_electrode,
    move_aside,
    point_processes,
)
from bio2if.importing.parameters import STATES, CellParameter, mechanism_names, variable_names
from bio2if.importing.sections import listed, named_sections
from bio2if.importing.starting import start_at
from bio2if.importing.stepping import (
    SAMPLE,
    SHORTEST_STEP,
    fix_step,
    initial_blocks_at,
    model_step,
)
from bio2if.units import Array

_FARTHEST = 250.0  # mV from the start, at which a run has diverged
_CHECK_EVERY = 10  # samples
_DURING_A_RUN = "during a run, as in its advance(), an event or a played Vector"


class Job(NamedTuple):
    """The input ``current - shunt V`` in densities of the whole area, and how the cell differs."""

    current: Array
    shunt: Array | None = None
    parameters: Mapping[str, float] = {}
    capacitance: float = 1.0  # as a factor


class Facts(NamedTuple):
    """What is known of a whole cell once the model's own init() has run.

    Attributes
    ----------
    area, capacitance
        Of all its membrane, in µm² and µF/cm².
    work
        The states and currents that NEURON advances in 1 ms, in all that the model holds.
    parameters
        The value and the units of each that was asked for.
    shape
        A row for each straight piece: x and y in µm of both ends, and its diameter.
    """

    name: str
    site: str
    area: float
    capacitance: float
    compartments: int
    states: int
    work: float
    start: float
    step: float
    temperature: float
    parameters: dict[str, tuple[float, str]]
    shape: Array
    notes: list[str]


class Setup(NamedTuple):
    """What every run must have. Its parts go by name, since each init() may make them anew."""

    step: float
    temperature: float
    sections: list[str]
    junctions: list[str]
    compartments: int
    area: float


def _segments(sections: Iterable[Any]) -> list[Any]:
    return [segment for section in sections for segment in section]


def _area(sections: Iterable[Any]) -> float:
    return float(sum(segment.area() for segment in _segments(sections)))


def _shape(sections: list[Any]) -> Array:
    from neuron import h

    h.define_shape()
    pieces = [
        (one.x3d(k - 1), one.y3d(k - 1), one.x3d(k), one.y3d(k), one.diam3d(k))
        for one in sections
        for k in range(1, one.n3d())
    ]
    return np.array(pieces).round(2).reshape(-1, 5)


def _state_count(segments: list[Any], per_mechanism: int = 0) -> int:
    """Return the number of voltages and states, with so many more for each mechanism."""
    sizes = {name: len(variable_names(name, STATES)) for name in mechanism_names(segments)}
    mechanisms = (one.name() for segment in segments for one in segment if not one.is_ion())
    return len(segments) + sum(sizes[name] + per_mechanism for name in mechanisms)


class Driven:
    """The cell that `segment` belongs to, without its electrodes and its input from outside.

    `set`, `facts` and `run` change the model for good, so call them in a copy of the process.
    """

    def __init__(
        self, segment: Any, temperature: float | None = None, initial_voltage: float | None = None
    ) -> None:
        from neuron import h

        self.segment = segment
        self._initial_voltage = initial_voltage
        self._profiles: dict[str, Array] = {}
        if temperature is not None:
            h.celsius = temperature
        self.setup: Setup = in_a_copy(self._read_setup)
        if temperature is not None and self.setup.temperature != temperature:
            raise InputError(
                f"it cannot run at {temperature:g} °C, since its own initialisation sets celsius "
                f"to {self.setup.temperature:g}. Change that in the model, or give no temperature"
            )

    def _initialise(self, step: float, sections: list[Any]) -> float:
        """Run the model's init() without input to some sections. Returns V at its start."""
        fix_step(step)
        for connection in connections_from_outside(sections):
            connection.active(False)
        with initial_blocks_at(step):
            return start_at(self.segment, self._initial_voltage)

    def _read_setup(self) -> Setup:
        from neuron import h

        self._initialise(model_step(), self.segment.sec.wholetree())
        sections, junctions = extent(self.segment.sec)
        names = {section: name for name, section in named_sections(None).items()}
        return Setup(
            step=model_step(),
            temperature=h.celsius,
            sections=[names[section] for section in sections],
            junctions=[point.hname() for point in junctions],
            compartments=len(_segments(sections)),
            area=_area(sections),
        )

    def _sections(self) -> list[Any]:
        """Return the cell's sections as they are now."""
        existing = named_sections(None)
        known = [existing[name] for name in self.setup.sections if name in existing]
        sections = dict.fromkeys(self.segment.sec.wholetree())
        for section in known:
            if section not in sections:
                sections |= dict.fromkeys(section.wholetree())
        return list(sections)

    def _parameter(self, name: str) -> CellParameter:
        return CellParameter(name, self.segment, _segments(self._sections()))

    def _inputs(self, sections: list[Any]) -> list[Any]:
        """Return the point processes that are left out."""
        junctions = set(self.setup.junctions)
        points = point_processes(sections)
        return [point for point in points if is_electrode(point) or point.hname() in junctions]

    def prepare(self, names: Iterable[str]) -> None:
        """Note how the model itself distributes some parameters, before any run changes them."""

        def profile(name: str) -> Array:
            self._initialise(self.setup.step, self._sections())
            return self._parameter(name).profile()

        for name in names:
            if name not in self._profiles:
                self._profiles[name] = in_a_copy(partial(profile, name))

    def set(self, parameters: Mapping[str, float]) -> None:
        """Change parameters."""
        for name, value in parameters.items():
            self._parameter(name).set(value)

    def _start(self, parameters: Mapping[str, float]) -> float:
        """Initialise the model with some parameters, and return V at its start."""
        from neuron import h

        self.set(parameters)
        start = self._initialise(self.setup.step, self._sections())
        for name, value in parameters.items():
            values, wanted = self._parameter(name).values(), value * self._profiles[name]
            if values.shape != wanted.shape or not np.allclose(values, wanted, rtol=1e-6, atol=0):
                raise InputError(
                    f"{name} cannot be changed, since the model's init() sets it. Set it in the "
                    "model before init() instead"
                )
        when = "from one initialisation to the next, or with its parameters"
        if h.celsius != self.setup.temperature:
            raise _changed("celsius", when)
        if model_step() < self.setup.step:
            raise _changed("dt", when)
        self._require_same_sections(when)
        return start

    def _require_same_sections(self, when: str) -> None:
        sections = self._sections()
        same_area = math.isclose(_area(sections), self.setup.area, rel_tol=1e-6)
        if not same_area or len(_segments(sections)) != self.setup.compartments:
            raise _changed("its sections, their size or their nseg", when)

    def facts(
        self, names: dict[str, Any], parameters: Mapping[str, float], varied: list[str]
    ) -> tuple[Facts, bool]:
        """Return the cell's facts at some `parameters`, and whether it is one compartment.

        `names` are the globals of the model's script.
        """
        from neuron import h

        active = {connection.hname() for connection in h.List("NetCon") if connection.active()}
        start = self._start(parameters)
        sections = self._sections()
        segments, everything = _segments(sections), _segments(h.allsec())
        labels = {section: name for name, section in named_sections(names).items()}

        notes = []
        if electrodes := [x.hname() for x in point_processes(sections) if is_electrode(x)]:
            notes.append(f"Electrodes are inputs, and are left out: {listed(electrodes)}.")
        if self.setup.junctions:
            notes.append(
                "Gap junctions and synapses that read another cell are left out: "
                f"{listed(self.setup.junctions)}."
            )
        outside = connections_from_outside(sections)
        if count := sum(one.active() or one.hname() in active for one in outside):
            notes.append(f"The {count} connections from outside the cell are switched off.")
        if coupled := sections[len(self.segment.sec.wholetree()) :]:
            notes.append(
                "Sections that are coupled to it both ways, as by multisplit or a gap junction, "
                f"count as part of the cell: {listed(labels[one] for one in coupled)}."
            )
        if others := len(everything) - len(segments):
            notes.append(f"The model has {others} more compartments, which only slow it down.")

        name = labels[self.segment.sec]
        is_single = Compartment(self.segment, sections).whole
        facts = Facts(
            name=name,
            site=f"{name}({self.segment.x:.3g})",
            area=self.setup.area,
            capacitance=sum(one.cm * one.area() for one in segments) / self.setup.area,
            compartments=len(segments),
            states=_state_count(segments),
            work=_state_count(everything, per_mechanism=1) / self.setup.step,
            start=start,
            step=self.setup.step,
            temperature=self.setup.temperature,
            parameters={x: (self._parameter(x).value(), h.units(x)) for x in varied},
            shape=_shape(sections),
            notes=notes,
        )
        return facts, is_single

    def run(self, job: Job, report: Callable[[int], None]) -> Array:
        """Return V at the start and after each sample. It is NaN from where the run diverged.

        `report` receives the number of samples that are done.
        """
        from neuron import h

        if self.setup.step < SHORTEST_STEP:
            raise InputError(
                f"at its step of {self.setup.step:.2g} ms a reduction would never finish. If CVode "
                f"left that in dt, set dt at the end of the model, to at least {SHORTEST_STEP:g}"
            )
        start = self._start(job.parameters)
        fix_step(self.setup.step)
        sections = self._sections()
        is_alone = len(sections) == len(list(h.allsec()))
        for segment in _segments(sections):
            segment.cm *= job.capacitance
        # Inputs stay through init(), which may set them and must meet no section of ours.
        for connection in connections_from_outside(sections):
            connection.active(False)
            connection.weight[0] = 0.0  # for the events that init() has already sent
        _spare = move_aside(self._inputs(sections))

        V = self._drive(job, start, report)

        self._require_same_sections(_DURING_A_RUN)
        if self._inputs(sections) or any(x.active() for x in connections_from_outside(sections)):
            raise _changed("its electrodes or connections", _DURING_A_RUN)
        if not is_alone and np.isfinite(V[-1]) and is_driven(sections, []):
            raise _changed("the cell's coupling to other sections", _DURING_A_RUN)
        return V

    def _drive(self, job: Job, start: float, report: Callable[[int], None]) -> Array:
        from neuron import h

        electrode = h.IClamp(self.segment)
        electrode.delay = h.t - 1
        electrode.dur = 1e15
        shunt = h.SEClamp(self.segment)  # a conductance that reverses at 0 mV
        shunt.dur1 = 1e15
        scale = 1e-5 * self.setup.area
        conductances = np.zeros(len(job.current)) if job.shunt is None else job.shunt
        amplitudes = (scale * job.current).tolist()
        resistances = (1 / np.maximum(scale * conductances, 1e-15)).tolist()

        constants = _Constants([self._parameter(name) for name in job.parameters])
        has_outside = self.segment.sec.has_membrane("extracellular")
        advance, v = h.advance, self.segment._ref_v
        steps = range(round(SAMPLE / self.setup.step))
        V = np.full(len(amplitudes) + 1, np.nan)
        V[0] = v[0]
        for k, (electrode.amp, shunt.rs) in enumerate(zip(amplitudes, resistances, strict=True), 1):
            if has_outside:  # an electrode sees the inside against the ground, and a synapse V
                shunt.amp1 = self.segment.vext[0]
            for _ in steps:
                advance()
            has_diverged = not abs(v[0] - start) < _FARTHEST
            if has_diverged or k % _CHECK_EVERY == 0 or k == len(amplitudes):
                constants.check(SAMPLE * k)
                report(k)
            if has_diverged:
                break
            V[k] = v[0]
        return V


class _Constants:
    """What a model must leave alone while it runs: the temperature, the step, some parameters."""

    def __init__(self, parameters: list[CellParameter]) -> None:
        from neuron import h

        places = [("celsius", h), ("dt", h)]
        places += [(one.name, holder) for one in parameters for holder in one.holders]
        self._names = [name for name, _ in places]
        self._pointers = h.PtrVector(len(places))
        for k, (name, holder) in enumerate(places):
            self._pointers.pset(k, getattr(holder, f"_ref_{name}"))
        self._values = h.Vector(len(places))
        self._pointers.gather(self._values)
        self._current = self._values.as_numpy()
        self._stated = self._current.copy()
        self._clock, self._began = h._ref_t, h.t

    def check(self, elapsed: float) -> None:
        """Refuse the model if one has changed, or if its clock is not `elapsed` ms further."""
        self._pointers.gather(self._values)
        if self._current.tobytes() != self._stated.tobytes():
            raise _changed(self._names[np.argmax(self._current != self._stated)], _DURING_A_RUN)
        if not math.isclose(self._clock[0] - self._began, elapsed, rel_tol=1e-4):
            raise _changed("t by other than one fixed step at a time", _DURING_A_RUN)


def _changed(what: str, when: str) -> InputError:
    return InputError(
        f"the model changes {what} {when}. A reduction needs the same cell and step throughout, "
        "so take that out of the model"
    )
