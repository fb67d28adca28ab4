"""One run of the `model`, held to the cell's V and spikes, with its derivatives in every parameter.

In these kernels `p` is the vector of parameters, and `x` is (1, v, z, q). `sensitivity` holds the
derivatives of v and of each gate in `p`, a row each, and has no rows if none are wanted. The gates
are half a step ahead of v, which makes the scheme one of second order.
"""

import math
from typing import NamedTuple

import numpy as np

from bio2if.methods.traces.model import GAIN, Bumps, VectorLayout
from bio2if.methods.traces.steps import TracedSteps
from bio2if.reduction.traced_neuron import LEAST_TAU_FACTOR, SHORTEST_GATE_TAU
from bio2if.runtime.compiling import inlined, kernel
from bio2if.units import Array, Single

_LARGEST_DERIVATIVE = np.float32(1e6)  # so that none overflows
_DERIVATIVE_FLOOR = np.float32(1e-20)  # keeps clear of the subnormal numbers, which are slow
_USUAL_RISE = 0.1  # of v per ms, by which a distance from the threshold counts as a time
_BEFORE_WINDOW = 1.0  # ms before the window from which derivatives are kept; more than a step
_TIMING_SCALE = 0.4  # ms beyond which an error of timing counts ever less
_OUTLIER_FACTOR = 5.0  # times `error_scale`, beyond which an error of v counts ever less
_BARRIER_MARGIN = 0.2  # of v above the true v, at which the barrier begins
_PREMATURE_WEIGHT = 0.5  # of each ms above the threshold before a spike is due
# Just after a reset the model must keep well below the threshold, or it may fire without end.
_RESET_MARGIN = 0.4  # of v
_RESET_MARGIN_WEIGHT = 5.0  # of each ms within that margin


class Guidance(NamedTuple):
    """How a run is held to the cell's. An observer adds this current to the input::

        observer_gain (v_true - v) - barrier_gain max(v - v_true - margin, 0)²

    The second term keeps a false spike from spoiling what follows.

    Attributes
    ----------
    error_scale
        The error of v beyond which it counts in proportion, and no longer as its square.
    window
        The ms around each true spike in which the model may fire by itself. Its reset then acts
        on the states that it has in a free run, and yet the next interval starts on time.
    """

    observer_gain: float
    barrier_gain: float
    error_scale: float
    window: float


@inlined
def _add(total: Single, factor: float, row: Single) -> None:
    """Add ``factor row`` to `total`."""
    single_factor = np.float32(factor)
    for i in range(len(row)):
        total[i] += single_factor * row[i]


@inlined
def _relax_gates(
    layout: VectorLayout,
    p: Array,
    bumps: Bumps,
    base_taus: Array,
    span: float,
    x: Array,
    moves: Array,
    sensitivity: Single,
    f: Array,
) -> None:
    """Advance the gates and their derivatives by `span` ms, at the present v.

    Each gate's change goes to `moves`. The two rows of `f` are room for f(v) and its slope.
    """
    f_size = 1 + layout.bump_count
    is_inside = bumps.lowest_v < x[1] < bumps.highest_v
    f[0, 0] = min(max(x[1], bumps.lowest_v), bumps.highest_v)
    f[1, 0] = is_inside
    for m in range(layout.bump_count):
        u = (f[0, 0] - bumps.centres[m]) * bumps.sharpness[m]
        f[0, 1 + m] = 1 / (1 + u * u)
        f[1, 1 + m] = -2 * u * bumps.sharpness[m] * f[0, 1 + m] ** 2 * is_inside

    for k in range(layout.gate_count):
        steady_at = layout.steady_at + k * f_size
        shape_at = layout.tau_shape_at + k * f_size
        steady = 0.0
        steady_slope = 0.0
        shape = 1.0
        shape_slope = 0.0
        for m in range(f_size):
            steady = steady + p[steady_at + m] * f[0, m]
            steady_slope = steady_slope + p[steady_at + m] * f[1, m]
            shape = shape + p[shape_at + m] * f[0, m]
            shape_slope = shape_slope + p[shape_at + m] * f[1, m]
        is_above_floor = shape > LEAST_TAU_FACTOR
        shape = max(shape, LEAST_TAU_FACTOR)
        added_tau = base_taus[k] * shape**4
        rate = 1 / (SHORTEST_GATE_TAU + added_tau + 0.5 * span)  # of the trapezoidal rule
        share = min(span * rate, 1.0)
        moves[k] = share * (steady - x[2 + k])
        x[2 + k] += moves[k]
        if len(sensitivity):
            by_log_tau = -moves[k] * rate * added_tau
            by_shape = 4 * by_log_tau / shape * is_above_floor
            by_gate = np.float32(1 - share)
            by_v = np.float32(share * steady_slope + by_shape * shape_slope)
            for i in range(layout.size):
                sensitivity[1 + k, i] = (
                    by_gate * sensitivity[1 + k, i] + by_v * sensitivity[0, i] + _DERIVATIVE_FLOOR
                )
            sensitivity[1 + k, layout.log_tau_at + k] += by_log_tau
            for m in range(f_size):
                sensitivity[1 + k, steady_at + m] += share * f[0, m]
                sensitivity[1 + k, shape_at + m] += by_shape * f[0, m]


