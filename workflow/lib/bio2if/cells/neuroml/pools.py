"""LEMS state variables that are no gates, as the pools of a cell file."""

import ast
from typing import Any

from bio2if.cells.neuroml import algebra
from bio2if.cells.neuroml.components import Component


def read_pools(model: Component) -> dict[str, dict[str, Any]]:
    """Return a pool for each state of a component. A concentration is in mM.

    A channel's state whose start depends on the voltage starts at its steady state.
    """
    dynamics, pools = model.type.dynamics, dict[str, dict[str, Any]]()
    concentration = model.type.role == "Pool"
    for variable, name in model.states.items():
        start = model.expression(dynamics.start.get(variable, "0"))
        initial, model.workspace.starts[name] = algebra.value_of(start), ast.unparse(start)
        if initial is None and concentration:
            raise model.error(f"{variable} must start at a fixed value")
        change = algebra.combine("f / 1000", f=model.expression(str(dynamics.states[variable])))
        pools[name] = {"derivative": ast.unparse(change), "initial": initial}
        pools[name] |= {"units": "mM"} if concentration else {}
    for test, assignments in dynamics.conditions:
        if not assignments.keys() & model.states.keys() and model.type.source is None:
            continue
        values = {model.states.get(k): model.expression(v) for k, v in assignments.items()}
        match model.expression(test):
            case ast.Compare(ast.Name(id=name), [ast.Lt() | ast.LtE()], [bound]) if (
                list(values) == [name]
                and (floor := algebra.value_of(bound)) is not None
                and floor == algebra.value_of(values[name])
            ):
                pools[name]["minimum"] = floor
            case _:
                raise model.error(f"<OnCondition> {test!r} is not supported: only a lower bound is")
    return pools
