"""Which states of a kinetic scheme can count as one, and the error in V that it would cause."""

import math
from dataclasses import replace

import numpy as np

from bio2if.cells.cell import Cell
from bio2if.cells.equations import Placed, equations, generators
from bio2if.methods.kinetic.followers import HORIZON, Elimination
from bio2if.methods.kinetic.runs import Runs
from bio2if.reduction.groups import Groups, grouped, grouped_states
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.units import Array

_THINNING = 5  # every so many of the states between spikes are enough to rank the merges
_OPTIONS = 8  # of the pairs of groups, those that exchange fastest are tried

Partition = list[list[int]]


def free_schemes(cell: Cell) -> list[Placed]:
    """Return the schemes that may be grouped: those that set no rate of another."""
    schemes = equations(cell).schemes
    read = cell.inputs(*(rate for one in schemes for *_, rate in one.scheme.edges))
    return [one for one in schemes if read.isdisjoint(one.states)]


class _Chain:
    """One scheme between spikes."""

    def __init__(self, scheme: Placed, whole: Elimination) -> None:
        def values(formulas: list[str]) -> Array:
            return whole.evaluate(formulas, whole.states)[::_THINNING]

        self.names = scheme.states
        self.x = values([f"_state_{name}" for name in self.names])
        self.steady = values([f"_settled_{name}" for name in self.names]) + 1e-30
        self.Q = generators(scheme.scheme, values(scheme.rates))
        effects = [whole.sensitivity(name)[::_THINNING] for name in self.names[1:]]
        self.effect = math.sqrt(_THINNING) * np.column_stack([np.zeros(len(self.x)), *effects])

    def _judged(self, partition: Partition) -> tuple[float, Array]:
        """Return the error in mV, and the typical rates between the groups.

        A wrong flux into a group builds up for as long as the groups take to even it out.
        """
        sums = np.array(
            [[k in group for k in range(len(self.names))] for group in partition], float
        )
        shares = (self.steady / (self.steady @ sums.T @ sums))[:, :, None] * sums.T
        between, x = sums @ self.Q @ shares, self.x[..., None]
        excess = between @ (sums @ x) - sums @ (self.Q @ x)
        drift = np.linalg.solve(np.eye(len(sums)) / HORIZON - between, excess)
        errors = (self.effect * (shares @ (sums @ x + drift) - x)[..., 0]).sum(axis=1)
        return float(np.linalg.norm(errors)), np.median(between, axis=0)

    def path(self) -> list[tuple[float, Groups]]:
        """Merge the two groups that cost least, again and again."""
        partition = [[k] for k in range(len(self.names))]
        rates, found = self._judged(partition)[1], [(0.0, partition)]
        while len(partition) > 1:
            stop_if_abandoned()
            speeds = np.triu(rates + rates.T, 1)
            options: list[tuple[float, Array, Partition]] = []
            for flat in np.argsort(-speeds, axis=None, kind="stable")[:_OPTIONS]:
                a, b = divmod(int(flat), len(speeds))
                if speeds[a, b] > 0 or not options:
                    a, b = (a, b) if a < b else (0, 1)
                    rest = [group for k, group in enumerate(partition) if k not in (a, b)]
                    merged = sorted([*rest, sorted(partition[a] + partition[b])])
                    error, between = self._judged(merged)
                    # An error that lasts adds up over many spikes.
                    lasting = 1 + 1 / (HORIZON * speeds[a, b] + 1e-9)
                    options.append((error * lasting, between, merged))
            error, rates, partition = min(options, key=lambda option: option[0])
            found.append((error, partition))
        named = [(e, tuple(tuple(self.names[k] for k in g) for g in one)) for e, one in found]
        # Two states are a gate as they stand. More are left as the cell has them.
        return named if len(self.names) == 2 else [(0.0, ()), *named[1:]]


def groupings(whole: Elimination) -> list[tuple[float, Groups]]:
    """Return ever coarser groups for the cell's schemes, each with its error in mV."""
    paths = [_Chain(scheme, whole).path() for scheme in free_schemes(whole.runs.cells[0])]
    found = []
    while True:
        errors, groups = [path[0][0] for path in paths], (path[0][1] for path in paths)
        found.append((math.hypot(*errors), sum(groups, ())))
        if not (longer := [path for path in paths if len(path) > 1]):
            # A neuron needs one variable beside V.
            return found[: max(len(whole.names), 1)]
        del min(longer, key=lambda path: path[1][0])[0]


def grouped_runs(runs: Runs, groups: Groups) -> Runs:
    """Return the same runs, in the states of the grouped cells."""
    parts = {
        name: points._replace(states=grouped_states(runs.cells[0], groups, points.states))
        for name in ("crossings", "between", "traces")
        if (points := getattr(runs, name))
    }
    return replace(runs, cells=[grouped(cell, groups) for cell in runs.cells], **parts)
