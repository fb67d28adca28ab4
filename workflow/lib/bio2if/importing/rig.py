"""A compartment in NEURON under one electrode, and otherwise as its author left it."""

import math
from typing import Any, NamedTuple

import numpy as np

from bio2if.importing.compartment import (
    Compartment,
    is_input,
    is_stimulus,
    parameters,
    standard,
)
from bio2if.importing.inputs import connections_from_outside
from bio2if.importing.parameters import EVERYTHING
from bio2if.importing.sections import listed
from bio2if.importing.starting import initialise
from bio2if.importing.stepping import run_serially
from bio2if.units import Array

SAMPLE = 0.025  # ms between the voltages that a run returns
_TOLERANCE = 1e-7  # of NEURON's variable step
_STEPS_PER_MS = 2000  # more mean that it has stalled, as at a current that jumps
_MULTISPLIT = 2  # what ParallelContext.gid_clear is to forget
_LOOP = """proc bio2if_steps() { local k
    for (k = 0; k < $2 && t < $1; k += 1) { if ($3) { advance() } else { fadvance() } }
}"""


class Solver(NamedTuple):
    """NEURON's solver: whether its step is `variable`, its tolerances, its order and its step."""

    variable: bool
    rtol: float
    atol: float
    order: int
    dt: float

    @classmethod
    def in_use(cls) -> "Solver":
        """Return the solver that NEURON has now."""
        from neuron import h

        return cls(h.cvode.active(), h.cvode.rtol(), h.cvode.atol(), h.secondorder, h.dt)


