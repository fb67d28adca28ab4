"""The compiled integrator: adaptive exponential Runge-Kutta, with spikes and resets.

The scheme is Krogstad's (2005) fourth-order one. Each gate's decay toward its steady state is
integrated exactly, so gates that become very fast at extreme voltages do not shrink the step.
The derivative at the step's end gives a third-order error estimate, and starts the next step.
"""

import math
from typing import NamedTuple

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
from bio2if.simulation import swings
from bio2if.simulation.chance import chance
from bio2if.simulation.driven_field import StepInput, driven_field, relative_error, shared_field
from bio2if.simulation.stiff import attempt as stiff_attempt
from bio2if.simulation.stimuli import Stimulus
from bio2if.simulation.swings import follow, restart
from bio2if.simulation.system import System
from bio2if.units import Array

FINISHED, RUNAWAY, DIVERGED, STALLED = range(4)
SHORTEST_INTERVAL = 0.01  # ms; resets closer than this count as firing without end
_LONGEST_STEP = 2.0  # ms
_SHORTEST_STEP = 1e-11  # ms
_HIGHEST_VOLTAGE = 1e5  # mV
_STEPS_A_CALL = 10_000  # a fraction of a second, after which the caller can report or stop
# A run stalls if a call's steps are this short on average, in ms at the default tolerance, and it
# would take more than so many of them.
_CRAWL, _ENDLESS = 2e-5, 2e7

# What a run keeps between calls: its step (0 at first), the end of its latest hold, its spikes so
# far, 1 if it has only paused, and the tally of `swings`.
STEP, HELD_UNTIL, SPIKES, PAUSED, SWINGS = range(5)
NOTES = SWINGS + swings.SIZE


class Spiking(NamedTuple):
    """A run ends after `most` spikes. `threshold` is for a model that states none of its own."""

    threshold: float
    most: int
    key: int = 0  # the stream of `chance`


@inlined
def _phi(z: float) -> tuple[float, float, float]:
    """Return the exponential integrators' phi_1, phi_2 and phi_3."""
    if abs(z) < 0.1:
        p3 = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040 + z / 40320))))
        p2 = 0.5 + z * p3
        return 1 + z * p2, p2, p3
    inverse = 1 / z
    p1 = (math.exp(z) - 1) * inverse
    p2 = (p1 - 1) * inverse
    return p1, p2, (p2 - 0.5) * inverse


@inner
def _attempt(
    model: System,
    drive: StepInput,
    h: float,
    scale: Array,
    old: tuple[Pointer, Pointer, Pointer],
    new: tuple[Pointer, Pointer, Pointer],
) -> float:
    """Step from `old` = (y, f, rate) into `new`; return the largest error over its scale."""
    y, f, rate = old
    u, g, new_rate = new
    size = len(scale)
    half2, p1, p2, p3 = scratch(), scratch(), scratch(), scratch()
    first, d2, d3, d4 = scratch(), scratch(), scratch(), scratch()
    for i in range(size):
        half1, half2[i], _ = _phi(-0.5 * h * rate[i])
        p1[i], p2[i], p3[i] = _phi(-h * rate[i])
        u[i] = first[i] = y[i] + 0.5 * h * half1 * f[i]
    # Each d is the change, since the step's start, of the part of dy/dt that is not the decay.
    for stage in range(4):
        driven_field(model, drive, 0.5 * h if stage < 2 else h, u, g, new_rate)
        if stage == 0:
            for i in range(size):
                d2[i] = g[i] - f[i] + rate[i] * (u[i] - y[i])
                u[i] = first[i] + h * half2[i] * d2[i]
        elif stage == 1:
            for i in range(size):
                d3[i] = g[i] - f[i] + rate[i] * (u[i] - y[i])
                u[i] = y[i] + h * (p1[i] * f[i] + 2 * p2[i] * d3[i])
        elif stage == 2:
            for i in range(size):
                d4[i] = g[i] - f[i] + rate[i] * (u[i] - y[i])
                middle = (2 * p2[i] - 4 * p3[i]) * (d2[i] + d3[i])
                u[i] = y[i] + h * (p1[i] * f[i] + middle + (4 * p3[i] - p2[i]) * d4[i])
    worst = 0.0
    for i in range(size):
        d5 = g[i] - f[i] + rate[i] * (u[i] - y[i])
        error = h * (4 * p3[i] - p2[i]) * (d5 - d4[i])
        worst = max(worst, relative_error(error, scale[i], y[i], u[i]))
    return worst


