"""The compiled integrator's loop: it adapts the step, finds spikes, resets, and records samples.

A single step is taken by `exponential_step`, or by `stiff` for a cell with kinetic schemes or
coupled pools. The step size is controlled as in Hairer, Nørsett and Wanner (1993), Solving Ordinary
Differential Equations I, section II.4.
"""

import math
from typing import NamedTuple

from bio2if.reduction.dynamics import System
from bio2if.runtime.compiling import (
    Pointer,
    call,
    inlined,
    inner,
    kernel,
    pointer,
    scratch,
    shifted,
)
from bio2if.simulation.chance import chance
from bio2if.simulation.driven_field import StepPoint, call_driven_field
from bio2if.simulation.exponential_step import (
    interpolate_cubic,
    interpolate_decaying,
    try_exponential_step,
)
from bio2if.simulation.stiff import try_stiff_step
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.swings import TALLY_SIZE, start_swing, tally_step
from bio2if.units import Array

# How a call ends.
FINISHED = 0  # without a failure; the run may only have paused
RUNAWAY = 1  # V rose straight from a reset
DIVERGED = 2  # the step became too short, or V too large
STALLED = 3  # the steps stayed so short that the run would never end

SHORTEST_INTERVAL = 0.01  # ms; resets closer than this count as firing without end
_HIGHEST_VOLTAGE = 1e5  # mV; beyond it a run has diverged
_TIME_ROUNDING = 1e-9  # ms
_CROSSING_BISECTIONS = 45  # these locate a spike to 3e-14 of its step

# The control of the step size.
_FIRST_STEP = 0.01  # ms, at the start and after each reset
_LONGEST_STEP = 2.0  # ms
_SHORTEST_STEP = 1e-11  # ms; if even this fails, the run has diverged
_SAFETY = 0.9  # the next step is this share of the one that would just meet the tolerance
_MIN_FACTOR = 0.2  # a step shrinks by at most this factor
_MAX_FACTOR = 4.0  # and grows by at most this one
_STRETCH = 1.01  # a step may be this much longer, if it then reaches the end of the input's piece
# mV in one step. Gates do not act on a clamped V, so the error estimate is blind to a ramp.
_MAX_CLAMP_CHANGE = 0.05

_STEPS_PER_CALL = 10_000  # a fraction of a second, after which the caller can report or stop
# A run has stalled if both of these hold.
_STALLED_MEAN_STEP = 2e-5  # ms; a call's steps are shorter on average, at a tolerance of 1e-5
_STALLED_STEPS_LEFT = 2e7  # and the rest of the run would take more of them

# The entries of the array `solver_state`, which a run keeps between calls.
_NEXT_STEP = 0  # ms; 0 before the first call
_HELD_UNTIL = 1  # ms; the end of the latest spike
_SPIKES_SO_FAR = 2
PAUSED = 3  # 1 if the run has only paused, else 0
SWING_TALLY = 4  # from here on, the tally of `swings`
SOLVER_STATE_SIZE = SWING_TALLY + TALLY_SIZE  # the length of the array


class SpikeRule(NamedTuple):
    """What counts as a spike, and after how many a run stops.

    Attributes
    ----------
    threshold
        In mV, for a model that has no formula for it. If it is infinite, no model spikes.
    max_spikes
        The run stops after so many spikes.
    key
        The stream from which a noisy neuron draws at its spikes; see `chance`.
    """

    threshold: float
    max_spikes: int
    key: int = 0


@inlined
def _threshold_at(model: System, rule: SpikeRule, y: Pointer) -> float:
    """Return the voltage at which a state spikes."""
    if not model.threshold or rule.threshold == math.inf:
        return rule.threshold
    result = scratch()
    call(model.threshold, y, pointer(model.ion.cell.parameters), result)
    return result[0]


@inner
def _locate_spike(
    model: System, rule: SpikeRule, h: float, start: StepPoint, end: StepPoint
) -> float:
    """Return the fraction of a step of `h` ms at which V meets the threshold, by bisection."""
    y, dydt, _ = start
    y_new, dydt_new, _ = end
    threshold = _threshold_at(model, rule, y)
    threshold_moves = threshold != _threshold_at(model, rule, y_new)
    needed_variables = len(model.scales) if threshold_moves else 1
    y_middle = scratch()
    low = 0.0
    high = 1.0
    for _bisection in range(_CROSSING_BISECTIONS):
        middle = 0.5 * (low + high)
        for i in range(needed_variables):
            y_middle[i] = interpolate_cubic(y[i], h * dydt[i], y_new[i], h * dydt_new[i], middle)
        if threshold_moves:
            threshold = _threshold_at(model, rule, y_middle)
        if y_middle[0] < threshold:
            low = middle
        else:
            high = middle
    return high


