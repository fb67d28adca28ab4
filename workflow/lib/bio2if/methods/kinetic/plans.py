"""What a kinetic neuron of each size gives up, and the expected error of V from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bio2if import tuning
from bio2if.methods.kinetic.dependent_gates import DependentGates, GateElimination
from bio2if.methods.kinetic.grouping import grouped_runs, groupings
from bio2if.methods.kinetic.runs import Runs
from bio2if.reduction.groups import Groups


@dataclass(frozen=True, eq=False)
class Plan:
    """One way to make a cell smaller.

    Attributes
    ----------
    error
        The expected error of V, in mV.
    groups
        The states of kinetic schemes that count as one.
    gates, dependent
        The gates that are left after that, and those of them that lose their variable.
    """

    error: float
    groups: Groups
    gates: GateElimination
    dependent: DependentGates

    @property
    def size(self) -> int:
        """The neuron's number of variables."""
        return 1 + len(self.gates.model.names) - len(self.dependent)

    @property
    def merges_states(self) -> bool:
        """Whether any states of a scheme count as one."""
        return any(len(group) > 1 for group in self.groups)

    @property
    def gives_up_states(self) -> bool:
        """Whether the neuron's equations between spikes differ from the cell's."""
        return bool(self.dependent) or self.merges_states


def plan_sizes(runs: Runs, wanted_size: int | None, seed: int) -> list[Plan]:
    """Return the best plan for each size, from the largest down. `wanted_size` is among them."""
    all_gates = GateElimination(runs, seed)
    coarser = groupings(all_gates.model)
    tried = {0, *_last_of_each_band([error for error, _ in coarser])}
    if wanted_size is not None:  # each grouping has one variable less than the one before
        tried.add(min(1 + len(all_gates.model.names) - wanted_size, len(coarser) - 1))
    best: dict[int, Plan] = {}
    for index in sorted(tried):
        grouping_error, groups = coarser[index]
        gates = GateElimination(grouped_runs(runs, groups), seed) if groups else all_gates
        for gate_error, dependent in gates.give_up_one_by_one():
            plan = Plan(math.hypot(grouping_error, gate_error), groups, gates, dependent)
            if plan.size not in best or plan.error < best[plan.size].error:
                best[plan.size] = plan
    return [best[size] for size in sorted(best, reverse=True)]


def distinct_sizes(plans: Sequence[Plan]) -> list[int]:
    """Return the sizes that are worth validating, in rising order.

    Those are the largest, and the smallest of any that have about the same error. A size is also
    left out if a smaller one with other groups has no more error.
    """
    unbeaten = []
    for index, plan in enumerate(plans):
        rivals = [smaller for smaller in plans[index:] if smaller.groups != plan.groups]
        if not any(rival.error <= plan.error for rival in rivals):
            unbeaten.append(plan)
    last_of_bands = _last_of_each_band([plan.error for plan in unbeaten])
    return sorted({plans[0].size, *(unbeaten[index].size for index in last_of_bands)})


def _last_of_each_band(errors: Sequence[float]) -> list[int]:
    """Return the last index of each run of errors that lie within a factor of `ERROR_BAND`."""
    bands = np.floor(np.log(np.maximum(errors, tuning.HARMLESS_ERROR)) / np.log(tuning.ERROR_BAND))
    bands = np.maximum.accumulate(bands)
    return np.flatnonzero(np.diff(bands, append=np.inf) > 0).tolist()