@inner
def _between(a: float, da: float, b: float, db: float, s: float) -> float:
    """Interpolate a cubic at the fraction `s` of a step, from values and slopes per step."""
    return a + s * (b - a) + s * (1 - s) * ((1 - s) * (da - (b - a)) - s * (db - (b - a)))


@inner
def _sample(a: float, da: float, b: float, db: float, decay: float, s: float) -> float:
    """Do what `_between` does, exactly for a variable that decays by exp(-decay) in the step."""
    if decay < 0.1:
        return _between(a, da, b, db, s)
    p1, p2, p3 = _phi(-decay)
    rest, bend = b - a - p1 * da, 0.0
    if decay < 30.0:  # the end slope of a still faster gate is rounding noise
        bend = ((db - da + decay * (b - a)) * p2 - rest) / (p2 - 2 * p3)
    q1, q2, q3 = _phi(-decay * s)
    return a + s * (q1 * da + s * (q2 * (rest - 2 * bend * p3) / p2 + 2 * s * q3 * bend))


@inlined
def _threshold(model: System, spiking: Spiking, y: Pointer) -> float:
    """Return the voltage at which a state spikes. An infinite threshold stops all spikes."""
    if not model.threshold or spiking.threshold == math.inf:
        return spiking.threshold
    out = scratch()
    call(model.threshold, y, pointer(model.ion.cell.parameters), out)
    return out[0]


@inner
def _crossing(
    model: System, spiking: Spiking, h: float, y: Pointer, f: Pointer, u: Pointer, g: Pointer
) -> float:
    """Return the fraction of the step from (y, f) to (u, g) at which V meets the threshold."""
    low, high, x, level = 0.0, 1.0, scratch(), _threshold(model, spiking, y)
    moves = level != _threshold(model, spiking, u)
    for _ in range(45):
        middle = 0.5 * (low + high)
        for i in range(len(model.scales) if moves else 1):
            x[i] = _between(y[i], h * f[i], u[i], h * g[i], middle)
        below = x[0] < (_threshold(model, spiking, x) if moves else level)
        low, high = (middle, high) if below else (low, middle)
    return high


