"""One run of the model under the true spikes, with its derivatives in every parameter.

In the units of `Traces`, with x = (1, v, z_1, z_2, z_3) and times in `SLOW` ms::

    dv/dt       = b I + drift + a_0 · x + sum over ridges j of (a_j · x) / (1 + (w_j · x)²)
    tau_k dz/dt = beta v - z_k
    tau dθ/dt   = soft(v - knee) - θ
    hazard      = exp(c · (x, θ)) per ms

The filters are half a step ahead of v, which makes the scheme one of second order.
"""

import math

import numpy as np

from bio2if.methods.recordings.traces import FREE, HELD, SPIKE, START, STEP, Traces
from bio2if.reduction.recorded_neuron import SOFTNESS
from bio2if.runtime.compiling import kernel
from bio2if.units import Array

SLOW = 10.0  # ms
FILTERS, RIDGES, TAPS, KNOTS = 3, 3, 3, 5
TERMS, STATES = 2 + FILTERS, 2 + FILTERS
# Where each group of parameters starts. The last time constant and jump are those of θ. The
# electrode adds its TAPS times the last currents to v, and the drift runs through its KNOTS.
_SIZES = (
    1,
    TERMS * (1 + RIDGES),
    TERMS * RIDGES,
    FILTERS + 1,
    FILTERS + 1,
    FILTERS + 1,
    1,
    TAPS,
    KNOTS,
    1,
)
B, A, W, LOG_TAU, JUMP, KEPT, RESET, ELECTRODE, DRIFT, KNEE, C = np.cumsum([0, *_SIZES]).tolist()
SIZE = C + TERMS + 1
HIGHEST = 4.0  # the v at which it is held back
_STRIDE = 3  # steps between two comparisons of v, whose errors change far more slowly
_NEGLIGIBLE = 1e-5  # the chance of a spike below which a step adds nothing to the derivatives


@kernel(fastmath=True)
def _add(sums: Array, row: Array, slope: float, weight: float) -> None:
    """Add a term to the upper half of a curvature, and to the slope in its last row."""
    for i in range(SIZE):
        sums[SIZE, i] += slope * row[i]
        factor = weight * row[i]
        for j in range(i - i % 8, SIZE):
            sums[i, j] += factor * row[j]


@kernel(fastmath=True)
def run(
    traces: Traces, p: Array, beta: float, voltage: Array, spikes: Array
) -> tuple[float, float]:
    """Return the mean squared error of v, and the spikes' negative log-likelihood.

    Half the Gauss-Newton curvature and slope of each go into `voltage` and `spikes`, as `_add` has
    them, unless those have no rows.
    """
    derive = len(voltage) > 0
    x, pull, row = np.ones(TERMS + 1), np.zeros(TERMS), np.zeros(SIZE)
    S = np.zeros((STATES + 1, SIZE))  # of x and θ; the first row is that of the constant
    rates = STEP * np.exp(-p[LOG_TAU : LOG_TAU + FILTERS + 1])
    gains, theta = 1 - np.exp(-rates), TERMS
    squares, compared, cost, count = 0.0, 0, 0.0, len(traces.kind)
    for n in range(count):
        kind = traces.kind[n]
        if kind == HELD:
            continue
        v = (
            traces.v[n] - p[ELECTRODE : ELECTRODE + TAPS].sum() * traces.electrode[n]
            if kind == START
            else x[1]
        )
        over = max(v - p[KNEE] + SOFTNESS, 0.0)
        share = over / (over + SOFTNESS)
        if kind == START:
            x[1], x[2:theta], x[theta], S[:] = v, beta * v, over * share, 0.0
            continue
        for k in range(FILTERS + 1):
            target, slope = (beta * v, beta) if k < FILTERS else (over * share, share * (2 - share))
            gap = target - x[2 + k]
            x[2 + k] += gains[k] * gap
            if derive:
                for i in range(SIZE):
                    S[2 + k, i] += gains[k] * (slope * S[1, i] - S[2 + k, i])
                S[2 + k, LOG_TAU + k] -= gap * (1 - gains[k]) * rates[k]
                S[2 + k, KNEE] -= gains[k] * slope * (k == FILTERS)

        place = n * ((KNOTS - 1) / count)
        knot, part = DRIFT + int(place), place - int(place)
        f = p[B] * traces.current[n] + (1 - part) * p[knot] + part * p[knot + 1]
        if derive:
            row[:] = 0.0
            row[B], row[knot], row[knot + 1] = traces.current[n], 1 - part, part
        pull[:] = 0.0
        for j in range(RIDGES + 1):
            a, w, linear, u = A + j * TERMS, W + (j - 1) * TERMS, 0.0, 0.0
            for k in range(TERMS):
                linear += p[a + k] * x[k]
                u += p[w + k] * x[k] if j else 0.0
            y = 1 / (1 + u * u)
            f, bend = f + linear * y, -2 * u * y * y * linear
            for k in range(TERMS):
                row[a + k] = y * x[k]
                pull[k] += p[a + k] * y
                if j:
                    row[w + k] = bend * x[k]
                    pull[k] += bend * p[w + k]
        h = STEP / SLOW / max(1 - 0.5 * STEP / SLOW * pull[1], 0.5)
        x[1] = min(max(v + h * f, -10 * HIGHEST), HIGHEST)
        if derive:
            for k in range(1, TERMS):
                for i in range(SIZE):
                    row[i] += pull[k] * S[k, i]
            for i in range(SIZE):
                S[1, i] = (S[1, i] + h * row[i]) * (x[1] < HIGHEST) + 1e-30

        if kind == FREE and n % _STRIDE == 0 and n >= TAPS:
            error = x[1] - traces.v[n]
            for k in range(TAPS):
                error += p[ELECTRODE + k] * traces.electrode[n - k]
            squares, compared = squares + error * error, compared + 1
            if derive:
                row[:] = S[1]
                for k in range(TAPS):
                    row[ELECTRODE + k] = traces.electrode[n - k]
                _add(voltage, row, error, 1.0)

        drive = 0.0
        for k in range(TERMS + 1):
            drive += p[C + k] * x[k]
        # Past a sure spike the hazard grows no further than in proportion.
        drive += math.log(STEP)
        mean = math.exp(min(drive, 2.0))
        loss, slope, weight = mean * (1 + max(drive - 2.0, 0.0)), mean, mean
        if kind == SPIKE:
            loss = -drive if mean < 1e-6 else -math.log(1 - math.exp(-mean))
            slope = -1.0 if mean < 1e-6 else -mean / (math.exp(mean) - 1)
            weight = slope * (1 - mean + slope) if mean > 1e-3 else 0.0
        cost += loss
        if len(spikes) and (kind == SPIKE or mean > _NEGLIGIBLE):
            row[:] = 0.0
            for k in range(TERMS + 1):
                for i in range(SIZE):
                    row[i] += p[C + k] * S[k, i]
            row[C:] = x
            _add(spikes, row, 0.5 * slope, 0.5 * abs(weight))

        if kind == SPIKE:
            x[1], S[1], S[1, RESET] = p[RESET], 0.0, 1.0
            for k in range(FILTERS + 1):
                S[2 + k] *= p[KEPT + k]
                S[2 + k, JUMP + k] += 1.0
                S[2 + k, KEPT + k] += x[2 + k]
                x[2 + k] = p[KEPT + k] * x[2 + k] + p[JUMP + k]
    voltage /= max(compared, 1)
    return squares / max(compared, 1), cost
