"""Giving a neuron its fast form: as few units as keep its currents and its rates."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bio2if.analysis.equilibria import slope_conductance
from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.calibration import (
    FINE_STEP,
    calibrate_formula,
    calibrate_step,
    rate_errors,
    typical,
)
from bio2if.fast.kinetic import kinetic_form
from bio2if.fast.regression import Regression
from bio2if.fast.visits import SLOWEST, Steady, lowest_voltage, operating, visit
from bio2if.reduction.base import Neuron
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.fitted import Ranges
from bio2if.units import Array

DOUBTFUL_RATES = 1.5  # % of `FastForm.rate_error`, past which users are warned
# What the formula aims for: `FastForm.error`, which largely cancels along a trajectory, and the
# % by which it moves steady rates. Bursts need close currents, and amplify what error is left.
# The keys are whether the neuron has a slow filter, and whether anything is adjustable.
_AIMS = {
    (False, False): (0.015, 0.06),
    (False, True): (0.025, 0.3),
    (True, False): (0.01, 0.25),
    (True, True): (0.016, 0.6),
}
_SLOW = 50.0  # ms
_WEIGHTED_ERROR = 0.1  # mV; see `_weights`
_MANY_UNITS = 20  # from here on, a form that nearly meets the aims is a candidate too
_RETRY, _MOST_TRIES = (1.15, 1.6), 3  # rates are tried again with so many times the units
_SIZES = (4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48)  # units of a part
_ENOUGH, _HOPELESS = 32, 5.0  # units a part, and a miss there that no more of them would mend
_FEWEST_UNITS = 8  # fewer save little time, and hold badly under strong input
_MOST_UNITS = 96  # of all parts together
_STATES = 7000  # and half as many again for each parameter that shapes I_ion
_HELD_OUT = 0.2
_SETTINGS = 24  # of the parameters, at which the closed form is evaluated
_MOST_VARIANTS = 7  # settings at which it is also driven
_MARGIN = 3.0  # mV beyond the fitted states that still count as inside
_LEAST_LEAK = 0.01  # per ms
_KEPT_FORMS = 6


def fast_form(
    neuron: Neuron,
    ranges: Ranges | None = None,
    error: float | None = None,
    where: OperatingRange | None = None,
    closer: float = 1.0,
) -> FastForm:
    """Return the neuron's fast form. It is fitted when first needed, and kept with the neuron.

    Parameters
    ----------
    ranges
        The lowest and highest value of each parameter that is to stay adjustable.
    error
        The largest `FastForm.error`, if not the usual one.
    where
        The neuron's operating range, if it is known.
    closer
        How many times closer than usual the fit aims.
    """
    kept = neuron.fast_forms
    usual = not ranges and not error and closer == 1
    key = () if usual else (tuple((ranges or {}).items()), error, closer)
    if key not in kept:
        for old in [other for other in kept if other][: -_KEPT_FORMS + 1]:
            del kept[old]
        with threadpool_limits(1):  # the same numbers on any machine's count of threads
            bare = neuron.bare_form(ranges or {})
            if neuron.noisy:  # only without its noise has it runs to compare
                plain = fast_form(neuron.with_noise(False), ranges, error, where, closer)
                bias = plain.step_bias + (0.0,) * (len(bare.bounds) - len(plain.bounds))
                known = {
                    name: getattr(plain, name) for name in ("error", "rate_error", "reset_speed")
                }
                kept[key] = replace(bare, step_bias=bias, **known)
            elif bare.exact:
                kept[key] = kinetic_form(neuron, ranges or {}, where, bare)
            else:
                kept[key] = _fit(neuron, bare, error, where, closer)
    return kept[key]


def warn_if_doubtful(form: FastForm, remedy: str, error: float | None = None) -> None:
    """Warn where a form misses the closed form's rates, or by far the `error` asked of it."""
    if form.rate_error > DOUBTFUL_RATES:
        fault = f"its steady rates at a step of {STEP} ms are {form.rate_error:.1f} % off"
    elif error is not None and form.error > 5 * error:
        fault = f"its I_ion reaches an error of {form.error:.2%}, not {error:.2%}"
    else:
        return
    warnings.warn(f"this neuron's fast form is rough: {fault}; {remedy}", RuntimeWarning, 3)


