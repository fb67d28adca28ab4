"""Simulation on plain arrays, for analyses and fits that run a model many times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bio2if.errors import InputError, finite
from bio2if.limits import MAX_DURATION, MAX_SAMPLES
from bio2if.reduction.dynamics import FRACTION, RELATIVE, dynamics
from bio2if.reduction.fast_form import FastForm, compile_ion_current
from bio2if.runtime.threads import stop_if_abandoned
from bio2if.simulation import stepper, swings
from bio2if.simulation.conductances import NO_SHUNT, Input
from bio2if.simulation.stimuli import Stimulus, constant
from bio2if.simulation.swings import Swings
from bio2if.simulation.system import Model, System, initial_state, state_units, system
from bio2if.units import Array

TOLERANCE = 1e-5
SPIKES_A_CALL = 1024


@dataclass(frozen=True)
class Trajectory:
    """The outcome of `integrate`.

    Attributes
    ----------
    time, states
        The samples, one state a row.
    final_state, end
        Where and when the run stopped: early after `max_spikes`, a runaway or a divergence.
    runaway
        Whether V rose again straight from a reset. With no spike duration the run stops there.
    diverged, stalled
        Whether the solver gave up, and whether that was because its steps stayed too short.
    hold
        The ms that are left of a spike at the end.
    uncounted
        A cell's large oscillations that its threshold did not count.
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
    uncounted: Swings = swings.NONE


def spiking_rule(model: Model, threshold: float | None, most: int | None = None) -> stepper.Spiking:
    """Return what counts as a spike. Only a model without a reset takes another `threshold`."""
    own, limit = dynamics(model), np.iinfo(np.int64).max if most is None else int(most)
    usual = threshold is None or own.resets
    return stepper.Spiking(finite("threshold", own.spike_threshold if usual else threshold), limit)


def sample_times(duration: float, interval: float | None) -> Array:
    """Return 0, `interval`, ... up to `duration`, or no times for an interval of None."""
    if finite("duration", duration, above=0) > MAX_DURATION:
        raise InputError(f"duration may be at most {MAX_DURATION:g} ms, not {duration:g}")
    if interval is None:
        return np.zeros(0)
    count = np.floor(duration / finite("record_interval", interval, above=0) + 1e-6) + 1
    if count > MAX_SAMPLES:
        raise InputError(
            f"{duration:g} ms recorded every {interval:g} ms exceeds {MAX_SAMPLES:,} samples; "
            "shorten the duration or lengthen record_interval"
        )
    return np.minimum(np.arange(int(count)) * float(interval), duration)


def starting_state(model: Model, initial: ArrayLike | None, size: int) -> Array:
    """Return a fresh copy of `initial`, checked, or the model's default state."""
    state = initial_state(model) if initial is None else np.array(initial, dtype=float)
    if state.shape != (size,):
        raise InputError(f"the initial state takes {size} values, not shape {state.shape}")
    return state


def error_scale(code: System, state: Array) -> Array:
    """Return the size against which each variable's error is measured, as the stepper takes it."""
    scale = np.where(code.scales == FRACTION, 0.1, code.scales)
    return np.where(code.scales == RELATIVE, -1e-2 * np.abs(state) - 1e-12, scale)


def as_input(stimulus: Input | Stimulus | float) -> Input:
    """Return any input as a current and a shunt."""
    if isinstance(stimulus, Input):
        return stimulus
    return Input(stimulus if isinstance(stimulus, Stimulus) else constant(stimulus), NO_SHUNT)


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
        The time between samples; None records nothing but spikes.
    threshold
        The spike threshold of a biophysical cell, if not its own. A neuron's is V_max.
    tolerance
        The error allowed in a step: times 10 mV for voltages, absolute for gates over 10,
        relative for pools.
    form
        A neuron's fast form, to stand in for its closed form.
    hold
        The ms for which a spike still holds the initial state.
    report
        Receives the fraction done, now and then.
    code
        The model from `system`, which spares a caller of many short runs its making.
    key
        The stream from which a noisy neuron draws at its spikes.
    """
    code = code or system(model)
    if form is not None and code.closed_form:
        code = code._replace(fast=compile_ion_current(form, tuple(state_units(model))))
    state = starting_state(model, initial, len(code.scales))
    scale = error_scale(code, state)
    rule = spiking_rule(model, threshold, max_spikes)._replace(key=key)
    if clamp:
        rule = rule._replace(threshold=np.inf)
    times = sample_times(duration, record_interval)
    record = np.empty((len(times), 1 if voltage_only else len(state)))
    t, notes, spikes, status = float(hold), np.zeros(stepper.NOTES), [], stepper.FINISHED
    rows = int(np.searchsorted(times, t))
    record[:rows] = state[: record.shape[1]]
    given = (code, *as_input(stimulus), bool(clamp), rule, state)
    while True:
        stop_if_abandoned()
        found, span = np.empty(SPIKES_A_CALL), (t, float(duration), scale, float(tolerance))
        outcome, t, filled, count = stepper.run(
            *given, *span, times[rows:], record[rows:], found, notes
        )
        spikes.append(found[:count])
        status, rows = outcome or status, rows + filled
        if not notes[stepper.PAUSED]:
            break
        if report:
            report(t / duration)
    return Trajectory(
        times[:rows],
        record[:rows],
        np.concatenate(spikes),
        state,
        min(t, duration),
        runaway=status == stepper.RUNAWAY,
        diverged=status in (stepper.DIVERGED, stepper.STALLED),
        stalled=status == stepper.STALLED,
        hold=max(t - duration, 0.0),
        uncounted=swings.summed(notes[stepper.SWINGS :]),
    )
