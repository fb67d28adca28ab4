"""A fast form by regression on the closed form, with as few terms as keep its currents and rates.

Terms are added until I_ion is close at held-out states. The form is then calibrated on half of the
runs at constant currents, and its rates are checked on the other half.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if.analysis.equilibria import slope_conductance
from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.calibration import (
    FINE_STEP,
    calibrate_formula,
    calibrate_step,
    rate_errors,
    typical_error,
)
from bio2if.fast.regression import Regression
from bio2if.fast.samples import CurrentSamples, sample_closed_form
from bio2if.fast.training_states import SLOWEST_SPEED, SteadyRun, lowest_voltage
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.neuron import Neuron
from bio2if.units import Array


class _ErrorAims(NamedTuple):
    """The errors at which a formula is close enough."""

    current: float  # `FastForm.error`, which largely cancels along a trajectory
    rates: float  # the % by which it moves steady rates


# The keys are whether the neuron has a slow filter, and whether anything is adjustable. A slow
# filter makes bursts, which need close currents and amplify what error is left.
_AIMS = {
    (False, False): _ErrorAims(current=0.015, rates=0.06),
    (False, True): _ErrorAims(current=0.025, rates=0.3),
    (True, False): _ErrorAims(current=0.01, rates=0.25),
    (True, True): _ErrorAims(current=0.016, rates=0.6),
}
_SLOW_TAU = 50.0  # ms, above which a filter counts as slow
_VOLTAGE_AIM = 0.1  # mV; the RMS error of V that the errors of I_ion may cause

_PART_SIZES = (4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48)  # terms that a part grows to
_FEWEST_TERMS = 8  # fewer save little time, and hold badly under strong input
_MANY_TERMS = 20  # from here on, a form within twice its aims is a candidate too
_MOST_TERMS = 96  # of all parts together
_HOPELESS_TERMS = 32  # for each part; with so many terms, ...
_HOPELESS_MISS = 5.0  # ... no more of them would mend a form that misses its aims so many times
_RETRY_GROWTH = (1.15, 1.6)  # the least and most factor on the terms before rates are tried again
_MOST_TRIES = 3  # of the rates, once the currents are close enough
_SIZE_EXPONENT = 0.6  # where no size meets the aims, twice the terms must take a third off the miss

_STATE_COUNT = 7000  # and half as many again for each parameter that shapes I_ion
_HELD_OUT_SHARE = 0.2
_BOUND_MARGIN = 3.0  # mV beyond the fitted states that still count as inside
_LEAST_LEAK = 0.01  # per ms, as a conductance over C


class _JudgedForm(NamedTuple):
    """A form, and the largest ratio of one of its errors to the aim for that error."""

    form: FastForm
    miss: float


def regress_form(
    neuron: Neuron,
    bare: FastForm,
    error: float | None,
    operating_range: OperatingRange | None,
    closer: float,
) -> FastForm:
    """Fit a neuron's `bare` form; see `fast_form` for the other arguments."""
    structure = neuron.structure
    rng = np.random.default_rng(0)
    scales, shaping = _parameter_roles(neuron, bare.adjustable)
    state_count = round(_STATE_COUNT * (1 + 0.5 * len(shaping)))
    samples, runs = sample_closed_form(
        neuron, bare.ranges, scales, state_count, operating_range, rng
    )
    held_out = rng.random(len(samples.states)) < _HELD_OUT_SHARE
    form = replace(_with_bounds(neuron, bare, samples.states), shaping=shaping)
    regressions = _start_regressions(form, scales, samples.rows(~held_out), rng)

    usual = _AIMS[max(structure.tau) > _SLOW_TAU, bool(bare.adjustable)]
    aims = _ErrorAims(current=error or usual.current / closer, rates=usual.rates / closer)
    form = _grow_until_close(neuron, form, regressions, samples.rows(held_out), runs, aims)

    form = calibrate_step(structure, form, runs[::2])
    if not runs[1::2]:
        return form
    return replace(
        form, rate_error=typical_error(rate_errors(structure, form, runs[1::2], EXPORT_STEP))
    )


def _parameter_roles(
    neuron: Neuron, adjustable: tuple[str, ...]
) -> tuple[list[str | None], tuple[str, ...]]:
    """Return the scale of each part, and the parameters that I_ion is not linear in.

    The first part has no scale. A conductance that feeds a pool has both roles.
    """
    cell = neuron.source
    if cell is None:
        return [None], adjustable
    conductances = [name for name in adjustable if name in cell.scales.values()]
    shaping = tuple(name for name in adjustable if not cell.channels_scaled_only_by(name))
    return [None, *conductances], shaping


