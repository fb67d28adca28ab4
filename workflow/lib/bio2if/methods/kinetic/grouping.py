"""Which states of a kinetic scheme can count as one, and the error in V that it would cause."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import SchemeInCell, equations, rate_matrices
from bio2if.methods.kinetic.error_model import HORIZON, ErrorModel
from bio2if.methods.kinetic.runs import Runs, StateSamples
from bio2if.reduction.groups import Groups, grouped, grouped_states
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.units import Array

_STRIDE = 5  # every n-th of the states between spikes is enough to rank the merges
_TRIED_PAIRS = 8  # of all pairs of groups, those that exchange fastest

Partition = list[list[int]]
"""Groups of a scheme's states, by their index."""


class Grouping(NamedTuple):
    """Groups of states that each count as one, and the expected error of V in mV."""

    error: float
    groups: Groups


class _JudgedPartition(NamedTuple):
    """A partition, its error in mV, and the median rates between its groups."""

    partition: Partition
    error: float
    rates: Array


def free_schemes(cell: Cell) -> list[SchemeInCell]:
    """Return the schemes that may be grouped: those that set no rate of another."""
    schemes = equations(cell).schemes
    rates = []
    for placed in schemes:
        rates += [rate for *_, rate in placed.scheme.edges]
    read_by_rates = cell.inputs(*rates)
    return [placed for placed in schemes if read_by_rates.isdisjoint(placed.states)]


def groupings(model: ErrorModel) -> list[Grouping]:
    """Return ever coarser groups for all of the cell's schemes, each with one merge more."""
    # For each scheme, its present grouping and then those that are still to come.
    sequences = [
        _SchemeMerging(placed, model).merge_one_by_one()
        for placed in free_schemes(model.runs.cells[0])
    ]
    combined = []
    while True:
        present = [sequence[0] for sequence in sequences]
        error = math.hypot(*(grouping.error for grouping in present))
        combined.append(Grouping(error, sum((grouping.groups for grouping in present), ())))
        unfinished = [sequence for sequence in sequences if len(sequence) > 1]
        if not unfinished:
            return combined[: max(len(model.names), 1)]  # a neuron needs one variable beside V
        cheapest = min(unfinished, key=lambda sequence: sequence[1].error)
        del cheapest[0]


def grouped_runs(runs: Runs, groups: Groups) -> Runs:
    """Return the same runs, in the states of the grouped cells."""

    def regrouped(samples: StateSamples) -> StateSamples:
        return samples._replace(states=grouped_states(runs.cells[0], groups, samples.states))

    return replace(
        runs,
        cells=[grouped(cell, groups) for cell in runs.cells],
        crossings=regrouped(runs.crossings),
        between=regrouped(runs.between),
        traces=runs.traces._replace(samples=regrouped(runs.traces.samples)),
    )


class _SchemeMerging:
    """One scheme between spikes, whose states are merged step by step."""

    def __init__(self, placed: SchemeInCell, model: ErrorModel) -> None:
        def sampled(formulas: list[str]) -> Array:
            return model.evaluate(formulas, model.states)[::_STRIDE]

        self._names = placed.states
        self._occupancies = sampled([f"_state_{name}" for name in self._names])
        self._steady = sampled([f"_settled_{name}" for name in self._names]) + 1e-30
        self._Q = rate_matrices(placed.scheme, sampled(placed.rates))
        # The first state is no variable: it is what the others leave.
        slopes = [model.slope_in_state(name)[::_STRIDE] for name in self._names[1:]]
        of_first = np.zeros(len(self._occupancies))
        self._error_slopes = math.sqrt(_STRIDE) * np.column_stack([of_first, *slopes])

    def merge_one_by_one(self) -> list[Grouping]:
        """Return the groupings from every state on its own to a single group."""
        unmerged = [[state] for state in range(len(self._names))]
        present = self._judge(unmerged)
        # Two states are a gate as they stand. More are left as the cell has them.
        sequence = [Grouping(0.0, self._named(unmerged) if len(unmerged) == 2 else ())]
        while len(present.partition) > 1:
            stop_if_abandoned()
            present = self._best_merge(present)
            sequence.append(Grouping(present.error, self._named(present.partition)))
        return sequence

    def _named(self, partition: Partition) -> Groups:
        return tuple(tuple(self._names[state] for state in group) for group in partition)

    def _best_merge(self, present: _JudgedPartition) -> _JudgedPartition:
        """Return the partition with the two groups merged whose merging costs least."""
        groups = present.partition
        exchange = np.triu(present.rates + present.rates.T, 1)
        options: list[_JudgedPartition] = []
        for flat_index in np.argsort(-exchange, axis=None, kind="stable")[:_TRIED_PAIRS]:
            first, second = divmod(int(flat_index), len(exchange))
            if options and not exchange[first, second] > 0:
                continue
            if first >= second:  # no two groups exchange at all
                first, second = 0, 1
            others = [group for index, group in enumerate(groups) if index not in (first, second)]
            merged = self._judge(sorted([*others, sorted(groups[first] + groups[second])]))
            # An error that lasts adds up over many spikes.
            persistence = 1 + 1 / (HORIZON * exchange[first, second] + 1e-9)
            options.append(merged._replace(error=merged.error * persistence))
        return min(options, key=lambda option: option.error)

    def _judge(self, partition: Partition) -> _JudgedPartition:
        """Return the error of V if each group's states always shared it as at steady state.

        A wrong flux into a group builds up for as long as the groups take to even it out.
        """
        to_groups = np.zeros((len(partition), len(self._names)))
        for index, group in enumerate(partition):
            to_groups[index, group] = 1.0
        shares = self._steady / (self._steady @ to_groups.T @ to_groups)
        to_states = shares[:, :, None] * to_groups.T
        group_Q = to_groups @ self._Q @ to_states

        x = self._occupancies[..., None]
        flux_error = group_Q @ (to_groups @ x) - to_groups @ (self._Q @ x)
        group_error = np.linalg.solve(np.eye(len(partition)) / HORIZON - group_Q, flux_error)
        state_errors = (to_states @ (to_groups @ x + group_error) - x)[..., 0]
        error = float(np.linalg.norm((self._error_slopes * state_errors).sum(axis=1)))
        return _JudgedPartition(partition, error, np.median(group_Q, axis=0))
