"""Where and how a cycle ends along any parameter, found by simulation alone.

This serves where continuation (`ends`) cannot: for bursts, for neurons with a reset, and for other
parameters than the current. The end is bisected. It is then named by comparing two cycles, one near
it and one a hundred times as far.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bio2if.analysis.edge import DrivenNeuron, name_end_of_edge
from bio2if.analysis.ends import CycleEnd, hopf_end, kind_by_multiplier
from bio2if.analysis.equilibria import Equilibrium, equilibria, state_scale
from bio2if.analysis.firing import Firing, FiringProbe
from bio2if.reduction.dynamics import dynamics
from bio2if.simulation.integrate import Trajectory, integrate
from bio2if.simulation.system import Model, derivatives, resets
from bio2if.units import Array

ModelFamily = Callable[[float], tuple[Model, float]]
"""Gives a model and its applied current, for each value of a bifurcation parameter."""

# Distances along the parameter, as shares of the bracket that the search starts with.
_NEAR = 1e-5
_FAR = 1e-3
_TONIC_RESOLUTION = 2.0**-22
_BURST_RESOLUTION = 2.0**-18  # coarser, since bursts take long to settle
_MAX_TRIALS = 100
_RETRY_AFTER = 3  # trials in a row that fire, after which the silent end is tried again

_TOLERANCE = 1e-9  # of the integrator
_MULTIPLIER_TOLERANCE = 1e-11  # of the integrator, for finite differences of whole cycles
_MULTIPLIER_STEP = 1e-7  # of each variable's scale, for those differences
_SAMPLES_PER_CYCLE = 5000

# The evidence for each kind of end. Distances between states are in units of `state_scale`.
_SHRINKS = 0.3  # what tends to 0 at an end is at least this much smaller near it than far from it
_ON_THE_ORBIT = 0.2  # the distance within which a new saddle was born on the orbit
_AT_THE_SADDLE = 0.01  # the distance within which an orbit has reached a saddle
_VANISHING_HEIGHT = 1.0  # mV; a smaller cycle is about to shrink to a point
_IRREGULAR = 0.01  # of the period; intervals that do not repeat and differ by more are irregular
_LARGE_MULTIPLIER = 0.5  # a larger one is on its way to the unit circle


class _SimulatedCycle(NamedTuple):
    """The steady firing of a model at a current."""

    model: Model
    current: float
    firing: Firing

    @property
    def has_resets(self) -> bool:
        """Whether the cycle passes through a reset."""
        return resets(self.model) and self.firing.counted

    def run(
        self,
        state: Array,
        duration: float,
        max_spikes: int | None = None,
        record_interval: float | None = None,
        tolerance: float = _TOLERANCE,
    ) -> Trajectory:
        """Return a run of the model at this current."""
        return integrate(
            self.model,
            self.current,
            duration,
            initial=state,
            max_spikes=max_spikes,
            record_interval=record_interval,
            tolerance=tolerance,
        )

    def states(self) -> Array:
        """Return the states of one turn, up to its last spike if it resets."""
        period = self.firing.period
        spikes = len(self.firing.intervals) if self.has_resets else None
        record_interval = period / _SAMPLES_PER_CYCLE
        return self.run(self.firing.state, 1.01 * period, spikes, record_interval).states

    def multiplier(self) -> complex:
        """Return the largest Floquet multiplier, from runs that start beside the cycle."""
        state = self.firing.state
        if self.has_resets:  # go from reset to reset, however long that takes
            spikes = len(self.firing.intervals)
            duration = 2 * self.firing.period
        else:
            spikes = None
            duration = self.firing.period
        scale = state_scale(self.model, state)
        identity = np.eye(len(state))
        starts = [state, *(state - _MULTIPLIER_STEP * scale * identity)]
        runs = [self.run(y, duration, spikes, tolerance=_MULTIPLIER_TOLERANCE) for y in starts]
        ends = np.array([run.final_state for run in runs])
        monodromy = ((ends[0] - ends[1:]) / scale).T / _MULTIPLIER_STEP
        if not self.has_resets:  # take out the multiplier of 1 that belongs to the flow
            flow = derivatives(self.model, ends[0], self.current) / scale
            monodromy = (identity - np.outer(flow, flow) / (flow @ flow)) @ monodromy
        return complex(max(np.linalg.eigvals(np.nan_to_num(monodromy)), key=abs))

    def slowest_arrival(self) -> float:
        """Return the lowest dV/dt with which a neuron reaches V_max in this cycle."""
        longest = 2 * self.firing.period
        state = self.firing.state
        speeds = []
        for _ in self.firing.intervals:
            to_spike = self.run(state, longest, max_spikes=1)
            spike_time = to_spike.spike_time.min(initial=longest)
            just_before = self.run(state, (1 - 1e-6) * spike_time).final_state
            speeds.append(derivatives(self.model, just_before, self.current)[0])
            state = to_spike.final_state
        return float(min(speeds))


def find_saddles(model: Model, current: float) -> list[Equilibrium]:
    """Return the equilibria with exactly one unstable direction."""
    return [equilibrium for equilibrium in equilibria(model, current) if equilibrium.saddle]


def bisect_cycle_end(
    family: ModelFamily, firing_at: float, silent_at: float, state: Array
) -> CycleEnd:
    """Find the end between a parameter value with a cycle through `state` and one without."""
    width = firing_at - silent_at
    firing = _settle(family, firing_at, state, spikes_only=True).firing
    if not firing.fires:
        firing = _settle(family, firing_at, state, spikes_only=False).firing
    if not firing.fires:
        return CycleEnd("undetermined", firing_at, math.nan)
    # A tonic cell's spike may shrink below the threshold and still be its cycle.
    model, _ = family(firing_at)
    spikes_only = firing.counted and (resets(model) or firing.pattern == "bursting")
    resolution = _TONIC_RESOLUTION if firing.pattern == "tonic" else _BURST_RESOLUTION
    firing_streak = 0
    for _ in range(_MAX_TRIALS):
        gap = (firing_at - silent_at) / width
        if gap < 1.5 * resolution:
            return _name_end(family, firing_at, width, firing)
        # A long jump can throw a run off a cycle that exists. So if one trial after another fires,
        # the silent end of the bracket is tried again from nearby.
        is_retry = firing_streak == _RETRY_AFTER and gap > _NEAR
        value = silent_at if is_retry else (firing_at + silent_at) / 2
        trial = _settle(family, value, firing.state, spikes_only).firing
        if trial.fires:
            firing_at = value
            firing = trial
            firing_streak += 1
            if is_retry:  # it was not silent after all, so open a wider bracket beyond it
                silent_at = value - 4 * gap * width
                firing_streak = 0
        else:
            silent_at = value
            firing_streak = _RETRY_AFTER + 1 if is_retry else 0  # one retry of an end is enough
    return CycleEnd("undetermined", firing_at, 1000 / firing.rate)


def _settle(family: ModelFamily, value: float, start: Array, spikes_only: bool) -> _SimulatedCycle:
    """Return the steady firing at a value of the parameter, very exactly."""
    model, current = family(value)
    probe = FiringProbe(model, precision=1e-6, most_spikes=60, spikes_only=spikes_only)
    reset = dynamics(model).fixed_reset if spikes_only else None
    if reset is None:
        return _SimulatedCycle(model, current, probe(current, start))
    # Every spike leads to the same state, so one interval from there is the whole cycle.
    run = integrate(
        model, current, probe.patience, initial=reset, max_spikes=1, tolerance=_TOLERANCE
    )
    if len(run.spike_time) and run.spike_time[0] > 0:
        firing = Firing("tonic", np.array([run.end + run.hold]), reset, periodic=True)
    else:
        firing = Firing.silent(run.final_state)
    return _SimulatedCycle(model, current, firing)


def _name_end(family: ModelFamily, value: float, width: float, last: Firing) -> CycleEnd:
    """Name the end of the `last` firing at a parameter's `value`. It fires toward value + width."""
    model, current = family(value)
    saddles = find_saddles(model, current)
    silent_model, silent_current = family(value - width * _FAR)
    saddles_beyond = find_saddles(silent_model, silent_current)
    if len(saddles_beyond) > len(saddles):
        states = _SimulatedCycle(model, current, last).states()
        distances = [_distance(silent_model, states, saddle) for saddle in saddles_beyond]
        if any(distance < _ON_THE_ORBIT for distance in distances):
            return CycleEnd("SNIC", value, math.inf)

    end = CycleEnd("undetermined", value, period=1000 / last.rate)
    near = _settle(family, value + width * _NEAR, last.state, spikes_only=last.counted)
    far = _settle(family, value + width * _FAR, last.state, spikes_only=last.counted)
    if not (near.firing.fires and far.firing.fires):
        return end
    near_states = near.states()
    if saddles:
        saddles.sort(key=lambda saddle: _distance(model, near_states, saddle))
        repelling, _ = saddles[0].leading
        lengthening = float(near.firing.intervals.max() - far.firing.intervals.max())
        growth = lengthening * repelling / math.log(_FAR / _NEAR)
        end = replace(end, growth=growth, saddle=saddles[0])

    V = near_states[:, 0]
    if not near.firing.counted and np.ptp(V) < _VANISHING_HEIGHT:
        return replace(end, kind="Hopf") if hopf_end(model, float(V.mean())) else end
    if last.counted and dynamics(model).fixed_reset is not None:
        duration = 3 * end.period + 20  # ms; a run that has not spiked by then never will
        kind = name_end_of_edge(
            firing=DrivenNeuron(far.model, far.current, duration),
            silent=DrivenNeuron(silent_model, silent_current, duration),
            reset=last.state,
            saddles=saddles,
        )
        return replace(end, kind=kind, multiplier=0.0)
    if not near.firing.periodic and np.ptp(near.firing.intervals) > _IRREGULAR * end.period:
        return end

    end = replace(end, multiplier=far.multiplier())
    if end.saddle is not None and sum(end.saddle.leading) < 0:
        near_distance = _distance(model, near_states, end.saddle)
        far_distance = _distance(model, far.states(), end.saddle)
        approaches = near_distance < _SHRINKS * far_distance
        if approaches or (near_distance < _AT_THE_SADDLE and end.growth > 0.5):
            return replace(end, kind="homoclinic")
    if abs(end.multiplier) > _LARGE_MULTIPLIER:
        return replace(end, kind=kind_by_multiplier(end.multiplier))
    if near.has_resets and near.slowest_arrival() < _SHRINKS * far.slowest_arrival():
        return replace(end, kind="grazing")
    # In a canard the multiplier reaches 1 too close to the end for any run to show.
    return replace(end, kind="fold of cycles") if len(near.firing.intervals) == 1 else end


def _distance(model: Model, states: Array, equilibrium: Equilibrium) -> float:
    """Return how close some states come to an equilibrium, in units of `state_scale`."""
    offsets = np.abs(states - equilibrium.state) / state_scale(model, equilibrium.state)
    return float(offsets.max(axis=1).min())
