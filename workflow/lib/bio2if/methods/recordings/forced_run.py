"""One run of the `model` with the true spikes imposed, and its derivatives in every parameter."""

import math

import numpy as np

from bio2if.methods.recordings.model import (
    AMPLITUDES,
    DRIFT,
    DRIFT_KNOTS,
    ELECTRODE,
    ELECTRODE_TAPS,
    FILTER_COUNT,
    GAIN,
    HAZARD,
    HIGHEST_V,
    JUMPS,
    KNEE,
    LOG_TAUS,
    LORENTZIAN_COUNT,
    LORENTZIAN_WEIGHTS,
    PARAMETER_COUNT,
    RESET,
    RETENTIONS,
    SLOW_COUNT,
    TERM_COUNT,
    TIME_UNIT,
)
from bio2if.methods.recordings.steps import FIT_STEP, FREE, HELD, SPIKE, START, RecordedSteps
from bio2if.reduction.recorded_neuron import KNEE_SOFTNESS
from bio2if.runtime.compiling import kernel
from bio2if.units import Array

_THETA = TERM_COUNT  # the index of θ, which follows x in the state
_COMPARE_EVERY = 3  # steps; the errors of v change far more slowly
_NEGLIGIBLE_CHANCE = 1e-5  # of a spike, below which a step adds nothing to the derivatives
_SURE_SPIKE = 2.0  # the log of a step's expected spikes, past which they grow only in proportion


@kernel(fastmath=True)
def _accumulate(sums: Array, row: Array, slope: float, weight: float) -> None:
    """Add ``weight row rowᵀ`` to the upper half of `sums`, and ``slope row`` to its last row."""
    for i in range(PARAMETER_COUNT):
        sums[PARAMETER_COUNT, i] += slope * row[i]
        factor = weight * row[i]
        for j in range(i - i % 8, PARAMETER_COUNT):  # from a multiple of 8, for SIMD
            sums[i, j] += factor * row[j]


