"""Closed-loop adjustments of a fast form, so that its steady rates are the closed form's.

A regression leaves rates about 0.2 % off, and the step as much again. That is enough to lose the
phase of a regularly firing neuron within seconds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bio2if.fast.fixed_step import FixedStep
from bio2if.fast.grazing import GrazingCount
from bio2if.fast.least_squares import Damping, Quadratic, minimise
from bio2if.fast.regression import Regression
from bio2if.fast.training_states import SteadyRun
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from bio2if.units import Array

FINE_STEP = EXPORT_STEP / 6  # ms; short enough to show the formula's error without the step's

_PATTERN_CHANGE = 1.0  # %; a larger error at one current alone is taken for a change of pattern
_ERRATIC = 5 * _PATTERN_CHANGE  # %; a run with such an error, or such a slope, is not fitted
_PENALTY = 0.02  # the error in % that is worth one unit of adjustment
_ITERATIONS = 3
# The penalty already keeps moves short. So none is damped, and the first that fails ends the fit.
_UNDAMPED = Damping(first=0.0, tries=1, growth=1.0, eased=lambda damping, _: damping, patience=1)

# What one unit of each adjustment is.
_AMPLITUDE_UNIT = 0.003  # mV of the regression's weighted error
_HOLD_UNIT = 0.02  # ms; the usual error that the step makes in the time of a spike
_JUMP_UNIT = 0.1  # mV; the same for the reset of a filter
_JUMP_SHARE = 0.01  # the same for a gate or a pool, as a share of its range
_SUMMING_TAU = 3.0  # ms; a slower variable sums the jumps of many spikes, so its unit is smaller
_LARGEST_BIAS = 8  # of those units


def spike_timing_error(spikes: Array, truth: Array) -> float:
    """Return a run's error in %, at most 100.

    It is the shift of the last spike that both trains have, or the share of the true spikes that
    are missing, whichever is larger.
    """
    shared = min(len(spikes), len(truth))
    shift = spikes[shared - 1] / truth[shared - 1] - 1 if shared else 0.0
    missing = 1 - shared / len(truth)
    return float(100 * min(max(shift, missing, key=abs), 1))


def rate_errors(
    structure: Structure, form: FastForm, runs: Sequence[SteadyRun], dt: float
) -> Array:
    """Return each run's `spike_timing_error` on the fast form at the step `dt`."""
    return _run_errors(FixedStep(structure, form), runs, dt)


def _run_errors(runner: FixedStep, runs: Sequence[SteadyRun], dt: float) -> Array:
    errors = []
    for run in runs:
        duration = 1.1 * run.duration  # so that a late last spike still comes
        spikes = runner(stimuli.constant(run.current), duration, run.start, run.values, dt)
        errors.append(spike_timing_error(spikes, run.spikes))
    return np.array(errors)


