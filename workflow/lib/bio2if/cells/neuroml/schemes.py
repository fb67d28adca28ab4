"""A NeuroML <gateKS> as a kinetic scheme of a cell file."""

import warnings
from typing import Any

from bio2if.cells.neuroml import lems
from bio2if.cells.neuroml.components import Component, take_label
from bio2if.errors import Assumption, unknown_name
from bio2if.expressions.text import formula_text
from bio2if.expressions.tree import ONE, ZERO, Expression


def warn_factor_is_applied(
    factor: Component, to: str = "kinetic scheme", standard: str = "a scheme leaves it unused"
) -> None:
    """Warn that a temperature factor is used where the `standard` allows it and then ignores it."""
    warnings.warn(
        f"{factor.element.place}: <{factor.element.tag}> is applied to this {to}, as to any gate; "
        f"NeuroML's own definition of {standard}",
        Assumption,
        stacklevel=2,
    )


def read_scheme(gate: Component, taken: set[str]) -> dict[str, Any]:
    """Return a scheme's fields, with rates per ms. Its states take labels within their channel."""
    states = {state.element["id"]: state for state in gate.children["states"]}
    labels = {state_id: take_label(state_id, taken) for state_id in states}
    rates: dict[tuple[str, str], list[Expression]] = {}  # forward and backward, by pair of labels
    is_scaled = False
    for transition in gate.children["transitions"]:
        for end in ("from", "to"):
            if transition.element[end] not in states:
                raise transition.error(unknown_name("state", transition.element[end], states))
        source = labels[transition.element["from"]]
        target = labels[transition.element["to"]]
        both_rates = [transition["rf"], transition["rr"]]
        # A rate that reads the scale has applied it itself.
        scale = ONE if "rateScale" in transition.looked_up else gate["rateScale"]
        is_scaled |= scale.value != 1
        if (target, source) in rates:
            source, target = target, source
            both_rates.reverse()
        totals = rates.get((source, target), [ZERO, ZERO])
        rates[source, target] = [
            _add_rate(total, rate, scale) for total, rate in zip(totals, both_rates, strict=True)
        ]

    open_weights = {}
    for state_id, state in states.items():
        if not any(labels[state_id] in pair for pair in rates):
            raise state.error("no transition leads to or from this state")
        weight = state["relativeConductance"]
        if weight.value != 0:
            open_weights[labels[state_id]] = formula_text(weight)
    if not open_weights:
        raise gate.error("it needs an <openState>")
    if is_scaled:
        warn_factor_is_applied(gate.children["q10Settings"][0])
    transitions = {
        f"{source} <-> {target}": [formula_text(forward), formula_text(backward)]
        for (source, target), (forward, backward) in rates.items()
    }
    return {"transitions": transitions, "open": open_weights, "power": gate["instances"].value}


def _add_rate(total: Expression, rate: Expression, scale: Expression) -> Expression:
    """Return a total per ms, with a rate per s added to it."""
    if rate.value == 0:
        return total
    template = "rate * scale / 1000" if total.value == 0 else "total + rate * scale / 1000"
    return lems.fill(template, total=total, rate=rate, scale=scale)
