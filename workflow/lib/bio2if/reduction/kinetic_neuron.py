"""A reduced neuron whose variables keep the nonlinear kinetics of its cell's gates and pools."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells import equations, kernels
from bio2if.cells.cell import Cell
from bio2if.expressions.native import compile_formulas
from bio2if.expressions.statements import Statement, linear
from bio2if.files.arrays import Arrays
from bio2if.limits import MAX_STATES
from bio2if.reduction import tables
from bio2if.reduction.dynamics import CellDynamics, System, gated_scales
from bio2if.reduction.factors import factored, gate_names
from bio2if.reduction.fast_form import FastForm, Program, ProgramForm
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.groups import members
from bio2if.reduction.ion_current import IonCode, formula_code, ion_currents_at
from bio2if.reduction.kinetics import Kinetics, lagging, linked
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.reduction.program import kinetic_current
from bio2if.reduction.reset_map import ResetMap
from bio2if.reduction.schema.kinds import KineticEntries, NeuronEntries
from bio2if.reduction.structure import Structure
from bio2if.units import Array

_TABLE_STEP = 0.05  # mV between the steady states that a long trace is interpolated from
_DEPTH = 120.0  # mV below the initial voltage that the fast form reads the kinetics at
_MIXED = {"units": units.NONE, "comment": "in the units of each state, input and output"}
_RESET = {
    "weights": ("reset_unit", "reset_factor"),
    "amplitudes": ("reset_output", "reset_term"),
    "bounds": ("reset_input", "bound"),
    "limits": ("reset_output", "bound"),
}


@dataclass(frozen=True)
class KineticStructure(Structure):
    """The structure of a `KineticNeuron`, whose `tau` and reset are typical values only.

    `reset_retention` and `reset_offset` act on the gates and pools themselves.
    """

    MOST_VARIABLES: ClassVar[int] = MAX_STATES

    @property
    def states(self) -> tuple[str, ...]:
        return ("V", *(f"state{k}" for k in range(1, self.timescales)))

    def summary(self) -> str:
        return (
            f"{self.timescales} variables with the cell's own kinetics, C = {self.C:.3g} µF/cm², "
            f"V_max = {self.V_max:.1f} mV, a reset that follows the state and the input "
            f"(typically to {self.V_r:.1f} mV for {self.spike_duration:.2f} ms)"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KineticNeuron(ReducedNeuron):
    """A neuron that keeps some of its cell's states below V_max, and replaces each spike by a map.

    Its state is V and those gates and pools. Each also has a voltage; see `Kinetics`.
    """

    kind: ClassVar[str] = "kinetic"
    closed_form: ClassVar[bool] = False
    STRUCTURE: ClassVar[type[Structure]] = KineticStructure
    SCHEMA: ClassVar[type[NeuronEntries]] = KineticEntries

    kinetics: Kinetics = field(repr=False)
    reset: ResetMap = field(repr=False)

    @property
    def varied(self) -> Mapping[str, tuple[float, float]]:
        return self.reset.varied

    @cached_property
    def core(self) -> Cell:
        """The cell whose states `kinetics` names: its own, with its schemes made smaller."""
        return self.kinetics.core(self.cell)

    def _compile(self, formulas: Sequence[str], given: Sequence[str] = ()) -> int:
        """Compile formulas of the state, and of definitions that are `given` after it."""
        slots = ["V", *(f"_state_{name}" for name in self.kinetics.kept), *given]
        definitions = {
            k: x for k, x in self.kinetics.definitions(self.core).items() if k not in given
        }
        return compile_formulas(
            formulas, slots, equations.equations(self.core).parameters, definitions
        )

    @cached_property
    def code(self) -> IonCode:
        """Its state has the layout of a cell's; the gates are left to the field."""
        cell, size = self.core, self.structure.timescales
        own = self._cell_code._replace(
            currents=self._compile([*cell.current_names, *(f"_change_{x}" for x in cell.pools)]),
            first_pool_gate=size - len(cell.pools),
            first_pool=size - len(cell.pools),
            size=size,
            plan=equations.equations(cell).plan_for(self.state_names, self._compile),
        )
        return formula_code(own)

    @property
    def _field(self) -> list[str]:
        cell = self.core
        pairs = [linear([0, *[1] * len(cell.channels)], cell.current_names), "0"]
        for name in self.kinetics.kept:
            gate = f"(_steady_{name} - _state_{name}) * _rate_{name}", f"_rate_{name}"
            pairs += (f"_change_{name}", "0") if name in cell.pools else gate
        return pairs

    def compile_field(self, compiled: object) -> int:
        return self._compile(self._field)

    @cached_property
    def _tabulated(self) -> System:
        code, known = self.system, self.kinetics.definitions(self.core)
        parameters = equations.equations(self.core).parameters
        names = tables.of_voltage(self._field, known, parameters)
        if not 0 < len(names) <= MAX_STATES:
            return code
        cell, reach = code.ion.cell, (self.initial_voltage - _DEPTH / 2, self.structure.V_max + 5)
        address = compile_formulas(names, ["V"], parameters, known)
        cell = cell._replace(gate_table=tables.table(address, len(names), cell.parameters, *reach))
        return code._replace(ion=formula_code(cell), fast=self._compile(self._field, names))

    def tabulated(self, varied: Collection[str]) -> System:
        return self.system if varied else self._tabulated

    def with_tables_of(self, other: Self) -> System:
        """Return `tabulated`, given a neuron that differs only in its reset."""
        code, known = self.system, other._tabulated
        cell = code.ion.cell._replace(gate_table=known.ion.cell.gate_table)
        return code._replace(ion=formula_code(cell), fast=known.fast)

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        s = self.structure
        return self.reset.statements(s, [parameters[name] for name in self.varied], s.reset_offset)

    def bare_form(self, ranges: Ranges) -> FastForm:
        s, form = self.structure, super().bare_form(ranges)
        form.bounds[0] = math.floor(self.initial_voltage - _DEPTH), math.ceil(s.V_max)
        sizes = np.abs(self.reset.bounds).max(axis=1)
        program = Program(kinetic_current(s, self.core, self.kinetics, form, sizes), form.reset)
        return ProgramForm(
            (), form.bounds, 0.0, form.adjustable, program=program, threshold=self.threshold
        )

    @property
    def state_names(self) -> list[str]:
        return ["V", *self.kinetics.kept]

    @property
    def scales(self) -> Array:
        pools = len(self.cell.pools)
        return gated_scales(len(self.kinetics.kept) - pools, pools)

    @property
    def spreads(self) -> Array:
        return np.ptp(self.reset.bounds[: len(self.kinetics.kept)], axis=1)

    @property
    def gates(self) -> list[str]:
        own = equations.equations(self.core).gates
        pairs = zip(self.structure.states, self.state_names, strict=True)
        return [state for state, name in pairs if name in own]

    def start_reads(self, parameters: Collection[str]) -> bool:
        return CellDynamics(self.cell).start_reads(parameters)

    @cached_property
    def _cell_code(self) -> kernels.CellCode:
        return equations.cell_code(self.core)

    @cached_property
    def _columns(self) -> list[int]:
        names = equations.state_names(self.core)
        return [0, *(names.index(name) for name in self.kinetics.kept)]

    def steady_state(self, V: ArrayLike) -> Array:
        states = kernels.steady_states(self._cell_code, np.asarray(V, float).flatten())
        return np.ascontiguousarray(states[:, self._columns]).reshape(
            *np.shape(V), len(self._columns)
        )

    def initial_state(self) -> Array:
        return self._start.copy()

    @cached_property
    def _start(self) -> Array:
        start = self.core.model_copy(update={"initial_voltage": self.initial_voltage})
        return equations.initial_state(start)[self._columns]

    def state_of(self, voltages: Array) -> Array:
        V, links = voltages[..., :1], self.kinetics.links
        distinct, where = np.unique(V, return_inverse=True)
        steady = self.steady_state(distinct)[where.reshape(V.shape[:-1]), 1:]
        return np.concatenate(
            [V, lagging(links, (voltages[..., 1:] - V) / links[:, 2], steady)], axis=-1
        )

    def voltages_of(self, states: Array) -> Array:
        states = np.asfortranarray(states)  # so that NumPy runs along the long axis
        V, links = states[:, 0], self.kinetics.links
        count = np.ptp(V) / _TABLE_STEP + 4 if len(V) else 0
        nodes = V.min() + _TABLE_STEP * np.arange(-1, int(count)) if len(V) > count else V
        steady = linked(links, self.steady_state(nodes)[:, 1:])
        if nodes is not V:
            steady = np.asfortranarray(kernels.cubic_rows(steady, (V - nodes[0]) / _TABLE_STEP))
        return np.column_stack(
            [V, V[:, None] + links[:, 2] * (linked(links, states[:, 1:]) - steady)]
        )

    def _currents(self, points: Array) -> Array:
        return ion_currents_at(self.code, self.state_of(points))

    def meanings(self) -> dict[str, str]:
        words = {
            f"{label}_{name}": f"gate {label} of {name}"
            for name, channel in self.cell.channels.items()
            for label in channel.gates
        } | {name: f"pool {name}" for name in self.cell.pools}
        words |= {name: f"state {name} of a kinetic scheme" for name in self.cell.scheme_states}
        factors, paces = self.kinetics.factors, self.kinetics.paces
        for name, factor in gate_names(self.cell, factors).items():
            scheme = f"the scheme of {factor[-1][0]}"
            words[name] = f"the gate of {len(factor) - 1} of the subunits in {scheme}"
        for name, group in members(factored(self.cell, factors), self.kinetics.groups).items():
            words[name] = f"state{'s' * (len(group) > 1)} {' + '.join(group)} of a kinetic scheme"
        s, found = self.structure, {"V": "the membrane potential"}
        for voltage, name, tau in zip(s.voltages[1:], self.kinetics.kept, s.tau[1:], strict=True):
            moved = ", ".join(words[gate] for gate in self.kinetics.stands_for(name))
            also = f"; it also moves {moved}" if moved else ""
            pace = f" at {paces[name]:.3g} times their speed" if name in paces else ""
            own = f"with its own kinetics{pace} (about {tau:.3g} ms)"
            found[voltage] = f"{words[name]}, {own}{also}"
        if instant := [words[gate] for gate, by in self.kinetics.followers.items() if not by]:
            found["V"] += f"; it also sets {', '.join(instant)} at once"
        return found

    @property
    def format_version(self) -> int:
        return 3 if self.kinetics.factors or self.kinetics.paces else super().format_version

    def stored(self) -> Arrays:
        return with_kinetics(super().stored(), self)

    @classmethod
    def restored(cls, stored: Arrays, **fields: Any) -> Self:
        entries = KineticEntries.of(stored)
        reset = ResetMap(
            entries.reset_weights,
            entries.reset_amplitudes,
            entries.reset_bounds,
            entries.reset_limits,
            entries.kinetics.varied,
        )
        return super().restored(stored, kinetics=entries.as_kinetics(), reset=reset, **fields)


def holds_kinetics(dataset: Any) -> bool:
    """Tell whether a neuron's file is one with nonlinear kinetics."""
    return "kinetics" in dataset.attrs or "kinetics_links" in dataset


def with_kinetics(dataset: Any, neuron: KineticNeuron) -> Any:
    """Add the kept states, their followers and the reset map."""
    kinetics = neuron.kinetics
    added = {f"reset_{n}": (dims, getattr(neuron.reset, n), _MIXED) for n, dims in _RESET.items()}
    added["kinetics_links"] = (("filter", "link"), kinetics.links, _MIXED)
    names: dict[str, object] = {
        "kept": kinetics.kept,
        "followers": kinetics.followers,
        "varied": neuron.varied,
    }
    names |= {x: own for x in ("groups", "factors", "paces") if (own := getattr(kinetics, x))}
    dataset["reset_offset"].attrs.update(_MIXED)
    return dataset.assign(added).assign_attrs(kinetics=json.dumps(names))
