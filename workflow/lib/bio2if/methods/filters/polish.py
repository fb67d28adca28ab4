"""A last adjustment of the filters in closed loop, so that steady periods come out right.

The refined fit imposes the true spikes, which hides errors that a slow passage between bursts
builds up. Here the neuron runs freely, and a few parameters take up what is left.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.methods.filters.filtering import filter_rows
from bio2if.methods.filters.starts import with_filters
from bio2if.reduction.filter_neuron import ReducedNeuron
from bio2if.scoring.candidates import steady_error
from bio2if.scoring.measures import cycle_length, same_pattern
from bio2if.scoring.test_set import TargetTestSet
from bio2if.units import Array

_GOOD_ENOUGH = 0.01  # the relative error of every period at which nothing is adjusted
_HOPELESS_COST = 0.25  # no small adjustment could mend this
_LOG_UNIT = 0.02  # one unit of adjustment changes C or a time constant by this share
_JUMP_AREA_UNIT = 5.0  # mV·ms, a jump times its tau, which moves the filter's mean a little
_LARGEST_JUMP_UNIT = 0.5  # mV
_MOST_SPIKES = 60  # of a run that finds the steady firing
_ITERATIONS = 3  # each try costs a run at every current
_LEAST_DAMPING = 2.5e-7
_DAMPING = Damping(_LEAST_DAMPING, tries=4, growth=12, eased=lambda *_: _LEAST_DAMPING, patience=1)


class _AdjustedFiring(NamedTuple):
    """An adjustment as `_adjusted` takes it, and the neuron's steady firing with it."""

    adjustment: Array
    firing: Sequence[Firing]


def polish_periods(
    neuron: ReducedNeuron, test_set: TargetTestSet, firing: Sequence[Firing], pool: Executor
) -> ReducedNeuron:
    """Adjust C and each filter's time constant and jump, or return the very same neuron.

    `firing` is the neuron's steady firing at the currents of the test set.
    """
    truth = test_set.true_firing
    is_right = np.abs(_log_period_ratios(firing, truth)).max() < _GOOD_ENOUGH
    if is_right or _cost(firing, truth) > _HOPELESS_COST:
        return neuron

    def firing_with(adjustment: Array, nearby: Sequence[Firing] = firing) -> list[Firing]:
        probe = FiringProbe(_adjusted(neuron, adjustment), most_spikes=_MOST_SPIKES)
        pairs = zip(test_set.currents, nearby, strict=True)
        return [probe(current, start.state) for current, start in pairs]

    # The Jacobian is costly, and is taken only at the start.
    size = 1 + 2 * (neuron.structure.timescales - 1)
    nudged = pool.map(firing_with, np.eye(size))
    jacobian = np.column_stack([_log_period_ratios(result, firing) for result in nudged])

    def local_model(point: _AdjustedFiring, *_: int) -> Quadratic[_AdjustedFiring]:
        # Reweighted toward least absolute error: right at the onset, no period can be matched.
        errors = _log_period_ratios(point.firing, truth)
        weighted = jacobian.T * _GOOD_ENOUGH / np.hypot(errors, _GOOD_ENOUGH)

        def moved(move: Array) -> tuple[_AdjustedFiring, float]:
            adjustment = point.adjustment + move
            result = firing_with(adjustment, point.firing)
            return _AdjustedFiring(adjustment, result), _cost(result, truth)

        cost = _cost(point.firing, truth)
        return Quadratic(cost, weighted @ errors, weighted @ jacobian, lambda d: d, moved)

    best = minimise(local_model, _AdjustedFiring(np.zeros(size), firing), _ITERATIONS, _DAMPING)
    return _adjusted(neuron, best.adjustment) if best.adjustment.any() else neuron


def _adjusted(neuron: ReducedNeuron, adjustment: Array) -> ReducedNeuron:
    """Return a neuron with changes of log C, each log tau and each jump, given in their units."""
    log_tau_changes, jump_changes = adjustment[1:].reshape(2, -1)
    filters = filter_rows(neuron.structure)
    jump_units = np.minimum(_JUMP_AREA_UNIT / np.exp(filters[:, 0]), _LARGEST_JUMP_UNIT)
    filters[:, 0] += _LOG_UNIT * log_tau_changes
    filters[:, 2] += jump_units * jump_changes
    structure = with_filters(neuron.structure, filters)
    C = structure.C * float(np.exp(_LOG_UNIT * adjustment[0]))
    return replace(neuron, structure=replace(structure, C=C))


def _log_period_ratios(curve: Sequence[Firing], reference: Sequence[Firing]) -> Array:
    """Return log(period / reference period) at each current; 0 where the patterns differ."""
    ratios = [
        cycle_length(firing) / cycle_length(other) if same_pattern(other, firing) else 1
        for firing, other in zip(curve, reference, strict=True)
    ]
    return np.nan_to_num(np.log(ratios))


def _cost(curve: Sequence[Firing], truth: Sequence[Firing]) -> float:
    return float(np.abs(_log_period_ratios(curve, truth)).mean()) + steady_error(truth, curve)