@inner
def advance(
    model: System,
    stimulus: Stimulus,
    shunts: Array,
    clamp: bool,
    spiking: Spiking,
    state: Array,
    start: float,
    duration: float,
    scale: Array,
    tolerance: float,
    times: Array,
    record: Array,
    spikes: Array,
    notes: Array,
) -> tuple[int, float, int, int]:
    """Advance `state` in place from `start` to `duration`, filling `record` at `times`.

    `shunts` are the values and slopes of a conductance on the stimulus's pieces, if it has rows.
    A positive entry of `scale` is the size against which a variable's error is measured. A
    negative one asks for a relative error, with that much as the floor.

    `notes` starts as `NOTES` zeros. While it says PAUSED, call again from the time reached.

    Returns the status, the time reached (later than `duration` if a spike is still being held),
    and the numbers of rows of `record` and of `spikes` that were filled.
    """
    size, resets = len(state), model.reset != 0
    y, f, rate = pointer(state), scratch(), scratch()
    u, g, new_rate = scratch(), scratch(), scratch()
    tally, earlier = shifted(pointer(notes), SWINGS), int(notes[SPIKES])
    if notes[STEP] == 0.0:
        notes[STEP], notes[HELD_UNTIL] = 0.01, -math.inf
        restart(tally, y[0])
    t, h, held_until, status = start, notes[STEP], notes[HELD_UNTIL], FINISHED
    implicit = len(model.ion.cell.plan) > 0 and not model.closed_form
    row, count, steps, own_steps, piece, beyond = 0, 0, 0, 0, 0, len(stimulus.times)
    while beyond - piece > 1:
        middle = (piece + beyond) // 2
        piece, beyond = (middle, beyond) if stimulus.times[middle] <= t else (piece, middle)
    stale, applied, shunted, top, notes[PAUSED] = True, 0.0, 0.0, 0.0, 0.0
    while t < duration and earlier + count < spiking.most:
        if steps == _STEPS_A_CALL or count == len(spikes):
            pace = (t - start) / max(own_steps, 1)
            crawls = (
                2 * own_steps > _STEPS_A_CALL and pace < _CRAWL * min(1e5 * tolerance, 1) ** 0.4
            )
            if crawls and duration - t > _ENDLESS * pace:
                status = STALLED
            notes[PAUSED] = status != STALLED
            break
        steps += 1
        while piece + 1 < len(stimulus.times) and stimulus.times[piece + 1] <= t:
            piece += 1
            stale |= clamp
        slope = stimulus.slopes[piece]
        level = stimulus.values[piece] + slope * (t - stimulus.times[piece])
        shunt_slope = shunts[1, piece] if len(shunts) else 0.0
        shunt = shunts[0, piece] + shunt_slope * (t - stimulus.times[piece]) if len(shunts) else 0.0
        drive = (clamp, level, slope, shunt, shunt_slope)
        if stale:
            if clamp:
                y[0] = level
            shared_field(model, drive, 0.0, y, f, rate)
            top = _threshold(model, spiking, y)
        elif not clamp:
            f[0] += (level - applied - (shunt - shunted) * y[0]) / model.capacitance
            rate[0] = shunt / model.capacitance
        stale, applied, shunted = False, level, shunt

        stop = duration
        if piece + 1 < len(stimulus.times):
            stop = min(stop, stimulus.times[piece + 1])
        if clamp and slope != 0.0:  # gates do not act on a clamped V, which blinds the estimate
            h = min(h, 0.05 / abs(slope))
        arrives = t + 1.01 * h >= stop
        step = stop - t if arrives else h
        fraction, spiked = 1.0, False
        if resets and y[0] >= top and f[0] >= 0.0:
            fraction, spiked = 0.0, True
            if earlier + count > 0:
                status = RUNAWAY
        else:
            old, new = (y, f, rate), (u, g, new_rate)
            own_steps += not arrives
            if implicit:
                error = stiff_attempt(model, drive, step, scale, old, new) / tolerance
                factor = min(max(0.9 * error ** (-1 / 3), 0.2), 4.0)
            else:
                error = _attempt(model, drive, step, scale, old, new) / tolerance
                factor = min(max(0.9 / math.sqrt(math.sqrt(error)), 0.2), 4.0)
            if error > 1.0 or not arrives or step * factor > h:
                h = min(step * factor, _LONGEST_STEP)
            if (error > 1.0 and h < _SHORTEST_STEP) or abs(y[0]) > _HIGHEST_VOLTAGE:
                status = DIVERGED
                break
            if error > 1.0:
                continue
            below, top = y[0] < top or (resets and y[0] == top), _threshold(model, spiking, u)
            spiked = below and u[0] >= top

        if spiked:
            where = fraction and _crossing(model, spiking, step, y, f, u, g)
            spikes[count] = t + where * step
            count += 1
            if resets:
                fraction = where
        reached = stop if arrives and fraction == 1.0 else t + fraction * step
        while row < len(times) and times[row] < reached:
            s = (times[row] - t) / step
            for i in range(record.shape[1]):
                record[row, i] = _sample(y[i], step * f[i], u[i], step * g[i], step * rate[i], s)
            row += 1
        t = reached
        if not (spiked and resets):
            if not (resets or clamp):
                push = slope * step - (shunt + shunt_slope * step) * u[0] + shunt * y[0]
                inward = (g[0] - f[0]) * model.capacitance > push
                follow(tally, u[0], u[0] - y[0], step, inward, spiked)
            for i in range(size):
                y[i], f[i], rate[i] = u[i], g[i], new_rate[i]
            applied, shunted = level + slope * step, shunt + shunt_slope * step
            continue

        for i in range(size):
            moved = _sample(y[i], step * f[i], u[i], step * g[i], step * rate[i], fraction)
            u[i] = moved if fraction > 0.0 else y[i]
        u[size + 1] = shunt + shunt_slope * fraction * step
        u[size] = level + slope * fraction * step - u[size + 1] * _threshold(model, spiking, u)
        u[size + 2] = chance(spiking.key + earlier + count)
        call(model.reset, u, pointer(model.ion.cell.parameters), g)
        for i in range(size):
            y[i] = g[i]
        hold = g[size]
        if t - held_until + hold < SHORTEST_INTERVAL:
            status = RUNAWAY
            break
        held_until = t + hold
        t, h, stale = held_until, 0.01, True
        while row < len(times) and times[row] < t:
            for i in range(record.shape[1]):
                record[row, i] = y[i]
            row += 1
    while row < len(times) and times[row] <= t + 1e-9 and not notes[PAUSED]:
        for i in range(record.shape[1]):
            record[row, i] = y[i]
        row += 1
    notes[STEP], notes[HELD_UNTIL], notes[SPIKES] = h, held_until, earlier + count
    return status, t, row, count


run = kernel(advance.py_func, _nrt=False)
"""`advance`, for Python to call."""