class Rig:
    """Runs an initialised compartment from the voltage `start`. `init()` gets the model's `solver`.

    If it is all that the model has, each run goes through the model's own `init()` and `advance()`.
    Those may need other sections, so one that is cut off starts as `init()` last left it.

    Attributes
    ----------
    tables
        The switches of the TABLEs that it uses.
    """

    def __init__(self, part: Compartment, start: float, solver: Solver) -> None:
        from neuron import h

        self.part, self.start = part, start
        switches = {f"usetable_{name}" for name, _ in part.mechanisms()}
        self.tables = [name for name in switches if getattr(h, name, 0)]
        self._solver = solver
        self._saved: dict[bool, tuple[float, list[tuple[Any, Any]]]] = {}
        self._at_start = self._variables()
        self._changed: set[str] = set()
        self._tabulated = True

    def _variables(self) -> list[tuple[Any, Any]]:
        """Return a copy of each mechanism's variables, with the owner to which it belongs."""
        return [(standard(name, x, EVERYTHING), x) for name, x in self.part.mechanisms()]

    def use_tables(self, on: bool) -> None:
        """Switch the TABLEs, and give `init()` the solver that the model had chosen."""
        from neuron import h

        self._tabulated = on
        for name in self.tables:
            setattr(h, name, on)
        _set_solver(*self._solver)

    def isolate(self) -> None:
        """Take away electrodes, input from other cells, and all other sections."""
        from neuron import h

        run_serially()
        part, own, points = self.part, self.part.segment.sec, set(self.part.points)
        self._stimuli = [(pp, pp.get_segment()) for pp in points if is_stimulus(pp)]
        for link in connections_from_outside([own]):
            link.active(False)
        active = (link for link in h.List("NetCon") if link.active())
        self._driven = [link.syn().hname() for link in active if link.syn() in points]
        if not part.whole or any(one != own for one in h.allsec()):
            self._cut_off()
        self._electrode = h.IClamp(part.segment)
        # At a fixed step, NEURON fills only those that were there before it was initialised.
        self._traces = [h.Vector().record(x) for x in (h._ref_t, part.segment._ref_v)]
        h(_LOOP)

    def _cut_off(self) -> None:
        from neuron import h

        part, own = self.part, self.part.segment.sec
        for on in (False, True) if self.tables else (False,):
            self.use_tables(on)
            initialise(self.start)
            self._saved[on] = part.segment.v, self._variables()
        h.ParallelContext().gid_clear(_MULTISPLIT)
        elsewhere, self._stimuli = h.Section(), []
        kept = {pp for pp in part.points if not is_stimulus(pp)}
        for link in h.List("NetCon"):
            if link.syn() not in kept:
                link.active(False)
                link.setpost(None)  # NEURON crashes on a target that has lost its section
        for section in [own, *own.children()]:
            h.disconnect(sec=section)
        for pp in [pp for one in own.allseg() for pp in one.point_processes()]:
            if pp not in kept:
                pp.loc(elsewhere(0.5))  # which is deleted below, with the rest
            elif own.nseg > len(part.segments):
                pp.loc(part.segment)
        for section in [one for one in h.allsec() if one != own]:
            h.delete_section(sec=section)
        if own.nseg > len(part.segments):
            own.Ra = 1e25  # parts it from the section's other segments

    def _initialise(self) -> None:
        from neuron import h

        self._electrode.amp = 0
        if not self._saved:
            for copy, owner in self._at_start:  # an INITIAL block may read what the last run left
                copy.out(owner)
            return initialise(self.start)
        voltage, copies = self._saved.get(self._tabulated, self._saved[False])
        h.finitialize(voltage)
        for copy, owner in copies:
            copy.out(owner)

    def _parameters(self) -> dict[str, float]:
        from neuron import h

        found = {"celsius": h.celsius, "cm": self.part.segment.cm}
        for name, owner in self.part.mechanisms():
            if not name.endswith("_ion"):
                found |= parameters(name, owner)
        return found

    def run(self, current: float, length: float, duration: float, dt: float) -> Array:
        """Return V at each `SAMPLE` of a step; see `Session.run`."""
        from neuron import h

        self._initialise()
        # The model's electrodes stay through its init(), which may set them, and only then leave.
        elsewhere = h.Section() if self._stimuli else None
        for pp, _ in self._stimuli:
            pp.loc(0.5, sec=elsewhere)
        electrode, before = self._electrode, self._parameters()
        electrode.delay, electrode.dur, electrode.amp = h.t, length, 1e-5 * current * self.part.area
        try:
            return self._record(h.t + SAMPLE * np.arange(round(duration / SAMPLE) + 1), dt)
        except RuntimeError:
            if dt:
                raise
            return np.empty(0)
        finally:
            after = self._parameters()
            self._changed |= {x for x in before if not math.isclose(before[x], after[x])}
            for pp, segment in self._stimuli:
                pp.loc(segment)

    def _record(self, times: Array, dt: float) -> Array:
        from neuron import h

        _set_solver(not dt, _TOLERANCE, _TOLERANCE / 100, 0, dt or h.dt)
        samples = h.Vector(times)
        trace = [] if dt else h.Vector().record(self.part.segment._ref_v, samples)
        (h.fcurrent if dt else h.cvode.re_init)()
        h.frecord_init()
        end, reached = times[-1] + SAMPLE, -math.inf
        while reached + 1 <= h.t < end:
            reached = h.t
            h.bio2if_steps(end, 2 / dt if dt else _STEPS_PER_MS, not self._saved)
        if dt:
            return np.interp(times, *(one.as_numpy() for one in self._traces))
        return np.array(trace) if len(trace) == len(times) else np.empty(0)

    def suspects(self) -> list[str]:
        """Return a sentence on each thing in the runs that the translation does not follow."""
        from neuron import h

        part, found = self.part, []
        synapses = [pp.hname() for pp in part.points if is_input(pp) and not is_stimulus(pp)]
        if self._changed:
            found.append(f"The model changes {listed(sorted(self._changed))} during a run.")
        if self._driven:
            found.append(f"The cell's own spikes drive {listed(self._driven)}, which is left out.")
        elif synapses:
            found.append(f"Does {listed(synapses)} act without any input? It is left out.")
        if len(h.List("LinearMechanism")):
            found.append("Its LinearMechanism is not translated.")
        if len(part.segments) > 1 or any(x.get_segment().x in (0, 1) for x in part.points):
            found.append("Does V differ along the section? The cell has one voltage.")
        return found or [
            "No parameter stayed changed after a run. Does the model's advance(), an event or a "
            "played Vector act on it, or does a mechanism depend on the order of NEURON's solver?"
        ]


def _set_solver(variable: bool, rtol: float, atol: float, order: int, dt: float) -> None:
    from neuron import h

    h.cvode.active(False)
    h.cvode.use_local_dt(False)
    h.cvode.rtol(rtol)
    h.cvode.atol(atol)
    h.secondorder, h.dt = order, dt
    h.cvode.active(variable)
