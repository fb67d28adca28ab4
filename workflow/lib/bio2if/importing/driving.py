"""A user's whole cell in NEURON, driven at one segment. All here changes the model for good."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bio2if.errors import InputError, unknown
from bio2if.importing.compartment import point_kind
from bio2if.importing.sections import listed
from bio2if.importing.starting import initialise, starting_voltage
from bio2if.units import Array

SAMPLE = 0.1  # ms for which an input is held, and between the voltages of a run
_LONGEST_STEP = 0.025  # ms
_FARTHEST = 250.0  # mV from the start, at which a run has diverged


class Job(NamedTuple):
    """The input ``current - shunt V`` in densities of the whole area, and how the cell differs."""

    current: Array
    shunt: Array | None = None
    parameters: Mapping[str, float] = {}
    capacitance: float = 1.0  # as a factor


class Facts(NamedTuple):
    """What is known of a whole cell before it runs.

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


def _names(mechanism: str, kind: int) -> list[str]:
    """Return a mechanism's GLOBALs (-1), PARAMETERs (1) or STATEs (3), once for each element."""
    from neuron import h

    standard, name = h.MechanismStandard(mechanism, kind), h.ref("")
    return [
        name[0] for k in range(int(standard.count())) for _ in range(int(standard.name(name, k)))
    ]


def _is_stimulus(point: Any) -> bool:
    from neuron import h

    kinds = h.MechanismType(1)
    kinds.select(name := point_kind(point))
    return name == "AlphaSynapse" or "ELECTRODE_CURRENT" in (kinds.code() or "")


class Driven:
    """The cell that `segment` belongs to, without its electrodes and its input from outside."""

    def __init__(self, segment: Any, initial_voltage: float | None = None) -> None:
        from neuron import h

        self.segment, self.sections = segment, segment.sec.wholetree()
        self.segments = [one for section in self.sections for one in section]
        self.area = sum(one.area() for one in self.segments)
        self.start = starting_voltage(segment, initial_voltage)
        self.parts = math.ceil(SAMPLE / min(h.dt, _LONGEST_STEP) - 1e-9)

    def _stimuli(self) -> list[Any]:
        ends = (one for section in self.sections for one in section.allseg())
        points = {pp.hname(): pp for one in ends for pp in one.point_processes()}
        return [pp for _, pp in sorted(points.items()) if _is_stimulus(pp)]

    def _outside(self) -> list[Any]:
        """Return the connections that reach the cell from elsewhere."""
        from neuron import h

        def within(segment: Any) -> bool:
            return segment is not None and segment.sec in own

        def source(connection: Any) -> Any:
            sender = connection.pre()
            if sender is None:
                return connection.preseg()
            return (
                sender.get_segment()
                if hasattr(sender, "get_segment") and sender.has_loc()
                else None
            )

        own = set(self.sections)
        inward = (one for one in h.List("NetCon") if one.active() and within(one.postseg()))
        return [one for one in inward if not within(source(one))]

    def _holders(self, name: str) -> tuple[list[Any], float]:
        """Return all that has a parameter, and its value: at the site, or else the largest."""
        from neuron import h

        kinds = {one.name() for segment in self.segments for one in segment if not one.is_ion()}
        local, shared = ({x for kind in kinds for x in _names(kind, k)} for k in (1, -1))
        if name in shared:
            return [h], float(getattr(h, name))
        if name not in local:
            raise InputError(unknown("parameter", name, sorted(local | shared)))
        holders = [one for one in self.segments if hasattr(one, name)]
        values = [getattr(one, name) for one in holders]
        return holders, float(getattr(self.segment, name, 0.0) or max(values, key=abs))

    def set(self, name: str, value: float) -> None:
        """Change a parameter. A density keeps its distribution over the cell."""
        holders, usual = self._holders(name)
        for one in holders:
            setattr(one, name, value * (getattr(one, name) / usual if usual else 1.0))

    def _shape(self) -> Array:
        from neuron import h

        h.define_shape()
        pieces = [
            (one.x3d(k - 1), one.y3d(k - 1), one.x3d(k), one.y3d(k), one.diam3d(k))
            for one in self.sections
            for k in range(1, one.n3d())
        ]
        return np.array(pieces).round(2).reshape(-1, 5)

    def facts(self, name: str, names: list[str]) -> Facts:
        """Return the facts of the cell, whose site has a `name`, with the parameters of `names`."""
        from neuron import h

        everything = [one for section in h.allsec() for one in section]
        kinds = {one.name() for segment in everything for one in segment if not one.is_ion()}
        sizes = {kind: len(_names(kind, 3)) for kind in kinds}

        def count(segments: list[Any], currents: int) -> int:
            own = (sizes[x.name()] + currents for one in segments for x in one if not x.is_ion())
            return len(segments) + sum(own)

        notes = []
        if left := [pp.hname() for pp in self._stimuli()]:
            notes.append(f"Electrodes are inputs, and are left out: {listed(left)}.")
        if outside := self._outside():
            notes.append(f"The {len(outside)} connections from outside the cell are switched off.")
        if others := len(everything) - len(self.segments):
            notes.append(f"The model has {others} more compartments, which only slow it down.")
        if (step := SAMPLE / self.parts) < 0.99 * h.dt or h.CVode().active():
            notes.append(
                f"NEURON takes fixed steps of {step:g} ms in the place of the model's own."
            )
        return Facts(
            name,
            f"{name}({self.segment.x:.3g})",
            self.area,
            sum(one.cm * one.area() for one in self.segments) / self.area,
            len(self.segments),
            count(self.segments, 0),
            count(everything, 1) / step,
            self.start,
            step,
            h.celsius,
            {x: (self._holders(x)[1], h.units(x)) for x in names},
            self._shape(),
            notes,
        )

    def run(self, job: Job) -> Array:
        """Return V at the start and after each sample. It is NaN from where the run diverged."""
        from neuron import h

        stimuli = self._stimuli()
        for connection in self._outside():
            connection.active(False)
        for name, value in job.parameters.items():
            self.set(name, value)
        for one in self.segments:
            one.cm *= job.capacitance
        electrode, shunt = h.IClamp(self.segment), h.SEClamp(self.segment)
        electrode.dur, shunt.dur1, shunt.amp1, shunt.rs = 1e15, 1e15, 0.0, 1e15

        def fix_step() -> None:
            h.CVode().active(False)
            h.dt = SAMPLE / self.parts
            if hasattr(h, "steps_per_ms"):
                h.steps_per_ms = 1 / h.dt

        fix_step()
        initialise(self.start)
        fix_step()  # which an init() may have changed
        for name, value in job.parameters.items():
            if not math.isclose(self._holders(name)[1], value, rel_tol=1e-6):
                raise InputError(f"{name} cannot be changed, since the model's init() sets it")
        # They stay through init(), which may set them and must meet no section of ours.
        elsewhere: Any = h.Section() if stimuli else None
        for pp in stimuli:
            pp.loc(elsewhere(0.5))
        electrode.delay = h.t - 1
        advance, v, scale = h.advance, self.segment._ref_v, 1e-5 * self.area
        shunts = np.zeros(len(job.current)) if job.shunt is None else job.shunt
        inputs = (scale * job.current).tolist(), (1 / np.maximum(scale * shunts, 1e-15)).tolist()
        V, steps = np.full(len(shunts) + 1, np.nan), range(self.parts)
        V[0] = v[0]
        for k, (electrode.amp, shunt.rs) in enumerate(zip(*inputs, strict=True), 1):
            for _ in steps:
                advance()
            if not abs(v[0] - self.start) < _FARTHEST:
                break
            V[k] = v[0]
        return V
