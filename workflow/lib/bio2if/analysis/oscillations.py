"""What a model settles to once it has stopped crossing its spike threshold: rest, or a cycle."""

import math
from typing import Literal, NamedTuple

import numpy as np

from bio2if.analysis.equilibria import CONSERVED_RATE, nearby_equilibrium, with_voltage_raised
from bio2if.analysis.rhythms import repeating_cycle
from bio2if.simulation.integrate import integrate
from bio2if.simulation.system import Model, steady_state
from bio2if.spikes import rises
from bio2if.units import Array

_AT_REST = 5e-3  # of each variable's scale, so 0.05 mV: the distance that is at an equilibrium
_PUSH = 0.5  # mV off an unstable focus, which a run would take very long to leave by itself

_FLAT = 0.05  # mV from trough to peak; a smaller oscillation is none
_SMALL = 5.0  # mV; up to this height the equilibrium inside tells where an oscillation is going
_WAVE_LEVEL = 2 / 3  # of the height, which the lesser waves of a burst or a mixed mode do not reach
_FEWEST_WAVES = 4  # give three intervals, which is the least that shows a cycle
_STEADY_HEIGHT = 0.05  # the relative change in height that a steady cycle's trend may make
_FINEST_PRECISION = 1e-4  # to which intervals can be read off a sampled trace
_POINTS_PER_CYCLE = 256  # at which a cycle's height is measured

_SAMPLE_INTERVAL = 0.02  # ms
_MAX_SAMPLES = 200_000  # a longer run is sampled less often
_SHORTEST_RUN = 30.0  # ms
_LONGEST_WATCH = 8  # times the wait before it


class QuietOutcome(NamedTuple):
    """What a model that had stopped spiking went on to do.

    Attributes
    ----------
    kind
        "cycle" and "irregular" are oscillations below the threshold. "spike" is a crossing of the
        threshold after all.
    state, elapsed
        Where the watch ended, and for a spike or an oscillation after how many ms.
    intervals
        The ms between the tallest waves of an oscillation.
    """

    kind: Literal["rest", "cycle", "irregular", "spike", "runaway"]
    state: Array
    elapsed: float = 0.0
    intervals: Array = np.zeros(0)


def watch_quiet_model(
    model: Model,
    current: float,
    state: Array,
    *,
    waited: float,
    repeat_duration: float,
    precision: float,
    threshold: float | None = None,
) -> QuietOutcome:
    """Follow a model that has not spiked for `waited` ms until it rests, repeats itself or spikes.

    A cycle has to repeat over `repeat_duration` ms, with intervals that agree to `precision`.
    `threshold` replaces a cell's own. Each run is twice as long as the one before.
    """
    longest_watch = _LONGEST_WATCH * waited
    run_duration = max(_SHORTEST_RUN, 2 * repeat_duration)
    elapsed = 0.0
    was_pushed = False
    is_fading = True
    wave_times = np.zeros(0)
    while elapsed < longest_watch:
        equilibrium = nearby_equilibrium(model, current, state, _AT_REST)
        if equilibrium is not None:
            leading = max(equilibrium.eigenvalues, key=lambda value: value.real)
            if leading.real < CONSERVED_RATE:
                return QuietOutcome("rest", state)
            if leading.imag and not was_pushed:
                state = with_voltage_raised(state, _PUSH)
                was_pushed = True
        run = integrate(
            model,
            current,
            run_duration,
            initial=state,
            record_interval=max(_SAMPLE_INTERVAL, run_duration / _MAX_SAMPLES),
            voltage_only=True,
            threshold=threshold,
            max_spikes=1,
        )
        state = run.final_state
        elapsed += run.end
        if run.runaway or run.diverged:
            return QuietOutcome("runaway", state)
        if len(run.spike_time):
            return QuietOutcome("spike", state, elapsed)
        run_duration = min(2 * run_duration, longest_watch / 2)

        V = run.states[:, 0]
        wave_times = _tall_wave_times(run.time, V)
        if len(wave_times) < _FEWEST_WAVES:
            continue
        intervals = np.diff(wave_times)
        cycle = repeating_cycle(intervals, max(precision, _FINEST_PRECISION), repeat_duration)
        growth = _growth_rate(run.time, V, wave_times, 1 if cycle is None else len(cycle))
        linear_growth = _linear_growth_rate(model, current, V)
        # Near a Hopf point the height settles slowly, but where it is going is known long before:
        # it levels off if it grows more slowly than a tiny oscillation would.
        levels_off = growth < linear_growth / 2
        if levels_off and linear_growth < 0:
            return QuietOutcome("rest", state)
        trend_duration = run.end if levels_off else waited + elapsed
        if cycle is not None and abs(growth) * trend_duration < _STEADY_HEIGHT:
            return QuietOutcome("cycle", state, elapsed, cycle)
        is_fading = linear_growth < 0 and growth < 0
    if len(wave_times) < _FEWEST_WAVES or is_fading:
        return QuietOutcome("rest", state)
    return QuietOutcome("irregular", state, elapsed, np.diff(wave_times))


def _tall_wave_times(time: Array, V: Array) -> Array:
    """Return the times at which V rises through `_WAVE_LEVEL` of its whole height."""
    height = np.ptp(V)
    if height < _FLAT:
        return np.zeros(0)
    above_level = V - (V.min() + _WAVE_LEVEL * height)
    samples = rises(above_level, 0.0)
    before = above_level[samples]
    after = above_level[samples + 1]
    return time[samples] + (time[1] - time[0]) * before / (before - after)


def _growth_rate(time: Array, V: Array, wave_times: Array, waves_per_cycle: int) -> float:
    """Return the exponential rate per ms at which V's sd grows from the first cycle to the last."""
    first = (len(wave_times) - 1) % waves_per_cycle
    last = len(wave_times) - 1 - waves_per_cycle
    first_sd = _sd_between(time, V, wave_times[first], wave_times[first + waves_per_cycle])
    last_sd = _sd_between(time, V, wave_times[last], wave_times[last + waves_per_cycle])
    return math.log(last_sd / first_sd) / (wave_times[last] - wave_times[first])


def _sd_between(time: Array, V: Array, start: float, stop: float) -> float:
    phases = np.arange(_POINTS_PER_CYCLE) / _POINTS_PER_CYCLE
    return np.interp(start + phases * (stop - start), time, V).std()


def _linear_growth_rate(model: Model, current: float, V: Array) -> float:
    """Return the largest real part of an eigenvalue inside a small oscillation; else NaN."""
    if np.ptp(V) > _SMALL:
        return math.nan
    radius = _SMALL / 10  # a voltage's scale is 10 mV
    centre = nearby_equilibrium(model, current, steady_state(model, V.mean()), radius)
    return math.nan if centre is None else float(centre.eigenvalues.real.max())
