"""A compartment in NEURON under one electrode, and otherwise as its author left it."""

import math
from typing import Any, NamedTuple

import numpy as np

from bio2if.importing.anatomy import DENSITY_TO_POINT
from bio2if.importing.compartment import NeuronCompartment
from bio2if.importing.inputs import connections_from_outside
from bio2if.importing.mechanisms import copy_variables, is_input, is_stimulus, parameter_values
from bio2if.importing.parameters import ALL_VARIABLES
from bio2if.importing.section_names import short_list
from bio2if.importing.starting import initialise
from bio2if.importing.stepping import run_serially
from bio2if.units import Array

RECORD_INTERVAL = 0.025  # ms between the voltages that a run returns
VARIABLE_STEP = 0.0  # the `dt` that asks for NEURON's variable step
_TOLERANCE = 1e-7  # relative, of that variable step
_MOST_STEPS_PER_MS = 2000  # more mean that it has stalled, as at a current that jumps
_MULTISPLIT = 2  # what ParallelContext.gid_clear is to forget
_INSULATING_RESISTIVITY = 1e25  # Ω cm
# Takes at most $2 steps toward the time $1, through the model's own advance() if $3.
_STEP_LOOP = """proc bio2if_steps() { local k
    for (k = 0; k < $2 && t < $1; k += 1) { if ($3) { advance() } else { fadvance() } }
}"""

# A copy of each mechanism's variables, with the segment or point process that they belong to.
_SavedVariables = list[tuple[Any, Any]]


class SolverSettings(NamedTuple):
    """How NEURON integrates: with CVode and its tolerances, or at the fixed step `dt`."""

    use_cvode: bool
    rtol: float
    atol: float
    secondorder: int
    dt: float

    @classmethod
    def in_use(cls) -> "SolverSettings":
        """Return the settings that NEURON has now."""
        from neuron import h

        return cls(h.cvode.active(), h.cvode.rtol(), h.cvode.atol(), h.secondorder, h.dt)

    def apply(self) -> None:
        """Give NEURON these settings."""
        from neuron import h

        h.cvode.active(False)
        h.cvode.use_local_dt(False)
        h.cvode.rtol(self.rtol)
        h.cvode.atol(self.atol)
        h.secondorder = self.secondorder
        h.dt = self.dt
        h.cvode.active(self.use_cvode)


