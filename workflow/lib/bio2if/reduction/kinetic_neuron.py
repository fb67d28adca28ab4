"""A reduced neuron whose variables keep the nonlinear kinetics of its cell's gates and pools."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bio2if.cells import equations, kernels
from bio2if.cells.cell import Cell
from bio2if.cells.native import compile_formulas
from bio2if.errors import InputError
from bio2if.limits import MAX_STATES
from bio2if.reduction.assignments import compile_statements, linear
from bio2if.reduction.groups import grouped, members
from bio2if.reduction.ion_current import IonCode, formula_code, ion_currents_at
from bio2if.reduction.kinetics import Kinetics, lagging, linked
from bio2if.reduction.neuron import Neuron, ReducedNeuron
from bio2if.reduction.reset_map import ResetMap
from bio2if.reduction.structure import Structure
from bio2if.units import Array

_TABLE_STEP = 0.05  # mV between the steady states that a long trace is interpolated from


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

    kinetics: Kinetics = field(repr=False)
    reset: ResetMap = field(repr=False)

    @property
    def varied(self) -> Mapping[str, tuple[float, float]]:
        return self.reset.varied

    @cached_property
    def core(self) -> Cell:
        """The cell whose states `kinetics` names: its own, with any groups of states merged."""
        return grouped(self.cell, self.kinetics.groups)

    def _compile(self, formulas: Sequence[str]) -> int:
        slots = ["V", *(f"_state_{name}" for name in self.kinetics.kept)]
        definitions = self.kinetics.definitions(self.core)
        return compile_formulas(
            formulas, slots, equations.equations(self.core).parameters, definitions
        )

    @cached_property
    def code(self) -> IonCode:
        """Its state has the layout of a cell's; the gates are left to `field`."""
        cell, size = self.core, self.structure.timescales
        changes = [f"_change_{name}" for name in cell.pools]
        gates = self.kinetics.kept[: size - 1 - len(changes)]
        pairs = [linear([0, *[1] * len(cell.channels)], cell.current_names), "0"]
        for name in gates:
            pairs += [f"(_steady_{name} - _state_{name}) * _rate_{name}", f"_rate_{name}"]
        pairs += [text for change in changes for text in (change, "0")]
        own = equations.cell_code(cell)._replace(
            currents=self._compile([*cell.current_names, *changes]),
            first_pool_gate=1 + len(gates),
            first_pool=1 + len(gates),
            size=size,
            plan=equations.equations(cell).plan_for(["V", *self.kinetics.kept], self._compile),
        )
        # Parameters go by their place, since a name could be one of the reset's own. The typical
        # reset follows them, so that a change of it compiles nothing.
        s, slots = self.structure, {name: f"p{k}" for k, name in enumerate(cell.parameters)}
        offsets = [f"{name}_offset" for name in s.states[1:]]
        reset = compile_statements(
            self.reset.statements(s, [slots[name] for name in self.varied], offsets),
            [*s.states, "pause"],
            [*s.states, "I_in", "g_in"],
            [*slots.values(), "V_r", "spike_duration", *offsets],
        )
        values = np.array([*own.parameters, s.V_r, s.spike_duration, *s.reset_offset])
        own = own._replace(parameters=values)
        return formula_code(own)._replace(field=self._compile(pairs), reset=reset)

    @cached_property
    def _columns(self) -> list[int]:
        names = equations.state_names(self.core)
        return [0, *(names.index(name) for name in self.kinetics.kept)]

    def steady_state(self, V: ArrayLike) -> Array:
        return np.ascontiguousarray(equations.steady_state(self.core, V)[..., self._columns])

    def initial_state(self) -> Array:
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
        V, links = states[:, 0], self.kinetics.links
        count = np.ptp(V) / _TABLE_STEP + 4 if len(V) else 0
        nodes = V.min() + _TABLE_STEP * np.arange(-1, int(count)) if len(V) > count else V
        steady = linked(links, self.steady_state(nodes)[:, 1:])
        if nodes is not V:
            steady = kernels.cubic_rows(steady, (V - nodes[0]) / _TABLE_STEP)
        return np.column_stack(
            [V, V[:, None] + links[:, 2] * (linked(links, states[:, 1:]) - steady)]
        )

    def _currents(self, points: Array) -> Array:
        return ion_currents_at(self.code, self.state_of(points))

    def fast_subsystem(self, V_us: float) -> Neuron:
        if self.structure.timescales == 2:
            return self
        raise InputError(
            "a neuron with nonlinear kinetics has no (V, V_s) plane; reduce with method='paper'"
        )

    def meanings(self) -> dict[str, str]:
        words = {
            f"{label}_{name}": f"gate {label} of {name}"
            for name, channel in self.cell.channels.items()
            for label in channel.gates
        } | {name: f"pool {name}" for name in self.cell.pools}
        words |= {name: f"state {name} of a kinetic scheme" for name in self.cell.scheme_states}
        for name, group in members(self.cell, self.kinetics.groups).items():
            words[name] = f"state{'s' * (len(group) > 1)} {' + '.join(group)} of a kinetic scheme"
        s, found = self.structure, {"V": "the membrane potential"}
        for voltage, name, tau in zip(s.voltages[1:], self.kinetics.kept, s.tau[1:], strict=True):
            moved = ", ".join(words[gate] for gate in self.kinetics.stands_for(name))
            also = f"; it also moves {moved}" if moved else ""
            found[voltage] = f"{words[name]}, with its own kinetics (about {tau:.3g} ms){also}"
        if instant := [words[gate] for gate, by in self.kinetics.followers.items() if not by]:
            found["V"] += f"; it also sets {', '.join(instant)} at once"
        return found
