"""The data that linear filters are fitted to, and how much each point of it counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bio2if import tuning
from bio2if.methods.filters.filtering import Trace, time_since_reset, voltage_slope
from bio2if.methods.filters.recording import (
    Resolution,
    SpikeShape,
    TraceWithCurrents,
    cut_out_spikes,
    join_runs,
    record,
    spike_shape,
)
from bio2if.simulation import stimuli
from bio2if.simulation.integrate import Trajectory
from bio2if.simulation.system import steady_current, steady_state
from bio2if.targets import protocols
from bio2if.targets.cell import CellTarget
from bio2if.units import Array

_SMALL_SIGNAL_DEPTHS = (0.7, 2.0, 5.0, 10.0)  # mV below the onset, where the response is linear
_SMALL_SIGNAL_SD = 0.04  # in the operating range's unit of noise
_SMALL_SIGNAL_WEIGHT = 6.0
_MOST_POINTS = 65_000  # of the noisy run
_FAST_SLOPE = 3.0  # mV/ms; where V moves faster, an error in V counts as one in time
_SETTLING_TIME = 1.0  # ms after a reset in which the spike's own variability dominates
_LEAST_RELEVANCE = 0.05  # keeps the currents right on the downstroke, or the reset could fire again
_HORIZON_LIMITS = (3.0, 10.0)  # ms


@dataclass(frozen=True)
class Training:
    """The cell's runs, without their spikes.

    Attributes
    ----------
    noisy, relevance
        The runs under noise, small signals and hyperpolarising steps, and each point's weight.
    steady
        One cycle of steady firing at each of several currents, if the cell has any.
    """

    target: CellTarget
    shape: SpikeShape
    noisy: TraceWithCurrents
    relevance: Array
    steady: TraceWithCurrents | None

    def sample(self, count: int, rng: np.random.Generator) -> tuple[NDArray[np.intp], Array]:
        """Draw points of `noisy`, each with the weight that turns a current's error into V's."""
        trace = self.noisy.trace
        below_V_max = trace.V <= self.shape.V_max + 1e-6
        odds = np.sqrt(np.where(trace.dt > 0, trace.dt, 0.1)) * below_V_max
        count = min(count, int(np.count_nonzero(odds)) // 2)
        rows = np.sort(rng.choice(len(odds), count, p=odds / odds.sum(), replace=False))
        conductance = self.noisy.conductance[rows] + self.target.cell.capacitance / self.horizon
        return rows, np.maximum(self.relevance[rows], _LEAST_RELEVANCE) / conductance

    @cached_property
    def horizon(self) -> float:
        """The ms for which errors in V are left to build up: about the membrane's time constant."""
        conductance = np.quantile(
            self.noisy.conductance, 0.25, weights=self.noisy.trace.dt, method="inverted_cdf"
        )
        return float(np.clip(2 * self.target.cell.capacitance / conductance, *_HORIZON_LIMITS))


def simulate_training(
    target: CellTarget, seed: int, V_max: float | None = None, spike_duration: float | None = None
) -> Training:
    """Simulate the training data. What is None is found from the cell's spikes."""
    cell = target.cell
    current = protocols.standard_training_current(target, seed)
    run = record(cell, protocols.with_synapses_in_stretches(target, current, seed), current.end)
    hold_factor = tuning.SLOW_CELL_HOLD_FACTOR if target.is_slow else 1.0
    shape = spike_shape(cell, run, V_max, spike_duration, hold_factor)
    resolution = _choose_resolution(target, run, shape, current.end)
    parts = [cut_out_spikes(cell, run, shape, resolution)]
    del run  # it takes most of the memory

    for quiet_run in _small_signal_runs(target, current.end / 50, seed):
        parts.append(cut_out_spikes(cell, quiet_run, shape, resolution))

    rng = np.random.default_rng([seed, 3])
    steps = protocols.hyperpolarising_steps(target, tuning.REBOUND_DURATION / 2, rng)
    coarser = Resolution(resolution.voltage, 4 * resolution.time)
    parts.append(cut_out_spikes(cell, record(cell, steps, steps.end), shape, coarser))

    noisy = join_runs(parts)
    small_signals_start = noisy.trace.bounds[1]
    steps_start = noisy.trace.bounds[-2]
    relevance = _relevance(noisy.trace, shape.V_max)
    relevance[small_signals_start:steps_start] *= _SMALL_SIGNAL_WEIGHT
    relevance[steps_start:] *= tuning.REBOUND_IMPORTANCE
    return Training(target, shape, noisy, relevance, _steady_cycles(target, shape, resolution))


