"""What the refined method learns from, and how much each point of it counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.methods.filters.filtering import Trace
from bio2if.methods.filters.recording import (
    Grain,
    Recording,
    SpikeShape,
    cut,
    join,
    record,
    spike_shape,
)
from bio2if.simulation import stimuli
from bio2if.simulation.system import steady_current, steady_state
from bio2if.targets import protocols
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

_BELOW_ONSET = (0.7, 2.0, 5.0, 10.0)  # mV at which small signals probe the linear response
_SMALL_SIGNAL = 0.04  # in the survey's unit of noise
_SMALL_SIGNAL_WEIGHT = 6.0
_POINTS = 65_000
_FAST = 3.0  # mV/ms; where V moves faster, an error in V counts as one in time
_SETTLING = 1.0  # ms after a reset in which the spike's own variability dominates


@dataclass(frozen=True)
class Training:
    """Noise, small signals and steps with each point's `relevance`, and cycles of steady firing."""

    target: CellTarget
    shape: SpikeShape
    noisy: Recording
    relevance: Array
    steady: Recording | None

    def sample(self, count: int, rng: np.random.Generator) -> tuple[NDArray[np.intp], Array]:
        """Draw points; return them with the weights that turn a current's error into V's."""
        trace = self.noisy.trace
        odds = np.sqrt(np.where(trace.dt > 0, trace.dt, 0.1)) * (trace.V <= self.shape.V_max + 1e-6)
        count = min(count, int(np.count_nonzero(odds)) // 2)
        rows = np.sort(rng.choice(len(odds), count, p=odds / odds.sum(), replace=False))
        conductance = self.noisy.conductance[rows] + self.target.cell.capacitance / self.horizon
        # The floor keeps the currents right on the downstroke, or the reset could fire again.
        return rows, np.maximum(self.relevance[rows], 0.05) / conductance

    @cached_property
    def horizon(self) -> float:
        """How long errors in V are left to build up: about the membrane's time constant."""
        typical = np.quantile(
            self.noisy.conductance, 0.25, weights=self.noisy.trace.dt, method="inverted_cdf"
        )
        return float(np.clip(2 * self.target.cell.capacitance / typical, 3.0, 10.0))


def speed(trace: Trace) -> Array:
    """Return dV/dt over the step to each point; 0 after a reset."""
    change = np.diff(trace.V, prepend=trace.V[0])
    return np.divide(change, trace.dt, out=np.zeros_like(change), where=trace.dt > 0)


def since_reset(trace: Trace) -> Array:
    """Return the time since the last reset, at each point."""
    time = np.cumsum(trace.dt)
    return time - np.maximum.accumulate(np.where(trace.dt == 0, time, 0.0))


def _relevance(trace: Trace, V_max: float) -> Array:
    near_threshold = 1 / (1 + np.exp(1 - (trace.V - np.quantile(trace.V, 0.4)) / 4))
    settled = 1 - 0.95 * np.exp(-since_reset(trace) / _SETTLING)
    inside = (trace.V <= V_max + 1e-6) & (trace.dt > 0)
    return inside * (0.3 + 0.7 * near_threshold) * settled / np.hypot(1, speed(trace) / _FAST)


def collect(
    found: CellTarget, seed: int, V_max: float | None = None, spike_duration: float | None = None
) -> Training:
    """Simulate the training data."""
    cell, current = found.cell, protocols.standard_training_current(found, seed)
    run = record(cell, protocols.with_synapses_in_stretches(found, current, seed), current.end)
    shape = spike_shape(
        cell, run, V_max, spike_duration, tuning.SLOW_CELL_HOLD_FACTOR if found.is_slow else 1.0
    )
    # Large cells get fewer points, to bound the time that a fit takes.
    points = _POINTS * min(1.0, max(0.55, 10 / run.states.shape[1]))
    grain = Grain(0.5, current.end / 30_000)
    excess = max(len(cut(cell, run, shape, grain).trace.V) / points, 1.0) ** 1.2
    grain = Grain(grain.change * excess, grain.longest * excess)
    parts = [cut(cell, run, shape, grain)]
    del run
    onset = found.excitability.onset
    for k, V in enumerate([onset.V - distance for distance in _BELOW_ONSET] if onset else []):
        mean, sd = float(steady_current(cell, V)), _SMALL_SIGNAL * found.operating_range.noise
        signal = stimuli.ornstein_uhlenbeck(mean, sd, current.end / 50, [seed, 2, k])
        quiet = record(cell, signal, signal.end, steady_state(cell, V))
        if not len(quiet.spike_time):
            parts.append(cut(cell, quiet, shape, grain))
    small = sum(len(part.trace.V) for part in parts)
    below = protocols.hyperpolarising_steps(
        found, tuning.REBOUND_DURATION / 2, np.random.default_rng([seed, 3])
    )
    parts.append(
        cut(cell, record(cell, below, below.end), shape, Grain(grain.change, 4 * grain.longest))
    )
    noisy = join(parts)
    relevance = _relevance(noisy.trace, shape.V_max)
    relevance[noisy.trace.bounds[1] : small] *= _SMALL_SIGNAL_WEIGHT
    relevance[small:] *= tuning.REBOUND_IMPORTANCE
    return Training(found, shape, noisy, relevance, _steady(found, shape, grain))


def _steady(found: CellTarget, shape: SpikeShape, grain: Grain) -> Recording | None:
    """Record one cycle at each of several currents, closer together near the onset."""
    currents = (
        found.operating_range.start
        + found.operating_range.span * tuning.TRAINED_SPANS * tuning.STEADY_LEVELS
    )
    bistable = found.excitability.bistable_width
    if bistable > 0.01 * found.operating_range.span:
        currents = np.append(
            currents, found.excitability.first_current - bistable * tuning.BISTABLE_LEVELS
        )
    cycles, (currents, branch) = [], found.firing_curve(currents, burst_currents=8)
    for current, firing in zip(currents, branch, strict=True):
        count = len(firing.intervals)
        if not firing.fires or not firing.periodic:
            continue
        run = record(found.cell, current, 2.05 * firing.intervals.sum() + 1, firing.state)
        if len(run.spike_time) > count and firing.intervals.min() > 1.05 * shape.duration:
            cycle = cut(found.cell, run, shape, grain, cycle=count)
            resets = np.count_nonzero(cycle.trace.dt == 0)
            if resets == count and cycle.trace.V[-1] > shape.V_max - 1:
                cycles.append(cycle)
    return join(cycles) if cycles else None
