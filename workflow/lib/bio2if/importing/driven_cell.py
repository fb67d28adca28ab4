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
from bio2if.importing.anatomy import count_states, membrane_area, outline, segments_of
from bio2if.importing.compartment import NeuronCompartment
from bio2if.importing.coupling import find_cell_extent, is_driven
from bio2if.importing.forks import call_in_fork
from bio2if.importing.injection import DURING_A_RUN, inject, model_changes
from bio2if.importing.inputs import (
    connections_from_outside,
    is_electrode,
    move_aside,
    point_processes,
)
from bio2if.importing.parameters import CellParameter
from bio2if.importing.section_names import named_sections, short_list
from bio2if.importing.starting import start_at
from bio2if.importing.stepping import SHORTEST_STEP, fix_step, initial_blocks_at, model_step
from bio2if.importing.whole_cell_data import SomaticInput, WholeCellProperties
from bio2if.units import Array

_TOLERANCE = 1e-6  # relative, within which an area or a parameter counts as unchanged
_BETWEEN_RUNS = "from one initialisation to the next, or with its parameters"


class _RunSetup(NamedTuple):
    """What every run must have. Its parts go by name, since each init() may make them anew."""

    step: float  # ms
    temperature: float  # °C
    sections: list[str]
    junctions: list[str]
    compartments: int
    area: float  # µm²


