"""A NeuroML ion channel's gates, schemes and other states, in the form that a cell file has."""

from dataclasses import replace
from typing import Any, NamedTuple

from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.components import Component, take_label
from bio2if.cells.neuroml.core_types import RATE_SCALE
from bio2if.cells.neuroml.pools import read_pools
from bio2if.cells.neuroml.schemes import read_scheme, warn_factor_is_applied
from bio2if.expressions.algebra import split_linear
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import ONE, ZERO, Expression, symbol

Fields = dict[str, Any]
"""Those of one gate, scheme or pool in a cell file."""


class _GateState(NamedTuple):
    """A state's label in the channel, its name in the cell, and its variable in a component."""

    label: str
    name: str
    component: Component
    variable: str


class ChannelGating:
    """The `gates`, `schemes` and `pools` of the cell's channel `name`, by label.

    A state that does not relax as a gate does is a pool. A conductance scaling is one more gate.
    """

    def __init__(self, channel: Component, name: str) -> None:
        self.gates: dict[str, Fields] = {}
        self.schemes: dict[str, Fields] = {}
        self.pools: dict[str, Fields] = {}
        self._name = name
        self._workspace = channel.workspace
        self._labels: set[str] = set()
        for component in channel.with_descendants():
            _give_sub_gates_their_q10(component)
        if channel.type.dynamics.derived or channel.type.dynamics.states:
            self._read_part(channel, "open")  # its own equations give its conductance
            return
        for gate in channel.children.get("gates", []):
            self._read_part(gate, gate.element.attributes.get("id", "q"))
        for scaling in channel.children.get("conductanceScaling", []):
            label = take_label("scaling", self._labels)
            self._add_gate(label, {"steady_state": scaling["factor"]})
            if channel.element.kind == "ionChannelKS":
                warn_factor_is_applied(scaling)

    def _read_part(self, gate: Component, wish: str) -> None:
        label = take_label(wish, self._labels)
        if "states" in gate.children:
            self.schemes[label] = read_scheme(gate, self._labels)
        else:
            self._read_gate(gate, label)

    def _add_gate(self, label: str, fields: Fields) -> None:
        self.gates[label] = {
            key: formula_text(value) if isinstance(value, Expression) else value
            for key, value in fields.items()
        }

    def _read_gate(self, gate: Component, label: str) -> None:
        """Take in a gate, or a channel with dynamics of its own."""
        states = self._name_states(gate, label)
        kinetics = {}
        for state in states:
            if fields := self._gate_kinetics(state):
                kinetics[state.label] = fields
        open_fraction = _open_fraction(gate)

        components = list(gate.with_descendants())
        has_events = any(component.type.dynamics.conditions for component in components)
        if len(kinetics) < len(states) or has_events:
            for component in components:
                self.pools |= read_pools(component)
            self._add_gate(label, {"steady_state": open_fraction})
            return

        for state in states:
            if gate.type.role == "Channel" and state.component is gate:
                start = gate.first_value(state.variable).value
                if start is not None:
                    kinetics[state.label]["initial"] = start
        base, power = _split_power(open_fraction)
        if len(states) == 1 and base is symbol(states[0].name):
            self._add_gate(label, {"power": power, **kinetics[states[0].label]})
            return

        # An instantaneous gate, or a function of several states: those enter with power 0.
        instantaneous = {}
        for state in states:
            fields = kinetics[state.label]
            if fields.keys() == {"steady_state"}:
                instantaneous[state.name] = fields["steady_state"]
            else:
                self._add_gate(state.label, {"power": 0, **fields})
        self._add_gate(label, {"power": power, "steady_state": lems.bind(base, instantaneous)})

    def _name_states(self, gate: Component, gate_label: str) -> list[_GateState]:
        """Give each state in a gate that has a derivative its name in the cell."""
        states = []
        for component in gate.with_descendants():
            if "states" in component.children:
                raise component.error(
                    "a kinetic scheme needs a channel type without Dynamics of its own"
                )
            for variable in component.type.dynamics.derivatives:
                wish = variable
                if component is not gate:
                    wish = component.element.attributes.get("id", variable)
                if gate.type.role != "Channel":
                    wish = f"{gate_label}_{wish}"
                label = take_label(wish, self._labels)
                name = f"{label}_{self._name}"
                component.states[variable] = name
                self._workspace.gate_states.add(name)
                states.append(_GateState(label, name, component, variable))
        return states

    def _gate_kinetics(self, state: _GateState) -> Fields | None:
        """Return a gate's formulas in ms, if a state obeys a linear equation in no other state.

        ``(inf - q) / tau`` keeps that form. Any other gives alpha at q = 0, and -beta at q = 1.
        """
        component = state.component
        derivative = component.translate(component.type.dynamics.derivatives[state.variable])
        other_states = self._workspace.gate_states - {state.name}
        if derivative.reads & other_states or split_linear(derivative, state.name) is None:
            return None
        if derivative.op == "/" and derivative.args[0].op == "-":
            difference, tau = derivative.args
            steady_state, subtracted = difference.args
            if subtracted is symbol(state.name) and state.name not in steady_state.reads:
                if tau.value == 0:
                    return {"steady_state": steady_state}
                return {"steady_state": steady_state, "tau": lems.fill("1000 * tau", tau=tau)}
        when_closed = lems.bind(derivative, {state.name: ZERO})
        when_open = lems.bind(derivative, {state.name: ONE})
        return {
            "alpha": lems.fill("change / 1000", change=when_closed),
            "beta": lems.fill("-change / 1000", change=when_open),
        }


def _give_sub_gates_their_q10(gate: Component) -> None:
    """Let a subGate use its own Q10, which NeuroML's schema allows and its core type leaves out."""
    for sub_gate in gate.children.get("subGate", []):
        q10_settings = sub_gate.children.get("q10Settings")
        definition = sub_gate.type.source
        if not q10_settings or (definition and definition.find("Dynamics")):
            continue
        if gate.children.get("q10Settings"):
            raise q10_settings[0].element.error(
                f"its {gate.element.kind} has one too, and NeuroML does not say how the two "
                "combine; keep one"
            )
        dynamics = sub_gate.type.dynamics
        scaled = replace(dynamics, derived=dynamics.derived | {"rateScale": RATE_SCALE})
        sub_gate.type = replace(sub_gate.type, dynamics=scaled)
        warn_factor_is_applied(
            q10_settings[0],
            to="subGate",
            standard="a subGate takes only that of the gateFractional",
        )


def _open_fraction(gate: Component) -> Expression:
    """Return the factor by which a gate, or a channel's own dynamics, scales the conductance."""
    if gate.type.role != "Channel":
        return gate["fcond"]
    if "fopen" in gate:
        return gate["fopen"]
    return lems.fill("g / full", g=gate["g"], full=gate["conductance"])


def _split_power(expression: Expression) -> tuple[Expression, float]:
    """Return the base and exponent of a fixed power, or else the expression and 1."""
    if expression.op == "pow" and expression.args[1].value:
        return expression.args[0], expression.args[1].value
    return expression, 1.0
