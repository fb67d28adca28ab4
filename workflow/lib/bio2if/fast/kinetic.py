"""The fast form of a neuron that writes its own: its step's error, corrected and measured."""

from dataclasses import replace

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.expressions.statements import evaluate
from bio2if.fast.calibration import calibrate_step, rate_errors, typical
from bio2if.fast.grazing import grazing_counts
from bio2if.fast.visits import Steady, operating, steady_runs
from bio2if.reduction.base import Neuron
from bio2if.reduction.fast_form import STEP, FastForm
from bio2if.reduction.fitted import Ranges
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import derivatives

_SLOWING = 0.8  # the share of V's slope at a reset that it keeps, on average, over the first step
_FRACTIONS = (0.15, 0.5, 0.85)  # of the adjustable ranges, at which rates are checked


def bare_form(neuron: Neuron, ranges: Ranges) -> FastForm:
    """Return the form without its step's corrections and errors."""
    return neuron.bare_form(ranges)


def kinetic_form(
    neuron: Neuron, ranges: Ranges, where: OperatingRange | None, bare: FastForm | None = None
) -> FastForm:
    """Correct and measure the error of the step of a neuron's own statements."""
    s, form, runs = neuron.structure, bare or bare_form(neuron, ranges), []
    for fraction in _FRACTIONS if ranges else (0.0,):
        values = {name: low + fraction * (high - low) for name, (low, high) in ranges.items()}
        one = neuron.with_parameters(values)
        where = where if where and not ranges else operating(one)
        found = steady_runs(one, where, bool(ranges))
        runs += [(one, run._replace(values=tuple(values.values()))) for run in found]
    errors = [_current_error(one, form, run) for one, run in runs[1::2]]
    steady = [run for _, run in runs]
    speeds = [_speed_after_reset(one, run) for one, run in runs] or [0.0]
    form = replace(
        form,
        error=float(np.mean(errors or [0.0])),
        reset_speed=round(_SLOWING * float(np.median(speeds)), 2),
    )
    counts = [] if ranges or not where else grazing_counts(neuron, where, s.V_max)
    form = calibrate_step(s, form, steady[::2], neuron.spreads, counts)
    if not steady[1::2]:
        return form
    return replace(form, rate_error=typical(rate_errors(s, form, steady[1::2], STEP)))


def _speed_after_reset(neuron: Neuron, run: Steady) -> float:
    state = integrate(
        neuron, run.current, run.duration, initial=run.start, max_spikes=2
    ).final_state
    return float(derivatives(neuron, state, run.current)[0])


def _current_error(neuron: Neuron, form: FastForm, run: Steady) -> float:
    """Return the mean error of I_ion along a run in single precision, relative to C dV/dt."""
    s, states = neuron.structure, run.states.astype(np.float32)
    scope = dict(zip(("V_mid", *s.states[1:]), states.T, strict=True))
    given = {"h": 0.0} | dict(zip(form.slots, run.values, strict=True))
    scope |= {name: np.full(len(states), x, np.float32) for name, x in given.items()}
    evaluate(form.current(["V_mid", *s.states[1:]]), scope)
    exact = -s.C * derivatives(neuron, run.states)[:, 0]
    return float(np.mean(np.nan_to_num(np.abs(scope["I_ion"] - exact), nan=1e3) / run.drive))