class DrivenCell:
    """The cell that `segment` belongs to, without its electrodes and its input from outside.

    `set_parameters`, `describe` and `run` change the model for good, so call them in a fork.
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
        self._setup: _RunSetup = call_in_fork(self._read_setup)
        if temperature is not None and self._setup.temperature != temperature:
            raise InputError(
                f"it cannot run at {temperature:g} °C, since its own initialisation sets celsius "
                f"to {self._setup.temperature:g}. Change that in the model, or give no temperature"
            )

    def note_profiles(self, names: Iterable[str]) -> None:
        """Note how the model itself distributes some parameters, before any run changes them."""
        for name in names:
            if name not in self._profiles:
                self._profiles[name] = call_in_fork(partial(self._read_profile, name))

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        """Change parameters throughout the cell."""
        for name, value in parameters.items():
            self._parameter(name).set(value)

    def describe(
        self, script_globals: dict[str, Any], parameters: Mapping[str, float], varied: list[str]
    ) -> tuple[WholeCellProperties, bool]:
        """Return what is known of the cell at some `parameters`, and whether it is one compartment.

        The values of the `varied` parameters are reported too.
        """
        from neuron import h

        once_active = {netcon.hname() for netcon in h.List("NetCon") if netcon.active()}
        initial_voltage = self._start_run(parameters)
        setup = self._setup
        sections = self._sections()
        segments = segments_of(sections)
        all_segments = segments_of(h.allsec())
        name_of = {section: name for name, section in named_sections(script_globals).items()}

        notes = self._notes_on_inputs(sections, once_active)
        coupled = sections[len(self.segment.sec.wholetree()) :]
        if coupled:
            notes.append(
                "Sections that are coupled to it both ways, as by multisplit or a gap junction, "
                f"count as part of the cell: {short_list(name_of[part] for part in coupled)}."
            )
        bystanders = len(all_segments) - len(segments)
        if bystanders:
            notes.append(f"The model has {bystanders} more compartments, which only slow it down.")

        soma = name_of[self.segment.sec]
        is_one_compartment = NeuronCompartment(self.segment, sections).is_whole_cell
        properties = WholeCellProperties(
            name=soma,
            site=f"{soma}({self.segment.x:.3g})",
            area=setup.area,
            capacitance=sum(segment.cm * segment.area() for segment in segments) / setup.area,
            compartments=len(segments),
            states=count_states(segments),
            work=count_states(all_segments, extra_per_mechanism=1) / setup.step,
            start=initial_voltage,
            step=setup.step,
            temperature=setup.temperature,
            parameters={name: (self._parameter(name).value(), h.units(name)) for name in varied},
            shape=outline(sections),
            notes=notes,
        )
        return properties, is_one_compartment

    def run(self, stimulus: SomaticInput, report: Callable[[int], None]) -> Array:
        """Return V at the start and after each sample. It is NaN from where the run diverged.

        `report` receives the number of samples that are done.
        """
        from neuron import h

        step = self._setup.step
        if step < SHORTEST_STEP:
            raise InputError(
                f"at its step of {step:.2g} ms a reduction would never finish. If CVode "
                f"left that in dt, set dt at the end of the model, to at least {SHORTEST_STEP:g}"
            )
        initial_voltage = self._start_run(stimulus.parameters)
        fix_step(step)
        sections = self._sections()
        is_alone = len(sections) == len(list(h.allsec()))
        for segment in segments_of(sections):
            segment.cm *= stimulus.capacitance
        # Inputs stay through init(), which may set them and must meet no section of ours.
        for netcon in connections_from_outside(sections):
            netcon.active(False)
            netcon.weight[0] = 0.0  # for the events that init() has already sent
        _kept_until_the_end = move_aside(self._inputs_to_remove(sections))

        V = inject(
            self.segment,
            stimulus,
            area=self._setup.area,
            step=step,
            initial_voltage=initial_voltage,
            constants=[self._parameter(name) for name in stimulus.parameters],
            report=report,
        )

        self._require_same_sections(DURING_A_RUN)
        is_reconnected = any(netcon.active() for netcon in connections_from_outside(sections))
        if is_reconnected or self._inputs_to_remove(sections):
            raise model_changes("its electrodes or connections", DURING_A_RUN)
        if not is_alone and np.isfinite(V[-1]) and is_driven(sections, left_out=[]):
            raise model_changes("the cell's coupling to other sections", DURING_A_RUN)
        return V

    def _initialise(self, step: float, sections: list[Any]) -> float:
        """Run the model's init() without input to some sections. Returns V at its start."""
        fix_step(step)
        for netcon in connections_from_outside(sections):
            netcon.active(False)
        with initial_blocks_at(step):
            return start_at(self.segment, self._initial_voltage)

    def _read_setup(self) -> _RunSetup:
        from neuron import h

        self._initialise(model_step(), self.segment.sec.wholetree())
        sections, junctions = find_cell_extent(self.segment.sec)
        name_of = {section: name for name, section in named_sections(None).items()}
        return _RunSetup(
            step=model_step(),
            temperature=h.celsius,
            sections=[name_of[section] for section in sections],
            junctions=[point.hname() for point in junctions],
            compartments=len(segments_of(sections)),
            area=membrane_area(sections),
        )

    def _read_profile(self, name: str) -> Array:
        self._initialise(self._setup.step, self._sections())
        return self._parameter(name).profile()

    def _sections(self) -> list[Any]:
        """Return the cell's sections as they are now: the soma's tree, then any coupled trees."""
        existing = named_sections(None)
        sections = dict.fromkeys(self.segment.sec.wholetree())  # a set that keeps its order
        for name in self._setup.sections:
            if name in existing and existing[name] not in sections:
                sections |= dict.fromkeys(existing[name].wholetree())
        return list(sections)

    def _parameter(self, name: str) -> CellParameter:
        return CellParameter(name, self.segment, segments_of(self._sections()))

    def _inputs_to_remove(self, sections: list[Any]) -> list[Any]:
        """Return the electrodes, and the point processes that read another cell."""
        junctions = set(self._setup.junctions)
        points = point_processes(sections)
        return [point for point in points if is_electrode(point) or point.hname() in junctions]

    def _notes_on_inputs(self, sections: list[Any], once_active: set[str]) -> list[str]:
        """Say what is left out. `once_active` names the NetCons that were on before init()."""
        notes = []
        electrodes = [point.hname() for point in point_processes(sections) if is_electrode(point)]
        if electrodes:
            notes.append(f"Electrodes are inputs, and are left out: {short_list(electrodes)}.")
        if self._setup.junctions:
            notes.append(
                "Gap junctions and synapses that read another cell are left out: "
                f"{short_list(self._setup.junctions)}."
            )
        inward = connections_from_outside(sections)
        count = sum(netcon.active() or netcon.hname() in once_active for netcon in inward)
        if count:
            notes.append(f"The {count} connections from outside the cell are switched off.")
        return notes

    def _start_run(self, parameters: Mapping[str, float]) -> float:
        """Initialise the model with some parameters, check it, and return V at its start."""
        from neuron import h

        self.set_parameters(parameters)
        initial_voltage = self._initialise(self._setup.step, self._sections())
        for name, value in parameters.items():
            actual = self._parameter(name).values()
            wanted = value * self._profiles[name]
            same_shape = actual.shape == wanted.shape
            if not same_shape or not np.allclose(actual, wanted, rtol=_TOLERANCE, atol=0):
                raise InputError(
                    f"{name} cannot be changed, since the model's init() sets it. Set it in the "
                    "model before init() instead"
                )
        if h.celsius != self._setup.temperature:
            raise model_changes("celsius", _BETWEEN_RUNS)
        if model_step() < self._setup.step:
            raise model_changes("dt", _BETWEEN_RUNS)
        self._require_same_sections(_BETWEEN_RUNS)
        return initial_voltage

    def _require_same_sections(self, when: str) -> None:
        sections = self._sections()
        same_area = math.isclose(membrane_area(sections), self._setup.area, rel_tol=_TOLERANCE)
        if not same_area or len(segments_of(sections)) != self._setup.compartments:
            raise model_changes("its sections, their size or their nseg", when)