@inlined
def _intrinsic_speed(
    layout: VectorLayout, p: Array, amplitudes: Array, x: Array, by_state: Array, row: Single
) -> float:
    """Return dv/dt without input, for the `amplitudes` at this run's q.

    Its slopes in (1, v, z) go to `by_state`, and those in the parameters to `row`, unless empty.
    """
    term_count = 2 + layout.gate_count
    total = 0.0
    by_state[:] = 0.0
    for j in range(2 + layout.lorentzian_count):
        # Units 0 and 1 have no Lorentzian, so the loops over its weights are empty for them.
        is_lorentzian = j > 1
        weights_at = layout.lorentzian_weights_at + (j - 2) * len(x)
        linear = 0.0
        u = 0.0
        for i in range(term_count):
            linear += amplitudes[j, i] * x[i]
        for i in range(len(x) * is_lorentzian):
            u += p[weights_at + i] * x[i]
        y = x[1] if j == 1 else 1 / (1 + u * u)
        total = total + y * linear
        by_u = -2 * u * y * y * linear

        by_state[1] += linear * (j == 1)
        for i in range(term_count):
            by_state[i] += y * amplitudes[j, i]
        for i in range(term_count * is_lorentzian):
            by_state[i] += by_u * p[weights_at + i]
        if len(row):
            for m in range(1 + layout.varied_count):
                first = layout.amplitudes_at + (j * (1 + layout.varied_count) + m) * term_count
                q = x[term_count + m - 1] if m else 1.0
                for i in range(term_count):
                    row[first + i] = y * q * x[i]
            for i in range(len(x) * is_lorentzian):
                row[weights_at + i] = by_u * x[i]
    return total


@kernel(fastmath=True)
def _back_to_crossing(
    share: float,
    rise: float,
    moves: Array,
    x: Array,
    sensitivity: Single,
    row: Single,
    earlier: Single,
) -> None:
    """Take the gates back to a crossing of the threshold, by a `share` of their last `moves`.

    Over those, the height above the threshold has grown by `rise`. Its derivatives are in `row`.
    The `earlier` ones are those of the height and of the gates, a step before.
    """
    x[2 : 2 + len(moves)] -= share * moves
    if len(sensitivity):
        _add(row, share, earlier[0] - row)
        for k in range(len(moves)):
            _add(sensitivity[1 + k], share, earlier[1 + k] - sensitivity[1 + k])
            _add(sensitivity[1 + k], -moves[k] / rise, row)


@kernel(fastmath=True)
def _reset(
    layout: VectorLayout, p: Array, current: float, shunt: float, x: Array, sensitivity: Single
) -> None:
    """Set v and the gates, and their derivatives, to what they are after a spike."""
    s_size = len(x) + 1
    # The reset's terms: s, and then its Lorentzians.
    terms = np.concatenate(
        (np.array([1.0, current, shunt]), x[2:], np.zeros(layout.reset_lorentzian_count))
    )
    term_sensitivity = np.zeros((len(terms) if len(sensitivity) else 0, layout.size), np.float32)
    if len(sensitivity):
        term_sensitivity[3 : 3 + layout.gate_count] = sensitivity[1:]
        sensitivity[:] = 0.0
    for j in range(layout.reset_lorentzian_count):
        weights_at = layout.reset_lorentzian_weights_at + j * s_size
        u = np.sum(p[weights_at : weights_at + s_size] * terms[:s_size])
        terms[s_size + j] = 1 / (1 + u * u)
        by_u = -2 * u * terms[s_size + j] ** 2
        for i in range(s_size if len(sensitivity) else 0):
            _add(term_sensitivity[s_size + j], by_u * p[weights_at + i], term_sensitivity[i])
            term_sensitivity[s_size + j, weights_at + i] += by_u * terms[i]
    for k in range(1 + layout.gate_count):
        reset_at = layout.reset_at + k * len(terms)
        x[1 + k] = np.sum(p[reset_at : reset_at + len(terms)] * terms)
        for i in range(len(term_sensitivity)):
            _add(sensitivity[k], p[reset_at + i], term_sensitivity[i])
            sensitivity[k, reset_at + i] += terms[i]