@dataclass(frozen=True)
class _Samples:
    """Rows of voltages and adjustable parameters, and what the closed form gives there."""

    states: Array
    values: Array
    shares: Array  # a column a part, without its scale
    current: Array
    drive: Array  # the size of C dV/dt
    weight: Array
    importance: Array


def _fit(
    neuron: Neuron, bare: FastForm, error: float | None, where: OperatingRange | None, closer: float
) -> FastForm:
    s, rng, ranges = neuron.structure, np.random.default_rng(0), bare.ranges
    names = list(ranges)
    scales, shaping = _roles(neuron, names)
    limits = np.array(list(ranges.values()), dtype=float).reshape(-1, 2)
    count = round(_STATES * (1 + 0.5 * len(shaping)))
    data, steady = _sample(neuron, names, scales, limits, count, where, rng)

    def column(name: str) -> Array:
        return data.values[:, names.index(name)]

    def size(scale: str | None) -> Array | float:
        # A part keeps some weight where its scale is small, and so holds for larger ones too.
        return np.maximum(column(scale), 0.5 * ranges[scale][1]) if scale else 1.0

    unseen = rng.random(len(data.states)) < _HELD_OUT
    inputs = np.column_stack([data.states, *map(column, shaping)])[~unseen]
    parts = [
        Regression(inputs, data.shares[~unseen, k], (data.weight * size(scale))[~unseen], rng)
        for k, scale in enumerate(scales)
    ]
    bounds = np.column_stack([data.states.min(axis=0), data.states.max(axis=0)])
    bounds = np.round(bounds + np.array([-_MARGIN, _MARGIN]))
    bounds[0] = math.floor(lowest_voltage(neuron)), math.ceil(s.V_max + _MARGIN)
    leak = max(float(slope_conductance(neuron, bounds[0, 0])), _LEAST_LEAK * s.C)
    aim, rate_aim = (x / closer for x in _AIMS[max(s.tau) > _SLOW, bool(names)])
    usual = data.importance[unseen] == 1

    def candidate() -> tuple[float, FastForm]:
        """Return the fit as it stands, after the largest of its errors over their aims."""
        form = replace(
            bare,
            parts=tuple(part.part(scale) for part, scale in zip(parts, scales, strict=True)),
            bounds=np.vstack([bounds, limits]),
            leak=float(f"{leak:.4g}"),
            shaping=tuple(shaping),
        )
        values = {name: column(name)[unseen] for name in names}
        off = np.abs(form.I_ion(data.states[unseen], values) - data.current[unseen])
        relative = off / (data.drive[unseen] + SLOWEST * s.C)
        form = replace(form, error=float(relative[usual if usual.any() else ...].mean()))
        weighted = float(np.sqrt(np.mean((off * data.weight[unseen]) ** 2)))
        return max(form.error / (error or aim), weighted / _WEIGHTED_ERROR), form

    seen, checked = steady[::2], steady[1::2]
    tried: list[tuple[float, FastForm]] = []
    wanted = float(_FEWEST_UNITS)
    for last in _growth(parts):
        miss, form = candidate()
        promising = miss <= 1 or (miss <= 2 and form.units >= _MANY_UNITS)
        last |= miss > _HOPELESS and form.units >= _ENOUGH * len(parts)
        if last or (promising and form.units >= wanted):
            if not names and seen:
                form = calibrate_formula(s, form, parts[0], seen)
            rates = typical(rate_errors(s, form, checked, FINE_STEP))
            tried.append((max(miss, rates / rate_aim), form))
            wanted = form.units * np.clip(np.sqrt(tried[-1][0]), *_RETRY)
            if last or tried[-1][0] <= 1 or (miss <= 1 and len(tried) >= _MOST_TRIES):
                break
    # Where no size meets every aim, twice the units must at least take a third off the miss.
    _, form = min(tried, key=lambda pair: (pair[0] > 1, pair[0] * (pair[1].units + 1) ** 0.6))
    form = calibrate_step(s, form, seen)
    return (
        replace(form, rate_error=typical(rate_errors(s, form, checked, STEP))) if checked else form
    )