@inner
def advance(
    model: System,
    stimulus: Stimulus,
    shunts: Array,
    clamp: bool,
    rule: SpikeRule,
    state: Array,
    start: float,
    duration: float,
    scale: Array,
    tolerance: float,
    times: Array,
    record: Array,
    spikes: Array,
    solver_state: Array,
) -> tuple[int, float, int, int]:
    """Advance `state` in place from the time `start` to `duration`.

    This is one kernel, since its parts share some twenty running values, which numba can keep in
    registers only within a function, and since each further kernel adds to the time to compile.

    Parameters
    ----------
    stimulus, shunts
        The two parts of an `Input`. With `clamp`, the stimulus is the voltage.
    scale
        The size against which each variable's error is measured; see `relative_error`.
    times, record
        The times to sample, and a row for each, which receives the state's first variables.
    spikes
        Receives the spike times. The run pauses if it is full.
    solver_state
        At first it has `SOLVER_STATE_SIZE` zeros. While its entry `PAUSED` is set, call again from
        the time reached.

    Returns
    -------
    The status, the time reached (later than `duration` if a spike is still being held), and the
    numbers of rows of `record` and of `spikes` that were filled.
    """
    size = len(state)
    resets = model.reset != 0
    is_stiff = len(model.ion.cell.plan) > 0 and not model.closed_form
    piece_count = len(stimulus.times)

    # The state, its derivative and its decay rates, at the start and at the end of a step.
    y = pointer(state)
    dydt = scratch()
    decay = scratch()
    y_new = scratch()
    dydt_new = scratch()
    decay_new = scratch()
    step_start = (y, dydt, decay)
    step_end = (y_new, dydt_new, decay_new)

    tally = shifted(pointer(solver_state), SWING_TALLY)
    if solver_state[_NEXT_STEP] == 0.0:
        solver_state[_NEXT_STEP] = _FIRST_STEP
        solver_state[_HELD_UNTIL] = -math.inf
        start_swing(tally, y[0])
    solver_state[PAUSED] = 0.0
    next_step = solver_state[_NEXT_STEP]
    held_until = solver_state[_HELD_UNTIL]
    earlier_spikes = int(solver_state[_SPIKES_SO_FAR])

    # Find the piece of the stimulus in which the call starts, by bisection.
    t = start
    piece = 0
    later_piece = piece_count
    while later_piece - piece > 1:
        middle = (piece + later_piece) // 2
        if stimulus.times[middle] <= t:
            piece = middle
        else:
            later_piece = middle

    status = FINISHED
    row = 0
    spike_count = 0
    steps = 0
    free_steps = 0  # those whose length the error decided, and not the end of a piece
    threshold = 0.0
    needs_derivatives = True
    level_in_dydt = 0.0  # the current and the shunt that dydt[0] was computed with
    shunt_in_dydt = 0.0
    while t < duration and earlier_spikes + spike_count < rule.max_spikes:
        if steps == _STEPS_PER_CALL or spike_count == len(spikes):
            mean_step = (t - start) / max(free_steps, 1)
            # A tighter tolerance rightly takes shorter steps.
            too_short = _STALLED_MEAN_STEP * min(1e5 * tolerance, 1) ** 0.4
            crawls = 2 * free_steps > _STEPS_PER_CALL and mean_step < too_short
            if crawls and duration - t > _STALLED_STEPS_LEFT * mean_step:
                status = STALLED
            solver_state[PAUSED] = status != STALLED
            break
        steps += 1

        # Read the input, and bring dy/dt up to date with it.
        while piece + 1 < piece_count and stimulus.times[piece + 1] <= t:
            piece += 1
            needs_derivatives |= clamp  # a jump of the voltage changes every derivative
        time_in_piece = t - stimulus.times[piece]
        slope = stimulus.slopes[piece]
        level = stimulus.values[piece] + slope * time_in_piece
        shunt_slope = 0.0
        shunt = 0.0
        if len(shunts):
            shunt_slope = shunts[1, piece]
            shunt = shunts[0, piece] + shunt_slope * time_in_piece
        drive = (clamp, level, slope, shunt, shunt_slope)
        if needs_derivatives:
            if clamp:
                y[0] = level
            call_driven_field(model, drive, 0.0, y, dydt, decay)
            threshold = _threshold_at(model, rule, y)
        elif not clamp:  # a jump of the current changes only dV/dt
            dydt[0] += (level - level_in_dydt - (shunt - shunt_in_dydt) * y[0]) / model.capacitance
            decay[0] = shunt / model.capacitance
        needs_derivatives = False
        level_in_dydt = level
        shunt_in_dydt = shunt

        # Choose the step h. It never passes the end of the piece.
        piece_end = duration
        if piece + 1 < piece_count:
            piece_end = min(piece_end, stimulus.times[piece + 1])
        if clamp and slope != 0.0:
            next_step = min(next_step, _MAX_CLAMP_CHANGE / abs(slope))
        ends_piece = t + _STRETCH * next_step >= piece_end
        h = piece_end - t if ends_piece else next_step

        # Take the step, unless a neuron is at its threshold already. `fraction` is how much of the
        # step is kept: all of it, or the part before a reset.
        fraction = 1.0
        if resets and y[0] >= threshold and dydt[0] >= 0.0:
            fraction = 0.0
            spiked = True
            if earlier_spikes + spike_count > 0:
                status = RUNAWAY
        else:
            free_steps += not ends_piece
            if is_stiff:  # its error estimate grows as h³, and the other's as h⁴
                error = try_stiff_step(model, drive, h, scale, step_start, step_end) / tolerance
                factor = _SAFETY * error ** (-1 / 3)
            else:
                error = try_exponential_step(model, drive, h, scale, step_start, step_end)
                error /= tolerance
                factor = _SAFETY / math.sqrt(math.sqrt(error))
            factor = min(max(factor, _MIN_FACTOR), _MAX_FACTOR)
            rejected = error > 1.0
            # A step that the piece's end cut short is no reason to shorten the next one.
            if rejected or not ends_piece or h * factor > next_step:
                next_step = min(h * factor, _LONGEST_STEP)
            if (rejected and next_step < _SHORTEST_STEP) or abs(y[0]) > _HIGHEST_VOLTAGE:
                status = DIVERGED
                break
            if rejected:
                continue
            was_below = y[0] < threshold or (resets and y[0] == threshold)
            threshold = _threshold_at(model, rule, y_new)
            spiked = was_below and y_new[0] >= threshold

        if spiked:
            spike_fraction = 0.0
            if fraction != 0.0:
                spike_fraction = _locate_spike(model, rule, h, step_start, step_end)
            spikes[spike_count] = t + spike_fraction * h
            spike_count += 1
            if resets:
                fraction = spike_fraction

        # Record the samples that the step has passed.
        t_new = piece_end if ends_piece and fraction == 1.0 else t + fraction * h
        while row < len(times) and times[row] < t_new:
            x = (times[row] - t) / h
            for i in range(record.shape[1]):
                record[row, i] = interpolate_decaying(
                    y[i], h * dydt[i], y_new[i], h * dydt_new[i], h * decay[i], x
                )
            row += 1
        t = t_new

        # Without a reset, the end of this step is the start of the next.
        if not (spiked and resets):
            if not (resets or clamp):
                input_change = slope * h - (shunt + shunt_slope * h) * y_new[0] + shunt * y[0]
                turned_inward = (dydt_new[0] - dydt[0]) * model.capacitance > input_change
                tally_step(tally, y_new[0], y_new[0] - y[0], h, turned_inward, spiked)
            for i in range(size):
                y[i] = y_new[i]
                dydt[i] = dydt_new[i]
                decay[i] = decay_new[i]
            level_in_dydt = level + slope * h
            shunt_in_dydt = shunt + shunt_slope * h
            continue

        # The reset takes the state at the spike, then the input's current and conductance, and a
        # random number. It gives the new state, then the ms for which that is held.
        at_spike = y_new
        after_spike = dydt_new
        for i in range(size):
            interpolated = interpolate_decaying(
                y[i], h * dydt[i], y_new[i], h * dydt_new[i], h * decay[i], fraction
            )
            at_spike[i] = interpolated if fraction > 0.0 else y[i]
        spike_shunt = shunt + shunt_slope * fraction * h
        spike_level = level + slope * fraction * h
        at_spike[size] = spike_level - spike_shunt * _threshold_at(model, rule, at_spike)
        at_spike[size + 1] = spike_shunt
        at_spike[size + 2] = chance(rule.key + earlier_spikes + spike_count)
        call(model.reset, at_spike, pointer(model.ion.cell.parameters), after_spike)
        for i in range(size):
            y[i] = after_spike[i]
        hold = after_spike[size]
        if t - held_until + hold < SHORTEST_INTERVAL:
            status = RUNAWAY
            break
        held_until = t + hold
        t = held_until
        next_step = _FIRST_STEP
        needs_derivatives = True
        while row < len(times) and times[row] < t:
            for i in range(record.shape[1]):
                record[row, i] = y[i]
            row += 1

    # A sample at the very end of the run is the final state.
    while row < len(times) and times[row] <= t + _TIME_ROUNDING and not solver_state[PAUSED]:
        for i in range(record.shape[1]):
            record[row, i] = y[i]
        row += 1
    solver_state[_NEXT_STEP] = next_step
    solver_state[_HELD_UNTIL] = held_until
    solver_state[_SPIKES_SO_FAR] = earlier_spikes + spike_count
    return status, t, row, spike_count


run = kernel(advance.py_func, _nrt=False)
"""`advance`, compiled so that Python can call it. Only kernels can call `advance` itself."""
