"""Simulation on plain arrays, for analyses and fits that run a model many times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bio2if.errors import InputError, require_finite
from bio2if.limits import MAX_DURATION, MAX_SAMPLES
from bio2if.reduction.dynamics import FRACTION_SCALE, RELATIVE_SCALE, System, dynamics
from bio2if.reduction.fast_form import FastForm, compile_ion_current
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation import stepper, swings
from bio2if.simulation.conductances import NO_SHUNT, Input
from bio2if.simulation.stimuli import Stimulus, constant
from bio2if.simulation.swings import Swings
from bio2if.simulation.system import Model, initial_state, state_units, system
from bio2if.units import Array

TOLERANCE = 1e-5  # the default error of a step, as a share of each variable's `error_scale`
_GATE_ERROR_SCALE = 0.1  # a gate's error is measured against this, as a voltage's against 10 mV
_POOL_ERROR_FLOOR = 1e-2  # of a pool's first value: below it, the pool's error is not relative
_SMALLEST_POOL = 1e-12  # added to that floor, for a pool that starts empty
_SPIKES_PER_CALL = 1024  # the stepper pauses when its buffer of spike times is full
_SAMPLE_ROUNDING = 1e-6  # of an interval: a sample that overshoots the end by less is kept
_NO_SPIKE_LIMIT = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Trajectory:
    """The outcome of `integrate`.

    Attributes
    ----------
    time, states
        The times of the samples in ms, and the state at each as a row.
    spike_time
        The time of each spike, in ms.
    final_state, end
        Where and when the run stopped: early after `max_spikes`, a runaway or a divergence.
    runaway
        Whether V rose again straight from a reset. With no spike duration the run stops there.
    diverged, stalled
        Whether the solver gave up, and whether that was because its steps stayed too short.
    hold
        The ms that are left of a spike at the end.
    uncounted
        A cell's large oscillations that its threshold did not count as spikes.
    """

    time: Array
    states: Array
    spike_time: Array
    final_state: Array
    end: float
    runaway: bool = False
    diverged: bool = False
    stalled: bool = False
    hold: float = 0.0
    uncounted: Swings = swings.NO_SWINGS


def integrate(
    model: Model,
    stimulus: Input | Stimulus | float,
    duration: float,
    *,
    initial: ArrayLike | None = None,
    record_interval: float | None = None,
    voltage_only: bool = False,
    threshold: float | None = None,
    max_spikes: int | None = None,
    clamp: bool = False,
    tolerance: float = TOLERANCE,
    form: FastForm | None = None,
    hold: float = 0.0,
    report: Callable[[float], None] | None = None,
    code: System | None = None,
    key: int = 0,
) -> Trajectory:
    """Run a model with the compiled integrator. Failures are flags of the result, not errors.

    Parameters
    ----------
    stimulus
        The applied current, alone or with conductances, or the voltage if `clamp` is set.
    record_interval
        The ms between samples; None records nothing but spikes.
    voltage_only
        Whether to record V alone, and not the whole state.
    threshold
        The spike threshold of a biophysical cell, if not its own. A neuron's is V_max.
    max_spikes
        The run stops after so many spikes.
    tolerance
        The error allowed in a step: times 10 mV for a voltage, times 0.1 for a gate, and relative
        for a pool.
    form
        A neuron's fast form, to stand in for its closed form.
    hold
        The ms for which a spike still holds the initial state.
    report
        Receives the fraction done, now and then.
    code
        The result of ``system(model)``. A caller of many short runs saves time by keeping it.
    key
        The stream from which a noisy neuron draws at its spikes; see `chance`.
    """
    code = code or system(model)
    if form is not None and code.closed_form:
        code = code._replace(fast=compile_ion_current(form, tuple(state_units(model))))
    state = starting_state(model, initial, len(code.scales))
    rule = spike_rule_of(model, threshold, max_spikes)._replace(key=key)
    if clamp:
        rule = rule._replace(threshold=np.inf)
    times = sample_times(duration, record_interval)
    return _step_to_the_end(
        code,
        as_input(stimulus),
        rule,
        state,
        times,
        record=np.empty((len(times), 1 if voltage_only else len(state))),
        start=float(hold),
        duration=duration,
        clamp=bool(clamp),
        tolerance=float(tolerance),
        report=report,
    )


def _step_to_the_end(
    code: System,
    drive: Input,
    rule: stepper.SpikeRule,
    state: Array,
    times: Array,
    *,
    record: Array,
    start: float,
    duration: float,
    clamp: bool,
    tolerance: float,
    report: Callable[[float], None] | None,
) -> Trajectory:
    """Call the stepper until it is done. It pauses often, so that a run can be interrupted."""
    scale = error_scale(code, state)
    solver_state = np.zeros(stepper.SOLVER_STATE_SIZE)
    status = stepper.FINISHED
    spikes = []
    t = start
    rows = int(np.searchsorted(times, start))
    record[:rows] = state[: record.shape[1]]  # the samples within a spike that is still held
    while True:
        stop_if_abandoned()
        spike_buffer = np.empty(_SPIKES_PER_CALL)
        call_status, t, new_rows, new_spikes = stepper.run(
            code,
            drive.current,
            drive.shunt,
            clamp,
            rule,
            state,
            t,
            float(duration),
            scale,
            tolerance,
            times[rows:],
            record[rows:],
            spike_buffer,
            solver_state,
        )
        spikes.append(spike_buffer[:new_spikes])
        rows += new_rows
        if call_status != stepper.FINISHED:
            status = call_status
        if not solver_state[stepper.PAUSED]:
            break
        if report:
            report(t / duration)
    return Trajectory(
        time=times[:rows],
        states=record[:rows],
        spike_time=np.concatenate(spikes),
        final_state=state,
        end=min(t, duration),
        runaway=status == stepper.RUNAWAY,
        diverged=status in (stepper.DIVERGED, stepper.STALLED),
        stalled=status == stepper.STALLED,
        hold=max(t - duration, 0.0),
        uncounted=swings.uncounted_swings(solver_state[stepper.SWING_TALLY :]),
    )


def spike_rule_of(
    model: Model, threshold: float | None, max_spikes: int | None = None
) -> stepper.SpikeRule:
    """Return what counts as a spike. Only a model without a reset takes another `threshold`."""
    model_dynamics = dynamics(model)
    if threshold is None or model_dynamics.resets:
        threshold = model_dynamics.spike_threshold
    limit = _NO_SPIKE_LIMIT if max_spikes is None else int(max_spikes)
    return stepper.SpikeRule(require_finite("threshold", threshold), limit)


def sample_times(duration: float, interval: float | None) -> Array:
    """Return 0, `interval`, ... up to `duration`, or no times for an interval of None."""
    if require_finite("duration", duration, above=0) > MAX_DURATION:
        raise InputError(f"duration may be at most {MAX_DURATION:g} ms, not {duration:g}")
    if interval is None:
        return np.zeros(0)
    intervals = duration / require_finite("record_interval", interval, above=0)
    count = np.floor(intervals + _SAMPLE_ROUNDING) + 1
    if count > MAX_SAMPLES:
        raise InputError(
            f"{duration:g} ms recorded every {interval:g} ms exceeds {MAX_SAMPLES:,} samples; "
            "shorten the duration or lengthen record_interval"
        )
    return np.minimum(np.arange(int(count)) * float(interval), duration)


def starting_state(model: Model, initial: ArrayLike | None, size: int) -> Array:
    """Return a copy of `initial`, which must have `size` values, or the model's default state."""
    state = initial_state(model) if initial is None else np.array(initial, dtype=float)
    if state.shape != (size,):
        raise InputError(f"the initial state takes {size} values, not shape {state.shape}")
    return state


def error_scale(code: System, state: Array) -> Array:
    """Return the size against which each variable's error is measured, in a run from `state`.

    A pool's entry is negative, which asks for a relative error; see `driven_field.relative_error`.
    """
    absolute_scale = np.where(code.scales == FRACTION_SCALE, _GATE_ERROR_SCALE, code.scales)
    negative_floor = -_POOL_ERROR_FLOOR * np.abs(state) - _SMALLEST_POOL
    return np.where(code.scales == RELATIVE_SCALE, negative_floor, absolute_scale)


def as_input(stimulus: Input | Stimulus | float) -> Input:
    """Return a constant current, a stimulus or an `Input` as an `Input`."""
    if isinstance(stimulus, Input):
        return stimulus
    if isinstance(stimulus, Stimulus):
        return Input(stimulus, NO_SHUNT)
    return Input(constant(stimulus), NO_SHUNT)
