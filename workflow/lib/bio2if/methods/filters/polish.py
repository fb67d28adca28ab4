"""A last adjustment of the filters in closed loop, so that steady periods come out right.

The refined fit imposes the true spikes, which hides errors that a slow passage between bursts
builds up. Here the neuron runs freely, and a few parameters take up what is left.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.methods.filters.filtering import filter_rows
from bio2if.methods.filters.starts import with_filters
from bio2if.reduction.neuron import ReducedNeuron
from bio2if.scoring.candidates import steady_error
from bio2if.scoring.measures import cycle_length, same_pattern
from bio2if.scoring.test_set import TargetTestSet
from bio2if.units import Array

Mapper = Callable[[Callable[[Array], list[Firing]], Iterable[Array]], Iterator[list[Firing]]]
_GOOD_ENOUGH = 0.01  # the largest relative error of a period
_HOPELESS = 0.25  # a cost that no small adjustment could mend
_DAMPINGS = (5e-4, 2e-3, 6e-3, 2e-2)


def polish(
    neuron: ReducedNeuron, trial: TargetTestSet, firing: list[Firing], mapper: Mapper
) -> ReducedNeuron:
    """Adjust C and each filter's time constant and jump, given the neuron's steady `firing`."""
    filters, truth = filter_rows(neuron.structure), trial.true_firing
    # One unit of each parameter: 2 % of C or tau, or the jump that moves a filter's mean a little.
    jump_units = np.minimum(5.0 / np.exp(filters[:, 0]), 0.5)

    def moved(x: Array) -> ReducedNeuron:
        log_tau, jump = x[1:].reshape(2, -1)
        change = np.column_stack([0.02 * log_tau, np.zeros_like(jump), jump_units * jump])
        structure = with_filters(neuron.structure, filters + change)
        return replace(
            neuron, structure=replace(structure, C=structure.C * float(np.exp(0.02 * x[0])))
        )

    def fire(x: Array) -> list[Firing]:
        probe = FiringProbe(moved(x), most_spikes=60)
        return [
            probe(current, one.state) for current, one in zip(trial.currents, firing, strict=True)
        ]

    def log_ratios(these: list[Firing], those: list[Firing]) -> Array:
        pairs = zip(these, those, strict=True)
        ratios = [cycle_length(a) / cycle_length(b) if same_pattern(b, a) else 1 for a, b in pairs]
        return np.nan_to_num(np.log(ratios))

    def cost(these: list[Firing]) -> float:
        return float(np.abs(log_ratios(these, truth)).mean()) + steady_error(truth, these)

    if np.abs(log_ratios(firing, truth)).max() < _GOOD_ENOUGH or cost(firing) > _HOPELESS:
        return neuron
    x = np.zeros(1 + 2 * len(filters))
    jacobian = np.column_stack([log_ratios(one, firing) for one in mapper(fire, np.eye(len(x)))])
    for _ in range(3):
        # Reweighted toward least absolute error: right at the onset, no period can be matched.
        errors = log_ratios(firing, truth)
        weighted = jacobian.T * _GOOD_ENOUGH / np.hypot(errors, _GOOD_ENOUGH)
        trials = [
            x - np.linalg.solve(weighted @ jacobian + d**2 * np.eye(len(x)), weighted @ errors)
            for d in _DAMPINGS
        ]
        best, outcome = min(
            zip(trials, mapper(fire, trials), strict=True), key=lambda pair: cost(pair[1])
        )
        if cost(outcome) >= cost(firing):
            break
        x, firing = best, outcome
    return moved(x) if x.any() else neuron
