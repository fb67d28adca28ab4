"""What depends on what in a cell: among its definitions, its pools, or the states of a scheme."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from bio2if.errors import InputError
from bio2if.expressions import parsing


def reachable(start: str, edges: Iterable[tuple[str, str]]) -> set[str]:
    """Return the names that pairs (from, to) lead to from `start`, itself included."""
    edges = list(edges)
    reached = {start}
    while True:
        neighbours = {target for source, target in edges if source in reached}
        if neighbours <= reached:
            return reached
        reached |= neighbours


def inputs_of_definitions(definitions: Mapping[str, str]) -> dict[str, set[str]]:
    """Map each definition to the names that it reads, directly or through other definitions.

    None of these names is a definition itself. A definition that depends on itself is refused.
    """
    graph = {
        name: sorted(parsing.reads(formula) & definitions.keys())
        for name, formula in definitions.items()
    }
    try:
        order = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise InputError(
            f"definitions.{cycle[0]}: it depends on itself ({' -> '.join(cycle)})"
        ) from None
    inputs: dict[str, set[str]] = {}
    for name in order:
        inputs[name] = inputs_of_formulas([definitions[name]], inputs)
    return inputs


def inputs_of_formulas(
    formulas: Iterable[str], definition_inputs: Mapping[str, set[str]]
) -> set[str]:
    """Return the names that formulas read, with each definition replaced by its own inputs."""
    inputs: set[str] = set()
    for formula in formulas:
        for name in parsing.reads(formula):
            inputs |= definition_inputs.get(name, {name})
    return inputs
