"""The integrator's usual step: Krogstad's exponential Runge-Kutta method, of fourth order.

Each equation is split as ``dy/dt = -decay * y + N(y, t)``, and the decay is integrated exactly. So
gates that become very fast at extreme voltages do not shrink the step. The derivative at the step's
end gives a third-order estimate of the error, and starts the next step.

S. Krogstad (2005), Generalized integrating factor methods for stiff PDEs, Journal of Computational
Physics 203, 72-88.
"""

import math

from bio2if.reduction.dynamics import System
from bio2if.runtime.compiling import inlined, inner, scratch
from bio2if.simulation.driven_field import StepInput, StepPoint, driven_field, relative_error
from bio2if.units import Array

_SERIES_BELOW = 0.1  # |z| below which phi(z) is a Taylor series, since its formula would cancel
# In time constants of the variable per step:
_CUBIC_BELOW = 0.1  # a slower decay is interpolated as well by a cubic
_NOISY_SLOPE_ABOVE = 30.0  # the end slope of a faster gate is rounding noise


@inlined
def _phi(z: float) -> tuple[float, float, float]:
    """Return ``phi1 = (exp(z) - 1) / z``, ``phi2 = (phi1 - 1) / z``, ``phi3 = (phi2 - ½) / z``."""
    if abs(z) < _SERIES_BELOW:
        phi3 = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040 + z / 40320))))
        phi2 = 0.5 + z * phi3
        return 1 + z * phi2, phi2, phi3
    inverse = 1 / z
    phi1 = (math.exp(z) - 1) * inverse
    phi2 = (phi1 - 1) * inverse
    return phi1, phi2, (phi2 - 0.5) * inverse


@inner
def try_exponential_step(
    model: System, drive: StepInput, h: float, scale: Array, start: StepPoint, end: StepPoint
) -> float:
    """Step by `h` ms from `start`, and write `end`. Return the largest error over its `scale`."""
    y, dydt, decay = start
    y_new, dydt_new, decay_new = end  # these hold each stage in turn, and at last the result
    size = len(scale)
    phi1 = scratch()
    phi2 = scratch()
    phi3 = scratch()
    half_phi2 = scratch()
    half_euler_step = scratch()
    for i in range(size):
        half_phi1, half_phi2[i], _ = _phi(-0.5 * h * decay[i])
        phi1[i], phi2[i], phi3[i] = _phi(-h * decay[i])
        half_euler_step[i] = y[i] + 0.5 * h * half_phi1 * dydt[i]
        y_new[i] = half_euler_step[i]

    # dN2 is N at stage 2 minus N at the step's start, and so on. The stages are a loop so that
    # `driven_field` is inlined only once.
    dN2 = scratch()
    dN3 = scratch()
    dN4 = scratch()
    for stage in range(2, 6):
        time = 0.5 * h if stage < 4 else h
        driven_field(model, drive, time, y_new, dydt_new, decay_new)
        if stage == 2:
            for i in range(size):
                dN2[i] = dydt_new[i] - dydt[i] + decay[i] * (y_new[i] - y[i])
                y_new[i] = half_euler_step[i] + h * half_phi2[i] * dN2[i]
        elif stage == 3:
            for i in range(size):
                dN3[i] = dydt_new[i] - dydt[i] + decay[i] * (y_new[i] - y[i])
                y_new[i] = y[i] + h * (phi1[i] * dydt[i] + 2 * phi2[i] * dN3[i])
        elif stage == 4:
            for i in range(size):
                dN4[i] = dydt_new[i] - dydt[i] + decay[i] * (y_new[i] - y[i])
                from_middle = (2 * phi2[i] - 4 * phi3[i]) * (dN2[i] + dN3[i])
                from_end = (4 * phi3[i] - phi2[i]) * dN4[i]
                y_new[i] = y[i] + h * (phi1[i] * dydt[i] + from_middle + from_end)

    # The third-order result takes stage 5, at the step's end, in place of stage 4.
    largest_error = 0.0
    for i in range(size):
        dN5 = dydt_new[i] - dydt[i] + decay[i] * (y_new[i] - y[i])
        error = h * (4 * phi3[i] - phi2[i]) * (dN5 - dN4[i])
        largest_error = max(largest_error, relative_error(error, scale[i], y[i], y_new[i]))
    return largest_error


@inner
def interpolate_cubic(y0: float, slope0: float, y1: float, slope1: float, x: float) -> float:
    """Return the cubic Hermite interpolant at the fraction `x` of a step. Slopes are per step."""
    rise = y1 - y0
    return y0 + x * rise + x * (1 - x) * ((1 - x) * (slope0 - rise) - x * (slope1 - rise))


@inner
def interpolate_decaying(
    y0: float, slope0: float, y1: float, slope1: float, decay: float, x: float
) -> float:
    """Interpolate as `interpolate_cubic` does, a variable that decays by exp(-decay) in the step.

    The result is exact if N is a quadratic in time, so a fast gate does not overshoot.
    """
    if decay < _CUBIC_BELOW:
        return interpolate_cubic(y0, slope0, y1, slope1, x)
    phi1, phi2, phi3 = _phi(-decay)
    remainder = y1 - y0 - phi1 * slope0  # of the rise, after what a constant N gives
    curvature = 0.0  # the coefficient of x² in N
    if decay < _NOISY_SLOPE_ABOVE:
        change_of_N = slope1 - slope0 + decay * (y1 - y0)
        curvature = (change_of_N * phi2 - remainder) / (phi2 - 2 * phi3)
    x_phi1, x_phi2, x_phi3 = _phi(-decay * x)
    linear_part = x_phi2 * (remainder - 2 * curvature * phi3) / phi2
    return y0 + x * (x_phi1 * slope0 + x * (linear_part + 2 * x * x_phi3 * curvature))