@kernel(fastmath=True)
def run_guided(
    steps: TracedSteps,
    layout: VectorLayout,
    p: Array,
    bumps: Bumps,
    guidance: Guidance,
    rows: Single,
    errors: Array,
    states: Array,
) -> tuple[float, float, int, int]:
    """Return the summed loss of v and of the spike times, and how many `rows` each has filled.

    An error e of v, at the scale c, and an error t of timing have these losses::

        2 c² k log(1 + (sqrt(1 + (e / c)²) - 1) / k),    k = _OUTLIER_FACTOR
        log(1 + (t / _TIMING_SCALE)²)

    This is one kernel, since its parts share a dozen running values in every step, and calls
    between them would cost more than their arithmetic.

    Parameters
    ----------
    rows
        Filled, unless empty. A row is a residual's weighted derivatives, and then that residual.
        Those of v fill from the start, and those of spike times from the end.
    errors
        Its first row gets each error of v, and its second the factor in that error's row.
    states
        Gets v and each gate in each step that is run, unless empty.
    """
    gate_count = layout.gate_count
    term_count = 2 + layout.gate_count
    size = layout.size
    derive = len(rows) > 0
    x = np.ones(term_count + layout.varied_count)
    by_state = np.zeros(term_count)  # the slopes of dv/dt in (1, v, z)
    moves = np.zeros(gate_count)
    sensitivity = np.zeros(((1 + gate_count) * derive, size), np.float32)
    row = np.zeros(size * derive, np.float32)  # the derivatives of whatever is being worked out
    earlier = sensitivity.copy()
    base_taus = np.exp(p[layout.log_tau_at : layout.steady_at])
    f = np.zeros((2, 1 + layout.bump_count))
    threshold = p[layout.threshold_at :]
    amplitude_block = p[layout.amplitudes_at : layout.lorentzian_weights_at]
    all_amplitudes = amplitude_block.reshape(-1, 1 + layout.varied_count, term_count)
    amplitudes = all_amplitudes[:, 0].copy()
    for i in range(layout.varied_count):
        amplitudes += steps.varied[i] * all_amplitudes[:, 1 + i]
    x[1] = steps.start_v
    x[term_count:] = steps.varied
    no_row = row[:0]

    voltage_loss = 0.0
    timing_loss = 0.0
    voltage_rows = 0
    timing_rows = 0
    last_h = 1e9  # so that the gates start at their steady states
    last_height = -1.0
    n = 0
    while n < len(steps.length):
        h = steps.length[n]
        v = x[1]
        past_spike = steps.past_spike[n]
        span = 0.5 * (last_h + h)
        last_h = h
        is_due = past_spike > -guidance.window
        _relax_gates(layout, p, bumps, base_taus, span, x, moves, sensitivity, f)

        # The observer, linearised in v, joins the input. It is off while a spike is due.
        share = steps.observer_share[n] * (not is_due)
        start_error = v - 2 * steps.middle_v[n] + steps.end_v[n]
        overshoot = max(start_error - _BARRIER_MARGIN, 0.0)
        observer_shunt = share * (guidance.observer_gain + 2 * guidance.barrier_gain * overshoot)
        current = steps.current[n] + share * (
            guidance.observer_gain * steps.middle_v[n]
            + guidance.barrier_gain
            * overshoot
            * (2 * (steps.middle_v[n] + _BARRIER_MARGIN) + overshoot)
        )
        shunt = steps.shunt[n] + observer_shunt

        # A linearly implicit step of v. Then x holds the step's middle.
        dv_dt = p[GAIN] * (current - shunt * v) + _intrinsic_speed(
            layout, p, amplitudes, x, by_state, no_row
        )
        damped_h = h / max(1 - 0.5 * h * (by_state[1] - p[GAIN] * shunt), 0.5)
        end_v = min(max(v + damped_h * dv_dt, 2 * bumps.lowest_v), bumps.highest_v + 1)
        x[1] = 0.5 * (v + end_v)
        if len(states):
            states[n] = x[1:term_count]
        if derive:  # `row` ends as the derivatives of v in the step's middle
            row[:] = 0.0
            _intrinsic_speed(layout, p, amplitudes, x, by_state, row)
            row[GAIN] = current - shunt * x[1]
            by_state[1] = by_state[1] - p[GAIN] * shunt
            damped_h = h / max(1 - 0.5 * h * by_state[1], 0.5)
            for k in range(gate_count):
                _add(row, by_state[2 + k], sensitivity[1 + k])
            is_unclipped = 2 * bumps.lowest_v < end_v < bumps.highest_v + 1
            by_v = np.float32((1 + damped_h * by_state[1]) * is_unclipped)
            by_dv_dt = np.float32(damped_h * is_unclipped)
            for i in range(size):
                at_end = by_v * sensitivity[0, i] + by_dv_dt * row[i]
                at_end = min(max(at_end, -_LARGEST_DERIVATIVE), _LARGEST_DERIVATIVE)
                row[i] = np.float32(0.5) * (sensitivity[0, i] + at_end)
                sensitivity[0, i] = at_end

        # The error of v.
        weight = steps.weight[n] * (not is_due)
        if weight > 0:
            error = end_v - steps.end_v[n]
            soft_size = math.sqrt(1 + (error / guidance.error_scale) ** 2)
            outlying = 1 + (soft_size - 1) / _OUTLIER_FACTOR
            voltage_loss += (
                weight * 2 * guidance.error_scale**2 * _OUTLIER_FACTOR * math.log(outlying)
            )
            weight /= outlying
            if derive:
                rows[voltage_rows] = 0.0
                _add(rows[voltage_rows], math.sqrt(weight / soft_size), sensitivity[0])
                rows[voltage_rows, size] = math.sqrt(weight / soft_size) * error
            errors[0, voltage_rows] = error
            errors[1, voltage_rows] = math.sqrt(weight / soft_size)
            voltage_rows += 1

        # The height of v above the threshold. The model fires at the window's end at the latest.
        is_before_window = past_spike < -guidance.window - _BEFORE_WINDOW
        just_reset = (1 - steps.observer_share[n]) * is_before_window
        height = x[1] - threshold[0] + _RESET_MARGIN * just_reset
        for k in range(gate_count):
            height -= threshold[1 + k] * x[2 + k]
        fires = (is_due and height > 0) or past_spike + h > guidance.window
        is_timed = fires or (height > 0 and guidance.window > 0)
        crosses = is_due and last_height < 0 < height
        if derive and (is_timed or past_spike > -guidance.window - _BEFORE_WINDOW):
            # `row` becomes the derivatives of the height.
            for k in range(gate_count):
                _add(row, -threshold[1 + k], sensitivity[1 + k])
                row[layout.threshold_at + 1 + k] -= x[2 + k]
            row[layout.threshold_at] -= 1.0
            if not crosses:
                earlier[0] = row
                earlier[1:] = sensitivity[1:]

        # The error of timing: that of the crossing, or else the height as a time.
        rise_rate = _USUAL_RISE
        delay = past_spike * fires - height / _USUAL_RISE
        if crosses:
            overshot_share = height / (height - last_height)
            rise_rate = (height - last_height) / span
            delay = past_spike - overshot_share * span
            _back_to_crossing(
                overshot_share, height - last_height, moves, x, sensitivity, row, earlier
            )
        if is_timed:
            if fires:
                weight = steps.importance[n]
            else:
                weight = (_PREMATURE_WEIGHT + _RESET_MARGIN_WEIGHT * just_reset) * h
            mistiming = 1 + (delay / _TIMING_SCALE) ** 2
            timing_loss += weight * math.log(mistiming)
            if derive:
                factor = math.sqrt(weight / mistiming) / _TIMING_SCALE
                timing_rows += 1
                rows[len(rows) - timing_rows] = 0.0
                _add(rows[len(rows) - timing_rows], -factor / rise_rate, row)
                rows[len(rows) - timing_rows, size] = factor * delay

        x[1] = end_v
        last_height = height
        n += 1
        if fires:
            _reset(layout, p, steps.spike_current[n - 1], steps.spike_shunt[n - 1], x, sensitivity)
            last_h = 0.0
            last_height = 1.0
            n = steps.next_interval[n - 1]
    return voltage_loss, timing_loss, voltage_rows, timing_rows