def typical_error(errors: Array) -> float:
    """Return the root mean square of errors in %, without up to one in seven that exceed 1 %.

    Those come from beside a change of firing pattern, where any error is amplified.

    Examples
    --------
    >>> typical_error(np.array([0.1, -0.1, 0.1, 0.1, -0.1, 20]))
    0.1
    """
    sizes = sorted(np.abs(errors).tolist())
    for _ in range((len(sizes) + 3) // 7):
        if sizes[-1] > _PATTERN_CHANGE:
            sizes.pop()
    if not sizes:
        return 0.0
    return round(float(np.sqrt(np.mean(np.square(sizes)))), 6)


class _Adjusted(NamedTuple):
    """An adjustment x, and the error of each run with it."""

    x: Array
    errors: Array


def fit_adjustment(
    errors: Callable[[Array], Array], rough: Callable[[Array], Array], size: int
) -> Array:
    """Return `size` numbers x that lower `typical_error` of ``errors(x)``, starting from 0.

    The slopes of the errors are measured once, by a unit change of each number, on `rough`. That
    is `errors` itself or a quicker stand-in.
    """
    zero = np.zeros(size)
    start = _Adjusted(zero, errors(zero))
    rough_at_zero = start.errors if rough is errors else rough(zero)
    slopes = np.column_stack([rough(unit) - rough_at_zero for unit in np.eye(size)])
    smooth = (np.abs(slopes).max(axis=1) < _ERRATIC) & (np.abs(start.errors) < _ERRATIC)

    def model_at(point: _Adjusted, *_: int) -> Quadratic[_Adjusted]:
        model = _robust_model(point, errors, slopes, smooth)
        sizes = np.abs(point.errors) * smooth
        if not sizes.max() > _PATTERN_CHANGE:
            return model
        # A run that no small change mends would spoil the others, so a move without it competes.
        rival = _robust_model(point, errors, slopes, smooth & (sizes < sizes.max()))

        def better_of_both(move: Array) -> tuple[_Adjusted, float]:
            trials = [model.moved(move), rival.moved(rival.best_move(damping=0.0))]
            return min(trials, key=lambda trial: trial[1])

        return model._replace(moved=better_of_both)

    return minimise(model_at, start, _ITERATIONS, _UNDAMPED).x


def _robust_model(
    point: _Adjusted, errors: Callable[[Array], Array], slopes: Array, fitted: NDArray[np.bool_]
) -> Quadratic[_Adjusted]:
    """Model ``sum(w e²) + |penalty x|²`` over the `fitted` runs' errors e, with w = 1 / (1 + e²).

    A move counts as a success if it lowers `typical_error` of all runs.
    """

    def moved(move: Array) -> tuple[_Adjusted, float]:
        x = point.x + move
        trial = _Adjusted(x, errors(x))
        return trial, typical_error(trial.errors)

    weighted = slopes.T * fitted / (1 + (point.errors / _PATTERN_CHANGE) ** 2)
    return Quadratic(
        cost=typical_error(point.errors),
        slope=weighted @ point.errors + _PENALTY**2 * point.x,
        curvature=weighted @ slopes + _PENALTY**2 * np.eye(len(point.x)),
        padding=lambda damping: damping,
        moved=moved,
    )


def calibrate_formula(
    structure: Structure, form: FastForm, regression: Regression, runs: Sequence[SteadyRun]
) -> FastForm:
    """Return a form of one part with its amplitudes changed so that it keeps the rates of `runs`.

    Each run contributes the change that shifts its spikes most, for what it costs the regression.
    """
    # An error of the current delays V the more, the slower V moves.
    directions = [regression.cheapest_change(run.states, 1 / run.drive) for run in runs]
    changes = np.array(directions) * _AMPLITUDE_UNIT

    def adjusted(x: Array) -> FastForm:
        return replace(form, parts=(regression.part(None, np.tensordot(x, changes, 1)),))

    def errors(x: Array, dt: float = FINE_STEP) -> Array:
        return rate_errors(structure, adjusted(x), runs, dt)

    if not runs:
        return adjusted(np.zeros(0))
    return adjusted(fit_adjustment(errors, partial(errors, dt=EXPORT_STEP / 2), len(runs)))


def calibrate_step(
    structure: Structure,
    form: FastForm,
    runs: Sequence[SteadyRun],
    spreads: Array | None = None,
    counts: Sequence[GrazingCount] = (),
) -> FastForm:
    """Return the form with the `step_bias` that keeps the rates of `runs`, and any spike `counts`.

    Most of the step's error arises on a spike's two flanks, so a bias of the reset can cancel it.
    `spreads` are the ranges of the variables after V, if they are no voltages.
    """
    jump_units = np.minimum(_SUMMING_TAU / np.array(structure.tau[1:]), 1.0)
    jump_units *= _JUMP_UNIT if spreads is None else _JUMP_SHARE * spreads
    hold_unit = _HOLD_UNIT if structure.spike_duration > 2 * EXPORT_STEP else 0.0
    bias_units = np.append(hold_unit, jump_units)
    runner = FixedStep(structure, form)

    def adjusted(x: Array) -> FastForm:
        biases = np.clip(x, -_LARGEST_BIAS, _LARGEST_BIAS) * bias_units
        return replace(form, step_bias=tuple(float(f"{bias:.4g}") for bias in biases))

    def errors(x: Array) -> Array:
        # A bias of exactly 0 is left out of the statements, which would then compile anew.
        runner.use_reset_of(adjusted(x + 1e-9))
        steady_errors = _run_errors(runner, runs, EXPORT_STEP)
        count_errors = [
            count.error(runner(count.noise, count.noise.end, runs[0].start)) for count in counts
        ]
        return np.append(steady_errors, count_errors)

    if not runs:
        return adjusted(np.zeros(len(bias_units)))
    return adjusted(fit_adjustment(errors, errors, len(bias_units)))
