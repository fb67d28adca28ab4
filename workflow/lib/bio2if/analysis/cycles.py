"""Limit cycles: one turn of a hybrid cycle, and the bifurcation in which a cycle ends."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bio2if.analysis import edge, ends
from bio2if.analysis.ends import CycleEnd
from bio2if.analysis.equilibria import Equilibrium, equilibria, state_scale
from bio2if.analysis.excitability import Excitability
from bio2if.analysis.firing import Firing, FiringProbe, steady_firing
from bio2if.analysis.first_firing import NeverSpikes
from bio2if.reduction.base import Neuron
from bio2if.reduction.dynamics import dynamics
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model, derivatives, resets
from bio2if.units import Array

Family = Callable[[float], tuple[Model, float]]
"""A model and its applied current, for each value of a bifurcation parameter."""

_NEAR, _FAR = 1e-5, 1e-3  # distances from an end, as shares of the range that was searched
_SHRINKS = 0.3  # what tends to 0 at an end is at least this much smaller near it than far from it
_TOLERANCE = 1e-9
_MOST_TRIALS = 100


def reset_state(neuron: Neuron) -> Array:
    """Return the state to which a spike resets a two-timescale neuron with V_s at V_max."""
    s = neuron.structure
    return np.array([s.V_r, s.reset_retention[0] * s.V_max + s.reset_offset[0]])


def hybrid_cycle(neuron: Neuron, current: float, initial: Array | None = None) -> Trajectory:
    """Return one turn of steady firing, from a reset to the spike that closes the cycle."""
    firing = steady_firing(neuron, current, initial)
    if not firing.spiking:
        does = "only oscillates below V_max" if firing.fires else f"is {firing.pattern}"
        raise NeverSpikes(f"the neuron has no cycle at {current:g} µA/cm²: it {does}")
    period = float(firing.intervals.sum())
    after_spike = integrate(neuron, current, 2 * period, initial=firing.state, max_spikes=1)
    length = (period - neuron.structure.spike_duration) * 2
    return integrate(
        neuron.with_structure(spike_duration=0.0),
        current,
        length,
        initial=after_spike.final_state,
        record_interval=min(0.01, length / 2000),
        max_spikes=len(firing.intervals),
    )


def has_one_orbit(model: Model) -> bool:
    """Tell whether every spike resets a neuron to the same state. It has no fold of cycles then."""
    return dynamics(model).fixed_reset is not None


def _settled(model: Model, current: float, start: Array, spikes_only: bool) -> Firing:
    probe = FiringProbe(model, precision=1e-6, most_spikes=60, spikes_only=spikes_only)
    if spikes_only and (reset := dynamics(model).fixed_reset) is not None:
        run = integrate(
            model, current, probe.patience, initial=reset, max_spikes=1, tolerance=_TOLERANCE
        )
        if len(run.spike_time) and run.spike_time[0] > 0:
            return Firing("tonic", np.array([run.end + run.hold]), reset, periodic=True)
        return Firing("silent", np.zeros(0), run.final_state)
    return probe(current, start)


def _turn(model: Model, current: float, firing: Firing) -> Array:
    """Return the states of one cycle, up to its last spike if it resets."""
    period = float(firing.intervals.sum())
    spikes = len(firing.intervals) if resets(model) and firing.counted else None
    run = partial(integrate, model, current, initial=firing.state, tolerance=_TOLERANCE)
    return run(1.01 * period, record_interval=period / 5000, max_spikes=spikes).states


def _multiplier(model: Model, current: float, firing: Firing) -> complex:
    """Return the largest multiplier of a stable cycle, from runs that start beside it."""
    state, period = firing.state, float(firing.intervals.sum())
    hybrid = resets(model) and firing.counted
    spikes, duration = (len(firing.intervals), 2 * period) if hybrid else (None, period)
    scale, identity = state_scale(model, state), np.eye(len(state))
    run = partial(integrate, model, current, duration, max_spikes=spikes, tolerance=1e-11)
    starts = [state, *(state - 1e-7 * scale * identity)]
    reached = np.array([run(initial=start).final_state for start in starts])
    matrix = ((reached[0] - reached[1:]) / scale).T / 1e-7
    if not hybrid:
        flow = derivatives(model, reached[0], current) / scale
        matrix = (identity - np.outer(flow, flow) / (flow @ flow)) @ matrix
    return complex(max(np.linalg.eigvals(np.nan_to_num(matrix)), key=abs))


def _saddles(model: Model, current: float) -> list[Equilibrium]:
    return [point for point in equilibria(model, current) if point.saddle]


def _distance(model: Model, states: Array, point: Equilibrium) -> float:
    return float((np.abs(states - point.state) / state_scale(model, point.state)).max(axis=1).min())


def _named(family: Family, end: float, width: float, last: Firing) -> CycleEnd:
    """Name the end of the `last` firing from two orbits before it, on the side of `width`."""
    (model, current), period = family(end), 1000 / last.rate
    saddles, (beyond, level) = _saddles(model, current), family(end - width * _FAR)
    if len(born := _saddles(beyond, level)) > len(saddles):
        orbit = _turn(model, current, last)
        if any(_distance(beyond, orbit, one) < 0.2 for one in born):  # born on the orbit
            return CycleEnd("SNIC", end, math.inf)
    places = [family(end + width * distance) for distance in (_NEAR, _FAR)]
    near, far = cycles = [_settled(*place, last.state, last.counted) for place in places]
    found = CycleEnd("undetermined", end, period)
    if not (near.fires and far.fires):
        return found
    turns = [_turn(*place, cycle) for place, cycle in zip(places, cycles, strict=True)]
    saddles.sort(key=lambda one: _distance(model, turns[0], one))
    lengthening = float(near.intervals.max() - far.intervals.max())
    if saddles:
        growth = lengthening * saddles[0].leading[0] / math.log(_FAR / _NEAR)
        found = replace(found, growth=growth, saddle=saddles[0])
    if not near.counted and np.ptp(turns[0][:, 0]) < 1.0:
        point = ends.hopf_end(model, float(turns[0][:, 0].mean()))
        return replace(found, kind="Hopf") if point else found
    if last.counted and has_one_orbit(model):
        horizon = 3 * period + 20
        alive, dead = (edge.runner(*family(end + side * width * _FAR), horizon) for side in (1, -1))
        kind = edge.last_obstacle(alive, dead, last.state, saddles)
        return replace(found, kind=kind, multiplier=0.0)
    if not near.periodic and np.ptp(near.intervals) > 0.01 * period:
        return found
    found = replace(found, multiplier=_multiplier(*places[1], far))
    if found.saddle and sum(found.saddle.leading) < 0:
        a, b = (_distance(model, turn, found.saddle) for turn in turns)
        if a < _SHRINKS * b or (a < 0.01 and found.growth > 0.5):
            return replace(found, kind="homoclinic")
    if abs(found.multiplier) > 0.5:
        return replace(found, kind=ends.by_multiplier(found.multiplier))
    if resets(model) and near.counted:
        a, b = (_least_speed(*place, cycle) for place, cycle in zip(places, cycles, strict=True))
        if a < _SHRINKS * b:
            return replace(found, kind="grazing")
    # In a canard the multiplier reaches 1 too close to the end for any run to show.
    return replace(found, kind="fold of cycles") if len(near.intervals) == 1 else found


def _least_speed(neuron: Model, current: float, firing: Firing) -> float:
    """Return the lowest speed at which V reaches V_max in a cycle."""
    state, speeds, period = firing.state, [], float(firing.intervals.sum())
    for _ in firing.intervals:
        run = partial(integrate, neuron, current, initial=state, tolerance=_TOLERANCE)
        spike = run(2 * period, max_spikes=1)
        before = run((1 - 1e-6) * spike.spike_time.min(initial=2 * period)).final_state
        speeds.append(derivatives(neuron, before, current)[0])
        state = spike.final_state
    return float(min(speeds))


def cycle_end(family: Family, alive: float, dead: float, state: Array) -> CycleEnd:
    """Bisect between a parameter value with a cycle through `state` and one without."""
    width, (model, current) = alive - dead, family(alive)
    if not (firing := _settled(model, current, state, spikes_only=True)).fires:
        firing = _settled(model, current, state, spikes_only=False)
    if not firing.fires:
        return CycleEnd("undetermined", alive, math.nan)
    # A tonic cell's spike may shrink below the threshold and still be its cycle.
    spikes_only = firing.counted and (resets(model) or firing.pattern == "bursting")
    finest = 2.0 ** (-22 if firing.pattern == "tonic" else -18)  # bursts take long to settle
    streak = 0
    for _ in range(_MOST_TRIALS):
        if (gap := (alive - dead) / width) < 1.5 * finest:
            break
        # A long jump can throw a run off a cycle that exists, so an end is tried again from nearby.
        again = streak == 3 and gap > _NEAR
        trial = dead if again else (alive + dead) / 2
        if (result := _settled(*family(trial), firing.state, spikes_only)).fires:
            alive, firing, streak = trial, result, streak + 1
            if again:
                dead, streak = trial - 4 * gap * width, 0
        else:
            dead, streak = trial, 4 * again
    else:
        return CycleEnd("undetermined", alive, 1000 / firing.rate)
    return _named(family, alive, width, firing)


def firing_end(model: Model, found: Excitability) -> CycleEnd:
    """Tell where and how firing ends as the current falls.

    Parameters
    ----------
    model
        A cell or a reduced neuron.
    found
        The result of `excitability` for this model.

    Returns
    -------
    CycleEnd
        The `kind` of bifurcation, its current in µA/cm² as `parameter`, and the last orbit's
        `period` in ms, `multiplier` and nearest `saddle`.

    Examples
    --------
    >>> import bio2if
    >>> from bio2if.analysis.excitability import excitability
    >>> cell = bio2if.load("connor_stevens", parameters={"g_A": 200})
    >>> end = firing_end(cell, excitability(cell))
    >>> end.kind, round(end.parameter, 3), round(sum(end.saddle.leading), 2)
    ('homoclinic', 64.481, -0.18)
    """
    onset = found.onset
    if not found.firing.fires:
        return CycleEnd("undetermined", found.lowest_current, math.nan)
    if onset is not None and found.bistable_width == 0:
        if onset.kind == "fold":
            return CycleEnd("SNIC", onset.current, math.inf)
        if onset.name == "supercritical Hopf":
            return CycleEnd("Hopf", onset.current, onset.period(model), multiplier=1.0)
    margin = 0.02 * found.span
    alive, dead = found.lowest_current + margin, found.lowest_current - margin
    if not resets(model) and found.firing.pattern == "tonic":
        near = min(alive, found.firing_current)
        firing = FiringProbe(model, precision=1e-4)(near, found.last_state)
        start = ends.simple_orbit(model, near, firing, found.span, rising=False)
        end = start and ends.stable_end(start)
        if end and end.parameter < found.lowest_current + 0.1 * margin:
            if end.saddle or not (saddles := _saddles(model, end.parameter)):
                return end
            return replace(end, growth=0.0, saddle=saddles[0])
    return cycle_end(lambda current: (model, current), alive, dead, found.last_state)
