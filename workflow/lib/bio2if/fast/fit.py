"""Giving a neuron its fast form, once, by the route that its kind needs."""

import warnings
from dataclasses import replace

from threadpoolctl import threadpool_limits

from bio2if.analysis.operating_range import OperatingRange
from bio2if.fast.program_calibration import calibrate_program
from bio2if.fast.regressed_form import regress_form
from bio2if.reduction.fast_form import EXPORT_STEP, FastForm
from bio2if.reduction.fitted import Ranges
from bio2if.reduction.neuron import Neuron

ROUGH_RATE_ERROR = 1.5  # % of `FastForm.rate_error`, past which users are warned
_DOUBTFUL_CURRENT = 5  # the same, in multiples of the error of I_ion that was asked for
_KEPT_FORMS = 6  # the most forms that a neuron keeps beside its usual one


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
    ranges = ranges or {}
    is_usual = not ranges and not error and closer == 1
    key = () if is_usual else (tuple(ranges.items()), error, closer)
    forms = neuron.fast_forms
    if key in forms:
        return forms[key]
    unusual_keys = [other for other in forms if other != ()]
    for oldest in unusual_keys[: -_KEPT_FORMS + 1]:
        del forms[oldest]
    with threadpool_limits(1):  # so that the numbers are the same with any count of threads
        bare = neuron.bare_form(ranges)
        if neuron.noisy:  # only without its noise has it runs to compare
            noiseless = fast_form(neuron.with_noise(False), ranges, error, where, closer)
            forms[key] = _with_calibration_of(noiseless, bare)
        elif bare.exact:
            forms[key] = calibrate_program(neuron, bare, ranges, where)
        else:
            forms[key] = regress_form(neuron, bare, error, where, closer)
    return forms[key]


def _with_calibration_of(noiseless: FastForm, bare: FastForm) -> FastForm:
    """Return a noisy neuron's `bare` form with the numbers that were fitted without its noise."""
    added_variables = len(bare.bounds) - len(noiseless.bounds)
    return replace(
        bare,
        step_bias=noiseless.step_bias + (0.0,) * added_variables,
        error=noiseless.error,
        rate_error=noiseless.rate_error,
        reset_speed=noiseless.reset_speed,
    )


def warn_if_rough(
    form: FastForm, remedy: str, error: float | None = None, stacklevel: int = 3
) -> None:
    """Warn if a form misses the closed form's rates, or by far the `error` asked of it."""
    if form.rate_error > ROUGH_RATE_ERROR:
        fault = f"its steady rates at a step of {EXPORT_STEP} ms are {form.rate_error:.1f} % off"
    elif error is not None and form.error > _DOUBTFUL_CURRENT * error:
        fault = f"its I_ion reaches an error of {form.error:.2%}, not {error:.2%}"
    else:
        return
    message = f"this neuron's fast form is rough: {fault}; {remedy}"
    warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)
