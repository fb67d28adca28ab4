"""A NeuroML ion channel's gates, schemes and states, in the form that a cell file has."""

import ast
import warnings
from dataclasses import replace
from typing import Any

from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.components import Component, Workspace
from bio2if.cells.neuroml.pools import read_pools
from bio2if.cells.neuroml.types import RATE_SCALE
from bio2if.errors import Assumption, unknown
from bio2if.expressions.parsing import names

Entries = dict[str, dict[str, Any]]


def read_gating(channel: Component, name: str, workspace: Workspace) -> dict[str, Entries]:
    """Return the "gates", "schemes" and "pools" of the cell's channel `name`.

    Its conductance scaling is one more gate.
    """
    found: dict[str, Entries] = {"gates": {}, "schemes": {}, "pools": {}}
    gates, taken = found["gates"], set[str]()
    own = bool(channel.type.dynamics.derived or channel.type.dynamics.states)
    for part in channel.family():
        _scale_sub_gates(part)
    for gate in [channel] if own else channel.children.get("gates", []):
        label = _label("open" if own else gate.element.attributes.get("id", "q"), taken)
        if "states" in gate.children:
            found["schemes"][label] = _read_scheme(gate, taken)
        else:
            gates |= _read_gate(gate, label, name, workspace, taken, found["pools"])
    for scaling in [] if own else channel.children.get("conductanceScaling", []):
        gates[_label("scaling", taken)] = {"steady_state": scaling["factor"]}
        if channel.element.kind == "ionChannelKS":
            _warn_applied(scaling)
    for gate_data in gates.values():
        gate_data |= {k: ast.unparse(v) for k, v in gate_data.items() if isinstance(v, ast.expr)}
    return found


def _scale_sub_gates(gate: Component) -> None:
    """Give a subGate its own Q10, which NeuroML's schema allows and its core type leaves out."""
    for part in gate.children.get("subGate", []):
        own = part.children.get("q10Settings")
        if not own or (part.type.source and part.type.source.find("Dynamics")):
            continue
        if gate.children.get("q10Settings"):
            raise own[0].element.error(
                f"its {gate.element.kind} has one too, and NeuroML does not say how the two "
                "combine; keep one"
            )
        derived = part.type.dynamics.derived | {"rateScale": RATE_SCALE}
        part.type = replace(part.type, dynamics=replace(part.type.dynamics, derived=derived))
        _warn_applied(own[0], "subGate", "a subGate takes only that of the gateFractional")


def _warn_applied(
    part: Component, to: str = "kinetic scheme", standard: str = "a scheme leaves it unused"
) -> None:
    warnings.warn(
        f"{part.element.place}: <{part.element.tag}> is applied to this {to}, as to any gate; "
        f"NeuroML's own definition of {standard}",
        Assumption,
        stacklevel=2,
    )


def _read_scheme(gate: Component, taken: set[str]) -> dict[str, Any]:
    states = {one.element["id"]: one for one in gate.children["states"]}
    labels = {key: _label(key, taken) for key in states}
    rates: dict[tuple[str, str], list[ast.expr]] = {}
    scaled = False
    for step in gate.children["transitions"]:
        for end in ("from", "to"):
            if step.element[end] not in states:
                raise step.error(unknown("state", step.element[end], states))
        a, b = labels[step.element["from"]], labels[step.element["to"]]
        both = [step["rf"], step["rr"]]
        # A rate that reads the scale has applied it itself.
        scale = algebra.number(1) if "rateScale" in step.asked else gate["rateScale"]
        scaled |= algebra.value_of(scale) != 1
        if (b, a) in rates:
            a, b, both = b, a, both[::-1]
        sums = rates.setdefault((a, b), [algebra.number(0)] * 2)
        for k, rate in enumerate(both):
            if algebra.value_of(rate) != 0:
                form = "r * s / 1000" if algebra.value_of(sums[k]) == 0 else "x + r * s / 1000"
                sums[k] = algebra.combine(form, x=sums[k], r=rate, s=scale)
    for key in (key for key in states if not any(labels[key] in pair for pair in rates)):
        raise states[key].error("no transition leads to or from this state")
    weights = {labels[key]: one["relativeConductance"] for key, one in states.items()}
    if not (opened := {x: ast.unparse(w) for x, w in weights.items() if algebra.value_of(w) != 0}):
        raise gate.error("it needs an <openState>")
    if scaled:
        _warn_applied(gate.children["q10Settings"][0])
    transitions = {f"{a} <-> {b}": [*map(ast.unparse, both)] for (a, b), both in rates.items()}
    return {
        "transitions": transitions,
        "open": opened,
        "power": algebra.value_of(gate["instances"]),
    }


def _label(wish: str, taken: set[str]) -> str:
    label = "".join(c if c.isascii() and c.isalnum() else "_" for c in wish)[:40]
    label = label if label[:1].isalpha() else f"x{label}"
    while label in taken:
        label += "x"
    taken.add(label)
    return label


def _open_share(gate: Component) -> ast.expr:
    if gate.type.role != "Channel":
        return gate["fcond"]
    if "fopen" in gate:
        return gate["fopen"]
    return algebra.combine("g / full", g=gate["g"], full=gate["conductance"])


def _read_gate(
    gate: Component,
    own_label: str,
    channel: str,
    workspace: Workspace,
    taken: set[str],
    pools: Entries,
) -> Entries:
    """Return the gates of a gate, or of a channel with its own dynamics. Other states are pools."""
    states = []
    for part in gate.family():
        if "states" in part.children:
            raise part.error("a kinetic scheme needs a channel type without Dynamics of its own")
        for variable, derivative in part.type.dynamics.states.items():
            if derivative is not None:
                suffix = variable if part is gate else part.element.attributes.get("id", variable)
                label = _label(
                    suffix if gate.type.role == "Channel" else f"{own_label}_{suffix}", taken
                )
                part.states[variable] = f"{label}_{channel}"
                workspace.gate_states.add(part.states[variable])
                states.append((label, part, part.states[variable], derivative))
    kinetics = {
        label: form
        for label, part, state, derivative in states
        if (form := _kinetics(state, part.expression(derivative), workspace))
    }
    factor, power = _open_share(gate), 1.0
    if len(kinetics) < len(states) or any(x.type.dynamics.conditions for x in gate.family()):
        for part in gate.family():
            pools |= read_pools(part)
        return {own_label: {"steady_state": factor}}
    for label, part, state, _ in states if gate.type.role == "Channel" else ():
        start = part.type.dynamics.start.get(
            next(k for k in part.states if part.states[k] == state)
        )
        if part is gate and (value := algebra.value_of(part.expression(start or "0"))) is not None:
            kinetics[label]["initial"] = value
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


def _kinetics(state: str, change: ast.expr, workspace: Workspace) -> dict[str, Any] | None:
    """Recognise ``(inf - q) / tau``, or else take the rates from any derivative linear in q."""
    if names(change) & workspace.gate_states - {state} or not algebra.is_linear(change, state):
        return None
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
