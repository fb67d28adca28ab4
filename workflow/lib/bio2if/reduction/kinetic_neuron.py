"""A reduced neuron whose variables keep the nonlinear kinetics of its cell's gates and pools."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bio2if import units
from bio2if.cells import equations, kernels
from bio2if.cells.cell import Cell
from bio2if.expressions.native import compile_formulas
from bio2if.expressions.statements import Statement
from bio2if.limits import MAX_STATES
from bio2if.reduction import tables
from bio2if.reduction.dynamics import CellDynamics, System, gated_scales
from bio2if.reduction.factors import factored, gate_names
from bio2if.reduction.fast_form import FastForm, ProgramForm
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.groups import members
from bio2if.reduction.ion_current import IonCode, formula_code
from bio2if.reduction.kinetic_program import kinetic_program, sum_of
from bio2if.reduction.kinetics import Kinetics, log_odds, states_with_lags
from bio2if.reduction.reset_map import ResetMap
from bio2if.reduction.schema.kinds import KineticEntries, NeuronEntries
from bio2if.reduction.structure import Structure
from bio2if.units import Array

_INTERPOLATION_STEP = 0.05  # mV between the steady states that a long trace is interpolated from
_FAST_FORM_DEPTH = 120.0  # mV below the initial voltage, down to which the fast form holds
_TABLE_DEPTH = 60.0  # mV below it at which the table starts; deeper, the formulas are computed
_TABLE_HEADROOM = 5.0  # mV above V_max at which the table ends
_MIXED_UNITS = {"units": units.NONE, "comment": "in the units of each state, input and output"}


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

    Integrators advance V and those gates and pools. Runs and `I_ion` show each of them as a
    voltage; see `Kinetics`.
    """

    kind: ClassVar[str] = "kinetic"
    closed_form: ClassVar[bool] = False
    STRUCTURE: ClassVar[type[Structure]] = KineticStructure
    SCHEMA: ClassVar[type[NeuronEntries]] = KineticEntries

    kinetics: Kinetics = field(repr=False)
    reset: ResetMap = field(repr=False)

    @property
    def varied(self) -> Ranges:
        return self.reset.varied

    @cached_property
    def core(self) -> Cell:
        """The cell whose states `kinetics` names: its own, with its schemes made smaller."""
        return self.kinetics.core(self.cell)

    @cached_property
    def _core_code(self) -> kernels.CellCode:
        return equations.cell_code(self.core)

    # The variables

    @property
    def state_names(self) -> list[str]:
        return ["V", *self.kinetics.kept]

    @property
    def scales(self) -> Array:
        pools = len(self.cell.pools)
        return gated_scales(gates=len(self.kinetics.kept) - pools, pools=pools)

    @property
    def spreads(self) -> Array:
        return np.ptp(self.reset.bounds[: len(self.kinetics.kept)], axis=1)

    @property
    def gates(self) -> list[str]:
        cell_gates = equations.equations(self.core).gates
        names = zip(self.structure.states, self.state_names, strict=True)
        return [state for state, name_in_cell in names if name_in_cell in cell_gates]

    @cached_property
    def _kept_columns(self) -> list[int]:
        """Where V and the kept states stand in the state of the `core` cell."""
        names = equations.state_names(self.core)
        return [0, *(names.index(name) for name in self.kinetics.kept)]

    def steady_state(self, V: ArrayLike) -> Array:
        cell_states = kernels.steady_states(self._core_code, np.asarray(V, float).flatten())
        states = np.ascontiguousarray(cell_states[:, self._kept_columns])
        return states.reshape(*np.shape(V), len(self._kept_columns))

    def initial_state(self) -> Array:
        return self._initial_state.copy()

    @cached_property
    def _initial_state(self) -> Array:
        cell = self.core.model_copy(update={"initial_voltage": self.initial_voltage})
        return equations.initial_state(cell)[self._kept_columns]

    def start_depends_on(self, parameters: Collection[str]) -> bool:
        return CellDynamics(self.cell).start_depends_on(parameters)

    def state_of(self, voltages: Array) -> Array:
        V = voltages[..., :1]
        links = self.kinetics.links
        distinct_V, index = np.unique(V, return_inverse=True)
        steady = self.steady_state(distinct_V)[index.reshape(V.shape[:-1]), 1:]
        lag = (voltages[..., 1:] - V) / links[:, 2]
        return np.concatenate([V, states_with_lags(links, lag, steady)], axis=-1)

    def voltages_of(self, states: Array) -> Array:
        states = np.asfortranarray(states)  # so that NumPy runs along the long axis
        V = states[:, 0]
        links = self.kinetics.links
        lag = log_odds(links, states[:, 1:]) - self._steady_log_odds(V)
        return np.column_stack([V, V[:, None] + links[:, 2] * lag])

    def _steady_log_odds(self, V: Array) -> Array:
        """Return the kept states' steady log-odds at each V, from a table if that is smaller."""
        links = self.kinetics.links
        node_count = np.ptp(V) / _INTERPOLATION_STEP + 4 if len(V) else 0
        if not len(V) > node_count:
            return log_odds(links, self.steady_state(V)[:, 1:])
        nodes = V.min() + _INTERPOLATION_STEP * np.arange(-1, int(node_count))
        table = log_odds(links, self.steady_state(nodes)[:, 1:])
        return np.asfortranarray(kernels.cubic_rows(table, (V - nodes[0]) / _INTERPOLATION_STEP))

    def meanings(self) -> dict[str, str]:
        kinetics = self.kinetics
        words = _describe_states(self.cell, kinetics)
        meanings = {"V": "the membrane potential"}
        instantaneous = [
            words[gate] for gate, weights in kinetics.dependent_gates.items() if not weights
        ]
        if instantaneous:
            meanings["V"] += f"; it also sets {', '.join(instantaneous)} at once"
        for voltage, name, tau in zip(
            self.structure.voltages[1:], kinetics.kept, self.structure.tau[1:], strict=True
        ):
            meaning = f"{words[name]}, with its own kinetics"
            if name in kinetics.rate_factors:
                meaning += f" at {kinetics.rate_factors[name]:.3g} times their speed"
            meaning += f" (about {tau:.3g} ms)"
            moved = [words[gate] for gate in kinetics.gates_moved_by(name)]
            if moved:
                meaning += f"; it also moves {', '.join(moved)}"
            meanings[voltage] = meaning
        return meanings

    # The equations

    def _compile(self, formulas: Sequence[str], looked_up: Sequence[str] = ()) -> int:
        """Compile formulas of the state. The definitions `looked_up` are read after the state."""
        inputs = ["V", *(f"_state_{name}" for name in self.kinetics.kept), *looked_up]
        definitions = {
            name: formula
            for name, formula in self.kinetics.definitions(self.core).items()
            if name not in looked_up
        }
        parameters = equations.equations(self.core).parameters
        return compile_formulas(formulas, inputs, parameters, definitions)

    @cached_property
    def code(self) -> IonCode:
        """I_ion as that of a cell with the neuron's state. The gates' rates are in the field."""
        cell = self.core
        size = self.structure.timescales
        pool_changes = [f"_change_{pool}" for pool in cell.pools]
        cell_code = self._core_code._replace(
            currents=self._compile([*cell.current_names, *pool_changes]),
            first_pool_gate=size - len(cell.pools),
            first_pool=size - len(cell.pools),
            size=size,
            plan=equations.equations(cell).plan_for(self.state_names, self._compile),
        )
        return formula_code(cell_code)

    def _field_formulas(self) -> list[str]:
        """Return the outputs of `System.field`."""
        formulas = [sum_of(self.core.current_names), "0"]
        for name in self.kinetics.kept:
            if name in self.core.pools:
                formulas += [f"_change_{name}", "0"]
            else:
                formulas += [f"(_steady_{name} - _state_{name}) * _rate_{name}", f"_rate_{name}"]
        return formulas

    def compile_field(self, compiled: object) -> int:
        return self._compile(self._field_formulas())

    def tabulated(self, varied: Collection[str]) -> System:
        return self.system if varied else self._tabulated_system

    @cached_property
    def _tabulated_system(self) -> System:
        system = self.system
        definitions = self.kinetics.definitions(self.core)
        parameters = equations.equations(self.core).parameters
        names = tables.worth_tabulating(self._field_formulas(), definitions, parameters)
        if not 0 < len(names) <= MAX_STATES:
            return system
        table = tables.table(
            address=compile_formulas(names, ["V"], parameters, definitions),
            count=len(names),
            parameters=system.ion.cell.parameters,
            low=self.initial_voltage - _TABLE_DEPTH,
            high=self.structure.V_max + _TABLE_HEADROOM,
        )
        return _with_table(system, table, self._compile(self._field_formulas(), looked_up=names))

    def with_tables_of(self, other: Self) -> System:
        """Return `tabulated`, reusing the table of a neuron that differs only in its reset."""
        system = self.system
        tabulated = other._tabulated_system
        return _with_table(system, tabulated.ion.cell.gate_table, tabulated.fast)

    def reset_statements(self, parameters: Mapping[str, str]) -> list[Statement]:
        varied = [parameters[name] for name in self.varied]
        return self.reset.statements(self.structure, varied, self.structure.reset_offset)

    def bare_form(self, ranges: Ranges) -> FastForm:
        form = super().bare_form(ranges)
        lowest = math.floor(self.initial_voltage - _FAST_FORM_DEPTH)
        form.bounds[0] = lowest, math.ceil(self.structure.V_max)
        state_sizes = np.abs(self.reset.bounds).max(axis=1)
        program = kinetic_program(self.structure, self.core, self.kinetics, form, state_sizes)
        return ProgramForm.of(form, program)

    # The file

    @property
    def format_version(self) -> int:
        return 3 if self.kinetics.factors or self.kinetics.rate_factors else super().format_version

    def stored(self) -> xr.Dataset:
        kinetics = self.kinetics
        reset = self.reset
        variables = {
            "reset_weights": (("reset_unit", "reset_factor"), reset.weights, _MIXED_UNITS),
            "reset_amplitudes": (("reset_output", "reset_term"), reset.amplitudes, _MIXED_UNITS),
            "reset_bounds": (("reset_input", "bound"), reset.bounds, _MIXED_UNITS),
            "reset_limits": (("reset_output", "bound"), reset.limits, _MIXED_UNITS),
            "kinetics_links": (("filter", "link"), kinetics.links, _MIXED_UNITS),
        }
        entries = {
            "kept": kinetics.kept,
            "followers": kinetics.dependent_gates,
            "varied": self.varied,
        }
        # These are left out if empty, since older releases refuse a key that they do not know.
        optional = {
            "groups": kinetics.groups,
            "factors": kinetics.factors,
            "paces": kinetics.rate_factors,
        }
        text = json.dumps(entries | {key: value for key, value in optional.items() if value})
        arrays = super().stored()
        arrays["reset_offset"].attrs.update(_MIXED_UNITS)
        return arrays.assign(variables).assign_attrs(kinetics=text)

    @classmethod
    def restored(cls, stored: xr.Dataset, **fields: Any) -> Self:
        entries = KineticEntries.of(stored)
        reset = ResetMap(
            weights=entries.reset_weights,
            amplitudes=entries.reset_amplitudes,
            bounds=entries.reset_bounds,
            limits=entries.reset_limits,
            varied=entries.kinetics.varied,
        )
        return super().restored(stored, kinetics=entries.as_kinetics(), reset=reset, **fields)


def _with_table(system: System, table: Array, field_on_table: int) -> System:
    """Return the system with a table, and with the address of the field that reads it."""
    cell = system.ion.cell._replace(gate_table=table)
    return system._replace(ion=formula_code(cell), fast=field_on_table)


def _describe_states(cell: Cell, kinetics: Kinetics) -> dict[str, str]:
    """Return in words what each state is that `kinetics` may name."""
    words = {}
    for channel_name, channel in cell.channels.items():
        for gate in channel.gates:
            words[f"{gate}_{channel_name}"] = f"gate {gate} of {channel_name}"
    for name in cell.pools:
        words[name] = f"pool {name}"
    for name in cell.scheme_states:
        words[name] = f"state {name} of a kinetic scheme"
    for name, factor in gate_names(cell, kinetics.factors).items():
        subunits = len(factor) - 1
        words[name] = f"the gate of {subunits} of the subunits in the scheme of {factor[-1][0]}"
    for name, group in members(factored(cell, kinetics.factors), kinetics.groups).items():
        noun = "states" if len(group) > 1 else "state"
        words[name] = f"{noun} {' + '.join(group)} of a kinetic scheme"
    return words
