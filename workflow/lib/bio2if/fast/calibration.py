"""Closed-loop adjustments of a fast form, so that its steady rates are the closed form's.

A regression leaves rates about 0.2 % off, and the step as much again. That is enough to lose the
phase of a regularly firing neuron within seconds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bio2if.fast.fixed_step import FixedStep
from bio2if.fast.grazing import Count
from bio2if.fast.regression import Regression
from bio2if.fast.visits import Steady
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.structure import Structure
from bio2if.simulation import stimuli
from bio2if.units import Array

FINE_STEP = STEP / 6  # small enough to show the formula's error without the step's
_TIPPED = 1.0  # %; a larger error at one current alone is taken for a change of pattern
_PROBE = 0.003  # mV of weighted error that one unit of a change of the formula amounts to
_HOLD_UNIT, _JUMP_UNIT = 0.02, 0.1  # ms and mV: usual sizes of the step's error in a spike
_JUMP_SHARE = 0.01  # the same for a gate or a pool, as a share of its range
_PRICE = 0.02  # the error in % that is worth one unit of change
_ROUNDS = 3


def time_error(spikes: Array, truth: Array) -> float:
    """Return a run's error in %, from the time of the last spike that both have."""
    last = min(len(spikes), len(truth))
    shift = spikes[last - 1] / truth[last - 1] - 1 if last else 0.0
    return float(100 * min(max(shift, 1 - last / len(truth), key=abs), 1))


def rate_errors(structure: Structure, form: FastForm, runs: Sequence[Steady], dt: float) -> Array:
    """Return each run's `time_error` at the step `dt`."""
    return _rate_errors(FixedStep(structure, form), runs, dt)


def _rate_errors(runner: FixedStep, runs: Sequence[Steady], dt: float) -> Array:
    errors = []
    for run in runs:
        drive = stimuli.constant(run.current)
        spikes = runner(drive, 1.1 * run.duration, run.start, run.values, dt)
        errors.append(time_error(spikes, run.spikes))
    return np.array(errors)


def typical(errors: Array) -> float:
    """Return the root mean square, without up to one error in seven where the pattern has tipped.

    Beside a change of firing pattern, any error is amplified.

    Examples
    --------
    >>> typical(np.array([0.1, -0.1, 0.1, 0.1, -0.1, 20]))
    0.1
    """
    sizes = sorted(np.abs(errors).tolist())
    for _ in range((len(sizes) + 3) // 7):
        if sizes[-1] > _TIPPED:
            sizes.pop()
    return round(float(np.sqrt(np.mean(np.square(sizes)))), 6) if sizes else 0.0


def adjustment(
    errors: Callable[[Array], Array], rough: Callable[[Array], Array], size: int
) -> Array:
    """Take damped Gauss-Newton steps in `size` numbers, while they lower the typical error.

    `rough` is a quicker stand-in for `errors`, which gives the slopes.
    """
    x = np.zeros(size)
    now = errors(x)
    base = now if rough is errors else rough(x)
    slopes = np.column_stack([rough(unit) - base for unit in np.eye(size)])
    smooth = (np.abs(slopes).max(axis=1) < 5 * _TIPPED) & (np.abs(now) < 5 * _TIPPED)

    def stepped(rows: NDArray[np.bool_]) -> tuple[Array, Array]:
        weighted = slopes.T * rows / (1 + (now / _TIPPED) ** 2)
        curvature = weighted @ slopes + _PRICE**2 * np.eye(size)
        trial = x - np.linalg.solve(curvature, weighted @ now + _PRICE**2 * x)
        return trial, errors(trial)

    for _ in range(_ROUNDS):
        tries, sizes = [stepped(smooth)], np.abs(now) * smooth
        if sizes.max() > _TIPPED:  # a run that no small change mends would spoil the others
            tries.append(stepped(smooth & (sizes < sizes.max())))
        trial, then = min(tries, key=lambda one: typical(one[1]))
        if not typical(then) < typical(now):
            break
        x, now = trial, then
    return x


def calibrate_formula(
    structure: Structure, form: FastForm, fit: Regression, runs: Sequence[Steady]
) -> FastForm:
    """Move the amplitudes of a form with one part, by what costs its regression least."""
    # A current delays V by as much as V is slow.
    changes = np.array([fit.cheapest_change(run.states, 1 / run.drive) for run in runs]) * _PROBE

    def changed(x: Array) -> FastForm:
        return replace(form, parts=(fit.part(None, np.tensordot(x, changes, 1)),))

    def errors(x: Array, dt: float = FINE_STEP) -> Array:
        return rate_errors(structure, changed(x), runs, dt)

    rough = partial(errors, dt=STEP / 2)
    return changed(adjustment(errors, rough, len(runs)) if runs else np.zeros(0))


def calibrate_step(
    structure: Structure,
    form: FastForm,
    runs: Sequence[Steady],
    spreads: Array | None = None,
    counts: Sequence[Count] = (),
) -> FastForm:
    """Find the `step_bias`. Most of the step's error arises on a spike's two flanks.

    `spreads` are the ranges of the variables after V, if they are no voltages. It keeps
    `counts` of spikes too.
    """
    # A slow variable sums up the jumps of many spikes.
    jumps = np.minimum(3.0 / np.array(structure.tau[1:]), 1.0)
    jumps *= _JUMP_UNIT if spreads is None else _JUMP_SHARE * spreads
    sizes = np.append(_HOLD_UNIT * (structure.spike_duration > 2 * STEP), jumps)

    def changed(x: Array) -> FastForm:
        bias = np.clip(x, -8, 8) * sizes
        return replace(form, step_bias=tuple(float(f"{one:.4g}") for one in bias))

    runner = FixedStep(structure, form)

    def errors(x: Array) -> Array:
        # A bias of exactly 0 is left out of the statements, which would then compile anew.
        steady = _rate_errors(runner.reset_as(changed(x + 1e-9)), runs, STEP)
        noisy = [one.error(runner(one.noise, one.noise.end, runs[0].start)) for one in counts]
        return np.append(steady, noisy)

    return changed(adjustment(errors, errors, len(sizes)) if runs else np.zeros(len(sizes)))