def _choose_resolution(
    target: CellTarget, run: Trajectory, shape: SpikeShape, duration: float
) -> Resolution:
    """Return the resolution that leaves about `_MOST_POINTS` of a run, at most."""
    # Large cells get fewer points, to bound the time that a fit takes.
    state_count = run.states.shape[1]
    most_points = _MOST_POINTS * min(1.0, max(0.55, 10 / state_count))
    finest = Resolution(voltage=0.5, time=duration / 30_000)
    points = len(cut_out_spikes(target.cell, run, shape, finest).trace.V)
    coarsening = max(points / most_points, 1.0) ** 1.2
    return Resolution(finest.voltage * coarsening, finest.time * coarsening)


def _small_signal_runs(target: CellTarget, duration: float, seed: int) -> list[Trajectory]:
    """Return runs without spikes under weak noise, at several voltages just below the onset."""
    onset = target.excitability.onset
    if onset is None:
        return []
    runs = []
    sd = _SMALL_SIGNAL_SD * target.operating_range.noise
    for index, depth in enumerate(_SMALL_SIGNAL_DEPTHS):
        V = onset.V - depth
        mean = float(steady_current(target.cell, V))
        signal = stimuli.ornstein_uhlenbeck(mean, sd, duration, [seed, 2, index])
        run = record(target.cell, signal, signal.end, steady_state(target.cell, V))
        if not len(run.spike_time):
            runs.append(run)
    return runs


def _relevance(trace: Trace, V_max: float) -> Array:
    """Return each point's weight: most near threshold, well after a spike, and where V is slow."""
    is_between_spikes = (trace.V <= V_max + 1e-6) & (trace.dt > 0)
    near_threshold = 1 / (1 + np.exp(1 - (trace.V - np.quantile(trace.V, 0.4)) / 4))
    settled = 1 - 0.95 * np.exp(-time_since_reset(trace) / _SETTLING_TIME)
    swiftness = np.hypot(1, voltage_slope(trace) / _FAST_SLOPE)
    return is_between_spikes * (0.3 + 0.7 * near_threshold) * settled / swiftness


def _steady_currents(target: CellTarget) -> Array:
    """Return constant currents that crowd near the onset, and some below it if it is bistable."""
    span = target.operating_range.span
    currents = target.operating_range.start + span * tuning.TRAINED_SPANS * tuning.STEADY_LEVELS
    bistable_width = target.excitability.bistable_width
    if bistable_width > 0.01 * span:
        below_onset = target.excitability.first_current - bistable_width * tuning.BISTABLE_LEVELS
        currents = np.append(currents, below_onset)
    return currents


def _steady_cycles(
    target: CellTarget, shape: SpikeShape, resolution: Resolution
) -> TraceWithCurrents | None:
    """Record one cycle of periodic firing at each of several currents."""
    cycles = []
    currents, branch = target.firing_curve(_steady_currents(target), burst_currents=8)
    for current, firing in zip(currents, branch, strict=True):
        if not firing.fires or not firing.periodic:
            continue
        interval_count = len(firing.intervals)
        run = record(target.cell, current, 2.05 * firing.intervals.sum() + 1, firing.state)
        has_whole_cycle = len(run.spike_time) > interval_count
        if not (has_whole_cycle and firing.intervals.min() > 1.05 * shape.duration):
            continue
        cycle = cut_out_spikes(target.cell, run, shape, resolution, interval_count)
        reset_count = np.count_nonzero(cycle.trace.dt == 0)
        ends_in_spike = cycle.trace.V[-1] > shape.V_max - 1
        if reset_count == interval_count and ends_in_spike:
            cycles.append(cycle)
    return join_runs(cycles) if cycles else None