class CurrentClamp:
    """Runs an initialised compartment under steps of current. Call `isolate` before `run`.

    If it is all that the model has, each run goes through the model's own `init()` and `advance()`.
    Those may need other sections, so one that is cut off starts as `init()` last left it.

    Attributes
    ----------
    table_switches
        The hoc variables that switch the TABLEs that it uses.
    """

    def __init__(
        self, compartment: NeuronCompartment, initial_voltage: float, model_solver: SolverSettings
    ) -> None:
        from neuron import h

        self.compartment = compartment
        self.initial_voltage = initial_voltage
        switches = {f"usetable_{name}" for name, _ in compartment.mechanisms()}
        self.table_switches = [name for name in switches if getattr(h, name, 0)]
        self._model_solver = model_solver
        self._uses_tables = True
        self._first_variables = self._save_variables()
        # Once it is cut off: V and the variables after init(), with TABLEs (True) and without.
        self._cut_off_starts: dict[bool, tuple[float, _SavedVariables]] = {}
        self._changed_parameters: set[str] = set()

    def use_tables(self, on: bool) -> None:
        """Switch the TABLEs, and give `init()` the solver that the model had chosen."""
        from neuron import h

        self._uses_tables = on
        for name in self.table_switches:
            setattr(h, name, on)
        self._model_solver.apply()

    def isolate(self) -> None:
        """Take away electrodes, input from other cells, and all other sections."""
        from neuron import h

        run_serially()
        segment = self.compartment.segment
        points = set(self.compartment.point_processes)
        self._stimuli = [(point, point.get_segment()) for point in points if is_stimulus(point)]
        for netcon in connections_from_outside([segment.sec]):
            netcon.active(False)
        self._autapses = [
            netcon.syn().hname()
            for netcon in h.List("NetCon")
            if netcon.active() and netcon.syn() in points
        ]
        has_other_sections = any(section != segment.sec for section in h.allsec())
        if has_other_sections or not self.compartment.is_whole_cell:
            self._save_starts()
            self._cut_off()
        self._electrode = h.IClamp(segment)
        # At a fixed step, NEURON fills only the vectors that were there before it was initialised.
        self._step_times = h.Vector().record(h._ref_t)
        self._step_voltages = h.Vector().record(segment._ref_v)
        h(_STEP_LOOP)

    def run(self, current: float, length: float, duration: float, dt: float) -> Array:
        """Return V every `RECORD_INTERVAL` for `duration` ms, under `current` µA/cm² for `length`.

        With a `dt` of `VARIABLE_STEP`, the result is empty if the model cannot take that.
        """
        from neuron import h

        self._initialise()
        # The model's electrodes stay through its init(), which may set them, and only then leave.
        spare_section = h.Section() if self._stimuli else None
        for point, _ in self._stimuli:
            point.loc(0.5, sec=spare_section)
        before = self._parameter_values()
        self._electrode.delay = h.t
        self._electrode.dur = length
        self._electrode.amp = DENSITY_TO_POINT * current * self.compartment.area
        times = h.t + RECORD_INTERVAL * np.arange(round(duration / RECORD_INTERVAL) + 1)
        try:
            if dt == VARIABLE_STEP:
                return self._record_at_variable_step(times)
            return self._record_at_fixed_step(times, dt)
        finally:
            after = self._parameter_values()
            for name in before:
                if not math.isclose(before[name], after[name]):
                    self._changed_parameters.add(name)
            for point, home in self._stimuli:
                point.loc(home)

    def likely_causes(self) -> list[str]:
        """Return a sentence on each thing in the runs that the translation does not follow."""
        from neuron import h

        points = self.compartment.point_processes
        synapses = [point.hname() for point in points if is_input(point) and not is_stimulus(point)]
        causes = []
        if self._changed_parameters:
            changed = short_list(sorted(self._changed_parameters))
            causes.append(f"The model changes {changed} during a run.")
        if self._autapses:
            autapses = short_list(self._autapses)
            causes.append(f"The cell's own spikes drive {autapses}, which is left out.")
        elif synapses:
            causes.append(f"Does {short_list(synapses)} act without any input? It is left out.")
        if len(h.List("LinearMechanism")):
            causes.append("Its LinearMechanism is not translated.")
        has_point_at_an_end = any(point.get_segment().x in (0, 1) for point in points)
        if len(self.compartment.segments) > 1 or has_point_at_an_end:
            causes.append("Does V differ along the section? The cell has one voltage.")
        return causes or [
            "No parameter stayed changed after a run. Does the model's advance(), an event or a "
            "played Vector act on it, or does a mechanism depend on the order of NEURON's solver?"
        ]

    def _save_variables(self) -> _SavedVariables:
        return [
            (copy_variables(name, owner, ALL_VARIABLES), owner)
            for name, owner in self.compartment.mechanisms()
        ]

    def _save_starts(self) -> None:
        """Run the model's init() while it still has all its sections, and keep what it leaves."""
        table_settings = (False, True) if self.table_switches else (False,)
        for on in table_settings:
            self.use_tables(on)
            initialise(self.initial_voltage)
            self._cut_off_starts[on] = (self.compartment.segment.v, self._save_variables())

    def _cut_off(self) -> None:
        """Delete everything but the compartment, its own stimuli included."""
        from neuron import h

        compartment = self.compartment
        section = compartment.segment.sec
        is_part_of_section = section.nseg > len(compartment.segments)
        h.ParallelContext().gid_clear(_MULTISPLIT)
        doomed_section = h.Section()  # is deleted below, with the rest
        self._stimuli = []
        kept = {point for point in compartment.point_processes if not is_stimulus(point)}
        for netcon in h.List("NetCon"):
            if netcon.syn() not in kept:
                netcon.active(False)
                netcon.setpost(None)  # NEURON crashes on a target that has lost its section
        for attached in [section, *section.children()]:
            h.disconnect(sec=attached)

        points = []
        for segment in section.allseg():
            points += segment.point_processes()
        for point in points:
            if point not in kept:
                point.loc(doomed_section(0.5))
            elif is_part_of_section:
                point.loc(compartment.segment)
        for other in list(h.allsec()):
            if other != section:
                h.delete_section(sec=other)
        if is_part_of_section:
            section.Ra = _INSULATING_RESISTIVITY  # parts it from the section's other segments

    def _initialise(self) -> None:
        from neuron import h

        self._electrode.amp = 0
        starts = self._cut_off_starts
        if starts:
            voltage, variables = starts.get(self._uses_tables, starts[False])
            h.finitialize(voltage)
            _restore(variables)
        else:
            _restore(self._first_variables)  # an INITIAL block may read what the last run left
            initialise(self.initial_voltage)

    def _parameter_values(self) -> dict[str, float]:
        from neuron import h

        values = {"celsius": h.celsius, "cm": self.compartment.segment.cm}
        for name, owner in self.compartment.mechanisms():
            if not name.endswith("_ion"):
                values |= parameter_values(name, owner)
        return values

    def _record_at_fixed_step(self, times: Array, dt: float) -> Array:
        from neuron import h

        _accurate_solver(use_cvode=False, dt=dt).apply()
        h.fcurrent()
        self._advance_past(times[-1], most_steps_per_ms=2 / dt)
        return np.interp(times, self._step_times.as_numpy(), self._step_voltages.as_numpy())

    def _record_at_variable_step(self, times: Array) -> Array:
        from neuron import h

        try:
            _accurate_solver(use_cvode=True, dt=h.dt).apply()
            sample_times = h.Vector(times)
            trace = h.Vector().record(self.compartment.segment._ref_v, sample_times)
            h.cvode.re_init()
            self._advance_past(times[-1], _MOST_STEPS_PER_MS)
        except RuntimeError:
            return np.empty(0)
        return np.array(trace) if len(trace) == len(times) else np.empty(0)

    def _advance_past(self, last_time: float, most_steps_per_ms: float) -> None:
        """Record and run beyond `last_time`, or until so many steps have gained less than 1 ms."""
        from neuron import h

        h.frecord_init()
        end = last_time + RECORD_INTERVAL
        uses_model_advance = not self._cut_off_starts
        previous_time = -math.inf
        while previous_time + 1 <= h.t < end:
            previous_time = h.t
            h.bio2if_steps(end, most_steps_per_ms, uses_model_advance)


def _restore(variables: _SavedVariables) -> None:
    for copy, owner in variables:
        copy.out(owner)


def _accurate_solver(use_cvode: bool, dt: float) -> SolverSettings:
    return SolverSettings(use_cvode, rtol=_TOLERANCE, atol=_TOLERANCE / 100, secondorder=0, dt=dt)