@kernel(fastmath=True)
def run_with_true_spikes(
    steps: RecordedSteps, p: Array, coupling: float, voltage_sums: Array, spike_sums: Array
) -> tuple[float, float]:
    """Return the mean squared error of v, and the spikes' negative log-likelihood, at vector `p`.

    Half the Gauss-Newton curvature and slope of each go into `voltage_sums` and `spike_sums`, as
    `_accumulate` has them, unless those have no rows.

    The slow variables are half a step ahead of v, which makes the scheme one of second order.
    With m as a step's expected number of spikes, its likelihood is exp(-m) without a spike, and
    1 - exp(-m) with one.

    This is one kernel, since its parts share the state and its derivatives in every step, and
    calls between them would cost more than their arithmetic.
    """
    derive = len(voltage_sums) > 0
    x = np.ones(TERM_COUNT + 1)  # (1, v, z, θ)
    by_state = np.zeros(TERM_COUNT)  # the slopes of dv/dt in x
    row = np.zeros(PARAMETER_COUNT)  # the derivatives of whatever is being worked out
    dx_dp = np.zeros((TERM_COUNT + 1, PARAMETER_COUNT))
    rates = FIT_STEP * np.exp(-p[LOG_TAUS : LOG_TAUS + SLOW_COUNT])
    gains = 1 - np.exp(-rates)
    squares = 0.0
    compared = 0
    spike_loss = 0.0
    step_count = len(steps.kind)
    for n in range(step_count):
        kind = steps.kind[n]
        if kind == HELD:
            continue
        if kind == START:
            resistance = p[ELECTRODE : ELECTRODE + ELECTRODE_TAPS].sum()
            v = steps.v[n] - resistance * steps.end_current[n]
        else:
            v = x[1]
        over_knee = max(v - p[KNEE] + KNEE_SOFTNESS, 0.0)
        softening = over_knee / (over_knee + KNEE_SOFTNESS)
        if kind == START:
            x[1] = v
            x[2:_THETA] = coupling * v
            x[_THETA] = over_knee * softening
            dx_dp[:] = 0.0
            continue

        # The filters and θ relax toward their steady states.
        for k in range(SLOW_COUNT):
            if k < FILTER_COUNT:
                steady = coupling * v
                steady_slope = coupling
            else:
                steady = over_knee * softening
                steady_slope = softening * (2 - softening)
            gap = steady - x[2 + k]
            x[2 + k] += gains[k] * gap
            if derive:
                for i in range(PARAMETER_COUNT):
                    dx_dp[2 + k, i] += gains[k] * (steady_slope * dx_dp[1, i] - dx_dp[2 + k, i])
                dx_dp[2 + k, LOG_TAUS + k] -= gap * (1 - gains[k]) * rates[k]
                dx_dp[2 + k, KNEE] -= gains[k] * steady_slope * (k == FILTER_COUNT)

        # dv/dt, from the input, the drift, the linear term (j = 0) and the Lorentzians.
        position = n * ((DRIFT_KNOTS - 1) / step_count)
        knot = DRIFT + int(position)
        fraction = position - int(position)
        dv_dt = p[GAIN] * steps.current[n] + (1 - fraction) * p[knot] + fraction * p[knot + 1]
        if derive:
            row[:] = 0.0
            row[GAIN] = steps.current[n]
            row[knot] = 1 - fraction
            row[knot + 1] = fraction
        by_state[:] = 0.0
        for j in range(LORENTZIAN_COUNT + 1):
            amplitudes_at = AMPLITUDES + j * TERM_COUNT
            weights_at = LORENTZIAN_WEIGHTS + (j - 1) * TERM_COUNT
            linear = 0.0
            u = 0.0
            for k in range(TERM_COUNT):
                linear += p[amplitudes_at + k] * x[k]
                u += p[weights_at + k] * x[k] if j else 0.0
            lorentzian = 1 / (1 + u * u)
            dv_dt = dv_dt + linear * lorentzian
            by_u = -2 * u * lorentzian * lorentzian * linear
            for k in range(TERM_COUNT):
                row[amplitudes_at + k] = lorentzian * x[k]
                by_state[k] += p[amplitudes_at + k] * lorentzian
                if j:
                    row[weights_at + k] = by_u * x[k]
                    by_state[k] += by_u * p[weights_at + k]

        # A linearly implicit step of v.
        h = FIT_STEP / TIME_UNIT / max(1 - 0.5 * FIT_STEP / TIME_UNIT * by_state[1], 0.5)
        x[1] = min(max(v + h * dv_dt, -10 * HIGHEST_V), HIGHEST_V)
        if derive:
            for k in range(1, TERM_COUNT):
                for i in range(PARAMETER_COUNT):
                    row[i] += by_state[k] * dx_dp[k, i]
            for i in range(PARAMETER_COUNT):  # the floor keeps clear of slow subnormal numbers
                dx_dp[1, i] = (dx_dp[1, i] + h * row[i]) * (x[1] < HIGHEST_V) + 1e-30

        # The error of v, as the electrode would record it.
        if kind == FREE and n % _COMPARE_EVERY == 0 and n >= ELECTRODE_TAPS:
            error = x[1] - steps.v[n]
            for k in range(ELECTRODE_TAPS):
                error += p[ELECTRODE + k] * steps.end_current[n - k]
            squares = squares + error * error
            compared += 1
            if derive:
                row[:] = dx_dp[1]
                for k in range(ELECTRODE_TAPS):
                    row[ELECTRODE + k] = steps.end_current[n - k]
                _accumulate(voltage_sums, row, error, 1.0)

        # The likelihood of the spike or of its absence, with two derivatives in `log_expected`.
        log_expected = 0.0
        for k in range(TERM_COUNT + 1):
            log_expected += p[HAZARD + k] * x[k]
        log_expected += math.log(FIT_STEP)
        expected = math.exp(min(log_expected, _SURE_SPIKE))
        loss = expected * (1 + max(log_expected - _SURE_SPIKE, 0.0))
        loss_slope = expected
        loss_curvature = expected
        if kind == SPIKE:
            loss = -log_expected if expected < 1e-6 else -math.log(1 - math.exp(-expected))
            loss_slope = -1.0 if expected < 1e-6 else -expected / (math.exp(expected) - 1)
            loss_curvature = loss_slope * (1 - expected + loss_slope) if expected > 1e-3 else 0.0
        spike_loss += loss
        if len(spike_sums) and (kind == SPIKE or expected > _NEGLIGIBLE_CHANCE):
            row[:] = 0.0
            for k in range(TERM_COUNT + 1):
                for i in range(PARAMETER_COUNT):
                    row[i] += p[HAZARD + k] * dx_dp[k, i]
            row[HAZARD:] = x
            _accumulate(spike_sums, row, 0.5 * loss_slope, 0.5 * abs(loss_curvature))

        # The reset.
        if kind == SPIKE:
            x[1] = p[RESET]
            dx_dp[1] = 0.0
            dx_dp[1, RESET] = 1.0
            for k in range(SLOW_COUNT):
                dx_dp[2 + k] *= p[RETENTIONS + k]
                dx_dp[2 + k, JUMPS + k] += 1.0
                dx_dp[2 + k, RETENTIONS + k] += x[2 + k]
                x[2 + k] = p[RETENTIONS + k] * x[2 + k] + p[JUMPS + k]
    voltage_sums /= max(compared, 1)
    return squares / max(compared, 1), spike_loss
