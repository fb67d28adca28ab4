"""The fast form of a neuron that writes its own statements. Only the step's error is fitted."""

from dataclasses import replace

import numpy as np

from bio2if.analysis.operating_range import OperatingRange
from bio2if.expressions.statements import evaluate
from bio2if.fast.calibration import calibrate_step, rate_errors, typical_error
from bio2if.fast.grazing import grazing_counts
from bio2if.fast.training_states import SteadyRun, operating_range_or_guess, run_constant_currents
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.neuron import Neuron
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import derivatives

_KEPT_SPEED = (
    0.8  # the share of V's slope at a reset that it keeps, on average, over the first step
)
_RANGE_FRACTIONS = (0.15, 0.5, 0.85)  # where in the adjustable ranges the rates are checked
_UNDEFINED_ERROR = 1e3  # µA/cm²; the error that an I_ion of NaN counts as


def calibrate_program(
    neuron: Neuron, bare: FastForm, ranges: Ranges, operating_range: OperatingRange | None
) -> FastForm:
    """Return the `bare` form with its step's error corrected, and with what is left measured.

    Every other run at a constant current serves the correction, and the rest the measurement.
    """
    structure = neuron.structure
    if ranges:
        variant_runs = _runs_across(neuron, ranges)
        counts = []
    else:
        operating_range = operating_range or operating_range_or_guess(neuron)
        variant_runs = [
            (neuron, run) for run in run_constant_currents(neuron, operating_range, sparse=False)
        ]
        counts = grazing_counts(neuron, operating_range, structure.V_max)
    errors = [_current_error(variant, bare, run) for variant, run in variant_runs[1::2]]
    speeds = [_speed_after_reset(variant, run) for variant, run in variant_runs]
    form = replace(
        bare,
        error=float(np.mean(errors or [0.0])),
        reset_speed=round(_KEPT_SPEED * float(np.median(speeds or [0.0])), 2),
    )
    runs = [run for _, run in variant_runs]
    form = calibrate_step(structure, form, runs[::2], neuron.spreads, counts)
    if not runs[1::2]:
        return form
    return replace(
        form, rate_error=typical_error(rate_errors(structure, form, runs[1::2], EXPORT_STEP))
    )


def _runs_across(neuron: Neuron, ranges: Ranges) -> list[tuple[Neuron, SteadyRun]]:
    """Return runs at several settings of the parameters, each with the neuron that made it."""
    variant_runs = []
    for fraction in _RANGE_FRACTIONS:
        values = {name: low + fraction * (high - low) for name, (low, high) in ranges.items()}
        variant = neuron.with_parameters(values)
        for run in run_constant_currents(variant, operating_range_or_guess(variant), sparse=True):
            variant_runs.append((variant, run._replace(values=tuple(values.values()))))
    return variant_runs


def _speed_after_reset(neuron: Neuron, run: SteadyRun) -> float:
    """Return dV/dt in mV/ms just after the second spike of a run."""
    two_spikes = integrate(neuron, run.current, run.duration, initial=run.start, max_spikes=2)
    return float(derivatives(neuron, two_spikes.final_state, run.current)[0])


def _current_error(neuron: Neuron, form: FastForm, run: SteadyRun) -> float:
    """Return the mean error of I_ion along a run in single precision, relative to C dV/dt."""
    structure = neuron.structure
    names = ["V_mid", *structure.states[1:]]
    scope = dict(zip(names, run.states.astype(np.float32).T, strict=True))
    for name, value in [("h", 0.0), *zip(form.slots, run.values, strict=True)]:
        scope[name] = np.full(len(run.states), value, np.float32)
    evaluate(form.current(names), scope)
    exact = -structure.C * derivatives(neuron, run.states)[:, 0]
    errors = np.nan_to_num(np.abs(scope["I_ion"] - exact), nan=_UNDEFINED_ERROR)
    return float(np.mean(errors / run.drive))
