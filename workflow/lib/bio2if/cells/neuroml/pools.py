"""LEMS state variables that are no gates, as the pools of a cell file."""

from typing import Any

from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.components import Component
from bio2if.cells.neuroml.types import OnCondition
from bio2if.expressions.text import formula_text


def read_pools(component: Component) -> dict[str, dict[str, Any]]:
    """Return the fields of a pool for each state of a component. A concentration is in mM.

    A channel's state whose start depends on the voltage starts at its steady state.
    """
    dynamics = component.type.dynamics
    is_concentration = component.type.role == "Pool"
    pools: dict[str, dict[str, Any]] = {}
    for variable, name in component.states.items():
        start = component.first_value(variable)
        component.workspace.pool_starts[name] = formula_text(start)
        if start.value is None and is_concentration:
            raise component.error(f"{variable} must start at a fixed value")
        per_second = component.translate(dynamics.derivatives[variable])
        per_ms = lems.fill("change / 1000", change=per_second)
        pools[name] = {"derivative": formula_text(per_ms), "initial": start.value}
        if is_concentration:
            pools[name]["units"] = "mM"
    for event in dynamics.conditions:
        # The standard's bound also stands on a concentration that never changes.
        if component.type.source is None and event.assignments.keys().isdisjoint(component.states):
            continue
        name, floor = _read_lower_bound(component, event)
        pools[name]["minimum"] = floor
    return pools


def _read_lower_bound(component: Component, event: OnCondition) -> tuple[str, float]:
    """Return the pool and the floor of ``if x < floor: x = floor``, and refuse any other event."""
    assigned = {
        component.states.get(variable): component.translate(formula)
        for variable, formula in event.assignments.items()
    }
    test = component.translate(event.test)
    if test.op in ("<", "<="):
        state, floor = test.args
        sets_only_that_state = state.op == "symbol" and list(assigned) == [state.name]
        if (
            sets_only_that_state
            and floor.value is not None
            and floor.value == assigned[state.name].value
        ):
            return state.name, floor.value
    raise component.error(f"<OnCondition> {event.test!r} is not supported: only a lower bound is")