def _growth(parts: list[Regression]) -> Iterator[bool]:
    """Add units to the worst part, again and again; tell each time whether that was the last."""

    def growing() -> list[Regression]:
        full = sum(part.units for part in parts) >= _MOST_UNITS
        return [p for p in parts if p.units < _SIZES[-1] and p.error > 1e-6 and not full]

    while others := growing():
        yield False
        worst = max(others, key=lambda part: part.error)
        worst.grow(next(size for size in _SIZES if size > worst.units) - worst.units)
    yield True


def _roles(neuron: Neuron, names: Sequence[str]) -> tuple[list[str | None], list[str]]:
    """Return the scale of each part, and the parameters that I_ion is not linear in.

    A conductance that feeds a pool is both.
    """
    if (cell := neuron.source) is None:
        return [None], list(names)
    conductances = set(cell.scales.values())
    shaping = [name for name in names if not cell.scales_only(name)]
    return [None, *(name for name in names if name in conductances)], shaping


def _settings(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return rows of fractions of the ranges: both ends of each, and a Latin hypercube between."""
    return np.column_stack([rng.permutation(np.linspace(0, 1, count)) for _ in range(size)])


def _sample(
    neuron: Neuron,
    names: list[str],
    scales: list[str | None],
    limits: Array,
    count: int,
    where: OperatingRange | None,
    rng: np.random.Generator,
) -> tuple[_Samples, list[Steady]]:
    """Drive variants of the neuron, and evaluate the closed form at settings near each."""
    low, high = limits.T

    def variant(values: Array) -> Neuron:
        return neuron.with_parameters(dict(zip(names, values.tolist(), strict=True)))

    driven, settings = np.zeros((1, 0)), np.zeros((1, 0))
    if names:
        driven = _settings(min(3 + 2 * len(names), _MOST_VARIANTS), len(names), rng)
        settings = np.vstack([driven, _settings(_SETTINGS * len(names), len(names), rng)])
    nearest = np.argmin(((settings[:, None] - driven) ** 2).sum(axis=-1), axis=1)
    rows, steady = [], []
    for k, fractions in enumerate(driven):
        one = variant(low + fractions * (high - low))
        range_ = where if where and not names else operating(one)
        found = visit(one, range_, count // len(driven), rng, sparse=bool(names))
        own = tuple((low + fractions * (high - low)).tolist())
        steady += [run._replace(values=own) for run in found.steady]
        forced = np.isnan(found.currents)
        near = settings[nearest == k]
        for j, setting in enumerate(near):
            taken = slice(j, None, len(near))
            z, importance = found.states[taken], found.importance[taken]
            drive = np.where(forced, range_.start, found.currents)[taken] - one.I_ion(*z.T)
            # A conductance of 0 would hide its channel.
            least = np.where([name in scales for name in names], 1e-6 * high, -np.inf)
            values = np.maximum(low + setting * (high - low), least)
            shares, current, slope = _closed_form(variant(values), scales, z)
            weight = importance * _weights(neuron.structure.C, slope, drive)
            rows.append(
                (
                    z,
                    np.tile(values, (len(z), 1)),
                    shares,
                    current,
                    np.abs(drive),
                    weight,
                    importance,
                )
            )
    columns = [np.concatenate(parts) for parts in zip(*rows, strict=True)]
    finite = np.isfinite(columns[3]) & np.isfinite(columns[5])
    return _Samples(*(column[finite] for column in columns)), steady


def _closed_form(neuron: Neuron, scales: list[str | None], z: Array) -> tuple[Array, Array, Array]:
    """Return each part's share without its scale, their sum with it, and the sum's slope in V."""
    currents = neuron.channel_currents(*z.T)
    total = currents.sum(axis=1)
    slope = (neuron.I_ion(z[:, 0] - 1e-3, *z.T[1:]) - total) / -1e-3
    if (cell := neuron.source) is None:
        return total[:, None], total, slope
    owners = [one if one in scales else None for one in map(cell.scales.get, cell.channels)]
    mix = [[(one == s) / (cell.parameters[s] if s else 1) for s in scales] for one in owners]
    return currents @ np.array(mix), total, slope


def _weights(C: float, slope: Array, drive: Array) -> Array:
    """Return what turns an error of I_ion into the error of V that it causes.

    The error builds up for 10 ms, for the membrane's own time constant, or until V has moved on
    by about 7 mV, whichever is soonest.
    """
    return 1 / (C / 10 + np.abs(slope) + np.abs(drive) / 7)