def _with_bounds(neuron: Neuron, bare: FastForm, states: Array) -> FastForm:
    """Return the form with bounds around the sampled `states`, and with its leak below them."""
    structure = neuron.structure
    lowest = states.min(axis=0) - _BOUND_MARGIN
    highest = states.max(axis=0) + _BOUND_MARGIN
    bounds = np.round(np.column_stack([lowest, highest]))
    bounds[0] = math.floor(lowest_voltage(neuron)), math.ceil(structure.V_max + _BOUND_MARGIN)
    leak = max(float(slope_conductance(neuron, bounds[0, 0])), _LEAST_LEAK * structure.C)
    parameter_bounds = bare.bounds[structure.timescales :]
    return replace(bare, bounds=np.vstack([bounds, parameter_bounds]), leak=float(f"{leak:.4g}"))


def _start_regressions(
    form: FastForm, scales: list[str | None], samples: CurrentSamples, rng: np.random.Generator
) -> dict[str | None, Regression]:
    """Return a linear fit for each part, by its scale."""
    values = dict(zip(form.adjustable, samples.parameters.T, strict=True))
    inputs = np.column_stack([samples.states, *(values[name] for name in form.shaping)])
    regressions = {}
    for k, scale in enumerate(scales):
        weight = samples.weight
        if scale:
            # A part keeps some weight where its scale is small, and so holds for larger ones too.
            weight = weight * np.maximum(values[scale], 0.5 * form.ranges[scale][1])
        regressions[scale] = Regression(inputs, samples.part_currents[:, k], weight, rng)
    return regressions


def _grow_until_close(
    neuron: Neuron,
    empty_form: FastForm,
    regressions: dict[str | None, Regression],
    held_out: CurrentSamples,
    runs: list[SteadyRun],
    aims: _ErrorAims,
) -> FastForm:
    """Add terms, and return the first form that meets all aims, or else the best for its size.

    Rates take long to check, so they are tried only for some sizes with close currents.
    """
    structure = neuron.structure
    tried: list[_JudgedForm] = []
    next_size = float(_FEWEST_TERMS)
    for fully_grown in _add_terms(list(regressions.values())):
        parts = tuple(regression.part(scale) for scale, regression in regressions.items())
        form, current_miss = _judge_currents(
            replace(empty_form, parts=parts), held_out, structure.C, aims
        )
        promising = current_miss <= 1 or (current_miss <= 2 and form.units >= _MANY_TERMS)
        hopeless = current_miss > _HOPELESS_MISS and form.units >= _HOPELESS_TERMS * len(parts)
        is_last = fully_grown or hopeless
        if not (is_last or (promising and form.units >= next_size)):
            continue
        if runs and not form.adjustable:
            form = calibrate_formula(structure, form, regressions[None], runs[::2])
        rate_error = typical_error(rate_errors(structure, form, runs[1::2], FINE_STEP))
        miss = max(current_miss, rate_error / aims.rates)
        tried.append(_JudgedForm(form, miss))
        if is_last or miss <= 1 or (current_miss <= 1 and len(tried) >= _MOST_TRIES):
            break
        next_size = form.units * np.clip(np.sqrt(miss), *_RETRY_GROWTH)
    return min(tried, key=_rank).form


def _rank(judged: _JudgedForm) -> tuple[bool, float]:
    """Sort forms that meet their aims first, and then by their miss for their size."""
    return judged.miss > 1, judged.miss * (judged.form.units + 1) ** _SIZE_EXPONENT


def _add_terms(regressions: list[Regression]) -> Iterator[bool]:
    """Enlarge the worst part again and again. Before each time yield False, and at the end True."""
    while sum(regression.units for regression in regressions) < _MOST_TERMS:
        can_improve = [
            regression
            for regression in regressions
            if regression.units < _PART_SIZES[-1] and regression.error > 1e-6
        ]
        if not can_improve:
            break
        yield False
        worst = max(can_improve, key=lambda regression: regression.error)
        new_size = next(size for size in _PART_SIZES if size > worst.units)
        worst.grow(new_size - worst.units)
    yield True


def _judge_currents(
    form: FastForm, held_out: CurrentSamples, C: float, aims: _ErrorAims
) -> _JudgedForm:
    """Return the form with its `error` at held-out states, and how far that misses the aims."""
    values = dict(zip(form.adjustable, held_out.parameters.T, strict=True))
    errors = np.abs(form.I_ion(held_out.states, values) - held_out.I_ion)
    relative = errors / (held_out.drive + SLOWEST_SPEED * C)
    under_usual_input = held_out.importance == 1
    if under_usual_input.any():
        relative = relative[under_usual_input]
    form = replace(form, error=float(relative.mean()))
    voltage_error = float(np.sqrt(np.mean((errors * held_out.weight) ** 2)))
    return _JudgedForm(form, miss=max(form.error / aims.current, voltage_error / _VOLTAGE_AIM))
