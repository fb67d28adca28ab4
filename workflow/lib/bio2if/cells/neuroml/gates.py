"""A NeuroML ion channel's gates, in the form that a cell file has."""

import ast
from typing import Any

from bio2if.cells.expressions import names
from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.components import Component, Workspace


def read_gates(channel: Component, name: str, workspace: Workspace) -> dict[str, dict[str, Any]]:
    """Return the gates of the cell's channel `name`, with its conductance scaling as one more."""
    gates: dict[str, dict[str, Any]] = {}
    for gate in channel.children.get("gates", []):
        gates |= _read_gate(gate, name, workspace, set(gates))
    for scaling in channel.children.get("conductanceScaling", []):
        gates[_label("scaling", set(gates))] = {"steady_state": scaling["factor"]}
    return {
        label: {key: ast.unparse(v) if isinstance(v, ast.expr) else v for key, v in gate.items()}
        for label, gate in gates.items()
    }


def _label(wish: str, taken: set[str]) -> str:
    label = "".join(c if c.isascii() and c.isalnum() else "_" for c in wish)[:40]
    label = label if label[:1].isalpha() else f"x{label}"
    while label in taken:
        label += "x"
    taken.add(label)
    return label


def _read_gate(
    gate: Component, channel: str, workspace: Workspace, taken: set[str]
) -> dict[str, dict[str, Any]]:
    own_label = _label(gate.element.attributes.get("id", "q"), taken)
    states = []
    for part in gate.family():
        if part.type.dynamics.conditions:
            raise part.error("<OnCondition> in a gate is not supported")
        for variable, derivative in part.type.dynamics.states.items():
            if derivative is not None:
                suffix = variable if part is gate else part.element.attributes.get("id", variable)
                label = _label(f"{own_label}_{suffix}", taken)
                part.states[variable] = f"{label}_{channel}"
                workspace.gate_states.add(part.states[variable])
                states.append((label, part, part.states[variable], derivative))
    kinetics = {
        label: _kinetics(part, state, part.expression(derivative), workspace)
        for label, part, state, derivative in states
    }
    factor, power = gate["fcond"], 1.0
    if isinstance(factor, ast.BinOp) and isinstance(factor.op, ast.Pow):
        exponent = algebra.value_of(factor.right)
        factor, power = (factor.left, exponent) if exponent else (factor, power)
    if len(states) == 1 and isinstance(factor, ast.Name) and factor.id == states[0][2]:
        return {own_label: {"power": power, **kinetics[states[0][0]]}}
    # An instantaneous gate, or a function of several states: those enter with power 0.
    instant = {
        state: kinetics.pop(label)["steady_state"]
        for label, _, state, _ in states
        if set(kinetics[label]) == {"steady_state"}
    }
    factor = algebra.bind(factor, instant)
    parts: dict[str, dict[str, Any]] = {k: {"power": 0, **form} for k, form in kinetics.items()}
    return parts | {own_label: {"power": power, "steady_state": factor}}


def _kinetics(
    part: Component, state: str, change: ast.expr, workspace: Workspace
) -> dict[str, ast.expr]:
    """Recognise ``(inf - q) / tau``, or else take the rates from any derivative linear in q."""
    if names(change) & workspace.gate_states - {state} or not algebra.is_linear(change, state):
        raise part.error(
            "a gate's derivative must be linear in its own state and read no other gate; "
            "coupled states and kinetic schemes are not supported"
        )
    match change:
        case ast.BinOp(ast.BinOp(steady, ast.Sub(), ast.Name(id=q)), ast.Div(), tau) if (
            q == state and state not in names(steady)
        ):
            form = {"steady_state": steady}
            if algebra.value_of(tau) != 0:
                form["tau"] = algebra.combine("1000 * tau", tau=tau)
        case _:
            closed, opened = (algebra.bind(change, {state: algebra.number(q)}) for q in (0, 1))
            form = {
                "alpha": algebra.combine("f / 1000", f=closed),
                "beta": algebra.combine("-f / 1000", f=opened),
            }
    return form
